// Applies a sparse sign map whose entries have been scheduled, to vectors that lie side by side.
//
// A tile of the input is first tabulated: slot 2j holds column j, and slot 2j + 1 its negative.
// Each entry of the map is then one addition from the table to a sum that stays in a register.
#pragma once

#include <cstdint>

#include "kernels/sign_codes.hpp"

namespace jlfast::kernels {

// So many rows are summed at once, since each addition waits for the one before.
inline constexpr int kGroupRows = 8;

// A tile's schedule is a list of groups, and then a zero. A group is its number of steps, its
// rows, and for each step a slot for each row. Slots are multiplied by kSlotScale.
using ScheduleWord = std::uint16_t;
inline constexpr int kSlotScale = 4;

template <class T>
struct Collect {
    // A slot is `width` values wide: a power of two, up to `lanes`.
    Index lanes;

    // Fills the table from `vectors` rows of `columns` values. Lanes without a vector are zero.
    // It needs room for a multiple of `lanes` columns.
    void (*tabulate_rows)(Rows<const T> in, Index vectors, Index columns, Index width, T* table);

    // The same from vectors that lie side by side already, and fill the width.
    void (*tabulate_columns)(Rows<const T> in, Index columns, Index width, T* table);

    // Adds one tile's slots to the packed rows of `sums`. Returns the next tile's schedule.
    const ScheduleWord* (*collect)(const ScheduleWord* schedule, const T* table, Index width,
                                   T* sums, Upcoming upcoming);

    // The transpose of the map needs no schedule, since a code names a slot. Row j of `out` is
    // the sum of column j's slots. With `resume`, it starts from what it holds.
    void (*look_up)(const CodeBlock& block, const T* table, T* out, bool resume);
};

}  // namespace jlfast::kernels
