// The part of `apply_panel` that takes many column-major vectors to few outputs.
#pragma once

#include "maps/kind.hpp"

namespace jlfast {

// With no more outputs, reading the input takes longer than the arithmetic.
inline constexpr Index kMaxStreamingOutputs = 4;

template <class T>
void apply_to_columns(const Source& in, Rows<const T> panel, const Target& out,
                      const Product& product, bool accumulate, Index depth);

}  // namespace jlfast
