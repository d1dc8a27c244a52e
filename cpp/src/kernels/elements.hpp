// Converting, moving and checking elements.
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
struct Elements {
    // `rows` runs of `count` values; each run starts `run_distance` bytes after the last.
    void (*convert)(Run in, Index run_distance, Rows<T> out, Index rows, Index count);

    // The reverse, to values that are `stride` bytes apart and not necessarily aligned.
    void (*scatter)(Rows<const T> in, char* out, Index stride, Index run_distance, Index rows,
                    Index count);

    // out[j][i] = in[i][j] for an input of `rows` by `cols`. Meanwhile it fetches the input that
    // lies `ahead` values further on.
    void (*transpose)(Rows<const T> in, Rows<T> out, Index rows, Index cols, Index ahead);

    // Copies rows, and writes their whole cache lines past the caches. See finish_streaming.
    void (*stream)(Rows<const T> in, Rows<T> out, Index rows, Index count);

    bool (*all_finite)(Rows<const T> in, Index rows, Index count);

    // The sum of (scale * (a[i] - b[i]))^2.
    T (*squared_distance)(const T* a, const T* b, Index count, T scale);
};

}  // namespace jlfast::kernels
