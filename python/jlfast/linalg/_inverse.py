"""The inverse of a triangle as a preconditioner. It takes a fraction of an SVD's time."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Array
from .._operators import column_lengths
from .._products import product
from ._householder import below_diagonal
from ._triangle import power_of_two_scales, substitute

# Products with an inverse round by this much more than substitution, which corrections must undo.
_MAX_CONDITION = 1e10


def generic_vector(size: int) -> Array:
    """Return a column that serves as well as a random one, and is quicker to come by."""
    return np.cos(np.arange(1.0, size + 1)[:, None] ** 2)


def _estimate_norm(matrix: Array) -> float:
    """Return the 2-norm, or somewhat less."""
    vector = generic_vector(matrix.shape[1])
    for _ in range(3):
        image = product(matrix, vector)
        vector = product(matrix.T, image.conj() / column_lengths(image)).conj()
        length = float(column_lengths(vector)[0])
        vector /= length
    return length


class Inverse:
    """A `Preconditioner` from the triangular factor R of A D, or of a sketch of that.

    R may have fewer rows than columns, if the last columns depend on the others. `inverse` is that
    of its square part. R has the columns of A in this `order`.
    """

    dropped = 0.0

    def __init__(self, R: Array, inverse: Array, scales: Array, order: Array) -> None:
        self._R, self.scales, self.rank = R, scales, len(R)
        self.largest, self.least = _estimate_norm(R), 1 / _estimate_norm(inverse)
        self.frobenius = float(np.linalg.norm(column_lengths(R)))
        self.preconditioner = np.zeros(R.T.shape, R.dtype, order="F")
        for start in range(0, self.rank, 64):
            # Rows are scattered across a few columns at a time, which then stay in cache.
            some = slice(start, start + 64)
            self.preconditioner[order[: self.rank], some] = inverse[:, some]
        self.preconditioner *= scales[:, None]
        self._shifted: dict[float, Array] = {}

    def unconditioned(self, inner: Array) -> Array:
        """Return D g in some orthonormal basis, from Pᴴ g."""
        return product(self._R.T, inner.conj()).conj()

    def drop_rounding(self, inner: Array, noise: Array) -> None:
        """No direction is so faint that its rounding would matter."""

    def backward_error(
        self,
        inner: Array,
        lengths: Array,
        residual_norms: Array,
        matters: tuple[float, float],
        gradient: Array | None = None,
    ) -> Array:
        """Estimate it, or return a bound above it where that decides as much."""
        del gradient
        plain, shifts = self.unconditioned(inner), residual_norms / lengths
        bounds = np.fmin(column_lengths(inner / lengths), column_lengths(plain / residual_norms))
        bounds[(lengths == 0) & (residual_norms == 0)] = 0
        slack = np.hypot(1, np.minimum(shifts / self.least, self.largest / shifts))
        unsure = (slack > 1.5) & (bounds > matters[0]) & (bounds < slack * matters[1])
        for j in np.flatnonzero(unsure):
            bounds[j] = self._shifted_norm(plain[:, j : j + 1] / lengths[j], shifts[j])
        return np.asarray(bounds)

    def _shifted_norm(self, vector: Array, shift: float) -> float:
        """Return the length of (RᴴR + shift²)^(-1/2) times the vector, to within a quarter."""
        near = 4.0 ** round(math.log(shift, 4))
        if near not in self._shifted:
            self._shifted[near] = below_diagonal(near, self._R)[0]
        half = substitute(self._shifted[near], vector, adjoint=True)
        length, whole = np.linalg.norm(half), np.linalg.norm(substitute(self._shifted[near], half))
        # This moves to the true shift, exactly so if one singular value holds the whole vector.
        return float(length / math.sqrt(1 + (shift**2 - near**2) * (whole / length) ** 2))


def from_triangle(R: Array, tolerance: float) -> Inverse | None:
    """Precondition by a square triangle, if it is clearly regular."""
    scales = power_of_two_scales(R)
    scaled = np.asfortranarray(R * scales)
    limit = min(_MAX_CONDITION, 0.01 / tolerance)
    if not np.abs(scaled.diagonal()).min() * limit > 1:
        return None
    inverse = substitute(scaled, np.eye(len(R), dtype=R.dtype, order="F"))
    found = Inverse(scaled, inverse, scales, np.arange(len(R)))
    return found if found.largest < limit * found.least else None
