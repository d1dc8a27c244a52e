"""Sketch and precondition, with the refinement that makes it backward stable.

This is the SPIR method of Epperly, Meier and Nakatsukasa, "Fast randomized least-squares solvers
can be just as accurate and stable as classical direct solvers" (arXiv 2406.03468), with conjugate
gradients as its inner solver.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._operators import Adjoint, Operator, squared_norms
from .._products import product
from ._equations import Equations
from ._triangle import EPSILON, Spectrum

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


def _norms(columns: Array) -> Array:
    return np.sqrt(squared_norms(columns))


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
    equations: Equations, X: Array, sketch: Spectrum, damp: float, share: float
) -> Solution:
    """Correct X, the sketched solution, until its backward error is that of rounding.

    A has about this `share` of the damped matrix's norm, and only its rounding meets the residual.
    """
    A = equations.A
    P, scales = sketch.preconditioner, sketch.scales[:, None]
    values, kept = sketch.values[:, None], sketch.values[: sketch.rank, None]
    size = float(sketch.values[0])
    rounding = equations.epsilon * size
    condition = size / float(kept[-1, 0]) if sketch.rank else 1.0

    def backward_error(coordinates: Array, X: Array) -> Array:
        """Estimate it as Karlson and Waldén do, from Vᴴ D Aᴴ r and the sketch's spectrum."""
        weights = np.hypot(values[: len(coordinates)] * _norms(X / scales), residual_norms)
        return _norms(_ratio(coordinates, weights))

    def finished(change: Array, inner_residual: Array) -> Array:
        done = backward_error(kept * inner_residual, X + change) <= rounding / 2
        if correction == 0:
            # Beyond this, the first solve's own rounding decides, and only a new residual helps.
            reach = size * _norms((X + change) / scales) + condition * residual_norms / 25
            done |= _norms(inner_residual) <= EPSILON * reach
        return np.asarray(done | settled)

    iterations, previous = 0, np.full(X.shape[1], np.inf)
    for correction in range(_MAX_CORRECTIONS + 1):
        gradient, squares = equations.gradient(X)
        gradient -= damp * (damp * X)
        residual_norms = share * np.sqrt(squares + squared_norms(damp * X))
        error = backward_error(product(sketch.Vh, scales * gradient), X)
        settled = (error <= rounding) | ((error > previous / 2) & (correction > 1))
        if settled.all() or correction == _MAX_CORRECTIONS:
            break
        Y, steps = _conjugate_gradients(A, P, damp, product(P.conj().T, gradient), finished)
        X, iterations, previous = X + product(P, Y), iterations + steps, error
    # The singular values that were dropped count as error, and so does the estimate's own.
    dropped = values[sketch.rank :]
    epsilon = float(np.finfo(A.dtype).eps) if dropped.size else equations.epsilon
    allowed = 10 * epsilon * min(size, 1) * np.linalg.norm(values) + 4 * dropped.max(initial=0)
    return Solution(X, sketch.rank, np.sqrt(squares), iterations, bool(np.all(error <= allowed)))


def refine_wide(equations: Equations, sketch: Spectrum, damp: float) -> Solution:
    """Find the shortest solution as Aᴴ W, preconditioned by a sketch of Aᴴ."""
    A, B = equations.A, equations.sides()
    P, adjoint = sketch.preconditioner, Adjoint(A)
    # With B in the units of A, neither W nor the squares of X leave the range of numbers.
    unit = np.ldexp(0.5, np.frexp(sketch.values[0])[1])
    size, kept = sketch.values[0] / unit, sketch.values[: sketch.rank, None] / unit
    X, W = np.zeros((A.shape[1], B.shape[1]), B.dtype), np.zeros_like(B)

    def finished(_: Array, inner_residual: Array) -> Array:
        return np.asarray(_norms(inner_residual) <= 1e-9 * _norms(right))

    iterations = 0
    for correction in range(2 * _MAX_CORRECTIONS + 1):
        residual = B * unit - A.careful_times(X)
        right = product(P.conj().T, residual - damp * (damp * W))
        terms = size * np.hypot(_norms(X), _norms(damp * W)) + _norms(B)
        rounding, error = equations.epsilon * terms, _norms(kept * right)
        if np.all(error <= 2 * rounding) or correction == 2 * _MAX_CORRECTIONS:
            break
        if correction > 0:
            # Fitting the rounding along a faint direction would add more of it than it removes.
            right[np.abs(kept * right) <= EPSILON * terms / np.sqrt(sketch.rank)] = 0
        Y, steps = _conjugate_gradients(adjoint, P, damp, right, finished)
        change = product(P, Y)
        W, X, iterations = W + change, X + A.adjoint_times(change), iterations + steps
    converged = bool(np.all(error <= 100 * rounding))
    return Solution(X / unit, sketch.rank, _norms(residual / unit), iterations, converged)
