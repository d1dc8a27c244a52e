"""QR factorisation of a tall matrix, by the core or by LAPACK, whichever is quicker."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy.linalg import get_lapack_funcs

from .. import _core
from .._arrays import Array

# With more columns in A, or in A and B together, LAPACK's matrix products beat the core's sweeps.
_MAX_NARROW_COLUMNS = 160
_MAX_NARROW_WIDTH = 1024


def triangularise_narrow(A: Array, B: Array) -> tuple[Array, Array] | None:
    """Return (R, Qᵀ B) from the core, or None if the types, widths or scales do not suit it."""
    n = A.shape[1]
    if n > _MAX_NARROW_COLUMNS or n + B.shape[1] > _MAX_NARROW_WIDTH:
        return None
    both = None if "c" in (A.dtype.kind, B.dtype.kind) else _core.triangularise(A, B)
    return None if both is None else (both[:, :n], both[:, n:])


def triangularise(blocks: Iterable[tuple[Array, Array]], damp: float) -> tuple[Array, Array]:
    """Reduce the stacked blocks (A, B), and damp times the identity, to (R, Qᴴ B)."""
    reduced = None
    for A, B in blocks:
        n = A.shape[1]
        extra = n if damp else 0
        R, C = reduced or (damp * np.eye(extra, n), np.zeros((extra, B.shape[1])))
        narrow = triangularise_narrow(A, B)
        if narrow and len(R):
            narrow = triangularise_narrow(np.vstack([narrow[0], R]), np.vstack([narrow[1], C]))
        # With R on top, a damp far above A does not round A away.
        reduced = narrow or _triangularise_by_lapack(R, A, np.vstack([C, B]))
    assert reduced is not None
    return reduced


def _triangularise_by_lapack(top: Array, bottom: Array, B: Array) -> tuple[Array, Array]:
    stacked = np.empty((len(B), top.shape[1]), np.result_type(top, bottom, B), order="F")
    stacked[: len(top)], stacked[len(top) :] = top, bottom
    factors = Householder(stacked, B.shape[1])
    return factors.R, factors.coordinates(B)


def _suits_blocks(matrix: Array, sides: int) -> bool:
    """Tell whether the recursive geqrt beats geqrf, which reflects one column at a time."""
    # A thin matrix gives geqrt only tiny products, and with AVX2, OpenBLAS is slow at those.
    is_thin = matrix.shape[1] <= 48 and matrix.size <= 2**18
    return not (is_thin and sides <= 4 and _core.active_isa() == "avx2")


class Householder:
    """LAPACK's factors Q R of a matrix, with Q kept as reflections. It may overwrite the matrix.

    Q is to be applied to about `sides` columns.
    """

    def __init__(self, matrix: Array, sides: int) -> None:
        self._size = min(matrix.shape)
        self._is_blocked = _suits_blocks(matrix, sides)
        names = ("geqrt", "gemqrt") if self._is_blocked else ("geqrf", "ormqr")
        factor, self._reflect = get_lapack_funcs(names, (matrix,))
        block = (min(self._size, 48),) if self._is_blocked else ()
        self._packed, self._weights = factor(*block, matrix, overwrite_a=True)[:2]

    @property
    def R(self) -> Array:
        """The triangle."""
        return np.asarray(np.triu(self._packed[: self._size]))

    def coordinates(self, columns: Array) -> Array:
        """Return Qᴴ times the columns."""
        adjoint = "C" if self._packed.dtype.kind == "c" else "T"
        return self._apply(np.array(columns, self._packed.dtype, order="F"), adjoint)[: self._size]

    def combine(self, coordinates: Array) -> Array:
        """Return Q times the columns."""
        padded = np.zeros((len(self._packed), coordinates.shape[1]), self._packed.dtype, order="F")
        padded[: self._size] = coordinates
        return self._apply(padded, "N")

    def _apply(self, columns: Array, how: str) -> Array:
        reflections = self._packed[:, : self._size]
        arrays = reflections, self._weights, columns
        if self._is_blocked:
            return np.asarray(self._reflect(*arrays, trans=how, overwrite_c=True)[0])
        work = 64 * (columns.shape[1] + 65)  # What LAPACK asks for its largest blocks.
        return np.asarray(self._reflect("L", how, *arrays, work, overwrite_c=True)[0])
