// Copies that leave the values as they are.
#pragma once

#include "kernels/rows.hpp"

namespace jlfast::kernels {

// What a transposition may touch beyond its part.
struct Reach {
    Index ahead;  // From each input to one that is wanted later, or 0.
    // How many more rows and columns of the input follow. Short packed rows are fetched, and
    // may be read or overwritten, up to there.
    Index rows;
    Index cols;
};

template <class T>
struct Moves {
    // out[j][i] = in[i][j] for an input of `rows` by `cols`.
    void (*transpose)(Rows<const T> in, Rows<T> out, Index rows, Index cols, Reach reach);

    // Copies short rows that lie far apart, and fetches each in time. They fill a cache line or
    // more.
    void (*gather)(Rows<const T> in, Rows<T> out, Index rows, Index count);

    // Copies rows, and writes their whole cache lines past the caches. See finish_streaming.
    void (*stream)(Rows<const T> in, Rows<T> out, Index rows, Index count);
};

}  // namespace jlfast::kernels
