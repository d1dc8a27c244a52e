"""The last resort: Newton's method on the dual, with a logarithmic barrier.

First-order steps crawl when the solution has as many non-zeros as there are rows, as it has when
recovery fails or the signal is only nearly sparse. This takes some fifty steps whatever the
solution, but each factors an m x m matrix.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from .._arrays import Array
from ._polish import polish
from ._problem import Problem
from ._vectors import EPSILON, inner, norm, phases

_MAX_STEPS_PER_WEIGHT = 30


class _Barrier:
    """Maximises Re⟨b, y⟩ - sigma ‖y‖ + weight Σ log(slack), with slacks 1 - |z|², or 1 - z."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        start = problem.y if problem.bound > 0 else problem.b
        self.y = 0.9 * start / (np.abs(problem.A.adjoint(start)).max() or 1)
        self.z = problem.A.adjoint(self.y)

    def slacks(self, z: Array) -> Array:
        return np.asarray(1 - z if self.problem.nonnegative else (1 - np.abs(z)) * (1 + np.abs(z)))

    def primal(self, z: Array, weight: float) -> Array:
        """Return the barrier's derivative, which is x on the central path."""
        return np.asarray((weight if self.problem.nonnegative else 2 * weight * z) / self.slacks(z))

    def step(self, weight: float) -> tuple[Array, float]:
        """Take a Newton step. Return the x that it predicts, and its squared decrement."""
        problem, A, z = self.problem, self.problem.A, self.z[:, None]
        slacks = self.slacks(z)

        def curve(change: Array) -> Array:
            if problem.nonnegative:
                return np.asarray(weight / slacks**2 * change)
            if z.dtype.kind != "c":
                return np.asarray(2 * weight * (1 + z**2) / slacks**2 * change)
            return np.asarray(
                2 * weight / slacks * (change + 2 * z / slacks * (z.conj() * change).real)
            )

        x = self.primal(self.z, weight)
        length = norm(self.y)
        gradient = problem.b - A.times(x) - problem.sigma * self.y / length
        if not problem.sigma and problem.ignores_null_space:
            gradient -= A.unreachable(gradient)
        hessian = A.sandwich(curve)
        if z.dtype.kind == "c":
            # The curvature is only real-linear, so real and imaginary parts are separate unknowns.
            columns = np.stack([hessian.T, A.sandwich(curve, 1j).T], axis=1)
            hessian = np.ascontiguousarray(columns).view(float).reshape(2 * len(hessian), -1)
        unit = self.y.view(float) / length
        hessian = hessian + problem.sigma / length * (np.eye(len(unit)) - np.outer(unit, unit))
        direction = _solve_definite(hessian, gradient.view(float)).view(gradient.dtype)
        change = A.adjoint(direction)
        distance = self._line_search(direction, change, weight)
        self.y, self.z = self.y + distance * direction, self.z + distance * change
        return x + curve(change[:, None])[:, 0], inner(gradient, direction) / weight

    def _line_search(self, direction: Array, change: Array, weight: float) -> float:
        problem = self.problem

        def rises(distance: float) -> bool:
            z, y = self.z + distance * change, self.y + distance * direction
            if self.slacks(z).min() <= 0:
                return False
            pull = problem.b - problem.sigma * y / norm(y)
            return inner(pull, direction) >= inner(self.primal(z, weight), change)

        low, high = 0.0, 1.0
        while high < 1e6 and rises(high):
            low, high = high, 4 * high
        for _ in range(60):
            if high - low <= 0.02 * low:
                break
            middle = (low + high) / 2
            low, high = (middle, high) if rises(middle) else (low, middle)
        # Stopping short of the best point keeps the next step from hugging the boundary.
        return 1.0 if 0.9 < low < 1.1 and self.slacks(self.z + change).min() > 0 else 0.9 * low


def _solve_definite(matrix: Array, right: Array) -> Array:
    """Solve, with just enough added to the diagonal for dependent rows and for rounding."""
    diagonal = matrix.diagonal()
    floor = np.diag(np.where(diagonal > 0, diagonal, diagonal.max()))
    for share in EPSILON * 100.0 ** np.arange(8):
        try:
            factor = np.linalg.cholesky(matrix + share * floor)
        except np.linalg.LinAlgError:
            continue
        return np.asarray(linalg.cho_solve((factor.T, False), right, check_finite=False))
    return np.zeros_like(right)


def newton_steps(problem: Problem) -> Iterator[None]:
    """Follow the central path, pausing after each step."""
    barrier = _Barrier(problem)
    n = problem.A.shape[1]
    scale = max(problem.bound, 1 / math.sqrt(problem.A.squared_norm))
    weight = 0.1 * scale / n
    while weight * n > EPSILON * scale:
        for _ in range(_MAX_STEPS_PER_WEIGHT):
            x, decrement = barrier.step(weight)
            problem.iterations += 1
            problem.offer_dual(barrier.y)
            problem.offer_primal(x)
            yield
            is_centred = decrement < (1e-6 if weight * n < problem.tol * scale else 1)
            if is_centred or problem.bound > 2 * scale:
                break
        if problem.bound > 2 * scale:
            # The optimum is far above the first guess. So light a barrier would crawl toward it.
            scale = problem.bound
            weight = scale / n
            continue
        # On the path, an entry outside the solution's support is about as small as the weight.
        polish(problem, np.where(np.abs(x) > math.sqrt(weight * scale / n), x, 0), barrier.y)
        yield
        weight /= 10


def capped_newton_steps(problem: Problem) -> Iterator[None]:
    """Finish a solution whose entries span too many digits for `newton_steps`.

    That happens when b is a sparse signal's image, rounded to single precision. Shrinking the
    large entries keeps their signs, and so the dual, but leaves a problem of a narrower range.
    """
    A, x = problem.A, problem.x
    cap = max(1e-5, 100 * problem.gap) * np.abs(x).max()
    excess = phases(x) * np.maximum(np.abs(x) - cap, 0)
    b = problem.b - A.times(excess)
    size = norm(b)
    if not excess.any() or size <= problem.sigma:
        return
    tol = problem.tol / 4 * min(1 / size, problem.objective / np.abs(x - excess).sum())
    capped = Problem(
        A,
        b / size,
        problem.sigma / size,
        problem.nonnegative,
        problem.tol if problem.sigma else tol,
    )
    for _ in newton_steps(capped):
        problem.iterations += 1
        problem.offer_dual(capped.y)
        problem.offer_primal(excess + size * capped.x)
        yield
