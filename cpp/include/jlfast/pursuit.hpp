// The hot loop of basis pursuit: minimise |x|_1 subject to |A x - b|_2 <= sigma.
#pragma once

#include <cstdint>

#include "jlfast/map.hpp"

namespace jlfast {

/// What x may be. Complex vectors hold real and imaginary parts in turn.
enum class Signal : std::uint8_t { Real, NonNegative, Complex };

/// Moves x to the soft threshold, at `step`, of x + step * work. It then leaves twice the new x
/// less the old one in `work`. `count` is the number of doubles in each.
void shrink_step(Signal signal, double step, Index count, double* x, double* work);

/// A gradient step from u, projected on the ball where the sum of weight * |u| is at most `radius`.
/// Distances are weighted too, so every entry shrinks by one level.
struct BallStep {
    Signal signal;
    Index count;  ///< The number of doubles in each vector.
    const double* u;
    const double* slope;    ///< The step goes to u + step * slope.
    const double* weights;  ///< At least 0. Both parts of a complex entry have its weight.
    double step;
    double radius;
    double level;  ///< A guess, such as the last step's, which saves passes.
};

/// What a `BallStep` did.
struct BallMove {
    double level;
    double norm;            ///< The sum of weight * |u| after it.
    double squared_length;  ///< The sum of weight * |change|^2.
    Index support;          ///< The number of entries that are not zero.
};

/// Writes the new u to `moved`, and that times the weights to `weighted`. No vectors may overlap.
BallMove ball_step(const BallStep& step, double* moved, double* weighted);

/// A problem, and the step to take on it.
struct Pursuit {
    Signal signal;
    const double* b;      ///< The measurements.
    double sigma;         ///< The norm of the noise.
    double squared_norm;  ///< At least that of the map. Convergence is best for orthogonal rows.
    double step;          ///< The primal step. The dual one follows from it.
};

/// Takes steps of Chambolle and Pock's method on x and its dual y. With orthogonal rows, they are
/// those of Douglas and Rachford.
void pursuit_steps(const Map& map, const Pursuit& problem, Index steps, double* x, double* y);

}  // namespace jlfast
