#include <algorithm>
#include <cmath>
#include <complex>

#include "support.hpp"

namespace jlfast::test {
namespace {

JLFAST_ON_EACH_ISA(BallSteps);

// The level is found here by bisection. The lengths give every tail, and the radii reach from a
// point to a ball that holds the step.
void check_against_bisection(Signal signal, Index entries, double radius, double guess) {
    const Index parts = signal == Signal::Complex ? 2 : 1;
    const Index count = parts * entries;
    const std::vector<double> values = small_integers<double>(2 * count);
    const double* u = values.data();
    const double* slope = u + count;
    std::vector<double> weights(count);
    std::vector<double> heights(count);
    for (Index i = 0; i < count; ++i) {
        const Index first = i - i % parts;
        const std::complex<double> point(u[first] + 0.3 * slope[first],
                                         parts == 2 ? u[first + 1] + 0.3 * slope[first + 1] : 0);
        weights[i] = static_cast<double>((first + 1) % 5) / 2;
        heights[i] = signal == Signal::NonNegative ? point.real() : std::abs(point);
    }
    const auto norm_at = [&](double level) {
        double sum = 0;
        for (Index i = 0; i < count; i += parts)
            sum += weights[i] * std::max(heights[i] - level, 0.0);
        return sum;
    };
    double level = 0;
    for (int bit = 2; bit > -52; --bit) {
        if (norm_at(level + std::ldexp(1, bit)) > radius) level += std::ldexp(1, bit);
    }

    std::vector<double> moved(count);
    std::vector<double> weighted(count);
    const BallMove move = ball_step({signal, count, u, slope, weights.data(), 0.3, radius, guess},
                                    moved.data(), weighted.data());
    double squares = 0;
    Index support = 0;
    for (Index i = 0; i < count; ++i) {
        const double share = heights[i] > level ? 1 - level / heights[i] : 0;
        EXPECT_NEAR(moved[i], share * (u[i] + 0.3 * slope[i]), 1e-13);
        EXPECT_EQ(weighted[i], weights[i] * moved[i]);
        squares += weights[i] * (moved[i] - u[i]) * (moved[i] - u[i]);
        if (i % parts == 0 && (moved[i] != 0 || moved[i + parts - 1] != 0)) ++support;
    }
    EXPECT_NEAR(move.level, level, 1e-13);
    EXPECT_NEAR(move.norm, norm_at(level), 1e-12);
    EXPECT_NEAR(move.squared_length, squares, 1e-12);
    EXPECT_EQ(move.support, support);
}

TEST_P(BallSteps, ProjectAsBisectionDoes) {
    for (const Signal signal : {Signal::Real, Signal::NonNegative, Signal::Complex}) {
        for (Index entries = 1; entries < 36; ++entries) {
            for (const double radius : {0.0, 0.7, 9.0, 1000.0}) {
                for (const double guess : {0.0, 1.0, 50.0})
                    check_against_bisection(signal, entries, radius, guess);
            }
        }
    }
}

}  // namespace
}  // namespace jlfast::test
