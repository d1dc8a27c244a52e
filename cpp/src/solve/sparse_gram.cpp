// The inner products of a sparse matrix's columns, as a sum over its rows.
#include <algorithm>

#include "arrays/batch.hpp"
#include "jlfast/least_squares.hpp"
#include "runtime/parallel.hpp"
#include "runtime/require.hpp"
#include "solve/sparse_tiles.hpp"

namespace jlfast {
namespace {

constexpr Index kTermCost = 32;

// Adds each pair of a row's entries once, on whichever side of the diagonal their order puts it,
// and half of each square. So indices may be unsorted, and repeat.
void add_pairs(const kernels::SparseTile& tile, Index n, double* half) {
    for (Index row = 0; row < tile.rows; ++row) {
        const Index first = tile.starts[row];
        for (Index a = first; a < tile.starts[row + 1]; ++a) {
            const double value = tile.values[a];
            double* sums = half + tile.columns[a] * n;
            for (Index b = first; b < a; ++b) sums[tile.columns[b]] += value * tile.values[b];
            sums[tile.columns[a]] += value * value / 2;
        }
    }
}

void add_transpose(double* matrix, Index n) {
    constexpr Index side = 32;
    parallel_for({ceil_div(n, side), 16 * side * n, 0, false}, [&](Index first, Index last) {
        for (Index top = first * side; top < last * side; top += side)
            for (Index left = 0; left <= top; left += side)
                for (Index i = top; i < smaller(top + side, n); ++i)
                    for (Index j = left; j < smaller(left + side, i + 1); ++j)
                        matrix[j * n + i] = matrix[i * n + j] += matrix[j * n + i];
    });
}

Index count_pairs(const SparseSource& matrix) {
    double pairs = 0;
    for (Index row = 0; row < matrix.rows; ++row) {
        const auto length = static_cast<double>(matrix.starts[row + 1] - matrix.starts[row]);
        pairs += 1 + length * (length + 3) / 2;
    }
    return static_cast<Index>(std::min(pairs, 1e15));
}

}  // namespace

void gram(const SparseView& matrix, double* out) {
    validate(matrix);
    require(!is_complex(matrix.values.dtype), "The matrix must be real.");
    const Recompressed by_rows(sparse_part(matrix, 0), SparseFormat::Csr);
    const SparseSource& source = by_rows.matrix();
    const Index n = source.cols;
    const Index size = n * n;
    std::fill_n(out, size, 0.0);
    if (size == 0 || source.rows == 0) return;

    // Each part has sums of its own, and their number does not depend on the threads.
    const Index pairs = count_pairs(source);
    const Index room = std::clamp<Index>(smaller(4 * kMiB, pairs / 4) / size, 1, 16);
    const Index parts = room > 1 ? room / 2 * 2 : 1;
    const Scratch<double> others((parts - 1) * size);
    std::fill_n(others.data(), (parts - 1) * size, 0.0);
    const Index row_cost = kTermCost * ceil_div(pairs, source.rows);
    const Index step = parts * ceil_div(256 * kMiB, row_cost);
    for_each_step(source.rows, step, [&](Index begin, Index end) {
        const Index rows = end - begin;
        parallel_for({parts, row_cost * rows / parts, 0, false}, [&](Index first, Index last) {
            for (Index part = first; part < last; ++part) {
                double* half = part == 0 ? out : others.data() + (part - 1) * size;
                for_each_sparse_tile(
                    source, begin + rows * part / parts, begin + rows * (part + 1) / parts,
                    [&](Index, const kernels::SparseTile& tile) { add_pairs(tile, n, half); });
            }
        });
    });
    for (Index part = 1; part < parts; ++part)
        for (Index i = 0; i < size; ++i) out[i] += others[(part - 1) * size + i];
    add_transpose(out, n);
}

}  // namespace jlfast
