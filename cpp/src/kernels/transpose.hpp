// Transposes a square of vectors in registers. Only kernel sources include this.
#pragma once

#include "kernels/simd.hpp"

namespace jlfast::kernels {
namespace {

// Takes alternate runs of `run` lanes from two vectors: their even runs, or their odd ones.
template <unsigned run, bool odd>
struct AlternateRuns {
    static constexpr unsigned source(unsigned lane, unsigned lanes) {
        const unsigned own = odd ? lane | run : lane & ~run;
        return (lane & run) != 0 ? lanes + own : own;
    }
};

// Transposes a square whose entries are `width` lanes each. Each step exchanges one bit of the
// entry's number with the same bit of the row's. Smaller squares lie side by side in their rows.
template <class T, int width = 1, int side = kLanes<T> / width, int step = 1>
JLFAST_INLINE void transpose_square(Vec<T>* rows) {
    constexpr int run = step * width;
    if constexpr (step < side) {
        JLFAST_UNROLL
        for (int row = 0; row < side; ++row) {
            if ((row & step) != 0) continue;
            const Vec<T> upper = rows[row];
            const Vec<T> lower = rows[row + step];
            rows[row] = shuffle<AlternateRuns<run, false>>(upper, lower);
            rows[row + step] = shuffle<AlternateRuns<run, true>>(upper, lower);
        }
        transpose_square<T, width, side, 2 * step>(rows);
    }
}

}  // namespace
}  // namespace jlfast::kernels
