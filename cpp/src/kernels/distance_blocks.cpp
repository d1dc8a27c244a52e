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
    return sum_of_lanes<std::int64_t>(cancelled);
}

template <int vectors, class Lanes>
JLFAST_INLINE void subtract_and_square(const double* point, Rows<const double> others,
                                       Index features, Lanes lanes, double* values) {
    V sums[vectors] = {};
    for (Index feature = 0; feature < features; ++feature) {
        const double* coordinates = others.data + feature * others.stride;
        JLFAST_UNROLL
        for (int v = 0; v < vectors; ++v) {
            const V difference = point[feature] - lanes.load(coordinates + v * kLanes<double>);
            sums[v] = mul_add(difference, difference, sums[v]);
        }
    }
    JLFAST_UNROLL
    for (int v = 0; v < vectors; ++v) lanes.store(values + v * kLanes<double>, sums[v]);
}

void from_differences(const double* point, Rows<const double> others, Index features, Index count,
                      double* values) {
    Index done = 0;
    for (; done + 8 * kLanes<double> <= count; done += 8 * kLanes<double>)
        subtract_and_square<8>(point, {others.data + done, others.stride}, features,
                               AllLanes<double>{}, values + done);
    for_each_vector<double>(count - done, [&](Index i, auto lanes) __attribute__((always_inline)) {
        subtract_and_square<1>(point, {others.data + done + i, others.stride}, features, lanes,
                               values + done + i);
    });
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
    RatioRange range{kInfinity, -kInfinity, sum_of_lanes<std::int64_t>(measured)};
    for (int lane = 0; lane < kLanes<double>; ++lane) {
        if (least[lane] < range.min) range.min = least[lane];
        if (greatest[lane] > range.max) range.max = greatest[lane];
    }
    return range;
}

}  // namespace

JLFAST_EXPORT_KERNELS(DistanceBlocks, {from_products, from_differences, ratios})

}  // namespace jlfast::kernels
