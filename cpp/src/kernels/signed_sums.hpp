// Straight code for a matrix of signs that is known at compile time. Only kernel sources include
// this.
#pragma once

#include "kernels/simd.hpp"

namespace jlfast::kernels {
namespace {

// Which of up to 32 totals a value goes to, and from which of those it is subtracted.
struct Uses {
    std::uint32_t rows = 0;
    std::uint32_t negative = 0;

    // `sign_of(row)` is 0 for a row that has no use for it.
    template <class Sign>
    constexpr Uses(int count, const Sign& sign_of) {
        for (int row = 0; row < count; ++row) {
            const int sign = sign_of(row);
            rows |= sign != 0 ? 1U << row : 0;
            negative |= sign < 0 ? 1U << row : 0;
        }
    }
};

template <std::uint32_t bits, int n>
constexpr int kNthBit = kNthBit<(bits & (bits - 1)), n - 1>;
template <std::uint32_t bits>
constexpr int kNthBit<bits, 0> = __builtin_ctz(bits);

template <class T, bool negative>
JLFAST_STEP void add_signed(Vec<T>& total, Vec<T> term) {
    if constexpr (negative) total = in_order(fused_difference<T>(total, term));
    if constexpr (!negative) total = in_order(total + term);
}

template <std::uint32_t bits>
using SetBits = std::make_integer_sequence<int, __builtin_popcount(bits)>;

// Adds a value to the totals that use it. Unrolling a loop over all of them would take far longer
// to compile.
template <class T, std::uint32_t rows, std::uint32_t negative, int... n>
JLFAST_INLINE void add_to([[maybe_unused]] Vec<T>* totals, [[maybe_unused]] Vec<T> value,
                          std::integer_sequence<int, n...> /*set_bits*/) {
    (add_signed<T, (negative >> kNthBit<rows, n>) % 2 != 0>(totals[kNthBit<rows, n>], value), ...);
}

}  // namespace
}  // namespace jlfast::kernels
