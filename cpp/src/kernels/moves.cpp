#include "kernels/moves.hpp"

#include "kernels/transpose_packed.hpp"
#include "kernels/transpose_strided.hpp"

namespace jlfast::kernels {
namespace {

constexpr Index kShortRow = 32;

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
