"""The checks around ``S.transform``, and the inputs that must go through it in blocks."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import RESULT_TYPES, Array, new_array
from .._operands import Operand, as_operand, require_finite
from .._out import check_out, is_in_place, shares_memory
from .._progress import Reporter, progress_bar
from .._sparse import Compressed
from .frames import ScatteredFrame, scattered_frame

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
    rows, shape = _as_rows(X, out)
    k, d = S.shape
    require_features(shape, d)
    result_shape, dtype = (*shape[:-1], k), RESULT_TYPES[rows.dtype]
    count = math.prod(shape[:-1])
    in_place = False
    if out is None:
        out = new_array(result_shape, dtype)
    else:
        check_out(out, result_shape, dtype)
        if isinstance(rows, np.ndarray):
            in_place = is_in_place(rows, out, "X")
        elif isinstance(rows, Compressed) and any(
            shares_memory(part, out) for part in (rows.data, rows.indices, rows.indptr)
        ):
            raise ValueError("out overlaps the arrays of X. Pass a separate array as out.")
        if check_finite:
            # A file may take as long to check as to project, so this has a bar of its own.
            with progress_bar(progress, count, "row", "checking") as report:
                if isinstance(rows, ScatteredFrame):
                    for place, block in _blocks(rows):
                        require_finite(block, "X", [place[0].start])
                else:
                    require_finite(rows, "X", [0], report)

    if not (progress or in_place or isinstance(rows, ScatteredFrame)):
        _apply(S, rows, out, check_finite, None)
        return out
    with progress_bar(progress, count, "row") as report:
        if isinstance(rows, ScatteredFrame) or (in_place and isinstance(rows, np.ndarray)):
            _apply_by_blocks(S, rows, out, check_finite, report)
        else:
            _apply(S, rows, out, check_finite, report)
    return out


def _as_rows(X: Any, out: Any) -> tuple[Operand | ScatteredFrame, tuple[int, ...]]:
    frame = None if type(X) is np.ndarray else scattered_frame(X, "X")
    if frame is None:
        return as_operand(X, "X")
    if (compressed := frame.compressed()) is not None:
        return compressed, frame.shape
    if isinstance(out, np.ndarray) and frame.overlaps(out):
        return frame[0 : frame.shape[0]], frame.shape
    return frame, frame.shape


def _blocks(X: Array | ScatteredFrame) -> Iterator[tuple[tuple[slice, ...], Array]]:
    """Yield blocks of whole rows, each with its place in the leading axes."""
    shape = X.shape
    if len(shape) == 1:
        yield (), X[:]
        return
    axis = 0
    while axis < len(shape) - 2 and math.prod(shape[axis + 1 :]) > _BLOCK_VALUES:
        axis += 1
    width = math.prod(shape[axis + 1 :])
    height = max(1, _BLOCK_VALUES // width)
    if isinstance(X, ScatteredFrame):
        # Each column of each block may take a step in Python.
        height = max(height, min(2048, 2 * _BLOCK_VALUES // width))
    for *outer, start in product(*map(range, shape[:axis]), range(0, shape[axis], height)):
        rows = slice(start, min(start + height, shape[axis]))
        place = (*(slice(i, i + 1) for i in outer), rows)
        yield place, X[rows] if isinstance(X, ScatteredFrame) else X[place]


def _apply_by_blocks(
    S: LinearMap,
    X: Array | ScatteredFrame,
    out: Array,
    check_finite: bool,
    report: Reporter | None,
) -> None:
    done = 0
    for place, block in _blocks(X):
        # A block that is its own output must stay intact while it is read.
        result = np.empty_like(out[place], subok=False)
        _apply(S, block, result, check_finite, None, [part.start for part in place])
        out[place] = result
        done += block.size
        if report:
            report(done / math.prod(X.shape))


def _apply(
    S: LinearMap,
    rows: Operand,
    out: Array,
    check_finite: bool,
    report: Reporter | None,
    origin: Sequence[int] = (),
) -> None:
    if not S._multiply(rows, out, adjoint=False, check_finite=check_finite, report=report):
        require_finite(rows, "X", origin)
        raise overflow_error(out)
