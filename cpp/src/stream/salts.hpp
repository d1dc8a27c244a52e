// The secret words that a seed gives the hashes.
#pragma once

#include <cstdint>

namespace jlfast {

// Salts 0, 1 and 2 are for non-negative integers, negative ones and strings. Row r has 3 + r.
std::uint64_t salt(std::uint64_t seed, std::uint64_t number);

inline std::uint64_t row_salt(std::uint64_t seed, std::int64_t row) { return salt(seed, 3 + row); }

}  // namespace jlfast
