"""Lazy products of a map with Dask arrays."""

from __future__ import annotations

import math
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.base import tokenize

from .._arrays import RESULT_TYPES, Array
from .._maps.linear import LinearMap
from .._maps.transform import overflow_error, require_features
from .._operands import as_operand, require_finite
from ._chunks import as_dask_array, one_thread, starts_of, with_known_chunks


def transform(S: LinearMap, X: Any, *, check_finite: bool = True) -> Any:
    """Apply a map to each row of a Dask array, lazily.

    Each chunk meets its own block of the map's columns, and the results are summed in a tree.
    `SRHT` and `FJLT` pay for whole rows in every chunk, so they do best with few chunks across.

    Parameters
    ----------
    S : map, shape (k, d)
    X : dask array or frame, shape (..., d)
        Chunked in any way. The chunks may be SciPy sparse matrices.
    check_finite : bool, default True
        Refuse NaN and infinity, when the result is computed.

    Returns
    -------
    dask array, shape (..., k)
        ``S.transform(X)``, with the rows chunked as in `X`.

    Examples
    --------
    >>> import dask.array as da
    >>> S, X = jl.SRHT(16, 1000, seed=0), da.ones((50, 1000), chunks=(20, 400))
    >>> Y = jl.dask.transform(S, X)
    >>> Y.chunks, np.allclose(Y.compute(), S.transform(np.ones(1000)))
    (((20, 20, 10), (16,)), True)
    """
    _require_map(S)
    X = with_known_chunks(as_dask_array(X, "X"), [-1])
    require_features(X.shape, S.shape[1])
    return _times_rows(S, X, check_finite)


def apply(S: LinearMap, A: Any) -> Any:
    """Compute ``S @ A`` for a tall Dask array, lazily.

    Each chunk of rows meets its own block of the map's columns, and the results are summed in a
    tree. `SparseSign` suits this best: `SRHT` and `FJLT` pay for whole columns in every chunk.

    Parameters
    ----------
    S : map, shape (k, m)
    A : dask array or frame, shape (m, n) or (m,)
        Chunked in any way. NaN is passed on. If the chunks' heights are unknown, they are
        measured at once.

    Returns
    -------
    dask array, shape (k, n) or (k,)

    Examples
    --------
    >>> import dask.array as da
    >>> S, A = jl.SparseSign(16, 1000, seed=0), da.ones((1000, 3), chunks=300)
    >>> np.allclose(jl.dask.apply(S, A).compute(), S @ np.ones((1000, 3)))
    True
    """
    _require_map(S)
    A = with_known_chunks(as_dask_array(A, "A"), [0])
    k, m = S.shape
    if A.ndim > 2 or A.shape[0] != m:
        raise ValueError(
            f"Cannot multiply a {k} x {m} map by an array of shape {A.shape}: it must be a matrix "
            f"or vector with {m} rows. For points stored as rows, use jl.dask.transform(S, X)."
        )
    return _times_rows(S, A.T, False).T


def _require_map(S: Any) -> None:
    if not isinstance(S, LinearMap):
        raise TypeError(f"S must be a jlfast map, not a {type(S).__name__}.")


def _times_rows(S: LinearMap, X: Any, check_finite: bool) -> Any:
    if S._transposed:
        # A transpose has no blocks of columns, but its rows are short.
        X = X.rechunk({X.ndim - 1: -1})
    dtype, across = RESULT_TYPES[X.dtype], X.numblocks[-1]
    # As a node of its own, the map is built once on each worker and not once for each chunk.
    shared = dask.delayed(S, name=f"jlfast-map-{tokenize(repr(S))}", traverse=False)
    parts = da.map_blocks(
        _jlfast_product,
        X,
        shared,
        starts=tuple(tuple(starts_of(sizes)) for sizes in X.chunks),
        check_finite=check_finite,
        new_axis=X.ndim,
        chunks=(*X.chunks[:-1], (1,) * across, (S.shape[0],)),
        dtype=dtype,
        meta=np.empty((0,) * (X.ndim + 1), dtype),
    )
    if across == 1:
        return parts[..., 0, :]
    sums = parts.sum(axis=-2, dtype=dtype)
    return sums.map_blocks(_jlfast_check, meta=sums._meta) if check_finite else sums


def _jlfast_check(sums: Array) -> Array:
    if not np.isfinite(sums).all():
        raise overflow_error(sums)
    return sums


def _jlfast_product(
    chunk: Any, S: LinearMap, starts: Any, check_finite: bool, block_id: tuple[int, ...] = ()
) -> Array:
    place = block_id[:-1]
    origin = [along[number] for along, number in zip(starts, place, strict=True)]
    if chunk.shape[-1] < S.shape[1]:
        S = S[:, origin[-1] : origin[-1] + chunk.shape[-1]]
    try:
        with one_thread():
            product = S.transform(chunk, check_finite=check_finite)
    except ValueError:
        if check_finite:
            known = not math.isnan(sum(origin))
            name = "X" if known else f"X.blocks{list(place)}"
            require_finite(as_operand(chunk, name)[0], name, origin if known else ())
        raise
    return np.expand_dims(product, -2)
