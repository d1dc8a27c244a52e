// Transposes from or to short rows without gaps. Only kernel sources include this.
#pragma once

#include "kernels/rows.hpp"
#include "kernels/transpose.hpp"

namespace jlfast::kernels {
namespace {

// How much of the short rows that follow is on its way.
constexpr Index kFetchedBytes = 4 * kKiB;

// Short packed rows are read or written in whole vectors, the last of which reaches into the rows
// that follow. So only this many are taken, and the four functions below return that count.
template <class T>
Index rows_with_room(Index rows, Index length, Index following) {
    const Index lacking = larger(0, ceil_div(kLanes<T>, length) - following);
    return larger(0, rows - lacking) / kLanes<T> * kLanes<T>;
}

template <class T>
Index transpose_from_short_rows(const T* in, Rows<T> out, Index rows, Index cols, Index following) {
    const Index ahead = smaller(kFetchedBytes / kSizeOf<T>, following * cols);
    const Index taken = rows_with_room<T>(rows, cols, following);
    for (Index col = 0; col < cols; col += kLanes<T>) {
        const T* from = in + col;
        for (Index row = 0; row < taken; row += kLanes<T>) {
            Vec<T> square[kLanes<T>];
            JLFAST_UNROLL
            for (int i = 0; i < kLanes<T>; ++i, advance(from, cols)) {
                square[i] = load(from);
                __builtin_prefetch(from + ahead);
            }
            transpose_square<T>(square);
            JLFAST_UNROLL
            for (int i = 0; i < kLanes<T>; ++i) {
                if (col + i < cols) store(out.data + (col + i) * out.stride + row, square[i]);
            }
        }
    }
    return taken;
}

// The rows' ends go first, so that what they spill is overwritten.
template <class T>
Index transpose_to_short_rows(Rows<const T> in, T* out, Index rows, Index cols, Index following) {
    const Index ahead = smaller(kFetchedBytes / kSizeOf<T>, following * rows);
    const Index taken = rows_with_room<T>(cols, rows, following);
    for (Index row = (rows - 1) / kLanes<T> * kLanes<T>; row >= 0; row -= kLanes<T>) {
        T* to = out + row;
        for (Index col = 0; col < taken; col += kLanes<T>) {
            Vec<T> square[kLanes<T>];
            JLFAST_UNROLL
            for (int i = 0; i < kLanes<T>; ++i) {
                square[i] = row + i < rows ? load(in.data + (row + i) * in.stride + col) : Vec<T>{};
            }
            transpose_square<T>(square);
            JLFAST_UNROLL
            for (int i = 0; i < kLanes<T>; ++i, advance(to, rows)) {
                store(to, square[i]);
                __builtin_prefetch(to + ahead, 1);
            }
        }
    }
    return taken;
}

// For rows of up to half a vector, whole squares would be mostly padding. These two pad the rows
// only to a power of two.
template <class T, int length>
Index transpose_from_tiny_rows(const T* in, Rows<T> out, Index rows, Index following) {
    using Shape = TinyRows<T, length>;
    const Index ahead = smaller(kFetchedBytes / kSizeOf<T>, following * length);
    const Index taken = rows_with_room<T>(rows, length, following);
    for (Index row = 0; row < taken; row += kLanes<T>) {
        Vec<T> vectors[Shape::kPadded];
        JLFAST_UNROLL
        for (int i = 0; i < Shape::kPadded; ++i, in += Shape::kValues) {
            vectors[i] = Shape::pad(load(in));
            __builtin_prefetch(in + ahead);
        }
        Shape::unzip(vectors);
        JLFAST_UNROLL
        for (int i = 0; i < length; ++i) store(out.data + i * out.stride + row, vectors[i]);
    }
    return taken;
}

template <class T, int length>
Index transpose_to_tiny_rows(Rows<const T> in, T* out, Index cols, Index following) {
    using Shape = TinyRows<T, length>;
    const Index ahead = smaller(kFetchedBytes / kSizeOf<T>, following * length);
    const Index taken = rows_with_room<T>(cols, length, following);
    for (Index col = 0; col < taken; col += kLanes<T>) {
        Vec<T> vectors[Shape::kPadded] = {};
        JLFAST_UNROLL
        for (int i = 0; i < length; ++i) vectors[i] = load(in.data + i * in.stride + col);
        Shape::zip(vectors);
        JLFAST_UNROLL
        for (int i = 0; i < Shape::kPadded; ++i, out += Shape::kValues) {
            store(out, Shape::pack(vectors[i]));
            __builtin_prefetch(out + ahead, 1);
        }
    }
    return taken;
}

}  // namespace
}  // namespace jlfast::kernels
