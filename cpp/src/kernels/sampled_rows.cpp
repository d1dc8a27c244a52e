#include "kernels/sampled_rows.hpp"

#include "kernels/simd.hpp"

namespace jlfast::kernels {
namespace {

using V = Vec<double>;
constexpr Index kStep = kLanes<double>;

template <int height>
void gram_rows(const Index* columns, Index count, Index top, Index rank, Rows<const double> right,
               double* out) {
    for (Index left = top; left < rank; left += kStep) {
        V sums[height] = {};
        for (Index entry = 0; entry < count; ++entry) {
            const double* named = right.data + columns[entry] * right.stride;
            const V across = load(named + left);
            JLFAST_UNROLL
            for (int i = 0; i < height; ++i)
                sums[i] = mul_add(splat(named[top + i]), across, sums[i]);
        }
        JLFAST_UNROLL
        for (int i = 0; i < height; ++i) store(out + (top + i) * right.stride + left, sums[i]);
    }
}

void gram(const SparseTile& tile, Index row, Index rank, Rows<const double> right, double* out) {
    const Index* columns = tile.columns + tile.starts[row];
    const Index count = tile.starts[row + 1] - tile.starts[row];
    for (Index top = 0; top < rank; top += kGramRows) {
        with_constant<1, kGramRows>(smaller(rank - top, kGramRows), [&](auto height) {
            gram_rows<decltype(height)::value>(columns, count, top, rank, right, out);
        });
    }
}

void products(const SparseTile& tile, Index rank, Rows<const double> left, Rows<const double> right,
              double* out) {
    for (Index row = 0; row < tile.rows; ++row) {
        const double* own = left.data + row * left.stride;
        for (Index entry = tile.starts[row]; entry < tile.starts[row + 1]; ++entry) {
            const double* named = right.data + tile.columns[entry] * right.stride;
            V sum{};
            for (Index i = 0; i < rank; i += kStep)
                sum = mul_add(load(own + i), load(named + i), sum);
            out[entry] = sum_of_lanes<double>(sum);
        }
    }
}

}  // namespace

JLFAST_EXPORT_KERNELS(SampledRows, {gram, products})

}  // namespace jlfast::kernels
