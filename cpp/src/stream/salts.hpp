// The secret words that a seed gives the hashes.
#pragma once

#include <array>
#include <cstdint>

namespace jlfast {

// Indexed by KeyType. Bytes and text share theirs.
std::array<std::uint64_t, 4> key_salts(std::uint64_t seed);

std::uint64_t row_salt(std::uint64_t seed, std::int64_t row);

}  // namespace jlfast
