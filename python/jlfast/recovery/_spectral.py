"""The first phase: projected gradient steps on an ℓ1 ball whose radius is sought.

Newton's rule for the radius is van den Berg and Friedlander's, and the steps are Barzilai and
Borwein's. Their pace depends on the columns in use alone, so nothing is factored.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .. import _core
from .._arrays import Array
from ._polish import polish
from ._problem import Problem
from ._restriction import Restriction
from ._sensing import Sensing
from ._vectors import inner, norm

# The radius moves once a step gains under this share of the way to sigma. Sooner, it overshoots.
_SETTLED = 0.2
# From this error on, only the columns that are in use or nearly so take part.
_NARROWING_ERROR = 0.05
_NEARLY_IN_USE = 0.7
# The other phases take over unless so many steps divide the error by three.
_PATIENCE = 80
_MADE_UP_NOISE, _ROUGH_ERROR, _ROUGH_STEPS = 0.15, 0.2, 25


class _Descent:
    """The iterate x, as weights times u. The weights even out the columns' lengths."""

    def __init__(self, problem: Problem) -> None:
        A, b = problem.A, problem.b
        self._problem, self._weights = problem, A.evening_weights()
        self._residual, self._correlations = b, A.adjoint(b)
        self._u: Array = np.zeros_like(self._correlations)
        self._use(A, slice(None))
        slope = self._weights * self._correlations
        self._step = inner(slope, self._correlations) / (norm(A.times(slope)) ** 2 or 1)
        self._objective = self._radius = self._level = self._gain = 0.0
        self._support, self._distances = 0, [norm(b)]

    def _use(self, columns: Sensing | Restriction, chosen: Array | slice) -> None:
        self._columns, self._chosen = columns, chosen
        self._part_weights = self._weights[chosen].repeat(self._u.itemsize // 8)

    def advance(self) -> float:
        """Take a step. Return the relative error that it started from, or 0 and stay if solved."""
        problem, objective = self._problem, self._objective
        sigma, distance = problem.sigma, self._distances[-1]
        height = float(problem.heights(self._correlations).max())
        if not all(0 < size < math.inf for size in (height, distance, self._step)):
            return math.inf
        bound = (inner(problem.b, self._residual) - sigma * distance) / height
        gap = abs(objective - bound) / (objective or 1)
        if gap <= 0.9 * problem.tol and distance <= (sigma + problem.allowed) / 2:
            return 0
        # Spending a quarter of the gap makes x feasible before it is exact.
        aim = max(sigma - problem.tol / 4 * objective * height / distance, sigma / 2)
        # A step gains less of what is left as the columns in use near the rows in number.
        pace = (1 - math.sqrt(min(self._support / len(problem.b), 0.97))) ** 2
        if self._gain <= _SETTLED * pace * abs(distance - aim) * distance:
            self._radius = max(objective / 2, objective + (distance - aim) * distance / height)
            self._distances = [math.inf]
        self._descend()
        return max(gap, distance / sigma - 1, problem.tol)

    def _descend(self) -> None:
        problem, u, step = self._problem, self._u, self._step
        vectors = u.view(float), self._correlations.view(float), self._part_weights
        moved, x, level, self._objective, length, self._support = _core.ball_step(
            problem.signal, *vectors, step, self._radius, self._level * step
        )
        self._u, residual = moved.view(u.dtype), problem.b - self._columns.times(x.view(u.dtype))
        image = self._residual - residual
        curvature, distance = inner(image, image), norm(residual)
        if distance > max(self._distances):
            # Long steps may rise for a while, but not beyond the last few.
            share = min(max(inner(self._residual, image) / (curvature or 1), 0), 1)
            self._u, residual = u + share * (self._u - u), self._residual - share * image
            self._objective = inner(self._weights[self._chosen], np.abs(self._u))
            distance = norm(residual)
        self._level, self._gain = level / step, length / step
        self._step = length / curvature if curvature else step
        self._residual, self._distances = residual, [*self._distances[-9:], distance]
        self._correlations = self._columns.adjoint(residual)

    def iterate(self) -> tuple[Array, Array]:
        """Return x and its dual, before any narrowing."""
        height = float(self._problem.heights(self._correlations).max())
        return self._weights * self._u, self._residual / (height if height > 0 else 1)

    def offer(self) -> None:
        """Offer the iterate, and narrow the columns to those that it shows to matter."""
        problem, u = self._problem, np.zeros_like(self._problem.x)
        u[self._chosen] = self._u
        problem.offer_primal(self._weights * u)
        correlations = problem.offer_dual(self._residual)
        if problem.finished:
            return
        heights = problem.heights(correlations)
        chosen = np.flatnonzero((u != 0) | (heights >= _NEARLY_IN_USE * heights.max()))
        # A copy of many columns would save little.
        if len(chosen) > min(len(u) // 2, 4 * len(problem.b)):
            self._use(problem.A, slice(None))
        else:
            self._use(Restriction(problem.A, chosen), chosen)
        self._u, self._correlations = u[self._chosen], correlations[self._chosen]


def try_a_rough_fit(problem: Problem) -> None:
    """Polish the solution for a made-up noise, which shows the support of most sparse signals."""
    rough = Problem(problem.A, problem.b, _MADE_UP_NOISE, problem.nonnegative, problem.tol)
    descent = _Descent(rough)
    for _ in range(_ROUGH_STEPS):
        problem.iterations += 1
        if not _ROUGH_ERROR < descent.advance() < math.inf:
            break
    polish(problem, *descent.iterate())


def spectral_steps(problem: Problem, budget: int) -> Iterator[None]:
    """Under noise, descend while that is quick, pausing after each step."""
    descent, is_narrowed = _Descent(problem), False
    record, deadline = math.inf, _PATIENCE
    while True:
        error = descent.advance()
        problem.iterations += 1
        if 0 < error < record / 3:
            record, deadline = error, problem.iterations + _PATIENCE
        is_over = error == math.inf or problem.iterations >= min(deadline, budget)
        if is_over or error == 0 or (error <= _NARROWING_ERROR and not is_narrowed):
            descent.offer()
            is_narrowed = True
        yield
        if is_over:
            return
