// Hadamard transforms down the columns of wide matrices, in as few passes over memory as possible.
#pragma once

#include "arrays/matrix.hpp"
#include "hadamard/small_matrices.hpp"
#include "kernels/butterflies.hpp"

namespace jlfast {

// Transforms `shape.count` consecutive matrices of `factor.order * shape.n` rows, where `shape.n`
// is a power of two. The first pass converts `in`, whose missing last rows count as zeros, and the
// last pass applies the factor. `out` is `in` or does not overlap it.
template <class T>
void tiled_passes(const Source& in, Rows<T> out, kernels::PackedShape shape, T scale,
                  kernels::SmallFactor factor);

// The same with stores past the caches. Where that would not gain, it does nothing and says so.
template <class T>
bool try_streamed_passes(const Source& in, Rows<T> out, kernels::PackedShape shape, T scale,
                         kernels::SmallFactor factor);

}  // namespace jlfast
