#include "kernels/hashing.hpp"

#include "kernels/vector_philox.hpp"

namespace jlfast::kernels {
namespace {

using Word = std::uint64_t;

// NEON cannot multiply such words, so a vector's would each move to another register and back.
#ifdef __aarch64__
constexpr bool kInVectors = false;
#else
constexpr bool kInVectors = true;
#endif

// Keeps the compiler from making vectors by itself.
[[maybe_unused]] JLFAST_INLINE Word alone(Word word) {
    asm("" : "+r"(word));
    return word;
}

void fingerprints(const Word* bits, Index count, Word salt, Word top_bit_salt, Word* out) {
    const auto of = [=](auto x) { return mix(x ^ salt ^ (-(x >> 63) & (salt ^ top_bit_salt))); };
    if constexpr (!kInVectors) {
#pragma GCC unroll 4
        for (Index i = 0; i < count; ++i) out[i] = of(alone(bits[i]));
        return;
    }
    for_each_vector<Word>(count, [=](Index i, auto lanes) {
        // Callers take short pieces, and the next can come while they use this one.
        __builtin_prefetch(bits + i + kPage / kSizeOf<Word>, 0, 2);
        lanes.store(out + i, of(lanes.load(bits + i)));
    });
}

void cells(const Word* fingerprints, Index count, Word salt, Index width, Word* out) {
    if constexpr (!kInVectors) {
#pragma GCC unroll 4
        for (Index i = 0; i < count; ++i) out[i] = cell_of(alone(fingerprints[i]), salt, width);
        return;
    }
    for_each_vector<Word>(count, [=](Index i, auto lanes) {
        const Vec<Word> hash = mix(lanes.load(fingerprints + i) ^ salt);
        const auto scaled = bit_cast<Vec<Word>>(multiply_even(bit_cast<Words>(hash >> 32), width));
        lanes.store(out + i, (scaled >> 32 << 1) | (hash & 1));
    });
}

}  // namespace

JLFAST_EXPORT_KERNELS(Hashing, {fingerprints, cells})

}  // namespace jlfast::kernels
