#include "kernels/sparse_product.hpp"

#include "kernels/simd.hpp"

namespace jlfast::kernels {
namespace {

using V = Vec<double>;
constexpr Index kStep = kLanes<double>;
constexpr Index kEntriesAhead = 16;

// Fetches the dense row that a later entry names.
template <int vectors>
JLFAST_INLINE void fetch_ahead(const SparseTile& tile, Index entry, const double* dense) {
    const Index later = smaller(entry + kEntriesAhead, tile.starts[tile.rows] - 1);
    const double* row = dense + tile.columns[later] * vectors * kStep;
    JLFAST_UNROLL
    for (Index at = 0; at < vectors * kStep; at += kCacheLine / kSizeOf<double>)
        __builtin_prefetch(row + at);
}

template <int vectors>
void gather_with(const SparseTile tile, const double* in, double* out) {
    for (Index row = 0; row < tile.rows; ++row) {
        V sums[vectors] = {};
        for (Index i = tile.starts[row]; i < tile.starts[row + 1]; ++i) {
            fetch_ahead<vectors>(tile, i, in);
            const double* terms = in + tile.columns[i] * vectors * kStep;
            JLFAST_UNROLL
            for (int v = 0; v < vectors; ++v)
                sums[v] = mul_add(splat(tile.values[i]), load(terms + v * kStep), sums[v]);
        }
        JLFAST_UNROLL
        for (int v = 0; v < vectors; ++v) store(out + (row * vectors + v) * kStep, sums[v]);
    }
}

template <int vectors>
void scatter_with(const SparseTile tile, const double* in, double* out) {
    for (Index row = 0; row < tile.rows; ++row) {
        V terms[vectors];
        JLFAST_UNROLL
        for (int v = 0; v < vectors; ++v) terms[v] = load(in + (row * vectors + v) * kStep);
        for (Index i = tile.starts[row]; i < tile.starts[row + 1]; ++i) {
            fetch_ahead<vectors>(tile, i, out);
            const V value = splat(tile.values[i]);
            double* sums = out + tile.columns[i] * vectors * kStep;
            JLFAST_UNROLL
            for (int v = 0; v < vectors; ++v)
                store(sums + v * kStep, mul_add(value, terms[v], load(sums + v * kStep)));
        }
    }
}

void gather(const SparseTile& tile, Index width, const double* in, double* out) {
    with_constant<1, kProductVectors>(
        width / kStep, [&](auto vectors) { gather_with<decltype(vectors)::value>(tile, in, out); });
}

void scatter(const SparseTile& tile, Index width, const double* in, double* out) {
    with_constant<1, kProductVectors>(width / kStep, [&](auto vectors) {
        scatter_with<decltype(vectors)::value>(tile, in, out);
    });
}

}  // namespace

JLFAST_EXPORT_KERNELS(SparseProduct, {gather, scatter, kStep})

}  // namespace jlfast::kernels
