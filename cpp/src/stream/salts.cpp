#include "stream/salts.hpp"

#include <array>

#include "kernels/hashing.hpp"
#include "runtime/philox.hpp"

namespace jlfast {

// Making the salts takes longer than counting a key, so each thread remembers its latest.
std::uint64_t salt(std::uint64_t seed, std::uint64_t number) {
    struct Made {
        std::uint64_t seed;
        std::uint64_t number_plus_one;  // Zero marks an unused place.
        std::uint64_t salt;
    };
    thread_local std::array<Made, 64> latest{};
    Made& made = latest[(kernels::mix(seed) + number) % latest.size()];
    if (made.seed != seed || made.number_plus_one != number + 1) {
        constexpr std::uint32_t hashing_kind = 256;  // Apart from every kind of map.
        const auto block = random_block({seed, hashing_kind, 0}, number);
        made = {seed, number + 1, (std::uint64_t{block.words[1]} << 32) | block.words[0]};
    }
    return made.salt;
}

}  // namespace jlfast
