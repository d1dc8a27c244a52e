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

// Picks one half of every 64-bit product, from the even lanes' and the odd lanes' in turn.
template <unsigned half>
struct ProductHalves {
    static constexpr unsigned source(unsigned lane, unsigned lanes) {
        return (lane % 2) * lanes + (lane & ~1U) + half;
    }
};

JLFAST_INLINE Words high_halves(Words x) { return bit_cast<Words>(bit_cast<WordPairs>(x) >> 32); }

// A vector's even and odd words, each in the low half of a 64-bit lane, where products want them.
// The other halves hold anything. Kept so, the rounds need no shuffles.
struct SpreadWords {
    Words even;
    Words odd;

    JLFAST_INLINE static SpreadWords of(Words x) { return {x, high_halves(x)}; }
    [[nodiscard]] JLFAST_INLINE Words joined() const {
        return shuffle<ProductHalves<0>>(even, odd);
    }

    // The whole products. `joined` gives their low words, and `joined_high` their high ones.
    [[nodiscard]] JLFAST_INLINE SpreadWords times(std::uint32_t factor) const {
        return {multiply_even(even, factor), multiply_even(odd, factor)};
    }
    [[nodiscard]] JLFAST_INLINE Words joined_high() const {
        return shuffle<ProductHalves<1>>(even, odd);
    }

    JLFAST_INLINE SpreadWords operator^(SpreadWords other) const {
        return {even ^ other.even, odd ^ other.odd};
    }
    JLFAST_INLINE SpreadWords operator^(std::uint32_t key) const { return {even ^ key, odd ^ key}; }
};

// The blocks of a stream whose numbers have the given low and high words. Its long chains leave the
// processor no room to look beyond them, so it is quickest in a loop that does nothing else.
JLFAST_INLINE PhiloxBlock<Words> random_blocks(RandomStream stream, Words low, Words high) {
    const Words part = splat(stream.part);
    const Words kind = splat(stream.kind);
    const auto multiply = [](SpreadWords x, std::uint32_t factor, SpreadWords& upper,
                             SpreadWords& lower) __attribute__((always_inline)) {
        lower = x.times(factor);
        upper = {high_halves(lower.even), high_halves(lower.odd)};
    };
    const auto [words] = philox<SpreadWords>(
        {{SpreadWords::of(low), SpreadWords::of(high), {part, part}, {kind, kind}}}, stream.seed,
        multiply);
    return {{words[0].joined(), words[1].joined(), words[2].joined(), words[3].joined()}};
}

}  // namespace
}  // namespace jlfast::kernels
