"""The Gram matrix AᴴA, where it is cheap and likely to be of use."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .. import _core
from .._arrays import Array, converted
from .._operators import Dense, Operator, Sparse, in_double
from .._products import by_columns
from ._cholesky import bodes_ill, gram_noise
from ._triangle import rank_tolerance


def gram_of(A: Operator, damp: float, *, of_rows: bool = False) -> Array | None:
    """Return at least the upper triangle of AᴴA or A Aᴴ, in column-major order.

    Return None if the entries are not at hand, if a sparse A has so many that a sketch costs less,
    or if a dense A seems too ill-conditioned even with this damping.
    """
    if isinstance(A, Dense):
        tall = Dense(A.entries.T) if of_rows else A
        m, n = tall.shape
        if m >= 4 * n and _seems_ill_conditioned(tall, damp):
            return None
        gram = _dense_gram(tall, max(2048, 2**18 // n))
        return gram.conj() if of_rows else gram
    if not isinstance(A, Sparse) or A.dtype.kind == "c":
        return None
    m, n = A.shape[::-1] if of_rows else A.shape
    lengths = A.line_lengths(of_rows=not of_rows).astype(float)
    # A pair of entries takes about as long as an entry does in one step of the iteration, or as
    # 128 terms of the sketch's own Gram matrix.
    if np.einsum("i,i", lengths, lengths) / 2 > 40 * lengths.sum() + min(m, 12 * n) * n**2 / 128:
        return None
    return _core.sparse_gram(A.entries.T if of_rows else A.entries).T


def _seems_ill_conditioned(A: Dense, damp: float) -> bool:
    """Tell from a few rows whether the Gram matrix would be in vain."""
    m, n = A.shape
    step = max(1, m // (n + n // 4 + 32))
    # Larger products wake OpenBLAS's threads, which would then spin against the sketch's.
    gram = _dense_gram(Dense(A.entries[::step]), 400_000 // n**2 if n <= 150 else m)
    np.fill_diagonal(gram, gram.diagonal() + damp * damp / step)
    return bodes_ill(gram, gram_noise(m, rank_tolerance(A.dtype)))


def _dense_gram(A: Dense, height: int) -> Array:
    n, dtype = A.shape[1], in_double(A.dtype)
    gram = np.zeros((n, n), dtype, order="F")
    add = linalg.get_blas_funcs("herk" if dtype.kind == "c" else "syrk", (gram,))
    for _, block in A.row_blocks(height):
        is_ready = block.dtype == dtype and block.flags.forc
        matrix, is_transposed = by_columns(block if is_ready else converted(block, dtype))
        matrix = matrix.conj() if is_transposed else matrix
        gram = add(1, matrix, 1, gram, trans=0 if is_transposed else 2, overwrite_c=True)
    return gram
