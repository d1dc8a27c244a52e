// The passes over a block of squared distances.
#pragma once

#include "jlfast/distances.hpp"
#include "kernels/rows.hpp"

namespace jlfast::kernels {

struct DistanceBlocks {
    // One row of distances_from_products, whose point has the squared norm `own`.
    Index (*from_products)(double own, const double* others, double trusted_share, Index count,
                           double* values);

    // One row of distances_from_differences. Each row of `others` holds one coordinate.
    void (*from_differences)(const double* point, Rows<const double> others, Index features,
                             Index count, double* values);

    // As distance_ratios.
    RatioRange (*ratios)(const double* before, double* after, Index count, double rescale,
                         double negligible);
};

}  // namespace jlfast::kernels
