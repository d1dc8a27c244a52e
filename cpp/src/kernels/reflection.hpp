// Householder reflections that fold a tile of rows into a triangle.
#pragma once

#include "kernels/rows.hpp"

namespace jlfast::kernels {

// A tile's height is a multiple of this.
inline constexpr Index kReflectedRows = 8;

// Columns that are all zero, or have their largest value within this factor of one, lose nothing
// to overflow or underflow.
inline constexpr double kReflectedRange = 1e100;

struct ReflectedTile {
    Rows<double> columns;  // They are overwritten.
    Index height;
    Index width;
    Index pivots;  // The leading columns, which are cleared.
    Upcoming upcoming;
};

struct Reflection {
    // `triangle` has `pivots` rows of `width`, and its diagonal is not negative. `spare` has room
    // for two such rows.
    void (*fold)(const ReflectedTile& tile, double* triangle, double* spare);
};

}  // namespace jlfast::kernels
