"""Keeps the rows of two Dask frames or series together.

Converted one by one, two columns of a frame each get a shuffle and a grouping of files of their
own. Their rows then come in different orders.
"""

from __future__ import annotations

import math
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from ._chunks import as_dask_array, is_frame, with_plain_columns


def partitions_together(*frames: Any) -> list[list[Any]]:
    """Return each frame's delayed partitions, from one graph in which common work is done once."""
    if hasattr(dask.base, "collections_to_expr"):
        plan = dask.base.collections_to_expr(frames).optimize()
        tasks, keys = plan.__dask_graph__(), plan.__dask_keys__()
    else:
        # Older Dask can optimise frames only one by one.
        tasks = {key: task for frame in frames for key, task in frame.__dask_graph__().items()}
        keys = [frame.__dask_keys__() for frame in frames]
    layer = f"jlfast-frames-{dask.base.tokenize(keys)}"
    graph = HighLevelGraph.from_collections(layer, tasks)
    return [[Delayed(key, graph, layer=layer) for key in own] for own in keys]


def arrays_together(**values: Any) -> list[Any]:
    """Apply `as_dask_array` to each named value."""
    arrays = [as_dask_array(value, name) for name, value in values.items()]
    if not all(map(is_frame, values.values())):
        return arrays
    frames = (with_plain_columns(frame, name) for name, frame in values.items())
    return list(map(_stacked, partitions_together(*frames), arrays))


def _stacked(partitions: list[Any], like: Any) -> Any:
    # One layer for all: with an array for each partition, every step would be slower.
    name = f"jlfast-values-{dask.base.tokenize([part.key for part in partitions])}"
    across = (0,) * (like.ndim - 1)
    tasks = {(name, i, *across): (np.asarray, part.key) for i, part in enumerate(partitions)}
    graph = HighLevelGraph.from_collections(name, tasks, partitions[:1])
    return da.Array(graph, name, ((math.nan,) * len(partitions), *like.chunks[1:]), like.dtype)
