#include "arrays/sparse.hpp"

#include <algorithm>
#include <numeric>

#include "arrays/batch.hpp"
#include "runtime/parallel.hpp"
#include "runtime/require.hpp"

namespace jlfast {

void validate(const SparseView& matrix) {
    const bool by_rows = matrix.format == SparseFormat::Csr;
    const Index lines = by_rows ? matrix.rows : matrix.cols;
    const Index length = by_rows ? matrix.cols : matrix.rows;
    const char* corrupt = "The sparse matrix is corrupt: ";
    const char* remedy = ". Rebuild it from its entries.";
    require(lines >= 0 && length >= 0 && matrix.values.ndim == 1, corrupt,
            "its shape is negative or its data is not one-dimensional", remedy);
    require(matrix.starts.size() - 1 == lines, corrupt, "indptr has ", matrix.starts.size(),
            " entries for ", lines, by_rows ? " rows" : " columns", remedy);
    const Index first = matrix.starts[0];
    const Index last = matrix.starts[lines];
    require(first >= 0 && last <= std::min(matrix.indices.size(), matrix.values.shape[0]), corrupt,
            "indptr runs from ", first, " to ", last, " for ", matrix.indices.size(),
            " indices and ", matrix.values.shape[0], " values", remedy);
    for (Index line = 0; line < lines; ++line) {
        if (matrix.starts[line] <= matrix.starts[line + 1]) continue;
        refuse(corrupt, "indptr decreases at position ", line + 1, remedy);
    }
    parallel_for({last - first, 4}, [&, indices = matrix.indices](Index begin, Index end) {
        // Sign bits go into vectors even on SSE2, which cannot compare 64-bit integers.
        std::uint64_t signs = 0;
        for (Index i = first + begin; i < first + end; ++i) {
            const auto index = static_cast<std::uint64_t>(indices[i]);
            signs |= index | (length - 1 - index);
        }
        if (signs >> 63 == 0) return;
        for (Index i = first + begin; i < first + end; ++i) {
            if (indices[i] >= 0 && indices[i] < length) continue;
            refuse(corrupt, "indices[", i, "] is ", indices[i], ", outside 0 to ", length - 1,
                   remedy);
        }
    });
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

Recompressed::Recompressed(const SparseSource& matrix, SparseFormat format)
    : matrix_(matrix),
      lines_(format == SparseFormat::Csr ? matrix.rows : matrix.cols),
      starts_(matrix.format == format ? 0 : lines_ + 2),
      indices_(matrix.format == format ? 0 : matrix.stored()),
      values_(matrix.format == format ? 0 : matrix.stored()) {
    if (matrix.format == format) return;
    const Index old_lines = matrix.starts.size() - 1;
    const Index stored = matrix.stored();
    // A counting sort. The counts sit two places on, so that placing the entries leaves the starts.
    std::fill_n(starts_.data(), lines_ + 2, 0);
    for (Index i = matrix.starts[0]; i < matrix.starts[old_lines]; ++i) {
        ++starts_[matrix.indices[i] + 2];
    }
    std::partial_sum(starts_.data(), starts_.data() + lines_ + 2, starts_.data());
    ValueReader<double> values(matrix.values);
    for (Index line = 0; line < old_lines; ++line) {
        for (Index i = matrix.starts[line]; i < matrix.starts[line + 1]; ++i) {
            const Index place = starts_[matrix.indices[i] + 1]++;
            indices_[place] = line;
            values_[place] = values[i];
        }
    }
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
