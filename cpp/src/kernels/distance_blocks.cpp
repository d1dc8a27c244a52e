#include "kernels/distance_blocks.hpp"

#include "kernels/simd.hpp"

namespace jlfast::kernels {
namespace {

using V = Vec<double>;
using Counts = Vec<std::int64_t>;

constexpr double kInfinity = __builtin_inf();

// A comparison gives -1 where it holds.
template <class Mask>
JLFAST_INLINE void count_lanes(Counts& counts, Mask holds) {
    counts -= bit_cast<Counts>(holds);
}

JLFAST_INLINE Index total(Counts counts) {
    Index sum = 0;
    for (int lane = 0; lane < kLanes<double>; ++lane) sum += counts[lane];
    return sum;
}

Index from_products(double own, const double* others, double trusted_share, Index count,
                    double* values) {
    Counts cancelled{};
    for_each_vector<double>(count, [&](Index i, auto lanes) __attribute__((always_inline)) {
        const V norms = own + lanes.load(others + i);
        const V distances = norms - 2 * lanes.load(values + i);
        const auto is_trusted = distances > norms * trusted_share;
        lanes.store(values + i, is_trusted ? distances : splat(-1.0));
        // Lanes beyond the end load as zeros, so they are left out of the count.
        count_lanes(cancelled, lanes.load(values + i) < 0);
    });
    return total(cancelled);
}

RatioRange ratios(const double* before, double* after, Index count, double rescale,
                  double negligible) {
    V least = splat(kInfinity);
    V greatest = splat(-kInfinity);
    Counts measured{};
    // Lanes beyond the end give 0 / 0, and NaN fails every comparison.
    for_each_vector<double>(count, [&](Index i, auto lanes) __attribute__((always_inline)) {
        const V old = lanes.load(before + i);
        const V given = lanes.load(after + i);
        const V ignored = old == 0 ? splat(negligible) : V{};
        const V ratio = (given <= ignored ? V{} : given) / old * rescale * rescale;
        lanes.store(after + i, ratio);
        least = ratio < least ? ratio : least;
        greatest = ratio > greatest ? ratio : greatest;
        count_lanes(measured, ratio >= 0);
    });
    RatioRange range{kInfinity, -kInfinity, total(measured)};
    for (int lane = 0; lane < kLanes<double>; ++lane) {
        if (least[lane] < range.min) range.min = least[lane];
        if (greatest[lane] > range.max) range.max = greatest[lane];
    }
    return range;
}

}  // namespace

JLFAST_EXPORT_KERNELS(DistanceBlocks, {from_products, ratios})

}  // namespace jlfast::kernels
