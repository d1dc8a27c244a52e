// Steps on the normal equations of a sparse matrix. Its rows come in runs of one length, so that
// the ends of their loops are predicted.
#pragma once

#include <cstdint>

#include "kernels/rows.hpp"

namespace jlfast::kernels {

// Consecutive rows of one length.
struct RowRun {
    Index length;
    Index rows;
};

struct RowRuns {
    const RowRun* runs;
    Index count;
    const std::uint32_t* columns;
    const double* values;
};

// Conjugate gradients for 2, 4 or 8 problems side by side, with `width` values for each column.
// A table has each column's values of the direction p and then as many sums, so that one cache miss
// serves both. The residual is scaled by D, but x and p are not.
struct DescentColumns {
    Index width;
    Index count;
    const double* scales;
    double* x;
    double* residual;
    double* table;
};

// Each writes `width` sums of squares.
struct NormalRows {
    // Sets p to fresh D r + kept p, and clears the sums. The squares are of p.
    void (*turn)(const DescentColumns& columns, const double* fresh, const double* kept,
                 double* squares);
    // Adds A'A p to the sums. The squares are of A p.
    void (*add)(const RowRuns& rows, Index width, double* table, double* squares);
    // Steps along p by these lengths. For each bit i of `tables`, it adds the sums that lie i
    // strides further on; bit 0 is set. The squares are of r.
    void (*advance)(const DescentColumns& columns, unsigned tables, Index table_stride,
                    double shift, const double* lengths, double* squares);
};

}  // namespace jlfast::kernels
