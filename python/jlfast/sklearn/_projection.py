"""A random map as a scikit-learn transformer. Pickles name this module."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import DataDimensionalityWarning
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from .._arrays import Array, is_instance, is_sparse, type_with_gaps
from .._maps.kinds import SRHT, SparseSign
from .._maps.linear import RandomMap
from .._operands import as_matrix, require_finite
from .._points.methods import METHODS, Plan, plan_for_dimension, plan_reduction
from .._scalars import as_fraction, as_int, choose

_PANEL_VALUES = 2**22


class BaseProjection(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """What the transformers share. Each says through `_plan` which map it wants."""

    n_components: int | str
    random_state: Any
    map_: RandomMap

    def _plan(self, n_samples: int, n_features: int, sparse: bool) -> Plan:
        raise NotImplementedError

    def _given_dimension(self, n_features: int) -> int | None:
        """Return n_components, or None for "auto"."""
        if isinstance(self.n_components, str):
            return choose(self.n_components, "n_components, if it is no integer,", {"auto": None})
        k = as_int(self.n_components, "n_components")
        if k > n_features:
            warnings.warn(
                f"n_components={k} exceeds n_features={n_features}, so nothing is reduced.",
                DataDimensionalityWarning,
                stacklevel=4,
            )
        return k

    def _validated(self, X: Any, *, reset: bool) -> Any:
        if is_instance(X, "pandas", "DataFrame") and any(
            t.name == "category" for t in set(X.dtypes)
        ):
            # scikit-learn would turn a gap among whole numbers into a number.
            X = X.astype(dtype) if (dtype := type_with_gaps(X)) else X
        # The core converts types and looks for NaN as it goes, so neither is asked for here.
        return validate_data(
            self,
            X,
            accept_sparse=True,
            ensure_all_finite=False,
            ensure_min_samples=int(reset),
            reset=reset,
        )

    def fit(self, X: Any, y: Any = None) -> Any:
        """Draw the map for the shape of `X`.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (n_samples, n_features)
            Only its shape matters, and whether it is sparse.
        y : ignored

        Returns
        -------
        self
        """
        X = self._validated(X, reset=True)
        require_finite(as_matrix(X, "X"), "X")
        plan = self._plan(X.shape[0], X.shape[1], is_sparse(X))
        seed = check_random_state(None) if self.random_state is None else self.random_state
        self.map_ = plan.build(seed)
        self.n_components_ = self._n_features_out = plan.k
        self._dtype = np.dtype(np.float32 if X.dtype == np.float32 else np.float64)
        self._gram_inverse: Array | None = None
        return self

    def transform(self, X: Any) -> Any:
        """Project `X`.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (n_samples, n_features)

        Returns
        -------
        ndarray, shape (n_samples, n_components_)
        """
        check_is_fitted(self)
        return self.map_.transform(self._validated(X, reset=False))

    def inverse_transform(self, X: Any) -> Array:
        """Return the shortest points whose projection is `X`.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (n_samples, n_components_)

        Returns
        -------
        ndarray, shape (n_samples, n_features)
        """
        check_is_fitted(self)
        Y = check_array(
            X, dtype=[np.float64, np.float32], accept_sparse=["csr", "csc"], ensure_min_samples=0
        )
        k, d = self.map_.shape
        if Y.shape[1] != k:
            raise ValueError(f"X has {Y.shape[1]} columns, but the projection has {k} components.")
        if isinstance(self.map_, SRHT):
            return self.map_.T.transform(Y * Y.dtype.type(k / d))
        if self._gram_inverse is None:
            cutoff = max(k, d) * np.finfo(float).eps
            self._gram_inverse = np.linalg.pinv(_gram(self.map_), cutoff, hermitian=True)
        return self.map_.T.transform(Y @ self._gram_inverse).astype(Y.dtype, copy=False)

    @property
    def components_(self) -> Any:
        """The matrix, of shape (n_components_, n_features). It is built on each access."""
        check_is_fitted(self)
        return self.map_.toarray(self._dtype)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        return state | {"_gram_inverse": None} if "_gram_inverse" in state else state

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "map_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        tags.input_tags.sparse = True
        return tags


def _gram(S: RandomMap) -> Array:
    """Return S Sᵀ, a block of columns at a time."""
    k, d = S.shape
    if isinstance(S, SparseSign):
        matrix = S.tocsc()
        return np.asarray((matrix @ matrix.T).toarray())
    gram = np.zeros((k, k))
    width = max(1, _PANEL_VALUES // k)
    for start in range(0, d, width):
        panel = S[:, start : start + width].toarray()
        gram += panel @ panel.T
    return gram


class RandomProjection(BaseProjection):
    """Reduce the dimension with a random map, while keeping distances.

    Parameters
    ----------
    n_components : int or "auto", default "auto"
        The output dimension. "auto" chooses it from `eps`, `delta` and the number of samples.
    eps : float, default 0.1
        The relative error allowed in squared distances, with "auto".
    delta : float, default 0.01
        The chance allowed that some pair exceeds it.
    method : str, default "auto"
        The kind of map, as in `jlfast.project`. It is settled by the data given to ``fit``.
    random_state : int, Generator or RandomState, optional
        An integer is the map's seed. By default, NumPy's global generator gives one.

    Attributes
    ----------
    map_ : RandomMap
        The map. It is all that a pickle holds of the matrix.
    n_components_ : int
    components_ : ndarray, shape (n_components_, n_features_in_)
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        If ``fit`` was given a frame with string column names.

    Examples
    --------
    >>> projection = jl.sklearn.RandomProjection(eps=0.5, random_state=0)
    >>> projection.fit_transform(np.eye(100, 5000)).shape
    (100, 210)
    """

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        eps: float = 0.1,
        delta: float = 0.01,
        method: str = "auto",
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.eps = eps
        self.delta = delta
        self.method = method
        self.random_state = random_state

    def _plan(self, n_samples: int, n_features: int, sparse: bool) -> Plan:
        choose(self.method, "method", METHODS)
        eps, delta = as_fraction(self.eps, "eps"), as_fraction(self.delta, "delta")
        k = self._given_dimension(n_features)
        if k is None:
            return plan_reduction(self.method, n_samples, n_features, eps, delta, sparse)
        if k > n_features and self.method != "srht":
            # A grid search may well try this, and scikit-learn only warns.
            return Plan("gaussian" if self.method == "auto" else self.method, k, n_features)
        return plan_for_dimension(self.method, k, n_features, sparse)
