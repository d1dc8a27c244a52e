#include "kernels/shrink.hpp"

#include "kernels/stages.hpp"

namespace jlfast::kernels {
namespace {

using V = Vec<double>;

JLFAST_INLINE V at_least(V values, V floor) { return values < floor ? floor : values; }

JLFAST_INLINE V shrink_non_negative(V values, V threshold) {
    return at_least(values - threshold, V{});
}

JLFAST_INLINE V shrink_real(V values, V threshold) {
    return shrink_non_negative(values, threshold) - shrink_non_negative(-values, threshold);
}

JLFAST_INLINE V roots(V squares) {
    JLFAST_UNROLL
    for (int lane = 0; lane < kLanes<double>; ++lane) squares[lane] = __builtin_sqrt(squares[lane]);
    return squares;
}

JLFAST_INLINE V squared_lengths(V parts) {
    const V squares = parts * parts;
    return squares + shuffle<Partner<1>>(squares, squares);
}

JLFAST_INLINE V shrink_complex(V values, V threshold) {
    return values - values / roots(at_least(squared_lengths(values / threshold), splat(1.0)));
}

template <V (*shrink)(V, V)>
void step(double size, Index count, double* x, double* work) {
    for_each_vector<double>(count, [=](Index i, auto lanes) {
        const V old = lanes.load(x + i);
        const V moved = shrink(mul_add(lanes.load(work + i), splat(size), old), splat(size));
        lanes.store(x + i, moved);
        lanes.store(work + i, moved + moved - old);
    });
}

JLFAST_INLINE V magnitude(V values) { return at_least(values, -values); }
JLFAST_INLINE V itself(V values) { return values; }
JLFAST_INLINE V modulus(V parts) { return roots(squared_lengths(parts)); }

template <V (*height)(V)>
void heights(const Stepped& given, double* out) {
    for_each_vector<double>(given.count, [point = given, out](Index i, auto lanes) {
        const V slope = lanes.load(point.slope + i);
        lanes.store(out + i, height(mul_add(slope, splat(point.step), lanes.load(point.from + i))));
    });
}

Above above(const double* heights, const double* weights, Index count, double level) {
    V weighted = {};
    V total = {};
    V found = {};
    for_each_vector<double>(count, [&](Index i, auto lanes) {
        const V height = lanes.load(heights + i);
        const V share = height > level ? splat(1.0) : V{};
        const V weight = share * lanes.load(weights + i);
        weighted = mul_add(weight, height, weighted);
        total += weight;
        found += share;
    });
    return {sum_of_lanes(weighted), sum_of_lanes(total), static_cast<Index>(sum_of_lanes(found))};
}

double lower(const Stepped& given, const double* weights, double level, double* heights,
             double* weighted) {
    V squares = {};
    for_each_vector<double>(given.count, [&, point = given](Index i, auto lanes) {
        const V from = lanes.load(point.from + i);
        const V height = lanes.load(heights + i);
        const V weight = lanes.load(weights + i);
        const V stepped = mul_add(lanes.load(point.slope + i), splat(point.step), from);
        const V moved = height > level ? stepped / height * (height - level) : V{};
        lanes.store(heights + i, moved);
        lanes.store(weighted + i, weight * moved);
        squares = mul_add(weight * (moved - from), moved - from, squares);
    });
    return sum_of_lanes(squares);
}

}  // namespace

JLFAST_EXPORT_KERNELS(Shrink, {{step<shrink_real>, step<shrink_non_negative>, step<shrink_complex>},
                               {heights<magnitude>, heights<itself>, heights<modulus>},
                               above,
                               lower})

}  // namespace jlfast::kernels
