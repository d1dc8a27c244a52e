// The smallest factors, compiled in: their signed sums never leave the registers. Only kernel
// sources include this.
#pragma once

#include "kernels/factor_strip.hpp"
#include "kernels/paley_quads.hpp"

namespace jlfast::kernels {
namespace {

// Paley's first matrix of order m.
template <class T, int m, bool transposed>
class InRegisters {
public:
    static constexpr int kColumns = 1;

    template <class Lanes>
    JLFAST_INLINE static void multiply(const Strip<T>& strip, Lanes lanes, Lookahead& ahead) {
        // Each total lacks the sign of its row's first entry.
        Vec<T> totals[m];
        Rows<const T> in = strip.in;
        for_each_constant<m / 4>([&](auto group) __attribute__((always_inline)) {
            prefetch<4, 1>(ahead);
            if (strip.is_far) fetch_one_of_four(in);
            Vec<T> x[4];
            JLFAST_UNROLL
            for (Vec<T>& value : x) {
                value = in_order(lanes.load(in.data));
                advance(in.data, in.stride);
            }
            add_group<decltype(group)::value>(x, totals, Patterns{});
        });
        Rows<T> out = strip.out;
        JLFAST_UNROLL
        for (int row = 0; row < m; ++row) {
            if (row % 4 == 0 && strip.fetches_output()) fetch_one_of_four(out);
            // Adding zero turns the -0 of a negated total into 0.
            lanes.store(out.data, mul_add(totals[row], splat<T>(strip.scale * kQuads[row][0].sign),
                                          Vec<T>{}));
            advance(out.data, out.stride);
        }
    }

private:
    static constexpr const auto& kQuads = kPaleyQuads<m, transposed>.quads;

    static constexpr Uses uses(int group, int pattern) {
        return {m, [=](int row) {
                    if (kQuads[row][group].pattern != pattern) return 0;
                    return kQuads[row][group].sign == kQuads[row][0].sign ? 1 : -1;
                }};
    }

    template <int group, int... pattern>
    JLFAST_STEP static void add_group(const Vec<T>* x, Vec<T>* totals,
                                      std::integer_sequence<int, pattern...> /*order*/) {
        if constexpr (group == 0) {
            Vec<T> sums[8];
            ((sums[pattern] = signed_sum<pattern>(x)), ...);
            JLFAST_UNROLL
            for (int row = 0; row < m; ++row) totals[row] = sums[kQuads[row][0].pattern];
        } else {
            (add_to<T, uses(group, pattern).rows, uses(group, pattern).negative>(
                 totals, signed_sum<pattern>(x), SetBits<uses(group, pattern).rows>{}),
             ...);
        }
    }
};

}  // namespace
}  // namespace jlfast::kernels
