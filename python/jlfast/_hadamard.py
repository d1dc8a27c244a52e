"""Walsh-Hadamard transforms, with the conventions of scipy.fft."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from . import _core
from ._arrays import RESULT_TYPES, Array, as_array, require_addressable
from ._out import check_out, is_in_place
from ._scalars import as_int, choose

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Norm = Literal["backward", "ortho", "forward"] | None
Order = Literal["natural", "sequency", "dyadic"]

# The values of the core's enumerations.
_NORMS = {"backward": 0, "ortho": 1, "forward": 2, None: 0}
_ORDERS = {"natural": 0, "sequency": 1, "dyadic": 2}


def fwht(
    x: ArrayLike,
    n: int | None = None,
    axis: int = -1,
    norm: Norm = "backward",
    *,
    order: Order = "natural",
    out: Array | None = None,
) -> Array:
    """Compute the Walsh-Hadamard transform along one axis, in O(n log n) time.

    Parameters
    ----------
    x : array_like
        Real or complex input. NaN is passed on.
    n : int, optional
        Cut the axis to this length, or pad it with zeros. The length must be a power of two
        or, in natural order, ``m * 2**j`` with m a multiple of 4 up to 180.
    axis : int, default -1
        The axis to transform.
    norm : {"backward", "ortho", "forward"}, default "backward"
        Scale by 1, 1/sqrt(n) or 1/n.
    order : {"natural", "sequency", "dyadic"}, default "natural"
        The order of the matrix's rows: as in ``scipy.linalg.hadamard``, by their number of sign
        changes, or by bit-reversed index. MATLAB's ``fwht`` is sequency with ``norm="forward"``.
    out : ndarray, optional
        Where to write the result, with the result's shape and dtype. ``out=x`` works in place.

    Returns
    -------
    ndarray
        ``H @ x`` along the axis. float32, float64 and complex input keep their type, float16
        gives float32, and integers and booleans give float64.

    See Also
    --------
    ifwht : The inverse.
    fwhtn : The transform over several axes.

    Examples
    --------
    >>> jl.fwht([1, 2, 3, 4])
    array([10., -2., -4.,  0.])
    >>> jl.fwht([1, 2, 3, 4], order="sequency")
    array([10., -4.,  0., -2.])
    >>> x = np.ones((2, 768), np.float32)
    >>> jl.fwht(x, norm="ortho", out=x) is x
    True
    """
    result = _core.plain_hadamard(x, out, axis, norm, order, False) if n is None else None
    return _transform(x, n, axis, norm, order, out, False) if result is None else result


def ifwht(
    x: ArrayLike,
    n: int | None = None,
    axis: int = -1,
    norm: Norm = "backward",
    *,
    order: Order = "natural",
    out: Array | None = None,
) -> Array:
    """Compute the inverse of `fwht`.

    Parameters
    ----------
    x, n, axis, order, out
        As in `fwht`.
    norm : {"backward", "ortho", "forward"}, default "backward"
        Scale by 1/n, 1/sqrt(n) or 1, which undoes `fwht` with the same `norm`.

    Returns
    -------
    ndarray
        The scaled ``H.T @ x`` along the axis. H is symmetric only for powers of two.

    Examples
    --------
    >>> jl.ifwht([10, -2, -4, 0])
    array([1., 2., 3., 4.])
    """
    result = _core.plain_hadamard(x, out, axis, norm, order, True) if n is None else None
    return _transform(x, n, axis, norm, order, out, True) if result is None else result


def fwhtn(
    x: ArrayLike,
    axes: int | Iterable[int] | None = None,
    norm: Norm = "backward",
    *,
    order: Order = "natural",
    out: Array | None = None,
) -> Array:
    """Compute the Walsh-Hadamard transform along several axes.

    Parameters
    ----------
    x, norm, order, out
        As in `fwht`.
    axes : int or sequence of int, optional
        The axes to transform, each at most once. By default, all.

    Returns
    -------
    ndarray
        The result of `fwht` along each of the axes.

    Examples
    --------
    >>> jl.fwhtn([[1, 2], [3, 4]])
    array([[10., -2.],
           [-4.,  0.]])
    """
    return _transform_axes(x, axes, norm, order, out, False)


def ifwhtn(
    x: ArrayLike,
    axes: int | Iterable[int] | None = None,
    norm: Norm = "backward",
    *,
    order: Order = "natural",
    out: Array | None = None,
) -> Array:
    """Compute the inverse of `fwhtn`.

    Parameters
    ----------
    x, axes, norm, order, out
        As in `fwhtn`.

    Returns
    -------
    ndarray
        The result of `ifwht` along each of the axes.

    Examples
    --------
    >>> jl.ifwhtn([[10, -2], [-4, 0]])
    array([[1., 2.],
           [3., 4.]])
    """
    return _transform_axes(x, axes, norm, order, out, True)


def _as_axis(axis: Any, ndim: int, name: str = "axis") -> int:
    number = as_int(axis, name, low=-(2**31), high=2**31 - 1)
    if not -ndim <= number < ndim:
        raise np.exceptions.AxisError(number, ndim)
    return number % ndim


def _output_for(array: Array, shape: tuple[int, ...], out: Array | None) -> Array:
    dtype = RESULT_TYPES[array.dtype]
    if out is None:
        require_addressable(shape, dtype)
        return np.empty_like(array, dtype, shape=shape)
    check_out(out, shape, dtype)
    if out is not array:
        is_in_place(array, out, "x")
    return out


def _transform(
    x: Any, n: Any, axis: Any, norm: Any, order: Any, out: Array | None, inverse: bool
) -> Array:
    array = as_array(x, "x")
    norm_code = choose(norm, "norm", _NORMS)
    order_code = choose(order, "order", _ORDERS)
    axis = _as_axis(axis, array.ndim)
    shape = array.shape
    if shape[axis] == 0:
        raise ValueError(f"x has shape {shape}, so axis {axis} is empty and has no transform.")
    if n is not None:
        shape = (*shape[:axis], as_int(n, "n"), *shape[axis + 1 :])
    _core.require_hadamard_length(shape[axis], order_code)
    out = _output_for(array, shape, out)
    _core.hadamard(array, out, axis, norm_code, order_code, inverse)
    return out


def _transform_axes(
    x: Any, axes: Any, norm: Any, order: Any, out: Array | None, inverse: bool
) -> Array:
    array = as_array(x, "x")
    norm_code = choose(norm, "norm", _NORMS)
    order_code = choose(order, "order", _ORDERS)
    if axes is None:
        axes = range(array.ndim)
    listed = list(axes) if np.iterable(axes) else [axes]
    chosen = {_as_axis(axis, array.ndim, "Each of axes") for axis in listed}
    if len(chosen) < len(listed):
        raise ValueError(f"axes={tuple(listed)} names an axis twice. List each once.")
    for axis in chosen:
        try:
            _core.require_hadamard_length(array.shape[axis], order_code)
        except ValueError as error:
            raise ValueError(f"Axis {axis}: {error}") from None
    out = _output_for(array, array.shape, out)

    source, target = array, np.asarray(out)
    if order == "natural" and source.flags.c_contiguous and target.flags.c_contiguous:
        shape, chosen = _merge_axes(array.shape, chosen)
        source, target = source.reshape(shape), target.reshape(shape)
    if not chosen:
        target[...] = source
    for axis in sorted(chosen, reverse=True):
        _core.hadamard(source, target, axis, norm_code, order_code, inverse)
        source = target
    return out


def _merge_axes(shape: tuple[int, ...], axes: set[int]) -> tuple[list[int], set[int]]:
    """Join neighbouring axes, to save passes: H_a (x) H_b is H_ab if b is a power of two."""
    sizes: list[int] = []
    merged = set()
    for axis, size in enumerate(shape):
        if axis in axes and axis - 1 in axes and size & (size - 1) == 0:
            sizes[-1] *= size
            continue
        if axis in axes:
            merged.add(len(sizes))
        sizes.append(size)
    return sizes, merged
