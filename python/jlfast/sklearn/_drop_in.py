"""Stand-ins for sklearn.random_projection, with its arguments. Pickles name this module."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse as sp
from sklearn.utils.validation import check_is_fitted

from .. import _core
from .._arrays import RESULT_TYPES, Array, is_sparse
from .._maps.kinds import SparseSign
from .._operands import as_matrix, require_finite
from .._points.methods import Plan, non_zeros_needed
from .._scalars import as_real, choose
from .._sparse import Compressed
from ._projection import BaseProjection

# So many dense values stay in cache until they are compressed.
_BLOCK_VALUES = 2**20


def johnson_lindenstrauss_min_dim(n_samples: Any, *, eps: Any = 0.1) -> Any:
    """Return scikit-learn's dimension, 4 ln(n_samples) / (eps²/2 - eps³/3), rounded down.

    It comes from a proof that a good map exists, and names no failure rate. `jlfast.min_dim`
    does.

    Parameters
    ----------
    n_samples : int or array_like of int
    eps : float or array_like of float, default 0.1

    Returns
    -------
    int or ndarray of int

    Examples
    --------
    >>> int(jl.sklearn.johnson_lindenstrauss_min_dim(10**6, eps=0.5))
    663
    """
    counts, errors = np.asarray(n_samples, float), np.asarray(eps, float)
    if not np.all((errors > 0) & (errors < 1)):
        raise ValueError(f"eps must lie strictly between 0 and 1, not {eps}.")
    if not np.all((counts >= 1) & (counts < np.inf)):
        raise ValueError(f"n_samples must be at least 1, not {n_samples}.")
    return np.floor(4 * np.log(counts) / (errors**2 / 2 - errors**3 / 3)).astype(np.int64)


class _DropIn(BaseProjection):
    eps: float
    compute_inverse_components: bool

    def _dimension(self, n_samples: int, n_features: int) -> int:
        k = self._given_dimension(n_features)
        if k is None:
            k = int(johnson_lindenstrauss_min_dim(n_samples, eps=as_real(self.eps, "eps")))
            if not 0 < k <= n_features:
                raise ValueError(
                    f"eps={self.eps} and n_samples={n_samples} lead to {k:,} components, for "
                    f"n_features={n_features}. Raise eps, pass n_components, use "
                    "RandomProjection, which needs fewer, or use X as it is."
                )
        return k

    @property
    def inverse_components_(self) -> Array:
        """The pseudo-inverse of ``components_``. It is built on each access."""
        if not self.compute_inverse_components:
            raise AttributeError("inverse_components_ needs compute_inverse_components=True.")
        check_is_fitted(self)
        return self.inverse_transform(np.eye(self.n_components_, dtype=self._dtype)).T


class GaussianRandomProjection(_DropIn):
    """scikit-learn's transformer of this name, on a `jlfast.Gaussian` map.

    Parameters
    ----------
    n_components : int or "auto", default "auto"
        "auto" is `johnson_lindenstrauss_min_dim` for the number of samples.
    eps : float, default 0.1
        For "auto".
    compute_inverse_components : bool, default False
        Offer ``inverse_components_``. ``inverse_transform`` works either way.
    random_state : int, Generator or RandomState, optional

    Examples
    --------
    >>> jl.sklearn.GaussianRandomProjection(20).fit_transform(np.eye(5, 300)).shape
    (5, 20)
    """

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        eps: float = 0.1,
        compute_inverse_components: bool = False,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.eps = eps
        self.compute_inverse_components = compute_inverse_components
        self.random_state = random_state

    def _plan(self, n_samples: int, n_features: int, sparse: bool) -> Plan:
        return Plan("gaussian", self._dimension(n_samples, n_features), n_features)


class SparseRandomProjection(_DropIn):
    """scikit-learn's transformer of this name, on a `jlfast.SparseSign` map.

    Every column has the same number of non-zeros, so no feature is lost.

    Parameters
    ----------
    n_components, eps, compute_inverse_components, random_state
        As in `GaussianRandomProjection`.
    density : float or "auto", default "auto"
        The share of each column that is not zero, rounded to at least one entry. "auto" gives
        eight entries or, with ``n_components="auto"``, as many as `eps` needs.
    dense_output : bool, default False
        Return an array for sparse input too, which is quicker.

    Examples
    --------
    >>> jl.sklearn.SparseRandomProjection(32).fit(np.eye(5, 300)).density_
    0.25
    """

    map_: SparseSign

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        density: float | str = "auto",
        eps: float = 0.1,
        dense_output: bool = False,
        compute_inverse_components: bool = False,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.density = density
        self.eps = eps
        self.dense_output = dense_output
        self.compute_inverse_components = compute_inverse_components
        self.random_state = random_state

    def _plan(self, n_samples: int, n_features: int, sparse: bool) -> Plan:
        k = self._dimension(n_samples, n_features)
        nnz = None
        if isinstance(self.density, str):
            choose(self.density, "density, if it is no number,", {"auto": None})
            if self.n_components == "auto":
                # This is the failure rate of a pair that scikit-learn's dimension stands for.
                nnz = max(min(8, k), non_zeros_needed(k, self.eps, 2 / n_samples**2))
        elif 0 < as_real(self.density, "density") <= 1:
            nnz = max(1, round(self.density * k))
        else:
            raise ValueError(f"density must be above 0 and at most 1, not {self.density}.")
        return Plan("sparse_sign", k, n_features, nnz=nnz)

    def transform(self, X: Any) -> Any:
        """Project `X`. Sparse input gives a CSR result, unless ``dense_output`` is set."""
        check_is_fitted(self)
        X = self._validated(X, reset=False)
        if self.dense_output or not is_sparse(X):
            return self.map_.transform(X)
        require_finite(entries := as_matrix(X, "X"), "X")
        kind = sp.csr_matrix if isinstance(X, sp.spmatrix) else sp.csr_array
        assert isinstance(entries, Compressed)
        product = _sparse_product(self.map_, _as_rows(entries))
        return kind(product, shape=(X.shape[0], self.n_components_))

    @property
    def density_(self) -> float:
        """The share of the matrix that is not zero."""
        check_is_fitted(self)
        return self.map_.nnz / self.n_components_

    @property
    def components_(self) -> Any:
        """The matrix, in CSR format. It is built on each access."""
        check_is_fitted(self)
        return sp.csr_matrix(self.map_.tocsc(), dtype=self._dtype)


def _as_rows(entries: Compressed) -> Any:
    """Return a CSR array in the result's type, which SciPy can slice. It may share memory."""
    rows = entries.in_rows().trimmed()
    data = rows.data.astype(RESULT_TYPES[entries.dtype], copy=False)
    return sp.csr_array((data, rows.indices, rows.indptr), shape=rows.shape)


def _sparse_product(S: SparseSign, rows: Any) -> tuple[Array, Array, Array]:
    """Return the arrays of the result in CSR format. Only a block of it is ever dense."""
    count, k = rows.shape[0], S.shape[0]
    height = max(1, _BLOCK_VALUES // k)
    block = np.empty((min(height, count), k), RESULT_TYPES[rows.dtype])
    # Pages beyond the last entry are never touched.
    room = int(np.minimum(np.diff(rows.indptr).astype(np.int64) * S.nnz, k).sum())
    values, columns = np.empty(room, block.dtype), np.empty(room, np.int32)
    lengths, filled = np.zeros(count + 1, np.int64), 0
    for start in range(0, count, height):
        some = rows if count <= height else rows[start : start + height]
        dense = S.transform(some, out=block[: some.shape[0]])
        own = lengths[1 + start : 1 + start + height]
        filled += _core.compress(dense, values[filled:], columns[filled:], own)
    values.resize(filled, refcheck=False)
    columns.resize(filled, refcheck=False)
    return values, columns, np.cumsum(lengths, dtype=np.int32 if filled < 2**31 else np.int64)
