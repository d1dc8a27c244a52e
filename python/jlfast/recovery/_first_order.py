"""Primal-dual steps: Chambolle and Pock's method, or Douglas and Rachford's if A Aᴴ is known."""

from __future__ import annotations

import math

import numpy as np

from .. import _core
from .._arrays import Array
from ._problem import Problem
from ._vectors import norm


class FirstOrder:
    """The iterates x and y, and the step that balances them."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        A, b = problem.A, problem.b
        # The noise ball is round only in the plain metric.
        self._whitens = problem.sigma == 0 and A.gram_inverse is not None
        shortest = A.adjoint(A.solve_rows(b))
        self.x: Array = np.zeros_like(shortest)
        self.y: Array = np.zeros_like(b)
        self.step = norm(shortest) / math.sqrt(min(A.shape)) or 1.0

    def advance(self, count: int) -> None:
        """Take steps, offer what they reach, and rebalance."""
        problem, A = self._problem, self._problem.A
        x_before, y_before = self.x.copy(), self.y.copy()
        if A.map is not None and not self._whitens:
            b, x, y = (vector.view(float) for vector in (problem.b, self.x, self.y))
            _core.pursuit_steps(
                A.map, problem.signal, b, problem.sigma, A.squared_norm, self.step, count, x, y
            )
        else:
            for _ in range(count):
                self._step()
        problem.iterations += count
        self._offer()
        # In an infeasible problem, y runs off along a direction that proves it so.
        dual_distance = norm(problem.offer_dual(self.y - y_before))
        primal_distance = norm(self.x - x_before)
        if dual_distance > 0 and primal_distance > 0:
            self.step *= min(max(primal_distance / dual_distance / self.step, 1 / 16), 4) ** 0.5

    def _step(self) -> None:
        problem, A = self._problem, self._problem.A
        work = A.adjoint(self.y)
        _core.shrink_step(problem.signal, self.step, self.x.view(float), work.view(float))
        residual = problem.b - A.times(work)
        if self._whitens:
            self.y += A.solve_rows(residual) / self.step
            return
        dual_step = 1 / (self.step * A.squared_norm)
        self.y += dual_step * residual
        if problem.sigma:
            self.y *= max(0, 1 - dual_step * problem.sigma / norm(self.y))

    def _offer(self) -> None:
        problem, A = self._problem, self._problem.A
        problem.offer_dual(self.y)
        distance = problem.offer_primal(self.x)
        if distance > problem.allowed and (A.row_energy or A.gram_inverse is not None):
            excess = (problem.b - A.times(self.x)) * (1 - problem.sigma / distance)
            problem.offer_primal(self.x + A.adjoint(A.solve_rows(excess)))
