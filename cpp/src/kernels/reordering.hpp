// Moves the rows of a Hadamard transform from natural to sequency or dyadic order.
#pragma once

#include <cstdint>

#include "jlfast/hadamard.hpp"
#include "kernels/butterflies.hpp"
#include "runtime/integers.hpp"

namespace jlfast::kernels {

// Where row `position` of an ordered transform of n rows stands in the natural one: its bits are
// reversed, after a Gray code for sequency order.
static constexpr Index natural_position(Index position, Index n, Order order) {
    auto x = static_cast<std::uint64_t>(position);
    if (order == Order::Sequency) x ^= x >> 1;
    x = ((x >> 1) & 0x5555555555555555U) | ((x & 0x5555555555555555U) << 1);
    x = ((x >> 2) & 0x3333333333333333U) | ((x & 0x3333333333333333U) << 2);
    x = ((x >> 4) & 0x0F0F0F0F0F0F0F0FU) | ((x & 0x0F0F0F0F0F0F0F0FU) << 4);
    return static_cast<Index>(__builtin_bswap64(x) >> 1 >> (63 - floor_log2(n)));
}

// A long matrix is reordered in tiles of at most this size.
inline constexpr Index kReorderedTileBytes = 16 * kKiB;

// A tile has this many runs of this many rows. Rows that fill a cache line need no tiles.
static constexpr Index tile_side(Index row_bytes) {
    if (row_bytes >= kCacheLine) return 1;
    return Index{1} << (floor_log2(kReorderedTileBytes / row_bytes) / 2);
}

template <class T>
struct Reordering {
    // For matrices no larger than a tile.
    void (*packed)(const T* in, T* out, PackedShape shape, Order order);

    // Some tiles of one packed matrix. The rows of `out` may have gaps if `tile_side` is 1.
    void (*tiles)(const T* in, Rows<T> out, PackedShape shape, Order order, Index begin, Index end);
};

}  // namespace jlfast::kernels
