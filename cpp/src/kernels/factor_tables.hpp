// A small factor by tables: the eight signed sums of each four rows are made once, and an output
// then takes one addition for each four entries. Only kernel sources include this.
#pragma once

#include "kernels/factor_strip.hpp"

namespace jlfast::kernels {
namespace {

// Wide sums share each entry's pattern and sign among more additions.
constexpr int kTableVectors = 4;

// With `paired`, the squares act on the sums and the differences of pairs of rows, which lie side
// by side in the tables.
template <class T, bool paired, int vectors = kTableVectors>
class Tables {
public:
    static constexpr int kSpan = paired ? 2 : 1;
    static constexpr int kColumns = vectors / kSpan;
    using Narrower = Tables<T, paired, vectors / 2>;

    template <class Lanes>
    JLFAST_INLINE static void multiply(const Strip<T>& strip, Lanes lanes, Lookahead& ahead) {
        const Index groups = ceil_div(strip.factor.order, kGroupRows);
        const Index step =
            groups <= kMostGroups ? groups : ceil_div(groups, ceil_div(groups, kMostGroups));
        // Fetching is spread over all the loops, or else it would stall one of them.
        const auto fetch = [&]() __attribute__((always_inline)) {
            prefetch<vectors, 1>(ahead);
            if (groups <= 2 * kMostGroups) prefetch<vectors, 1>(ahead);
        };
        Table tables[kMostGroups];
        Vec<T> waiting[ceil_div(kMaxFactorOrder, kGroupRows)][4 * vectors];
        for (Index first = 0; first < groups; first += step) {
            const Index last = smaller(first + step, groups);
            for (Index group = first; group < last; ++group) {
                fetch();
                make_table(strip, lanes, group, tables[group - first]);
            }
            for (Index group = 0; group < groups; ++group) {
                const SignSquare* squares = strip.factor.squares + group * groups;
                JLFAST_UNROLL
                for (int top = 0; top < 4; top += kRows) {
                    Vec<T>* saved = waiting[group] + top * vectors;
                    Vec<T> totals[kTotals];
                    JLFAST_UNROLL
                    for (int i = 0; i < kTotals; ++i) totals[i] = first > 0 ? saved[i] : Vec<T>{};
                    for (Index i = first; i < last; ++i)
                        add(squares[i].rows + top, tables[i - first], totals);
                    if (last == groups) {
                        finish(strip, lanes, group, top, totals);
                        continue;
                    }
                    JLFAST_UNROLL
                    for (int i = 0; i < kTotals; ++i) saved[i] = totals[i];
                }
                fetch();
            }
        }
    }

private:
    static constexpr int kGroupRows = 4 * kSpan;
    static constexpr int kRows = smaller(4, kRegisters / 2 / vectors);
    static constexpr int kTotals = kRows * vectors;
    using Table = Vec<T>[paired ? kOwnPatterns + 4 : 8][vectors];
    // This many tables leave room in the L1 cache.
    static constexpr Index kMostGroups =
        smaller((paired ? 21 : 18) * kKiB / kSizeOf<Table>, kMaxFactorOrder / 4);

    // The last group has only two pairs.
    JLFAST_INLINE static bool exists(const Strip<T>& strip, Index group, int row) {
        return row < 4 || group * kGroupRows + row < strip.factor.order;
    }

    template <class Lanes>
    JLFAST_INLINE static void make_table(const Strip<T>& strip, Lanes lanes, Index group,
                                         Table& sums) {
        const Rows<const T> in{strip.in.data + group * kGroupRows * strip.in.stride,
                               strip.in.stride};
        if (strip.is_far) fetch_far_rows<kColumns>(in, 0, kGroupRows);
        JLFAST_UNROLL
        for (int v = 0; v < vectors; v += kSpan) {
            Vec<T> x[kSpan][4] = {};
            JLFAST_UNROLL
            for (int i = 0; i < 4; ++i) {
                if (!exists(strip, group, i * kSpan)) continue;
                const T* from = in.data + i * kSpan * in.stride + v / kSpan * kLanes<T>;
                x[0][i] = lanes.load(from);
                if constexpr (paired) {
                    const Vec<T> lower = lanes.load(from + in.stride);
                    x[1][i] = x[0][i] - lower;
                    x[0][i] += lower;
                }
            }
            JLFAST_UNROLL
            for (int i = 0; i < kSpan; ++i) {
                for_each_signed_sum(x[i],
                                    [&](int pattern, Vec<T> sum) { sums[pattern][v + i] = sum; });
            }
            if constexpr (paired) make_own_sums(strip.factor.own_squares + 16 * group, x, v, sums);
        }
    }

    // No signed sum serves a square with zeros, so each of its rows gets a sum of its own.
    JLFAST_INLINE static void make_own_sums(const float* square, const Vec<T> (*x)[4], int v,
                                            Table& sums) {
        JLFAST_UNROLL
        for (int row = 0; row < 4; ++row) {
            Vec<T> upper = x[1][row];
            Vec<T> lower = -x[0][row];
            JLFAST_UNROLL
            for (int col = 0; col < 4; ++col) {
                if (col == row) continue;
                const Vec<T> sign = splat<T>(square[4 * row + col]);
                upper = mul_add(x[0][col], sign, upper);
                lower = mul_add(x[1][col], sign, lower);
            }
            sums[kOwnPatterns + row][v] = upper;
            sums[kOwnPatterns + row][v + 1] = lower;
        }
    }

    JLFAST_INLINE static void add(const SignQuad* quads, const Table& sums, Vec<T>* totals) {
        JLFAST_UNROLL
        for (int r = 0; r < kRows; ++r) {
            const Vec<T>* terms = sums[0];
            advance(terms, Index{quads[r].pattern} * vectors);
            JLFAST_UNROLL
            for (int v = 0; v < vectors; ++v) {
                totals[r * vectors + v] =
                    mul_add(terms[v], splat<T>(quads[r].sign), totals[r * vectors + v]);
            }
        }
    }

    template <class Lanes>
    JLFAST_INLINE static void finish(const Strip<T>& strip, Lanes lanes, Index group, int top,
                                     const Vec<T>* totals) {
        const Rows<T> out{strip.out.data + group * kGroupRows * strip.out.stride, strip.out.stride};
        if (strip.fetches_output()) fetch_far_rows<kColumns>(out, top * kSpan, kRows * kSpan);
        JLFAST_UNROLL
        for (int i = 0; i < kTotals; ++i) {
            const int row = (top + i / vectors) * kSpan + i % kSpan;
            if (!exists(strip, group, row)) continue;
            lanes.store(out.data + row * out.stride + i % vectors / kSpan * kLanes<T>,
                        totals[i] * strip.scale);
        }
    }
};

}  // namespace
}  // namespace jlfast::kernels
