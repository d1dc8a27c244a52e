"""Whether to sketch a least-squares problem, and to how many rows.

Costs are in nanoseconds, fitted on two cores of Zen 3 and Zen 5, and the allowances on Zen 5 alone.
Those that weigh two ways for a dense A are for each entry.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import Array
from .._operators import Sparse, Stored
from .._points.dimension import least_dimension
from ._descent import cost_of_step
from ._equations import Equations
from ._householder import is_narrow

#: The most values in the dense matrices that are built from sparse or matrix-free input.
MAX_DENSE_VALUES = 2**29
# Steps, where no Gram matrix fits. They suffice for a condition number of about a thousand.
_PATIENCE = 20_000


class Plan(NamedTuple):
    """The method for a problem's shape, and the sketch that it would take."""

    method: str
    k: int
    nnz: int
    #: Whether that sketch beats a factorisation of A, if both fit.
    sketches: bool

    @classmethod
    def of(cls, equations: Equations, eps: float | None) -> Plan:
        """Plan to solve in full, unless a sketch small enough to pay can keep `eps`."""
        A = equations.A
        long, short = max(A.shape), min(A.shape)

        def fits(k: int) -> bool:
            return A.is_dense or min(k, long) * short <= MAX_DENSE_VALUES

        if eps is not None:
            k, nnz = rough_size(A.shape[1], len(equations.scales), eps)
            if 2 * k <= A.shape[0] and fits(k):
                return cls("sketch-and-solve", k, nnz, True)
        k = preconditioner_rows(long, short)
        sketches = sketching_wins(equations, k)
        method = "sketch-and-precondition" if sketches else "lapack"
        return cls(method if fits(k) else "conjugate-gradients", k, 8, sketches)


def preconditioner_rows(m: int, n: int) -> int:
    """Each step gains a factor √(k/n). A taller A makes steps dearer, and a larger k worth it."""
    return max(12 * n, 256, min(m // 24, 2**23 // n))


def sketching_wins(equations: Equations, k: int) -> bool:
    """Tell whether a sketch of k rows and the iteration beat a factorisation of A.

    The machine has no say, so that a problem takes one method everywhere.
    """
    A = equations.A
    m, n = A.shape
    if not A.is_dense:
        return max(m, n) >= 2 * k
    problems = len(equations.scales)
    if m < 3 * k or n < 48 + 32 * problems:
        return False
    # A narrow A takes about a third less than this, but gains little from more cores, so a sketch
    # gets the ties.
    factoring = (12 if is_narrow(n, problems) else 16) + n / 24 + problems / 4
    return 1.5 + factoring * k / m + 200 * n / m + _iterating(equations, k) < factoring


def own_gram_wins(equations: Equations, damp: float, k: int, sketches: bool) -> bool:
    """Tell whether A's Gram matrix is worth a try, before the method that was chosen."""
    A, problems = equations.A, len(equations.scales)
    m, n = A.shape
    long, short = max(m, n), min(m, n)
    # Chunks may be dear to compute, and their factorisation takes the fewest passes.
    if not (sketches or isinstance(A, Stored)):
        return False
    if not A.is_dense:
        return _gram_fits(short) and (sketches or (long >= 1.5 * short and long * short >= 10**5))
    if sketches:
        otherwise = 2.5 + n / 64 * k / m + _iterating(equations, k)
    else:
        otherwise = (6 if m >= n else 10) + short / 24 + 0.6 * problems
    # Of a nearly square A, no few rows tell the condition, but damping usually bounds it. The
    # margin pays for the tries that are in vain.
    return (long >= 6 * short or damp > 0) and gram_cost(equations) < 0.75 * otherwise * m * n


def real_form_allowance(equations: Equations, plan: Plan) -> float:
    """Return what a short cut may cost on a real copy of a complex sparse A, or 0 for no copy."""
    A = equations.A
    if not isinstance(A, Sparse) or A.dtype.kind != "c":
        return 0
    if plan.method == "conjugate-gradients":
        return math.inf
    long, short, stored = max(A.shape), min(A.shape), len(A.entries.data)
    dense_work = 16 * _factorising(short) if plan.sketches else long * short * (4 + short / 16)
    is_worth_a_copy = long * short >= 10**5 and (stored <= 10 * long or dense_work > 130 * stored)
    return dense_work + 150 * stored if is_worth_a_copy else 0


def short_cut_allowance(equations: Equations, plan: Plan) -> float:
    """Return the most that a short cut to full accuracy may cost, if it is to replace the plan."""
    A = equations.A
    if plan.method != "sketch-and-solve":
        return math.inf
    if not isinstance(A, Stored):
        return 0
    m, n = A.shape
    if isinstance(A, Sparse):
        sketching = (plan.nnz + 8) * (1.2 * m + 0.4 * len(A.entries.data))
    else:
        sketching = (plan.nnz + 4) * 0.15 * m * n
    solving = plan.k * n * (5 + n / 100) + _factorising(n)
    # Short of a clear gain, a seed should give one x for A in any format.
    return max(0, sketching + solving - 2e7) / 2


def descent_budget(equations: Equations, allowance: float) -> float:
    """Return the other way's cost in steps without a preconditioner, or 0 if those cannot pay."""
    A = equations.A
    if not isinstance(A, Sparse) or A.dtype.kind == "c":
        return 0
    short, weight = min(A.shape), _step_weight(equations)
    otherwise = min(gram_cost(equations) if _gram_fits(short) else math.inf, allowance)
    if otherwise == math.inf:
        return _PATIENCE * weight
    steps = otherwise / (1e4 + 0.6 * len(A.entries.data) + 8 * short)
    return steps if steps > 50 * weight else 0


def _step_weight(equations: Equations) -> float:
    return cost_of_step(len(equations.scales) * (2 if equations.dtype.kind == "c" else 1) + 1)


def gram_cost(equations: Equations) -> float:
    """Return the whole cost of a solution through A's own Gram matrix."""
    A, problems = equations.A, len(equations.scales)
    m, n = A.shape
    long, short = max(m, n), min(m, n)
    if isinstance(A, Sparse):
        stored = len(A.entries.data)
        squaring = min(stored**2 / long, 80 * stored) + 4 * stored * _step_weight(equations)
        return _factorising(short) + squaring
    refining = 0.3 + 0.5 * min(problems, 4 + 0.8 * problems) * (1 + 2 / short)
    if m < n:
        refining *= 3 + 8 / short
    squaring = 1.4 + short / 64 + (8e5 + short**3 / (14 if long >= 4 * short else 50)) / (m * n)
    return (squaring + refining) * m * n


def _factorising(side: int) -> float:
    return side**2 * (15 + side / 50)


def _gram_fits(side: int) -> bool:
    # Up to four square matrices are held at once.
    return 4 * side**2 <= MAX_DENSE_VALUES


def _iterating(equations: Equations, k: int) -> float:
    (m, n), problems = equations.A.shape, len(equations.scales)
    steps = -2 * math.log2(equations.epsilon) / math.log2(k / n)
    return steps * (0.1 + 0.17 * problems * (1 + 24 / n) + 8e4 / (m * n))


def rough_size(n: int, problems: int, eps: float) -> tuple[int, int]:
    """Return the rows and the non-zeros of a sketch that keeps the residual's promise.

    Under a Gaussian map, the residual's relative excess is n / (k - n + 1) times an F variable.
    A sparse map does worst when one outlier meets rows that alone hold a column: each meeting
    adds 1 / nnz², and their number is Poisson. Each law gets a fifth of the allowed failures.
    """
    excess, failure = 2 * eps / (1 - eps), 0.002 / problems

    def gaussian_tail(spare: Array) -> Array:
        return np.asarray(special.fdtrc(n, spare, excess * spare / n))

    nnz = max(8, math.ceil(math.sqrt(14 / excess)))
    meetings = special.pdtri(math.floor(excess * nnz**2), 1 - failure)
    k = max(least_dimension(gaussian_tail, failure) + n - 1, math.ceil(n * nnz**2 / meetings))
    return max(k, 4 * nnz**2), nnz
