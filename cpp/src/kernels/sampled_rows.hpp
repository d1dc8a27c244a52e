// Products among the rows of a dense factor that a few rows of a CSR matrix name.
#pragma once

#include "kernels/rows.hpp"

namespace jlfast::kernels {

inline constexpr int kGramRows = 8;

// The rows of the factors are filled up with zeros, to a stride that is a multiple of kGramRows.
struct SampledRows {
    // Writes the upper triangle of one row's Gram matrix, and some more, at the stride of `right`.
    void (*gram)(const SparseTile& tile, Index row, Index rank, Rows<const double> right,
                 double* out);
    // Writes a value for each of the tile's entries. `left` has a row for each of the tile's.
    void (*products)(const SparseTile& tile, Index rank, Rows<const double> left,
                     Rows<const double> right, double* out);
};

}  // namespace jlfast::kernels
