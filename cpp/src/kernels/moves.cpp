#include "kernels/moves.hpp"

#include "kernels/packs.hpp"
#include "kernels/transpose.hpp"

namespace jlfast::kernels {
namespace {

constexpr Index kShortRow = 32;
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

template <class T>
void transpose(Rows<const T> in, Rows<T> out, Index rows, Index cols, Reach reach) {
    Index row = 0;
    Index col = 0;
    constexpr int tiny = larger(kLanes<T> / 2, 2);
    if (cols > 1 && cols <= tiny && in.stride == cols) {
        with_constant<2, tiny>(cols, [&](auto length) {
            row = transpose_from_tiny_rows<T, decltype(length)::value>(in.data, out, rows,
                                                                       reach.rows);
        });
    } else if (rows > 1 && rows <= tiny && out.stride == rows) {
        with_constant<2, tiny>(rows, [&](auto length) {
            col =
                transpose_to_tiny_rows<T, decltype(length)::value>(in, out.data, cols, reach.cols);
        });
    } else if (cols < kShortRow && in.stride == cols) {
        row = transpose_from_short_rows(in.data, out, rows, cols, reach.rows);
    } else if (rows < kShortRow && out.stride == rows) {
        col = transpose_to_short_rows(in, out.data, rows, cols, reach.cols);
    }
    transpose_at_any_stride<T>({in.data + row * in.stride + col, in.stride},
                               {out.data + col * out.stride + row, out.stride}, rows - row,
                               cols - col, reach.ahead);
}

// Fetched row by row, and into the L1 cache, they come a quarter quicker than in bursts to L2.
template <class T>
void gather(Rows<const T> in, Rows<T> out, Index rows, Index count) {
    constexpr Index line = kCacheLine / kSizeOf<T>;
    // Rows at a round distance share a few sets of that cache, which more would overflow.
    const Index most = in.stride * kSizeOf<T> % kKiB == 0 ? 6 : 16;
    const Index lead = smaller(most, ceil_div(kFetchedBytes, count * kSizeOf<T>));
    const Index last = count - line;
    for (; rows > 0; --rows, in.data += in.stride, out.data += out.stride) {
        const T* later = in.data + (rows > lead ? lead * in.stride : 0);
        const auto take_line = [&](Index at) __attribute__((always_inline)) {
            __builtin_prefetch(later + at);
            JLFAST_UNROLL
            for (Index i = 0; i < line; i += kLanes<T>)
                store(out.data + at + i, load(in.data + at + i));
        };
        for (Index at = 0; at < last; at += line) take_line(at);
        take_line(last);
        // A row that starts inside a line reaches into one more.
        __builtin_prefetch(later + count - 1);
    }
}

template <class T>
void stream(Rows<const T> in, Rows<T> out, Index rows, Index count) {
    constexpr Index line = kCacheLine / kSizeOf<T>;
    for (; rows > 0; --rows, in.data += in.stride, out.data += out.stride) {
        const Index first = smaller(count, (line - values_into_line(out.data)) % line);
        const Index last = count - (count - first) % line;
        copy_piece(in.data, out.data, first);
        write_past_caches(reinterpret_cast<const char*>(in.data + first),
                          reinterpret_cast<char*>(out.data + first), (last - first) * kSizeOf<T>);
        copy_piece(in.data + last, out.data + last, count - last);
    }
}

template <class T>
constexpr Moves<T> kTable{transpose<T>, gather<T>, stream<T>};

}  // namespace

JLFAST_EXPORT_KERNELS(Moves<float>, kTable<float>)
JLFAST_EXPORT_KERNELS(Moves<double>, kTable<double>)

}  // namespace jlfast::kernels
