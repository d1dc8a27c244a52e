// What CountSketch and CountMin promise, and the sizes that follow from it.
#include <algorithm>
#include <cmath>

#include "jlfast/counters.hpp"
#include "stream/counts.hpp"

namespace jlfast {
namespace {

constexpr double kEuler = 2.718281828459045;

// By Chebyshev's inequality, one row of a CountSketch is off by sqrt(8 / width) times the norm
// with probability 1/8 at most, and so is its squared norm by a factor of 4 / sqrt(width).
constexpr double kRowOdds = 8;

// The chance that half of the rows or more fail, for the estimate or for the norm.
double median_failure(Index depth) {
    double chance = 0;
    double term = std::pow(1 - 1 / kRowOdds, depth);
    for (Index failed = 0; failed <= depth; ++failed) {
        if (2 * failed >= depth) chance += term;
        term *=
            static_cast<double>(depth - failed) / static_cast<double>(failed + 1) / (kRowOdds - 1);
    }
    return 2 * chance;
}

Index width_for(double width, double eps, double delta) {
    require(eps > 0 && eps < 1 && delta > 0 && delta < 1,
            "eps and delta must lie strictly between 0 and 1, not ", eps, " and ", delta, ".");
    // Sizes beyond the limit are left for the constructor to refuse.
    return static_cast<Index>(std::min(std::ceil(width), 0x1p62));
}

// count + change, kept within the range of counts. For integers the change is rounded toward 0.
template <class Count>
Count shifted(Count count, double change) {
    if constexpr (std::is_integral_v<Count>) {
        constexpr __int128_t most = std::numeric_limits<Count>::max();
        const auto step = static_cast<__int128_t>(std::clamp(change, -0x1p65, 0x1p65));
        return static_cast<Count>(std::clamp(count + step, -most, most));
    } else {
        return count + change;
    }
}

}  // namespace

template <class Count>
TableShape CountSketch<Count>::shape_for(double eps, double delta) {
    TableShape shape{width_for(kRowOdds / (eps * eps), eps, delta), 1};
    while (shape.depth <= CountSketch::kMaxDepth && median_failure(shape.depth) > delta)
        shape.depth += 2;
    return shape;
}

template <class Count>
double CountSketch<Count>::eps() const {
    return std::sqrt(kRowOdds / static_cast<double>(this->width()));
}

template <class Count>
double CountSketch<Count>::delta() const {
    return median_failure(this->depth());
}

template <class Count>
void CountSketch<Count>::bounds(const Keys& keys, Count* lower, Count* upper) const {
    this->estimate(keys, upper);
    // The norm is itself an estimate, so take the most that it could be.
    const double least_share = 1 - std::sqrt(2.0) * eps();
    const double radius = least_share > 0 ? eps() * norm() / std::sqrt(least_share) : INFINITY;
    for (Index i = 0; i < keys.size(); ++i) {
        lower[i] = shifted(upper[i], -radius);
        upper[i] = shifted(upper[i], radius);
    }
}

template <class Count>
double CountSketch<Count>::norm() const {
    return this->median_norm();
}

template <class Count>
double CountSketch<Count>::inner(const Sketch& other) const {
    this->require_like(other);
    return this->median_inner_product(static_cast<const CountSketch&>(other));
}

template <class Count>
TableShape CountMin<Count>::shape_for(double eps, double delta) {
    return {width_for(kEuler / eps, eps, delta), static_cast<Index>(std::ceil(-std::log(delta)))};
}

template <class Count>
double CountMin<Count>::eps() const {
    return kEuler / static_cast<double>(this->width());
}

template <class Count>
double CountMin<Count>::delta() const {
    return std::exp(-static_cast<double>(this->depth()));
}

template <class Count>
void CountMin<Count>::bounds(const Keys& keys, Count* lower, Count* upper) const {
    this->estimate(keys, upper);
    const double excess = eps() * std::max(0.0, static_cast<double>(this->total()));
    for (Index i = 0; i < keys.size(); ++i) {
        lower[i] = std::min(upper[i], std::max(Count{0}, shifted(upper[i], -excess)));
    }
}

template class CountSketch<std::int64_t>;
template class CountSketch<double>;
template class CountMin<std::int64_t>;
template class CountMin<double>;

}  // namespace jlfast
