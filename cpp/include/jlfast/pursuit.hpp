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
