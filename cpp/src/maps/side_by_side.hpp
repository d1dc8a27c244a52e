// Feeds a kind that takes panels of vectors side by side, whatever the layout of the arrays.
#pragma once

#include "kernels/network.hpp"
#include "maps/kind.hpp"

namespace jlfast {

struct PanelWork {
    Index slots;      // In a panel. Those that the input does not fill start as zeros.
    Index in_offset;  // The slot of the input's first column.
    Index cost;       // For one panel, as in Workload.
};

// Takes a panel, memory to fetch meanwhile, and a row for each of the output's columns.
template <class T>
using PanelFunction = Callback<T*, const kernels::UpcomingPair&, Rows<T>>;

// Calls `apply` on each panel, in parallel.
template <class T>
void for_each_panel(const Source& in, const Target& out, const Product& product,
                    const PanelWork& work, PanelFunction<T> apply);

}  // namespace jlfast
