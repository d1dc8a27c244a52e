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
enum class FactorForm : std::uint8_t {
    // Its squares, row by row.
    General,
    // H is C (x) [1 1; 1 -1] + I (x) [1 -1; -1 -1], and the squares are C's, with two more rows and
    // columns. C's diagonal is zero, so row i of a square on it has the pattern kOwnPatterns + i.
    Paired,
    // Nothing: it is made of symmetric kSequences, which kernels compile in.
    Circulants,
};

inline constexpr int kOwnPatterns = 8;

struct SmallFactor {
    Index order;
    FactorForm form;
    bool transposed;  // Squares are given as they are to be used.
    const SignSquare* squares;
    const float* own_squares;  // The sixteen entries of each square on C's diagonal.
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
