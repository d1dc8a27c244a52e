// What the kernels of packed signs share. Only kernel sources include this.
#pragma once

#include "kernels/packed_signs.hpp"
#include "kernels/simd.hpp"

namespace jlfast::kernels {
namespace {

// Terms from this many words are summed before they join an output, which limits rounding.
constexpr Index kWordsPerChunk = kVectorBytes == 64 ? 8 : 16;

JLFAST_INLINE constexpr int lowest_entry(int word, int bits) {
    return (1 - 2 * (word & 1)) & (((word >> 1) & (bits - 1)) - 1);
}

// In each lane, `scale` times the entry in the selector's lowest bits.
template <class T, int bits>
JLFAST_INLINE Vec<T> lowest_entries(Vec<BitsOf<T>> selectors, T scale) {
    if constexpr (kLanes<T> >= 8) {
        return permute<T>(from_lanes<T>([](int lane) { return lowest_entry(lane, bits); }) * scale,
                          selectors);
    } else {
        Vec<BitsOf<T>> entries = (selectors << (8 * sizeof(T) - 1)) ^ bit_cast<BitsOf<T>>(scale);
        if constexpr (bits == 2) entries &= ((selectors >> 1) & 1) - 1;
        return bit_cast<Vec<T>>(entries);
    }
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

}  // namespace
}  // namespace jlfast::kernels
