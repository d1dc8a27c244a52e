// How kernels see memory.
#pragma once

#include "jlfast/array_view.hpp"

namespace jlfast::kernels {

// The stride is in values.
template <class T>
struct Rows {
    T* data;
    Index stride;
};

// Some rows of a CSR matrix. The first starts at 0.
struct SparseTile {
    const Index* starts;
    const Index* columns;
    const double* values;
    Index rows;
};

// Memory that will be needed next, fetched bit by bit while a kernel computes. It has no default
// values, since their constructor would be code that kernels share with the rest.
struct Lookahead {
    const char* next;
    const char* end;
    Index second;  // Distance to a second stream, or 0.
    // If not 0, the second stream is not fetched but written, past the caches, with what lies at
    // this distance. It must start on a cache line. `next` tells how far a kernel got.
    Index results;
};

// Memory to fetch during a call: `rows` pieces of `bytes`.
struct Upcoming {
    const char* data;
    Index stride;
    Index rows;
    Index bytes;
};

}  // namespace jlfast::kernels
