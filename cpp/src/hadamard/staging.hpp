// Transforms through scratch, for an output that the passes cannot work in, or another order.
#pragma once

#include "hadamard/slab_grid.hpp"
#include "hadamard/slabs.hpp"
#include "jlfast/hadamard.hpp"

namespace jlfast {

template <class T>
void transform_in_scratch(const SlabTransform<T>& transform, const SlabGrid& grid, Order order);

}  // namespace jlfast
