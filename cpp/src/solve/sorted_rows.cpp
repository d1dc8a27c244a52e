#include "solve/sorted_rows.hpp"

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

template <class T>
std::unique_ptr<T[]> unset_on_huge_pages(Index count) {
    std::unique_ptr<T[]> values(new T[count]);
    prefer_huge_pages(values.get(), count * kSizeOf<T>);
    return values;
}

Index first_row_from(const SparseSource& matrix, Index entry) {
    Index low = 0;
    for (Index high = matrix.rows; low < high;) {
        const Index middle = (low + high) / 2;
        if (matrix.starts[middle] - matrix.starts[0] < entry) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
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
    const Scratch<double> sums(parts() * n);
    parallel_for({parts(), 64 * stored_ / parts(), 0, false}, [&](Index first, Index last) {
        for (Index part = first; part < last; ++part) {
            double* own = sums.data() + part * n;
            std::fill_n(own, n, 0.0);
            const Index begin = first_row_from(matrix, stored_ * part / parts());
            const Index end = first_row_from(matrix, stored_ * (part + 1) / parts());
            parts_[part].first_entry = matrix.starts[begin] - matrix.starts[0];
            for (Index row = begin; row < end; row += kNeighbours)
                sort_rows(matrix, row, smaller(row + kNeighbours, end), parts_[part], own);
        }
    });
    std::fill_n(squares, n, 0.0);
    for (Index part = 0; part < parts(); ++part)
        for (Index j = 0; j < n; ++j) squares[j] += sums[part * n + j];
}

void SortedRows::sort_rows(const SparseSource& matrix, Index begin, Index end, Part& part,
                           double* squares) {
    const IndexSpan starts = matrix.starts;
    const IndexSpan indices = matrix.indices;
    std::array<Index, kUnsortedLength + 1> places{};
    for (Index row = begin; row < end; ++row)
        ++places[smaller(starts[row + 1] - starts[row], kUnsortedLength)];
    Index at = starts[begin] - starts[0];
    for (Index length = 1; length < kUnsortedLength; ++length) {
        if (places[length] > 0) add_run(part.runs, length, places[length]);
        at += length * std::exchange(places[length], at);
    }
    places[kUnsortedLength] = at;

    ValueReader<double> values(matrix.values);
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
            squares[column] +=
                value * value + (value != 0 ? std::numeric_limits<double>::min() : 0);
        }
        if (length >= kUnsortedLength) add_run(part.runs, length, 1);
    }
}

}  // namespace jlfast
