// Multiplies sparse rows by a map of dense columns: each entry picks its own.
//
// The columns lie in lines, which have one cell for each output. A line of numbers holds one
// column, and a line of packed signs holds several adjacent ones. kPanelRoom cells follow the last
// line.
#pragma once

#include "kernels/dispatch.hpp"
#include "kernels/panel.hpp"
#include "maps/kind.hpp"

namespace jlfast {

// Expanding a column of packed signs pays if it is used about this often.
inline constexpr Index kLeastUses = 32;

// As Panel::combine. The picks count columns, from the first line's first.
template <class T, class Cell>
using Combine = Callback<const std::uint32_t*, const T*, Index, Rows<const Cell>, Index, T*>;

// The result borrows from the table of kernels, which is never freed.
template <class T, class Cell>
Combine<T, Cell> combine_numbers() {
    const auto& kernel = kernels::active<kernels::Panel<T>>();
    if constexpr (std::is_same_v<Cell, T>) {
        return kernel.combine;
    } else {
        return kernel.combine_floats;
    }
}

// The columns of `in` stand for those of the lines from `first_column` on.
template <class T, class Cell>
void pick_from_kept(const SparseSource& in, Rows<const Cell> lines, Index first_column,
                    Combine<T, Cell> combine, const Target& out, const Product& product);

// Judging by its first entries, whether a CSR matrix uses each of its columns many times, and no
// more than `most_per_line` of them on average in each line of 2^shift columns that it uses.
bool repeats_scattered_columns(const SparseSource& csr, Index first_column, int shift,
                               double most_per_line);

template <class Cell>
struct LineMaker {
    int shift;        // A line holds 2^shift columns.
    Index cell_cost;  // As in Workload.
    // Takes a line's number, its first cell that is wanted, their count, and where to write them.
    Callback<Index, Index, Index, Cell*> make;
};

// Makes only the lines in use, and gives the same bits.
template <class T, class Cell>
void pick_from_made(const SparseSource& in, const LineMaker<Cell>& lines, Combine<T, Cell> combine,
                    const Target& out, const Product& product);

}  // namespace jlfast
