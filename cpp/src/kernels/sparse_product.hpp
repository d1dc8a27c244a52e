// A few rows of a CSR matrix, or their transpose, times vectors that lie side by side.
#pragma once

#include "kernels/rows.hpp"

namespace jlfast::kernels {

inline constexpr int kProductVectors = 6;

// The dense operands have rows of `width`: a multiple of `lanes`, up to kProductVectors times that.
struct SparseProduct {
    // Writes a row of `out` for each of the tile's.
    void (*gather)(const SparseTile& tile, Index width, const double* in, double* out);
    // Adds the transpose's product to `out`. `in` has a row for each of the tile's.
    void (*scatter)(const SparseTile& tile, Index width, const double* in, double* out);
    Index lanes;
};

}  // namespace jlfast::kernels
