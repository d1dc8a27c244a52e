#include "arrays/stack.hpp"

#include <cstring>
#include <utility>

#include "runtime/parallel.hpp"

namespace jlfast {
namespace {

// With fewer, a loop over the columns is the short one.
constexpr Index kFewColumns = 8;
// A call to copy fewer takes longer than the copy.
constexpr Index kFewValues = 128;

bool is_one_run(const Source& matrix) {
    return matrix.row_stride == matrix.cols * matrix.col_stride;
}

template <class Byte>
void join_columns(Matrix<Byte>& matrix) {
    matrix.rows *= std::exchange(matrix.cols, 1);
    matrix.row_stride = matrix.col_stride;
}

// One column of each matrix, side by side.
template <class Byte>
Matrix<Byte> columns(const Stack<Byte>& stack, Index col) {
    Matrix<Byte> matrix = stack.first.col_range(col, col + 1);
    matrix.cols = stack.count;
    matrix.col_stride = stack.distance;
    return matrix;
}

// Whether the matrices lie between each other's rows.
bool is_interleaved(const Stack<const char>& stack) {
    return stack.count > 1 && std::abs(stack.distance) < std::abs(stack.first.row_stride);
}

// Makes a matrix of all the first rows, another of the second rows, and so on.
template <class Byte>
void regroup_rows(Stack<Byte>& stack) {
    std::swap(stack.count, stack.first.rows);
    std::swap(stack.distance, stack.first.row_stride);
}

// The size of a row, if it can be moved as it is, and otherwise 0.
Index plain_row_bytes(const Source& from, const Target& to) {
    const Index size = size_of(to.dtype);
    const bool is_plain = from.dtype == to.dtype && !from.byte_swapped && from.rows >= to.rows &&
                          from.col_stride == size && to.col_stride == size;
    return is_plain ? to.cols * size : 0;
}

// Each element stands for the sixteen bytes that start at it.
void copy_wide_elements(const Source& from, const Target& to) {
    if (to.is_column_major()) return copy_wide_elements(from.transposed(), to.transposed());
    constexpr Index bytes = 16;
    const Index width = from.is_column_major() ? 2 * kCacheLine / bytes : to.cols;
    parallel_for({to.rows, 2 * bytes * to.cols}, [&](Index begin, Index end) {
        const Index in_stride = from.col_stride;
        const Index out_stride = to.col_stride;
        for (Index col = 0; col < to.cols; col += width) {
            const Index count = smaller(width, to.cols - col);
            // The processor cannot foresee columns that are read across.
            const Index ahead = smaller(2 * width, to.cols - col - count) * in_stride;
            for (Index row = begin; row < end; ++row) {
                const char* in = from.data + row * from.row_stride + col * in_stride;
                char* out = to.data + row * to.row_stride + col * out_stride;
#pragma GCC unroll 4
                for (Index i = 0; i < count; ++i, in += in_stride, out += out_stride) {
                    __builtin_prefetch(in + ahead, 0, 2);
                    std::memcpy(out, in, bytes);
                }
            }
        }
    });
}

}  // namespace

void copy_padded(Stack<const char> from, Stack<char> to) {
    if (from.first.rows == to.first.rows && is_interleaved(from) && is_interleaved(to) &&
        (to.first.cols < kFewColumns || to.count * to.first.cols >= kFewValues)) {
        regroup_rows(from);
        regroup_rows(to);
    }
    if (to.first.cols > 1 && is_one_run(from.first) && is_one_run(to.first)) {
        join_columns(from.first);
        join_columns(to.first);
    }
    if (to.first.cols == 1) return copy_padded(columns(from, 0), columns(to, 0));
    if (from.first.rows == to.first.rows && from.abuts() && to.abuts()) {
        from.first.rows = to.first.rows *= to.count;
        from.count = to.count = 1;
    }
    // The parts of a complex number, say, move together.
    const Index row_bytes = plain_row_bytes(from.first, to.first);
    if (row_bytes == 8 || row_bytes == 16) {
        Source in = columns(from, 0).row_range(0, to.first.rows);
        Target out = columns(to, 0);
        in.dtype = out.dtype = DType::Float64;
        return row_bytes == 8 ? copy(in, out) : copy_wide_elements(in, out);
    }
    const bool suits_columns =
        to.first.rows * to.first.cols < kFewValues || is_interleaved(from) || is_interleaved(to);
    if (to.first.cols < smaller(kFewColumns, to.count) && suits_columns) {
        for (Index col = 0; col < to.first.cols; ++col)
            copy_padded(columns(from, col), columns(to, col));
        return;
    }
    for (Index i = 0; i < to.count; ++i) {
        copy_padded(from.first, to.first);
        from.first.data += from.distance;
        to.first.data += to.distance;
    }
}

}  // namespace jlfast
