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

// A signed sum of four vectors: see SignQuad.
template <int pattern, class V>
JLFAST_INLINE V signed_sum(const V* x) {
    const V front = (pattern & 1) == 0 ? x[0] + x[1] : x[0] - x[1];
    const V back = pattern / 2 % 3 == 0 ? x[2] + x[3] : x[2] - x[3];
    return (pattern & 2) == 0 ? front + back : front - back;
}

// Calls f(pattern, sum) on all eight, in an order that frees registers early.
template <class V, class F>
JLFAST_INLINE void for_each_signed_sum(const V* x, F f) {
    for_each_constant<8>([&](auto number) __attribute__((always_inline)) {
        constexpr int pattern = decltype(number)::value % 4 * 2 + decltype(number)::value / 4;
        f(pattern, signed_sum<pattern>(x));
    });
}

}  // namespace
}  // namespace jlfast::kernels
