// Multiplies vectors of any type and layout by a block of a map that is held in memory.
//
// That panel is followed by kPanelRoom values that may be read.
#pragma once

#include "kernels/panel.hpp"
#include "maps/kind.hpp"

namespace jlfast {

using kernels::kPanelRoom;

// out (+)= in times the panel, whose rows match the columns of `in`. The terms are summed in runs
// of `depth`, which is kPanelDepth or kShallowDepth, so every layout gives the same bits.
template <class T>
void apply_panel(const Source& in, Rows<const T> panel, const Target& out, const Product& product,
                 bool accumulate, Index depth = kernels::kPanelDepth);

}  // namespace jlfast
