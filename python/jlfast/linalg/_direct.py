"""Least squares by a factorisation of A itself, where a sketch cannot win."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .. import _core
from .._arrays import Array
from .._operators import in_double
from ._equations import Equations
from ._householder import Householder, row_spans
from ._iterate import Solution
from ._triangle import (
    numerical_rank,
    power_of_two_scales,
    reciprocal_condition,
    solve_triangle,
    substitute,
)


def solve_tall(equations: Equations, damp: float, tolerance: float) -> Solution:
    """Solve for an A with at least as many rows as columns."""
    R, C = equations.triangle(damp)
    equations.A.require_finite(R)
    return Solution(*solve_triangle(R, C, tolerance))


def solve_wide(equations: Equations, damp: float, tolerance: float) -> Solution:
    """Solve for an A with fewer rows than columns."""
    A = equations.A
    m, n = A.shape
    ((_, matrix),) = A.row_blocks(m)
    A.require_finite(matrix)
    # With damping, x is the end of the shortest solution of [damp I, A] z = b. In the other order,
    # a damp far above A would round x away.
    matrix = (
        np.hstack([damp * np.eye(m), matrix])
        if damp
        else matrix.astype(in_double(A.dtype), copy=False)
    )
    method = _by_svd if not damp and n <= 128 and matrix.size <= 2**11 else _by_qr_of_adjoint
    X, rank = method(matrix, equations.sides(), tolerance)
    return Solution(X[-n:], rank)


def _by_qr_of_adjoint(A: Array, B: Array, tolerance: float) -> tuple[Array, int]:
    """With Aᴴ = Q R, X is Q times the solution for Rᴴ. LAPACK's own way, by rows, is slow."""
    dtype = np.result_type(A, B)
    blocks = [
        Householder(np.array(A[:, span].conj().T, dtype, order="F"), B.shape[1])
        for span in row_spans(A.T.shape)
    ]
    R = np.vstack([block.R for block in blocks])
    if not _core.all_finite(R):
        return _by_svd(A, B, tolerance)
    if len(blocks) > 1:
        Y, rank = _by_qr_of_adjoint(R.conj().T, B, tolerance)
    elif _is_clearly_regular(R, tolerance):
        Y, rank = substitute(R, B, adjoint=True), len(R)
    else:
        Y, rank = _by_svd(R.conj().T, B, tolerance)
    parts = zip(blocks, Y.reshape(len(blocks), len(A), -1), strict=True)
    return np.vstack([block.combine(part) for block, part in parts]), rank


def _is_clearly_regular(R: Array, tolerance: float) -> bool:
    # The 2-norm is at most the geometric mean of these two norms.
    product = reciprocal_condition(R) * reciprocal_condition(R, of_adjoint=True)
    return product > (100 * tolerance) ** 2


def _by_svd(A: Array, B: Array, tolerance: float) -> tuple[Array, int]:
    X, _, found, values = linalg.lstsq(A, B, cond=tolerance, check_finite=False)
    if np.isinf(values[0]):
        X, rank = _by_svd(A / A.size, B, tolerance)
        return X / A.size, rank
    rank = numerical_rank(values, tolerance)
    if rank < found:
        X = linalg.lstsq(A, B, cond=2 * values[rank] / values[0], check_finite=False)[0]
    elif rank == len(A) and values[-1] < values[0] / 1000:
        # Independent equations may be scaled at will, and short ones then lose no digits.
        scales = power_of_two_scales(A.T)[:, None]
        scales /= scales.min()
        X = linalg.lstsq(A * scales, B * scales, cond=tolerance**2, check_finite=False)[0]
    return X, rank
