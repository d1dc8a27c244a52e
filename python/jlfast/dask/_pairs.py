"""Keeps the rows of two Dask collections together.

Optimised one by one, two parts of a collection each get their own copy of its loader, its shuffle
and its grouping of files. Their rows may then come in different orders.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.core import flatten, get_dependencies, istask
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from ._chunks import as_dask_array, is_bag, is_frame, listed, partitions, with_plain_columns


def partitions_together(first: Any, second: Any) -> list[list[Any]]:
    """Return each one's delayed partitions. Two of one kind do their common work once."""
    pair = first, second
    if all(map(is_frame, pair)):
        tasks, keys = _plan_frames(pair)
    elif all(map(is_bag, pair)) or all(isinstance(own, da.Array) for own in pair):
        tasks, keys = _plan_graphs(pair)
    else:
        return [partitions(first), partitions(second)]
    layer = f"jlfast-partitions-{dask.base.tokenize(keys)}"
    graph = HighLevelGraph.from_collections(layer, tasks)
    return [[Delayed(key, graph, layer=layer) for key in own] for own in keys]


def _plan_frames(frames: tuple[Any, Any]) -> tuple[Any, list[list[Any]]]:
    if hasattr(dask.base, "collections_to_expr"):
        plan = dask.base.collections_to_expr(frames).optimize()
        return plan.__dask_graph__(), plan.__dask_keys__()
    # Older Dask can optimise frames only one by one.
    tasks = {key: task for frame in frames for key, task in frame.__dask_graph__().items()}
    return tasks, [frame.__dask_keys__() for frame in frames]


def _plan_graphs(collections: tuple[Any, Any]) -> tuple[Any, list[list[Any]]]:
    keys = [list(flatten(own.__dask_keys__())) for own in collections]
    tasks = HighLevelGraph.merge(*(own.__dask_graph__() for own in collections))
    if is_bag(collections[0]):
        tasks = dict(tasks)
        tasks |= {key: (listed, tasks[key]) for key in _forks(*collections) if istask(tasks[key])}
    return collections[0].__dask_optimize__(tasks, keys), keys


def _forks(first: Any, second: Any) -> Iterator[Any]:
    """Yield the keys at which two bags part. An iterator there would serve only one of them."""
    graphs = dict(first.__dask_graph__()), dict(second.__dask_graph__())
    shared = graphs[0].keys() & graphs[1].keys()
    yield from shared & {*first.__dask_keys__(), *second.__dask_keys__()}
    for graph in graphs:
        for key in graph.keys() - shared:
            yield from shared & get_dependencies(graph, key)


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
