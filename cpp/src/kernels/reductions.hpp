// Passes that read many values and return one.
#pragma once

#include "kernels/rows.hpp"

namespace jlfast::kernels {

template <class T>
struct Reductions {
    bool (*all_finite)(Rows<const T> in, Index rows, Index count);

    // The sum of (scale * (a[i] - b[i]))^2, in double precision.
    double (*squared_distance)(const T* a, const T* b, Index count, double scale);
};

}  // namespace jlfast::kernels
