// Aligned access to rows that start inside a vector. Only kernel sources include this.
#pragma once

#include "kernels/simd.hpp"

namespace jlfast::kernels {
namespace {

// NumPy's arrays often start inside a cache line. If a row's length is whole vectors, its `head`
// values before the first aligned one and those after the last fill one vector between them.
// Given the row's address, this accesses them as AllLanes would a vector.
template <class T>
struct RowEnds {
    Index head;
    Index width;

    [[nodiscard]] JLFAST_INLINE bool fill_a_vector() const {
        const bool can_join = kVectorBytes == 64 ? head > 0 : head * kSizeOf<T> == 16;
        return can_join && width % kLanes<T> == 0;
    }

#ifdef JLFAST_AVX512
    JLFAST_INLINE Vec<T> load(const T* row) const {
        using Bits = Vec<BitsOf<T>>;
        const Index tail = kLanes<T> - head;
        return bit_cast<Vec<T>>(bit_cast<Bits>(FirstLanes<T>{kLanes<T>, tail}.load(row - tail)) |
                                bit_cast<Bits>(FirstLanes<T>{tail}.load(row + width - tail)));
    }
    JLFAST_INLINE void store(T* row, Vec<T> value) const {
        const Index tail = kLanes<T> - head;
        FirstLanes<T>{kLanes<T>, tail}.store(row - tail, value);
        FirstLanes<T>{tail}.store(row + width - tail, value);
    }
#else
    JLFAST_INLINE Vec<T> load(const T* row) const {
        return join<T, 16>([&](int end) { return row + end * (width - kLanes<T> / 2); });
    }
    JLFAST_INLINE void store(T* row, Vec<T> value) const {
        split<16>(value, [&](int end) { return row + end * (width - kLanes<T> / 2); });
    }
#endif
};

}  // namespace
}  // namespace jlfast::kernels
