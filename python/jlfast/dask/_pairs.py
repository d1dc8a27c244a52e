"""Keeps the rows of two Dask collections together.

Optimised one by one, two parts of a collection each get their own copy of its loader, its shuffle
and its grouping of files. Their rows may then come in different orders.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.core import flatten
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from ._bags import is_bag, with_lists_where_needed
from ._chunks import Task, as_dask_array, is_frame, with_known_chunks, with_plain_columns


def partitions(collection: Any) -> list[Any]:
    """Return the chunks or partitions as delayed values."""
    if is_bag(collection) or isinstance(collection, da.Array):
        return _delayed(*_plan_graphs([collection]))[0]
    return list(collection.to_delayed())


def partitions_together(first: Any, second: Any) -> list[list[Any]]:
    """Return each one's `partitions`. Two of one kind do their common work once."""
    pair = first, second
    if all(map(is_frame, pair)):
        return _delayed(*_plan_frames(pair))
    if all(map(is_bag, pair)) or all(isinstance(own, da.Array) for own in pair):
        return _delayed(*_plan_graphs(pair))
    return [partitions(first), partitions(second)]


def _delayed(tasks: Any, keys: list[list[Any]]) -> list[list[Any]]:
    layer = f"jlfast-partitions-{dask.base.tokenize(keys)}"
    graph = HighLevelGraph.from_collections(layer, tasks)
    return [[Delayed(key, graph, layer=layer) for key in own] for own in keys]


def _plan_frames(frames: Sequence[Any]) -> tuple[Any, list[list[Any]]]:
    if hasattr(dask.base, "collections_to_expr"):
        plan = dask.base.collections_to_expr(frames).optimize()
        return plan.__dask_graph__(), plan.__dask_keys__()
    # Older Dask can optimise frames only one by one.
    tasks = {key: task for frame in frames for key, task in frame.__dask_graph__().items()}
    return tasks, [frame.__dask_keys__() for frame in frames]


def _plan_graphs(collections: Sequence[Any]) -> tuple[Any, list[list[Any]]]:
    keys = [list(flatten(own.__dask_keys__())) for own in collections]
    graph = HighLevelGraph.merge(*(own.__dask_graph__() for own in collections))
    tasks = collections[0].__dask_optimize__(graph, keys)
    return with_lists_where_needed(tasks, keys) if is_bag(collections[0]) else tasks, keys


def measured_together(first: Any, second: Any) -> list[Any]:
    """Give two arrays known chunks, from one computation, in case rows move between chunks."""
    if not (math.isnan(sum(first.shape)) and math.isnan(sum(second.shape))):
        return [with_known_chunks(array, range(array.ndim)) for array in (first, second)]
    each = partitions_together(first, second)
    shapes = dask.compute(*([Task(np.shape).on(chunk) for chunk in own] for own in each))
    return list(map(_with_shapes, (first, second), shapes))


def _with_shapes(array: Any, shapes: list[tuple[int, ...]]) -> Any:
    grid = np.reshape(shapes, (*array.numblocks, array.ndim))
    edges = (
        np.moveaxis(grid[..., axis], axis, -1).flat[: grid.shape[axis]]
        for axis in range(array.ndim)
    )
    return da.Array(array.dask, array.name, [edge.tolist() for edge in edges], meta=array._meta)


def arrays_together(**values: Any) -> list[Any]:
    """Apply `as_dask_array` to each named value."""
    arrays = [as_dask_array(value, name) for name, value in values.items()]
    if not all(map(is_frame, values.values())):
        return arrays
    frames = (with_plain_columns(frame, name) for name, frame in values.items())
    return list(map(_stacked, partitions_together(*frames), arrays))


def _stacked(parts: list[Any], like: Any) -> Any:
    # One layer for all: with an array for each partition, every step would be slower.
    name = f"jlfast-values-{dask.base.tokenize([part.key for part in parts])}"
    across = (0,) * (like.ndim - 1)
    tasks = {(name, i, *across): (np.asarray, part.key) for i, part in enumerate(parts)}
    graph = HighLevelGraph.from_collections(name, tasks, parts[:1])
    return da.Array(graph, name, ((math.nan,) * len(parts), *like.chunks[1:]), like.dtype)
