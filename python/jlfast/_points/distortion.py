"""Measures what an embedding did to distances."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._arrays import Array
from .._scalars import as_int
from .._seeds import Seed, resolve_seed
from .point_set import BLOCK_ROWS, FAINT, PointSet

_SAMPLE_BLOCK = 2**18


@dataclass(frozen=True)
class Distortion:
    """The range of the ratios ‖Y[i] - Y[j]‖² / ‖X[i] - X[j]‖².

    Attributes
    ----------
    min, max : float
        The smallest and the largest ratio.
    eps : float
        The least eps for which all ratios lie within 1 ± eps.
    worst_pair : tuple of two ints, or None
        The rows i < j whose ratio is furthest from 1. None if no two points differ.
    n_pairs : int
        The number of ratios measured.
    """

    min: float
    max: float
    eps: float
    worst_pair: tuple[int, int] | None
    n_pairs: int


class Ratios(NamedTuple):
    """A block of ratios, NaN where there is none, and the rows that broadcast against it."""

    values: Array
    first: Array
    second: Array
    min: float
    max: float
    measured: int


def distortion(X: Any, Y: Any, *, n_pairs: int | None = None, seed: Seed = None) -> Distortion:
    """Measure how much the squared distances between the rows of `X` changed in `Y`.

    It works in blocks, in double precision. Pairs that are close compared with their distance
    from the data's centre are recomputed from their differences, so nothing cancels. Integers
    beyond 2⁵³ are rounded first.

    Parameters
    ----------
    X, Y : array_like or sparse matrix, shapes (n, d) and (n, k)
        The points before and after. Equal rows of `X` have no ratio and are passed over, unless
        `Y` parts them by more than rounding: their ratio is then infinite. Rounding here is 32
        to 64 epsilons of the largest value in `Y`, in each coordinate.
    n_pairs : int, optional
        Measure this many pairs, drawn uniformly with replacement, instead of all. A sample can
        only understate the distortion. Beyond a quarter of all pairs, or an eighth for long
        points, it saves no time.
    seed : int, SeedSequence, Generator or RandomState, optional
        For the sample.

    Returns
    -------
    Distortion
        With ``min``, ``max``, ``eps``, ``worst_pair`` and ``n_pairs``.

    Examples
    --------
    >>> jl.distortion([[0, 0], [1, 0], [0, 2]], [[0], [1], [-1]])
    Distortion(min=0.25, max=1.0, eps=0.75, worst_pair=(0, 2), n_pairs=3)
    """
    return summarise(ratio_blocks(PointSet(X, "X"), PointSet(Y, "Y"), n_pairs, seed))


def summarise(blocks: Iterable[Ratios]) -> Distortion:
    """Reduce blocks of ratios to their extremes."""
    low, high, count = math.inf, -math.inf, 0
    eps, worst_pair = -1.0, None
    for block in blocks:
        if block.measured == 0:
            continue
        count += block.measured
        for ratio in (block.min, block.max):
            low, high = min(low, ratio), max(high, ratio)
            if abs(ratio - 1) > eps:
                at = np.argmax(block.values == ratio)
                pairs = np.broadcast_arrays(block.first, block.second)
                i, j = sorted(int(rows.flat[at]) for rows in pairs)
                eps, worst_pair = abs(ratio - 1), (i, j)
    if count == 0:
        return Distortion(1.0, 1.0, 0.0, None, 0)
    return Distortion(low, high, eps, worst_pair, count)


def ratio_blocks(
    before: PointSet, after: PointSet, n_pairs: int | None = None, seed: Seed = None
) -> Iterator[Ratios]:
    """Return the ratios of all pairs, or of a sample, a block at a time, in the same memory."""
    if before.count != after.count:
        raise ValueError(
            f"X has {before.count:,} rows and Y has {after.count:,}. "
            "Row i of Y must be the image of row i of X."
        )
    resolved = resolve_seed(seed)
    if n_pairs is None or as_int(n_pairs, "n_pairs") >= math.comb(before.count, 2):
        return _all_pairs(before, after)
    return _sampled_pairs(before, after, n_pairs, np.random.default_rng(resolved))


def _all_pairs(before: PointSet, after: PointSet) -> Iterator[Ratios]:
    n = before.count
    numbers = np.arange(n)
    parts = [slice(start, min(start + BLOCK_ROWS, n)) for start in range(0, n, BLOCK_ROWS)]
    for position, rows in enumerate(parts):
        for columns in parts[position:]:
            old, new = before.block(rows, columns), after.block(rows, columns)
            yield _divide(before, after, old, new, numbers[rows, None], numbers[columns])


def _sampled_pairs(
    before: PointSet, after: PointSet, n_pairs: int, rng: np.random.Generator
) -> Iterator[Ratios]:
    n = before.count
    for start in range(0, n_pairs, _SAMPLE_BLOCK):
        first = rng.integers(n, size=min(_SAMPLE_BLOCK, n_pairs - start))
        second = (first + rng.integers(1, n, size=len(first))) % n
        old, new = before.exact(first, second), after.exact(first, second)
        yield _divide(before, after, old, new, first, second)


def _divide(
    before: PointSet, after: PointSet, old: Array, new: Array, first: Array, second: Array
) -> Ratios:
    """Turn `new`, the distances of these pairs in `after`, into ratios."""
    # BLAS may round equal rows differently, which does not count as parting them.
    negligible = after.n_features * (32 * after.precision) ** 2
    rescale = before.scale / after.scale
    may_underflow = before.may_underflow or after.may_underflow
    if not may_underflow or not (faint := (old < FAINT) | (new < FAINT)).any():
        return Ratios(new, first, second, *_core.distance_ratios(old, new, rescale, negligible))

    pairs = [rows[faint] for rows in np.broadcast_arrays(first, second)]
    (below, shift), (above, other_shift) = before.magnified(*pairs), after.magnified(*pairs)
    old = old.copy()
    old[faint] = below
    _core.distance_ratios(old, new, rescale, negligible)
    with np.errstate(all="ignore"):
        ratios = np.ldexp(above / below, 2 * (shift - other_shift))
    new[faint] = np.where(below > 0, ratios, new[faint])
    measured = new[new >= 0]
    extremes = float(measured.min(initial=math.inf)), float(measured.max(initial=-math.inf))
    return Ratios(new, first, second, *extremes, len(measured))
