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

// The same for 32 to 8192 rows, with `shape.n` above 1, and an `out` that lies elsewhere. A band
// of columns is held in scratch between two passes, and then written past the caches.
template <class T>
void hold_bands(const Source& in, Rows<T> out, kernels::PackedShape shape, T scale,
                kernels::SmallFactor factor);

// The same for more rows, with `shape.n` from 32 up. Parts go that way, and are joined in `out`.
template <class T>
void hold_parts(const Source& in, Rows<T> out, kernels::PackedShape shape, T scale,
                kernels::SmallFactor factor);

// Calls one of those two if it would gain, and tells whether it did.
template <class T>
bool try_streamed_passes(const Source& in, Rows<T> out, kernels::PackedShape shape, T scale,
                         kernels::SmallFactor factor);

}  // namespace jlfast
