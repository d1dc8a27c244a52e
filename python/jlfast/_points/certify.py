"""Embeddings that are checked, not just likely."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import Array, as_array, is_sparse
from .._maps.linear import RandomMap
from .._scalars import as_fraction, as_int
from .._seeds import Seed, resolve_seed
from .distortion import Distortion, ratio_blocks, summarise
from .methods import plan_for_accuracy, plan_for_dimension
from .point_set import PointSet


@dataclass(frozen=True, eq=False)
class Certificate:
    """An embedding whose every pair has been measured.

    Attributes
    ----------
    points : ndarray, shape (n, k)
        The embedded points, ``map.transform(X)``.
    map : RandomMap
        The map that gave them. The check says nothing of other points.
    distortion : Distortion
        What was measured.
    """

    points: Array = field(repr=False)
    map: RandomMap
    distortion: Distortion


class CertificationError(ValueError, RuntimeError):
    """No draw kept every pair within eps. Its ``best`` is the `Certificate` that came closest.

    Examples
    --------
    >>> try:
    ...     jl.certify(np.eye(50), 0.01, n_components=2, seed=0)
    ... except jl.CertificationError as error:
    ...     print(error.best.distortion.eps > 0.01)
    True
    """

    best: Certificate


def certify(
    X: Any,
    eps: float,
    *,
    n_components: int | None = None,
    method: str = "auto",
    seed: Seed = None,
    max_tries: int = 16,
) -> Certificate:
    """Draw maps until one keeps every squared distance of `X` within 1 ± eps.

    Each try measures all pairs, as `distortion` does, so it takes time of order n².

    Parameters
    ----------
    X : array_like or sparse matrix, shape (n, d)
        One point in each row.
    eps : float
        The relative error allowed in squared distances, between 0 and 1.
    n_components : int, optional
        The output dimension. By default the tries search for a small one that passes, which is
        usually below `min_dim`, since that must allow for bad luck. They stay below d.
    method : str, default "auto"
        The kind of map, as in `project`.
    seed : int, SeedSequence, Generator or RandomState, optional
        By default, fresh entropy.
    max_tries : int, default 16
        The most maps to draw.

    Returns
    -------
    Certificate
        With ``points``, ``map`` and ``distortion``.

    Raises
    ------
    CertificationError
        If no try passes. It reports the best distortion that was seen.

    Examples
    --------
    >>> result = jl.certify(np.eye(100, 2000), 0.4, seed=0)
    >>> result.distortion.eps <= 0.4, result.points.shape[1] < jl.min_dim(100, 0.4)
    (True, True)
    """
    eps = as_fraction(eps, "eps")
    max_tries = as_int(max_tries, "max_tries")
    sparse = is_sparse(X)
    X = X if sparse else as_array(X, "X")
    before = PointSet(X, "X", remember=True)
    n, d = X.shape
    plan = plan_for_accuracy(method, n, d, eps, 0.5, sparse)
    if n_components is None:
        if d < 2:
            raise ValueError(f"X has shape {X.shape}, so no reduction is possible. Use X as it is.")
        k = min(plan.k, d - 1)
    else:
        k = plan_for_dimension(method, n_components, d, sparse).k

    best: Certificate | None = None
    seeds = np.random.SeedSequence(resolve_seed(seed))
    for _ in range(max_tries):
        S = plan.with_dimension(k).build(seeds.spawn(1)[0])
        points = S.transform(X)
        tried = Certificate(points, S, summarise(ratio_blocks(before, PointSet(points, "Y"))))
        passed = tried.distortion.eps <= eps
        if passed or best is None or eps < best.distortion.eps > tried.distortion.eps:
            best = tried
        if n_components is None:
            limit = best.map.shape[0] if best.distortion.eps <= eps else d
            k = _next_dimension(tried, eps, limit, orthogonal=plan.method == "srht")
        if passed and (n_components is not None or k < 1):
            break

    assert best is not None
    if best.distortion.eps <= eps:
        return best
    k = best.map.shape[0]
    advice = "Raise eps, n_components or max_tries." if k < d - 1 else "Raise eps or max_tries."
    if before.precision > np.finfo(float).eps:
        advice += " If X is far from the origin, centre it: it is mapped in single precision."
    error = CertificationError(
        f"None of {max_tries} maps kept every pair within eps={eps}. The best distortion was "
        f"{best.distortion.eps:.4g}, with {k:,} of {d:,} dimensions. {advice}"
    )
    error.best = best
    raise error


def _next_dimension(tried: Certificate, eps: float, limit: int, *, orthogonal: bool) -> int:
    """Aim below `limit` at the k where the distortion just seen would have been `eps`."""
    k, d = tried.map.shape
    # The variance of a ratio is proportional to 1/k, less 1/d for orthogonal rows.
    floor = 1 / d if orthogonal else 0
    shrinkage = min(max(tried.distortion.eps / eps, 0.5), 2) ** 2
    aim = math.ceil(1 / ((1 / k - floor) / shrinkage + floor))
    # A gain of under 2% is not worth a try.
    return min(aim, limit - 1 if limit == d else math.floor(0.98 * limit))
