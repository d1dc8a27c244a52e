// The first Hadamard stages down a few packed columns, such as a picture's three colours, with
// every lane in use. Only kernel sources include this.
//
// kLanes rows fill `width` vectors. If that is odd, a column's values all lie in different lanes
// of those, so blends can gather them into one vector.
#pragma once

#include "kernels/stages.hpp"

namespace jlfast::kernels {
namespace {

// Takes from the second vector the lanes that `column` has in the `vector`-th of the packed ones.
template <unsigned width, unsigned vector, unsigned column>
struct ColumnLanes {
    static constexpr unsigned source(unsigned lane, unsigned lanes) {
        return (vector * lanes + lane) % width == column ? lanes + lane : lane;
    }
};

// Sorts a gathered column by row.
template <unsigned width, unsigned column>
struct ToRowOrder {
    static constexpr unsigned source(unsigned row, unsigned lanes) {
        return (row * width + column) % lanes;
    }
};

template <unsigned width, unsigned column>
struct FromRowOrder {
    static constexpr unsigned source(unsigned lane, unsigned lanes) {
        unsigned row = 0;
        while (ToRowOrder<width, column>::source(row, lanes) != lane) ++row;
        return row;
    }
};

// The stages within each kLanes rows of `size` values.
template <class T, int width>
[[gnu::noinline]] void interleaved_pass(const T* in, T* out, Index size, T scale,
                                        Lookahead& lookahead) {
    static_assert(width % 2 == 1);
    Lookahead ahead = lookahead;
    for (Index at = 0; at < size; at += width * kLanes<T>) {
        prefetch<width, 2>(ahead);
        Vec<T> columns[width];
        for_each_constant<width>([&](auto j) __attribute__((always_inline)) {
            constexpr int column = decltype(j)::value;
            Vec<T> gathered = load(in + at);
            for_each_constant<width>([&](auto i) __attribute__((always_inline)) {
                gathered = shuffle<ColumnLanes<width, decltype(i)::value, column>>(
                    gathered, load(in + at + i.value * kLanes<T>));
            });
            columns[column] = shuffle<ToRowOrder<width, column>>(gathered, gathered);
        });
        within_vectors<T, width, 0, kLaneBits<T>>(columns);
        for_each_constant<width>([&](auto j) __attribute__((always_inline)) {
            const Vec<T> sorted = is_one(scale) ? columns[j.value] : columns[j.value] * scale;
            columns[j.value] = shuffle<FromRowOrder<width, decltype(j)::value>>(sorted, sorted);
        });
        for_each_constant<width>([&](auto i) __attribute__((always_inline)) {
            constexpr int vector = decltype(i)::value;
            Vec<T> packed = columns[0];
            for_each_constant<width>([&](auto j) __attribute__((always_inline)) {
                packed = shuffle<ColumnLanes<width, vector, decltype(j)::value>>(packed,
                                                                                 columns[j.value]);
            });
            store(out + at + vector * kLanes<T>, packed);
        });
    }
    lookahead.next = ahead.next;
}

}  // namespace
}  // namespace jlfast::kernels
