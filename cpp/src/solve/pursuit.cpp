#include "jlfast/pursuit.hpp"

#include <algorithm>
#include <cmath>

#include "kernels/dispatch.hpp"
#include "kernels/shrink.hpp"
#include "runtime/parallel.hpp"
#include "runtime/require.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {

void shrink_step(Signal signal, double step, Index count, double* x, double* work) {
    require(signal <= Signal::Complex && step > 0,
            "The step must be positive, and the signal known.");
    const auto kernel = kernels::active<kernels::Shrink>().step[static_cast<int>(signal)];
    // Pairs stay together, for complex numbers.
    parallel_for({ceil_div(count, 2), 16}, [&](Index begin, Index end) {
        kernel(step, smaller(2 * end, count) - 2 * begin, x + 2 * begin, work + 2 * begin);
    });
}

BallMove ball_step(const BallStep& step, double* moved, double* weighted) {
    require(step.signal <= Signal::Complex && step.radius >= 0 && step.level >= 0,
            "The radius and the level must be at least 0, and the signal known.");
    const auto& kernel = kernels::active<kernels::Shrink>();
    const double parts = step.signal == Signal::Complex ? 2 : 1;
    const kernels::Stepped point{step.u, step.slope, step.step, step.count};
    kernel.heights[static_cast<int>(step.signal)](point, moved);
    const auto level_for = [&](const kernels::Above& sums) {
        const double excess = sums.weighted_heights - parts * step.radius;
        return excess > 0 ? excess / sums.weights : 0;
    };
    // Any set of entries gives a level that is too low, if anything, so the levels rise to the end.
    double level = level_for(kernel.above(moved, step.weights, step.count, step.level));
    kernels::Above sums = kernel.above(moved, step.weights, step.count, level);
    while (level_for(sums) > level) {
        level = level_for(sums);
        sums = kernel.above(moved, step.weights, step.count, level);
    }
    return {level, (sums.weighted_heights - level * sums.weights) / parts,
            kernel.lower(point, step.weights, level, moved, weighted),
            sums.count / static_cast<Index>(parts)};
}

void pursuit_steps(const Map& map, const Pursuit& problem, Index steps, double* x, double* y) {
    const Index parts = problem.signal == Signal::Complex ? 2 : 1;
    const Index m = parts * map.rows();
    const Index n = parts * map.cols();
    const auto vectors = [=](double* data, Index size) {
        return transposed(view(data, {size / parts, parts}));
    };
    const Scratch<double> work(n);
    const Scratch<double> image(m);
    const double dual_step = 1 / (problem.step * problem.squared_norm);
    for_each_step(steps, 1, [&](Index, Index) {
        map.adjoint(vectors(y, m), vectors(work.data(), n));
        shrink_step(problem.signal, problem.step, n, x, work.data());
        map.transform(vectors(work.data(), n), vectors(image.data(), m));
        for (Index i = 0; i < m; ++i) y[i] += dual_step * (problem.b[i] - image[i]);
        if (problem.sigma == 0) return;
        double squares = 0;
        for (Index i = 0; i < m; ++i) squares += y[i] * y[i];
        const double factor = std::max(0.0, 1 - dual_step * problem.sigma / std::sqrt(squares));
        for (Index i = 0; i < m; ++i) y[i] *= factor;
    });
}

}  // namespace jlfast
