// What the methods for a small factor share. Only kernel sources include this.
//
// A method's `multiply(strip, lanes, ahead)` takes kColumns vectors of each row. If that is more
// than one, its `Narrower` takes what is left.
#pragma once

#include "kernels/odd_factor.hpp"
#include "kernels/signed_sums.hpp"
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
    JLFAST_INLINE void next_matrix() {
        in.data += factor.order * in.stride;
        out.data += factor.order * out.stride;
    }
    [[nodiscard]] JLFAST_INLINE bool fetches_output() const {
        return is_far && in.data != out.data;
    }
};

// Fetches for four of the far rows, so that groups 0 to order / 4 - 1 cover them.
template <class T>
JLFAST_INLINE void fetch_group(Rows<T> rows, Index group) {
    fetch_one_of_four<T>({rows.data + 4 * group * rows.stride, rows.stride});
}

// The same for one of the four blocks of a matrix of this order.
template <Index order, class T>
JLFAST_INLINE void fetch_block(Rows<T> rows, Index block) {
    for (Index group = block * order / 16; group < (block + 1) * order / 16; ++group)
        fetch_group(rows, group);
}

}  // namespace
}  // namespace jlfast::kernels
