"""Matrix products on the BLAS that SciPy's LAPACK uses."""

from __future__ import annotations

import numpy as np
from scipy.linalg import get_blas_funcs

from ._arrays import Array


def product(left: Array, right: Array) -> Array:
    """Return ``left @ right`` for two matrices.

    NumPy's wheels bring an OpenBLAS of their own. The idle threads of each spin for a while, and
    stall the other's calls by milliseconds, so a solver keeps to one of them.
    """
    # Neither library shares so small a product among threads, and NumPy's call is quicker.
    if left.size * right.shape[1] < 2**12:
        return np.asarray(left @ right)
    if right.shape[1] == 1:
        matrix, is_transposed = by_columns(left)
        multiply = get_blas_funcs("gemv", (left, right))
        return np.asarray(multiply(1, matrix, right[:, 0], trans=is_transposed))[:, None]
    (first, trans_a), (second, trans_b) = by_columns(left), by_columns(right)
    multiply = get_blas_funcs("gemm", (left, right))
    return np.asarray(multiply(1, first, second, trans_a=trans_a, trans_b=trans_b))


def by_columns(matrix: Array) -> tuple[Array, bool]:
    """Return the matrix or its transpose, and which, since SciPy copies what is row-major."""
    down, across = map(abs, matrix.strides)
    return (matrix, False) if down <= across else (matrix.T, True)
