// The smallest factors, a few cache lines of each row at a time. There are too few registers for
// that, so the signed sums wait in the L1 cache. Only kernel sources include this.
#pragma once

#include "kernels/factor_registers.hpp"

namespace jlfast::kernels {
namespace {

// It gives the bits of InRegisters.
template <class T, int m, bool transposed>
class Tables {
public:
    static constexpr int kColumns = 4;
    using Narrower = InRegisters<T, m, transposed>;

    JLFAST_INLINE static void multiply(const Strip<T>& strip, AllLanes<T> /*lanes*/,
                                       Lookahead& ahead) {
        Table tables[m / 4];
        Rows<const T> in = strip.in;
        // Fetching is spread over both loops, or else it would stall one of them.
        for (Table& table : tables) {
            prefetch<2 * kColumns, 1>(ahead);
            if (strip.is_far) fetch_far_rows<kColumns>(in, 0, 4);
            make_table(in, table);
            advance(in.data, 4 * in.stride);
        }
        Rows<T> out = strip.out;
        for_each_constant<m>([&](auto constant) __attribute__((always_inline)) {
            constexpr int row = decltype(constant)::value;
            if (row % 4 == 0) prefetch<2 * kColumns, 1>(ahead);
            if (row % 4 == 0 && strip.fetches_output()) fetch_far_rows<kColumns>(out, 0, 4);
            finish_row<row>(tables, strip.scale, out.data);
            advance(out.data, out.stride);
        });
    }

private:
    static constexpr const auto& kQuads = kPaleyQuads<m, transposed>.quads;
    using Table = Vec<T>[8][kColumns];

    JLFAST_INLINE static void make_table(Rows<const T> in, Table& sums) {
        JLFAST_UNROLL
        for (int v = 0; v < kColumns; ++v) {
            Vec<T> x[4];
            JLFAST_UNROLL
            for (int i = 0; i < 4; ++i) x[i] = load(in.data + i * in.stride + v * kLanes<T>);
            for_each_constant<8>([&](auto constant) __attribute__((always_inline)) {
                constexpr int pattern = decltype(constant)::value;
                sums[pattern][v] = signed_sum<pattern>(x);
            });
        }
    }

    template <int row>
    JLFAST_STEP static void finish_row(const Table* tables, T scale, T* out) {
        constexpr const SignQuad* quads = kQuads[row];
        // Hidden, the address keeps the compiler from saving sums on the stack for other rows.
        advance(tables, 0);
        JLFAST_UNROLL
        for (int v = 0; v < kColumns; ++v) {
            Vec<T> total = tables[0][quads[0].pattern][v];
            JLFAST_UNROLL
            for (int group = 1; group < m / 4; ++group) {
                const Vec<T> term = tables[group][quads[group].pattern][v];
                total = quads[group].sign == quads[0].sign ? total + term
                                                           : fused_difference<T>(total, term);
            }
            store(out + v * kLanes<T>, mul_add(total, splat<T>(scale * quads[0].sign), Vec<T>{}));
        }
    }
};

}  // namespace
}  // namespace jlfast::kernels
