// A small factor by tables: the eight signed sums of each four rows are made once, and an output
// then takes one addition for each four entries. Only kernel sources include this.
#pragma once

#include "kernels/factor_strip.hpp"

namespace jlfast::kernels {
namespace {

// Wide sums share each entry's pattern and sign among more additions.
constexpr int kTableVectors = 4;

template <class T, int vectors = kTableVectors>
class Tables {
public:
    static constexpr int kColumns = vectors;
    using Narrower = Tables<T, vectors / 2>;

    template <class Lanes>
    JLFAST_INLINE static void multiply(const Strip<T>& strip, Lanes lanes, Lookahead& ahead) {
        const Index groups = strip.factor.order / 4;
        const Index step =
            groups <= kMostGroups ? groups : ceil_div(groups, ceil_div(groups, kMostGroups));
        // Fetching is spread over all the loops, or else it would stall one of them.
        const auto fetch = [&]() __attribute__((always_inline)) {
            prefetch<vectors, 1>(ahead);
            if (groups <= 2 * kMostGroups) prefetch<vectors, 1>(ahead);
        };
        Table tables[kMostGroups];
        Vec<T> waiting[kMaxFactorOrder / 4][4 * vectors];
        for (Index first = 0; first < groups; first += step) {
            const Index last = smaller(first + step, groups);
            for (Index group = first; group < last; ++group) {
                fetch();
                make_table(strip, lanes, 4 * group, tables[group - first]);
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
                        finish(strip, lanes, 4 * group + top, totals);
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
    static constexpr int kRows = smaller(4, kRegisters / 2 / vectors);
    static constexpr int kTotals = kRows * vectors;
    using Table = Vec<T>[8][vectors];
    // This many tables leave room in the L1 cache.
    static constexpr Index kMostGroups = smaller(18 * kKiB / kSizeOf<Table>, kMaxFactorOrder / 4);

    template <class Lanes>
    JLFAST_INLINE static void make_table(const Strip<T>& strip, Lanes lanes, Index row,
                                         Table& sums) {
        const Rows<const T> in{strip.in.data + row * strip.in.stride, strip.in.stride};
        if (strip.is_far) fetch_far_rows<vectors>(in, 0, 4);
        JLFAST_UNROLL
        for (int v = 0; v < vectors; ++v) {
            Vec<T> x[4];
            JLFAST_UNROLL
            for (int i = 0; i < 4; ++i) x[i] = lanes.load(in.data + i * in.stride + v * kLanes<T>);
            for_each_constant<8>([&](auto constant) __attribute__((always_inline)) {
                constexpr int pattern = decltype(constant)::value;
                sums[pattern][v] = signed_sum<pattern>(x);
            });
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
    JLFAST_INLINE static void finish(const Strip<T>& strip, Lanes lanes, Index row,
                                     const Vec<T>* totals) {
        const Rows<T> out{strip.out.data + row * strip.out.stride, strip.out.stride};
        if (strip.fetches_output()) fetch_far_rows<vectors>(out, 0, kRows);
        JLFAST_UNROLL
        for (int i = 0; i < kTotals; ++i) {
            lanes.store(out.data + i / vectors * out.stride + i % vectors * kLanes<T>,
                        totals[i] * strip.scale);
        }
    }
};

}  // namespace
}  // namespace jlfast::kernels
