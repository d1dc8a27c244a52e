// Squared distances between points, and the ratios by which a map changes them.
#pragma once

#include "jlfast/array_view.hpp"
#include "jlfast/sparse_view.hpp"

namespace jlfast {

/// `count` pairs of row numbers: `first[p]` with `second[p]`.
struct Pairs {
    const Index* first;
    const Index* second;
    Index count;
};

/// Writes |scale * (a - b)|^2 for each pair of rows a, b of a matrix. Differences are taken
/// first, in double precision, so nothing cancels. `scale` keeps the squares within range.
void squared_distances(const ArrayView& points, Pairs pairs, double scale, double* out);

/// The same for a real CSR matrix, whose indices must ascend strictly within each row.
void squared_distances(const SparseView& points, Pairs pairs, double scale, double* out);

/// The inner products of some points with some others, row by row, and the squared norms of both.
struct ProductBlock {
    double* values;
    const double* row_norms;
    const double* column_norms;
    Index rows;
    Index cols;
    bool is_symmetric;  ///< Whether both are the same points.
};

/// Replaces each product a.b with |a|^2 + |b|^2 - 2 a.b. Where over ten bits of that cancel, it
/// writes -1 instead, and it returns the number of those pairs: take them to `squared_distances`.
/// A symmetric block gets NaN on and below its diagonal.
Index distances_from_products(const ProductBlock& block);

/// Some points, one after another, and some others, one coordinate after another.
struct PointBlock {
    const double* points;
    const double* others;
    Index rows;
    Index cols;
    Index features;
    bool is_symmetric;  ///< Whether both are the same points.
};

/// Writes |a - b|^2 row by row, with NaN as above. For few features this is quicker than products.
void distances_from_differences(const PointBlock& block, double* out);

/// The extremes of `count` ratios. With none, `min` is infinity and `max` its negative.
struct RatioRange {
    double min;
    double max;
    Index count;
};

/// Replaces each squared distance in `after` with rescale^2 times its ratio to the one in `before`.
/// Equal points have no ratio, and get NaN, unless they end further apart than `negligible`.
RatioRange distance_ratios(const double* before, double* after, Index count, double rescale,
                           double negligible);

}  // namespace jlfast
