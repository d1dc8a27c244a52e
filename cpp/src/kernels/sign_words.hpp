// What the kernels of packed signs share. Only kernel sources include this.
#pragma once

#include "kernels/packed_signs.hpp"
#include "kernels/simd.hpp"

namespace jlfast::kernels {
namespace {

// Terms from this many words are summed before they join an output, which limits rounding. With
// AVX-512, their tables must fit the L1 cache.
template <class T>
constexpr Index kWordsPerChunk = kVectorBytes == 64 ? kLanes<T> / 2 : 16;

// A table of signed sums has one for each spelling of this many bits of the map.
constexpr int kBitsPerTable = 4;
constexpr int kSumsPerTable = 1 << kBitsPerTable;
constexpr int kTablesPerWord = 32 / kBitsPerTable;

JLFAST_INLINE constexpr int lowest_entry(int word, int bits) {
    return (1 - 2 * (word & 1)) & (((word >> 1) & (bits - 1)) - 1);
}

// In each lane, `scale` times the entry in the selector's lowest bits. The scale is positive, and
// the selectors of doubles come from `load_selectors`.
template <class T, int bits>
JLFAST_INLINE Vec<T> lowest_entries(Vec<BitsOf<T>> selectors, T scale) {
    if constexpr (kLanes<T> >= 8) {
        return permute<T>(from_lanes<T>([](int lane) { return lowest_entry(lane, bits); }) * scale,
                          selectors);
    } else {
#ifdef JLFAST_AVX2
        if constexpr (bits == 2) {
            // Each half of a lane picks a mask by the entry, and the low one as if it were
            // negative.
            const auto masks =
                bit_cast<__m256>(_mm256_setr_epi32(INT32_MAX, -1, 0, 0, INT32_MAX, -1, 0, 0));
            const auto picked = _mm256_permutevar_ps(masks, bit_cast<__m256i>(selectors | 1));
            return bit_cast<Vec<T>>(bit_cast<Vec<BitsOf<T>>>(picked) & bit_cast<BitsOf<T>>(-scale));
        }
#endif
        Vec<BitsOf<T>> entries = (selectors << (8 * sizeof(T) - 1)) ^ bit_cast<BitsOf<T>>(scale);
        if constexpr (bits == 2) entries &= ((selectors >> 1) & 1) - 1;
        return bit_cast<Vec<T>>(entries);
    }
}

struct EachTwice {
    static constexpr unsigned source(unsigned lane, unsigned /*lanes*/) { return lane / 2; }
};

// One word in each lane of a vector of T. The lane of a double holds it twice.
template <class T>
JLFAST_INLINE Vec<BitsOf<T>> load_selectors(const std::uint32_t* words, Index count) {
    const auto narrow = FirstLanes<std::uint32_t>{count}.load(words);
    if constexpr (sizeof(T) == 4) return narrow;
    if constexpr (sizeof(T) == 8)
        return bit_cast<Vec<BitsOf<T>>>(shuffle<EachTwice>(narrow, narrow));
}

}  // namespace
}  // namespace jlfast::kernels
