"""The door for keys."""

from __future__ import annotations

import array
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib.util import find_spec
from typing import Any, TypeAlias

import numpy as np

from .. import _core
from .._arrays import Array, as_array, is_instance

Batch: TypeAlias = Array | _core.KeyList

# So many Python strings are made at a time, in memory that is still in cache.
_STRINGS_TOGETHER = 4096


def is_one_key(keys: Any) -> bool:
    """Tell a lone key, or a lone mistake, from a batch."""
    if isinstance(keys, np.ndarray):
        return keys.ndim == 0
    return isinstance(keys, str | bytes | bytearray) or not isinstance(keys, Iterable)


def as_batch(keys: Any, first: int = 0) -> tuple[Batch, tuple[int, ...]]:
    """Return what the core reads, and the shape of a result for each key.

    Errors count positions from `first`.
    """
    if is_instance(keys, "numpy.ma", "MaskedArray"):
        raise TypeError("keys is a masked array. Pass keys.compressed().")
    if is_instance(keys, "pandas", "DataFrame"):
        raise TypeError("keys is a DataFrame. Pass its column of keys, and any weights separately.")
    if isinstance(keys, Mapping):
        raise TypeError(
            f"keys is a {type(keys).__name__}, and its values would be ignored. "
            "Pass the keys and the weights separately."
        )
    if is_instance(keys, "pyarrow", "Scalar"):
        keys = keys.as_py()
    elif hasattr(keys, "isna") and hasattr(keys, "dtype"):
        return _from_pandas(keys, first)
    keys = _in_bulk(keys)
    if isinstance(keys, np.ndarray):
        return _from_numpy(np.asarray(keys).reshape(-1), first), keys.shape
    if is_instance(keys, "pyarrow", "Array") or is_instance(keys, "pyarrow", "ChunkedArray"):
        return _from_arrow(keys, first), (len(keys),)
    lone = is_one_key(keys)
    batch = _core.KeyList(first)
    batch.add_objects([keys] if lone else keys)
    return batch, () if lone else (len(batch),)


def _in_bulk(keys: Any) -> Any:
    """Return a NumPy or Arrow array of the same keys, if that spares an object for each."""
    if is_instance(keys, "torch", "Tensor"):
        return as_array(keys.reshape(-1), "keys").reshape(keys.shape)
    if isinstance(keys, range) and max(map(abs, (keys.start, keys.stop, keys.step))) < 2**62:
        # np.arange would work out the length in floating point.
        return np.arange(len(keys)) * keys.step + keys.start
    if isinstance(keys, array.array) and keys.typecode in "bBhHiIlLqQ":
        return np.asarray(keys)
    if is_instance(keys, "polars", "Series") and not keys.null_count():
        name = str(keys.dtype.base_type())
        if name.removeprefix("U") in ("Int8", "Int16", "Int32", "Int64"):
            return keys.to_numpy()
        if name in ("String", "Binary", "Categorical", "Enum") and find_spec("pyarrow"):
            return keys.to_arrow()
    return keys


def _refuse_missing(missing: Array, first: int) -> None:
    if missing.any():
        raise ValueError(
            f"keys[{first + int(missing.argmax())}] is missing. Drop missing values first."
        )


def _categories(categories: Any, keys: Any) -> _core.KeyList | None:
    """Read each category once, unless it is quicker or more exact to spell the keys out."""
    if len(categories) < len(keys):
        # A bad category is an error only where it is used.
        with suppress(TypeError, ValueError):
            batch, _ = as_batch(categories)
            return batch if isinstance(batch, _core.KeyList) else None
    return None


def _from_pandas(keys: Any, first: int) -> tuple[Batch, tuple[int, ...]]:
    values = getattr(keys, "array", keys)
    if is_instance(values, "pandas.arrays", "NumpyExtensionArray"):
        # A missing value fails as a key too, and looking for one takes longer than all the rest.
        with suppress(TypeError, ValueError):
            return as_batch(np.asarray(values), first)
    _refuse_missing(np.asarray(keys.isna()), first)
    if is_instance(values, "pandas.arrays", "ArrowExtensionArray"):
        return as_batch(sys.modules["pyarrow"].array(values), first)
    if is_instance(values, "pandas", "Categorical") and (
        categories := _categories(values.categories, values)
    ):
        batch = _core.KeyList(first)
        batch.add_coded(categories, values.codes)
        return batch, values.shape
    return as_batch(np.asarray(keys), first)


def _from_numpy(keys: Array, first: int) -> Batch:
    kind = keys.dtype.kind
    if not keys.dtype.isnative:
        keys = keys.astype(keys.dtype.newbyteorder("="))
    if kind in "iu":
        return keys
    batch = _core.KeyList(first)
    if kind in "SU":
        batch.add_padded(keys)
    elif kind == "O":
        batch.add_object_array(keys)
    elif kind == "T":
        for start in range(0, keys.size, _STRINGS_TOGETHER):
            batch.add_objects(keys[start : start + _STRINGS_TOGETHER].tolist())
    elif keys.size:
        raise TypeError(
            f"keys[{first}] is {keys[0]}, of type {keys.dtype}, but a key must be an int, a str or "
            "bytes. Drop missing values, and convert others."
        )
    return batch


def _from_arrow(keys: Any, first: int) -> Batch:
    types = sys.modules["pyarrow"].types
    chunks = getattr(keys, "chunks", [keys])
    if types.is_dictionary(keys.type) and (
        types.is_integer(keys.type.value_type) or any(part.dictionary.null_count for part in chunks)
    ):
        return _from_arrow(keys.cast(keys.type.value_type), first)
    if keys.null_count:
        _refuse_missing(np.asarray(keys.is_null()), first)
    if types.is_integer(keys.type):
        return np.asarray(keys)
    batch = _core.KeyList(first)
    for chunk in filter(len, chunks):
        _add_arrow_chunk(batch, chunk)
    return batch


def _add_arrow_chunk(batch: _core.KeyList, chunk: Any) -> None:
    arrow = sys.modules["pyarrow"]
    if arrow.types.is_dictionary(chunk.type):
        if categories := _categories(chunk.dictionary, chunk):
            return batch.add_coded(categories, np.asarray(chunk.indices))
        chunk = chunk.cast(chunk.type.value_type)
    name = str(chunk.type)
    if name in ("string_view", "binary_view") or arrow.types.is_fixed_size_binary(chunk.type):
        # Views can be cast from Arrow 18 on.
        with suppress(NotImplementedError):
            chunk = chunk.cast("large_string" if "string" in name else "large_binary")
            name = str(chunk.type)
    if name.removeprefix("large_") not in ("string", "binary"):
        return batch.add_objects(chunk.to_pylist())
    _, offsets, data = chunk.buffers()
    offsets = np.frombuffer(
        offsets, np.int64 if "large" in name else np.int32, chunk.offset + len(chunk) + 1
    )
    return batch.add_packed(
        offsets[chunk.offset :], np.frombuffer(data or b"", np.uint8), "string" in name
    )
