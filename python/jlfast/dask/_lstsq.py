"""Least squares on chunks of rows. The solver is that of `jlfast.linalg`."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import dask
import numpy as np

from .._arrays import RESULT_TYPES, Array, as_array, is_sparse
from .._maps.linear import LinearMap
from .._operands import require_finite
from .._operators import Operator, as_operator, in_double, require_entries, require_side_shape
from .._seeds import Seed
from ..linalg._equations import Equations, LocalEquations
from ..linalg._gram import gram_of
from ..linalg._householder import triangularise
from ..linalg._lstsq import LeastSquares, Settings, solve
from ..linalg._triangle import power_of_two_scales
from ._chunks import Task, is_frame, reduce_in_tree, starts_of
from ._pairs import arrays_together, measured_together, partitions, partitions_together


def lstsq(
    A: Any,
    b: Any,
    *,
    eps: float | None = None,
    damp: float = 0.0,
    seed: Seed = None,
    persist: bool | None = None,
) -> LeastSquares:
    """Solve a least-squares problem whose rows lie in chunks, as `jlfast.linalg.lstsq` does.

    For a tall A, the tasks exchange only sketches, n x n matrices and vectors of length n.

    Parameters
    ----------
    A : dask array or frame, shape (m, n)
        Its chunks may be SciPy sparse matrices. Chunks across the columns are joined first.
    b : dask array, series or array_like, shape (m,) or (m, n_problems)
    eps, damp, seed
        As in `jlfast.linalg.lstsq`.
    persist : bool, optional
        Compute the chunks once and keep them, since each of up to thirty steps reads them all. By
        default this is done on a distributed cluster, which can spill to disk, and not elsewhere.
        A frame with more columns than rows is always kept.

    Returns
    -------
    jlfast.linalg.LeastSquares

    Examples
    --------
    >>> import dask.array as da
    >>> A = da.random.default_rng(0).normal(size=(10_000, 3), chunks=(2000, 3))
    >>> jl.dask.lstsq(A, A @ np.array([1, 2, 3])).x.round(9)
    array([1., 2., 3.])
    """
    settings = Settings.checked(eps, damp, seed)
    from_frame = is_frame(A)
    A, b = arrays_together(A=A, b=b)
    if A.ndim != 2:
        raise ValueError(f"A must be a matrix, but it is {A.ndim}-dimensional.")
    keeps = _is_on_a_cluster() if persist is None else persist
    if keeps and math.isnan(sum(A.shape + b.shape)):
        # Measuring the chunks would compute them once more.
        A, b = dask.persist(A, b)
    A, b = measured_together(A, b)
    require_entries(A.shape)
    require_side_shape(b.shape, A.shape[0])
    A, b = A.rechunk({1: -1}), b.rechunk((A.chunks[0], -1)[: b.ndim])
    # A wide problem needs its rows in the same order in every step, which a shuffle may not give.
    if keeps or (from_frame and A.shape[0] < A.shape[1]):
        A, b = dask.persist(A, b)
    return solve(_ChunkedEquations(A, b), settings)


def _is_on_a_cluster() -> bool:
    scheduler = getattr(dask.base.get_scheduler(), "__self__", None)
    return isinstance(scheduler, getattr(sys.modules.get("distributed"), "Client", ()))


def _add(*parts: tuple[Array, ...]) -> tuple[Array, ...]:
    with np.errstate(all="ignore"):
        return tuple(sum(terms[1:], terms[0]) for terms in zip(*parts, strict=True))


def _call(wrap: Callable[..., Any], function: Callable[..., Any], own: Any, *chunks: Any) -> Any:
    # The solver looks for NaN in what comes back, and then says where it arose.
    with np.errstate(all="ignore"):
        return function(wrap(*chunks), *own)


class _Parts:
    """Chunks of whole rows, which `wrap` makes into a part of the problem where they lie."""

    def __init__(self, wrap: Callable[..., Any], *arrays: Any) -> None:
        self._wrap = wrap
        bounds = pairwise(starts_of(arrays[0].chunks[0]))
        each = partitions_together(*arrays) if len(arrays) == 2 else [partitions(arrays[0])]
        self._chunks = [
            (slice(start, stop), chunks)
            for (start, stop), *chunks in zip(bounds, *each, strict=True)
            if start < stop
        ]

    def each(self, function: Callable[..., Any], *shares: Callable[[slice], Any]) -> list[Any]:
        """Return ``function(part, share(rows), ...)`` for each part, delayed."""
        return [
            Task(_call, self._wrap, function, [share(rows) for share in shares]).on(*chunks)
            for rows, chunks in self._chunks
        ]

    def gather(self, function: Callable[..., Any], *shares: Callable[[slice], Any]) -> list[Any]:
        """Compute `each`."""
        return list(dask.compute(*self.each(function, *shares)))

    def total(self, function: Callable[..., Any], *shares: Callable[[slice], Any]) -> Any:
        """Compute the sums of `each`, whose results are tuples."""
        return reduce_in_tree(_add, self.each(function, *shares))


def _first_row(rows: slice) -> int:
    return int(rows.start)


class _ChunkedMatrix(Operator):
    """A matrix whose chunks are each an `Operator`."""

    def __init__(self, A: Any) -> None:
        self.shape = (int(A.shape[0]), int(A.shape[1]))
        self.dtype = RESULT_TYPES[A.dtype]
        # A direct method would gather a wide matrix, so that is sketched wherever it can be.
        self.is_dense = not is_sparse(A._meta) and self.shape[0] >= self.shape[1]
        self._parts = _Parts(as_operator, A)

    def times(self, X: Array) -> Array:
        return np.vstack(self._parts.gather(lambda A: A.times(X)))

    def adjoint_times(self, Y: Array) -> Array:
        (total,) = self._parts.total(lambda A, own: (A.adjoint_times(own),), lambda rows: Y[rows])
        return np.asarray(total)

    def gradient(self, X: Array, B: Array | None = None) -> tuple[Array, Array]:
        if B is not None:
            return super().gradient(X, B)
        gradient, squares = self._parts.total(lambda A: A.gradient(X))
        return gradient, squares

    def sketch_adjoint(self, S: LinearMap) -> Array:
        return np.hstack(self._parts.gather(lambda A: A.sketch_adjoint(S)))

    def row_blocks(self, height: int) -> Iterator[tuple[slice, Array]]:
        """Gather A. The solver asks for that only if A is wide, and about as small as a sketch."""
        blocks = self._parts.gather(lambda A: next(A.row_blocks(A.shape[0]))[1])
        yield slice(None), np.vstack(blocks)

    def require_finite_entries(self) -> None:
        self._parts.gather(lambda A, start: require_finite(A.entries, "A", [start]), _first_row)


def _column_peaks(b: Array, first_row: int) -> Array:
    """Return the largest magnitude in each column of a chunk of b, which must be finite."""
    require_finite(b, "b", [first_row])
    columns = b.reshape(len(b), -1) if b.size else np.zeros((1, 1))
    return np.asarray(np.abs(columns.astype(in_double(RESULT_TYPES[b.dtype]))).max(axis=0))


def _gram_or_nan(own: Equations, damp: float) -> tuple[Array | float]:
    """Return a chunk's term of AᴴA. The solver passes over a sum that is not finite."""
    gram = gram_of(own.A, damp)
    return (np.nan if gram is None else gram,)


def _join_triangles(*parts: tuple[Array, Array]) -> tuple[Array, Array]:
    return triangularise(parts, 0)


class _ChunkedEquations(Equations):
    """Each chunk is a problem of its own, and what the solver needs is a sum over them."""

    def __init__(self, A: Any, b: Any) -> None:
        super().__init__(_ChunkedMatrix(A), b)
        if is_sparse(b._meta):
            b = b.map_blocks(lambda chunk: chunk.toarray(), meta=np.empty((0,) * b.ndim, b.dtype))
        peaks = _Parts(lambda side: as_array(side, "b"), b).gather(_column_peaks, _first_row)
        self.scales = scales = power_of_two_scales(np.vstack(peaks))
        self._parts = _Parts(
            lambda chunk, side: LocalEquations(as_operator(chunk), side, scales), A, b
        )

    def sides(self) -> Array:
        return np.vstack(self._parts.gather(LocalEquations.sides))

    def sketch(self, S: LinearMap) -> tuple[Array, Array]:
        sketched, sides = self._parts.total(LocalEquations.sketch, lambda rows: S[:, rows])
        return sketched, sides

    def gram(self, damp: float) -> Array | None:
        if self.A.shape[0] < self.A.shape[1]:
            return None
        (total,) = self._parts.total(_gram_or_nan, lambda _: damp)
        return np.asfortranarray(total) if np.ndim(total) else None

    def triangle(self, damp: float) -> tuple[Array, Array]:
        triangles = self._parts.each(lambda own: own.triangle(0))
        return triangularise([reduce_in_tree(_join_triangles, triangles)], damp)

    def gradient(self, X: Array) -> tuple[Array, Array]:
        gradient, squares = self._parts.total(lambda own: own.gradient(X))
        return gradient, squares
