"""Sketches of a matrix that arrives piece by piece."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import _core
from .._arrays import Array, as_array
from .._maps import kinds
from .._maps.linear import LinearMap
from .._operands import Operand, as_operand, require_finite
from .._scalars import as_int
from ._base import Sketch


def _as_rows(rows: Any, name: str) -> Operand:
    operand, shape = as_operand(rows, name)
    if len(shape) > 2:
        raise ValueError(f"{name} must be a matrix or one row, but it has shape {shape}.")
    if operand.dtype.kind == "c":
        raise TypeError(f"{name} is complex. Put its real and imaginary parts side by side.")
    return np.atleast_2d(operand) if isinstance(operand, np.ndarray) else operand


class MatrixSketch(Sketch):
    """Keeps ``S @ A``, in float64, while a real matrix A arrives in any order.

    A starts as zero, and every update adds to it.

    Parameters
    ----------
    S : map, shape (k, n_rows)
        With `jlfast.SparseSign`, an update's cost does not depend on ``n_rows``. `jlfast.SRHT`
        and `jlfast.FJLT` transform whole columns on every update.
    n_columns : int
        The number of columns of A.

    Examples
    --------
    >>> S, A = jl.SparseSign(20, 1000, seed=0), np.ones((1000, 3))
    >>> sketch = jl.stream.MatrixSketch(S, 3).update_rows(600, A[600:]).update_rows(0, A[:600])
    >>> np.allclose(sketch.value, S @ A)
    True
    """

    def __init__(self, S: LinearMap, n_columns: int) -> None:
        if not isinstance(S, LinearMap) or S._transposed:
            raise TypeError(f"S must be a jlfast map or a block of its columns, not {S!r:.80}.")
        self._state = _core.MatrixSketch(S._matrix, as_int(n_columns, "n_columns"))

    def _blank(self) -> Sketch:
        return MatrixSketch(self.map, self.n_columns)

    @property
    def map(self) -> LinearMap:
        """The map S."""
        name, k, d, seed, option, value, first, end = self._state.spec()
        options = {option: int(value) if value.is_integer() else value} if option else {}
        S: LinearMap = getattr(kinds, name)(k, d, seed=seed, **options)
        return S if end - first == d else S[:, first:end]

    @property
    def n_columns(self) -> int:
        """The number of columns of A."""
        return self._parameter("n_columns")

    @property
    def value(self) -> Array:
        """A copy of ``S @ A``."""
        return np.asarray(self._state.value())

    def update_rows(self, start: int, block: Any) -> MatrixSketch:
        """Add `block` to the rows of A from `start` on.

        Parameters
        ----------
        start : int
        block : array_like or sparse matrix, shape (m, n_columns) or (n_columns,)

        Returns
        -------
        self

        Examples
        --------
        >>> sketch = jl.stream.MatrixSketch(jl.SparseSign(4, 10**12, seed=0), 2)
        >>> np.abs(sketch.update_rows(10**11, [2, 6]).value[0])
        array([1., 3.])
        """
        rows = _as_rows(block, "block")
        try:
            self._state.update_rows(as_int(start, "start", low=0), rows)
        except ValueError:
            require_finite(rows, "block")
            raise
        return self

    def update_entries(self, rows: Any, columns: Any, values: Any) -> MatrixSketch:
        """Add ``values[i]`` to ``A[rows[i], columns[i]]``. Repeated positions add up.

        Parameters
        ----------
        rows, columns : int or array_like of int
        values : float or array_like
            The three are broadcast together.

        Returns
        -------
        self

        Examples
        --------
        >>> sketch = jl.stream.MatrixSketch(jl.SparseSign(4, 100, seed=0), 2)
        >>> np.abs(sketch.update_entries([7, 7], 1, [5.0, -1.0]).value[0])
        array([0., 2.])
        """
        arrays = []
        for name, given in {"rows": rows, "columns": columns, "values": values}.items():
            array = as_array(given if np.iterable(given) else [given], name)
            wanted = "real numbers" if name == "values" else "integers"
            if array.size and array.dtype.kind not in ("biuf" if name == "values" else "iu"):
                raise TypeError(f"{name} must hold {wanted}, not {array.dtype}.")
            arrays.append(array.astype(float if name == "values" else np.int64, copy=False))
        try:
            arrays = list(np.broadcast_arrays(*arrays))
        except ValueError:
            shapes = ", ".join(str(array.shape) for array in arrays)
            raise ValueError(
                f"rows, columns and values have shapes {shapes}, which do not match."
            ) from None
        self._state.update_entries(*(array.ravel() for array in arrays))
        return self

    def __repr__(self) -> str:
        return f"MatrixSketch({self.map!r}, {self.n_columns})"


def _scaled_gram(rows: Array) -> Array | None:
    """Return a multiple of it that is well within range, unless the rows are zero or not finite."""
    gram = rows @ rows.T
    if not 1e-200 < gram.trace() < 1e200:
        if not 0 < (largest := max(rows.max(), -rows.min())) < np.inf:
            return None
        scaled = rows / largest
        gram = scaled @ scaled.T
    return np.asarray(gram)


def _orthogonalise(rows: Array, leading: int) -> None:
    """Multiply by the transposed left singular vectors, in place. Only the `leading` ones matter.

    They come from the Gram matrix, which is several times quicker than an SVD. Being orthogonal,
    they keep ``rows.T @ rows`` even where that makes them inexact. Its rounding hides the faint
    directions, so the rows that hold those take another turn by themselves.
    """
    noise = None
    with np.errstate(all="ignore"):
        while len(rows) > 1 and (gram := _scaled_gram(rows)) is not None:
            squares, vectors = np.linalg.eigh(gram)
            faint = int(squares.searchsorted(1e-8 * squares[-1]))
            needless = len(rows) - leading if len(rows) - faint >= leading else 0
            rows[needless:] = vectors[:, needless:].T @ rows
            rows[:needless] = 0
            leading -= len(rows) - faint
            if leading <= 0 or faint <= 1:
                return
            if noise is None:
                # For each column by itself, since they may be in very different units.
                noise = 1e-14 * np.abs(rows[faint:]).max(axis=0)
            rows = rows[:faint]
            if (np.abs(rows) <= noise).all():
                return


class FrequentDirections(Sketch):
    """Keeps a few rows B whose covariance is close to that of all the rows A seen.

    For each j < size, ‖AᵀA - BᵀB‖₂ ≤ ‖A - A_j‖²_F / (size - j), where A_j is the best
    approximation to A of rank j. This is certain but for rounding, and holds after merges too.

    Parameters
    ----------
    size : int
        The number of rows of B, at most 8192. Twice as many are held between clean-ups.
    n_features : int
        The number of columns of A.

    References
    ----------
    M. Ghashami, E. Liberty, J. Phillips and D. Woodruff, "Frequent Directions: simple and
    deterministic matrix sketching", 2016.

    Examples
    --------
    >>> A = np.outer(np.arange(100.0), [1, 2, 3])
    >>> B = jl.stream.FrequentDirections(2, 3).update(A).value
    >>> B.shape, np.allclose(B.T @ B, A.T @ A)
    ((2, 3), True)
    """

    def __init__(self, size: int, n_features: int) -> None:
        self._state = _core.FrequentDirections(
            as_int(size, "size"), as_int(n_features, "n_features")
        )

    def _blank(self) -> Sketch:
        return FrequentDirections(self.size, self.n_features)

    @property
    def size(self) -> int:
        """The number of rows of B."""
        return self._parameter("size")

    @property
    def n_features(self) -> int:
        """The number of columns."""
        return self._parameter("n_features")

    @property
    def value(self) -> Array:
        """A copy of B, in float64, of shape (size, n_features)."""
        return np.asarray(self._state.value(self._orthogonalise))

    def update(self, X: Any) -> FrequentDirections:
        """Append rows to A.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (m, n_features) or (n_features,)

        Returns
        -------
        self

        Examples
        --------
        >>> jl.stream.FrequentDirections(2, 3).update([1, 2, 3]).value[0]
        array([1., 2., 3.])
        """
        rows = _as_rows(X, "X")
        require_finite(rows, "X")
        self._state.update(rows, self._orthogonalise)
        return self

    def _merge(self, other: _core.Sketch) -> None:
        self._state.merge(other, self._orthogonalise)

    @cached_property
    def _orthogonalise(self) -> Callable[[Array], None]:
        return partial(_orthogonalise, leading=self.size + 1)
