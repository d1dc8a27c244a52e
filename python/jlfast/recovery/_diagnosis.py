"""Searches for the vectors that a measurement matrix treats worst."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import Array
from .._scalars import as_int
from .._seeds import Seed, resolve_seed
from .._warnings import ConvergenceWarning
from ._kernel import Kernel
from ._sensing import Sensing
from ._vectors import largest, norm, phases

_STARTS = 12
_MAX_ENUMERATED_VALUES = 2**23


@dataclass(frozen=True, eq=False)
class RipConstant:
    """The result of `rip_constant`.

    Attributes
    ----------
    lower : float
        A lower bound on the constant. It can show that A is bad, but never that it is good.
    exact : bool
        Whether every support was tried, so that ``lower`` is the constant itself.
    witness : ndarray, shape (n,)
        A sparse unit vector x for which ‖Ax‖² is that far from 1.
    """

    lower: float
    exact: bool
    witness: Array = field(repr=False)


class Spread(float):
    """The result of `nullspace_spread`: a float, with the vector that attains it as ``witness``.

    Examples
    --------
    >>> np.abs(jl.recovery.nullspace_spread([[1, 0]]).witness)
    array([0., 1.])
    """

    witness: Array

    @property
    def lower(self) -> float:
        """The value itself, which is a lower bound."""
        return float(self)


def rip_constant(A: Any, sparsity: int, *, seed: Seed = None) -> RipConstant:
    """Find the least δ with (1 - δ)‖x‖² <= ‖Ax‖² <= (1 + δ)‖x‖² for sparse x, or a lower bound.

    Supports are enumerated if their number times sparsity² is at most 2**23 and n is at most
    4096. Otherwise a truncated power iteration searches for a bad one.

    Parameters
    ----------
    A : map, array_like, sparse matrix or LinearOperator, shape (m, n)
    sparsity : int
    seed : int, SeedSequence, Generator or RandomState, optional
        For the search.

    Returns
    -------
    RipConstant
        With ``lower``, ``exact`` and ``witness``.

    Examples
    --------
    >>> result = jl.recovery.rip_constant([[1, 0, 0.6], [0, 1, 0.8]], 2)
    >>> round(result.lower, 6), result.exact
    (0.8, True)
    """
    sensing, gain = Sensing(A).moderated()
    n = sensing.shape[1]
    sparsity = as_int(sparsity, "sparsity", high=n)
    rng = np.random.default_rng(resolve_seed(seed))

    def deviation(x: Array) -> float:
        length = norm(sensing.times(x)) / gain
        return abs(length * length - 1)

    exact = n <= 4096 and math.comb(n, sparsity) * sparsity**2 <= _MAX_ENUMERATED_VALUES
    if exact:
        witness = _worst_by_enumeration(sensing, sparsity)
    else:
        found = _searched_extremes(sensing, sparsity, rng)
        witness = max(found + _twin_columns(sensing, rng) * (sparsity > 1), key=deviation)
    return RipConstant(deviation(witness), exact, witness)


def _worst_by_enumeration(A: Sensing, sparsity: int) -> Array:
    n = A.shape[1]
    width = max(1, 2**21 // max(A.shape))
    units = (np.eye(n, min(width, n - start), -start) for start in range(0, n, width))
    excess = np.hstack([A.operator.adjoint_times(A.operator.times(E)) for E in units]) - np.eye(n)
    flat = itertools.chain.from_iterable(itertools.combinations(range(n), sparsity))
    supports = np.fromiter(flat, np.int32).reshape(-1, sparsity)
    blocks = excess[supports[:, :, None], supports[:, None]]
    # No eigenvalue exceeds the Frobenius norm, which rules out most supports.
    bounds = np.einsum("sij,sij->s", blocks.conj(), blocks).real
    suspects = largest(bounds, min(len(bounds), 100))
    least = np.abs(np.linalg.eigvalsh(blocks[suspects])).max()
    left = np.flatnonzero(~(bounds < least**2 * (1 - 1e-9)))
    worst = left[np.abs(np.linalg.eigvalsh(blocks[left])).max(axis=1).argmax()]
    values, vectors = np.linalg.eigh(blocks[worst])
    witness = np.zeros(n, vectors.dtype)
    witness[supports[worst]] = vectors[:, np.abs(values).argmax()]
    return witness


def _searched_extremes(A: Sensing, sparsity: int, rng: np.random.Generator) -> list[Array]:
    """Return sparse unit vectors that A stretches or shrinks as much as the search can manage."""
    n = A.shape[1]
    order = np.argsort(A.measure_columns())
    found = []
    for start, sign in itertools.product(range(_STARTS), (1, -1)):
        x = np.zeros(n, complex if A.is_complex else float)
        # The longest and the shortest columns are natural suspects.
        x[order[-1 if sign > 0 else 0] if start == 0 else rng.integers(n)] = 1
        if start % 2:
            x = rng.standard_normal(n) + 0 * x
        for step in range(60):
            image = A.adjoint(A.times(x))
            level = float(np.vdot(x, image).real) / norm(x) ** 2
            # A growing pull toward x itself lets the support settle.
            pull = max(level, norm(image - level * x) / norm(x)) * (0.3 + step / 30) or 1
            moved = pull * x + sign * (image - level * x)
            x = np.zeros_like(moved)
            support = largest(np.abs(moved), sparsity)
            x[support] = moved[support] / norm(moved[support])
            if step % 20 == 19 or step == 0:
                found.append(x)
        found = [max(found, key=lambda v: abs(norm(A.times(v)) ** 2 - 1))]
    return found


def _twin_columns(A: Sensing, rng: np.random.Generator) -> list[Array]:
    """Return a unit vector that cancels two parallel columns, if there are any.

    A search would have to start at one of them. But sorted by an angle, they are neighbours.
    """
    probes = rng.standard_normal((4, A.shape[0]))
    images = np.array([A.adjoint(probe) for probe in probes])
    lengths = np.linalg.norm(images, axis=0)
    images /= np.where(lengths > 0, lengths, 1)
    order = np.argsort(np.abs(images[0]))
    cosines = np.einsum("ij,ij->j", images[:, order[:-1]].conj(), images[:, order[1:]])
    if np.abs(cosines).max(initial=0) < 1 - 1e-6:
        return []
    at = np.abs(cosines).argmax()
    first, second = order[at : at + 2]
    x = np.zeros(A.shape[1], images.dtype)
    x[first], x[second] = lengths[second] * cosines[at].conj(), -lengths[first]
    return [x / norm(x)]


def nullspace_spread(A: Any, *, seed: Seed = None) -> Spread:
    """Search for the largest √n ‖v‖₂ / ‖v‖₁ over the kernel of A.

    The true maximum C makes the kernel an almost Euclidean subspace, and basis pursuit is then
    proved to recover up to n / (16 C²) non-zeros. A search gives only a lower bound on C, so it
    can show that this proof is weak for A, but never that it applies.

    Parameters
    ----------
    A : map, array_like, sparse matrix or LinearOperator, shape (m, n)
    seed : int, SeedSequence, Generator or RandomState, optional

    Returns
    -------
    Spread
        A float from 1 to √n, with its unit vector as ``witness``; or 0 if the kernel is trivial.
        The kernel is that of A to within the rounding of each column.

    Warns
    -----
    ConvergenceWarning
        If A is too large to factor, and too ill-conditioned to project onto its kernel otherwise.
        The result is then 0.

    Examples
    --------
    >>> round(jl.recovery.nullspace_spread(np.ones((1, 8)), seed=0), 6)
    2.0
    """
    sensing = Sensing(A).moderated()[0]
    kernel = Kernel(sensing)
    rng = np.random.default_rng(resolve_seed(seed))
    witness = np.zeros(sensing.shape[1], complex if sensing.is_complex else float)
    spikiest = max(_kernel_vectors(sensing, kernel, rng), key=_spread, default=None)
    if spikiest is not None:
        spikiest = kernel.project(spikiest)
        spikiest /= norm(spikiest)
        if kernel.was_reached(spikiest):
            witness = spikiest
        else:
            warnings.warn(
                "nullspace_spread could not reach the kernel of A, so it returns the bound 0. "
                "A is large and ill-conditioned: scale its columns alike, if that is the cause.",
                ConvergenceWarning,
                stacklevel=2,
            )
    result = Spread(_spread(witness) if witness.any() else 0)
    result.witness = witness
    return result


def _spread(unit: Array) -> float:
    return math.sqrt(len(unit)) / float(np.abs(unit).sum())


def _kernel_vectors(A: Sensing, kernel: Kernel, rng: np.random.Generator) -> Iterator[Array]:
    """Yield unit vectors of the kernel, on walks that make them spikier."""
    n, project = A.shape[1], kernel.project
    dtype = complex if A.is_complex else float
    # Coordinates that lie closest to the kernel are where a spiky vector can live.
    closeness = sum(np.abs(project(rng.standard_normal(n) + dtype(0))) ** 2 for _ in range(64))
    for position in largest(np.asarray(closeness), min(_STARTS, n)):
        v = project(np.eye(1, n, position, dtype)[0])
        if norm(v) < 1e-6:
            continue
        # A nudge breaks ties, at which the search would stand still.
        v = project(v + 0.3 * norm(v) / math.sqrt(n) * rng.standard_normal(n))
        for threshold in np.geomspace(0.9, 1e-3, 120):
            v = v / norm(v)
            yield v
            # The second largest entry sets the scale, since the first is the spike itself.
            cut = threshold * np.partition(np.abs(v), n - 2)[n - 2]
            v = project(phases(v) * np.maximum(np.abs(v) - cut, 0))
    for v in map(project, _twin_columns(A, rng)):
        if norm(v) > 0.5:
            yield v / norm(v)
