"""One basis pursuit problem, and the best certified answer to it so far."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from .._arrays import Array
from ._sensing import Sensing
from ._vectors import EPSILON, inner, norm

# A lower bound this far above ‖b‖ / ‖A‖ shows that no solution exists, to working precision.
_UNREACHABLE = 1e11


class Problem:
    """Minimise ‖x‖₁ subject to ‖Ax - b‖ <= sigma, where ‖b‖ = 1.

    Every phase of the solver offers its candidates here. Only what is recomputed here from A
    counts, so no phase needs to be trusted.
    """

    def __init__(self, A: Sensing, b: Array, sigma: float, nonnegative: bool, tol: float) -> None:
        self.A, self.b, self.sigma, self.nonnegative, self.tol = A, b, sigma, nonnegative, tol
        #: What x may be, as a value of the core's enumeration.
        self.signal = 2 if b.dtype.kind == "c" else int(nonnegative)
        #: The largest residual that counts as feasible.
        self.allowed = sigma + max(tol * (sigma or 1), 100 * EPSILON)
        self.x: Array = np.zeros(A.shape[1], b.dtype)
        self.y: Array = np.zeros_like(b)
        self.residual_norm, self.objective, self.bound = 1.0, 0.0, 0.0
        self.infeasible = False
        self.iterations = 0

    @property
    def gap(self) -> float:
        """The relative distance between ‖x‖₁ and the lower bound."""
        return abs(self.objective - self.bound) / self.objective if self.objective else math.inf

    @property
    def converged(self) -> bool:
        """Whether x is feasible and certified."""
        return self.residual_norm <= self.allowed and self.gap <= self.tol

    @property
    def finished(self) -> bool:
        """Whether there is nothing left to do."""
        return self.converged or self.infeasible

    @cached_property
    def ignores_null_space(self) -> bool:
        """Whether dependent rows disagree by no more than the residual may.

        The dual must not follow such a disagreement: its bound would grow on mere rounding.
        """
        part = self.A.unreachable(self.b)
        size = norm(part)
        if not 0 < size <= self.allowed:
            return False
        # Rows that are only nearly dependent still have something to tell.
        return norm(self.A.adjoint(part)) * _UNREACHABLE <= size * math.sqrt(self.A.squared_norm)

    def heights(self, correlations: Array) -> Array:
        """Return what a dual vector must keep at or below one, from Aᴴ y."""
        return correlations if self.nonnegative else np.abs(correlations)

    def offer_primal(self, x: Array) -> float:
        """Keep x if it is the best so far. Return its residual's norm."""
        x = np.maximum(x, 0) if self.nonnegative else x
        residual, objective = norm(self.b - self.A.times(x)), float(np.abs(x).sum())
        # Among feasible points, one that is below the bound only by its slack is no better.
        new = (max(residual, self.allowed), abs(objective - self.bound))
        old = (max(self.residual_norm, self.allowed), abs(self.objective - self.bound))
        if new < old:
            self.x, self.residual_norm, self.objective = x.copy(), residual, objective
        return residual

    def offer_dual(self, y: Array) -> Array:
        """Scale y to be feasible, and keep it if its bound is the best so far. Return Aᴴ y."""
        correlations = self.A.adjoint(y)
        value = inner(self.b, y) - self.sigma * norm(y)
        height = float(self.heights(correlations).max())
        # The rough norm spares a feasible problem the estimate of ‖A‖.
        is_suspect = value > 1e-9 * norm(y) and height <= 1e-5 * value * self.A.rough_norm
        if is_suspect and height * _UNREACHABLE <= value * math.sqrt(self.A.squared_norm):
            self.infeasible = True
            height = max(height, norm(y) * math.sqrt(self.A.squared_norm) / _UNREACHABLE) or 1
        # The margin keeps y feasible when someone else rounds Aᴴ y differently.
        height *= 1 + 64 * EPSILON
        if height > 0 and value / height > self.bound:
            self.y, self.bound = y / height, value / height
        return correlations
