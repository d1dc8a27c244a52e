"""The door for ``out``: an array that cannot take a result is refused before it is written to."""

from __future__ import annotations

import os
from types import SimpleNamespace
from typing import Any

import numpy as np

from ._arrays import Array, is_instance


def check_out(out: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Refuse an `out` that cannot take a result of this shape and type."""
    if type(out) is not np.ndarray and (
        not isinstance(out, np.ndarray) or is_instance(out, "numpy.ma", "MaskedArray")
    ):
        raise TypeError(f"out must be a NumPy array or memmap, not a {type(out).__name__}.")
    if out.shape != shape:
        raise ValueError(f"out has shape {out.shape}, but the result has shape {shape}.")
    if out.dtype != dtype:
        raise TypeError(
            f"out has dtype {out.dtype}, but the result has dtype {dtype}. "
            f"Pass a {dtype} array, or leave out unset."
        )
    flags = out.flags
    if not flags.writeable:
        raise ValueError("out is read-only. Pass a writable array, or leave out unset.")
    if not flags.forc and _overlaps_itself(out):
        raise ValueError(
            f"The elements of out share memory (its strides are {out.strides}). "
            "Pass an ordinary array."
        )


def _overlaps_itself(array: Array) -> bool:
    extent = array.itemsize
    for stride, size in sorted(zip(map(abs, array.strides), array.shape, strict=True)):
        if size > 1 and stride < extent:
            return True
        extent += stride * (size - 1)
    return False


def shares_memory(first: Array, second: Array) -> bool:
    """Tell whether two arrays overlap, erring toward yes where that is hard to decide."""
    try:
        return bool(np.shares_memory(first, second, 100_000))  # type: ignore[arg-type]
    except np.exceptions.TooHardError:
        return True


def _memmap_behind(array: Array) -> Any:
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array if getattr(array, "filename", None) else None


def _as_seen_from(array: Array, out: Array) -> Array:
    """Move a view of a file to where its bytes lie in the mapping of `out`, if that has the file.

    The result serves only to compare addresses.
    """
    ours, theirs = _memmap_behind(array), _memmap_behind(out)
    if ours is None or theirs is None or ours is theirs or theirs.mode == "c":
        return array
    try:
        if not os.path.samefile(ours.filename, theirs.filename):
            return array
    except OSError:
        return array
    shift = (theirs.ctypes.data - theirs.offset) - (ours.ctypes.data - ours.offset)
    interface = array.__array_interface__ | {"data": (array.ctypes.data + shift, True)}
    return np.asarray(SimpleNamespace(__array_interface__=interface))


def overlaps(array: Array, out: Array) -> bool:
    """Tell whether writing to `out` could change `array`, in memory or in a file."""
    return shares_memory(_as_seen_from(array, out), out)


def is_in_place(array: Array, out: Array, name: str) -> bool:
    """Tell whether `out` is `array` itself, in memory or in a file, and refuse other overlap."""
    array = _as_seen_from(array, out)
    if not shares_memory(array, out):
        return False
    same = (
        array.shape == out.shape
        and array.dtype == out.dtype
        and array.ctypes.data == out.ctypes.data
        and all(
            size == 1 or a == b
            for size, a, b in zip(out.shape, array.strides, out.strides, strict=True)
        )
    )
    if not same:
        raise ValueError(
            f"out overlaps {name} without being {name} itself. "
            "Pass a separate array, or a memmap of another file, as out."
        )
    return True
