// Applies a small stored block of a map. The core links to no BLAS.
#pragma once

#include "kernels/rows.hpp"
#include "runtime/integers.hpp"

namespace jlfast::kernels {

// Each output sums this many terms before it adds them to the rest, which limits rounding.
inline constexpr Index kPanelDepth = 256;
// A shorter run, which is a little slower and rounds less.
inline constexpr Index kShallowDepth = 64;

// With no more inputs, the order in which the results are written shows in the time.
inline constexpr Index kMaxLightInputs = 48;
// With no more than this, writing the results takes longer than the arithmetic.
inline constexpr Index kMaxThinInputs = 16;
// So many inputs of a vector can stay in registers.
inline constexpr int kMaxHeldInputs = 6;

// With one register of outputs, it takes this many vectors to keep two multipliers busy.
inline constexpr int kTallTileRows = 8;

// How many such runs of a lone vector are summed at once, and in how many registers each.
inline constexpr int kLoneRuns = 4;
inline constexpr int kLoneVectors = 3;

struct PanelShape {
    Index vectors;
    Index inputs;
    Index outputs;
};

// A panel needs this many values beyond its end that may be read.
template <class T>
inline constexpr Index kPanelRoom = kCacheLine / kSizeOf<T>;

template <class T>
struct Panel {
    // out[v][o] = the sum over i, in order, of in[v][i] * panel[i][o], added to `out` if
    // `accumulate`. The terms are summed in runs of `depth`: kPanelDepth or kShallowDepth. A
    // vector's result does not depend on the others in the call.
    void (*apply)(Rows<const T> in, Rows<const T> panel, Rows<T> out, PanelShape shape, Index depth,
                  bool accumulate);

    // The same bits, for at most lanes / 2 outputs, which would leave most lanes empty there. It
    // takes the vectors `lanes` at a time.
    void (*apply_narrow)(Rows<const T> in, Rows<const T> panel, Rows<T> out, PanelShape shape,
                         Index depth, bool accumulate);

    // The same bits again, for vectors whose outputs fill at most kLoneVectors registers in all,
    // and a multiple of kLoneRuns * depth inputs.
    void (*apply_lone)(Rows<const T> in, Rows<const T> panel, Rows<T> out, PanelShape shape,
                       Index depth, bool accumulate);

    // The same bits again, without accumulating, for at most kMaxHeldInputs inputs, or twice as
    // many if the outputs fit in one register.
    void (*apply_thin)(Rows<const T> in, Rows<const T> panel, Rows<T> out, PanelShape shape);
    Index lanes;

    // As one run of `apply`, for vectors that lie side by side: adds in[i][v] * panel[i][o] to
    // sums[o][v], for each i in order. The rows of `sums` have room for a whole number of cache
    // lines. Unless `following` is null, it ends by fetching the next call's first rows from there.
    void (*extend_side_by_side)(Rows<const T> in, Rows<const T> panel, Rows<T> sums,
                                PanelShape shape, const T* following);

    // As `apply_lone`, for a few vectors that lie side by side without gaps, and are followed by
    // kPanelRoom values too. It adds to sums[o][v].
    void (*add_few_side_by_side)(const T* in, Rows<const T> panel, Rows<T> sums, PanelShape shape,
                                 Index depth);

    // Adds to `out` the sum over i, in order, of weights[i] times row picks[i] of the panel.
    void (*combine)(const std::uint32_t* picks, const T* weights, Index count, Rows<const T> panel,
                    Index width, T* out);

    // The same, for a panel of floats.
    void (*combine_floats)(const std::uint32_t* picks, const T* weights, Index count,
                           Rows<const float> panel, Index width, T* out);
};

}  // namespace jlfast::kernels
