// Paley's first matrices, four entries at a time. Only kernel sources include this.
#pragma once

#include "kernels/finite_field.hpp"
#include "kernels/simd.hpp"

namespace jlfast::kernels {
namespace {

// Four neighbouring entries of a row: sign * (1, +-1, +-1, +-1). Bit i of `pattern` is set if
// entry i + 1 differs from entry 0.
struct SignQuad {
    int pattern;
    float sign;
};

// For m - 1 = 3 mod 4. Changing the entries changes users' results.
template <int m, bool transposed>
struct PaleyQuads {
    SignQuad quads[m][m / 4] = {};

    constexpr PaleyQuads() {
        const FiniteField field(m - 1);
        const auto entry = [&](int row, int col) {
            if (row == 0 || row == col) return 1;
            return col == 0 ? -1 : field.character(field.difference(row - 1, col - 1));
        };
        for (int row = 0; row < m; ++row) {
            for (int col = 0; col < m; ++col) {
                const float sign = (transposed ? entry(col, row) : entry(row, col)) < 0 ? -1 : 1;
                SignQuad& quad = quads[row][col / 4];
                if (col % 4 == 0) quad.sign = sign;
                if (sign != quad.sign) quad.pattern |= (1 << col % 4) / 2;
            }
        }
    }
};
template <int m, bool transposed>
constexpr PaleyQuads<m, transposed> kPaleyQuads{};

// Four vectors, summed with the signs of a pattern.
template <int pattern, class V>
JLFAST_INLINE V signed_sum(const V* x) {
    const V front = (pattern & 1) == 0 ? x[0] + x[1] : x[0] - x[1];
    const V back = pattern / 2 % 3 == 0 ? x[2] + x[3] : x[2] - x[3];
    return (pattern & 2) == 0 ? front + back : front - back;
}

// All eight, in an order that frees registers early.
using Patterns = std::integer_sequence<int, 0, 2, 4, 6, 1, 3, 5, 7>;

}  // namespace
}  // namespace jlfast::kernels
