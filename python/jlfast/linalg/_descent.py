"""Conjugate gradients on a sparse matrix with its columns scaled alike, and no other help.

All vectors here are in the scaled variables.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Protocol

import numpy as np
from scipy import linalg

from .. import _core
from .._arrays import Array
from .._operators import column_lengths
from .._sparse import Compressed
from ._triangle import EPSILON

#: The core takes so many problems at once.
MAX_PROBLEMS = 8
_MAX_LEGS = 8


class TooHard(Exception):
    """The steps cannot be trusted with this matrix, or a factorisation would be quicker.

    Its argument tells a user why, and what might help.
    """


ILL_CONDITIONED = "A is too ill-conditioned. Raise damp, or give none in place of a tiny one"


class Normal:
    """G = D (MᵀM + damp²) D, with what the steps have shown of it, and a budget for more.

    `budget` is the cost of the other way to solve a group of problems, in steps of one or two.
    """

    def __init__(self, M: Compressed, damp: float, noise: float, budget: float) -> None:
        self.core, self.damp = _core.NormalMatrix(M, damp), damp
        self.scales, self.squares = self.core.scales()[:, None], self.core.squared_lengths()
        self._noise, self._budget = noise, budget
        #: The extreme singular values of M D with its damping, as far as they have been seen.
        self.least = self.largest = 1.0
        self.steps, self.spent = 0, 0.0
        used = np.r_[self.squares[self.squares != 0], [damp * damp] * bool(damp)]
        if not np.all((used > 1e-100) & (used < 1e100)):
            raise TooHard("A or damp lies outside 1e-50 to 1e50. Scale them")

    def times(self, X: Array) -> tuple[Array, Array]:
        """Return G X, and the diagonal of XᵀG X."""
        product, curvatures = self.core.multiply(X.T)
        return product.T, curvatures

    def require_budget(self, steps: float) -> None:
        """Give up unless so many more steps would cost less than the other way."""
        # Forecasts are hopeful, so part of what is spent still counts.
        if not steps + self.spent * 0.7 < self._budget:
            raise TooHard(ILL_CONDITIONED)

    def descend(self, vectors: Array, targets: Array, awaited: int) -> None:
        """Bring the first `awaited` residuals to their targets, and move the others too."""
        start = lengths = column_lengths(vectors[1].T)
        history = []
        weight, taken, steps = cost_of_step(len(targets)), 0, int(max(16, self._budget / 16))
        while True:
            history.append(self.core.descend(vectors, targets, awaited, steps))
            taken += len(history[-1])
            self.spent += weight * len(history[-1])
            before, lengths = lengths, column_lengths(vectors[1].T)
            late = np.flatnonzero(lengths[:awaited] > targets[:awaited])
            if len(history[-1]) < steps or late.size == 0:
                break
            # The first leg is about half of the way.
            goals = targets[late] * (1 if self.steps else 1e-8)
            # The steps slow down as they meet fainter directions, but their gains also fluctuate.
            average = np.log(np.maximum(start[late] / lengths[late], 2)) / taken
            rates = np.clip(np.log(before[late] / lengths[late]) / steps, average / 2, average)
            self.require_budget(weight * np.max(np.log(lengths[late] / goals) / rates))
            steps = max(16, taken // 2)
        self.steps += taken
        if taken:
            self._note_spectrum(np.concatenate(history))

    def _note_spectrum(self, coefficients: Array) -> None:
        longest = coefficients[:, np.argmax(np.count_nonzero(coefficients[..., 0], axis=0))]
        lengths, ratios = longest[longest[:, 0] != 0].T
        diagonal = 1 / lengths + np.r_[0, ratios[:-1] / lengths[:-1]]
        if not (_core.all_finite(coefficients) and _core.all_finite(diagonal)):
            raise TooHard(ILL_CONDITIONED)
        beside = np.sqrt(ratios[:-1]) / lengths[:-1]
        least, largest = (_eigenvalue(diagonal, beside, i) for i in (0, len(diagonal) - 1))
        self.least = min(self.least, math.sqrt(max(least, 0)))
        self.largest = max(self.largest, math.sqrt(largest))
        if not self.least**2 > self._noise * self.largest**2:
            raise TooHard(ILL_CONDITIONED)


def _eigenvalue(diagonal: Array, beside: Array, index: int) -> float:
    if len(diagonal) == 1:
        return float(diagonal[0])
    return float(linalg.eigvalsh_tridiagonal(diagonal, beside, "i", (index, index), False)[0])


def cost_of_step(problems: float) -> float:
    """Return it for so many problems, against that for one or two."""
    return max(1, 0.6 + 0.2 * problems, problems / 4)


def groups_of(count: int, first: int = MAX_PROBLEMS) -> list[slice]:
    """Split problems into groups that the core can take, with at most `first` in the first."""
    return [
        slice(*ends) for ends in pairwise([0, *range(first, count, MAX_PROBLEMS), count]) if count
    ]


class Problems(Protocol):
    """A few problems G Y = C, which keep their own solutions."""

    count: int

    def start(self) -> Array:
        """Return the residuals that a descent starts from."""

    def correct(self, change: Array) -> Array:
        """Add this to the solutions, and return their residuals, computed afresh."""

    def levels(self) -> Array:
        """Return sizes that, times the rounding of M D, are residuals as good as none."""


class Descent:
    """Problems that share their passes over the matrix.

    The steps update a residual, which drifts from the true one in proportion to the change in the
    solution. So they go in legs, each from a fresh residual, until the drift is negligible.
    """

    def __init__(self, G: Normal, *groups: Problems) -> None:
        self._G, self._groups = G, groups
        residuals = np.hstack([group.start() for group in groups]).T
        self._vectors = np.array([np.zeros_like(residuals), residuals, residuals], order="C")
        self._is_done = np.zeros(len(residuals), bool)
        self._legs = 0

    def leg(self, awaited: int | None = None) -> None:
        """Gain eight digits or more, in the first `awaited` problems or in all."""
        G, (change, residuals, directions) = self._G, self._vectors
        # Further down, rounding in the null space could lead the steps astray.
        reach = (1e-11 if self._legs else 1e-8) * column_lengths(residuals.T)
        targets = np.where(self._is_done, np.inf, np.maximum(reach, self._goals()))
        G.descend(self._vectors, targets, awaited or len(targets))

        ends = np.cumsum([group.count for group in self._groups])
        parts = zip(self._groups, np.split(change.T, ends[:-1], axis=1), strict=True)
        fresh = np.hstack([group.correct(part) for group, part in parts]).T
        goals, lengths = self._goals(), column_lengths(residuals.T)
        drift = EPSILON * G.largest**2 * column_lengths(change.T)
        self._is_done |= (lengths <= 2 * goals) & (drift <= 2 * goals)
        self._is_done |= column_lengths(fresh.T) <= 2 * goals
        # The old direction keeps what the steps have learnt, unless the residual was mostly drift.
        keeps = column_lengths((fresh - residuals).T) < lengths / 100
        directions[:] = fresh + keeps[:, None] * (directions - residuals)
        change[:], residuals[:] = 0, fresh
        self._legs += 1

    def finish(self) -> None:
        """Bring the backward errors down to rounding."""
        while not self._is_done.all():
            if self._legs == _MAX_LEGS:
                raise TooHard(ILL_CONDITIONED)
            self.leg()

    def _goals(self) -> Array:
        levels = np.concatenate([group.levels() for group in self._groups])
        return np.asarray(EPSILON / 2 * self._G.largest * levels)
