"""The door for Dask collections, and the tasks that run on their chunks."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from typing import Any

import dask
import dask.array as da
import numpy as np

from .. import _core
from .._arrays import RESULT_TYPES, as_array, is_sparse, kind_of_column

_FAN_IN = 4


def is_frame(value: Any) -> bool:
    """Tell whether this is a Dask frame or series."""
    return hasattr(value, "to_dask_array")


def as_dask_array(value: Any, name: str) -> Any:
    """Return a Dask array of numbers with at least one axis."""
    if is_frame(value):
        value = with_plain_columns(value, name).to_dask_array()
    elif is_sparse(value):
        value = da.from_array(value.tocsr(), asarray=False)
    elif not isinstance(value, da.Array):
        if dask.is_dask_collection(value):
            raise TypeError(f"{name} must be a Dask array or frame, not a {type(value).__name__}.")
        array = as_array(value, name)
        value = da.from_array(array, "auto" if array.size else -1)
    if value.dtype not in RESULT_TYPES:
        raise TypeError(
            f"{name} has dtype {value.dtype}, which is not supported. Convert it with "
            f"{name}.astype(float)."
        )
    if value.ndim == 0:
        raise ValueError(f"{name} must have at least one axis, but it is a scalar.")
    return value


def with_plain_columns(frame: Any, name: str) -> Any:
    """Convert a frame or series that NumPy would see as objects, as with nullable columns."""
    dtypes = list(frame.dtypes.items()) if frame.ndim == 2 else [(frame.name, frame.dtype)]
    for column, dtype in dtypes:
        if kind_of_column(dtype) not in "biufc":
            raise TypeError(
                f"Column {column!r} of {name} holds {dtype}. Drop it, or make it numbers."
            )
    kinds = {dtype.kind if isinstance(dtype, np.dtype) else "O" for _, dtype in dtypes}
    if "O" in kinds or kinds > {"b"}:
        return frame.astype(complex if "c" in kinds else float)
    return frame


def with_known_chunks(array: Any, axes: Sequence[int]) -> Any:
    """Measure the chunks if their sizes along these axes are unknown, which takes a pass."""
    unknown = any(math.isnan(array.shape[axis]) for axis in axes)
    return array.copy().compute_chunk_sizes() if unknown else array


def starts_of(sizes: Sequence[int]) -> list[int]:
    """Return where each chunk starts, and where the last one ends."""
    return [0, *accumulate(sizes)]


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep the core to the calling thread, since Dask shares out the cores."""
    before = _core.limit_own_threads(1)
    try:
        yield
    finally:
        _core.limit_own_threads(before)


class Task:
    """A function with its first arguments, which runs on one thread and which Dask leaves alone."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._function, self._arguments = function, arguments
        self.__name__ = "jlfast" + function.__name__.replace("_", "-")

    def __call__(self, *chunks: Any) -> Any:
        with one_thread():
            return self._function(*self._arguments, *chunks)

    def on(self, *chunks: Any) -> Any:
        """Return the delayed result for delayed chunks."""
        return dask.delayed(self, pure=False)(*chunks)


def reduce_in_tree(combine: Callable[..., Any], parts: list[Any]) -> Any:
    """Compute the combination of delayed parts, in an order that their number alone decides.

    `combine` must not change its arguments: a task may run again if its worker dies.
    """
    while len(parts) > 1:
        groups = (parts[i : i + _FAN_IN] for i in range(0, len(parts), _FAN_IN))
        parts = [Task(combine).on(*group) for group in groups]
    return parts[0].compute()
