"""The door for dense arrays: what is accepted as input, and the result's type."""

from __future__ import annotations

import math
import numbers
import sys
from typing import Any, TypeAlias

import numpy as np

from . import _core
from ._progress import Reporter
from ._scalars import MAX_SIZE

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]

_RESULT_CODES = {"e": "f", "f": "f", "F": "F", "D": "D"} | dict.fromkeys("?bBhHiIlLqQd", "d")

#: The type of the result for each type of input that the core reads.
RESULT_TYPES: dict[np.dtype[Any], np.dtype[Any]] = {
    np.dtype(code).newbyteorder(byte_order): np.dtype(result)
    for code, result in _RESULT_CODES.items()
    for byte_order in ("<", ">")
}


def is_instance(value: object, module: str, class_name: str) -> bool:
    """Test for another library's class without importing the library."""
    return isinstance(value, getattr(sys.modules.get(module), class_name, ()))


def is_sparse(value: object) -> bool:
    """Tell whether `value` is a SciPy sparse matrix or array."""
    return is_instance(value, "scipy.sparse", "sparray") or is_instance(
        value, "scipy.sparse", "spmatrix"
    )


def as_array(value: Any, name: str) -> Array:
    """Return `value` as an array of numbers with at least one axis, as a view if possible."""
    array = value if type(value) is np.ndarray else _convert(value, name)
    if array.dtype not in RESULT_TYPES:
        array = _from_objects(array, name)
    if array.ndim == 0:
        raise ValueError(f"{name} must have at least one axis, but it is the scalar {array}.")
    return array


def _convert(value: Any, name: str) -> Array:
    if is_instance(value, "numpy.ma", "MaskedArray"):
        raise TypeError(
            f"{name} is a masked array, and its mask would be ignored. "
            f"Say what the masked entries are, as with {name}.filled(0)."
        )
    if _has_masked_rows(value):
        raise TypeError(
            f"{name} holds masked arrays, and their masks would be ignored. "
            f"Say what the masked entries are, as with numpy.ma.stack({name}).filled(0)."
        )
    if is_sparse(value):
        raise TypeError(f"{name} is sparse, but must be dense here. Pass {name}.toarray().")
    if is_instance(value, "torch", "Tensor"):
        value = value.detach().resolve_conj().resolve_neg()
        if value.dtype == sys.modules["torch"].bfloat16:
            value = value.float()
    if is_instance(value, "pandas", "DataFrame"):
        return _from_frame(value, name)
    return _by_numpy(value, name)


def _by_numpy(value: Any, name: str) -> Array:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{name} cannot be read as an array of numbers: {error}") from None
    if array.dtype == object and hasattr(value, "iloc"):
        # Nullable columns mark a gap with pandas.NA, which is no number.
        array = np.where(value.isna(), np.nan, array)
    return array


def _has_masked_rows(value: Any) -> bool:
    masks = sys.modules.get("numpy.ma")
    if masks is None or not isinstance(value, list | tuple) or not value:
        return False
    return isinstance(value[0], np.ndarray) and any(
        isinstance(row, masks.MaskedArray) and masks.is_masked(row) for row in value
    )


def kind_of_column(dtype: Any) -> str:
    """Return NumPy's letter for the values of a pandas type, which may be categories."""
    return str((dtype.categories.dtype if dtype.name == "category" else dtype).kind)


def type_with_gaps(frame: Any) -> type | None:
    """Return the type to ask of a frame of numbers, if pandas would choose a poor one.

    It makes objects of nullable columns, and of booleans beside other numbers, which is slow. It
    makes integers or booleans of such categories, which turns a gap into a number.
    """
    types = set(frame.dtypes)
    kinds = set(map(kind_of_column, types))
    if not kinds <= set("biufc"):
        return None
    if all(isinstance(dtype, np.dtype) for dtype in types):
        is_poor = kinds > {"b"}
    else:
        is_poor = np.asarray(frame.iloc[:0]).dtype.kind in "Obiu"
    return (complex if "c" in kinds else float) if is_poor else None


def _from_frame(frame: Any, name: str) -> Array:
    if dtype := type_with_gaps(frame):
        return np.asarray(frame.to_numpy(dtype, na_value=np.nan))
    array = _by_numpy(frame, name)
    try:
        return array if array.dtype in RESULT_TYPES else _from_objects(array, name)
    except TypeError as error:
        refusal = error
    for label, column in frame.items():
        as_array(column, f"Column {label!r} of {name}")
    raise refusal


def _from_objects(array: Array, name: str) -> Array:
    if array.dtype != object:
        raise TypeError(
            f"{name} has dtype {array.dtype}, which is not supported. Convert it to booleans, "
            "integers, or real or complex numbers of at most double precision."
        )
    types = set(map(type, array.flat))
    for kind in types:
        if not issubclass(kind, numbers.Number | np.bool_):
            raise TypeError(f"{name} must hold only numbers, but it holds a {kind.__name__}.")
    is_complex = any(issubclass(kind, complex | np.complexfloating) for kind in types)
    try:
        return array.astype(complex if is_complex else float)
    except OverflowError:
        raise ValueError(f"{name} holds a number too large for float64. Scale it down.") from None


def converted(array: Array, dtype: np.dtype[Any]) -> Array:
    """Copy as ``astype`` does. For real numbers the core is quicker, above all from float16."""
    if dtype.kind == "c":
        return array.astype(dtype)
    copy = np.empty_like(array, dtype, subok=False)
    _core.convert(array, copy)
    return copy


def new_array(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Allocate a result, or say why its size is out of the question."""
    require_addressable(shape, dtype)
    return np.empty(shape, dtype)


def require_addressable(shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Refuse a result that no machine could hold."""
    if math.prod(shape) * dtype.itemsize > MAX_SIZE >> 15:
        raise ValueError(
            f"The result would have shape {shape}, too large for any memory. Ask for a smaller one."
        )


def first_non_finite(array: Array, report: Reporter | None = None) -> tuple[int, ...] | None:
    """Return the index of the first NaN or infinity, using no memory to speak of."""
    if _core.all_finite(array, report):
        return None
    index = []
    while array.ndim > 0:
        low, high = 0, len(array)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if _core.all_finite(array[low:middle]) else (low, middle)
        index.append(low)
        array = array[low, ...]
    return tuple(index)
