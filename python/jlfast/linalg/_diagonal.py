"""Sparse least squares with a diagonal preconditioner, which suffices if A is well conditioned.

M is A, or Aᵀ if A is wide.
"""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Array
from .._operators import Operator, Sparse, column_lengths
from ._cholesky import gram_noise
from ._descent import ILL_CONDITIONED, MAX_PROBLEMS, Descent, Normal, Problems, TooHard, groups_of
from ._equations import Equations
from ._iterate import Solution
from ._null_space import MAX_SPREAD
from ._probes import NullSearch
from ._triangle import power_of_two_scales

_MAX_SEARCHES = 5
# The backward error grows with the ratio of dependent rows' lengths, and no correction sees it.
_MAX_SPREAD_OF_ROWS = 32
# That of columns costs only the shortest solution's digits, which beats having none.
_MAX_SPREAD_AT_LAST = 2.0**24


def solve_by_descent(
    equations: Equations, damp: float, tolerance: float, budget: float, *, is_last_resort: bool
) -> Solution:
    """Raise `TooHard` if that would take over about `budget` steps, or leave the rank in doubt."""
    A, B = equations.A, equations.sides()
    assert isinstance(A, Sparse)
    is_tall, is_complex = A.shape[0] >= A.shape[1], B.dtype.kind == "c"
    if is_complex:
        B = np.hstack([B.real, B.imag])
        B *= (units := power_of_two_scales(B))
    M, shares = A.entries if is_tall else A.entries.T, groups_of(B.shape[1], MAX_PROBLEMS - 1)
    G = Normal(M, damp, gram_noise(0, tolerance), budget / len(shares))
    spread = _MAX_SPREAD_AT_LAST if is_last_resort else MAX_SPREAD
    null = NullSearch(G, spread if is_tall else _MAX_SPREAD_OF_ROWS)
    groups = [(_Tall if is_tall else _Wide)(A, B[:, some], G, null) for some in shares]
    _solve_beside_probes(groups[0], G, null)
    scales = G.scales[G.scales != 0]
    # The rank of a wide A is that of its rows as they are.
    spread = 1 if is_tall or scales.size == 0 else scales.max() / scales.min()
    if not G.least > 100 * tolerance * G.largest * spread:
        raise TooHard("some rows are so short that they may not count. Scale them alike")
    for group in groups[1:]:
        G.spent = 0
        Descent(G, group).finish()
    X = np.hstack([group.X for group in groups])
    norms = np.concatenate([group.residual_norms for group in groups])
    if is_complex:
        real, imaginary = np.split(X / units, 2, axis=1)
        X, norms = real + 1j * imaginary, np.hypot(*np.split(norms / units, 2))
    return Solution(X, scales.size - null.basis.shape[1], norms, G.steps)


def _solve_beside_probes(problems: Problems, G: Normal, null: NullSearch) -> None:
    """Solve them in the same passes as a probe, and again until such a probe vanishes."""
    for _ in range(_MAX_SEARCHES):
        probe = null.probes(1)
        descent = Descent(G, probe, problems)
        # With dependent rows that are not yet known, a wide problem would never get there.
        descent.leg(awaited=1)
        if G.damp or probe.have_vanished() or not probe.seem_null():
            descent.finish()
        if probe.have_vanished():
            return
        if G.damp:
            break
        null.extend(probe)
    raise TooHard(ILL_CONDITIONED)


class _Sides:
    """Some right-hand sides, as `Problems`."""

    residual_norms: Array

    def __init__(self, A: Operator, B: Array, G: Normal, null: NullSearch) -> None:
        self._A, self._B, self._G, self._null = A, B, G, null
        self.count = B.shape[1]
        self.X = np.zeros((A.shape[1], self.count), order="F")


class _Tall(_Sides):
    """(AᵀA + damp²) X = AᵀB."""

    def start(self) -> Array:
        return self.correct(np.zeros_like(self.X))

    def correct(self, change: Array) -> Array:
        G = self._G
        self.X += G.scales * change
        self._null.shorten(self.X)
        gradient, squares = self._A.gradient(self.X, self._B)
        self.residual_norms = np.sqrt(squares)
        # No step could remove the rounding that lies in the null space.
        return self._null.outside(G.scales * (gradient - G.damp * (G.damp * self.X)))

    def levels(self) -> Array:
        """Karlson and Waldén's estimate is at most the residual's length over these."""
        G = self._G
        # Only the rounding of A itself meets the residual, and not that of the damping.
        share = math.sqrt(np.max(G.squares * G.scales[:, 0] ** 2))
        residuals = np.hypot(self.residual_norms, column_lengths(G.damp * self.X))
        lengths = column_lengths(self.X / np.where(G.scales == 0, 1, G.scales))
        return np.asarray(np.hypot(G.least * lengths, share * residuals))


class _Wide(_Sides):
    """(A Aᵀ + damp²) W = B, and X = AᵀW."""

    def start(self) -> Array:
        self.X[:], self._W = 0, np.zeros_like(self._B)
        return self._residuals(self._B.copy())

    def correct(self, change: Array) -> Array:
        # X gathers the changes, since Aᵀ times all of W would round by more than X does.
        self._W += self._G.scales * change
        self.X += self._A.adjoint_times(self._G.scales * change)
        return self._residuals(self._B - self._A.careful_times(self.X))

    def _residuals(self, misfit: Array) -> Array:
        G = self._G
        self.residual_norms = column_lengths(misfit)
        # What cannot be fitted may be nearly all, so its rounding has to be removed too.
        self._null.shorten(misfit)
        self._null.shorten(misfit)
        return self._null.outside(G.scales * (misfit - G.damp * (G.damp * self._W)))

    def levels(self) -> Array:
        G = self._G
        unfitted = G.scales.min() * G.damp * column_lengths(G.damp * self._W)
        return np.asarray(np.hypot(column_lengths(self.X), unfitted))
