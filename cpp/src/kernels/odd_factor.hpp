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

template <class T>
struct OddFactor {
    // Replaces m rows by scale * H times them, in each of `count` matrices that follow each other
    // without a gap. `quads` holds H row by row.
    void (*multiply)(const SignQuad* quads, Index m, Rows<T> rows, Index width, Index count,
                     T scale, Lookahead& ahead);
};

}  // namespace jlfast::kernels
