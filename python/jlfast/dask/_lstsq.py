"""Least squares on chunks of rows. The solver is that of `jlfast.linalg`."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from typing import Any

import dask
import numpy as np

from .._arrays import RESULT_TYPES, Array, is_sparse
from .._maps.linear import LinearMap
from .._operands import as_operand, require_finite
from .._operators import Operator, as_operator, in_double, require_entries, require_side_shape
from .._seeds import Seed
from ..linalg._equations import Equations, LocalEquations
from ..linalg._lstsq import LeastSquares, Settings, solve
from ..linalg._triangle import power_of_two_scales, triangularise
from ._chunks import Task, as_dask_array, reduce_in_tree, row_chunks, starts_of, with_known_chunks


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

    For a tall A, the tasks exchange only sketches, triangular factors and vectors of length n.

    Parameters
    ----------
    A : dask array or frame, shape (m, n)
        Its chunks may be SciPy sparse matrices. Chunks across the columns are joined first.
    b : dask array, series or array_like, shape (m,) or (m, n_problems)
    eps, damp, seed
        As in `jlfast.linalg.lstsq`.
    persist : bool, optional
        Compute the chunks once and keep them, since each of some twenty steps reads them all. By
        default this is done on a distributed cluster, which can spill to disk, and not elsewhere.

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
    A, b = as_dask_array(A, "A"), as_dask_array(b, "b")
    if A.ndim != 2:
        raise ValueError(f"A must be a matrix, but it is {A.ndim}-dimensional.")
    A, b = (with_known_chunks(array, range(array.ndim)) for array in (A, b))
    require_entries(A.shape)
    require_side_shape(b.shape, A.shape[0])
    A, b = A.rechunk({1: -1}), b.rechunk((A.chunks[0], -1)[: b.ndim])
    if _is_on_a_cluster() if persist is None else persist:
        A, b = dask.persist(A, b)
    return solve(_ChunkedEquations(_ChunkedMatrix(A), b), settings)


def _is_on_a_cluster() -> bool:
    scheduler = getattr(dask.base.get_scheduler(), "__self__", None)
    return isinstance(scheduler, getattr(sys.modules.get("distributed"), "Client", ()))


def _add(*parts: tuple[Array, ...]) -> tuple[Array, ...]:
    with np.errstate(all="ignore"):
        return tuple(sum(terms[1:], terms[0]) for terms in zip(*parts, strict=True))


def _call(function: Callable[..., Any], wrap: Callable[..., Any], *chunks: Any) -> Any:
    # The solver looks for NaN in what comes back, and then says where it arose.
    with np.errstate(all="ignore"):
        return function(wrap(*chunks))


class _ChunkedMatrix(Operator):
    """A matrix in chunks of whole rows. The functions for a chunk take it as an `Operator`."""

    def __init__(self, A: Any) -> None:
        self.shape = (int(A.shape[0]), int(A.shape[1]))
        self.dtype = RESULT_TYPES[A.dtype]
        # A direct method would gather a wide matrix, so that is sketched wherever it can be.
        self.is_dense = not is_sparse(A._meta) and self.shape[0] >= self.shape[1]
        starts = starts_of(A.chunks[0])
        #: The number, the rows and the delayed value of each chunk that is not empty.
        self.chunks = [
            (number, slice(starts[number], starts[number + 1]), chunk)
            for number, chunk in enumerate(row_chunks(A))
            if starts[number] < starts[number + 1]
        ]

    def _each(self, function_for: Callable[[slice], Callable[[Operator], Any]]) -> list[Any]:
        return [
            Task(_call, function_for(rows), as_operator).on(chunk) for _, rows, chunk in self.chunks
        ]

    def times(self, X: Array) -> Array:
        return np.vstack(dask.compute(*self._each(lambda _: lambda A: A.times(X))))

    def adjoint_times(self, Y: Array) -> Array:
        parts = self._each(lambda rows: lambda A, own=Y[rows]: (A.adjoint_times(own),))  # type: ignore[misc]
        return np.asarray(reduce_in_tree(_add, parts)[0])

    def gradient(self, X: Array, B: Array | None = None) -> tuple[Array, Array]:
        if B is not None:
            return super().gradient(X, B)
        gradient, squares = reduce_in_tree(_add, self._each(lambda _: lambda A: A.gradient(X)))
        return gradient, squares

    def sketch_adjoint(self, S: LinearMap) -> Array:
        return np.hstack(dask.compute(*self._each(lambda _: lambda A: A.sketch_adjoint(S))))

    def row_blocks(self, height: int) -> Iterator[tuple[slice, Array]]:
        """Gather A. The solver asks for that only if A is wide, and about as small as a sketch."""
        blocks = self._each(lambda _: lambda A: next(A.row_blocks(A.shape[0]))[1])
        yield slice(None), np.vstack(dask.compute(*blocks))

    def _require_finite_entries(self) -> None:
        dask.compute(*(Task(_peaks, "A", rows.start).on(chunk) for _, rows, chunk in self.chunks))


def _peaks(name: str, first_row: int, chunk: Any) -> Array | None:
    """Refuse NaN and infinity, and return the largest magnitude in each column of a dense chunk."""
    operand, shape = as_operand(chunk, name)
    require_finite(operand, name, [first_row])
    if not isinstance(operand, np.ndarray):
        return None
    columns = operand.reshape(shape[0], -1) if operand.size else np.zeros((1, 1))
    return np.asarray(np.abs(columns.astype(in_double(RESULT_TYPES[operand.dtype]))).max(axis=0))


def _join_triangles(*parts: tuple[Array, Array]) -> tuple[Array, Array]:
    return triangularise(parts, 0)


class _ChunkedEquations(Equations):
    """Each chunk is a problem of its own, and what the solver needs is a sum over them."""

    A: _ChunkedMatrix

    def __init__(self, A: _ChunkedMatrix, b: Any) -> None:
        super().__init__(A, b)
        if is_sparse(b._meta):
            b = b.map_blocks(lambda chunk: chunk.toarray(), meta=np.empty((0,) * b.ndim, b.dtype))
        sides = row_chunks(b)
        self._chunks = [(rows, chunk, sides[number]) for number, rows, chunk in A.chunks]
        peaks = (Task(_peaks, "b", rows.start).on(side) for rows, _, side in self._chunks)
        self.scales = power_of_two_scales(np.vstack(dask.compute(*peaks)))

    def _each(self, function_for: Callable[[slice], Callable[[Equations], Any]]) -> list[Any]:
        def wrap(chunk: Any, side: Array, scales: Array = self.scales) -> Equations:
            return LocalEquations(as_operator(chunk), side, scales)

        return [
            Task(_call, function_for(rows), wrap).on(chunk, side)
            for rows, chunk, side in self._chunks
        ]

    def sides(self) -> Array:
        return np.vstack(dask.compute(*self._each(lambda _: lambda own: own.sides())))

    def sketch(self, S: LinearMap) -> tuple[Array, Array]:
        parts = self._each(lambda rows: lambda own: own.sketch(S[:, rows]))
        sketched, sides = reduce_in_tree(_add, parts)
        return sketched, sides

    def triangle(self, damp: float) -> tuple[Array, Array]:
        parts = self._each(lambda _: lambda own: own.triangle(0))
        return triangularise([reduce_in_tree(_join_triangles, parts)], damp)

    def gradient(self, X: Array) -> tuple[Array, Array]:
        gradient, squares = reduce_in_tree(_add, self._each(lambda _: lambda own: own.gradient(X)))
        return gradient, squares
