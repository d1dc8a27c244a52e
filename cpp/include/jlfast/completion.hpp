// The steps that fitting a low-rank matrix to some of its entries spends its time in.
#pragma once

#include "jlfast/array_view.hpp"
#include "jlfast/sparse_view.hpp"

namespace jlfast {

// `pattern` is a real m x n CSR matrix, whose values play no part. The factors are real: `left` is
// m x r, and `right` is n x r.

/// For each row, writes the r x r Gram matrix of those rows of `right` that its entries name.
void row_grams(const SparseView& pattern, const ArrayView& right, double* out);

/// Writes the entries of left * right' at the stored places, in their order.
void sampled_product(const SparseView& pattern, const ArrayView& left, const ArrayView& right,
                     double* out);

}  // namespace jlfast
