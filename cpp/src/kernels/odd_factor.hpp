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

// H of this order, row by row. Order 1 has no entries.
struct SmallFactor {
    Index order;
    const SignQuad* quads;
};

template <class T>
struct OddFactor {
    // Replaces the factor's rows by scale * H times them, in each of `count` matrices that follow
    // each other without a gap.
    void (*multiply)(SmallFactor factor, Rows<T> rows, Index width, Index count, T scale,
                     Lookahead& ahead);

    // The same for one matrix whose rows are not in cache. `out` is `in` or does not overlap it.
    void (*multiply_far)(SmallFactor factor, Rows<const T> in, Rows<T> out, Index width, T scale);
};

}  // namespace jlfast::kernels
