#include "kernels/random.hpp"

#include "kernels/vector_philox.hpp"

namespace jlfast::kernels {
namespace {

using Floats = Vec<float>;

constexpr Index kBlocksPerGroup = 16;
constexpr Index kGroup = 4 * kBlocksPerGroup;
// Each step takes this many values in a loop of its own: see `random_blocks`.
constexpr Index kBatch = 16 * kGroup;

// What follows uses only operations that IEEE 754 rounds one way, and none that is fused.

JLFAST_INLINE Floats to_floats(Words below_2_to_31) {
    return __builtin_convertvector(bit_cast<Vec<std::int32_t>>(below_2_to_31), Floats);
}

JLFAST_INLINE Floats square_root(Floats x) {
    JLFAST_UNROLL
    for (int lane = 0; lane < kLanes<float>; ++lane) x[lane] = __builtin_sqrtf(x[lane]);
    return x;
}

// sqrt(-2 log u) for the uniform u = (word / 2 + 1/2) / 2^31.
JLFAST_INLINE Floats radius(Words word) {
    // Split 2^31 u into 2^exponent * m, with m between sqrt(1/2) and sqrt(2).
    constexpr std::uint32_t root_half = 0x3F3504F3U;
    const Words shifted = bit_cast<Words>(to_floats(word >> 1) + 0.5F) - root_half + (1U << 23);
    const Floats halvings = 32.0F - to_floats(shifted >> 23);
    const auto m = bit_cast<Floats>((shifted & 0x007FFFFFU) + root_half);
    // log m = 2 atanh s.
    const Floats s = (m - 1.0F) / (m + 1.0F);
    const Floats s2 = s * s;
    const Floats series =
        1.0F + s2 * (1.0F / 3 + s2 * (1.0F / 5 + s2 * (1.0F / 7 + s2 * (1.0F / 9))));
    return square_root(halvings * 1.38629436F - 4.0F * s * series);
}

// The word's top 23 bits give an angle in the first octant, and three low bits reflect it.
JLFAST_INLINE void turn(Floats r, Words word, Floats& first, Floats& second) {
    const Floats t = (to_floats(word >> 9) + 0.5F) * (0.785398163F / 8388608);
    const Floats t2 = t * t;
    const Floats sine =
        t *
        (1.0F - t2 * (1.0F / 6 - t2 * (1.0F / 120 - t2 * (1.0F / 5040 - t2 * (1.0F / 362880)))));
    const Floats cosine =
        1.0F - t2 * (0.5F - t2 * (1.0F / 24 - t2 * (1.0F / 720 - t2 * (1.0F / 40320))));
    const auto x = bit_cast<Words>(r * cosine);
    const auto y = bit_cast<Words>(r * sine);
    const Words exchange = (x ^ y) & (0U - ((word >> 2) & 1U));
    first = bit_cast<Floats>(x ^ exchange ^ (word << 31));
    second = bit_cast<Floats>(y ^ exchange ^ ((word >> 1) << 31));
}

// A group holds the first words of its blocks, then their second words, and so on.
void write_words(RandomStream stream, Index first_group, Index groups, std::uint32_t* out) {
    const Words lanes = from_lanes<std::uint32_t>([](int lane) { return lane; });
    const auto numbers = [=](Index at) {
        const auto number = static_cast<std::uint64_t>(first_group * kBlocksPerGroup + at);
        return BlockNumbers{lanes + static_cast<std::uint32_t>(number),
                            splat(static_cast<std::uint32_t>(number >> 32))};
    };
    random_blocks(stream, groups * kBlocksPerGroup, numbers, [=](Index at, const auto& blocks) {
        std::uint32_t* to = out + 4 * at - 3 * (at & (kBlocksPerGroup - 1));
        JLFAST_UNROLL
        for (int word = 0; word < 4; ++word) store(to + word * kBlocksPerGroup, blocks.words[word]);
    });
}

// Calls f(place) on each vector of first or third words. Its partners lie kBlocksPerGroup on.
template <class F>
JLFAST_INLINE void for_each_pair(Index groups, F f) {
    for (Index pair = 0; pair < groups * kGroup; pair += 2 * kBlocksPerGroup) {
        JLFAST_UNROLL
        for (Index at = 0; at < kBlocksPerGroup; at += kLanes<float>) f(pair + at);
    }
}

// The Box-Muller method, on at most a batch.
void write_normals(RandomStream stream, Index first_group, Index groups, float scale, float* out) {
    alignas(kVectorBytes) std::uint32_t words[kBatch];
    write_words(stream, first_group, groups, words);
    for_each_pair(groups, [&](Index at) { store(out + at, radius(load(words + at))); });
    for_each_pair(groups, [&](Index at) {
        Floats first;
        Floats second;
        turn(load(out + at), load(words + at + kBlocksPerGroup), first, second);
        store(out + at, first * scale);
        store(out + at + kBlocksPerGroup, second * scale);
    });
}

// Takes any stretch of values from write(first_group, groups, out).
template <class T, class Write>
JLFAST_INLINE void fill(Index first, Index count, T* out, Write write) {
    while (count > 0) {
        const Index skipped = first % kGroup;
        const Index groups = skipped > 0 ? 0 : smaller(count, kBatch) / kGroup;
        const Index taken = groups > 0 ? groups * kGroup : smaller(kGroup - skipped, count);
        T partial[kGroup];
        write(first / kGroup, larger(groups, 1), groups > 0 ? out : partial);
        if (groups == 0) __builtin_memcpy(out, partial + skipped, taken * sizeof(T));
        first += taken;
        count -= taken;
        out += taken;
    }
}

void words(RandomStream stream, Index first, Index count, std::uint32_t* out) {
    fill(first, count, out, [=](Index group, Index groups, std::uint32_t* to) {
        write_words(stream, group, groups, to);
    });
}

void normals(RandomStream stream, Index first, Index count, float scale, float* out) {
    fill(first, count, out, [=](Index group, Index groups, float* to) {
        write_normals(stream, group, groups, scale, to);
    });
}

// Each word of a block gives four digits in base 6, and each digit two bits.
JLFAST_INLINE Words ternary_digits(const PhiloxBlock<Words>& block) {
    Words digits[2] = {};
    JLFAST_UNROLL
    for (int word = 0; word < 4; ++word) {
        WideWords rest = WideWords::of(block.words[word]);
        JLFAST_UNROLL
        for (int entry = 4 * word; entry < 4 * word + 4; ++entry) {
            rest = rest.times(6);
            digits[entry % 2] |= rest.joined_high() << (entry / 2 * 4);
        }
    }
    const auto two_bits = [](Words x) { return (x | (x >> 1 & 0x22222222U)) & 0x33333333U; };
    return two_bits(digits[0]) | two_bits(digits[1]) << 2;
}

void ternary_words(RandomStream stream, Index first, Index count, std::uint32_t* out) {
    constexpr Index lanes = kLanes<std::uint32_t>;
    PhiloxBlock<Words> blocks[kBatch / 4 / lanes];
    for (; count > 0; count -= kBatch / 4, first += kBatch / 4, out += kBatch / 4) {
        const Index size = smaller(count, kBatch / 4);
        const auto numbers = [=](Index at) {
            const auto start = static_cast<std::uint32_t>(first + at);
            const Words low = from_lanes<std::uint32_t>([](int lane) { return lane; }) + start;
            // A comparison gives -1 where the low word has wrapped around.
            const Words high =
                static_cast<std::uint32_t>((first + at) >> 32) - bit_cast<Words>(low < start);
            return BlockNumbers{low, high};
        };
        random_blocks(stream, size, numbers,
                      [&](Index at, const auto& block) { blocks[at / lanes] = block; });
        for_each_vector<std::uint32_t>(size, [&](Index at, auto present) {
            present.store(out + at, ternary_digits(blocks[at / lanes]));
        });
    }
}

}  // namespace

JLFAST_EXPORT_KERNELS(Random, {words, normals, ternary_words})

}  // namespace jlfast::kernels
