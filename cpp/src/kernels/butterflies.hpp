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

// The first `count` values of a vector, where they lie elsewhere than the rest. That is a multiple
// of kHeadUnit. They are runs of kHeadRun values from `data + starts[i]`, or without `starts`, the
// first values of `data`.
template <class T>
struct Head {
    const T* data;
    const std::uint32_t* starts;
    Index count;
};
inline constexpr Index kHeadRun = 16;
inline constexpr Index kHeadUnit = 256;
// Shortest length that `gathered_row` takes.
inline constexpr Index kMinGatheredLength = 512;

// Mixing::finish_and_sample can take the stages within vectors, for the values that are wanted.
enum class Stages : std::uint8_t { All, AcrossVectors };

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

    // The same for the n values of one row from `first` on, with signs, in place but for the row's
    // `head`. `first` is a multiple of n.
    void (*gathered_row)(const Head<T>& head, T* row, Index first, Index n,
                         const std::uint8_t* signs, T factor, Stages stages, Lookahead& ahead);

    // Transforms down the columns of n rows that lie far apart, passing through n rows of `work`.
    void (*tile)(Rows<const T> in, Rows<T> out, Index n, Index width, T scale, Rows<T> work,
                 Lookahead& ahead);
};

}  // namespace jlfast::kernels
