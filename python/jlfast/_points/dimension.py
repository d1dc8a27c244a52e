"""How many dimensions keep all distances."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._arrays import Array
from .._scalars import MAX_SIZE, as_fraction, as_int

#: The chance that one squared length leaves 1 ± eps, for each of several k.
Tails = Callable[[Array], Array]


def min_dim(
    n_points: int, eps: float, *, delta: float = 0.01, n_features: int | None = None
) -> int:
    """Return the least dimension that keeps every squared distance within 1 ± eps.

    A union bound over the n(n - 1)/2 pairs, with the exact law of one pair's ratio: χ²_k / k for
    a Gaussian map, and (d/k) Beta(k/2, (d - k)/2) for a random projection from d dimensions.

    Parameters
    ----------
    n_points : int
        The number of points.
    eps : float
        The relative error allowed in squared distances, between 0 and 1.
    delta : float, default 0.01
        The chance allowed that any pair exceeds it.
    n_features : int, optional
        The input dimension d. Giving it selects the law for maps with orthogonal rows, such as
        `SRHT`, which needs fewer dimensions.

    Returns
    -------
    int
        The dimension k. It equals `n_features` if no reduction is possible.

    Examples
    --------
    >>> jl.min_dim(1000, 0.1)
    6460
    >>> jl.min_dim(1000, 0.1, n_features=4096)
    2483
    """
    allowed = failure_per_pair(as_int(n_points, "n_points", low=0), as_fraction(delta, "delta"))
    eps = as_fraction(eps, "eps")
    if n_features is None:
        return least_dimension(chi_squared_tails(eps), allowed)
    d = as_int(n_features, "n_features")
    return least_dimension(beta_tails(eps, d), allowed, d)


def failure_per_pair(n_points: int, delta: float) -> float:
    """Share `delta` among the pairs. Without pairs, anything is allowed."""
    return delta / math.comb(n_points, 2) if n_points > 1 else math.inf


def chi_squared_tails(eps: float) -> Tails:
    """Return the tails of a Gaussian map."""
    from scipy.special import gammainc, gammaincc, ndtr

    def tails(k: Array) -> Array:
        # SciPy cuts its series short for so large a k, where the cube root is all but normal.
        variance = 2 / (9 * k)
        cube_root = ndtr((math.expm1(math.log1p(-eps) / 3) + variance) / np.sqrt(variance))
        below = np.where(k > 2e6, cube_root, gammainc(k / 2, k * (1 - eps) / 2))
        return np.asarray(below + gammaincc(k / 2, k * (1 + eps) / 2))

    return tails


def beta_tails(eps: float, d: int) -> Tails:
    """Return the tails of a uniformly random projection from d > k dimensions."""
    from scipy import stats

    def tails(k: Array) -> Array:
        law = (k / 2, (d - k) / 2)
        below = stats.beta.cdf((1 - eps) * k / d, *law)
        return np.asarray(below + stats.beta.sf((1 + eps) * k / d, *law))

    return tails


def least_dimension(tails: Tails, allowed: float, d: int | None = None) -> int:
    """Return the least k < d whose tails are within `allowed`, or else d."""
    low, high = 0, d or MAX_SIZE
    while high - low > 1:
        # Each step tries up to 64 dimensions at once, since the tails fall as k grows.
        probes = np.unique(np.geomspace(low + 1, high - 1, 64).astype(np.int64))
        probes = np.unique(np.append(probes, (low + high) // 2).clip(low + 1, high - 1))
        passing = np.flatnonzero(tails(probes.astype(float)) <= allowed)
        first = passing[0] if passing.size else len(probes)
        low = int(probes[first - 1]) if first > 0 else low
        high = int(probes[first]) if passing.size else high
    if d is None and high == MAX_SIZE:
        raise ValueError("eps is so small that it needs over 2**62 dimensions. Raise eps.")
    return high
