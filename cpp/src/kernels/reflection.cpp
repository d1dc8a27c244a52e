#include "kernels/reflection.hpp"

#include "kernels/fetcher.hpp"
#include "kernels/simd.hpp"

namespace jlfast::kernels {
namespace {

using V = Vec<double>;
// Each column holds a weight and a sum in registers.
constexpr int kGroup = kRegisters / 4 + 1;
// Smaller sums of squares may have lost digits, and would give a reflection that is not orthogonal.
constexpr double kLeastSquare = 1e-280;

template <int distance>
struct Partners {
    static constexpr int source(int lane, int /*lanes*/) { return lane ^ distance; }
};

template <int distance = kLanes<double> / 2>
JLFAST_INLINE double sum_in_pairs(V values) {
    if constexpr (distance == 0) {
        return values[0];
    } else {
        return sum_in_pairs<distance / 2>(values + shuffle<Partners<distance>>(values, values));
    }
}

// One sweep ends a reflection and starts the next: each column from `next` on loses its weight
// times the column `pivot`, and is then multiplied by the column `next`.
struct Sweep {
    Index pivot;
    Index next;
    const double* weights;
    double* dots;
};

template <int count, bool holds_next>
JLFAST_INLINE void sweep_group(const ReflectedTile& tile, const Sweep& sweep, Index first,
                               Fetcher& fetcher) {
    const Index stride = tile.columns.stride;
    const Index height = tile.height;
    const double* pivot = tile.columns.data + sweep.pivot * stride;
    const double* next = tile.columns.data + sweep.next * stride;
    double* columns = tile.columns.data + first * stride;
    V weights[count];
    V dots[count] = {};
    JLFAST_UNROLL
    for (int c = 0; c < count; ++c) weights[c] = splat(-sweep.weights[first + c]);
    for (Index i = 0; i < height; i += kLanes<double>) {
        fetcher.fetch_bytes<kCacheLine>();
        const V x = load(pivot + i);
        V y = load(next + i);
        double* at = columns + i;
        JLFAST_UNROLL
        for (int c = 0; c < count; ++c) {
            const V values = mul_add(weights[c], x, load(at));
            store(at, values);
            if (holds_next && c == 0) y = values;
            dots[c] = mul_add(values, y, dots[c]);
            advance(at, stride);
        }
    }
    JLFAST_UNROLL
    for (int c = 0; c < count; ++c) sweep.dots[first + c] = sum_in_pairs(dots[c]);
}

JLFAST_INLINE void sweep_all(const ReflectedTile& tile, const Sweep& sweep, Fetcher& fetcher) {
    const Index odd = (tile.width - sweep.next - 1) % kGroup + 1;
    with_constant<1, kGroup>(odd, [&](auto count) __attribute__((always_inline)) {
        sweep_group<decltype(count)::value, true>(tile, sweep, sweep.next, fetcher);
    });
    for (Index first = sweep.next + odd; first < tile.width; first += kGroup)
        sweep_group<kGroup, false>(tile, sweep, first, fetcher);
}

// Reflects a row of the triangle, and negates it so that its diagonal stays positive.
void reflect_row(double* row, const double* dots, Index count, double* weights) {
    const double diagonal = row[0];
    const double norm = __builtin_sqrt(diagonal * diagonal + dots[0]);
    const V to_row = splat(1 / norm);
    const V to_weight = splat(1 / (diagonal + norm));
    for_each_vector<double>(count, [=](Index at, auto lanes) {
        const V before = lanes.load(row + at);
        const V after = mul_add(splat(diagonal), before, lanes.load(dots + at)) * to_row;
        lanes.store(row + at, after);
        lanes.store(weights + at, (before + after) * to_weight);
    });
}

// A column too short to reflect is dropped. It leaves a trace on the diagonal, so that one which
// is tiny throughout is not taken for zero.
double trace_of(const double* column, Index height, double diagonal) {
    for (Index i = 0; i < height; ++i) {
        const double size = __builtin_fabs(column[i]);
        diagonal = size > diagonal ? size : diagonal;
    }
    return diagonal;
}

void fold(const ReflectedTile& tile, double* triangle, double* spare) {
    double* weights = spare;
    double* dots = spare + tile.width;
    Fetcher fetcher(tile.upcoming);
    const auto reflect_nothing = [&] { __builtin_memset(weights, 0, tile.width * sizeof(double)); };
    reflect_nothing();
    for (Index j = 0; j < tile.pivots; ++j) {
        sweep_all(tile, {larger(j - 1, 0), j, weights, dots}, fetcher);
        double* row = triangle + j * tile.width + j;
        if (dots[j] < kLeastSquare) {
            *row = trace_of(tile.columns.data + j * tile.columns.stride, tile.height, *row);
            reflect_nothing();
        } else {
            reflect_row(row, dots + j, tile.width - j, weights + j);
        }
    }
}

}  // namespace

JLFAST_EXPORT_KERNELS(Reflection, {fold})

}  // namespace jlfast::kernels
