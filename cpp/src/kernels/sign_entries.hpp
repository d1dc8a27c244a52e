// Expands packed signs in registers, to store them or to multiply a few vectors by them. Only
// kernel sources include this.
#pragma once

#include "kernels/fetcher.hpp"
#include "kernels/sign_words.hpp"

namespace jlfast::kernels {
namespace {

template <class T, int bits>
struct SignEntries {
    static constexpr Index kEntriesPerWord = 32 / bits;
    // So many rows share each expansion.
    static constexpr int kRows = 4;
    // Masking out the zeros takes more registers than a permutation does.
    static constexpr bool kMasksZeros = bits == 2 && kLanes<T> < 8;

    using Selectors = Vec<BitsOf<T>>;

    static void expand(const std::uint32_t* words, Index count, Index first, Index entries, T scale,
                       Rows<T> out) {
        for_each_vector<T>(count, [=](Index i, auto lanes) {
            Selectors selectors = load_selectors<T>(words + i, smaller(kLanes<T>, count - i)) >>
                                  static_cast<int>(bits * first);
#pragma GCC unroll 4
            for (Index j = 0; j < entries; ++j, selectors >>= bits) {
                lanes.store(out.data + j * out.stride + i,
                            lowest_entries<T, bits>(selectors, scale));
            }
        });
    }

    template <int rows, int vectors>
    JLFAST_INLINE static void add_terms(Rows<const T> in, Selectors (&selectors)[vectors], T scale,
                                        Vec<T> (&sums)[rows][vectors]) {
        Vec<T> entries[vectors];
        // Only the fewer of the inputs and the entries wait in registers, or sums would spill.
        JLFAST_UNROLL
        for (int step = 0; step < rows * vectors; ++step) {
            const int r = rows > vectors ? step / vectors : step % rows;
            const int v = rows > vectors ? step % vectors : step / rows;
            if (r == 0) {
                entries[v] = lowest_entries<T, bits>(selectors[v], scale);
                selectors[v] >>= bits;
            }
            sums[r][v] = mul_add(splat(in.data[r * in.stride]), entries[v], sums[r][v]);
        }
    }

    // Sums `count` terms for `width` outputs, from entry `first` of the words on. They are one run,
    // or up to `runs` whole ones. Spare runs repeat the last, and are dropped. Inlined, it would
    // spill sums.
    template <int rows, int vectors, int runs>
    [[gnu::noinline]] static void strip(Rows<const T> in, Index count,
                                        Rows<const std::uint32_t> words, Index first, T scale,
                                        Rows<T> out, Index width, bool accumulate) {
        const auto lanes_of = [=](int v) {
            return larger(0, smaller(kLanes<T>, width - v * kLanes<T>));
        };
        const Index depth = smaller(count, kPanelDepth);
        const auto start_of = [=](int run) { return smaller(run * kPanelDepth, count - depth); };
        Vec<T> sums[runs][rows][vectors] = {};
        for (Index i = 0; i < depth;) {
            const Index place = (first + i) % kEntriesPerWord;
            Selectors selectors[runs][vectors];
            JLFAST_UNROLL
            for (int step = 0; step < runs * vectors; ++step) {
                const int run = step / vectors;
                const int v = step % vectors;
                const std::uint32_t* own =
                    words.data + (first + start_of(run) + i) / kEntriesPerWord * words.stride;
                selectors[run][v] =
                    load_selectors<T>(own + v * kLanes<T>, lanes_of(v)) >> (bits * place);
            }
            // The processor does not foresee runs that take turns.
            for (int step = 0; runs > 1 && step < runs * rows; ++step) {
                const T* later =
                    in.data + step % rows * in.stride + (runs + step / rows) * kPanelDepth + i;
                prefetch_lines<kEntriesPerWord * sizeof(T) / kCacheLine>(
                    reinterpret_cast<const char*>(later));
            }
            for (const Index end = smaller(depth, i + kEntriesPerWord - place); i < end; ++i) {
                JLFAST_UNROLL
                for (int run = 0; run < runs; ++run)
                    add_terms({in.data + start_of(run) + i, in.stride}, selectors[run], scale,
                              sums[run]);
            }
        }
        JLFAST_UNROLL
        for (int step = 0; step < rows * vectors; ++step) {
            const int r = step / vectors;
            const int v = step % vectors;
            const FirstLanes<T> lanes{lanes_of(v)};
            T* at = out.data + r * out.stride + v * kLanes<T>;
            Vec<T> total = accumulate ? lanes.load(at) : Vec<T>{};
            JLFAST_UNROLL
            for (int run = 0; run < runs; ++run) {
                if (run * kPanelDepth < count) total += sums[run][r][v];
            }
            lanes.store(at, total);
        }
    }

    // Each multiply-add of so few sums waits for the one before, unless several runs go at once.
    static constexpr int runs_at_once(int rows, int vectors) {
        const int room = (kRegisters - (kMasksZeros ? 6 : 4)) / ((rows + 1) * vectors);
        if (rows * vectors <= 2 && room >= 4) return 4;
        return rows * vectors <= 4 && room >= 2 ? 2 : 1;
    }

    template <int rows, int vectors>
    static void strip_in_runs(Rows<const T> in, Index count, Rows<const std::uint32_t> words,
                              Index first, T scale, Rows<T> out, Index width, bool accumulate) {
        constexpr int runs = runs_at_once(rows, vectors);
        for (Index start = 0, terms = 0; start < count; start += terms) {
            const Index whole = smaller(runs, (count - start) / kPanelDepth);
            terms = whole > 0 ? whole * kPanelDepth : count - start;
            (whole > 1 ? strip<rows, vectors, runs>
                       : strip<rows, vectors, 1>)({in.data + start, in.stride}, terms, words,
                                                  first + start, scale, out, width,
                                                  accumulate || start > 0);
        }
    }

    template <int rows>
    static void apply_to_rows(Rows<const T> in, SignWords signs, Index skipped, T scale,
                              Rows<T> out, PanelShape shape, bool accumulate) {
        // The sums fill at most half the registers.
        constexpr int widest = rows > 1 && kMasksZeros ? 3 : 4;
        constexpr int most = smaller(widest, kRegisters / 2 / rows);
        constexpr Index depth = kLoneRuns * kPanelDepth;
        for (Index start = 0; start < shape.inputs; start += depth, accumulate = true) {
            for (Index column = 0; column < shape.outputs; column += most * kLanes<T>) {
                const Index width = shape.outputs - column;
                with_constant<1, most>(ceil_div(width, kLanes<T>), [&](auto vectors) {
                    strip_in_runs<rows, decltype(vectors)::value>(
                        {in.data + start, in.stride}, smaller(depth, shape.inputs - start),
                        {signs.words.data + column, signs.words.stride}, skipped + start, scale,
                        {out.data + column, out.stride}, width, accumulate);
                });
            }
        }
    }

    static void apply(Rows<const T> in, SignWords signs, Index skipped, T scale, Rows<T> out,
                      PanelShape shape, bool accumulate) {
        for (Index row = 0; row < shape.vectors; row += kRows) {
            with_constant<1, kRows>(shape.vectors - row, [&](auto rows) {
                apply_to_rows<decltype(rows)::value>(
                    {in.data + row * in.stride, in.stride}, signs, skipped, scale,
                    {out.data + row * out.stride, out.stride}, shape, accumulate);
            });
        }
    }
};

}  // namespace
}  // namespace jlfast::kernels
