// Two-dimensional real views, the form in which every array reaches the kernels.
#pragma once

#include <cstdint>
#include <cstdlib>

#include "kernels/rows.hpp"
#include "runtime/integers.hpp"

namespace jlfast {

using kernels::Rows;

// Strides are in bytes. `dtype` is never complex: the two parts count as an axis.
template <class Byte>
struct Matrix {
    Byte* data;
    DType dtype;
    bool byte_swapped;
    Index rows;
    Index cols;
    Index row_stride;
    Index col_stride;

    operator Matrix<const char>() const {
        return {data, dtype, byte_swapped, rows, cols, row_stride, col_stride};
    }

    [[nodiscard]] Matrix transposed() const {
        return {data, dtype, byte_swapped, cols, rows, col_stride, row_stride};
    }
    [[nodiscard]] Matrix row_range(Index begin, Index end) const {
        return {data + begin * row_stride,
                dtype,
                byte_swapped,
                end - begin,
                cols,
                row_stride,
                col_stride};
    }
    // Of the panels of `height` rows, the last may be short, and those beyond it are empty.
    [[nodiscard]] Matrix panel(Index number, Index height) const {
        return row_range(smaller(number * height, rows), smaller((number + 1) * height, rows));
    }
    [[nodiscard]] Matrix col_range(Index begin, Index end) const {
        return transposed().row_range(begin, end).transposed();
    }

    // Whether neighbouring rows lie closer in memory than neighbouring columns.
    [[nodiscard]] bool is_column_major() const {
        return rows > 1 && (cols == 1 || std::abs(row_stride) < std::abs(col_stride));
    }

    // Whether kernels can use the memory as it is, through `as_rows`.
    template <class T>
    [[nodiscard]] bool has_rows_of() const {
        const auto address = reinterpret_cast<std::uintptr_t>(data);
        return dtype == dtype_of<T>() && !byte_swapped && (col_stride == kSizeOf<T> || cols == 1) &&
               address % sizeof(T) == 0 && (row_stride % kSizeOf<T> == 0 || rows == 1);
    }
    template <class T>
    [[nodiscard]] Rows<T> as_rows() const {
        return {reinterpret_cast<T*>(data), row_stride / kSizeOf<T>};
    }
};

using Source = Matrix<const char>;
using Target = Matrix<char>;

template <class T>
auto matrix_of(Rows<T> memory, Index rows, Index cols) {
    using Byte = std::conditional_t<std::is_const_v<T>, const char, char>;
    return Matrix<Byte>{reinterpret_cast<Byte*>(memory.data),
                        dtype_of<std::remove_const_t<T>>(),
                        false,
                        rows,
                        cols,
                        memory.stride * kSizeOf<T>,
                        kSizeOf<T>};
}

// Calls f(float{}) or f(double{}).
template <class F>
auto with_precision(DType dtype, F f) {
    return dtype == DType::Float32 ? f(float{}) : f(double{});
}

// Converts and copies between matrices of one shape. The target holds float or double.
void copy(const Source& from, const Target& to);

void fill_zero(const Target& matrix);

// Copies the rows that both have, and clears the rest.
void copy_padded(const Source& from, const Target& to);

bool all_finite(const Source& matrix);

// Where the parts of a matrix can be read as rows of T: in place, or else copied to `spare`.
template <class T>
Rows<const T> readable_rows(const Source& matrix, Rows<T> spare) {
    if (matrix.has_rows_of<T>()) return matrix.as_rows<const T>();
    copy(matrix, matrix_of(spare, matrix.rows, matrix.cols));
    return {spare.data, spare.stride};
}

// What a kernel must fetch for the matrix to be in cache. Values far apart are not worth it.
inline kernels::Upcoming memory_of(const Source& matrix) {
    const Source lines = matrix.is_column_major() ? matrix.transposed() : matrix;
    if (lines.col_stride <= 0 || lines.col_stride > kCacheLine) return {};
    if (lines.row_stride == lines.cols * lines.col_stride)
        return {lines.data, 0, smaller(lines.rows, 1), lines.rows * lines.row_stride};
    return {lines.data, lines.row_stride, lines.rows, lines.cols * lines.col_stride};
}

// Has a kernel fetch `count` values while it computes.
template <class T>
kernels::Lookahead look_ahead(const T* next, Index count) {
    return {reinterpret_cast<const char*>(next), reinterpret_cast<const char*>(next + count), 0, 0};
}

}  // namespace jlfast
