// Transposes rows at any distance, and touches nothing between them. Only kernel sources include
// this.
#pragma once

#include "kernels/packs.hpp"
#include "kernels/rows.hpp"
#include "kernels/transpose.hpp"

namespace jlfast::kernels {
namespace {

// Takes only the whole squares.
template <class T>
void transpose_squares(Rows<const T> in, Rows<T> out, Index rows, Index cols, Index ahead) {
    constexpr Index side = kLanes<T>;
    for (Index row = 0; row + side <= rows; row += side) {
        // Memory delivers a row's lines quickest one after the other, not square by square.
        const T* fetched = in.data + row * in.stride + ahead;
        Index at = 0;
        const auto fetch = [&]() __attribute__((always_inline)) {
            if (ahead == 0) return;
            __builtin_prefetch(fetched + at, 0, 2);
            at += side;
            if (at + side <= cols) return;
            // A row that starts inside a line reaches into one more.
            __builtin_prefetch(fetched + cols - 1, 0, 2);
            fetched += in.stride;
            at = 0;
        };
        for (Index col = 0; col + side <= cols; col += side) {
            const T* from = in.data + row * in.stride + col;
            T* to = out.data + col * out.stride + row;
            Vec<T> square[side];
            JLFAST_UNROLL
            for (int i = 0; i < side; ++i) {
                square[i] = in_order(load(from));
                fetch();
                advance(from, in.stride);
            }
            transpose_square<T>(square);
            JLFAST_UNROLL
            for (int i = 0; i < side; ++i) {
                store(to, square[i]);
                __builtin_prefetch(to + kCacheLine / kSizeOf<T>, 1, 3);
                advance(to, out.stride);
            }
        }
    }
}

// These two take a strip of `width` columns or rows, as small squares side by side. It is a vector
// long or more, and its last step overlaps the one before.
template <class T, int width>
void transpose_narrow(Rows<const T> in, Rows<T> out, Index rows, Index ahead) {
    const Index step = width * in.stride;
    for (Index next = 0; next < rows; next += kLanes<T>) {
        const Index row = smaller(next, rows - kLanes<T>);
        const T* from = in.data + row * in.stride;
        Vec<T> squares[width];
        JLFAST_UNROLL
        for (int i = 0; i < width; ++i, advance(from, in.stride)) {
            squares[i] = join<T, width * sizeof(T)>([&](int piece) {
                if (ahead != 0) __builtin_prefetch(from + piece * step + ahead, 0, 2);
                return from + piece * step;
            });
        }
        transpose_square<T, 1, width>(squares);
        T* to = out.data + row;
        JLFAST_UNROLL
        for (int i = 0; i < width; ++i, advance(to, out.stride)) store(to, squares[i]);
    }
}

template <class T, int width>
void transpose_flat(Rows<const T> in, Rows<T> out, Index cols) {
    const Index step = width * out.stride;
    for (Index next = 0; next < cols; next += kLanes<T>) {
        const Index col = smaller(next, cols - kLanes<T>);
        const T* from = in.data + col;
        Vec<T> squares[width];
        JLFAST_UNROLL
        for (int i = 0; i < width; ++i, advance(from, in.stride)) squares[i] = load(from);
        transpose_square<T, 1, width>(squares);
        T* to = out.data + col * out.stride;
        JLFAST_UNROLL
        for (int i = 0; i < width; ++i, advance(to, out.stride))
            split<width * sizeof(T)>(squares[i], [&](int piece) { return to + piece * step; });
    }
}

template <class T>
constexpr int kNarrowestStrip = 16 / sizeof(T);

// Calls f(Constant<width>, start) on strips that cover what whole vectors leave of `extent`. They
// may reach back into the rest.
template <class T, class F>
JLFAST_INLINE void for_each_edge_strip(Index extent, F f) {
    const Index rest = extent % kLanes<T>;
    if (rest == 0) return;
    const Index wanted = smaller(ceil_power_of_two(rest), floor_power_of_two(extent));
    with_pack_width<T, kLanes<T>, kNarrowestStrip<T>>(wanted, [&](auto width) {
        if (wanted < rest) f(width, 0);
        f(width, extent - decltype(width)::value);
    });
}

template <class T>
void transpose_partial_squares(Rows<const T> in, Rows<T> out, Index rows, Index cols, Index ahead) {
    constexpr Index side = kLanes<T>;
    for (Index row = 0; row < rows; row += side) {
        for (Index col = 0; col < cols; col += side) {
            const Index height = smaller(side, rows - row);
            const Index width = smaller(side, cols - col);
            const T* from = in.data + row * in.stride + col;
            T* to = out.data + col * out.stride + row;
            Vec<T> square[side];
            JLFAST_UNROLL
            for (int i = 0; i < side; ++i) {
                if (ahead != 0) __builtin_prefetch(from + i * in.stride + ahead, 0, 2);
                square[i] = i < height ? FirstLanes<T>{width}.load(from + i * in.stride) : Vec<T>{};
            }
            transpose_square<T>(square);
            JLFAST_UNROLL
            for (int i = 0; i < side; ++i) {
                if (i < width) FirstLanes<T>{height}.store(to + i * out.stride, square[i]);
            }
        }
    }
}

template <class T>
void transpose_at_any_stride(Rows<const T> in, Rows<T> out, Index rows, Index cols, Index ahead) {
    constexpr Index side = kLanes<T>;
    if (smaller(rows, cols) < kNarrowestStrip<T> || larger(rows, cols) < side)
        return transpose_partial_squares(in, out, rows, cols, ahead);
    transpose_squares(in, out, rows, cols, ahead);
    if (rows >= side) {
        for_each_edge_strip<T>(cols, [&](auto width, Index col) {
            transpose_narrow<T, decltype(width)::value>({in.data + col, in.stride},
                                                        {out.data + col * out.stride, out.stride},
                                                        rows, cols < side ? ahead : 0);
        });
    }
    if (cols >= side) {
        for_each_edge_strip<T>(rows, [&](auto width, Index row) {
            transpose_flat<T, decltype(width)::value>({in.data + row * in.stride, in.stride},
                                                      {out.data + row, out.stride},
                                                      rows < side ? cols : cols / side * side);
        });
    }
}

}  // namespace
}  // namespace jlfast::kernels
