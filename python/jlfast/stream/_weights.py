"""The door for weights."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from .._arrays import Array, as_array, is_instance
from ._keys import is_one_key

_LARGEST = 2**63 - 1
_WHOLE = 'the counts are integers. Use dtype="float64"'


def require_pairing(keys: Any, weights: Any) -> None:
    """Refuse weights that would not give their values in the order of the keys."""
    if weights is None:
        return
    is_read_by_labels = is_instance(weights, "pandas", "DataFrame") and not isinstance(keys, Sized)
    if isinstance(weights, Mapping) or is_read_by_labels:
        raise TypeError(
            f"weights is a {type(weights).__name__}, and its keys would count as the weights. "
            "Pass its values, in the order of the keys."
        )
    if isinstance(weights, set | frozenset) and len(weights) > 1 and weights is not keys:
        raise TypeError("weights is a set, which has no order. Pass a list in that of the keys.")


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
            _require(array == np.rint(array), array, first, ValueError, _WHOLE)
            if float(np.abs(array).max(initial=0)) >= 2**53:
                # The integers among a list or an array of objects have been rounded.
                given = np.asarray(weights, object).reshape(-1)
                array = np.array([int(weight) for weight in given], object)
                _require(array == given, given, first, ValueError, _WHOLE)
        fits = np.abs(array) <= (_LARGEST if array.dtype.kind != "f" else np.nextafter(2.0**63, 0))
        _require(fits, array, first, OverflowError, "an int64 count cannot hold it")
    array = np.ascontiguousarray(array, dtype)
    return array.reshape(()) if lone else array


def _require(good: Array, weights: Array, first: int, error: type[Exception], rule: str) -> None:
    if not good.all():
        position = int(good.argmin())
        raise error(f"weights[{first + position}] is {weights[position]}, but {rule}.")
