// Hashes keys to counters. docs/streams.md specifies this: stored sketches depend on it.
#pragma once

#include <cstdint>

#include "jlfast/array_view.hpp"

namespace jlfast::kernels {

// The finaliser of SplitMix64, a bijection, for one word or a vector of them.
template <class Word>
[[gnu::always_inline]] static inline Word mix(Word x) {
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9U;
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBU;
    return x ^ (x >> 31);
}

// With h = mix(fingerprint ^ salt): twice the counter, (h >> 32) * width >> 32, plus h & 1.
[[gnu::always_inline]] static inline std::uint64_t cell_of(std::uint64_t fingerprint,
                                                           std::uint64_t salt, Index width) {
    const std::uint64_t hash = mix(fingerprint ^ salt);
    return ((hash >> 32) * width >> 32 << 1) | (hash & 1);
}

struct Hashing {
    // mix(bits ^ salt), with the second salt for the words whose top bit is set.
    void (*fingerprints)(const std::uint64_t* bits, Index count, std::uint64_t salt,
                         std::uint64_t top_bit_salt, std::uint64_t* out);

    // `cell_of` each.
    void (*cells)(const std::uint64_t* fingerprints, Index count, std::uint64_t salt, Index width,
                  std::uint64_t* out);
};

}  // namespace jlfast::kernels
