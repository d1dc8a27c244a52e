// Soft thresholding, fused with the steps around it.
#pragma once

#include "jlfast/array_view.hpp"

namespace jlfast::kernels {

// Sums over the values whose height is above a level.
struct Above {
    double weighted_heights;
    double weights;
    Index count;
};

// The point `from` + step * `slope`.
struct Stepped {
    const double* from;
    const double* slope;
    double step;
    Index count;
};

struct Shrink {
    // As shrink_step, indexed by Signal.
    void (*step[3])(double step, Index count, double* x, double* work);

    // The point's magnitudes, for both parts of a complex number, or its values if non-negative.
    void (*heights[3])(const Stepped& point, double* out);

    Above (*above)(const double* heights, const double* weights, Index count, double level);

    // Replaces the heights by the point, shrunk by `level`, and writes that times the weights to
    // `weighted`. It returns the weighted squared distance from `point.from`.
    double (*lower)(const Stepped& point, const double* weights, double level, double* heights,
                    double* weighted);
};

}  // namespace jlfast::kernels
