"""Input that may be dense or sparse."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, TypeAlias

import numpy as np

from . import _core
from ._arrays import Array, as_array, first_non_finite, is_sparse
from ._progress import Reporter
from ._sparse import Compressed, as_compressed

Operand: TypeAlias = Array | Compressed


def as_operand(value: Any, name: str) -> tuple[Operand, tuple[int, ...]]:
    """Return what the core reads, and the shape that the caller sees."""
    if type(value) is not np.ndarray and is_sparse(value):
        return as_compressed(value, name), tuple(map(int, value.shape))
    array = as_array(value, name)
    return array, array.shape


def as_matrix(value: Any, name: str) -> Operand:
    """Return a two-dimensional operand."""
    operand, shape = as_operand(value, name)
    if len(shape) != 2:
        raise ValueError(f"{name} must be a matrix, but it has shape {shape}.")
    return operand


def require_finite(
    operand: Operand, name: str, origin: Sequence[int] = (), report: Reporter | None = None
) -> None:
    """Refuse NaN and infinity, and say where the first is in an array that has this at `origin`."""
    values = operand
    if isinstance(operand, Compressed):
        _core.validate_sparse(operand)
        values = operand.data[operand.indptr[0] : operand.indptr[-1]]
    assert isinstance(values, np.ndarray)
    index = first_non_finite(values, report)
    if index is None:
        return
    value = values[index]
    if isinstance(operand, Compressed):
        index = operand.position_of(int(operand.indptr[0]) + index[0])
    where = ", ".join(str(i + start) for i, start in zip_longest(index, origin, fillvalue=0))
    raise ValueError(
        f"{name}[{where}] is {'NaN' if np.isnan(value) else 'infinite'}, but {name} must be "
        "finite. Remove or replace such values first."
    )
