"""The rank and the null space of a sparse matrix, from what its iteration leaves of random vectors.

Steps that minimise ‖M D e‖ never change the part of e in the null space, and remove all the rest.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .._arrays import Array
from .._maps.kinds import Gaussian
from .._operators import column_lengths
from .._products import product
from ._descent import (
    ILL_CONDITIONED,
    MAX_PROBLEMS,
    Descent,
    Normal,
    TooHard,
    cost_of_step,
    groups_of,
)
from ._null_space import NullSpace
from ._triangle import EPSILON, rank_tolerance

# A standard normal vector has less than this along a given direction with about this probability.
_VANISHED = 1e-8
# Less than this may only be what one leg has left. If it is null, a later probe will show it.
_FAINT = 0.01
_MAX_DIMENSION = 100
_TOO_MANY = (
    f"A lacks full rank by over {_MAX_DIMENSION}, or {_MAX_DIMENSION // 2} if it is complex. "
    "Give it some damp"
)
# Any will do that A was not made from, and a fixed one gives the same bits in every call.
_SEED = 0x9E3779B97F4A7C15
# Dependence that holds only to single precision would stall the steps.
_NULL = rank_tolerance(np.dtype(float))


class Probes:
    """The `Problems` G E = 0, from a given start. They are solved to the rounding of `size`."""

    def __init__(self, G: Normal, start: Array, size: float | None = None) -> None:
        self._size = size
        self._G, self.E, self.count = G, start * (G.scales != 0), start.shape[1]

    def start(self) -> Array:
        """Return the residuals."""
        gradient, self.curvatures = self._G.times(self.E)
        return -gradient

    def correct(self, change: Array) -> Array:
        """Add this to the probes, and return their residuals."""
        self.E += change
        return self.start()

    def levels(self) -> Array:
        """Without a size, it is enough to see whether the probes vanish."""
        G = self._G
        size = self._size or _VANISHED / 10 * G.least / (EPSILON * G.largest)
        return np.full(self.count, G.least * size)

    def have_vanished(self) -> bool:
        """Tell whether no null space is left, but for that of empty columns."""
        return bool(np.all(column_lengths(self.E) < _VANISHED))

    def seem_null(self) -> bool:
        """Tell whether what is left is far fainter than any direction that the steps met."""
        return bool(np.all(np.sqrt(self.curvatures) < self._G.least / 30 * column_lengths(self.E)))


class NullSearch:
    """An orthonormal `basis` of the null space found so far, without that of empty columns."""

    def __init__(self, G: Normal, spread: float) -> None:
        self._spread = spread
        self._G, self._entries, self._drawn = G, Gaussian(1, 2**40, seed=_SEED), 0
        self.basis = np.zeros((len(G.scales), 0))
        self._unscaled: NullSpace | None = None

    def probes(self, count: int) -> Probes:
        """Draw standard normal vectors, orthogonal to the basis."""
        start, self._drawn = self._drawn, self._drawn + count * len(self.basis)
        drawn = self._entries[:, start : self._drawn].toarray().reshape(count, -1).T
        return Probes(self._G, self.outside(drawn))

    def outside(self, vectors: Array) -> Array:
        """Return the vectors without their parts along the basis."""
        if self.basis.size == 0:
            return vectors
        return np.asarray(vectors - product(self.basis, product(self.basis.T, vectors)))

    def shorten(self, X: Array) -> None:
        """Remove from vectors in the original variables their part in the null space."""
        if self._unscaled:
            self._unscaled.remove_from(X)

    def extend(self, survivor: Probes) -> None:
        """Add what is null of this one probe, and of more if there seem to be more directions."""
        G, known = self._G, self.basis.shape[1]
        # The squared length that a probe keeps is about the dimension that is still to be found.
        length = float(column_lengths(survivor.E)[0])
        if not known + length**2 < 2 * _MAX_DIMENSION:
            raise TooHard(_TOO_MANY)
        count = MAX_PROBLEMS if length > 2 else 4 if known or length > 1.4 else 0
        G.require_budget(G.steps * (3 + 2 * cost_of_step(length**2) * bool(count)))
        found = left = survivor.E / length
        while count and found.shape[1] == left.shape[1]:
            if known + found.shape[1] > _MAX_DIMENSION + 1:
                raise TooHard(_TOO_MANY)
            probes, count = self.probes(count), MAX_PROBLEMS
            Descent(G, probes).leg()
            left = np.hstack([left, probes.E])
            found = _directions_beyond(left, _FAINT)
        # What was only faint vanishes now.
        for some in groups_of(found.shape[1]):
            probes = Probes(G, found[:, some], size=1)
            Descent(G, probes).finish()
            found[:, some] = probes.E
        found = _directions_beyond(self.outside(found), 0.5)
        for some in groups_of(found.shape[1]):
            if not G.times(found[:, some])[1].max() <= (_NULL * G.largest) ** 2:
                raise TooHard(ILL_CONDITIONED)
        if found.size:
            self._adopt(np.hstack([self.basis, found]))

    def _adopt(self, basis: Array) -> None:
        G = self._G
        # In the original variables, a short column's noise could swamp the rest.
        involved = np.abs(basis).max(axis=1, keepdims=True) > 100 * EPSILON * G.largest / G.least
        self._unscaled = NullSpace.spanned_by(basis * involved * G.scales, G.scales, self._spread)
        self.basis = basis
        if self._unscaled is None:
            raise TooHard("dependent columns or rows differ too much in length. Scale them alike")


def _directions_beyond(vectors: Array, length: float) -> Array:
    """Return an orthonormal basis of the directions in which the vectors are longer than this."""
    if vectors.size == 0:
        return vectors
    _, values, Vt = linalg.svd(linalg.qr(vectors, mode="raw")[1], False, lapack_driver="gesvd")
    # Combining the vectors themselves keeps their rounding relative to each entry.
    return product(vectors, Vt[values > length].T / values[values > length])
