// Copies that leave the values as they are.
#pragma once

#include "kernels/rows.hpp"

namespace jlfast::kernels {

template <class T>
struct Moves {
    // out[j][i] = in[i][j] for an input of `rows` by `cols`. Meanwhile it fetches the input that
    // lies `ahead` values further on.
    void (*transpose)(Rows<const T> in, Rows<T> out, Index rows, Index cols, Index ahead);

    // Copies short rows that lie far apart, and fetches each in time. They fill a cache line or
    // more.
    void (*gather)(Rows<const T> in, Rows<T> out, Index rows, Index count);

    // Copies rows, and writes their whole cache lines past the caches. See finish_streaming.
    void (*stream)(Rows<const T> in, Rows<T> out, Index rows, Index count);
};

}  // namespace jlfast::kernels
