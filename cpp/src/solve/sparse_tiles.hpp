// Brings a sparse matrix to the solvers' kernels, whatever the types of its indices and values.
#pragma once

#include <array>

#include "arrays/sparse.hpp"

namespace jlfast {

inline constexpr Index kSparseTileRows = 256;

// Calls `body(first, tile)` on tiles that cover the compressed lines from `begin` to `end`.
template <class Body>
void for_each_sparse_tile(const SparseSource& matrix, Index begin, Index end, const Body& body) {
    for (Index row = begin, rows = 0; row < end; row += rows) {
        const Index first = matrix.starts[row];
        std::array<Index, kSparseTileRows + 1> starts;
        starts[0] = 0;
        for (rows = 0; rows < smaller(kSparseTileRows, end - row) && starts[rows] < 2 * kKiB;
             ++rows)
            starts[rows + 1] = matrix.starts[row + rows + 1] - first;
        const Index stored = starts[rows];
        const Scratch<Index> columns(stored);
        const IndexSpan given = matrix.indices.range(first, first + stored);
        for (Index i = 0; i < stored; ++i) columns[i] = given[i];
        const Scratch<double> spare(stored);
        const auto values = readable_rows<double>(matrix.values.col_range(first, first + stored),
                                                  {spare.data(), stored});
        body(row, kernels::SparseTile{starts.data(), columns.data(), values.data, rows});
    }
}

// Copies the columns of a matrix to rows of `width`, which are filled up with zeros.
inline void side_by_side(const Source& vectors, Index width, double* out) {
    const Target rows = matrix_of<double>({out, width}, vectors.rows, width);
    if (vectors.cols < width) fill_zero(rows);
    copy(vectors, rows.col_range(0, vectors.cols));
}

}  // namespace jlfast
