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

// The blocks of a stream whose numbers have the given low and high words. Its long chains leave the
// processor no room to look beyond them, so it is quickest in a loop that does nothing else.
JLFAST_INLINE PhiloxBlock<Words> random_blocks(RandomStream stream, Words low, Words high) {
    const auto all = [](std::uint32_t word) { return WideWords{splat(word), splat(word)}; };
    const auto multiply = [](WideWords x, std::uint32_t factor, WideWords& upper, WideWords& lower)
                              __attribute__((always_inline)) {
                                  lower = x.times(factor);
                                  upper = lower.high();
                              };
    const auto [words] = philox<WideWords>(
        {{WideWords::of(low), WideWords::of(high), all(stream.part), all(stream.kind)}},
        stream.seed, multiply);
    return {{words[0].joined(), words[1].joined(), words[2].joined(), words[3].joined()}};
}

}  // namespace
}  // namespace jlfast::kernels
