"""Whether to sketch a least-squares problem, and to how many rows."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from .._arrays import Array
from .._points.dimension import least_dimension
from ._equations import Equations
from ._householder import is_narrow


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
    # These are nanoseconds for each entry of A, fitted on two cores of Zen 3. A narrow A takes
    # about a third less than this, but gains little from more cores, so a sketch gets the ties.
    factoring = (12 if is_narrow(n, problems) else 16) + n / 24 + problems / 4
    steps = -2 * math.log2(equations.epsilon) / math.log2(k / n)
    step = 0.1 + 0.17 * problems * (1 + 24 / n) + 8e4 / (m * n)
    preparing = 1.5 + factoring * k / m + 200 * n / m
    return bool(preparing + steps * step < factoring)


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
