// The smallest factors, compiled in: their signed sums never leave the registers. They add in the
// order of the tables. Only kernel sources include this.
#pragma once

#include "kernels/factor_matrices.hpp"
#include "kernels/factor_strip.hpp"

namespace jlfast::kernels {
namespace {

template <int m, bool transposed>
struct PaleyQuads {
    SignQuad quads[m][m / 4] = {};
    constexpr PaleyQuads() {
        const auto entry = [](int i, int j) {
            return transposed ? paley_one(m - 1, j, i) : paley_one(m - 1, i, j);
        };
        for (int i = 0; i < m * m / 4; ++i) quads[i % m][i / m] = quad_at(entry, i % m, i / m * 4);
    }
};
template <int m, bool transposed>
constexpr PaleyQuads<m, transposed> kPaleyQuads{};

// Paley's first matrix of order m.
template <class T, int m, bool transposed>
struct InRegisters {
    static constexpr int kColumns = 1;

    template <class Lanes>
    JLFAST_INLINE static void multiply(const Strip<T>& strip, Lanes lanes, Lookahead& ahead) {
        constexpr const auto& quads = kPaleyQuads<m, transposed>.quads;
        // Each total lacks the sign of its row's first entry.
        Vec<T> totals[m];
        Rows<const T> in = strip.in;
        JLFAST_UNROLL
        for (int group = 0; group < m / 4; ++group) {
            prefetch<4, 1>(ahead);
            if (strip.is_far) fetch_one_of_four(in);
            Vec<T> x[4];
            JLFAST_UNROLL
            for (Vec<T>& value : x) {
                value = in_order(lanes.load(in.data));
                advance(in.data, in.stride);
            }
            for_each_signed_sum(x, [&](int pattern, Vec<T> sum) __attribute__((always_inline)) {
                JLFAST_UNROLL
                for (int row = 0; row < m; ++row) {
                    if (quads[row][group].pattern != pattern) continue;
                    if (group == 0) {
                        totals[row] = sum;
                    } else if (quads[row][group].sign == quads[row][0].sign) {
                        totals[row] = in_order(totals[row] + sum);
                    } else {
                        totals[row] = in_order(fused_difference<T>(totals[row], sum));
                    }
                }
            });
        }
        Rows<T> out = strip.out;
        JLFAST_UNROLL
        for (int row = 0; row < m; ++row) {
            if (row % 4 == 0 && strip.fetches_output()) fetch_one_of_four(out);
            // Adding zero turns the -0 of a negated total into 0.
            lanes.store(out.data,
                        mul_add(totals[row], splat<T>(strip.scale * quads[row][0].sign), Vec<T>{}));
            advance(out.data, out.stride);
        }
    }
};

}  // namespace
}  // namespace jlfast::kernels
