// Multiplies dense vectors by signs that stay packed.
#pragma once

#include "maps/sign_matrix.hpp"

namespace jlfast {

// Whether tables of signed sums serve this matrix. They round differently from panels, so that does
// not depend on the vectors.
template <class T>
bool suits_lookup(const SignMatrix& signs);

// The forward product, for the outputs from `first_row` on. Returns false, and does nothing, where
// panels of expanded entries are quicker.
template <class T>
[[nodiscard]] bool multiply_packed(const SignMatrix& signs, Index first_row, const Source& in,
                                   const Target& out, const Product& product);

}  // namespace jlfast
