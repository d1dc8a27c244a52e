// Multiplies by packed signs through tables in the L1 cache. Only kernel sources include this.
//
// Vectors lie side by side in the lanes. A table holds the signed sums that a few bits of the map
// can spell, so that one load and addition do the work of up to four multiply-adds.
#pragma once

#include "kernels/fetcher.hpp"
#include "kernels/sign_words.hpp"
#include "kernels/transpose.hpp"

namespace jlfast::kernels {
namespace {

// The vectors and the results of the next call, or null unless they are short and packed. Memory
// delivers those quickest in the order of their addresses.
template <class T>
struct NextBlock {
    const T* in;
    const T* out;
};

// Takes up to `groups` registers' worth of vectors, and up to kMaxOutputs outputs.
template <class T, int bits, int groups>
struct SumsInMemory {
    static constexpr int kEntriesPerWord = 32 / bits;
    static constexpr int kEntriesPerTable = kBitsPerTable / bits;
    static constexpr Index kSide = kLanes<T>;
    static constexpr Index kMaxOutputs = kVectorBytes == 64 ? 256 : 512;

    using Row = Vec<T>[groups];
    using Tables = Row[kTablesPerWord][kSumsPerTable];

    // Lays one word's inputs side by side. Those before 0 and from `shape.inputs` on are zero.
    static void load_inputs(Rows<const T> in, Index start, PanelShape shape, Row* inputs,
                            bool fetches) {
        if (start < 0 || start + kEntriesPerWord > shape.inputs) {
            const Index first = larger(start, 0);
            const Index count = smaller(start + kEntriesPerWord, shape.inputs) - first;
            T padded[groups * kSide * kEntriesPerWord] = {};
            for (Index row = 0; row < shape.vectors; ++row) {
                __builtin_memcpy(padded + row * kEntriesPerWord + (first - start),
                                 in.data + row * in.stride + first, count * sizeof(T));
            }
            return load_word({padded, kEntriesPerWord}, shape.vectors, inputs, false);
        }
        load_word({in.data + start, in.stride}, shape.vectors, inputs, fetches);
    }

    static void load_word(Rows<const T> in, Index vectors, Row* inputs, bool fetches) {
        for (int group = 0; group < groups; ++group) {
            for (Index at = 0; at < kEntriesPerWord; at += kSide) {
                Vec<T> square[kSide];
                JLFAST_UNROLL
                for (int i = 0; i < kSide; ++i) {
                    // Spare lanes repeat the last vector.
                    const T* x = in.data + smaller(group * kSide + i, vectors - 1) * in.stride + at;
                    if (fetches) __builtin_prefetch(x + 2 * kEntriesPerWord, 0, 2);
                    square[i] = load(x);
                }
                transpose_square<T>(square);
                JLFAST_UNROLL
                for (int i = 0; i < kSide; ++i) inputs[at + i][group] = square[i];
            }
        }
    }

    // The same from vectors that lie side by side already. Meanwhile it fetches as much.
    static void load_columns(Rows<const T> in, Index start, PanelShape shape, Row* inputs,
                             Fetcher& shared) {
        const Index first = larger(-start, 0);
        const Index end = smaller(kEntriesPerWord, shape.inputs - start);
        if (end - first < kEntriesPerWord)
            __builtin_memset(inputs, 0, kEntriesPerWord * sizeof(Row));
        Fetcher fetcher = shared;
        const auto take = [&](auto last_lanes) __attribute__((always_inline)) {
            const T* column = in.data + (start + first) * in.stride;
            for (Index i = first; i < end; ++i, column += in.stride) {
                if constexpr (groups == 2) inputs[i][0] = load(column);
                inputs[i][groups - 1] = last_lanes.load(column + (groups - 1) * kSide);
                fetcher.fetch_bytes<larger(kCacheLine, groups * kVectorBytes)>();
            }
        };
        const Index left = shape.vectors - (groups - 1) * kSide;
        left == kSide ? take(AllLanes<T>{}) : take(FirstLanes<T>{left});
        shared = fetcher;
    }

    // Writes the entries of a table whose low bits are `prefix`, given the sum that those spell.
    template <int known>
    JLFAST_INLINE static void fill(const Vec<T>* x, Vec<T> sum, int prefix, Row* table, int group) {
        if constexpr (known == kEntriesPerTable) {
            table[prefix][group] = sum;
        } else {
            JLFAST_UNROLL
            for (int code = 0; code < 1 << bits; ++code) {
                // Zero times an infinite input must show too.
                const Vec<T> longer = sum + x[known] * static_cast<T>(lowest_entry(code, bits));
                fill<known + 1>(x, longer, prefix | code << (bits * known), table, group);
            }
        }
    }

    static void fill_tables(const Row* inputs, Index count, Tables& tables) {
        for (Index table = 0; table < count; ++table, inputs += kEntriesPerTable) {
            for (int group = 0; group < groups; ++group) {
                Vec<T> x[kEntriesPerTable];
                JLFAST_UNROLL
                for (int i = 0; i < kEntriesPerTable; ++i) x[i] = inputs[i][group];
                fill<0>(x, Vec<T>{}, 0, tables[table], group);
            }
        }
    }

    template <bool first, int count>
    static void add_word(const Tables& tables, const std::uint32_t* words, Index outputs,
                         Row* sums) {
        const char* base = reinterpret_cast<const char*>(tables);
        for (Index output = 0; output < outputs; ++output) {
            advance(base, 0);  // Or else each table would take a register.
            Row sum;
            JLFAST_UNROLL
            for (int group = 0; group < groups; ++group)
                sum[group] = first ? Vec<T>{} : sums[output][group];
            // Scaled once, the word gives each offset by a shift and a mask.
            std::uint64_t offsets = words[output] * sizeof(Row);
            JLFAST_UNROLL
            for (int table = 0; table < count; ++table, offsets >>= kBitsPerTable) {
                const auto* entry =
                    reinterpret_cast<const Vec<T>*>(base + table * sizeof tables[0] +
                                                    (offsets & (kSumsPerTable - 1) * sizeof(Row)));
                JLFAST_UNROLL
                for (int group = 0; group < groups; ++group) sum[group] += entry[group];
            }
            JLFAST_UNROLL
            for (int group = 0; group < groups; ++group) sums[output][group] = sum[group];
        }
    }

    static void write_sums(const Row* sums, T scale, Rows<T> out, PanelShape shape,
                           bool accumulate) {
        for (Index row = 0; row < shape.vectors; row += kSide) {
            for_each_vector<T>(shape.outputs, [&](Index output, auto lanes) {
                Vec<T> square[kSide];
                JLFAST_UNROLL
                for (int i = 0; i < kSide; ++i) square[i] = sums[output + i][row / kSide];
                transpose_square<T>(square);
                JLFAST_UNROLL
                for (int i = 0; i < kSide; ++i) {
                    if (row + i == shape.vectors) break;
                    T* at = out.data + (row + i) * out.stride + output;
                    lanes.store(at, mul_add(square[i], splat(scale),
                                            accumulate ? lanes.load(at) : Vec<T>{}));
                }
            });
        }
    }

    JLFAST_INLINE static void fetch_share(const T* values, Index size, Index share, Index shares) {
        if (values == nullptr) return;
        const Index length = ceil_div(size, shares);
        for (Index at = share * length; at < smaller((share + 1) * length, size);
             at += kCacheLine / kSizeOf<T>)
            __builtin_prefetch(values + at, 0, 2);
    }

    // take_inputs(word, words in all, room for its inputs) precedes each word's sums.
    template <class TakeInputs>
    JLFAST_INLINE static void sum_words(SignWords signs, Index skipped, T scale, Rows<T> out,
                                        PanelShape shape, bool accumulate, const T* next_out,
                                        TakeInputs take_inputs) {
        alignas(kCacheLine) Row inputs[kEntriesPerWord];
        alignas(kCacheLine) Tables tables;
        alignas(kCacheLine) Row sums[kMaxOutputs];
        __builtin_memset(sums + shape.outputs, 0, (-shape.outputs & (kSide - 1)) * sizeof(Row));
        const Index count = ceil_div(skipped + shape.inputs, kEntriesPerWord);
        for (Index word = 0; word < count; ++word) {
            // The last word may need fewer tables.
            const Index left = skipped + shape.inputs - word * kEntriesPerWord;
            const Index pairs = ceil_div(smaller(left, kEntriesPerWord), 2 * kEntriesPerTable);
            take_inputs(word, count, inputs);
            fill_tables(inputs, 2 * pairs, tables);
            fetch_share(next_out, shape.vectors * shape.outputs, word, count);
            with_constant<1, kTablesPerWord / 2>(pairs, [&](auto constant) {
                constexpr int used = 2 * decltype(constant)::value;
                (word % kWordsPerChunk<T> == 0
                     ? add_word<true, used>
                     : add_word<false, used>)(tables, signs.words.data + word * signs.words.stride,
                                              shape.outputs, sums);
            });
            if (word + 1 == count || (word + 1) % kWordsPerChunk<T> == 0) {
                write_sums(sums, scale, out, shape, accumulate || word >= kWordsPerChunk<T>);
            }
        }
    }

    static void apply(Rows<const T> in, SignWords signs, Index skipped, T scale, Rows<T> out,
                      PanelShape shape, bool accumulate, NextBlock<T> next) {
        const auto take_inputs = [&](Index word, Index count, Row* inputs) {
            load_inputs(in, word * kEntriesPerWord - skipped, shape, inputs, next.in == nullptr);
            fetch_share(next.in, shape.vectors * shape.inputs, word, count);
        };
        sum_words(signs, skipped, scale, out, shape, accumulate, next.out, take_inputs);
    }

    static void apply_to_columns(Rows<const T> in, SignWords signs, Index skipped, T scale,
                                 Rows<T> out, PanelShape shape, bool accumulate, Fetcher& fetcher) {
        const auto take_inputs = [&](Index word, Index /*count*/, Row* inputs) {
            load_columns(in, word * kEntriesPerWord - skipped, shape, inputs, fetcher);
        };
        sum_words(signs, skipped, scale, out, shape, accumulate, nullptr, take_inputs);
    }
};

}  // namespace
}  // namespace jlfast::kernels
