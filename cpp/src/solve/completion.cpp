#include "jlfast/completion.hpp"

#include "arrays/batch.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/sampled_rows.hpp"
#include "runtime/parallel.hpp"
#include "runtime/require.hpp"
#include "solve/sparse_tiles.hpp"

namespace jlfast {
namespace {

SparseSource checked_pattern(const SparseView& pattern) {
    validate(pattern);
    require(pattern.format == SparseFormat::Csr && !is_complex(pattern.values.dtype),
            "The pattern must be real and in CSR format.");
    return sparse_part(pattern, 0);
}

// A copy of a factor, in the rows that the kernels read.
class Factor {
public:
    Factor(const ArrayView& factor, Index rows)
        : rank_(checked_rank(factor, rows)),
          width_(round_up(rank_, kernels::kGramRows)),
          values_(rows * width_) {
        side_by_side(as_source(factor), width_, values_.data());
    }

    [[nodiscard]] Index rank() const { return rank_; }
    [[nodiscard]] Index width() const { return width_; }
    [[nodiscard]] Rows<const double> from(Index row) const {
        return {values_.data() + row * width_, width_};
    }

private:
    static Index checked_rank(const ArrayView& factor, Index rows) {
        require(factor.ndim == 2 && factor.shape[0] == rows && factor.shape[1] > 0 &&
                    !is_complex(factor.dtype),
                "A factor must be a real matrix of ", rows, " rows and at least one column.");
        return factor.shape[1];
    }

    Index rank_;
    Index width_;
    Scratch<double> values_;
};

Index mean_length(const SparseSource& pattern) {
    return 1 + pattern.stored() / larger(pattern.rows, 1);
}

}  // namespace

void row_grams(const SparseView& pattern, const ArrayView& right, double* out) {
    const SparseSource source = checked_pattern(pattern);
    const Factor factor(right, source.cols);
    const Index rank = factor.rank();
    const Index width = factor.width();
    const auto kernel = kernels::active<kernels::SampledRows>().gram;
    const Index row_cost = width * width * (8 + mean_length(source));
    parallel_for({source.rows, row_cost, 0, false}, [&](Index begin, Index end) {
        const Scratch<double> upper(width * width);
        for_each_sparse_tile(source, begin, end, [&](Index first, const kernels::SparseTile& tile) {
            for (Index row = 0; row < tile.rows; ++row) {
                kernel(tile, row, rank, factor.from(0), upper.data());
                double* gram = out + (first + row) * rank * rank;
                for (Index i = 0; i < rank; ++i)
                    for (Index j = i; j < rank; ++j)
                        gram[i * rank + j] = gram[j * rank + i] = upper[i * width + j];
            }
        });
    });
}

void sampled_product(const SparseView& pattern, const ArrayView& left, const ArrayView& right,
                     double* out) {
    const SparseSource source = checked_pattern(pattern);
    const Factor rows(left, source.rows);
    const Factor columns(right, source.cols);
    require(rows.rank() == columns.rank(), "The factors have ", rows.rank(), " and ",
            columns.rank(), " columns.");
    const auto kernel = kernels::active<kernels::SampledRows>().products;
    const Index row_cost = 8 * rows.width() * mean_length(source);
    parallel_for({source.rows, row_cost, 0, false}, [&](Index begin, Index end) {
        for_each_sparse_tile(source, begin, end, [&](Index first, const kernels::SparseTile& tile) {
            kernel(tile, rows.rank(), rows.from(first), columns.from(0),
                   out + source.starts[first] - source.starts[0]);
        });
    });
}

}  // namespace jlfast
