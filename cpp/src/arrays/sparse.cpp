#include "arrays/sparse.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "arrays/batch.hpp"
#include "runtime/parallel.hpp"
#include "runtime/require.hpp"

namespace jlfast {
namespace {

constexpr const char* kCorrupt = "The sparse matrix is corrupt: ";
constexpr const char* kRemedy = ". Rebuild it from its entries.";

void require_within(IndexSpan indices, Index first, Index last, Index length, const char* name) {
    parallel_for({last - first, 4}, [=](Index begin, Index end) {
        // Sign bits go into vectors even on SSE2, which cannot compare 64-bit integers.
        std::uint64_t signs = 0;
        for (Index i = first + begin; i < first + end; ++i) {
            const auto index = static_cast<std::uint64_t>(indices[i]);
            signs |= index | (length - 1 - index);
        }
        if (signs >> 63 == 0) return;
        for (Index i = first + begin; i < first + end; ++i) {
            if (indices[i] >= 0 && indices[i] < length) continue;
            refuse(kCorrupt, name, "[", i, "] is ", indices[i], ", outside 0 to ", length - 1,
                   kRemedy);
        }
    });
}

}  // namespace

void validate(const SparseView& matrix) {
    const bool by_rows = matrix.format == SparseFormat::Csr;
    const Index lines = by_rows ? matrix.rows : matrix.cols;
    const Index length = by_rows ? matrix.cols : matrix.rows;
    require(lines >= 0 && length >= 0 && matrix.values.ndim == 1, kCorrupt,
            "its shape is negative or its data is not one-dimensional", kRemedy);
    require(matrix.starts.size() - 1 == lines, kCorrupt, "indptr has ", matrix.starts.size(),
            " entries for ", lines, by_rows ? " rows" : " columns", kRemedy);
    const Index first = matrix.starts[0];
    const Index last = matrix.starts[lines];
    require(first >= 0 && last <= std::min(matrix.indices.size(), matrix.values.shape[0]), kCorrupt,
            "indptr runs from ", first, " to ", last, " for ", matrix.indices.size(),
            " indices and ", matrix.values.shape[0], " values", kRemedy);
    for (Index line = 0; line < lines; ++line) {
        if (matrix.starts[line] <= matrix.starts[line + 1]) continue;
        refuse(kCorrupt, "indptr decreases at position ", line + 1, kRemedy);
    }
    require_within(matrix.indices, first, last, length, "indices");
}

void validate(const CooView& matrix) {
    require(matrix.rows >= 0 && matrix.cols >= 0 && matrix.values.ndim == 1, kCorrupt,
            "its shape is negative or its data is not one-dimensional", kRemedy);
    const Index stored = matrix.values.shape[0];
    for (const IndexSpan& indices : {matrix.row_of, matrix.column_of}) {
        require(indices.size() == stored, kCorrupt, "it has ", indices.size(), " indices for ",
                stored, " values", kRemedy);
    }
    require_within(matrix.row_of, 0, stored, matrix.rows, "row");
    require_within(matrix.column_of, 0, stored, matrix.cols, "col");
}

SparseSource sparse_part(const SparseView& matrix, int part) {
    const ArrayView& values = matrix.values;
    const DType dtype = real_part(values.dtype);
    const char* data = static_cast<const char*>(values.data) + part * size_of(dtype);
    return {matrix.format,
            matrix.rows,
            matrix.cols,
            matrix.starts,
            matrix.indices,
            {data, dtype, values.byte_swapped, 1, values.shape[0], 0, values.strides[0]}};
}

namespace {

constexpr Index kSortCost = 16;
constexpr Index kEntriesAhead = 64;

// Cuts the lines into parts with about as many entries.
Index first_line_of(const SparseSource& matrix, Index part, Index parts) {
    const Index wanted = matrix.starts[0] + matrix.stored() * part / parts;
    Index low = 0;
    for (Index high = matrix.starts.size() - 1; low < high;) {
        const Index middle = (low + high) / 2;
        matrix.starts[middle] < wanted ? low = middle + 1 : high = middle;
    }
    return low;
}

// Moves the entries of some lines to the next places of the lines that cross them.
void move_entries(const SparseSource& matrix, Index begin, Index end, Index* places,
                  const CompressedArrays out) {
    ValueReader<double> reader(matrix.values);
    const IndexSpan crossing = matrix.indices;
    const Index last = matrix.starts[end] - 1;
    for (Index line = begin, i = matrix.starts[begin]; line < end; ++line) {
        for (const Index stop = matrix.starts[line + 1]; i < stop; ++i) {
            __builtin_prefetch(places + crossing[smaller(i + 2 * kEntriesAhead, last)]);
            const Index later = places[crossing[smaller(i + kEntriesAhead, last)]];
            __builtin_prefetch(out.indices + later);
            __builtin_prefetch(out.values + later);
            const Index place = places[crossing[i]]++;
            out.indices[place] = line;
            out.values[place] = reader[i];
        }
    }
}

void sort_across(const SparseSource& matrix, const CompressedArrays& out) {
    const Index lines = matrix.format == SparseFormat::Csr ? matrix.cols : matrix.rows;
    const Index stored = matrix.stored();
    // A counting sort, in which each thread takes a part of the old lines, and has its own counts.
    const Index parts = is_worth_sharing(kSortCost * static_cast<double>(stored))
                            ? std::clamp<Index>(stored / (2 * lines + 1), 1, threads_at_hand())
                            : 1;
    const Index stride = round_up(lines, kCacheLine);
    const Scratch<Index> more_places((parts - 1) * stride);
    // The last part's places end up as the starts.
    const auto places_of = [&](Index part) {
        return part == parts - 1 ? out.starts + 1 : more_places.data() + part * stride;
    };
    const auto for_each_part = [&](auto f) {
        parallel_for({parts, kSortCost * stored / parts, 0, false}, [&](Index first, Index last) {
            for (Index part = first; part < last; ++part) {
                f(places_of(part), first_line_of(matrix, part, parts),
                  first_line_of(matrix, part + 1, parts));
            }
        });
    };
    for_each_part([&](Index* counts, Index begin, Index end) {
        std::fill_n(counts, lines, 0);
        const IndexSpan indices = matrix.indices.range(matrix.starts[begin], matrix.starts[end]);
        for (Index i = 0; i < indices.size(); ++i) ++counts[indices[i]];
    });
    out.starts[0] = 0;
    for (Index line = 0, place = 0; line < lines; ++line) {
        for (Index part = 0; part < parts; ++part)
            place += std::exchange(places_of(part)[line], place);
    }
    for_each_part([&](Index* places, Index begin, Index end) {
        move_entries(matrix, begin, end, places, out);
    });
}

}  // namespace

void recompress(const SparseView& matrix, const CompressedArrays& out) {
    validate(matrix);
    require(!is_complex(matrix.values.dtype), "The matrix must be real.");
    sort_across(sparse_part(matrix, 0), out);
}

Recompressed::Recompressed(const SparseSource& matrix, SparseFormat format)
    : matrix_(matrix),
      lines_(format == SparseFormat::Csr ? matrix.rows : matrix.cols),
      starts_(matrix.format == format ? 0 : lines_ + 1),
      indices_(matrix.format == format ? 0 : matrix.stored()),
      values_(matrix.format == format ? 0 : matrix.stored()) {
    if (matrix.format == format) return;
    const Index stored = matrix.stored();
    sort_across(matrix, {starts_.data(), indices_.data(), values_.data()});
    matrix_.format = format;
    matrix_.starts = {starts_.data(), lines_ + 1};
    matrix_.indices = {indices_.data(), stored};
    matrix_.values = matrix_of<double>({values_.data(), stored}, 1, stored);
}

Identity::Identity(Index size) : size_(size), counting_(size + 1) {
    std::iota(counting_.data(), counting_.data() + size + 1, 0);
}

SparseSource Identity::matrix() const {
    static constexpr double one = 1;
    const Source ones{reinterpret_cast<const char*>(&one), DType::Float64, false, 1, size_, 0, 0};
    const Index* counting = counting_.data();
    return {SparseFormat::Csr, size_, size_, {counting, size_ + 1}, {counting, size_}, ones};
}

}  // namespace jlfast
