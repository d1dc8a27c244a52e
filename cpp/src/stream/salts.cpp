#include "stream/salts.hpp"

#include "kernels/hashing.hpp"
#include "runtime/philox.hpp"

namespace jlfast {
namespace {

// Salts 0, 1 and 2 are for non-negative integers, negative ones and strings. Row r has 3 + r.
std::uint64_t salt(std::uint64_t seed, std::uint64_t number) {
    constexpr std::uint32_t hashing_kind = 256;  // Apart from every kind of map.
    const auto block = random_block({seed, hashing_kind, 0}, number);
    return (std::uint64_t{block.words[1]} << 32) | block.words[0];
}

}  // namespace

// Making them takes longer than counting a key, so each thread remembers its latest.
std::array<std::uint64_t, 4> key_salts(std::uint64_t seed) {
    struct Made {
        bool is_used;
        std::uint64_t seed;
        std::array<std::uint64_t, 4> salts;
    };
    thread_local std::array<Made, 32> latest{};
    Made& made = latest[kernels::mix(seed) % latest.size()];
    if (made.is_used && made.seed == seed) return made.salts;
    const std::uint64_t for_strings = salt(seed, 2);
    made = {true, seed, {salt(seed, 0), salt(seed, 1), for_strings, for_strings}};
    return made.salts;
}

std::uint64_t row_salt(std::uint64_t seed, std::int64_t row) { return salt(seed, 3 + row); }

}  // namespace jlfast
