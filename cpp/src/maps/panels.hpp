// Multiplies vectors of any type and layout by a block of a map that is held in memory.
#pragma once

#include "maps/kind.hpp"

namespace jlfast {

// out (+)= in times the panel, whose rows match the columns of `in`. The terms are summed in runs
// of kPanelDepth, so every layout gives the same bits.
template <class T>
void apply_panel(const Source& in, Rows<const T> panel, const Target& out, const Product& product,
                 bool accumulate);

// out = in times the panel, which may be read a cache line beyond its end. `Entry` is T or float.
template <class T, class Entry>
void apply_panel(const SparseSource& in, Rows<const Entry> panel, const Target& out,
                 const Product& product);

}  // namespace jlfast
