// Fills the tables of `Collect` from vectors of any type and layout.
#pragma once

#include "arrays/matrix.hpp"
#include "kernels/collect.hpp"
#include "kernels/dispatch.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {

// `table` has room for two slots a column, with the columns rounded up to a cache line's values.
template <class T>
void tabulate(const Source& vectors, Index width, T* table) {
    const auto& kernel = kernels::active<kernels::Collect<T>>();
    // What must be converted passes through the L1 cache.
    const Index step = 8 * kKiB / (width * kSizeOf<T>);
    const Index stride = padded_stride<T>(step);
    const Scratch<T> spare(stride * width);
    for (Index j = 0; j < vectors.cols; j += step, table += 2 * step * width) {
        const Source part = vectors.col_range(j, smaller(j + step, vectors.cols));
        if (part.is_column_major() && part.rows == width) {
            kernel.tabulate_columns(readable_rows<T>(part.transposed(), {spare.data(), width}),
                                    part.cols, width, table);
        } else {
            kernel.tabulate_rows(readable_rows<T>(part, {spare.data(), stride}), part.rows,
                                 part.cols, width, table);
        }
    }
}

}  // namespace jlfast
