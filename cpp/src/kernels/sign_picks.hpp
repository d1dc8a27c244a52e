// Sums the columns of packed signs that a sparse row picks. Only kernel sources include this.
#pragma once

#include "kernels/sign_words.hpp"
#include "kernels/transpose.hpp"

namespace jlfast::kernels {
namespace {

// Intel's processors take two steps to shift all lanes by one count, but one for a count in each.
template <class Word>
JLFAST_INLINE auto shift_count(Word count) {
#if defined(JLFAST_AVX512) || defined(JLFAST_AVX2)
    Vec<Word> counts = splat(count);
    asm("" : "+v"(counts));
    return counts;
#else
    return count;
#endif
}

// Makes entries from a vector of words. A lane of doubles holds two words, so the even outputs come
// in part 0, and the odd ones in part 1.
template <class T, int bits>
struct WholeEntries {
    T scale;

    template <int part>
    [[nodiscard]] JLFAST_INLINE Vec<T> at(Vec<std::uint32_t> words, unsigned shift) const {
        const auto count = shift_count<BitsOf<T>>(shift) + 32 * part;
        return lowest_entries<T, bits>(bit_cast<Vec<BitsOf<T>>>(words) >> count, scale);
    }
    template <int vector>
    using Order = Zipped<kLanes<T>, vector>;
};

// The same, where only 32-bit lanes can be permuted. The parts take pairs of outputs in turn.
template <int bits, class Half = float>
struct EntriesByHalves {
    double scale;

    template <int part>
    [[nodiscard]] JLFAST_INLINE Vec<double> at(Vec<std::uint32_t> words, unsigned shift) const {
        const auto half = [&](int first_bit) __attribute__((always_inline)) {
            const auto choices = from_lanes<std::uint32_t>([&](int lane) {
                return bit_cast<std::uint64_t>(lowest_entry(lane, bits) * scale) >> first_bit;
            });
            return permute<Half>(bit_cast<Vec<Half>>(choices), words >> shift_count(shift));
        };
        return bit_cast<Vec<double>>(shuffle<Zipped<4, part>>(half(0), half(32)));
    }
    template <int vector>
    using Order = AlternateRuns<2, vector == 1>;
};

template <class T, int bits>
struct SignPicks {
    using Entries = std::conditional_t<kVectorBytes == 32 && sizeof(T) == 8 && bits == 2,
                                       EntriesByHalves<bits>, WholeEntries<T, bits>>;

    static constexpr unsigned kEntriesPerWord = 32 / bits;
    static constexpr Index kWords = kLanes<std::uint32_t>;
    static constexpr int kParts = kWords / kLanes<T>;
    static constexpr int kLoads = kRegisters / 2 / kParts;

    template <int loads>
    static void strip(const std::uint32_t* picks, const T* weights, Index count,
                      Rows<const std::uint32_t> words, T scale, Index width, T* out) {
        const Entries entries{scale};
        const auto line_of = [=](Index i) {
            return words.data + picks[i] / kEntriesPerWord * words.stride;
        };
        Vec<T> sums[loads][kParts] = {};
        for (Index i = 0; i < count; ++i) {
            const std::uint32_t* upcoming = line_of(smaller(i + 3, count - 1));
            const unsigned shift = picks[i] % kEntriesPerWord * bits;
            JLFAST_UNROLL
            for (int v = 0; v < loads; ++v) {
                if (v * kVectorBytes % kCacheLine == 0) __builtin_prefetch(upcoming + v * kWords);
                const auto own = load(line_of(i) + v * kWords);
                for_each_constant<kParts>([&](auto part) __attribute__((always_inline)) {
                    constexpr int p = decltype(part)::value;
                    const Vec<T> terms = entries.template at<p>(own, shift);
                    sums[v][p] = mul_add(splat(weights[i]), terms, sums[v][p]);
                });
            }
        }
        const auto add = [=](Index vector, Vec<T> terms) __attribute__((always_inline)) {
            T* at = out + vector * kLanes<T>;
            if (vector < Index{loads - 1} * kParts) return store(at, load(at) + terms);
            const FirstLanes<T> lanes{larger(0, smaller(kLanes<T>, width - vector * kLanes<T>))};
            lanes.store(at, lanes.load(at) + terms);
        };
        JLFAST_UNROLL
        for (Index v = 0; v < loads; ++v) {
            if constexpr (kParts == 1) {
                add(v, sums[v][0]);
            } else {
                add(2 * v, shuffle<typename Entries::template Order<0>>(sums[v][0], sums[v][1]));
                add(2 * v + 1,
                    shuffle<typename Entries::template Order<1>>(sums[v][0], sums[v][1]));
            }
        }
    }

    static void combine(const std::uint32_t* picks, const T* weights, Index count,
                        Rows<const std::uint32_t> words, T scale, Index width, T* out) {
        for (Index first = 0; first < width; first += kLoads * kWords) {
            with_constant<1, kLoads>(ceil_div(width - first, kWords), [&](auto loads) {
                strip<decltype(loads)::value>(picks, weights, count,
                                              {words.data + first, words.stride}, scale,
                                              width - first, out + first);
            });
        }
    }
};

}  // namespace
}  // namespace jlfast::kernels
