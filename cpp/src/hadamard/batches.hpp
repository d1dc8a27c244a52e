// Batches of rows that outgrow the cache, and pass through it a few rows at a time.
//
// The results are packed, and the transform must be one that `takes_few_rows`.
#pragma once

#include "hadamard/slabs.hpp"

namespace jlfast {

// For rows of any type and spacing, which may lack their last values.
template <class T>
void convert_batch(const SlabTransform<T>& transform, const Source& in, T* out);

// Writes past the caches, from packed rows that lie elsewhere.
template <class T>
void stream_batch(const SlabTransform<T>& transform, const T* in, T* out, Index count);

}  // namespace jlfast
