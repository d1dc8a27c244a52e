"""Folds a Dask collection into a sketch."""

from __future__ import annotations

import copy
import functools
from typing import Any, TypeVar

import dask
import dask.array as da

from ..stream import FrequentDirections, MatrixSketch, Sketch
from ..stream._frequencies import FrequencySketch
from ..stream._keys import is_one_key
from ._chunks import Task, as_dask_array, is_frame, reduce_in_tree, starts_of, with_known_chunks
from ._pairs import partitions, partitions_together

_S = TypeVar("_S", bound=Sketch)


def sketch(empty_sketch: _S, keys: Any, weights: Any = None) -> _S:
    """Fold a Dask collection into a copy of a sketch, and return the copy.

    Each partition is sketched where it lies, and the sketches are merged in a tree. Integer
    counters come out exactly as on one machine. `FrequentItems` and `FrequentDirections` keep
    their guarantees, but their values depend on the partitions.

    Parameters
    ----------
    empty_sketch : Sketch
        It is not changed. Whatever it holds already is counted once.
    keys : dask array, bag or series
        Keys, as in ``update``; flatten a bag of lists first.
        For a sketch of a matrix, an array or frame of its rows.
    weights : number or dask collection, optional
        One for all keys, or one for each, partitioned as the keys are.

    Returns
    -------
    Sketch

    Examples
    --------
    >>> import dask.array as da
    >>> keys = da.arange(3000, chunks=500) % 3
    >>> jl.dask.sketch(jl.stream.CountMin(1024, 5), keys).estimate([0, 1, 5])
    array([1000, 1000,    0])
    """
    if not isinstance(empty_sketch, Sketch):
        raise TypeError(f"empty_sketch must be a sketch, not a {type(empty_sketch).__name__}.")
    if isinstance(empty_sketch, FrequencySketch):
        updates = _key_updates(keys, weights)
    elif weights is not None:
        raise TypeError(f"A {type(empty_sketch).__name__} takes no weights. Scale the rows.")
    else:
        updates = _row_updates(empty_sketch, keys)
    blank = dask.delayed(empty_sketch._blank(), traverse=False)
    parts = [Task(_fold, number).on(blank, *update) for number, update in enumerate(updates)]
    return copy.copy(empty_sketch).merge(reduce_in_tree(_merge, parts or [blank]))


def _require_values(collection: Any, name: str) -> None:
    if not hasattr(collection, "to_delayed"):
        raise TypeError(
            f"{name} must be a Dask array, bag or series, not a {type(collection).__name__}. "
            "Wrap data that is in memory with dask.array.from_array or dask.bag.from_sequence."
        )
    if is_frame(collection) and collection.ndim != 1:
        raise TypeError(f"{name} is a frame. Pass one of its columns.")


def _key_updates(keys: Any, weights: Any) -> list[tuple[Any, ...]]:
    _require_values(keys, "keys")
    if isinstance(weights, da.Array) and weights.ndim == 0:
        weights = weights.compute()
    if not dask.is_dask_collection(weights) and is_one_key(weights):
        return [(batch, weights) for batch in partitions(keys)]
    _require_values(weights, "weights")
    if isinstance(keys, da.Array) and isinstance(weights, da.Array) and keys.shape == weights.shape:
        weights = weights.rechunk(keys.chunks)
    batches, amounts = partitions_together(keys, weights)
    if len(amounts) != len(batches):
        raise ValueError(
            f"keys has {len(batches)} partitions, but weights has {len(amounts)}. "
            "Give one weight for each key, partitioned alike."
        )
    return list(zip(batches, amounts, strict=True))


def _row_updates(target: Sketch, rows: Any) -> list[tuple[Any, ...]]:
    rows = as_dask_array(rows, "keys")
    if rows.ndim != 2:
        raise ValueError(
            f"For this sketch, keys must be a matrix of rows, not {rows.ndim}-dimensional."
        )
    rows = with_known_chunks(rows, [1]).rechunk({1: -1})
    if isinstance(target, FrequentDirections):
        return [(chunk,) for chunk in partitions(rows)]
    rows = with_known_chunks(rows, [0])
    return list(zip(starts_of(rows.chunks[0])[:-1], partitions(rows), strict=True))


def _fold(number: int, blank: Any, *arguments: Any) -> Any:
    part = copy.copy(blank)
    try:
        return (part.update_rows if isinstance(part, MatrixSketch) else part.update)(*arguments)
    except (OverflowError, TypeError, ValueError) as error:
        error.args = (f"In partition {number}: {error}",)
        raise


def _merge(first: Sketch, *others: Sketch) -> Sketch:
    return functools.reduce(Sketch.merge, others, copy.copy(first))
