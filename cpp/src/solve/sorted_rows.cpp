#include "solve/sorted_rows.hpp"

#include <algorithm>
#include <array>
#include <limits>
#include <utility>

#include "runtime/parallel.hpp"

namespace jlfast {
namespace {

// Sorting only so many rows keeps the locality of a banded matrix.
constexpr Index kNeighbours = 2048;
// Rows this long stay in their order: one mispredicted end is little beside their work.
constexpr Index kUnsortedLength = 64;
// A prime, so that the samples meet each place in rows of one length.
constexpr Index kSamples = 13;

template <class T>
std::unique_ptr<T[]> unset_on_huge_pages(Index count) {
    std::unique_ptr<T[]> values(new T[count]);
    prefer_huge_pages(values.get(), count * kSizeOf<T>);
    return values;
}

Index end_of_group(const SparseSource& matrix, Index first_row) {
    return smaller(first_row + kNeighbours, matrix.rows);
}

Index entries_in_group(const SparseSource& matrix, Index first_row) {
    return matrix.starts[end_of_group(matrix, first_row)] - matrix.starts[first_row];
}

// The first row of a group that has at least so many of its entries before it, or the group's end.
Index row_after(const SparseSource& matrix, Index first_row, Index entries) {
    Index low = first_row;
    for (Index high = end_of_group(matrix, first_row); low < high;) {
        const Index middle = (low + high) / 2;
        if (matrix.starts[middle] - matrix.starts[first_row] < entries) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

// The first rows of the groups that have entries, in the order of their mean column.
std::vector<Index> ordered_groups(const SparseSource& matrix) {
    std::vector<std::pair<Index, Index>> centres;
    for (Index row = 0; row < matrix.rows; row += kNeighbours) {
        const Index stored = entries_in_group(matrix, row);
        if (stored == 0) continue;
        Index sum = 0;
        for (Index i = 0; i < kSamples; ++i)
            sum += matrix.indices[matrix.starts[row] + stored * i / kSamples];
        centres.emplace_back(sum, row);
    }
    std::sort(centres.begin(), centres.end());
    std::vector<Index> groups;
    groups.reserve(centres.size());
    for (const auto& [centre, row] : centres) groups.push_back(row);
    return groups;
}

void add_run(std::vector<kernels::RowRun>& runs, Index length, Index rows) {
    if (runs.empty() || runs.back().length != length) runs.push_back({length, 0});
    runs.back().rows += rows;
}

}  // namespace

SortedRows::SortedRows(const SparseSource& matrix, double* squares)
    : stored_(matrix.stored()),
      columns_(unset_on_huge_pages<std::uint32_t>(stored_)),
      values_(unset_on_huge_pages<double>(stored_)),
      // Each part has sums of its own, which must be little beside its entries.
      parts_(std::clamp<Index>(stored_ / (64 * matrix.cols + 16 * kKiB), 1, 8) * 2) {
    const Index n = matrix.cols;
    const std::vector<Index> groups = ordered_groups(matrix);
    const Scratch<double> sums(parts() * n);
    parallel_for({parts(), 64 * stored_ / parts(), 0, false}, [&](Index first, Index last) {
        for (Index part = first; part < last; ++part)
            parts_[part] = make_part(matrix, groups, part, sums.data() + part * n);
    });
    std::fill_n(squares, n, 0.0);
    for (Index part = 0; part < parts(); ++part)
        for (Index j = 0; j < n; ++j) squares[j] += sums[part * n + j];

    const Index blocks = ceil_div(n, kColumnBlock);
    for (Index block = 0; block < blocks; ++block) {
        unsigned found = 0;
        for (Index part = 0; part < parts(); ++part)
            found |= parts_[part].is_in_block[block] != 0 ? 1U << part : 0;
        parts_in_blocks_.push_back(found != 0 ? found : 1U << (block * parts() / blocks));
    }
}

// Takes the rows that start within its share of the entries, when the groups are laid end to end.
SortedRows::Part SortedRows::make_part(const SparseSource& matrix, const std::vector<Index>& groups,
                                       Index number, double* squares) {
    Part part;
    part.is_in_block.resize(ceil_div(matrix.cols, kColumnBlock));
    std::fill_n(squares, matrix.cols, 0.0);
    Index before = 0;
    for (const Index group : groups) {
        const Index stored = entries_in_group(matrix, group);
        const Index from = stored_ * number / parts() - before;
        const Index to = stored_ * (number + 1) / parts() - before;
        if (from < stored && to > 0) {
            const Index begin = row_after(matrix, group, from);
            if (from >= 0) {
                part.first_entry = before + matrix.starts[begin] - matrix.starts[group];
                part.end_entry = part.first_entry;
            }
            append(matrix, begin, row_after(matrix, group, to), part, squares);
        }
        before += stored;
    }
    return part;
}

void SortedRows::append(const SparseSource& matrix, Index begin, Index end, Part& part,
                        double* squares) {
    const IndexSpan starts = matrix.starts;
    const IndexSpan indices = matrix.indices;
    std::array<Index, kUnsortedLength + 1> places{};
    for (Index row = begin; row < end; ++row)
        ++places[smaller(starts[row + 1] - starts[row], kUnsortedLength)];
    Index at = std::exchange(part.end_entry, part.end_entry + starts[end] - starts[begin]);
    for (Index length = 1; length < kUnsortedLength; ++length) {
        if (places[length] > 0) add_run(part.runs, length, places[length]);
        at += length * std::exchange(places[length], at);
    }
    places[kUnsortedLength] = at;

    ValueReader<double> values(matrix.values);
    int* is_in_block = part.is_in_block.data();
    for (Index row = begin; row < end; ++row) {
        const Index first = starts[row];
        const Index length = starts[row + 1] - first;
        Index& next = places[smaller(length, kUnsortedLength)];
        const Index place = std::exchange(next, next + length);
        for (Index i = 0; i < length; ++i) {
            const Index column = indices[first + i];
            const double value = values[first + i];
            columns_[place + i] = static_cast<std::uint32_t>(column);
            values_[place + i] = value;
            is_in_block[column / kColumnBlock] = 1;
            squares[column] +=
                value * value + (value != 0 ? std::numeric_limits<double>::min() : 0);
        }
        if (length >= kUnsortedLength) add_run(part.runs, length, 1);
    }
}

}  // namespace jlfast
