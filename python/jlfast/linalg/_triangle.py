"""What the triangular factor of A, or of its sketch, says: rank, solutions, a preconditioner."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg

from .._arrays import Array
from .._operators import column_lengths, squared_norms
from .._products import product

EPSILON = float(np.finfo(float).eps)
# A shorter solution may rest on long columns that cancel. Beyond this factor it spoils the fit.
_MAX_GROWTH = 1e6
# A share of the largest singular value, for blocks that keep to `block_height`.
_ROUNDING_OF_EQUAL_TERMS = 100 * EPSILON


def rank_tolerance(dtype: np.dtype[Any]) -> float:
    """Return the share of the largest singular value below which one counts as zero.

    It lies above the rounding of the data and of the factorisation, but far below NumPy's
    max(m, n) eps: dropping a singular value costs that much backward error.
    """
    return max(20 * EPSILON, 2 * float(np.finfo(dtype).eps))


def numerical_rank(values: Array, tolerance: float) -> int:
    """Count the singular values that are more than rounding.

    Rounding can lift a zero just over the tolerance: a few of many in a large matrix, and any
    where the terms of long sums are equal. They are known by the gap above them.
    """
    rank = int(np.count_nonzero(values > tolerance * values[0]))
    clear = int(np.count_nonzero(values > tolerance * np.sqrt(len(values)) * values[0]))
    if 0 < clear < rank < len(values) and values[clear - 1] > 1e4 * values[clear]:
        rank = clear
    clear = int(np.count_nonzero(values > _ROUNDING_OF_EQUAL_TERMS * values[0]))
    return clear if 0 < clear < rank and values[clear - 1] > 1e6 * values[clear] else rank


def power_of_two_scales(columns: Array) -> Array:
    """Return for each column the power of two that brings its length near 1. Scaling is exact."""
    squares = squared_norms(columns)
    if squares.dtype == float and all(1e-280 < square < 1e280 for square in squares.tolist()):
        return np.asarray(np.ldexp(1.0, -np.frexp(np.sqrt(squares / 2))[1]))
    exponents = np.frexp(np.maximum.reduce(np.abs(columns), initial=0))[1]
    exponents = np.minimum(np.maximum(exponents, -1000), 1000)
    exponents += np.frexp(np.sqrt(squared_norms(columns * np.ldexp(1.0, -exponents)) / 2))[1]
    return np.asarray(np.ldexp(1.0, -np.maximum(exponents, -1022)))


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
        self.largest, self.least = float(self.values[0]), float(self.values[self.rank - 1])
        self.dropped = float(self.values[self.rank :].max(initial=0))
        self.frobenius = float(np.linalg.norm(self.values))
        kept = self.Vh[: self.rank].conj().T
        self.preconditioner: Array = self.scales[:, None] * (kept / self.values[: self.rank])
        if scale and 0 < self.rank < len(R):
            # Left alone, solutions would be shortest in the scaled variables instead.
            shortest = _shortest(self.preconditioner, *self._null_space(tolerance))
            growth = np.abs(shortest / self.scales[:, None]) * self.values[: self.rank]
            if growth.max() <= _MAX_GROWTH:
                self.preconditioner = shortest

    def solve(self, C: Array) -> Array:
        """Return the shortest X that brings R X closest to C."""
        return product(self.preconditioner, product(self._U[:, : self.rank].conj().T, C))

    def unconditioned(self, inner: Array) -> Array:
        """Return Vᴴ D g, from Pᴴ g."""
        return np.asarray(self.values[: self.rank, None] * inner)

    def drop_rounding(self, inner: Array, noise: Array) -> None:
        """Clear those parts of Pᴴ g in which D g is below the noise."""
        inner[np.abs(self.unconditioned(inner)) <= noise] = 0

    def backward_error(
        self,
        inner: Array,
        lengths: Array,
        residual_norms: Array,
        matters: tuple[float, float],
        gradient: Array | None = None,
    ) -> Array:
        """Estimate it. Only the gradient itself shows the directions that were dropped."""
        del matters
        if gradient is None:
            coordinates = self.unconditioned(inner)
        else:
            coordinates = product(self.Vh, self.scales[:, None] * gradient)
        weights = np.hypot(self.values[: len(coordinates), None] * lengths, residual_norms)
        return column_lengths(coordinates / np.where(weights > 0, weights, np.inf))

    def _null_space(self, tolerance: float) -> tuple[Array, Array]:
        """Return a basis in the original variables, and the rows where it is diagonal.

        Undoing the scaling can magnify rounding until it swamps a vector. So the basis is first
        put in echelon form, where columns outside a dependency show as noise, and are cleared.
        """
        vectors = self.Vh[self.rank :].conj()
        noise = min(100 * EPSILON * self.values[0] / self.values[self.rank - 1], 1e-6)
        # The shortest columns of A make the best pivots, but none must win by its noise alone.
        sizes = np.log(self.scales) - np.log(self.scales.max())
        weights = np.exp(sizes / max(1, 2 * sizes.min() / np.log(noise)))
        pivots = linalg.qr(vectors * weights, mode="r", pivoting=True)[1][: len(vectors)]
        echelon = linalg.lu_solve(linalg.lu_factor(vectors[:, pivots]), vectors).T
        echelon[pivots] = np.eye(len(pivots))
        cleared = np.where(np.abs(echelon) > noise, echelon, 0)
        images = np.linalg.norm(self.values[:, None] * product(self.Vh, cleared), axis=0)
        still_null = images <= 4 * tolerance * self.values[0] * np.linalg.norm(cleared, axis=0)
        return self.scales[:, None] * np.where(still_null, cleared, echelon), pivots


def _shortest(solutions: Array, null: Array, pivots: Array) -> Array:
    """Remove from each solution its part in the null space."""
    # A short column's variable may be far larger than the result, and would leave its rounding.
    basic = solutions - product(null, solutions[pivots] / np.diag(null[pivots])[:, None])
    basic[pivots] = 0
    # With each pivot on the diagonal, reflections leave the cleared entries zero.
    order = np.concatenate([pivots, np.setdiff1d(np.arange(len(null)), pivots)])
    basis = null * power_of_two_scales(null)
    basis[order] = linalg.qr(basis[order], mode="economic", check_finite=False)[0]
    return np.asarray(basic - product(basis, product(basis.conj().T, basic)))


def solve_triangle(R: Array, C: Array, tolerance: float) -> tuple[Array, int]:
    """Return the shortest X that brings R X closest to C, and the rank."""
    scales = power_of_two_scales(R)
    scaled = R * scales
    if reciprocal_condition(scaled) > 100 * tolerance:
        return scales[:, None] * substitute(scaled, C), len(R)
    spectrum = Spectrum(R, tolerance)
    return spectrum.solve(C), spectrum.rank


def substitute(R: Array, C: Array, *, adjoint: bool = False) -> Array:
    """Solve R X = C, or Rᴴ X = C, for a regular R."""
    # OpenBLAS's trtrs waits for its threads however small the problem, at times for milliseconds.
    solve = linalg.get_blas_funcs("trsm", (R, C))
    return np.asarray(solve(1, R, C, trans_a=2 if adjoint else 0))


def reciprocal_condition(R: Array, *, of_adjoint: bool = False) -> float:
    """Estimate it in the 1-norm."""
    # A triangle is its own LU factorisation, and older SciPy has no trcon.
    estimate = linalg.get_lapack_funcs("gecon", (R,))
    norm = np.abs(R).sum(axis=int(of_adjoint)).max()
    return float(estimate(R, norm, norm="I" if of_adjoint else "1")[0])
