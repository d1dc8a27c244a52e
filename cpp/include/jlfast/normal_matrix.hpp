// Conjugate gradients on a sparse problem's normal equations, without forming them.
#pragma once

#include <memory>
#include <vector>

#include "jlfast/sparse_view.hpp"

namespace jlfast {

class SortedRows;

/// The state of conjugate gradients for `count` problems G x = c. Vectors lie one after another.
struct Descent {
    Index count;            ///< From 1 to NormalMatrix::kMostVectors.
    Index awaited;          ///< The steps end once the first so many problems are at their targets.
    const double* targets;  ///< A problem rests when its residual is this short, or NaN.
    double* x;
    double* residual;   ///< c - G x.
    double* direction;  ///< At first, the residual.
    /// Receives for each step and problem its length, and the ratio of the new squared residual to
    /// the old. Both are 0 at rest. They give Lanczos's tridiagonal matrix.
    double* coefficients;
};

/// G = D (A'A + damp^2 I) D, for a real CSR or CSC matrix A of under 2^32 columns, which is copied.
/// The diagonal D makes that of G one, or is 0 for an empty column without damping.
class NormalMatrix {
public:
    static constexpr Index kMostVectors = 8;

    NormalMatrix(const SparseView& matrix, double damp);

    /// The diagonal of D.
    [[nodiscard]] const std::vector<double>& scales() const { return scales_; }

    /// The diagonal of A'A. It is 0 only for a column of zeros.
    [[nodiscard]] const std::vector<double>& squared_lengths() const { return squared_lengths_; }

    /// Writes G x and x'G x, for up to kMostVectors vectors.
    void multiply(Index count, const double* x, double* out, double* curvatures) const;

    /// Takes up to so many steps, and returns their number.
    [[nodiscard]] Index descend(const Descent& state, Index most_steps) const;

private:
    std::shared_ptr<const SortedRows> rows_;
    std::vector<double> squared_lengths_;
    std::vector<double> scales_;
    double shift_;
};

}  // namespace jlfast
