// Multiplies by the small Hadamard matrix of a length that is not a power of two.
#pragma once

#include <cstdint>

#include "kernels/rows.hpp"

namespace jlfast::kernels {

inline constexpr int kMaxFactorOrder = 180;

// Four neighbouring entries of a row: sign * (1, +-1, +-1, +-1). Bit i of `pattern` is set if
// entry i + 1 differs from entry 0.
struct SignQuad {
    std::int32_t pattern;
    float sign;
};

// Four rows of four entries.
struct SignSquare {
    SignQuad rows[4];
};

// What a kernel is told of a matrix H.
struct SmallFactor {
    Index order;
    bool transposed;
    // Row by row, as they are to be used. Null for a matrix that the kernels always compile in.
    const SignSquare* squares;
};

// In each routine, `out` is `in` or does not overlap it.
template <class T>
struct OddFactor {
    // scale * H times each of `count` packed matrices that follow each other without a gap.
    void (*multiply)(const SmallFactor& factor, const T* in, T* out, Index width, Index count,
                     T scale, Lookahead& ahead);

    // The same for one matrix whose rows are not in cache.
    void (*multiply_far)(const SmallFactor& factor, Rows<const T> in, Rows<T> out, Index width,
                         T scale);
};

}  // namespace jlfast::kernels
