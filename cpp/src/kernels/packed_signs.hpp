// The kernels of dense sign maps, whose entries are packed as bits.
#pragma once

#include <cstdint>

#include "kernels/panel.hpp"

namespace jlfast::kernels {

// Word i of row c holds row i of the map, from column 32 c / bits on, lowest bits first. An
// entry's low bit is set if it is negative. If there is a second, it is set if the entry is zero.
struct SignWords {
    Rows<const std::uint32_t> words;
    int bits;
};

// An adjoint may write beyond its outputs, up to a multiple of this many.
inline constexpr Index kAdjointUnit = 128;

template <class T>
struct PackedSigns {
    // As Panel::apply, for `scale` times the entries from column `skipped` of the first words on.
    using Apply = void (*)(Rows<const T> in, SignWords signs, Index skipped, T scale, Rows<T> out,
                           PanelShape shape, bool accumulate);

    // By tables of signed sums, indexed by bits - 1. It works best on multiples of `together`
    // vectors.
    Apply by_lookup[2];
    Index together;
    bool shares_lanes;     // Whether those lie side by side, so that fewer take nearly as long.
    Index most_apart;      // Up to this many are taken one by one all the same.
    Apply never_apart[2];  // As `by_lookup`, with no exception for those.
    // Up to this many, filling the tables does not pay.
    Index (*too_few_outputs)(int bits, Index inputs);
    // With fewer inputs, an adjoint gains too little to keep the map's transpose for this.
    Index fewest_inputs[2];

    // The same bits, from a row of `in` for each input. It takes
    // `side_by_side` vectors at once. The inputs may be cut after any multiple of `words_per_chunk`
    // words.
    using ApplyToColumns = void (*)(Rows<const T> in, SignWords signs, Index skipped, T scale,
                                    Rows<T> out, PanelShape shape, bool accumulate, Upcoming next);
    ApplyToColumns on_columns[2];
    // Whether that exists and gains. If so, the vectors are more than `most_direct`.
    bool (*suits_columns)(int bits, Index vectors, Index threads, Index outputs);
    Index side_by_side;
    Index words_per_chunk;

    // The same bits for a few dozen inputs, into a row of `out` for each output.
    using IntoColumns = void (*)(Rows<const T> in, Rows<const std::uint32_t> words, T scale,
                                 Rows<T> out, PanelShape shape);
    IntoColumns into_columns[2];
    // Whether it can take inputs that have so many bits of the map, and gains.
    bool (*suits_into_columns)(Index bits, Index vectors);

    // For up to `most_direct` vectors. It gives the same bits as such panels do.
    Apply direct[2];
    Index most_direct;

    // The same for the transpose, whose inputs are rows of the map, and up to `most_adjoint`
    // vectors.
    using Adjoint = void (*)(Rows<const T> in, Rows<const std::uint32_t> words, T scale,
                             Rows<T> out, PanelShape shape, bool accumulate);
    Adjoint adjoint[2];
    Index most_adjoint;

    // Row j of `out` is `scale` times entry `first + j` of each of `count` words, for j below
    // `entries`. It is indexed likewise.
    using Expand = void (*)(const std::uint32_t* words, Index count, Index first, Index entries,
                            T scale, Rows<T> out);
    Expand expand[2];

    // The bits of Panel::combine on the expanded entries. It may read kPanelRoom words beyond a
    // row.
    using Combine = void (*)(const std::uint32_t* picks, const T* weights, Index count,
                             Rows<const std::uint32_t> words, T scale, Index width, T* out);
    Combine combine[2];
    // Up to this many entries, that is slower than picking from expanded ones.
    Index most_expanded;
    // So it is while the expanded ones take up to this many times the memory of their words.
    double most_growth;
};

}  // namespace jlfast::kernels
