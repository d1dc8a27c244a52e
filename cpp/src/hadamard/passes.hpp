// Hadamard transforms of any size: blocks that fit in cache, then passes across the blocks.
#pragma once

#include <cstdint>

#include "arrays/matrix.hpp"
#include "kernels/butterflies.hpp"
#include "kernels/odd_factor.hpp"

namespace jlfast {

// Data up to this size stays in the L2 cache while it is transformed.
inline constexpr Index kCacheBlockBytes = 256 * kKiB;
// Data up to this size is probably in cache already.
inline constexpr Index kCachedBytes = 2 * kMiB;

// Transforms down the columns of `shape.count` consecutive matrices of `factor.order * shape.n`
// rows, where `shape.n` is a power of two. `out` is `in` or does not overlap it. Large work is
// shared among threads.
template <class T>
void hadamard_columns(Rows<const T> in, Rows<T> out, kernels::PackedShape shape, T scale,
                      kernels::SmallFactor factor);

// As Butterflies::signed_rows, for any power of two from kMinSignedLength up.
template <class T>
void signed_hadamard(Rows<const T> in, Rows<T> out, Index count, Index n, const std::uint8_t* signs,
                     T factor, kernels::Lookahead& ahead);

// As Butterflies::gathered_row, for a whole row of any length that it takes.
template <class T>
void gathered_hadamard(const kernels::Head<T>& head, T* row, Index n, const std::uint8_t* signs,
                       T factor, kernels::Stages stages, kernels::Lookahead& ahead);

}  // namespace jlfast
