// Arithmetic on counts that reports overflow.
#pragma once

#include <cmath>
#include <cstdint>
#include <limits>
#include <stdexcept>

#include "jlfast/keys.hpp"
#include "runtime/require.hpp"

namespace jlfast {

// Integer counts keep clear of -2^63, so that each can be negated.
inline bool is_valid_count(std::int64_t count) {
    return count != std::numeric_limits<std::int64_t>::min();
}
inline bool is_valid_count(double count) { return std::isfinite(count); }

// Returns false if the sum is no valid count, and then leaves `count` wrapped around, or not
// finite.
inline bool add_to(std::int64_t& count, std::int64_t term) {
    return !__builtin_add_overflow(count, term, &count) && is_valid_count(count);
}
inline bool add_to(double& count, double term) { return is_valid_count(count += term); }

template <class Count>
[[noreturn]] void overflow() {
    throw std::overflow_error(
        std::is_integral_v<Count>
            ? "A count or the total would leave the range of int64, +-(2**63 - 1). The sketch is "
              "unchanged. Use smaller weights, or a float64 sketch."
            : "A value would leave the range of float64. The sketch is unchanged. Scale the input "
              "down.");
}

template <class Count>
Count checked_sum(Count a, Count b) {
    if (!add_to(a, b)) overflow<Count>();
    return a;
}

// Also checks that there is a valid weight for each key.
template <class Count>
Count total_weight(const Weights<Count>& weights, Index keys) {
    require(weights.is_uniform() || weights.size() == keys, "There are ", keys, " keys but ",
            weights.size(), " weights. Give one weight for each key, or one for all.");
    using Wide = std::conditional_t<std::is_integral_v<Count>, __int128_t, double>;
    Wide sum = 0;
    for (Index i = 0; i < (weights.is_uniform() ? 1 : keys); ++i) {
        if (!is_valid_count(weights[i])) {
            if (std::is_integral_v<Count>) overflow<Count>();
            refuse("weights[", i, "] is ", weights[i], ", but weights must be finite.");
        }
        sum += weights[i];
    }
    if (weights.is_uniform()) sum *= keys;
    constexpr Count most = std::numeric_limits<Count>::max();
    if (!(sum >= -most && sum <= most)) overflow<Count>();
    return static_cast<Count>(sum);
}

}  // namespace jlfast
