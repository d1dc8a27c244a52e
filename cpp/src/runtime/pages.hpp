// What the system has behind an address.
#pragma once

#include "runtime/integers.hpp"

namespace jlfast {

inline constexpr Index kHugePage = 2 * kMiB;

// Asks for huge pages within large memory, which spares most of the faults on first touching it.
void prefer_huge_pages(void* memory, Index bytes);

// Whether the system is known to have given this address its page already.
bool is_resident(const void* address);

}  // namespace jlfast
