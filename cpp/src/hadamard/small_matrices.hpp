// Hadamard matrices of the orders 12, 20, 28, ... 180: four times an odd number.
#pragma once

#include "kernels/odd_factor.hpp"

namespace jlfast {

inline constexpr kernels::SmallFactor kNoFactor{1, false};

// The order of the small factor of a length: 1 for a power of two, 0 if it is not supported.
constexpr Index small_factor_order(Index n) {
    if (n <= 0) return 0;
    const Index odd = n >> __builtin_ctzll(n);
    if (odd == 1) return 1;
    return n % 4 == 0 && 4 * odd <= kernels::kMaxFactorOrder ? 4 * odd : 0;
}

// What a transform with this factor costs in cache, and a pass across far rows, as multiples of
// their bytes.
constexpr Index transform_weight(kernels::SmallFactor factor) { return 2 + factor.order / 32; }
constexpr Index pass_weight(kernels::SmallFactor factor) { return 1 + factor.order / 8; }

}  // namespace jlfast
