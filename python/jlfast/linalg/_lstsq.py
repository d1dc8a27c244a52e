"""Least squares: the checks, and the steps of each method."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .._arrays import Array
from .._maps.kinds import SparseSign
from .._operators import (
    Dense,
    Operator,
    Stored,
    as_operator,
    as_right_hand_sides,
    require_no_overflow,
)
from .._scalars import as_fraction, as_real
from .._seeds import Seed, resolve_seed
from .._warnings import ConvergenceWarning
from ._choice import (
    Plan,
    descent_budget,
    gram_cost,
    own_gram_wins,
    real_form_allowance,
    short_cut_allowance,
)
from ._descent import TooHard
from ._diagonal import solve_by_descent
from ._direct import solve_tall, solve_wide
from ._equations import Equations, LocalEquations
from ._householder import triangularise
from ._iterate import Solution
from ._precondition import solve_by_own_gram, solve_by_sketch
from ._real_form import complex_solution, real_form
from ._triangle import rank_tolerance, solve_triangle

# From here on, a look for NaN costs next to nothing beside a factorisation, which may take minutes.
_MANY_COLUMNS = 1000


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """The result of `lstsq`.

    Attributes
    ----------
    x : ndarray, shape (n,) or (n, n_problems)
        The solution, and the shortest one if there are several.
    residual_norm : float or ndarray, shape (n_problems,)
        ‖Ax - b‖₂, without the damping term.
    rank : int
        The numerical rank of A with its damping. Unless A is wide, its columns are scaled alike.
    iterations : int
        The steps of the iteration. "lapack" and "sketch-and-solve" take none, unless A allowed a
        short cut.
    converged : bool
        Whether the estimated backward error came down to rounding.
    method : {"lapack", "sketch-and-precondition", "sketch-and-solve", "conjugate-gradients"}
        The method planned for this shape, even if A's condition allowed a short cut. The last is
        for a sparse A too large for the others.
    """

    x: Array = field(repr=False)
    residual_norm: Any
    rank: int
    iterations: int
    converged: bool
    method: str


def lstsq(
    A: Any, b: Any, *, eps: float | None = None, damp: float = 0.0, seed: Seed = None
) -> LeastSquares:
    """Minimise ‖Ax - b‖² + damp² ‖x‖², with as small a backward error as Householder QR.

    A tall A is sketched, and the sketch preconditions an iteration that reads A once in each
    step. Where that cannot win, LAPACK is called instead. Either way, a well-conditioned A may
    serve as its own sketch, through the Cholesky factor of its Gram matrix. If it is sparse, it may
    need no more than the lengths of its columns, and can then have any number of them.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator, shape (m, n)
        Real or complex. An operator is applied n times to sketch it, and needs its adjoint.
    b : array_like, shape (m,) or (m, n_problems)
    eps : float, optional
        Solve only a sketched problem, so large that with probability 0.99 the squared residual
        is at most (1 + eps) / (1 - eps) times the least. This says nothing about x itself.
        A large problem is solved in full if that is far quicker.
    damp : float, default 0
        The ridge parameter, as in ``scipy.sparse.linalg.lsqr``.
    seed : int, SeedSequence, Generator or RandomState, optional
        By default, fresh entropy.

    Returns
    -------
    LeastSquares
        With ``x``, ``residual_norm``, ``rank``, ``iterations``, ``converged`` and ``method``.
        Sums are taken in double precision; ``x`` is single if A and b both are.

    Warns
    -----
    ConvergenceWarning
        If the iteration stops short.

    Examples
    --------
    >>> A = np.random.default_rng(0).normal(size=(50_000, 100))
    >>> result = jl.linalg.lstsq(A, A @ np.arange(100), seed=0)
    >>> np.allclose(result.x, np.arange(100)), result.rank, result.method
    (True, 100, 'sketch-and-precondition')
    """
    operator = as_operator(A)
    sides = as_right_hand_sides(b, operator.shape[0])
    return solve(LocalEquations(operator, sides), Settings.checked(eps, damp, seed))


class Settings(NamedTuple):
    """The options of `lstsq`."""

    eps: float | None
    damp: float
    seed: int

    @classmethod
    def checked(cls, eps: Any, damp: Any, seed: Seed) -> Settings:
        """Check what the caller gave."""
        if not 0 <= as_real(damp, "damp") < math.inf:
            raise ValueError(f"damp must be finite and at least 0, not {damp}.")
        return cls(
            None if eps is None else as_fraction(eps, "eps"), float(damp), resolve_seed(seed)
        )


def solve(equations: Equations, settings: Settings) -> LeastSquares:
    """Do the work of `lstsq`, wherever the rows lie."""
    count, dtype, scales = equations.count, equations.dtype, equations.scales
    with np.errstate(all="ignore"):
        method, solution = _choose_and_solve(equations, *settings)
        X, norms = (solution.X / scales).astype(dtype), solution.residual_norms
        if np.any((np.abs(X) < np.finfo(dtype).tiny) & (solution.X != 0)):
            # What has underflowed no longer helps the fit.
            norms = equations.residual_norms(X * scales)
        elif norms is None:
            norms = equations.residual_norms(solution.X)
        X, norms = X[:, :count], (norms / scales)[:count]
    require_no_overflow(X)
    if not solution.converged:
        warnings.warn(
            f"lstsq stopped short of full accuracy after {solution.iterations} iterations. "
            "If A is an operator, check that its adjoint is right. Otherwise try another seed.",
            ConvergenceWarning,
            stacklevel=3,
        )
    x, norm = (X[:, 0], float(norms[0])) if equations.is_vector else (X, norms)
    return LeastSquares(x, norm, solution.rank, solution.iterations, solution.converged, method)


def _choose_and_solve(
    equations: Equations, eps: float | None, damp: float, seed: int
) -> tuple[str, Solution]:
    A, plan = equations.A, Plan.of(equations, eps)
    tolerance = rank_tolerance(A.dtype)
    try:
        return plan.method, _take_a_short_cut(equations, plan, damp, tolerance)
    except TooHard as error:
        obstacle = str(error)
    if plan.method == "conjugate-gradients":
        _refuse_for_size(A, plan.k, obstacle)
    if plan.method == "lapack":
        if isinstance(A, Stored) and min(A.shape) >= _MANY_COLUMNS:
            A.require_finite_entries()
        factorise = solve_tall if A.shape[0] >= A.shape[1] else solve_wide
        return plan.method, factorise(equations, damp, tolerance)

    S = SparseSign(plan.k, max(A.shape), nnz=plan.nnz, seed=seed)
    if plan.method == "sketch-and-solve":
        return plan.method, _solve_only_the_sketch(equations, S, damp, tolerance)
    solution = solve_by_sketch(equations, S, damp, tolerance)
    if A.is_dense and not solution.converged:
        # The iteration's squares may leave the range of numbers, where reflections do not.
        return "lapack", solve_tall(equations, damp, tolerance)
    return plan.method, solution


def _take_a_short_cut(equations: Equations, plan: Plan, damp: float, tolerance: float) -> Solution:
    """Try the ways that only a well-conditioned A allows. Raise `TooHard` if they fail."""
    allowance = short_cut_allowance(equations, plan)
    if for_copy := min(allowance, real_form_allowance(equations, plan)):
        real = _solve_well_conditioned(real_form(equations), plan, damp, tolerance, for_copy)
        return complex_solution(real)
    return _solve_well_conditioned(equations, plan, damp, tolerance, allowance)


def _solve_well_conditioned(
    equations: Equations, plan: Plan, damp: float, tolerance: float, allowance: float
) -> Solution:
    obstacle = "A is not a sparse matrix in memory"
    if budget := descent_budget(equations, allowance):
        is_last_resort = plan.method == "conjugate-gradients"
        try:
            return solve_by_descent(
                equations, damp, tolerance, budget, is_last_resort=is_last_resort
            )
        except TooHard as error:
            obstacle = str(error)
    if gram_cost(equations) <= allowance and own_gram_wins(equations, damp, plan.k, plan.sketches):
        solution = solve_by_own_gram(equations, damp, tolerance)
        if solution and solution.converged:
            # Where the method is an iteration, solving the normal equations is its first step.
            return solution._replace(iterations=solution.iterations + plan.sketches)
    raise TooHard(obstacle)


def _refuse_for_size(A: Operator, k: int, obstacle: str) -> NoReturn:
    A.require_finite_entries()
    raise ValueError(
        f"A has shape {A.shape}, and its sketch would be a dense {min(k, max(A.shape)):,} x "
        f"{min(A.shape):,} matrix. It cannot do without, since {obstacle}. "
        "Another way is an iterative solver such as scipy.sparse.linalg.lsmr."
    )


def _solve_only_the_sketch(
    equations: Equations, S: SparseSign, damp: float, tolerance: float
) -> Solution:
    matrix, sides = equations.sketch(S)
    equations.A.require_finite(matrix)
    small = LocalEquations(Dense(matrix), sides, np.ones(len(equations.scales)))
    if own_gram_wins(small, damp, len(matrix), sketches=False):
        solution = solve_by_own_gram(small, damp, tolerance)
        if solution and solution.converged:
            return Solution(solution.X, solution.rank)
    R, C = triangularise([(matrix, sides)], damp)
    equations.A.require_finite(R)
    return Solution(*solve_triangle(R, C, tolerance))
