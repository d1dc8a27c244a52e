// A sparse matrix times a dense one, whose columns are taken in panels so that they stay in cache.
#include "kernels/sparse_product.hpp"

#include "arrays/batch.hpp"
#include "jlfast/least_squares.hpp"
#include "kernels/dispatch.hpp"
#include "runtime/parallel.hpp"
#include "runtime/require.hpp"
#include "solve/sparse_tiles.hpp"

namespace jlfast {
namespace {

using Kernel = kernels::SparseProduct;

// Copies the first columns of packed rows of `width`.
void unpack(const double* packed, Index width, const Target& out) {
    copy(matrix_of<const double>({packed, width}, out.rows, out.cols), out);
}

void gather_panel(const SparseSource& matrix, const Source& in, const Target& out) {
    const Kernel& kernel = kernels::active<Kernel>();
    const Index width = round_up(in.cols, kernel.lanes);
    const Scratch<double> panel(in.rows * width);
    parallel_for({in.rows, 16 * width}, [&](Index begin, Index end) {
        side_by_side(in.row_range(begin, end), width, panel.data() + begin * width);
    });
    const Index row_cost = 8 * width * (1 + matrix.stored() / matrix.rows);
    parallel_for({matrix.rows, row_cost}, [&](Index begin, Index end) {
        const Scratch<double> sums(kSparseTileRows * width);
        for_each_sparse_tile(matrix, begin, end, [&](Index first, const kernels::SparseTile& tile) {
            kernel.gather(tile, width, panel.data(), sums.data());
            unpack(sums.data(), width, out.row_range(first, first + tile.rows));
        });
    });
}

void scatter_panel(const SparseSource& matrix, const Source& in, const Target& out) {
    const Kernel& kernel = kernels::active<Kernel>();
    const Index width = round_up(in.cols, kernel.lanes);
    const Scratch<double> sums(out.rows * width);
    const Scratch<double> terms(kSparseTileRows * width);
    std::fill_n(sums.data(), out.rows * width, 0.0);
    for_each_sparse_tile(matrix, 0, in.rows, [&](Index first, const kernels::SparseTile& tile) {
        side_by_side(in.row_range(first, first + tile.rows), width, terms.data());
        kernel.scatter(tile, width, terms.data(), sums.data());
    });
    unpack(sums.data(), width, out);
}

}  // namespace

void multiply(const SparseView& matrix, const ArrayView& dense, const MutableArrayView& out) {
    validate(matrix);
    require(dense.ndim == 2 && out.ndim == 2 && dense.shape[0] == matrix.cols &&
                out.shape[0] == matrix.rows && out.shape[1] == dense.shape[1],
            "The shapes do not fit a product.");
    require(!is_complex(matrix.values.dtype) && !is_complex(dense.dtype) &&
                (out.dtype == DType::Float64 || out.dtype == DType::Float32) && !out.byte_swapped,
            "The factors must be real, and the result float or double.");
    const SparseSource source = sparse_part(matrix, 0);
    const Source in = as_source(dense);
    const Target to{static_cast<char*>(out.mutable_data()),
                    out.dtype,
                    false,
                    out.shape[0],
                    out.shape[1],
                    out.strides[0],
                    out.strides[1]};
    if (to.rows == 0 || to.cols == 0) return;

    // Threads share the rows of a CSR matrix, but must each scatter a CSC matrix to its own panel.
    const bool by_rows = matrix.format == SparseFormat::Csr;
    const Index lanes = kernels::active<Kernel>().lanes;
    const Index vectors = ceil_div(to.cols, lanes);
    const Index fewest = ceil_div(vectors, kernels::kProductVectors);
    const Index panels = by_rows ? fewest : smaller(round_up(fewest, threads_at_hand()), vectors);
    const auto take_panels = [&](Index first, Index last) {
        for (Index panel = first; panel < last; ++panel) {
            const Index begin = vectors * panel / panels * lanes;
            const Index end = smaller(vectors * (panel + 1) / panels * lanes, to.cols);
            (by_rows ? gather_panel : scatter_panel)(source, in.col_range(begin, end),
                                                     to.col_range(begin, end));
        }
    };
    if (by_rows) return for_each_step(panels, 1, take_panels);
    const Index cost = 16 * to.cols / panels * (source.stored() + in.rows + to.rows);
    parallel_for({panels, cost, 0, false}, take_panels);
}

}  // namespace jlfast
