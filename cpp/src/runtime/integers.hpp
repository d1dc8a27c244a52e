// Small integer helpers. Kernels include this too, hence the internal linkage.
#pragma once

#include "jlfast/array_view.hpp"

namespace jlfast {

inline constexpr Index kKiB = 1024;
inline constexpr Index kMiB = 1024 * kKiB;
inline constexpr Index kCacheLine = 64;
inline constexpr Index kPage = 4 * kKiB;

template <class T>
inline constexpr Index kSizeOf = sizeof(T);

static constexpr Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }
static constexpr Index round_up(Index a, Index step) { return ceil_div(a, step) * step; }
static constexpr Index smaller(Index a, Index b) { return a < b ? a : b; }
static constexpr Index larger(Index a, Index b) { return a < b ? b : a; }
static constexpr bool is_power_of_two(Index n) { return n > 0 && (n & (n - 1)) == 0; }
static constexpr int floor_log2(Index n) { return 63 - __builtin_clzll(n); }
static constexpr Index floor_power_of_two(Index n) { return Index{1} << floor_log2(n); }
static constexpr Index ceil_power_of_two(Index n) { return floor_power_of_two(2 * n - 1); }

// How many values come before this one in its cache line.
template <class T>
static inline Index values_into_line(const T* address) {
    return static_cast<Index>(reinterpret_cast<std::uintptr_t>(address) % kCacheLine / sizeof(T));
}

static inline Index distance_in_bytes(const void* from, const void* to) {
    return reinterpret_cast<std::intptr_t>(to) - reinterpret_cast<std::intptr_t>(from);
}

}  // namespace jlfast
