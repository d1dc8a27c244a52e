// The kinds of map. Each gives the same matrix as its Python namesake for the same seed.
#pragma once

#include <cstdint>
#include <optional>

#include "jlfast/map.hpp"

namespace jlfast {

/// Subsampled randomized Hadamard transform: sqrt(d/k) times k rows of a fast random rotation,
/// so S S^T = (d/k) I. It takes O(d log d) time for each vector.
class SRHT : public Map {
public:
    /// Needs 1 <= k <= d <= 2^30 and 1 <= rounds <= 16. One round is unsafe on sparse input.
    SRHT(Index k, Index d, std::uint64_t seed, int rounds = 2);
};

/// Independent N(0, 1/k) entries. A small matrix is kept; a large one is made in panels.
class Gaussian : public Map {
public:
    /// Needs k <= 2^24 and k d <= 2^62.
    Gaussian(Index k, Index d, std::uint64_t seed);
};

/// Independent entries +-1/sqrt(k).
class Rademacher : public Map {
public:
    /// Needs k <= 2^24 and k d <= 2^62.
    Rademacher(Index k, Index d, std::uint64_t seed);
};

/// Independent entries sqrt(3/k) times +1, 0 or -1, with probabilities 1/6, 2/3 and 1/6.
class Achlioptas : public Map {
public:
    /// Needs k <= 2^24 and k d <= 2^62.
    Achlioptas(Index k, Index d, std::uint64_t seed);
};

/// `nnz` entries +-1/sqrt(nnz) in each column, one in each of `nnz` blocks of rows. It takes
/// O(nnz) time for each non-zero of the input, and stores at most 4 MiB.
class SparseSign : public Map {
public:
    /// Needs 1 <= nnz <= k <= 2^30. By default nnz is min(8, k); 1 gives the CountSketch.
    SparseSign(Index k, Index d, std::uint64_t seed, std::optional<Index> nnz = {});

    /// Writes the rows and values of the d * nnz entries, column by column, as CSC holds them.
    void non_zeros(Index* rows, double* values) const;
};

/// Ailon and Chazelle's map: random signs, a Hadamard mix, then a sparse Gaussian matrix.
class FJLT : public Map {
public:
    /// Needs d <= 2^30. By default the density is `default_density(d, d)`.
    FJLT(Index k, Index d, std::uint64_t seed, std::optional<double> density = {});

    /// The paper's min(1, ln(n)^2 / d) for n points, with n rounded up to a power of two and at
    /// least 16 entries in a row.
    static double default_density(Index n, Index d);
};

}  // namespace jlfast
