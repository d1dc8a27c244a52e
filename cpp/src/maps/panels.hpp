// Multiplies vectors of any type and layout by a block of a map that is held in memory.
//
// That panel is followed by kPanelRoom values that may be read.
#pragma once

#include "kernels/panel.hpp"
#include "maps/kind.hpp"
#include "runtime/processor.hpp"

namespace jlfast {

using kernels::kPanelRoom;

// For one vector, as in Workload.
template <class T>
Index vector_cost(Index inputs, Index outputs) {
    // AMD's L3 cache is so quick that a second thread gains less from having an L2 of its own.
    const Index reading = is_amd_processor() && inputs >= 64 ? inputs / 2 : inputs;
    const Index writing = inputs <= kernels::kMaxHeldInputs ? ceil_div(outputs, 2) : outputs;
    return (reading + writing + inputs * outputs / 32) * kSizeOf<T>;
}

// out (+)= in times the panel, whose rows match the columns of `in`. The terms are summed in runs
// of `depth`, which is kPanelDepth or kShallowDepth, so every layout gives the same bits.
template <class T>
void apply_panel(const Source& in, Rows<const T> panel, const Target& out, const Product& product,
                 bool accumulate, Index depth = kernels::kPanelDepth);

}  // namespace jlfast
