"""Basis pursuit: the checks, and the order of the phases."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import RESULT_TYPES, Array
from .._operators import as_right_hand_sides, in_double, require_no_overflow
from .._progress import progress_bar
from .._scalars import as_fraction, as_int, as_real
from .._warnings import ConvergenceWarning
from ._barrier import capped_newton_steps, newton_steps
from ._first_order import FirstOrder
from ._polish import polish
from ._problem import Problem
from ._sensing import MAX_FACTORED_ROWS, RealParts, Sensing
from ._spectral import spectral_steps, try_a_rough_fit
from ._vectors import norm

_DEFAULT_ITERATIONS = 10_000
_FEWEST_FOR_FIRST_PHASE = 400


@dataclass(frozen=True, eq=False)
class Pursuit:
    """The result of `basis_pursuit`. With several columns in b, the numbers become arrays.

    Attributes
    ----------
    x : ndarray, shape (n,) or (n, n_problems)
        In double precision, which the certificate needs.
    dual : ndarray, shape (m,) or (m, n_problems)
        A vector y with ‖Aᴴy‖∞ <= 1, or with Re Aᴴy <= 1 if x is non-negative. So no feasible
        point has an ℓ1 norm below Re⟨b, y⟩ - sigma ‖y‖₂.
    gap : float
        The distance between that bound and ‖x‖₁, relative to ‖x‖₁.
    residual_norm : float
        ‖Ax - b‖₂.
    iterations : int
        The steps of all phases, for the column that took most.
    converged : bool
        Whether, for every column, x is feasible and ``gap <= tol``.
    status : {"optimal", "infeasible", "unfinished"}
    """

    x: Array = field(repr=False)
    dual: Array = field(repr=False)
    gap: Any
    residual_norm: Any
    iterations: int
    converged: bool
    status: str


def basis_pursuit(
    A: Any,
    b: Any,
    *,
    sigma: float = 0.0,
    nonnegative: bool = False,
    tol: float = 1e-8,
    max_iter: int | None = None,
    progress: bool = False,
) -> Pursuit:
    """Minimise ‖x‖₁ subject to ‖Ax - b‖₂ <= sigma, and prove that the result is optimal.

    Parameters
    ----------
    A : map, array_like, sparse matrix or LinearOperator, shape (m, n)
        Real or complex. An operator is used only through its products.
        Orthogonal rows of equal length are noticed, and make the solver quicker.
    b : array_like, shape (m,) or (m, n_problems)
    sigma : float, default 0
        The norm of the noise.
    nonnegative : bool, default False
        Require x to be real and at least 0.
    tol : float, default 1e-8
        The gap allowed. A residual counts as feasible up to ``sigma * (1 + tol)``, or up to
        ``tol * ‖b‖₂`` if sigma is 0.
    max_iter : int, optional
        For each column. By default 10,000.
    progress : bool, default False
        Show a progress bar. Needs the ``progress`` extra.

    Returns
    -------
    Pursuit
        With ``x``, ``dual``, ``gap``, ``residual_norm``, ``iterations``, ``converged`` and
        ``status``.

    Warns
    -----
    ConvergenceWarning
        If the system is infeasible, or the iterations run out.

    Examples
    --------
    >>> S, x = jl.SRHT(100, 1000, seed=0), np.zeros(1000)
    >>> x[[3, 500]] = 2, -1
    >>> result = jl.recovery.basis_pursuit(S, S @ x)
    >>> np.allclose(result.x, x), result.status
    (True, 'optimal')
    """
    sensing, gain = Sensing(A).moderated()
    sides = as_right_hand_sides(b, sensing.shape[0])
    sigma, tol = as_real(sigma, "sigma"), as_fraction(tol, "tol")
    if not sigma >= 0:
        raise ValueError(f"sigma must be at least 0, not {sigma}.")
    budget = _DEFAULT_ITERATIONS if max_iter is None else as_int(max_iter, "max_iter")
    dtype = in_double(np.result_type(sensing.operator.dtype, RESULT_TYPES[sides.dtype]))
    B = (sides if sides.ndim == 2 else sides[:, None]).astype(dtype)
    split = nonnegative and dtype.kind == "c"
    if split:
        sensing, B = Sensing(RealParts(sensing.operator)), np.vstack([B.real, B.imag])

    count = B.shape[1]
    X, Y = np.zeros((sensing.shape[1], count), B.dtype), np.zeros_like(B)
    gaps, residuals, problems = np.zeros(count), np.zeros(count), []
    with progress_bar(progress, 100, "%") as report, np.errstate(all="ignore"):
        for column in range(count):
            peak = np.abs(B[:, column]).max()
            residuals[column] = size = peak and peak * norm(B[:, column] / peak)
            if size == math.inf:
                raise ValueError(
                    f"The norm of b overflows, with entries of {peak:.2g}. Scale it down."
                )
            if size <= sigma:
                continue
            problem = Problem(sensing, B[:, column] / size, sigma / size, nonnegative, tol)
            for _ in _phases(problem, budget):
                if problem.finished or problem.iterations >= budget:
                    break
                if report:
                    digits = math.log(min(max(problem.gap, tol), 1)) / math.log(tol)
                    report((column + max(digits, problem.iterations / budget)) / count)
            X[:, column], Y[:, column] = problem.x * gain * size, problem.y * gain
            gaps[column], residuals[column] = problem.gap, problem.residual_norm * size
            problems.append((problem.converged, problem.infeasible, problem.iterations))

    require_no_overflow(X)
    status = _status(problems, gaps, sigma)
    Y = Y[: len(Y) // 2] + 1j * Y[len(Y) // 2 :] if split else Y
    iterations = max((steps for _, _, steps in problems), default=0)
    if sides.ndim == 2:
        return Pursuit(X, Y, gaps, residuals, iterations, status == "optimal", status)
    return Pursuit(
        X[:, 0], Y[:, 0], gaps.item(), residuals.item(), iterations, status == "optimal", status
    )


def _status(outcomes: list[tuple[bool, bool, int]], gaps: Array, sigma: float) -> str:
    if all(converged for converged, _, _ in outcomes):
        return "optimal"
    if any(infeasible for _, infeasible, _ in outcomes):
        status, message = (
            "infeasible",
            f"The system is infeasible: no x has a residual within sigma={sigma}. Raise sigma.",
        )
    else:
        status, message = (
            "unfinished",
            f"basis_pursuit did not converge: the gap is {gaps.max():.1e}. Raise max_iter or tol.",
        )
    warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return status


def _phases(problem: Problem, budget: int) -> Iterator[None]:
    """Work on the problem, pausing whenever it may be finished."""
    A = problem.A
    # The first phase takes cheap steps but many, and must leave the others enough if it fails.
    if budget >= _FEWEST_FOR_FIRST_PHASE:
        if problem.sigma:
            yield from spectral_steps(problem, budget // 2)
        elif A.shape[0] >= 64 and A.has_even_rows and not A.row_energy:
            # This costs a fraction of what inverting A Aᴴ does.
            try_a_rough_fit(problem)
            yield
    if A.gram_inverse is not None and not problem.ignores_null_space:
        # The part of b that no x can reach proves infeasibility, if it is beyond sigma.
        problem.offer_dual(A.unreachable(problem.b))
    if A.squared_norm == 0:
        problem.offer_dual(problem.b)
    yield

    iterates = FirstOrder(problem)
    # Newton's method starts once the earlier phases have cost a fair share of what it will.
    patience = max(150, A.shape[0]) if A.shape[0] <= MAX_FACTORED_ROWS else math.inf
    start = problem.iterations
    next_polish = start + 20
    while True:
        steps = min(max(10, (problem.iterations - start) // 10), 100)
        iterates.advance(min(steps, budget - problem.iterations))
        if problem.iterations >= min(next_polish, budget) and not problem.finished:
            polish(problem, iterates.x, iterates.y)
            next_polish = 2 * problem.iterations - start
        yield
        if problem.iterations >= patience:
            patience = math.inf
            yield from newton_steps(problem)
            yield from capped_newton_steps(problem)
