// What the methods for a small factor share. Only kernel sources include this.
//
// A method's `multiply(strip, lanes, ahead)` takes kColumns vectors of each row. If that is more
// than one, its `Narrower` takes half as many.
#pragma once

#include "kernels/odd_factor.hpp"
#include "kernels/stages.hpp"

namespace jlfast::kernels {
namespace {

// The first few columns of these rows are to be multiplied.
template <class T>
struct Strip {
    SmallFactor factor;
    Rows<const T> in;
    Rows<T> out;
    T scale;
    bool is_far;  // Whether the rows are not in cache.

    JLFAST_INLINE void skip(Index columns) {
        in.data += columns;
        out.data += columns;
    }
    [[nodiscard]] JLFAST_INLINE bool fetches_output() const {
        return is_far && in.data != out.data;
    }
};

// Calls f(pattern, sum) on the eight signed sums of four vectors: see SignQuad.
template <class V, class F>
JLFAST_INLINE void for_each_signed_sum(const V* x, F f) {
    const V back[2] = {x[2] + x[3], x[2] - x[3]};
    JLFAST_UNROLL
    for (int second = 0; second < 2; ++second) {
        const V front = second == 0 ? x[0] + x[1] : x[0] - x[1];
        f(second, front + back[0]);
        f(second + 2, front - back[1]);
        f(second + 4, front + back[1]);
        f(second + 6, front - back[0]);
    }
}

}  // namespace
}  // namespace jlfast::kernels
