"""Dimensions for infinite sets, from their Gaussian width."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._arrays import Array, as_array, is_sparse
from .._maps.kinds import Gaussian
from .._operands import as_matrix, require_finite
from .._scalars import as_fraction, as_int, as_real
from .._seeds import Seed, resolve_seed
from .dimension import least_dimension

_BLOCK_VALUES = 2**22


def gaussian_width(T: Any, *, n_samples: int = 1000, seed: Seed = None) -> float:
    """Estimate the Gaussian width of a set: the mean of max ⟨g, t⟩ over its points t.

    Parameters
    ----------
    T : array_like or sparse matrix, shape (n, d)
        One real point in each row. They are not normalised.
    n_samples : int, default 1000
        The number of standard normal vectors g. The standard error is at most the longest row's
        length over ``sqrt(n_samples)``.
    seed : int, SeedSequence, Generator or RandomState, optional
        By default, fresh entropy.

    Returns
    -------
    float

    Examples
    --------
    The width of {e, -e} is the mean of ``abs(g)``, which is √(2/π).

    >>> round(jl.gaussian_width([[1, 0], [-1, 0]], n_samples=100_000, seed=0), 1)
    0.8
    """
    T = T if is_sparse(T) else as_array(T, "T")
    points = as_matrix(T, "T")
    if 0 in points.shape:
        raise ValueError(f"T has shape {points.shape}, but needs at least one point and feature.")
    if points.dtype.kind == "c":
        raise TypeError("T is complex. Put its real and imaginary parts side by side.")
    require_finite(points, "T")
    n_samples = as_int(n_samples, "n_samples")
    n, d = points.shape
    batch = max(1, min(_BLOCK_VALUES // n, 2**62 // d))
    seeds = np.random.default_rng(resolve_seed(seed))
    total = 0.0
    for start in range(0, n_samples, batch):
        count = min(batch, n_samples - start)
        largest = Gaussian(count, d, seed=seeds).transform(T).max(axis=0)
        total += math.sqrt(count) * float(largest.sum(dtype=float))
    # No width is negative, but the estimate of a small one may be.
    return max(total / n_samples, 0.0)


def gordon_dim(width: float, eps: float, *, delta: float = 0.01) -> int:
    """Return a dimension at which a `Gaussian` map keeps a whole set of unit vectors.

    By Gordon's theorem, with probability 1 - delta every x in the set has √k ‖Sx‖ within
    ``a ± (width + t)``, where a is the mean length of a standard normal vector in k dimensions
    and t = √(2 ln(2/delta)). This returns the least k for which that puts ‖Sx‖² within 1 ± eps.

    Parameters
    ----------
    width : float
        The Gaussian width of the set of unit vectors: for distances, of the normalised
        differences. It is at most √m for a subspace of dimension m, and at most
        √s + √(2 s ln(e d / s)) for the vectors with s non-zeros among d.
    eps : float
        The relative error allowed in squared lengths, between 0 and 1.
    delta : float, default 0.01
        The chance allowed that any vector exceeds it.

    Returns
    -------
    int

    References
    ----------
    Y. Gordon, "On Milman's inequality and random subspaces which escape through a mesh", 1988.

    Examples
    --------
    >>> jl.gordon_dim(np.sqrt(10), 0.5)
    814
    """
    from scipy.special import poch

    if not 0 <= as_real(width, "width") < math.inf:
        raise ValueError(f"width must be finite and at least 0, not {width}.")
    eps = as_fraction(eps, "eps")
    reach = width + math.sqrt(2 * (math.log(2) - math.log(as_fraction(delta, "delta"))))
    if reach > 2**31:
        raise ValueError(f"width={width} needs over 2**62 dimensions. Is it that of unit vectors?")

    def error(k: Array) -> Array:
        mean = math.sqrt(2) * poch(k / 2, 0.5)
        above = (mean + reach) ** 2 / k - 1
        return np.asarray(np.maximum(above, 1 - np.maximum(mean - reach, 0) ** 2 / k))

    return least_dimension(error, eps)
