"""Low-rank matrix completion."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _core
from .._arrays import RESULT_TYPES, Array, is_sparse
from .._operands import as_matrix, require_finite
from .._scalars import as_int
from .._seeds import Seed
from .._sparse import Compressed, as_compressed
from .._warnings import ConvergenceWarning
from ..linalg import svd


@dataclass(frozen=True, eq=False)
class Completion:
    """The result of `complete_matrix`. The matrix is ``U * s @ Vt``.

    Attributes
    ----------
    U, s, Vt : ndarray
        Its SVD, of shapes (m, rank), (rank,) and (rank, n).
    residual_norm : float
        The Euclidean norm of the errors at the observed entries.
    iterations : int
    converged : bool
        Whether the fit settled, and the entries seem to determine it. That is no proof.
    """

    U: Array = field(repr=False)
    s: Array
    Vt: Array = field(repr=False)
    residual_norm: float
    iterations: int
    converged: bool


def complete_matrix(
    observed: Any, rank: int, *, seed: Seed = None, max_iter: int = 300
) -> Completion:
    """Recover a matrix of low rank from some of its entries, without forming it.

    It starts from an SVD of the observed entries, and alternates least squares for the two
    factors. The entries should be spread at random, several times ``rank * (m + n)`` of them.

    Parameters
    ----------
    observed : sparse matrix, shape (m, n)
        Its stored entries are the observed ones, explicit zeros included. Duplicates add up.
        In the DIA format, a zero counts as padding.
    rank : int
        One that is too high fits the known entries, and may get the others wrong.
    seed : int, SeedSequence, Generator or RandomState, optional
    max_iter : int, default 300

    Returns
    -------
    Completion
        With ``U``, ``s``, ``Vt``, ``residual_norm``, ``iterations`` and ``converged``.

    Examples
    --------
    >>> from scipy import sparse
    >>> result = jl.recovery.complete_matrix(sparse.csr_array([[1, 2, 3], [2, 4, 0]]), 1, seed=0)
    >>> (result.U * result.s @ result.Vt).round(6)
    array([[1., 2., 3.],
           [2., 4., 6.]])
    """
    if not is_sparse(observed):
        raise TypeError(
            "observed must be a sparse matrix whose stored entries are the known ones: "
            "scipy.sparse.coo_array((values, (rows, columns)), shape=shape)."
        )
    entries = as_matrix(observed, "observed")
    assert isinstance(entries, Compressed)
    require_finite(entries, "observed")
    rank = as_int(rank, "rank", high=min(entries.shape))
    max_iter = as_int(max_iter, "max_iter")
    M = entries.to_scipy().tocsr()
    M.sum_duplicates()
    # Complex division would overflow at either end of the range.
    parts = M.data.view(float)
    peak = float(np.abs(parts).max(initial=0)) or 1.0
    parts /= peak
    adjoint = M.T.conj().tocsr()
    size = float(np.linalg.norm(M.data)) or 1.0

    V = svd(M, rank, seed=seed)[2].conj().T
    error, settled, iterations = 1.0, False, 0
    while not settled and iterations < max_iter:
        iterations += 1
        # Damping steadies the early steps, and fades so that it biases nothing in the end.
        damping = M.nnz / M.shape[0] / M.shape[1] * max(0.1 * error * 0.7**iterations, 1e-14)
        U = np.linalg.qr(_fit_rows(M, V, damping))[0]
        V, R = np.linalg.qr(_fit_rows(adjoint, U, damping))
        before, error = error, _residual_norm(M, U @ R.conj().T, V) / size
        settled = error < 1e-11 or abs(before - error) < 1e-9 * error

    left, values, right = np.linalg.svd(R.conj().T)
    dtype = RESULT_TYPES[entries.dtype]
    if float(values[0]) * peak > float(np.finfo(dtype).max):
        raise ValueError(f"The largest singular value overflows {dtype}. Scale observed down.")
    U, V = U @ left, V @ right.conj().T
    fault = _fault_of_pattern(M, adjoint, rank)
    if not fault and not settled:
        fault = f"it did not settle in {max_iter} iterations"
    weighty = values > 1e-7 * values[0]
    if not fault and (_leaves_free(M, V[:, weighty]) or _leaves_free(adjoint, U[:, weighty])):
        fault = (
            "the entries of some row or column do not determine it. "
            "Try a lower rank, and scale the rows and the columns alike"
        )
    if fault:
        warnings.warn(
            f"complete_matrix did not converge: {fault}.", ConvergenceWarning, stacklevel=2
        )
    scaled = (values * peak).astype(np.finfo(dtype).dtype)
    factors = U.astype(dtype), scaled, V.conj().T.astype(dtype, order="C")
    return Completion(*factors, error * size * peak, iterations, not fault)


def _fault_of_pattern(M: Any, adjoint: Any, rank: int) -> str | None:
    """Say why no values at these places could determine a matrix of this rank, if so."""
    from scipy.sparse import csgraph, csr_matrix

    fewest = min(np.diff(M.indptr).min(), np.diff(adjoint.indptr).min())
    if fewest < rank or M.nnz < rank * (sum(M.shape) - rank):
        return f"{M.nnz:,} entries, {fewest} in some row or column, do not determine it"
    # The rows and then the columns are the nodes of a graph, whose edges are the entries.
    m, n = M.shape
    edges = np.ones(M.nnz), M.indices.astype(int) + m, np.pad(M.indptr, (0, n), "edge")
    groups = csgraph.connected_components(csr_matrix(edges, (m + n, m + n)), directed=False)[0]
    if groups > 1:
        return f"{groups} groups of entries that share no row or column do not determine it"
    return None


def _leaves_free(M: Any, V: Array) -> bool:
    """Tell whether some row could move along the orthonormal V, unseen by its stored entries."""
    density = M.nnz / M.shape[0] / M.shape[1]
    return bool(V.size and np.linalg.eigvalsh(_grams(M, V)).min() < 1e-10 * density)


def _pattern(M: Any) -> Compressed:
    return as_compressed(M, "observed")._replace(data=M.data.real)


def _grams(M: Any, V: Array) -> Array:
    """Return for each row of M the Gram matrix of the rows of V at its stored entries."""
    grams = _core.row_grams(_pattern(M), np.ascontiguousarray(V).view(float))
    if V.dtype.kind != "c":
        return grams
    real, imaginary = grams[:, ::2], grams[:, 1::2]
    return np.asarray(
        real[..., ::2] + imaginary[..., 1::2] + 1j * (imaginary[..., ::2] - real[..., 1::2])
    )


def _fit_rows(M: Any, V: Array, damping: float) -> Array:
    """Return the U for which U Vᴴ fits the stored entries of M best."""
    grams = _grams(M, V)
    grams += (damping or 1) * np.eye(V.shape[1])
    if M.dtype.kind == "c":
        right = M @ V
    else:
        _core.sparse_product(as_compressed(M, "observed"), V, right := np.empty(grams.shape[:2]))
    return np.asarray(np.linalg.solve(grams, right[:, :, None])[:, :, 0])


def _residual_norm(M: Any, U: Array, V: Array) -> float:
    total = 0.0
    for turn in (1, -1j) if M.dtype.kind == "c" else (1,):
        factors = (np.ascontiguousarray(factor).view(float) for factor in (turn * U, V))
        errors = _core.sampled_product(_pattern(M), *factors)
        errors -= M.data.real if turn == 1 else M.data.imag
        total += np.einsum("i,i", errors, errors)
    return math.sqrt(total)
