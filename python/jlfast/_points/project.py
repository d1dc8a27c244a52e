"""The one-call way to shrink points."""

from __future__ import annotations

import math
from typing import Any

from .._arrays import Array, as_array, is_instance, is_sparse
from .._scalars import as_fraction
from .._seeds import Seed
from .methods import plan_for_dimension, plan_reduction


def project(
    X: Any,
    n_components: int | None = None,
    *,
    eps: float | None = None,
    delta: float = 0.01,
    method: str = "auto",
    seed: Seed = None,
    out: Array | None = None,
    progress: bool = False,
) -> Array:
    """Shrink the rows of `X` while keeping the distances between them.

    Parameters
    ----------
    X : array_like or sparse matrix, shape (n, d)
        One point in each row. NaN and infinity are refused.
    n_components : int, optional
        The output dimension, at most d. Give this or `eps`.
    eps : float, optional
        Choose the dimension so that every squared distance changes by a factor within 1 ± eps.
    delta : float, default 0.01
        The chance allowed that some pair breaks `eps`.
    method : str, default "auto"
        The kind of map: "srht", "sparse_sign", "gaussian", "rademacher", "achlioptas" or "fjlt".
        With `eps`, each gets the dimension and the density that it needs. "auto" is "srht" for
        dense input and "sparse_sign" for sparse, unless that is so narrow that it needs over a
        quarter of its features. A frame counts as dense.
    seed : int, SeedSequence, Generator or RandomState, optional
        By default, fresh entropy.
    out, progress
        As in `LinearMap.transform`.

    Returns
    -------
    ndarray, shape (n, k)

    Raises
    ------
    ValueError
        If `eps` needs as many dimensions as `X` has.

    Examples
    --------
    >>> X = np.eye(100, 2000)
    >>> jl.project(X, 64, seed=0).shape
    (100, 64)
    >>> jl.distortion(X, jl.project(X, eps=0.5, seed=0)).eps < 0.5
    True
    """
    if not (is_sparse(X) or is_instance(X, "pandas", "DataFrame")):
        X = as_array(X, "X")
    n_points, d = math.prod(X.shape[:-1]), X.shape[-1]
    delta = as_fraction(delta, "delta")
    if (n_components is None) == (eps is None):
        given = "neither" if eps is None else "both"
        raise ValueError(f"Pass either n_components or eps. This call has {given}.")
    if eps is None:
        plan = plan_for_dimension(method, n_components, d, is_sparse(X))
    else:
        plan = plan_reduction(method, n_points, d, eps, delta, is_sparse(X))
    return plan.build(seed).transform(X, out=out, progress=progress)
