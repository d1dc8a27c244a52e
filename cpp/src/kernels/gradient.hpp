// A'(b - A x) on a block of A that is read from memory once.
#pragma once

#include "kernels/rows.hpp"

namespace jlfast::kernels {

// Rows that `by_columns` takes at most, and the partial sums that it keeps for each column.
inline constexpr Index kColumnTileRows = 128;
inline constexpr Index kPartialSums = 8;

struct GradientBlock {
    Rows<const double> matrix;
    Index rows;
    Index cols;
    const double* x;
    const double* b;  // May be null.
    Index ahead;      // The distance, in values, to memory that should be fetched, or 0.
};

// Both add to `sums`, and return the squared norm of the block's residual.
struct Gradient {
    double (*by_rows)(const GradientBlock& block, double* sums);

    // Here `matrix` holds the block's columns, and `sums` has kPartialSums values for each.
    double (*by_columns)(const GradientBlock& block, double* sums);
};

}  // namespace jlfast::kernels
