// Multiplies column-major vectors by packed signs, where the kernel wants them side by side.
#pragma once

#include "arrays/matrix.hpp"
#include "kernels/packed_signs.hpp"

namespace jlfast {

// As PackedSigns::Apply, on one thread and with the same bits. Needs `shares_lanes`.
template <class T>
void apply_signs_to_columns(const Source& in, kernels::SignWords signs, Index skipped, T scale,
                            Rows<T> out, Index outputs, bool accumulate);

}  // namespace jlfast
