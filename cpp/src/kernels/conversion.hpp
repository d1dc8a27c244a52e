// Between values of any type and spacing, and rows of float or double.
#pragma once

#include "kernels/rows.hpp"

namespace jlfast::kernels {

// Real values of any type, `stride` bytes apart and not necessarily aligned.
struct Run {
    const char* data;
    Index stride;
    DType dtype;
    bool byte_swapped;
};

template <class T>
struct Conversion {
    // `rows` runs of `count` values; each run starts `run_distance` bytes after the last.
    void (*convert)(Run in, Index run_distance, Rows<T> out, Index rows, Index count);

    // The reverse, to values that are `stride` bytes apart and not necessarily aligned.
    void (*scatter)(Rows<const T> in, char* out, Index stride, Index run_distance, Index rows,
                    Index count);
};

}  // namespace jlfast::kernels
