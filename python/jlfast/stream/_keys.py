"""The door for keys and weights."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from .. import _core
from .._arrays import Array, as_array, is_instance

Batch: TypeAlias = Array | _core.KeyList

_LARGEST = 2**63 - 1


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
    if isinstance(keys, Mapping) or is_instance(keys, "pandas", "DataFrame"):
        raise TypeError(
            f"keys is a {type(keys).__name__}, and its values would be ignored. "
            "Pass the keys and the weights separately."
        )
    if is_instance(keys, "pyarrow", "Scalar"):
        keys = keys.as_py()
    elif hasattr(keys, "isna") and hasattr(keys, "dtype"):
        keys = _from_pandas(keys, first)
    elif is_instance(keys, "torch", "Tensor"):
        keys = as_array(keys.reshape(-1), "keys").reshape(keys.shape)
    if isinstance(keys, np.ndarray):
        return _from_numpy(np.asarray(keys).reshape(-1), first), keys.shape
    if is_instance(keys, "pyarrow", "Array") or is_instance(keys, "pyarrow", "ChunkedArray"):
        return _from_arrow(keys, first), (len(keys),)
    lone = is_one_key(keys)
    batch = _core.KeyList(first)
    batch.add_objects([keys] if lone else keys if type(keys) is list else list(keys))
    return batch, () if lone else (len(batch),)


def _refuse_missing(missing: Array, first: int) -> None:
    if missing.any():
        raise ValueError(
            f"keys[{first + int(missing.argmax())}] is missing. Drop missing values first."
        )


def _from_pandas(keys: Any, first: int) -> Any:
    _refuse_missing(np.asarray(keys.isna()), first)
    values = getattr(keys, "array", keys)
    if is_instance(values, "pandas.arrays", "ArrowExtensionArray"):
        return sys.modules["pyarrow"].array(values)
    return np.asarray(keys)


def _from_numpy(keys: Array, first: int) -> Batch:
    kind = keys.dtype.kind
    if not keys.dtype.isnative:
        keys = keys.astype(keys.dtype.newbyteorder("="))
    if kind in "iu":
        return keys
    batch = _core.KeyList(first)
    if kind in "SU":
        batch.add_padded(keys)
    elif kind in "OT":
        batch.add_objects(keys.tolist())
    elif keys.size:
        raise TypeError(
            f"keys[{first}] is {keys[0]}, of type {keys.dtype}, but a key must be an int, a str or "
            "bytes. Drop missing values, and convert others."
        )
    return batch


def _from_arrow(keys: Any, first: int) -> Batch:
    arrow = sys.modules["pyarrow"]
    if arrow.types.is_dictionary(keys.type):
        keys = keys.cast(keys.type.value_type)
    if keys.null_count:
        _refuse_missing(np.asarray(keys.is_null()), first)
    if arrow.types.is_integer(keys.type):
        return np.asarray(keys)
    batch = _core.KeyList(first)
    name = str(keys.type)
    for chunk in getattr(keys, "chunks", [keys]):
        if name.removeprefix("large_") in ("string", "binary") and len(chunk):
            _, offsets, data = chunk.buffers()
            offsets = np.frombuffer(
                offsets, np.int64 if "large" in name else np.int32, chunk.offset + len(chunk) + 1
            )
            batch.add_packed(
                offsets[chunk.offset :], np.frombuffer(data or b"", np.uint8), "string" in name
            )
        else:
            batch.add_objects(chunk.to_pylist())
    return batch


def as_weights(weights: Any, shape: tuple[int, ...], dtype: np.dtype[Any], first: int = 0) -> Array:
    """Return one weight for all keys, with no axes, or a vector with one for each."""
    if weights is None:
        return np.ones((), dtype)
    lone = is_one_key(weights)
    if not lone and not hasattr(weights, "__array__"):
        weights = list(weights)
    array = as_array([weights] if lone else weights, "weights")
    if array.dtype.kind == "c":
        raise TypeError("weights must be real.")
    if not lone and array.shape != (shape or (1,)):
        raise ValueError(
            f"keys has shape {shape}, but weights has shape {array.shape}. "
            "Give one weight for each key, or one for all."
        )
    array = array.reshape(-1)
    if array.dtype.kind == "f":
        _require(np.isfinite(array), array, first, ValueError, "weights must be finite")
    if dtype.kind == "i" and array.dtype.kind in "fu":
        if array.dtype.kind == "f":
            whole = array == np.rint(array)
            _require(
                whole, array, first, ValueError, 'the counts are integers. Use dtype="float64"'
            )
            if float(np.abs(array).max(initial=0)) >= 2**53:
                # The integers among a list or an array of objects have been rounded.
                given = np.asarray(weights, object).flat
                array = np.array([int(weight) for weight in given], object)
        fits = np.abs(array) <= (_LARGEST if array.dtype.kind != "f" else np.nextafter(2.0**63, 0))
        _require(fits, array, first, OverflowError, "an int64 count cannot hold it")
    array = np.ascontiguousarray(array, dtype)
    return array.reshape(()) if lone else array


def _require(good: Array, weights: Array, first: int, error: type[Exception], rule: str) -> None:
    if not good.all():
        position = int(good.argmin())
        raise error(f"weights[{first + position}] is {weights[position]}, but {rule}.")
