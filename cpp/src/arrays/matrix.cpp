#include "arrays/matrix.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <cstring>

#include "kernels/conversion.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/moves.hpp"
#include "kernels/reductions.hpp"
#include "runtime/parallel.hpp"

namespace jlfast {
namespace {

// A tile that passes through the stack when no kernel can take a matrix as it is.
constexpr Index kTileValues = 2048;
// How many short rows to fetch ahead of a copy or a transposition.
constexpr Index kFetchedRows = 16;

// Calls f(row, end_row, column, end_column) on pieces of at most `height` by `width`.
template <class F>
void for_each_piece(Index rows, Index cols, Index height, Index width, F f) {
    for (Index row = 0; row < rows; row += height) {
        for (Index col = 0; col < cols; col += width) {
            f(row, smaller(row + height, rows), col, smaller(col + width, cols));
        }
    }
}

template <class Byte>
Matrix<Byte> piece(const Matrix<Byte>& matrix, Index row, Index end_row, Index col, Index end_col) {
    return matrix.row_range(row, end_row).col_range(col, end_col);
}

template <class T>
void convert(const Source& from, Rows<T> to) {
    // Short rows without gaps are quicker as one run.
    const bool joined = from.row_stride == from.cols * from.col_stride && to.stride == from.cols;
    kernels::active<kernels::Conversion<T>>().convert(
        {from.data, from.col_stride, from.dtype, from.byte_swapped}, from.row_stride, to,
        joined ? 1 : from.rows, joined ? from.rows * from.cols : from.cols);
}

// The processor foresees long rows by itself, but not short ones that lie far apart.
bool is_scattered(const Source& matrix) {
    const Index bytes = matrix.cols * matrix.col_stride;
    return bytes > 0 && bytes <= kKiB &&
           std::abs(matrix.row_stride) >= larger(2 * bytes, 4 * kCacheLine);
}

void fetch_rows(const Source& matrix, Index begin, Index end) {
    const Index bytes = matrix.cols * matrix.col_stride;
    for (Index row = begin; row < smaller(end, matrix.rows); ++row) {
        const char* first = matrix.data + row * matrix.row_stride;
        for (Index at = 0; at < bytes; at += kCacheLine) __builtin_prefetch(first + at, 0, 2);
        __builtin_prefetch(first + bytes - 1, 0, 2);
        // GCC drops a call to a function that does nothing but prefetch.
        asm volatile("");
    }
}

// Calls f(values, row, end_row, column, end_column) on tiles of `matrix`, converted to T.
template <class T, class F>
void for_each_tile(const Source& matrix, Index min_height, F f) {
    alignas(kCacheLine) std::array<T, kTileValues> tile;
    const Index width = smaller(matrix.cols, kTileValues / min_height);
    const Index height = kTileValues / width / min_height * min_height;
    for_each_piece(matrix.rows, matrix.cols, height, width, [&](auto... bounds) {
        const Source part = piece(matrix, bounds...);
        const bool in_place = part.has_rows_of<T>();
        if (!in_place) convert<T>(part, {tile.data(), width});
        f(in_place ? part.as_rows<const T>() : Rows<const T>{tile.data(), width}, bounds...);
    });
}

template <class T>
void scatter(Rows<const T> from, const Target& to) {
    kernels::active<kernels::Conversion<T>>().scatter(from, to.data, to.col_stride, to.row_stride,
                                                      to.rows, to.cols);
}

// How many columns of `to` a tile of a transposition takes at least.
template <class T>
Index least_tile_length(const Source& columns, const Target& to) {
    if (is_scattered(columns)) return 16;
    // Short packed rows are written whole, and as many as a tile holds.
    if (to.cols < 32 && to.row_stride == to.cols * kSizeOf<T>) return ceil_power_of_two(to.cols);
    // Rows at a round distance share a few sets of the L1 cache, so a tile takes only eight. It
    // comes back to its input for the others, which must therefore lie close together.
    const bool is_compact = columns.has_rows_of<T>() && std::abs(columns.row_stride) <= kKiB;
    return to.row_stride % (2 * kKiB) == 0 && is_compact ? kTileValues / 8 : 16;
}

// The rows of `columns` become the columns of `to`.
template <class T>
void copy_transposed(const Source& columns, const Target& to) {
    const auto transpose = kernels::active<kernels::Moves<T>>().transpose;
    const bool scattered = is_scattered(columns);
    const bool in_place = columns.has_rows_of<T>();
    // The rows that fetch end with a whole square, and the last of them fetch the last rows.
    const Index fetching = scattered && in_place ? round_up(columns.rows, 16) - kFetchedRows : 0;
    const auto transpose_tile = [&](Rows<const T> values, Index col, Index end_col, Index row,
                                    Index end_row) {
        if (scattered && !in_place && row == 0) fetch_rows(columns, end_col, 2 * end_col - col);
        const auto take = [&](Index begin, Index end, Index ahead) {
            if (begin == end) return;
            transpose({values.data + (begin - col) * values.stride, values.stride},
                      piece(to, row, end_row, begin, end).as_rows<T>(), end - begin, end_row - row,
                      {ahead, in_place ? columns.rows - end : 0, columns.cols - end_row});
        };
        const Index middle = std::clamp(fetching, col, end_col);
        const Index near = std::clamp(fetching - kFetchedRows, col, middle);
        take(col, near, kFetchedRows * values.stride);
        take(near, middle, (columns.rows - fetching) * values.stride);
        take(middle, end_col, 0);
    };
    for_each_tile<T>(columns, least_tile_length<T>(columns, to), transpose_tile);
}

// Rows at a round distance share a few sets of the L1 cache, which a square's stores overflow. So a
// few at a time are put together in a buffer, and then written one after the other.
constexpr Index kBufferedRowBytes = kKiB;

template <class T>
bool needs_buffer(const Source& columns, const Target& to) {
    const Index bytes = to.cols * kSizeOf<T>;
    return to.row_stride % kKiB == 0 && to.rows > 8 && bytes >= 2 * kCacheLine &&
           bytes <= kBufferedRowBytes && columns.has_rows_of<T>();
}

template <class T>
void transpose_through_buffer(const Source& columns, const Target& to) {
    constexpr Index height = 16;
    constexpr Index stride = (kBufferedRowBytes + kCacheLine) / kSizeOf<T>;
    alignas(kCacheLine) std::array<T, height * stride> buffer;
    const Rows<T> spare{buffer.data(), stride};
    for (Index row = 0; row < to.rows; row += height) {
        const Index end = smaller(row + height, to.rows);
        kernels::active<kernels::Moves<T>>().transpose(
            columns.col_range(row, end).as_rows<const T>(), spare, to.cols, end - row, {});
        convert<T>(matrix_of(spare, end - row, to.cols), to.row_range(row, end).as_rows<T>());
    }
}

// `to` is not column-major.
template <class T>
void copy_serially(const Source& from, const Target& to) {
    if (!to.has_rows_of<T>()) {
        for_each_tile<T>(from, 1, [&](Rows<const T> values, auto... bounds) {
            scatter(values, piece(to, bounds...));
        });
    } else if (from.is_column_major() && (from.rows > 2 || from.col_stride == 2 * kSizeOf<T>) &&
               from.cols >= 2) {
        const Source columns = from.transposed();
        needs_buffer<T>(columns, to) ? transpose_through_buffer<T>(columns, to)
                                     : copy_transposed<T>(columns, to);
    } else if (is_scattered(from) && from.has_rows_of<T>() &&
               from.cols * kSizeOf<T> >= kCacheLine) {
        kernels::active<kernels::Moves<T>>().gather(from.as_rows<const T>(), to.as_rows<T>(),
                                                    from.rows, from.cols);
    } else if (is_scattered(from)) {
        for (Index row = 0; row < from.rows; row += kFetchedRows) {
            const Index end = smaller(row + kFetchedRows, from.rows);
            fetch_rows(from, end, end + kFetchedRows);
            convert<T>(from.row_range(row, end), to.row_range(row, end).as_rows<T>());
        }
    } else {
        convert<T>(from, to.as_rows<T>());
    }
}

// Shares a matrix among threads in strips across its longer side.
template <class F>
void for_each_strip(const Source& matrix, F f) {
    const Index rows = matrix.rows;
    const Index cols = matrix.cols;
    // Counted as dearly as the lightest work that follows. Were a copy alone shared, half of its
    // result would be in the wrong core's cache.
    const Index cost = larger(size_of(matrix.dtype), 4);
    constexpr Index side = 32;
    const bool by_rows = rows >= cols || (rows >= 8 * side && cols <= 64 * kKiB);
    const Index length = by_rows ? rows : cols;
    parallel_for({ceil_div(length, side), cost * side * (by_rows ? cols : rows)},
                 [&](Index begin, Index end) {
                     const Index last = smaller(end * side, length);
                     by_rows ? f(begin * side, last, 0, cols) : f(0, rows, begin * side, last);
                 });
}

}  // namespace

void copy(const Source& from, const Target& to) {
    if (to.rows == 0 || to.cols == 0) return;
    if (to.is_column_major()) return copy(from.transposed(), to.transposed());
    with_precision(to.dtype, [&](auto real) {
        for_each_strip(to, [&](auto... bounds) {
            copy_serially<decltype(real)>(piece(from, bounds...), piece(to, bounds...));
        });
    });
}

void fill_zero(const Target& matrix) {
    if (matrix.rows == 0 || matrix.cols == 0) return;
    if (matrix.is_column_major()) return fill_zero(matrix.transposed());
    const Index size = size_of(matrix.dtype);
    if (matrix.col_stride != size) {
        const std::array<char, sizeof(double)> zero{};
        return copy({zero.data(), matrix.dtype, false, matrix.rows, matrix.cols, 0, 0}, matrix);
    }
    for_each_strip(matrix, [&](auto... bounds) {
        const Target part = piece(matrix, bounds...);
        for (Index row = 0; row < part.rows; ++row) {
            std::memset(part.data + row * part.row_stride, 0, part.cols * size);
        }
    });
}

void copy_padded(const Source& from, const Target& to) {
    const Index shared = smaller(from.rows, to.rows);
    copy(from.row_range(0, shared), to.row_range(0, shared));
    fill_zero(to.row_range(shared, to.rows));
}

bool all_finite(const Source& matrix) {
    if (matrix.dtype < DType::Float16 || matrix.rows == 0 || matrix.cols == 0) return true;
    if (matrix.is_column_major()) return all_finite(matrix.transposed());
    std::atomic<bool> finite{true};
    with_precision(matrix.dtype == DType::Float16 ? DType::Float32 : matrix.dtype, [&](auto real) {
        using T = decltype(real);
        const auto check = kernels::active<kernels::Reductions<T>>().all_finite;
        if (matrix.has_rows_of<T>() && matrix.rows * matrix.cols <= 64 * kKiB) {
            const bool passed = check(matrix.as_rows<const T>(), matrix.rows, matrix.cols);
            return finite.store(passed, std::memory_order_relaxed);
        }
        const auto check_tile = [&](Rows<const T> values, Index row, Index end_row, Index col,
                                    Index end_col) {
            if (!check(values, end_row - row, end_col - col)) finite.store(false);
        };
        for_each_strip(matrix, [&](auto... bounds) {
            for_each_tile<T>(piece(matrix, bounds...), 1, check_tile);
        });
    });
    return finite.load();
}

}  // namespace jlfast
