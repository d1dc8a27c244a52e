"""QR factorisation through whichever of LAPACK's routines is quicker on a tall matrix."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain, islice

import numpy as np
from scipy.linalg import get_lapack_funcs

from .. import _core
from .._arrays import Array

#: Some rows of A, and the same rows of B.
Block = tuple[Array, Array]

# Each block rounds the triangle anew, so only so many are folded in before triangles are joined.
_BLOCKS_IN_TURN = 16


def block_height(columns: int) -> int:
    """Return the most rows to factorise at once.

    Longer sums of equal terms, as of an intercept, round by enough to pass for rank.
    """
    return max(16 * columns, min(2048, 2**17 // columns))


def is_narrow(columns: int, sides: int) -> bool:
    """Tell whether the sides are best factorised along with so few columns."""
    return columns <= 160 and sides <= 4 + columns // 2


def row_spans(shape: tuple[int, ...]) -> list[slice]:
    """Cut a matrix into equal blocks that keep to `block_height`."""
    rows, columns = shape
    count = -(-rows // block_height(columns))
    if count <= 1:
        return [slice(None)]
    return [slice(rows * i // count, rows * (i + 1) // count) for i in range(count)]


def triangularise(blocks: Iterable[Block], damp: float) -> Block:
    """Reduce the stacked blocks (A, B), and damp times the identity, to (R, Qᴴ B)."""
    triangles = _fold_runs((A[rows], B[rows]) for A, B in blocks for rows in row_spans(A.shape))
    while len(triangles) > 1:
        triangles = _fold_runs(triangles)
    R, C = triangles[0]
    if not damp:
        return R, C
    # At the bottom, a damp far above A would round A away.
    triangle, reflections, weights = below_diagonal(damp, R)
    reflect = get_lapack_funcs("tpmqrt", (reflections,))
    top = np.zeros((len(triangle), C.shape[1]), R.dtype, order="F")
    adjoint = "C" if R.dtype.kind == "c" else "T"
    return triangle, reflect(len(R), reflections, weights, top, C, trans=adjoint)[0]


def below_diagonal(value: float, R: Array) -> tuple[Array, Array, Array]:
    """Factorise `value` times the identity over a trapezoid R. Return tpqrt's three results."""
    n = R.shape[1]
    diagonal = np.zeros((n, n), R.dtype, order="F")
    np.fill_diagonal(diagonal, value)
    fold = get_lapack_funcs("tpqrt", (R,))
    triangle, reflections, weights, _ = fold(len(R), min(n, 32), diagonal, R, overwrite_a=True)
    return triangle, reflections, weights


def _fold_runs(blocks: Iterable[Block]) -> list[Block]:
    triangles, rest = [], iter(blocks)
    for A, B in rest:
        m, n = A.shape
        # A wide block would leave rows of rounding in a square triangle.
        fold = _fold_in_place if m >= n and is_narrow(n, B.shape[1]) else _fold_by_stacking
        triangles.append(fold((A, B), islice(rest, _BLOCKS_IN_TURN - 1)))
    return triangles


def _fold_in_place(first: Block, others: Iterable[Block]) -> Block:
    """Factorise [A, B] by tpqrt, which takes one call for each block."""
    n, size = first[0].shape[1], first[0].shape[1] + first[1].shape[1]
    triangle = np.zeros((size, size), np.result_type(*first), order="F")
    fold = get_lapack_funcs("tpqrt", (triangle,))
    width = min(size, 4 if size <= 12 else 8 if size <= 36 else 12)
    for A, B in chain([first], others):
        block = np.empty((len(A), size), triangle.dtype, order="F")
        if block.dtype.kind == "c":
            block[:, :n] = A
        else:
            _core.convert(A, block[:, :n])  # It transposes up to three times as fast as NumPy.
        block[:, n:] = B
        triangle = fold(0, width, triangle, block, overwrite_a=True, overwrite_b=True)[0]
    return triangle[:n, :n], triangle[:n, n:]


def _fold_by_stacking(first: Block, others: Iterable[Block]) -> Block:
    triangle = _reduce(first)
    for block in others:
        triangle = _reduce(block, triangle)
    return triangle


def _reduce(*parts: Block) -> Block:
    matrices, sides = zip(*parts, strict=True)
    shape = sum(map(len, matrices)), matrices[0].shape[1]
    stacked = np.empty(shape, np.result_type(*matrices, *sides), order="F")
    factors = Householder(np.concatenate(matrices, out=stacked), sides[0].shape[1])
    return factors.R, factors.coordinates(np.concatenate(sides))


def _block_width(matrix: Array, sides: int) -> int:
    """Return it for the recursive geqrt, or 0 for geqrf, which reflects one column at a time."""
    if _core.active_isa() != "avx2":
        return 48
    # A thin matrix gives geqrt only tiny products, and with AVX2, OpenBLAS is slow at those. A
    # wider one has geqrf share each reflection among threads, which may take three times as long.
    if matrix.shape[1] < 32 and matrix.size <= 2**18 and sides <= 4:
        return 0
    return 32 if matrix.shape[1] < 400 else 64


class Householder:
    """The factors Q R of a matrix, with Q kept as reflections. It may overwrite the matrix.

    Q is to be applied to about `sides` columns.
    """

    def __init__(self, matrix: Array, sides: int) -> None:
        self._size = min(matrix.shape)
        width = _block_width(matrix, sides)
        self._is_blocked = width > 0
        names = ("geqrt", "gemqrt") if self._is_blocked else ("geqrf", "ormqr")
        factor, self._reflect = get_lapack_funcs(names, (matrix,))
        block = (min(self._size, width),) if self._is_blocked else ()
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
