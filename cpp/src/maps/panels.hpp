// Multiplies vectors of any type and layout by a block of a map that is held in memory.
#pragma once

#include "maps/kind.hpp"

namespace jlfast {

// out (+)= in times the panel, whose rows match the columns of `in`. The terms are summed in runs
// of kPanelDepth, so every layout gives the same bits. `Input` is Source or SparseSource.
template <class T, class Input>
void apply_panel(const Input& in, Rows<const T> panel, const Target& out, const Product& product,
                 bool accumulate);

}  // namespace jlfast
