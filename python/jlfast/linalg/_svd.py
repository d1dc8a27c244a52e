"""Randomized SVD. It keeps to NumPy's BLAS: see `_products.py`."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array
from .._maps.kinds import Gaussian
from .._operators import Adjoint, as_operator
from .._scalars import as_int
from .._seeds import Seed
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
        Real or complex. It is applied to 2 (n_iter + 1) blocks of vectors.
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
    short, long = wide.shape
    dtype = given.dtype

    probes = Gaussian(width, long, seed=seed).T.toarray(dtype)
    most = min(short, width * (n_iter + 1))
    basis, images = np.empty((most, short), dtype).T, np.empty((most, long), dtype).T
    with np.errstate(all="ignore"):
        for start in range(0, most, width):
            found = wide.times(probes).astype(dtype, copy=False)
            given.require_finite(found)
            new = slice(start, start + width)
            basis[:, new] = extension(basis[:, :start], found)
            images[:, new] = wide.adjoint_times(basis[:, new])
            given.require_finite(images[:, new])
            if new.stop < most:
                probes = well_conditioned(images[:, new])
        columns, mixing, R = factorise(images)
        given.require_finite(R)
        left, values, right = np.linalg.svd(R)
    given.require_finite(values)
    on_long, on_short = columns @ (mixing @ left[:, :rank]), basis @ right[:rank].conj().T
    U, V = (on_long, on_short) if is_tall else (on_short, on_long)
    largest = U[np.abs(U).argmax(axis=0), np.arange(rank)]
    phases = largest / np.abs(largest)
    return U / phases, values[:rank], (V / phases).conj().T
