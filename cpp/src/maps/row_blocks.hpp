// Feeds a kind that wants whole contiguous vectors, whatever the layout of the arrays.
#pragma once

#include <algorithm>
#include <optional>

#include "maps/kind.hpp"
#include "runtime/parallel.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {

// What the kind's function on vectors takes and gives.
struct VectorWork {
    Index in_length;
    Index out_length;
    // Where the arrays' columns lie within those vectors. The rest of the input is zero.
    Index in_offset;
    Index out_offset;
    Index cost;                   // For one vector, as in Workload.
    Index scratch_bytes;          // What the function takes for itself.
    bool accumulates = false;     // Whether it adds to the output.
    Index together = 6;           // It works best on multiples of this many vectors.
    bool keeps_together = false;  // Whether one thread takes a batch no larger than that.
    bool may_overwrite = false;   // Whether a result may take the place of its vector.

    // For a function that works on all of the map's columns.
    static VectorWork whole(const MapKind& kind, const Product& product, Index cost,
                            Index scratch) {
        VectorWork work =
            product.adjoint
                ? VectorWork{kind.k(), kind.d(), 0, product.first_column, cost, scratch}
                : VectorWork{kind.d(), kind.k(), product.first_column, 0, cost, scratch};
        work.may_overwrite = true;
        return work;
    }
};

namespace row_blocks {

// Stands for an input that the function finds by itself, given the number of a block's first row.
struct RowNumbers {};

template <class T>
bool is_usable(RowNumbers /*rows*/, Index /*length*/) {
    return true;
}

template <class T>
Index load(RowNumbers /*rows*/, Index begin, Index /*end*/, const VectorWork& /*work*/,
           Rows<T> /*spare*/) {
    return begin;
}

template <class T>
bool is_usable(const Source& matrix, Index length) {
    return matrix.cols == length && matrix.has_rows_of<T>();
}

template <class T>
bool is_usable(const SparseSource& /*matrix*/, Index /*length*/) {
    return false;
}

inline bool is_column_major(const Source& matrix) { return matrix.is_column_major(); }
template <class Other>
bool is_column_major(const Other& /*input*/) {
    return false;
}

// How far into a cache line every column of a column-major input starts, if they agree.
template <class T>
std::optional<Index> rows_into_line(const Source& in) {
    if (!in.is_column_major() || !in.transposed().has_rows_of<T>() ||
        in.col_stride % kCacheLine != 0)
        return {};
    return values_into_line(reinterpret_cast<const T*>(in.data));
}
template <class T, class Other>
std::optional<Index> rows_into_line(const Other& /*input*/) {
    return {};
}

inline constexpr Index kMostLines = 4;

// How many lines to read from each column of a column-major input, if one from each fills `bytes`.
template <class T>
Index lines_per_piece(const Source& in, Index bytes);

// Threads that parted a few long column-major vectors would each touch every line of them. So they
// part the columns, and transpose a block of vectors into one room. The results may leave from it.
struct JointStaging {
    Index height;  // 0 if there is no need or no room.
    Index length;
    bool takes_in;
    bool takes_out;
};

template <class T>
JointStaging plan_joint_staging(const Source& in, const Target& out, const VectorWork& work);

template <class T>
Rows<const T> load(const Source& in, Index begin, Index end, const VectorWork& work,
                   Rows<T> spare) {
    const Source block = in.row_range(begin, end);
    if (is_usable<T>(in, work.in_length)) return block.as_rows<const T>();
    const Target staged = matrix_of(spare, end - begin, work.in_length);
    fill_zero(staged.col_range(0, work.in_offset));
    copy(block, staged.col_range(work.in_offset, work.in_offset + in.cols));
    fill_zero(staged.col_range(work.in_offset + in.cols, work.in_length));
    return {spare.data, spare.stride};
}

template <class T>
Rows<const T> load(const SparseSource& in, Index begin, Index end, const VectorWork& work,
                   Rows<T> spare) {
    make_dense(in, begin, end, spare, work.in_length, work.in_offset);
    return {spare.data, spare.stride};
}

template <class T, class Input, class Apply>
void run(const Input& in, const Target& out, const Product& product, const VectorWork& work,
         const Apply& apply) {
    const bool direct_out = is_usable<T>(out, work.out_length);
    if (out.rows == 1 && direct_out && is_usable<T>(in, work.in_length)) {
        // For one short vector, the planning below would take a tenth of the time.
        apply(load<T>(in, 0, 1, work, {}), out.as_rows<T>(), 1);
        return product.inspect(out);
    }
    const Index in_stride = is_usable<T>(in, work.in_length) ? 0 : padded_stride<T>(work.in_length);
    const Index out_stride = direct_out ? 0 : padded_stride<T>(work.out_length);
    const Index staged_bytes = (in_stride + out_stride) * kSizeOf<T>;
    // A block stays in cache, but a transposed array must give it whole cache lines.
    Index height = larger(
        1, (staged_bytes > 0 ? 96 : 256) * kKiB / (staged_bytes + work.out_length * kSizeOf<T>));
    const bool transposes = is_column_major(in) || out.is_column_major();
    constexpr Index line = kCacheLine / kSizeOf<T>;
    const std::optional<Index> into_line = rows_into_line<T>(in);
    Index lines = kMostLines;
    if constexpr (std::is_same_v<Input, Source>) {
        if (transposes) lines = lines_per_piece<T>(in, line * staged_bytes);
    }
    const Index multiple = transposes ? lines * line : work.together;
    const Index affordable = floor_power_of_two(larger(1, 17 * kMiB / (staged_bytes + 1)));
    height = std::min({round_up(height, multiple), affordable, out.rows});
    // A few long vectors are better shared among threads than kept together.
    const Index share = work.keeps_together ? out.rows : ceil_div(out.rows, threads_at_hand());
    const Index unit = std::min({height, multiple, share});
    // Blocks end where cache lines do, so that no line is fetched for two of them.
    const Index skew = unit == multiple && 2 * height < out.rows ? into_line.value_or(0) : 0;
    const auto boundary = [&](Index row) {
        return row < out.rows ? larger(row - skew, 0) : out.rows;
    };
    const Index room = height + skew;
    const Workload units{ceil_div(out.rows, unit), unit * work.cost,
                         room * staged_bytes + work.scratch_bytes};
    parallel_for(units, [&](Index first_unit, Index end_unit) {
        const Scratch<T> spare(room * (in_stride + out_stride));
        const Rows<T> spare_out{spare.data() + room * in_stride, out_stride};
        const Index last = smaller(end_unit * unit, out.rows);
        for (Index row = first_unit * unit; row < last; row += height) {
            const Index begin = boundary(row);
            const Index end = boundary(smaller(row + height, last));
            const Target block = out.row_range(begin, end);
            const Rows<T> results = direct_out ? block.as_rows<T>() : spare_out;
            if (work.accumulates && !direct_out)
                copy(block, matrix_of(results, end - begin, out.cols));
            apply(load<T>(in, begin, end, work, {spare.data(), in_stride}), results, end - begin);
            const Source done = matrix_of(results, end - begin, work.out_length)
                                    .col_range(work.out_offset, work.out_offset + out.cols);
            product.inspect(done);
            if (!direct_out) copy(done, block);
        }
    });
}

}  // namespace row_blocks

// Calls `apply(Rows<const T> in, Rows<T> out, Index count)` on blocks of vectors, in parallel.
// Vectors pass through scratch only where their type or layout makes it necessary.
template <class T, class Apply>
void for_each_row_block(const Source& in, const Target& out, const Product& product,
                        const VectorWork& work, const Apply& apply) {
    const bool transposes = in.is_column_major() || out.is_column_major();
    const auto plan =
        transposes ? row_blocks::plan_joint_staging<T>(in, out, work) : row_blocks::JointStaging{};
    if (plan.height == 0) return row_blocks::run<T>(in, out, product, work, apply);
    const Index stride = padded_stride<T>(plan.length);
    const Scratch<T> room(plan.height * stride);
    for_each_step(in.rows, plan.height, [&](Index begin, Index end) {
        const auto staged = [&](Index length) {
            return matrix_of<T>({room.data(), stride}, end - begin, length);
        };
        const Source vectors = in.row_range(begin, end);
        const Target results = out.row_range(begin, end);
        if (plan.takes_in) copy(vectors, staged(in.cols));
        row_blocks::run<T>(plan.takes_in ? Source(staged(in.cols)) : vectors,
                           plan.takes_out ? staged(out.cols) : results, product, work, apply);
        if (plan.takes_out) copy(staged(out.cols), results);
    });
}

template <class T, class Apply>
void for_each_row_block(const SparseSource& in, const Target& out, const Product& product,
                        const VectorWork& work, const Apply& apply) {
    const Recompressed csr(in, SparseFormat::Csr);
    row_blocks::run<T>(csr.matrix(), out, product, work, apply);
}

// Calls `apply(Index first_row, Rows<T> out, Index count)` on blocks of the output likewise.
template <class T, class Apply>
void for_each_output_block(const Target& out, const Product& product, const VectorWork& work,
                           const Apply& apply) {
    row_blocks::run<T>(row_blocks::RowNumbers{}, out, product, work, apply);
}

template <class T, class Apply>
void for_each_output_block(const Target& out, const Product& product, Index cost, bool accumulates,
                           const Apply& apply, Index together = 1) {
    for_each_output_block<T>(out, product, {0, out.cols, 0, 0, cost, 0, accumulates, together},
                             apply);
}

}  // namespace jlfast
