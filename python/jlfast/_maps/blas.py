"""Multiplies by a dense map through BLAS, one generated panel at a time."""

from __future__ import annotations

import numpy as np

from .. import _core
from .._arrays import Array, converted
from .._progress import Reporter

# With fewer vectors, making the panel outweighs multiplying by it, and the core does both.
_MIN_SINGLE_VECTORS = 64
_MIN_DOUBLE_VECTORS = 512
# Thin or small products are quicker in the core too, least so if it must transpose their results.
_MIN_SIDE = 257
_MIN_TRANSPOSED_SIDE = 96
_MIN_PRODUCTS = 2**23
_PANEL_VALUES = 2**22
_BLOCK_VALUES = 2**22
# Keeps a block's product to a fraction of a second, for Ctrl-C.
_BLOCK_PRODUCTS = 2**33


def pays_off(rows: Array, out: Array, k: int) -> bool:
    """Tell whether BLAS is worth the panel that it needs."""
    is_double = out.dtype.char in "dD"
    least_side = _MIN_TRANSPOSED_SIDE if out.flags.f_contiguous else _MIN_SIDE
    return (
        rows.ndim == 2
        and len(rows) >= (_MIN_DOUBLE_VECTORS if is_double else _MIN_SINGLE_VECTORS)
        and min(rows.shape[1], out.shape[1]) >= least_side
        and rows.size * out.shape[1] >= _MIN_PRODUCTS
        and k <= _PANEL_VALUES // 64
    )


def multiply(
    matrix: _core.Map, rows: Array, out: Array, adjoint: bool, report: Reporter | None
) -> None:
    """Write ``rows @ S.T``, or ``rows @ S`` for the adjoint."""
    out = np.asarray(out)
    if out.dtype.kind == "c":
        multiply(matrix, rows.real, out.real, adjoint, None)
        multiply(matrix, rows.imag, out.imag, adjoint, report)
        return
    n = len(rows)
    k, d = (rows.shape[1], out.shape[1]) if adjoint else (out.shape[1], rows.shape[1])
    width = min(d, _PANEL_VALUES // k)
    height = max(1, min(_BLOCK_VALUES // max(k, width), _BLOCK_PRODUCTS // (k * width)))
    storage = np.empty((width, k), out.dtype)
    partial = np.empty((min(n, height), k), out.dtype) if width < d and not adjoint else None
    with np.errstate(all="ignore"):
        for start in range(0, d, width):
            columns = slice(start, min(start + width, d))
            panel = storage[: columns.stop - start]
            matrix.columns(start, columns.stop).to_dense(panel.T)
            for first in range(0, n, height):
                block = slice(first, min(first + height, n))
                if adjoint:
                    _product(rows[block], panel.T, out[block, columns])
                elif partial is None or start == 0:
                    _product(rows[block, columns], panel, out[block])
                else:
                    out[block] += _product(
                        rows[block, columns], panel, partial[: block.stop - first]
                    )
                if report:
                    report((start + len(panel) * block.stop / n) / d)


def _suits_blas(array: Array, dtype: np.dtype[np.generic]) -> bool:
    small, large = sorted(array.strides)
    length = array.shape[array.strides.index(small)]
    return (
        array.dtype == dtype
        and array.flags.aligned
        and small == dtype.itemsize
        and large >= length * small
    )


def _product(left: Array, right: Array, out: Array) -> Array:
    # NumPy falls back on a slow loop for strides that BLAS cannot express.
    if not _suits_blas(left, right.dtype):
        left = converted(left, right.dtype)
    if _suits_blas(out, right.dtype):
        np.matmul(left, right, out=out)
    else:
        out[...] = left @ right
    return out
