// Philox with one block in each lane. Only kernel sources include this.
#pragma once

#include "kernels/simd.hpp"
#include "runtime/philox.hpp"

namespace jlfast::kernels {
namespace {

using Words = Vec<std::uint32_t>;
using WordPairs = Vec<std::uint64_t>;

// The 64-bit products of the even lanes with `factor`.
JLFAST_INLINE Words multiply_even(Words x, std::uint32_t factor) {
#ifdef JLFAST_AVX512
    const auto factors = bit_cast<__m512i>(splat(factor));
    return bit_cast<Words>(_mm512_maskz_mul_epu32(0xFF, bit_cast<__m512i>(x), factors));
#elif defined(JLFAST_AVX2)
    const auto factors = bit_cast<__m256i>(splat(factor));
    return bit_cast<Words>(_mm256_mul_epu32(bit_cast<__m256i>(x), factors));
#elif defined(__x86_64__)
    return bit_cast<Words>(_mm_mul_epu32(bit_cast<__m128i>(x), bit_cast<__m128i>(splat(factor))));
#else
    return bit_cast<Words>((bit_cast<WordPairs>(x) & 0xFFFFFFFFU) * factor);
#endif
}

// WideWords holds a vector's words as the multipliers want them. `times` gives the 64-bit products.
// `high` keeps their high words, and all else takes the low ones.
#ifdef __aarch64__
struct WideWords {
    Words lows;
    Words highs;

    JLFAST_INLINE static WideWords of(Words x) { return {x, Words{}}; }
    [[nodiscard]] JLFAST_INLINE Words joined() const { return lows; }
    [[nodiscard]] JLFAST_INLINE Words joined_high() const { return highs; }
    [[nodiscard]] JLFAST_INLINE WideWords high() const { return of(highs); }

    [[nodiscard]] JLFAST_INLINE WideWords times(std::uint32_t factor) const {
        const uint32x4_t factors = splat(factor);
        const auto front = bit_cast<Words>(vmull_u32(vget_low_u32(lows), vget_low_u32(factors)));
        const auto back = bit_cast<Words>(vmull_high_u32(lows, factors));
        return {vuzp1q_u32(front, back), vuzp2q_u32(front, back)};
    }

    JLFAST_INLINE WideWords operator^(WideWords other) const { return of(lows ^ other.lows); }
    JLFAST_INLINE WideWords operator^(std::uint32_t key) const { return of(lows ^ key); }
};
#else
// Picks one half of every 64-bit product, from the even lanes' and the odd lanes' in turn.
template <unsigned half>
struct ProductHalves {
    static constexpr unsigned source(unsigned lane, unsigned lanes) {
        return (lane % 2) * lanes + (lane & ~1U) + half;
    }
};

JLFAST_INLINE Words high_halves(Words x) { return bit_cast<Words>(bit_cast<WordPairs>(x) >> 32); }

// Even and odd words lie apart, each in the low half of a 64-bit lane, so rounds need no shuffles.
struct WideWords {
    Words even;
    Words odd;

    JLFAST_INLINE static WideWords of(Words x) { return {x, high_halves(x)}; }
    [[nodiscard]] JLFAST_INLINE Words joined() const {
        return shuffle<ProductHalves<0> >(even, odd);
    }
    [[nodiscard]] JLFAST_INLINE Words joined_high() const {
        return shuffle<ProductHalves<1> >(even, odd);
    }
    [[nodiscard]] JLFAST_INLINE WideWords high() const {
        return {high_halves(even), high_halves(odd)};
    }

    [[nodiscard]] JLFAST_INLINE WideWords times(std::uint32_t factor) const {
        return {multiply_even(even, factor), multiply_even(odd, factor)};
    }

    JLFAST_INLINE WideWords operator^(WideWords other) const {
        return {even ^ other.even, odd ^ other.odd};
    }
    JLFAST_INLINE WideWords operator^(std::uint32_t key) const { return {even ^ key, odd ^ key}; }
};
#endif

// Each round waits for the one before, so several vectors take their rounds together.
template <int count>
struct SeveralWords {
    WideWords parts[count];

    template <class Part>
    JLFAST_INLINE static SeveralWords of(Part part) {
        SeveralWords result;
        JLFAST_UNROLL
        for (int i = 0; i < count; ++i) result.parts[i] = part(i);
        return result;
    }
    JLFAST_INLINE SeveralWords operator^(const SeveralWords& other) const {
        return of([&](int i) { return parts[i] ^ other.parts[i]; });
    }
    JLFAST_INLINE SeveralWords operator^(std::uint32_t key) const {
        return of([&](int i) { return parts[i] ^ key; });
    }
};

// The low and high words of a number for each lane.
struct BlockNumbers {
    Words low;
    Words high;
};

template <int vectors, class Numbers, class Take>
JLFAST_INLINE void random_vectors(RandomStream stream, Index first, Numbers numbers, Take take) {
    using Several = SeveralWords<vectors>;
    const auto place = [=](int i) { return first + i * kLanes<std::uint32_t>; };
    const auto all = [](std::uint32_t word) {
        return Several::of([=](int /*i*/) { return WideWords{splat(word), splat(word)}; });
    };
    const auto multiply = [](const Several& x, std::uint32_t factor, Several& upper,
                             Several& lower) __attribute__((always_inline)) {
        lower = Several::of([&](int i) { return x.parts[i].times(factor); });
        upper = Several::of([&](int i) { return lower.parts[i].high(); });
    };
    const auto low = Several::of([&](int i) { return WideWords::of(numbers(place(i)).low); });
    const auto high = Several::of([&](int i) { return WideWords::of(numbers(place(i)).high); });
    const auto [words] =
        philox<Several>({{low, high, all(stream.part), all(stream.kind)}}, stream.seed, multiply);
    JLFAST_UNROLL
    for (int i = 0; i < vectors; ++i) {
        take(place(i),
             PhiloxBlock<Words>{{words[0].parts[i].joined(), words[1].parts[i].joined(),
                                 words[2].parts[i].joined(), words[3].parts[i].joined()}});
    }
}

// For whole vectors that cover `count` places, calls take(place, blocks) with the stream's blocks
// whose numbers are numbers(place). The long chains leave the processor no room to look beyond
// them, so `take` should do no more than store.
template <class Numbers, class Take>
JLFAST_INLINE void random_blocks(RandomStream stream, Index count, Numbers numbers, Take take) {
    constexpr int together = 4;
    constexpr Index lanes = kLanes<std::uint32_t>;
    Index place = 0;
    for (; place + (together - 1) * lanes < count; place += together * lanes)
        random_vectors<together>(stream, place, numbers, take);
    for (; place < count; place += lanes) random_vectors<1>(stream, place, numbers, take);
}

}  // namespace
}  // namespace jlfast::kernels
