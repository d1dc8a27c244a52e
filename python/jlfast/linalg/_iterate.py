"""Sketch and precondition, with the refinement that makes it backward stable.

This is the SPIR method of Epperly, Meier and Nakatsukasa, "Fast randomized least-squares solvers
can be just as accurate and stable as classical direct solvers" (arXiv 2406.03468), with conjugate
gradients as its inner solver.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .._arrays import Array
from .._operators import Adjoint, Operator, column_lengths, squared_norms
from .._products import product
from ._equations import Equations
from ._triangle import EPSILON

_MAX_CORRECTIONS = 6
# A sketch that works at all gains a digit in every few steps.
_MAX_STEPS = 100


class Solution(NamedTuple):
    """What each way of solving returns."""

    X: Array
    rank: int
    residual_norms: Array | None = None
    iterations: int = 0
    converged: bool = True


class Preconditioner(Protocol):
    """What the iteration needs of A D, where the diagonal D equalises the columns' lengths."""

    #: P, whose columns span the shortest solutions. A P is nearly orthonormal.
    preconditioner: Array
    #: The diagonal of D.
    scales: Array
    rank: int
    #: Singular values: the largest, the least that counts, and the largest that does not.
    largest: float
    least: float
    dropped: float
    frobenius: float

    def unconditioned(self, inner: Array) -> Array:
        """Return D g in some orthonormal basis, from Pᴴ g."""

    def drop_rounding(self, inner: Array, noise: Array) -> None:
        """Clear those parts of Pᴴ g in which D g is below the noise."""

    def backward_error(
        self,
        inner: Array,
        lengths: Array,
        residual_norms: Array,
        matters: tuple[float, float],
        gradient: Array | None = None,
    ) -> Array:
        """Estimate it as Karlson and Waldén do, from Pᴴ g, the lengths of D⁻¹ x, and perhaps g.

        Outside the range that `matters`, the estimate may be too high.
        """


def _ratio(top: Array, bottom: Array) -> Array:
    return np.asarray(top / np.where(bottom > 0, bottom, np.inf))


def _conjugate_gradients(
    A: Operator, P: Array, damp: float, right: Array, finished: Callable[[Array, Array], Array]
) -> tuple[Array, int]:
    """Solve Pᴴ (AᴴA + damp²) P Y = right, until ``finished(P Y, residual)`` for each column."""
    Y = np.zeros_like(right)
    residual, direction = right.copy(), right.copy()
    squares = squared_norms(residual)
    for step in range(_MAX_STEPS):
        active = np.flatnonzero(~finished(product(P, Y), residual) & (squares > 0))
        if active.size == 0:
            return Y, step
        Z = product(P, direction[:, active])
        gradient, curvature = A.gradient(Z)
        length = _ratio(squares[active], curvature + squared_norms(damp * Z))
        Y[:, active] += length * direction[:, active]
        residual[:, active] += length * product(P.conj().T, gradient - damp * (damp * Z))
        before, squares = squares, squared_norms(residual)
        direction[:, active] = (residual + _ratio(squares, before) * direction)[:, active]
    return Y, _MAX_STEPS


def refine_tall(
    equations: Equations,
    X: Array,
    sketch: Preconditioner,
    damp: float,
    share: float,
    epsilon: float,
) -> Solution:
    """Correct X, a first solution, until its backward error is that of rounding to `epsilon`.

    A has about this `share` of the damped matrix's norm, and only its rounding meets the residual.
    """
    A = equations.A
    P, scales = sketch.preconditioner, sketch.scales[:, None]
    size, rounding = sketch.largest, epsilon * sketch.largest
    condition = size / sketch.least if sketch.rank else 1.0
    # The singular values that were dropped count as error, and so does the estimate's own.
    precision = float(np.finfo(A.dtype).eps) if sketch.rank < len(P) else epsilon
    allowed = 10 * precision * min(size, 1) * sketch.frobenius + 4 * sketch.dropped

    def backward_error(inner: Array, X: Array, gradient: Array | None = None) -> Array:
        lengths, matters = column_lengths(X / scales), (rounding / 2, max(allowed, rounding))
        return sketch.backward_error(inner, lengths, residual_norms, matters, gradient)

    def finished(change: Array, inner_residual: Array) -> Array:
        done = backward_error(inner_residual, X + change) <= rounding / 2
        if correction == 0:
            # Beyond this, the first solve's own rounding decides, and only a new residual helps.
            reach = size * column_lengths((X + change) / scales) + condition * residual_norms / 25
            done |= column_lengths(inner_residual) <= EPSILON * reach
        return np.asarray(done | settled)

    iterations, previous = 0, np.full(X.shape[1], np.inf)
    for correction in range(_MAX_CORRECTIONS + 1):
        gradient, squares = equations.gradient(X)
        gradient -= damp * (damp * X)
        residual_norms = share * np.sqrt(squares + squared_norms(damp * X))
        right = product(P.conj().T, gradient)
        error = backward_error(right, X, gradient)
        settled = (error <= rounding) | ((error > previous / 2) & (correction > 1))
        if settled.all() or correction == _MAX_CORRECTIONS:
            break
        Y, steps = _conjugate_gradients(A, P, damp, right, finished)
        X, iterations, previous = X + product(P, Y), iterations + steps, error
    return Solution(X, sketch.rank, np.sqrt(squares), iterations, bool(np.all(error <= allowed)))


def refine_wide(
    equations: Equations, sketch: Preconditioner, damp: float, epsilon: float
) -> Solution:
    """Find the shortest solution as Aᴴ W, preconditioned by a sketch of Aᴴ."""
    A, B = equations.A, equations.sides()
    P, adjoint = sketch.preconditioner, Adjoint(A)
    # With B in the units of A, neither W nor the squares of X leave the range of numbers.
    unit = np.ldexp(0.5, np.frexp(sketch.largest)[1])
    size = sketch.largest / unit
    X, W = np.zeros((A.shape[1], B.shape[1]), B.dtype), np.zeros_like(B)

    def finished(_: Array, inner_residual: Array) -> Array:
        return np.asarray(column_lengths(inner_residual) <= 1e-9 * column_lengths(right))

    iterations = 0
    for correction in range(2 * _MAX_CORRECTIONS + 1):
        residual = B * unit - A.careful_times(X)
        right = product(P.conj().T, residual - damp * (damp * W))
        terms = size * np.hypot(column_lengths(X), column_lengths(damp * W)) + column_lengths(B)
        rounding, error = (
            epsilon * terms,
            column_lengths(sketch.unconditioned(right) / unit),
        )
        if np.all(error <= 2 * rounding) or correction == 2 * _MAX_CORRECTIONS:
            break
        if correction > 0:
            # Fitting the rounding along a faint direction would add more of it than it removes.
            sketch.drop_rounding(right, EPSILON * terms / np.sqrt(sketch.rank) * unit)
        Y, steps = _conjugate_gradients(adjoint, P, damp, right, finished)
        change = product(P, Y)
        W, X, iterations = W + change, X + adjoint.careful_times(change), iterations + steps
    converged = bool(np.all(error <= 100 * rounding))
    return Solution(X / unit, sketch.rank, column_lengths(residual / unit), iterations, converged)
