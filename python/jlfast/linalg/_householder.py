"""QR factorisation through whichever of LAPACK's routines is quicker on a tall matrix."""

from __future__ import annotations

import numpy as np
from scipy.linalg import get_lapack_funcs

from .. import _core
from .._arrays import Array


def _suits_blocks(matrix: Array, sides: int) -> bool:
    """Tell whether the recursive geqrt beats geqrf, which reflects one column at a time."""
    # A thin matrix gives geqrt only tiny products, and with AVX2, OpenBLAS is slow at those.
    is_thin = matrix.shape[1] <= 48 and matrix.size <= 2**18
    return not (is_thin and sides <= 4 and _core.active_isa() == "avx2")


class Householder:
    """The factors Q R of a matrix, with Q kept as reflections. It may overwrite the matrix.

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
