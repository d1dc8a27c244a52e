"""Least squares on some columns of a measurement matrix."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import lapack

from .._arrays import Array
from ._sensing import Sensing
from ._vectors import EPSILON, inner, norm

# Beyond this, SciPy's LAPACK wakes threads that stall NumPy's, and iterating costs no more.
_MAX_FACTORED_COLUMNS = 100


class Restriction:
    """The columns of A in a support."""

    def __init__(self, A: Sensing, support: Array) -> None:
        self._A, self._support = A, support
        self._columns = A.stored_columns(support)
        self._rows = None if self._columns is None else self._columns.T

    @cached_property
    def _scales(self) -> Array:
        squares = self._A.column_norms[self._support] ** 2
        return np.asarray(np.where(squares == 0, 1, squares))

    def times(self, values: Array, rough: bool = False) -> Array:
        """Return the combination of the columns. If `rough`, single precision may do."""
        if self._columns is not None:
            return np.asarray(self._columns @ values)
        x = np.zeros(self._A.shape[1], self._precision(values, rough))
        x[self._support] = values
        return self._A.times(x)

    def adjoint(self, y: Array, rough: bool = False) -> Array:
        """Return the inner products of the columns with y, likewise."""
        if self._rows is not None:
            return np.asarray(self._rows @ y.conj()).conj()
        return self._A.adjoint(y.astype(self._precision(y, rough), copy=False), self._support)

    def _precision(self, vector: Array, rough: bool) -> DTypeLike:
        # A map is twice as quick in single precision, and its scale is known to fit.
        if not rough or self._A.map is None:
            return vector.dtype
        return np.complex64 if vector.dtype.kind == "c" else np.float32

    def solve(
        self, right: Array, reduction: float, most: int = 200, noise: float = 0
    ) -> tuple[Array, Array]:
        """Return u with A_Sᴴ A_S u = right, directly or by conjugate gradients, and A_S u.

        `noise` is the error in an entry of `right`, over its column's length.
        """
        u, image = np.zeros_like(right), np.zeros(self._A.shape[0], right.dtype)
        residual, direction = right.copy(), right / self._scales
        size = inner(residual, direction)
        # A solve this loose is always followed by a fresh residual in double precision.
        goal, rough = max(reduction**2 * size, noise**2 * len(right)), reduction >= 1e-2
        if (
            size > goal
            and self._factor is not None
            and (found := self._solve_directly(right, goal))
        ):
            return found
        for _ in range(most):
            if size <= goal:
                break
            moved = self.times(direction, rough)
            curvature = inner(moved, moved)
            if not curvature > EPSILON**2 * inner(direction, self._scales * direction):
                break
            u += size / curvature * direction
            image += size / curvature * moved
            residual -= size / curvature * self.adjoint(moved, rough)
            before, size = size, inner(residual, residual / self._scales)
            direction = residual / self._scales + size / before * direction
        return u, image

    @cached_property
    def _factor(self) -> Array | None:
        """Cholesky's factor of A_Sᴴ A_S, for a few dense columns that seem far from dependent."""
        columns = self._columns
        if not isinstance(columns, np.ndarray) or columns.dtype.char not in "dD":
            return None
        if not 0 < columns.shape[1] <= _MAX_FACTORED_COLUMNS:
            return None
        gram = columns.conj().T @ columns
        factor, failed = (lapack.zpotrf if self._A.is_complex else lapack.dpotrf)(gram)
        is_clear = not failed and (factor.diagonal().real ** 2 > 1e-3 * gram.diagonal().real).all()
        return factor if is_clear else None

    def _solve_directly(self, right: Array, goal: float) -> tuple[Array, Array] | None:
        """Return what `solve` does, unless the factor is too inexact to meet the goal."""
        is_complex = self._A.is_complex or right.dtype.kind == "c"
        u = (lapack.zpotrs if is_complex else lapack.dpotrs)(self._factor, right)[0]
        image = self.times(u)
        residual = right - self.adjoint(image)
        return (u, image) if inner(residual, residual / self._scales) <= goal else None

    def refit(
        self, values: Array, b: Array, reduction: float, most: int = 200
    ) -> tuple[Array, Array]:
        """Move the values toward the least-squares fit to b. Return them with the residual."""
        residual = b - self.times(values)
        # Chasing the gradient's rounding would run off along any dependency among the columns.
        noise = 4 * EPSILON * np.sqrt(len(b)) * norm(residual)
        change, image = self.solve(self.adjoint(residual), reduction, most, noise)
        return values + change, residual - image
