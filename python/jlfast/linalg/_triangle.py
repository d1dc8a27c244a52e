"""What the triangular factor of A, or of its sketch, says: rank, solutions, a preconditioner."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import linalg

from .._arrays import Array
from ._householder import Householder

EPSILON = float(np.finfo(float).eps)


def rank_tolerance(dtype: np.dtype[Any]) -> float:
    """Return the share of the largest singular value below which one counts as zero.

    It lies above the rounding of the data and of the factorisation, but far below NumPy's
    max(m, n) eps: dropping a singular value costs that much backward error.
    """
    return max(20 * EPSILON, 2 * float(np.finfo(dtype).eps))


def numerical_rank(values: Array, tolerance: float) -> int:
    """Count the singular values that are more than rounding.

    In a large matrix, rounding can lift a few of many zeros just over the tolerance. They are
    known by the gap above them.
    """
    rank = int(np.count_nonzero(values > tolerance * values[0]))
    clear = int(np.count_nonzero(values > tolerance * np.sqrt(len(values)) * values[0]))
    return (
        clear
        if 0 < clear < rank < len(values) and values[clear - 1] > 1e4 * values[clear]
        else rank
    )


def power_of_two_scales(columns: Array) -> Array:
    """Return for each column the power of two that brings its length near 1. Scaling is exact."""
    exponents = np.frexp(np.abs(columns).max(axis=0, initial=0))[1].clip(-1000, 1000)
    scales = np.ldexp(1.0, -exponents)
    return np.asarray(
        np.ldexp(scales, -np.frexp(np.linalg.norm(columns * scales, axis=0) / np.sqrt(2))[1])
    )


def triangularise(blocks: Iterable[tuple[Array, Array]], damp: float) -> tuple[Array, Array]:
    """Reduce the stacked blocks (A, B), and damp times the identity, to (R, Qᴴ B)."""
    reduced = None
    for A, B in blocks:
        n, dtype = A.shape[1], np.result_type(A, B)
        extra = n if damp else 0
        R, C = reduced or (damp * np.eye(extra, n), np.zeros((extra, B.shape[1])))
        stacked = np.empty((len(A) + len(R), n), dtype, order="F")
        stacked[: len(A)], stacked[len(A) :] = A, R
        factors = Householder(stacked, B.shape[1])
        reduced = factors.R, factors.coordinates(np.vstack([B, C]))
    assert reduced is not None
    return reduced


class Spectrum:
    """The SVD of a square triangle R D, where the diagonal D equalises the columns' lengths.

    The columns of `preconditioner` span the space of minimum-norm solutions, and R times them is
    orthonormal.
    """

    def __init__(self, R: Array, tolerance: float, *, scale: bool = True) -> None:
        self.scales = power_of_two_scales(R) if scale else np.ones(len(R))
        try:
            self._U, self.values, self.Vh = linalg.svd(R * self.scales, check_finite=False)
        except np.linalg.LinAlgError:
            self._U, self.values, self.Vh = linalg.svd(R * self.scales, lapack_driver="gesvd")
        self.rank = numerical_rank(self.values, tolerance)
        kept = self.Vh[: self.rank].conj().T
        self.preconditioner: Array = self.scales[:, None] * (kept / self.values[: self.rank])
        if scale and 0 < self.rank < len(R):
            # Left alone, solutions would be shortest in the scaled variables instead.
            null = self._null_space(tolerance)
            self.preconditioner -= null @ (null.conj().T @ self.preconditioner)

    def solve(self, C: Array) -> Array:
        """Return the shortest X that brings R X closest to C."""
        return np.asarray(self.preconditioner @ (self._U[:, : self.rank].conj().T @ C))

    def _null_space(self, tolerance: float) -> Array:
        """Return an orthonormal basis in the original variables.

        Undoing the scaling can magnify rounding until it swamps a vector. So the basis is first
        put in echelon form, where columns outside a dependency show as noise, and are cleared.
        """
        vectors = self.Vh[self.rank :].conj()
        pivots = linalg.qr(vectors, mode="r", pivoting=True)[1][: len(vectors)]
        echelon = np.linalg.solve(vectors[:, pivots], vectors).T
        noise = min(100 * EPSILON * self.values[0] / self.values[self.rank - 1], 1e-6)
        cleared = np.where(np.abs(echelon) > noise, echelon, 0)
        images = np.linalg.norm(self.values[:, None] * (self.Vh @ cleared), axis=0)
        still_null = images <= 4 * tolerance * self.values[0] * np.linalg.norm(cleared, axis=0)
        basis = self.scales[:, None] * np.where(still_null, cleared, echelon)
        basis *= power_of_two_scales(basis)
        # With each pivot on the diagonal, reflections leave the cleared entries zero.
        order = np.concatenate([pivots, np.setdiff1d(np.arange(len(basis)), pivots)])
        basis[order] = np.linalg.qr(basis[order])[0]
        return np.asarray(basis)


def solve_triangle(R: Array, C: Array, tolerance: float) -> tuple[Array, int]:
    """Return the shortest X that brings R X closest to C, and the rank."""
    scales = power_of_two_scales(R)
    scaled = R * scales
    if _reciprocal_condition(scaled) > 100 * tolerance:
        return scales[:, None] * linalg.solve_triangular(scaled, C, check_finite=False), len(R)
    spectrum = Spectrum(R, tolerance)
    return spectrum.solve(C), spectrum.rank


def _reciprocal_condition(R: Array) -> float:
    # A triangle is its own LU factorisation, and older SciPy has no trcon.
    estimate = linalg.get_lapack_funcs("gecon", (R,))
    return float(estimate(R, np.abs(R).sum(axis=0).max())[0])
