"""Randomized SVD. It keeps to NumPy's BLAS: see `_products.py`."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array, converted
from .._maps.kinds import Gaussian
from .._operators import Adjoint, Dense, Operator, as_operator
from .._scalars import as_int
from .._seeds import Seed, resolve_seed
from ._bases import extension, factorise, well_conditioned


def svd(
    A: Any, rank: int, *, seed: Seed = None, n_iter: int = 3, oversampling: int = 10
) -> tuple[Array, Array, Array]:
    """Approximate the leading singular values and vectors.

    Every power iteration is orthonormalised and kept, which makes this the block Krylov method
    of Musco and Musco. The search space only grows, so more iterations never do worse.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator, shape (m, n)
        Real or complex. It is applied to up to 2 (n_iter + 1) blocks of vectors.
    rank : int
        At most min(m, n).
    seed : int, SeedSequence, Generator or RandomState, optional
        By default, fresh entropy.
    n_iter : int, default 3
        Power iterations. Raise it if the singular values decay slowly.
    oversampling : int, default 10
        Vectors in a block, beyond `rank`.

    Returns
    -------
    U : ndarray, shape (m, rank)
        The largest entry of each column is real and positive.
    s : ndarray, shape (rank,)
        In descending order.
    Vt : ndarray, shape (rank, n)
        ``U * s @ Vt`` approximates A.

    References
    ----------
    C. Musco and C. Musco, "Randomized block Krylov methods for stronger and faster approximate
    singular value decomposition", 2015.

    Examples
    --------
    >>> jl.linalg.svd(np.diag([1e6, 1, 0.1]), 2, seed=0)[1].round(6).tolist()
    [1000000.0, 1.0]
    """
    given = as_operator(A)
    rank = as_int(rank, "rank", high=min(given.shape))
    n_iter = as_int(n_iter, "n_iter", low=0)
    width = min(rank + as_int(oversampling, "oversampling", low=0), *given.shape)
    # The basis is kept on the shorter side, where orthogonalising it is cheap.
    is_tall = given.shape[0] > given.shape[1]
    wide = Adjoint(given) if is_tall else given
    (short, long), resolved = wide.shape, resolve_seed(seed)
    most = min(short, width * (n_iter + 1))
    with np.errstate(all="ignore"):
        # Taking the whole space costs less than searching most of it.
        if most == short or (given.is_dense and most >= 0.75 * short and long >= 4 * short):
            basis, images = np.eye(short, dtype=given.dtype), _entries_of_adjoint(given, wide)
            given.require_finite(images)
        else:
            basis, images = _krylov_basis(wide, width, most, resolved)
        columns, mixing, R = factorise(images)
        given.require_finite(R)
        left, values, right = np.linalg.svd(R)
    given.require_finite(values)
    on_long, on_short = columns @ (mixing @ left[:, :rank]), basis @ right[:rank].conj().T
    U, V = (on_long, on_short) if is_tall else (on_short, on_long)
    largest = U[np.abs(U).argmax(axis=0), np.arange(rank)]
    phases = largest / np.abs(largest)
    return U / phases, values[:rank], (V / phases).conj().T


def _entries_of_adjoint(given: Operator, wide: Operator) -> Array:
    if not isinstance(given, Dense):
        units = np.eye(wide.shape[0], dtype=given.dtype)
        return wide.adjoint_times(units).astype(given.dtype, copy=False)
    entries = given.entries.conj().T if wide is given else given.entries
    is_ready = entries.dtype == given.dtype and entries.flags.forc and entries.flags.aligned
    return np.asarray(entries) if is_ready else converted(entries, given.dtype)


def _krylov_basis(A: Operator, width: int, most: int, seed: int) -> tuple[Array, Array]:
    """Return `most` orthonormal columns Q from the range of A, and Aᴴ Q."""
    (short, long), dtype = A.shape, A.dtype
    probes = Gaussian(width, long, seed=seed).T.toarray(dtype)
    basis, images = np.empty((most, short), dtype).T, np.empty((most, long), dtype).T
    for start in range(0, most, width):
        found = A.times(probes).astype(dtype, copy=False)
        A.require_finite(found)
        new = slice(start, start + width)
        basis[:, new] = extension(basis[:, :start], found)
        images[:, new] = A.adjoint_times(basis[:, new])
        A.require_finite(images[:, new])
        if new.stop < most:
            probes = well_conditioned(images[:, new])
    return basis, images
