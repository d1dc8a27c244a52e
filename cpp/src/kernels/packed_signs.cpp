#include "kernels/packed_signs.hpp"

#include "kernels/simd.hpp"

namespace jlfast::kernels {
namespace {

JLFAST_INLINE constexpr int lowest_entry(int word, int bits) {
    return (1 - 2 * (word & 1)) & (((word >> 1) & (bits - 1)) - 1);
}

struct EachTwice {
    static constexpr unsigned source(unsigned lane, unsigned /*lanes*/) { return lane / 2; }
};

// One word in the low 32 bits of each lane of a vector of T. Any higher bits go unused.
template <class T>
JLFAST_INLINE Vec<BitsOf<T>> load_selectors(const std::uint32_t* words, Index count) {
    const auto narrow = FirstLanes<std::uint32_t>{count}.load(words);
    if constexpr (sizeof(T) == 4) return narrow;
    if constexpr (sizeof(T) == 8)
        return bit_cast<Vec<BitsOf<T>>>(shuffle<EachTwice>(narrow, narrow));
}

// One row more, and the sums would no longer stay in registers.
constexpr int kTileRows = kRegisters == 32 ? 5 : 4;
constexpr int kTileVectors = kRegisters == 32 ? 4 : 2;
constexpr Index kWordsPerChunk = 8;

// All the signed sums of a few inputs fit in one register. A permutation by the map's bits then
// picks each output's sum, so that two instructions do the work of up to four multiply-adds.
template <class T, int bits>
struct Lookup {
    static constexpr int kEntriesPerWord = 32 / bits;
    static constexpr int kEntriesPerTable = larger(1, floor_log2(kLanes<T>) / bits);
    static constexpr int kTablesPerWord = ceil_div(kEntriesPerWord, kEntriesPerTable);
    static constexpr bool kPays = kLanes<T> >= 8 && kEntriesPerTable >= 2;

    using Selectors = Vec<BitsOf<T>>;
    using Tables = Vec<T>[kWordsPerChunk * kTablesPerWord][kTileRows];

    // Lane s of a table is the sum of its inputs, weighted by the entries that the bits of s spell.
    JLFAST_INLINE static void fill_tables(const T* x, Index words, Tables& tables, Index row) {
        for (Index word = 0; word < words; ++word, x += kEntriesPerWord) {
            JLFAST_UNROLL
            for (int table = 0; table < kTablesPerWord; ++table) {
                Vec<T> sums{};
                JLFAST_UNROLL
                for (int i = 0; i < kEntriesPerTable; ++i) {
                    if (table * kEntriesPerTable + i >= kEntriesPerWord) break;
                    const auto weights = from_lanes<T>(
                        [i](int lane) { return lowest_entry(lane >> (bits * i), bits); });
                    sums = mul_add(splat(x[table * kEntriesPerTable + i]), weights, sums);
                }
                tables[word * kTablesPerWord + table][row] = sums;
            }
        }
    }

    template <int rows, int vectors>
    static void tile(const Tables& tables, Rows<const std::uint32_t> words, Index count, T scale,
                     Rows<T> out, bool accumulate, Index last_lanes) {
        Vec<T> sums[rows][vectors] = {};
        for (Index word = 0; word < count; ++word) {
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
                    const Vec<T> choices = in_order(tables[word * kTablesPerWord + table][r]);
                    JLFAST_UNROLL
                    for (int v = 0; v < vectors; ++v)
                        sums[r][v] = in_order(sums[r][v] + permute<T>(choices, selectors[v]));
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
            for (Index column = 0; column < shape.outputs; column += kTileVectors * kLanes<T>) {
                const Index width = smaller(kTileVectors * kLanes<T>, shape.outputs - column);
                with_constant<1, kTileVectors>(ceil_div(width, kLanes<T>), [&](auto constant) {
                    constexpr int vectors = decltype(constant)::value;
                    tile<rows, vectors>(tables, {signs.words.data + column, signs.words.stride},
                                        words, scale, {out.data + column, out.stride}, accumulate,
                                        width - (vectors - 1) * kLanes<T>);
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
                                   {out.data + row * out.stride, out.stride}, shape, accumulate);
            row += full ? kTileRows : 1;
        }
    }
};

// Expands entries in registers, to store them or to multiply one vector by them.
template <class T, int bits>
struct Direct {
    static constexpr Index kEntriesPerWord = 32 / bits;
    static constexpr int kVectors = 4;

    using Selectors = Vec<BitsOf<T>>;

    JLFAST_INLINE static Vec<T> lowest_entries(Selectors selectors, T scale) {
        if constexpr (kLanes<T> >= 8) {
            return permute<T>(
                from_lanes<T>([](int lane) { return lowest_entry(lane, bits); }) * scale,
                selectors);
        } else {
            Selectors entries = (selectors << (8 * sizeof(T) - 1)) ^ bit_cast<BitsOf<T>>(scale);
            if constexpr (bits == 2) entries &= ((selectors >> 1) & 1) - 1;
            return bit_cast<Vec<T>>(entries);
        }
    }

    static void expand(const std::uint32_t* words, Index count, Index first, Index entries, T scale,
                       Rows<T> out) {
        for_each_vector<T>(count, [=](Index i, auto lanes) {
            Selectors selectors = load_selectors<T>(words + i, smaller(kLanes<T>, count - i)) >>
                                  static_cast<int>(bits * first);
#pragma GCC unroll 4
            for (Index j = 0; j < entries; ++j, selectors >>= bits) {
                lanes.store(out.data + j * out.stride + i, lowest_entries(selectors, scale));
            }
        });
    }

    // Sums `count` terms for `width` outputs, from entry `first` of the words on.
    template <int vectors>
    static void strip(const T* x, Index count, Rows<const std::uint32_t> words, Index first,
                      T scale, T* out, Index width, bool accumulate) {
        const auto lanes_of = [=](int v) {
            return larger(0, smaller(kLanes<T>, width - v * kLanes<T>));
        };
        Vec<T> sums[vectors] = {};
        for (Index i = 0; i < count;) {
            const Index place = (first + i) % kEntriesPerWord;
            const std::uint32_t* own = words.data + (first + i) / kEntriesPerWord * words.stride;
            Selectors selectors[vectors];
            JLFAST_UNROLL
            for (int v = 0; v < vectors; ++v) {
                selectors[v] =
                    load_selectors<T>(own + v * kLanes<T>, lanes_of(v)) >> (bits * place);
            }
            for (const Index end = smaller(count, i + kEntriesPerWord - place); i < end; ++i) {
                JLFAST_UNROLL
                for (int v = 0; v < vectors; ++v) {
                    sums[v] = mul_add(splat(x[i]), lowest_entries(selectors[v], scale), sums[v]);
                    selectors[v] >>= bits;
                }
            }
        }
        JLFAST_UNROLL
        for (int v = 0; v < vectors; ++v) {
            const FirstLanes<T> lanes{lanes_of(v)};
            T* at = out + v * kLanes<T>;
            lanes.store(at, sums[v] + (accumulate ? lanes.load(at) : Vec<T>{}));
        }
    }

    static void apply(Rows<const T> in, SignWords signs, Index skipped, T scale, Rows<T> out,
                      PanelShape shape, bool accumulate) {
        for (Index start = 0; start < shape.inputs; start += kPanelDepth, accumulate = true) {
            for (Index column = 0; column < shape.outputs; column += kVectors * kLanes<T>) {
                const Index width = shape.outputs - column;
                with_constant<1, kVectors>(ceil_div(width, kLanes<T>), [&](auto constant) {
                    for (Index row = 0; row < shape.vectors; ++row) {
                        strip<decltype(constant)::value>(
                            in.data + row * in.stride + start,
                            smaller(kPanelDepth, shape.inputs - start),
                            {signs.words.data + column, signs.words.stride}, skipped + start, scale,
                            out.data + row * out.stride + column, width, accumulate);
                    }
                });
            }
        }
    }
};

template <class T, int bits>
constexpr auto lookup_if_faster() {
    if constexpr (Lookup<T, bits>::kPays) return &Lookup<T, bits>::apply;
    if constexpr (!Lookup<T, bits>::kPays) return nullptr;
}

template <class T>
constexpr PackedSigns<T> kTable{{lookup_if_faster<T, 1>(), lookup_if_faster<T, 2>()},
                                {Direct<T, 1>::apply, Direct<T, 2>::apply},
                                {Direct<T, 1>::expand, Direct<T, 2>::expand}};

}  // namespace

JLFAST_EXPORT_KERNELS(PackedSigns<float>, kTable<float>)
JLFAST_EXPORT_KERNELS(PackedSigns<double>, kTable<double>)

}  // namespace jlfast::kernels
