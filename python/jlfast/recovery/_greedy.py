"""Solutions with a given number of non-zeros."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._arrays import RESULT_TYPES, Array
from .._operators import as_right_hand_sides, in_double, require_no_overflow
from .._scalars import as_int
from .._warnings import ConvergenceWarning
from ._restriction import Restriction
from ._sensing import Sensing
from ._vectors import largest, norm


@dataclass(frozen=True, eq=False)
class GreedySolution:
    """The result of `greedy`.

    Attributes
    ----------
    x : ndarray, shape (n,) or (n, n_problems)
    residual_norm : float or ndarray
        ‖Ax - b‖₂. It, and not ``converged``, tells whether the signal was found.
    iterations : int
    converged : bool
        Whether the support settled. That proves nothing about optimality.
    """

    x: Array = field(repr=False)
    residual_norm: Any
    iterations: int
    converged: bool


class _Fit(NamedTuple):
    x: Array
    residual: Array
    distance: float


def greedy(A: Any, b: Any, sparsity: int, *, max_iter: int = 200) -> GreedySolution:
    """Find an x with at most `sparsity` non-zeros that brings Ax close to b.

    This is hard thresholding pursuit on columns scaled to equal length. Where that stalls, it
    tries longer steps and a step of subspace pursuit.

    Parameters
    ----------
    A : map, array_like, sparse matrix or LinearOperator, shape (m, n)
        Real or complex. An operator is used only through its products.
    b : array_like, shape (m,) or (m, n_problems)
    sparsity : int
        At most min(m, n).
    max_iter : int, default 200

    Returns
    -------
    GreedySolution
        With ``x``, ``residual_norm``, ``iterations`` and ``converged``. Only a small
        ``residual_norm`` shows that the signal was found.

    Examples
    --------
    >>> S, x = jl.SRHT(100, 1000, seed=0), np.zeros(1000)
    >>> x[[3, 500]] = 2, -1
    >>> np.flatnonzero(jl.recovery.greedy(S, S @ x, 2).x)
    array([  3, 500])
    """
    sensing, gain = Sensing(A).moderated()
    sides = as_right_hand_sides(b, sensing.shape[0])
    sparsity = as_int(sparsity, "sparsity", low=0, high=min(sensing.shape))
    max_iter = as_int(max_iter, "max_iter")
    dtype = np.result_type(sensing.operator.dtype, RESULT_TYPES[sides.dtype])
    B = (sides if sides.ndim == 2 else sides[:, None]).astype(in_double(dtype))
    X, residuals = np.zeros((sensing.shape[1], B.shape[1]), dtype), np.zeros(B.shape[1])
    iterations, converged = 0, True
    for column in range(B.shape[1]):
        peak = np.abs(B[:, column]).max() or 1
        fit, steps, settled = _pursue(sensing, B[:, column] / peak, sparsity, max_iter)
        with np.errstate(over="ignore"):
            X[:, column], residuals[column] = fit.x * gain * peak, fit.distance * peak
        iterations, converged = max(iterations, steps), converged and settled
    require_no_overflow(X)
    if not converged:
        message = f"greedy did not converge in {max_iter} iterations. Raise max_iter."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    x, residual = (X, residuals) if sides.ndim == 2 else (X[:, 0], residuals.item())
    return GreedySolution(x, residual, iterations, converged)


def _pursue(A: Sensing, b: Array, sparsity: int, max_iter: int) -> tuple[_Fit, int, bool]:
    lengths = np.where(A.column_norms > 0, A.column_norms, 1)

    def fit_on(support: Array, start: Array, reduction: float = 1e-3) -> _Fit:
        x = np.zeros_like(start)
        x[support], residual = Restriction(A, support).refit(start[support], b, reduction)
        return _Fit(x, residual, norm(residual))

    def thresholded(x: Array) -> Array:
        return largest(np.abs(x) * lengths, sparsity)

    best = _Fit(np.zeros(A.shape[1], b.dtype), b, norm(b))
    steps, settled = 0, False
    while not settled and steps < max_iter:
        steps += 1
        direction = A.adjoint(best.residual) / lengths**2
        entering = thresholded(direction)
        image = norm(Restriction(A, entering).times(direction[entering]))
        step = (norm((direction * lengths)[entering]) / image) ** 2 if image else 0
        tried = set()
        for stretch in (2, 1, 4, None):
            if stretch is None:
                trial = fit_on(np.union1d(entering, np.flatnonzero(best.x)), best.x).x
            else:
                trial = best.x + stretch * step * direction
            support = thresholded(trial)
            if stretch and support.tobytes() in tried:
                continue
            tried.add(support.tobytes())
            fit = fit_on(support, trial if stretch is None else best.x)
            if fit.distance < (1 - 1e-4) * best.distance:
                best = fit
                break
        else:
            settled = True
        settled = settled or best.distance <= 1e-13 * norm(b)
    return fit_on(np.flatnonzero(best.x), best.x, 1e-10), steps, settled
