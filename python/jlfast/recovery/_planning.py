"""How many measurements recovery needs, and how well it can do."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import optimize, special

from .._arrays import RESULT_TYPES, as_array
from .._operands import require_finite
from .._operators import in_double
from .._scalars import as_fraction, as_int
from ._basis_pursuit import basis_pursuit


def transition(share: float) -> float:
    """Return the statistical dimension of the ℓ1 descent cone over n, for sparsity / n."""
    if share in (0, 1):
        return float(share)

    def distance(tau: float) -> float:
        density = math.exp(-(tau**2) / 2) / math.sqrt(2 * math.pi)
        beyond = (1 + tau**2) * float(special.ndtr(-tau)) - tau * density
        return share * (1 + tau**2) + 2 * (1 - share) * beyond

    return float(optimize.minimize_scalar(distance, bounds=(0, 12), options={"xatol": 1e-10}).fun)


def success_rate(
    kind: Any, m: int, n: int, sparsity: int, trials: int, rng: np.random.Generator
) -> float:
    """Return the share of random signals that basis pursuit recovers through random maps."""
    successes = 0
    for _ in range(trials):
        x = np.zeros(n)
        x[rng.choice(n, sparsity, replace=False)] = rng.choice([-1, 1], sparsity)
        S = kind(m, n, seed=rng)
        successes += bool(np.abs(basis_pursuit(S, S @ x, tol=1e-6).x - x).max() < 1e-2)
    return successes / trials


def min_measurements(sparsity: int, n: int, *, delta: float = 0.01) -> int:
    """Return how many random measurements let `basis_pursuit` recover a real sparse signal.

    Success sets in sharply at the statistical dimension m₀ of the ℓ1 norm's descent cone. The
    margin for `delta` treats the transition as normal, with variance 2 min(m₀, n - m₀).

    The theory is for `Gaussian` maps, and the other kinds follow it closely. But a `SparseSign` of
    few rows has few distinct columns. A share of about 2n (4/m)⁸ equal another up to sign,
    and no solver can tell those apart. That is 2% at m = 40 and n = 10⁶.

    Parameters
    ----------
    sparsity, n : int
        The signal's non-zeros, and its length.
    delta : float, default 0.01
        The chance allowed that a given signal is not recovered. 0.5 gives the transition itself.

    Returns
    -------
    int
        At most n.

    References
    ----------
    D. Amelunxen, M. Lotz, M. McCoy and J. Tropp, "Living on the edge: phase transitions in
    convex programs with random data", 2014.

    Examples
    --------
    >>> jl.recovery.min_measurements(50, 1000, delta=0.5), jl.recovery.min_measurements(50, 1000)
    (204, 251)
    """
    n = as_int(n, "n")
    sparsity = as_int(sparsity, "sparsity", low=0, high=n)
    middle = n * transition(sparsity / n)
    margin = -float(special.ndtri(as_fraction(delta, "delta"))) * math.sqrt(
        2 * min(middle, n - middle)
    )
    return min(max(math.ceil(middle + margin), sparsity), n)


def best_term_error(x: Any, k: int) -> float:
    """Return σ_k(x), the ℓ1 mass outside the k largest entries of x.

    With enough measurements for k non-zeros, the ℓ1 error of `basis_pursuit` is a small multiple
    of it.

    Parameters
    ----------
    x : array_like
        Real or complex. All its entries count, whatever its shape.
    k : int

    Returns
    -------
    float

    Examples
    --------
    >>> jl.recovery.best_term_error([5, -1, 0.5, -7], 2)
    1.5
    """
    array = as_array(x, "x")
    require_finite(array, "x")
    magnitudes = np.abs(array.astype(in_double(RESULT_TYPES[array.dtype]))).ravel()
    rest = magnitudes.size - as_int(k, "k", low=0)
    return float(np.partition(magnitudes, rest - 1)[:rest].sum()) if rest > 0 else 0.0
