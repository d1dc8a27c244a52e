// Multiplies by the small Hadamard matrix of a length that is not a power of two.
#pragma once

#include "kernels/rows.hpp"

namespace jlfast::kernels {

inline constexpr int kMaxFactorOrder = 180;

// A matrix H, or its transpose. The kernels have all of them compiled in.
struct SmallFactor {
    Index order;
    bool transposed;
};

// In each routine, `out` is `in` or does not overlap it.
template <class T>
struct OddFactor {
    // scale * H times each of `count` matrices that follow each other. Those in `out` are packed,
    // and so are those in `in` if their rows are shorter than a cache line.
    void (*multiply)(const SmallFactor& factor, Rows<const T> in, T* out, Index width, Index count,
                     T scale, Lookahead& ahead);

    // The same for one matrix whose rows are not in cache.
    void (*multiply_far)(const SmallFactor& factor, Rows<const T> in, Rows<T> out, Index width,
                         T scale);

    // The whole transform of packed vectors of length order * power, if `power` is short.
    // Returns how many of them it took, from the first on.
    Index (*transform_short)(const SmallFactor& factor, const T* in, T* out, Index power,
                             Index count, T scale, Lookahead& ahead);
};

}  // namespace jlfast::kernels
