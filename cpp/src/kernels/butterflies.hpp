// Hadamard transforms of power-of-two length on data that fits in cache.
//
// Every routine runs its stages in one order, nearest neighbours first, and scales last. So all
// of them, on every instruction set, give the same bits.
#pragma once

#include <cstdint>

#include "kernels/rows.hpp"

namespace jlfast::kernels {

// `count` consecutive matrices of n rows and `width` columns, each transformed down its columns.
struct PackedShape {
    Index count;
    Index n;
    Index width;
};

// One bit for each value. The stride is in bytes, and 0 if all rows share their signs.
using Signs = Rows<const std::uint8_t>;

// Shortest length that `signed_rows` takes.
inline constexpr Index kMinSignedLength = 64;

// In each routine, `out` is `in` or does not overlap it.
template <class T>
struct Butterflies {
    // With `from_memory`, each block is fetched while the one before it is transformed.
    void (*packed)(const T* in, T* out, PackedShape shape, T scale, bool from_memory);

    // The same in place, unscaled, for matrices that start `rows.stride` apart.
    void (*packed_rows)(Rows<T> rows, PackedShape shape, Lookahead& ahead);

    // H D (factor * x) for `count` rows x. D negates the values whose bits are set in `signs`,
    // which may be null.
    void (*signed_rows)(Rows<const T> in, Rows<T> out, Index count, Index n, Signs signs, T factor,
                        Lookahead& ahead);

    // Transforms down the columns of n rows that lie far apart, passing through n rows of `work`.
    void (*tile)(Rows<const T> in, Rows<T> out, Index n, Index width, T scale, Rows<T> work,
                 Lookahead& ahead);
};

}  // namespace jlfast::kernels
