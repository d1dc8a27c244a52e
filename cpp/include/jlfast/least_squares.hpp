// The steps that iterative least-squares solvers and SVDs spend their time in.
#pragma once

#include "jlfast/array_view.hpp"
#include "jlfast/sparse_view.hpp"

namespace jlfast {

/// `count` problems that share an m x n matrix A. Each array holds its vectors one after another.
struct ResidualProblems {
    Index count;
    const double* x;        ///< Vectors of n.
    const double* b;        ///< Vectors of m, or null for zeros.
    double* gradient;       ///< Receives A'(b - A x).
    double* squared_norms;  ///< Receives |b - A x|^2.
};

/// Reads the real matrix A once, and computes in double precision whatever A's type.
void residual_gradient(const ArrayView& matrix, const ResidualProblems& problems);

/// The same for a CSR matrix.
void residual_gradient(const SparseView& matrix, const ResidualProblems& problems);

/// Writes the product of a real CSR or CSC matrix and a real dense one, summed in double precision.
/// `out` holds float or double, and must not overlap them.
void multiply(const SparseView& matrix, const ArrayView& dense, const MutableArrayView& out);

/// Writes A'A for a real CSR or CSC matrix A of n columns. `out` has room for n * n values.
void gram(const SparseView& matrix, double* out);

}  // namespace jlfast
