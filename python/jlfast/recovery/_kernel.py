"""The orthogonal projection onto the kernel of a measurement matrix."""

from __future__ import annotations

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, lsqr

from .._arrays import Array
from .._operators import Stored
from ..linalg._householder import block_height, triangularise
from ..linalg._triangle import numerical_rank, power_of_two_scales, rank_tolerance
from ._sensing import MAX_FACTORED_ROWS, Sensing
from ._vectors import norm

_MAX_FACTORED_VALUES = 2**24


class Kernel:
    """The vectors that A takes to zero."""

    def __init__(self, A: Sensing) -> None:
        self._A = A
        # A Aᴴ squares the condition number, so its inverse serves only if that is small.
        needs_basis = not A.has_independent_rows and _can_be_factored(A)
        self._basis = _row_space(A) if needs_basis else None

    def project(self, v: Array) -> Array:
        """Return the nearest vector of the kernel. With a large A, it may fall short."""
        A = self._A
        if self._basis is not None:
            return np.asarray(v - self._basis @ (v.conj() @ self._basis).conj())
        if A.row_energy or A.gram_inverse is not None:
            return np.asarray(v - A.adjoint(A.solve_rows(A.times(v))))
        adjoint = LinearOperator(A.shape[::-1], A.adjoint, A.times, dtype=v.dtype)
        return np.asarray(v - A.adjoint(lsqr(adjoint, v, atol=1e-12, btol=1e-12)[0]))

    def was_reached(self, v: Array) -> bool:
        """Tell whether a unit vector that came from `project` lies in the kernel."""
        if self._basis is not None or self._A.has_independent_rows:
            return True
        # Against ‖A‖, one long column would excuse any residual.
        lengths = self._A.column_norms
        typical = float(np.median(lengths[lengths > 0])) if lengths.any() else 0
        return norm(self._A.times(v)) <= 1e-7 * (norm(lengths * v) + typical)


def _can_be_factored(A: Sensing) -> bool:
    m, n = A.shape
    folds = isinstance(A.operator, Stored) and n <= MAX_FACTORED_ROWS
    return folds or (min(m, n) <= MAX_FACTORED_ROWS and m * n <= _MAX_FACTORED_VALUES)


def _row_space(A: Sensing) -> Array:
    """Return an orthonormal basis of the range of Aᴴ, whatever units rows and columns are in."""
    scales = np.ldexp(1.0, -np.frexp(A.column_norms)[1])
    blocks = (block * scales for _, block in A.operator.row_blocks(block_height(A.shape[1])))
    balanced = (block * power_of_two_scales(block.T)[:, None] for block in blocks)
    R = triangularise(((block, np.zeros((len(block), 1))) for block in balanced), 0)[0]
    _, values, Vh = linalg.svd(R, full_matrices=False, lapack_driver="gesvd")
    basis = Vh[: numerical_rank(values, rank_tolerance(R.dtype))].conj().T / scales[:, None]
    if basis.size:
        # With its long rows first, pivoted QR keeps the short ones' digits.
        order = np.argsort(scales)
        basis[order] = linalg.qr(basis[order], mode="economic", pivoting=True)[0]
    return np.asarray(basis)
