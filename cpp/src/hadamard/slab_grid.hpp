// An array seen as slabs: matrices whose columns are the vectors to transform. A slab has several
// columns when the axis is strided, so that neighbouring vectors fill the lanes.
#pragma once

#include "arrays/batch.hpp"

namespace jlfast {

struct SlabGrid {
    Batch runs;   // Of slabs that follow each other `along` one axis.
    Axis across;  // A slab's columns.
    Axis along;

    [[nodiscard]] MatrixPair slab(Index run = 0, Index position = 0) const {
        const auto [in, out] = runs.matrices(run, across);
        MatrixPair pair{in.transposed(), out.transposed()};
        pair.in.data += position * along.in_stride;
        pair.out.data += position * along.out_stride;
        return pair;
    }

    // Whether the output's slabs follow each other without a gap.
    [[nodiscard]] bool abuts() const {
        const Target out = slab().out;
        return along.size == 1 || along.out_stride == out.rows * out.row_stride;
    }

    // Whether they are narrow and lie between each other's rows, as thinned complex columns do.
    [[nodiscard]] bool interleaves() const {
        const Target out = slab().out;
        return across.size * size_of(out.dtype) < kCacheLine && along.size > 1 &&
               std::abs(along.out_stride) < std::abs(out.row_stride);
    }
};

}  // namespace jlfast
