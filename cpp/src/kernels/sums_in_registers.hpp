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
    // Under AVX2 a table takes two registers, so that it gives the same bits as those in memory.
    static constexpr int kParts = (1 << kBitsPerTable<T>) / kLanes<T>;
    static constexpr int kEntriesPerWord = 32 / bits;
    static constexpr int kEntriesPerTable = kBitsPerTable<T> / bits;
    static constexpr int kTablesPerWord = ceil_div(kEntriesPerWord, kEntriesPerTable);

    using Selectors = Vec<BitsOf<T>>;
    using Tables = Vec<T>[kWordsPerChunk * kTablesPerWord][kTileRows][kParts];

    // Lane s of a table is the sum of its inputs, weighted by the entries that the bits of s spell.
    JLFAST_INLINE static void fill_tables(const T* x, Index words, Tables& tables, Index row) {
        for (Index word = 0; word < words; ++word, x += kEntriesPerWord) {
            JLFAST_UNROLL
            for (int table = 0; table < kTablesPerWord; ++table) {
                JLFAST_UNROLL
                for (int part = 0; part < kParts; ++part) {
                    Vec<T> sums{};
                    JLFAST_UNROLL
                    for (int i = 0; i < kEntriesPerTable; ++i) {
                        if (table * kEntriesPerTable + i >= kEntriesPerWord) break;
                        const auto weights = from_lanes<T>([=](int lane) {
                            return lowest_entry((part * int{kLanes<T>} + lane) >> (bits * i), bits);
                        });
                        sums = mul_add(splat(x[table * kEntriesPerTable + i]), weights, sums);
                    }
                    tables[word * kTablesPerWord + table][row][part] = sums;
                }
            }
        }
    }

    JLFAST_INLINE static Vec<T> pick(Vec<T> low, [[maybe_unused]] Vec<T> high,
                                     Selectors selectors) {
        if constexpr (kParts == 1) {
            return permute<T>(low, selectors);
        } else {
            return bit_cast<Vec<int>>(selectors << 28) < 0 ? permute<T>(high, selectors)
                                                           : permute<T>(low, selectors);
        }
    }

    template <int rows>
    JLFAST_INLINE static void fetch_inputs_of_word(const T* x, Index stride) {
        JLFAST_UNROLL
        for (int r = 0; r < rows; ++r, advance(x, stride)) {
            prefetch_lines<kEntriesPerWord * sizeof(T) / kCacheLine>(
                reinterpret_cast<const char*>(x));
        }
    }

    // Filling the tables would wait for memory, so this fetches the `next` inputs, unless null.
    template <int rows, int vectors>
    static void tile(const Tables& tables, Rows<const std::uint32_t> words, Index count, T scale,
                     Rows<T> out, bool accumulate, Index last_lanes, Rows<const T> next) {
        Vec<T> sums[rows][vectors] = {};
        for (Index word = 0; word < count; ++word) {
            if (rows > 1 && next.data != nullptr)
                fetch_inputs_of_word<rows>(next.data + word * kEntriesPerWord, next.stride);
            Selectors selectors[vectors];
            JLFAST_UNROLL
            for (int v = 0; v < vectors; ++v) {
                const std::uint32_t* own = words.data + word * words.stride + v * kLanes<T>;
                __builtin_prefetch(own + kTileVectors * kLanes<T>);
                selectors[v] = load_selectors<T>(own, v + 1 < vectors ? kLanes<T> : last_lanes);
            }
#pragma GCC unroll 1
            for (int table = 0; table < kTablesPerWord; ++table) {
                JLFAST_UNROLL
                for (int r = 0; r < rows; ++r) {
                    const Vec<T>* parts = tables[word * kTablesPerWord + table][r];
                    const Vec<T> low = in_order(parts[0]);
                    JLFAST_UNROLL
                    for (int v = 0; v < vectors; ++v)
                        sums[r][v] =
                            in_order(sums[r][v] + pick(low, parts[kParts - 1], selectors[v]));
                }
                JLFAST_UNROLL
                for (int v = 0; v < vectors; ++v) selectors[v] >>= bits * kEntriesPerTable;
            }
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
        const bool are_short = shape.inputs <= 5 * kWordsPerChunk * kEntriesPerWord;
        if (are_short && below != nullptr) return below + first;
        return last < shape.inputs ? in.data + last : below;
    }

    // Takes the first `rows` of the vectors.
    template <int rows>
    static void apply_rows(Rows<const T> in, SignWords signs, Index skipped, T scale, Rows<T> out,
                           PanelShape shape, bool accumulate) {
        constexpr Index chunk = kWordsPerChunk * kEntriesPerWord;
        Tables tables;
        for (Index start = -skipped; start < shape.inputs; start += chunk, accumulate = true) {
            const Index first = larger(start, 0);
            const Index last = smaller(start + chunk, shape.inputs);
            const Index words = ceil_div(last - start, kEntriesPerWord);
            for (Index row = 0; row < rows; ++row) {
                const T* x = in.data + row * in.stride + first;
                if (last - first == chunk) {
                    fill_tables(x, words, tables, row);
                    continue;
                }
                T padded[chunk] = {};
                __builtin_memcpy(padded + (first - start), x, (last - first) * sizeof(T));
                fill_tables(padded, words, tables, row);
            }
            const T* next = inputs_after<rows>(in, shape, first, last);
            for (Index column = 0; column < shape.outputs; column += kTileVectors * kLanes<T>) {
                const Index width = smaller(kTileVectors * kLanes<T>, shape.outputs - column);
                with_constant<1, kTileVectors>(ceil_div(width, kLanes<T>), [&](auto constant) {
                    constexpr int vectors = decltype(constant)::value;
                    tile<rows, vectors>(tables, {signs.words.data + column, signs.words.stride},
                                        words, scale, {out.data + column, out.stride}, accumulate,
                                        width - (vectors - 1) * kLanes<T>,
                                        {column == 0 ? next : nullptr, in.stride});
                });
            }
            signs.words.data += kWordsPerChunk * signs.words.stride;
        }
    }

    static void apply(Rows<const T> in, SignWords signs, Index skipped, T scale, Rows<T> out,
                      PanelShape shape, bool accumulate) {
        for (Index row = 0; row < shape.vectors;) {
            const bool full = row + kTileRows <= shape.vectors;
            (full ? apply_rows<kTileRows>
                  : apply_rows<1>)({in.data + row * in.stride, in.stride}, signs, skipped, scale,
                                   {out.data + row * out.stride, out.stride},
                                   {shape.vectors - row, shape.inputs, shape.outputs}, accumulate);
            row += full ? kTileRows : 1;
        }
    }
};

}  // namespace
}  // namespace jlfast::kernels
