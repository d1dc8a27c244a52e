// Multiplies by packed signs through tables in registers. Only kernel sources include this.
//
// A table holds all the signed sums of a few inputs. A permutation by the map's bits picks each
// output's sum, so that two instructions do the work of up to four multiply-adds.
#pragma once

#include "kernels/fetcher.hpp"
#include "kernels/sign_words.hpp"

namespace jlfast::kernels {
namespace {

// With AVX-512, one row more and the sums would no longer stay in registers. AVX2 comes here only
// with a few vectors.
constexpr int kTileRows = kRegisters == 32 ? 5 : 1;
constexpr int kTileVectors = 4;

// For vectors of eight lanes or more.
template <class T, int bits>
struct SumsInRegisters {
    static constexpr int kParts = kSumsPerTable / kLanes<T>;
    // Zen permutes on half of its adders, so one sum in this many is taken by a multiply-add.
    static constexpr int kFusedEvery = 2 * kParts;
    static constexpr int kEntriesPerWord = 32 / bits;
    static constexpr int kEntriesPerTable = kBitsPerTable / bits;

    using Selectors = Vec<BitsOf<T>>;
    using Tables = Vec<T>[kWordsPerChunk<T> * kTablesPerWord][kTileRows][kParts];

    // Lane s of a table is the sum of its inputs, weighted by the entries that the bits of s spell.
    template <class Input>
    JLFAST_INLINE static void fill_table(Input input, Vec<T>* parts) {
        JLFAST_UNROLL
        for (int part = 0; part < kParts; ++part) {
            Vec<T> sums{};
            JLFAST_UNROLL
            for (int i = 0; i < kEntriesPerTable; ++i) {
                const auto weights = from_lanes<T>([=](int lane) {
                    return lowest_entry((part * int{kLanes<T>} + lane) >> (bits * i), bits);
                });
                sums = mul_add(splat(input(i)), weights, sums);
            }
            parts[part] = sums;
        }
    }

    // For the inputs from `start` up to `last`. Those before 0, and any beyond, count as zero.
    // Inlined, its weights would take registers from the tiles.
    template <int rows>
    [[gnu::noinline]] static void fill_tables(Rows<const T> in, Index start, Index last,
                                              Tables& tables) {
        for (auto* table = tables; start < last; ++table, start += kEntriesPerTable) {
            const auto fill = [&](auto input) __attribute__((always_inline)) {
                JLFAST_UNROLL
                for (int r = 0; r < rows; ++r) {
                    const T* x = in.data + r * in.stride;
                    fill_table([=](int i) { return input(x, start + i); }, (*table)[r]);
                }
            };
            if (__builtin_expect(start >= 0 && start + kEntriesPerTable <= last, 1)) {
                fill([](const T* x, Index at) { return x[at]; });
            } else {
                fill([=](const T* x, Index at) { return at >= 0 && at < last ? x[at] : T{0}; });
            }
        }
    }

    JLFAST_INLINE static Vec<T> pick(Vec<T> low, [[maybe_unused]] Vec<T> high,
                                     Selectors selectors) {
        if constexpr (kParts == 1) return permute<T>(low, selectors);
        if constexpr (kParts == 2) return permute<T>(low, high, selectors);
    }

    template <int rows>
    JLFAST_INLINE static void fetch_inputs_of_word(const T* x, Index stride) {
        JLFAST_UNROLL
        for (int r = 0; r < rows; ++r, advance(x, stride)) {
            prefetch_lines<kEntriesPerWord * sizeof(T) / kCacheLine>(
                reinterpret_cast<const char*>(x));
        }
    }

    // Sums over `count` tables. Filling them would wait for memory, so this fetches the `next`
    // inputs, unless null.
    template <int rows, int vectors>
    static void tile(const Tables& tables, Rows<const std::uint32_t> words, Index count, T scale,
                     Rows<T> out, bool accumulate, Index last_lanes, Rows<const T> next) {
        Vec<T> sums[rows][vectors] = {};
        for (Index word = 0; word * kTablesPerWord < count; ++word) {
            if (rows > 1 && next.data != nullptr)
                fetch_inputs_of_word<rows>(next.data + word * kEntriesPerWord, next.stride);
            Selectors selectors[vectors];
            JLFAST_UNROLL
            for (int v = 0; v < vectors; ++v) {
                const std::uint32_t* own = words.data + word * words.stride + v * kLanes<T>;
                __builtin_prefetch(own + kTileVectors * kLanes<T>);
                selectors[v] = load_selectors<T>(own, v + 1 < vectors ? kLanes<T> : last_lanes);
            }
            const Index end = smaller(count, (word + 1) * kTablesPerWord);
#pragma GCC unroll 1
            for (Index table = word * kTablesPerWord; table < end; ++table) {
                JLFAST_UNROLL
                for (int r = 0; r < rows; ++r) {
                    const Vec<T>* parts = tables[table][r];
                    const Vec<T> low = in_order(parts[0]);
                    const Vec<T> high = kParts == 1 ? low : in_order(parts[kParts - 1]);
                    JLFAST_UNROLL
                    for (int v = 0; v < vectors; ++v) {
                        const Vec<T> term = pick(low, high, selectors[v]);
                        const bool fuses = rows * vectors >= 10 && (r + v) % kFusedEvery == 0;
                        sums[r][v] = in_order(fuses ? mul_add(term, splat(T{1}), sums[r][v])
                                                    : sums[r][v] + term);
                    }
                }
                JLFAST_UNROLL
                for (int v = 0; v < vectors; ++v) selectors[v] >>= kBitsPerTable;
            }
        }
        // The processor does not follow results in short rows.
        if (out.stride * kSizeOf<T> <= kPage / 2 && !accumulate) {
            const T* later = out.data + rows * out.stride;
            JLFAST_UNROLL
            for (int r = 0; r < rows; ++r, advance(later, out.stride))
                prefetch_lines<ceil_div(vectors * kVectorBytes, kCacheLine)>(
                    reinterpret_cast<const char*>(later));
        }
        JLFAST_UNROLL
        for (int r = 0; r < rows; ++r) {
            JLFAST_UNROLL
            for (int v = 0; v < vectors; ++v) {
                const FirstLanes<T> lanes{v + 1 < vectors ? kLanes<T> : last_lanes};
                T* at = out.data + r * out.stride + v * kLanes<T>;
                lanes.store(
                    at, mul_add(sums[r][v], splat(scale), accumulate ? lanes.load(at) : Vec<T>{}));
            }
        }
    }

    // What to fetch during the chunk from `first` to `last`. A short last chunk has no time to
    // fetch a whole one, so in short vectors each fetches its own place in the next ones.
    template <int rows>
    static const T* inputs_after(Rows<const T> in, PanelShape shape, Index first, Index last) {
        const T* below = shape.vectors >= 2 * rows ? in.data + rows * in.stride : nullptr;
        const bool are_short = shape.inputs <= 40 * kEntriesPerWord;
        if (are_short && below != nullptr) return below + first;
        return last < shape.inputs ? in.data + last : below;
    }

    // Takes the first `rows` of the vectors.
    template <int rows>
    static void apply_rows(Rows<const T> in, SignWords signs, Index skipped, T scale, Rows<T> out,
                           PanelShape shape, bool accumulate) {
        constexpr Index chunk = kWordsPerChunk<T> * kEntriesPerWord;
        Tables tables;
        for (Index start = -skipped; start < shape.inputs; start += chunk, accumulate = true) {
            const Index first = larger(start, 0);
            const Index last = smaller(start + chunk, shape.inputs);
            fill_tables<rows>(in, start, last, tables);
            const T* next = inputs_after<rows>(in, shape, first, last);
            for (Index column = 0, width = 0; column < shape.outputs; column += width) {
                // A last tile of one vector would have too few sums.
                const Index left = shape.outputs - column;
                const bool leaves_one = ceil_div(left, kLanes<T>) == kTileVectors + 1;
                width = smaller((kTileVectors - (leaves_one ? 1 : 0)) * kLanes<T>, left);
                with_constant<1, kTileVectors>(ceil_div(width, kLanes<T>), [&](auto constant) {
                    constexpr int vectors = decltype(constant)::value;
                    tile<rows, vectors>(tables, {signs.words.data + column, signs.words.stride},
                                        ceil_div(last - start, kEntriesPerTable), scale,
                                        {out.data + column, out.stride}, accumulate,
                                        width - (vectors - 1) * kLanes<T>,
                                        {column == 0 ? next : nullptr, in.stride});
                });
            }
            signs.words.data += kWordsPerChunk<T> * signs.words.stride;
        }
    }

    static void apply(Rows<const T> in, SignWords signs, Index skipped, T scale, Rows<T> out,
                      PanelShape shape, bool accumulate) {
        for (Index row = 0; row < shape.vectors; row += kTileRows) {
            with_constant<1, kTileRows>(shape.vectors - row, [&](auto rows) {
                apply_rows<decltype(rows)::value>(
                    {in.data + row * in.stride, in.stride}, signs, skipped, scale,
                    {out.data + row * out.stride, out.stride},
                    {shape.vectors - row, shape.inputs, shape.outputs}, accumulate);
            });
        }
    }
};

}  // namespace
}  // namespace jlfast::kernels
