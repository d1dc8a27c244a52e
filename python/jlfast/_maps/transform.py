"""The checks around ``S.transform``, and the inputs that must go through it in blocks."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import RESULT_TYPES, Array, new_array
from .._operands import Operand, as_operand, require_finite
from .._out import check_out, is_in_place, shares_memory
from .._progress import Reporter, progress_bar
from .frames import FrameRows, is_scattered_frame

if TYPE_CHECKING:
    from .linear import LinearMap

_BLOCK_VALUES = 2**20


def require_features(shape: tuple[int, ...], d: int) -> None:
    """Refuse an X whose rows do not have d entries."""
    if shape[-1] != d:
        raise ValueError(
            f"X has shape {shape}, so {shape[-1]:,} features, but the map takes {d:,}. "
            "Give one point in each row, or build the map for this many features."
        )


def overflow_error(result: Array) -> ValueError:
    """Return the error for finite rows whose result is not."""
    return ValueError(
        f"X is finite, but so large that the result overflows {result.dtype}. Scale X down."
    )


def transform_rows(
    S: LinearMap, X: Any, out: Array | None, check_finite: bool, progress: bool
) -> Array:
    """Do the work of `LinearMap.transform`."""
    operand: Operand
    by_blocks: Array | FrameRows | None = None  # Set if X must go through in blocks.
    if type(X) is not np.ndarray and is_scattered_frame(X):
        by_blocks, shape = FrameRows(X), X.shape
        operand = np.empty((0, shape[1]), by_blocks.dtype)
    else:
        operand, shape = as_operand(X, "X")
    k, d = S.shape
    require_features(shape, d)
    result_shape, dtype = (*shape[:-1], k), RESULT_TYPES[operand.dtype]
    if out is None:
        out = new_array(result_shape, dtype)
    else:
        check_out(out, result_shape, dtype)
        if isinstance(operand, np.ndarray):
            if is_in_place(operand, out, "X"):
                by_blocks = operand
        elif any(
            shares_memory(part, out) for part in (operand.data, operand.indices, operand.indptr)
        ):
            raise ValueError("out overlaps the arrays of X. Pass a separate array as out.")
        if check_finite:
            # A file may take as long to check as to project, so this has a bar of its own.
            with progress_bar(progress, math.prod(shape[:-1]), "row", "checking") as report:
                if by_blocks is None:
                    require_finite(operand, "X", [0], report)
                else:
                    for rows, block in _blocks(by_blocks, shape):
                        require_finite(block, "X", [rows.start])

    if by_blocks is None and not progress:
        _apply(S, operand, out, check_finite, None)
        return out
    with progress_bar(progress, math.prod(shape[:-1]), "row") as report:
        if by_blocks is None:
            _apply(S, operand, out, check_finite, report)
            return out
        for rows, block in _blocks(by_blocks, shape):
            # A block that is its own output must stay intact while it is read.
            result = np.empty_like(out[rows], subok=False)
            _apply(S, block, result, check_finite, None, rows.start)
            out[rows] = result
            if report:
                report(rows.stop / shape[0])
    return out


def _blocks(X: Array | FrameRows, shape: tuple[int, ...]) -> Iterator[tuple[slice, Array]]:
    width = math.prod(shape[1:])
    height = shape[0] if len(shape) == 1 else max(1, _BLOCK_VALUES // width)
    if isinstance(X, FrameRows):
        # Each column of each block takes a step in Python.
        height = max(height, min(2048, 2 * _BLOCK_VALUES // width))
    for start in range(0, shape[0], height):
        rows = slice(start, min(start + height, shape[0]))
        yield rows, X[rows]


def _apply(
    S: LinearMap,
    rows: Operand,
    out: Array,
    check_finite: bool,
    report: Reporter | None,
    first_row: int = 0,
) -> None:
    if not S._multiply(rows, out, adjoint=False, check_finite=check_finite, report=report):
        require_finite(rows, "X", [first_row])
        raise overflow_error(out)
