#include "kernels/hashing.hpp"

#include "kernels/vector_philox.hpp"

namespace jlfast::kernels {
namespace {

using Word = std::uint64_t;

void fingerprints(const Word* bits, Index count, Word salt, Word top_bit_salt, Word* out) {
    for_each_vector<Word>(count, [=](Index i, auto lanes) {
        // Callers take short pieces, and the next can come while they use this one.
        __builtin_prefetch(bits + i + kPage / kSizeOf<Word>, 0, 2);
        const Vec<Word> x = lanes.load(bits + i);
        lanes.store(out + i, mix(x ^ salt ^ (-(x >> 63) & (salt ^ top_bit_salt))));
    });
}

void cells(const Word* fingerprints, Index count, Word salt, Index width, Word* out) {
    for_each_vector<Word>(count, [=](Index i, auto lanes) {
        const Vec<Word> hash = mix(lanes.load(fingerprints + i) ^ salt);
        const auto scaled = bit_cast<Vec<Word>>(multiply_even(bit_cast<Words>(hash >> 32), width));
        lanes.store(out + i, (scaled >> 32 << 1) | (hash & 1));
    });
}

}  // namespace

JLFAST_EXPORT_KERNELS(Hashing, {fingerprints, cells})

}  // namespace jlfast::kernels
