"""Look for steps in cost between random shapes: python bench/steps.py [--seconds S] [--seed N].

The sweeps of cliffs.py keep to a grid, and mark a case only if it stands out from both sides. This
draws any shape, for a map or its adjoint, and compares it with a third more or fewer rows, inputs
or outputs, with the other order, and with the other thread count. It prints each pair that differs
over twofold for each element, or where two threads are slower than one.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterator
from typing import NamedTuple

import jlfast as jl
from trials import DOUBT, KINDS, NOISE, Case, Trial, draw_size, least_cost, ratio_in_turns, search

STEP = 4 / 3


class Setting(NamedTuple):
    """All that a product's time depends on."""

    kind: type
    n: int
    d: int
    k: int
    dtype: str
    order: str
    threads: int
    adjoint: bool

    def trial(self) -> Trial:
        """Make the input and the map."""
        case = Case(self.n, self.d, self.k, self.kind, self.adjoint)
        return Trial.of(case, self.dtype, self.order, self.threads)


def _draw(rng: random.Random) -> Setting:
    while True:
        kind, n, d = rng.choice(KINDS), draw_size(rng, 1, 10**6), draw_size(rng, 16, 2**22)
        k = draw_size(rng, 1, d)
        is_quick = kind in (jl.SRHT, jl.SparseSign) or (n + 30) * d * k < 2**30
        if is_quick and 2**13 < n * d < 2**24:
            dtype = rng.choice(["float32", "float64", "uint8"])
            order, threads, adjoint = rng.choice("CF"), rng.choice([1, 2]), rng.random() < 1 / 3
            return Setting(kind, n, d, k, dtype, order, threads, adjoint)


def _neighbours(setting: Setting) -> Iterator[Setting]:
    n, d, k = setting.n, setting.d, setting.k
    for near in (lambda size: math.ceil(size * STEP), lambda size: int(size / STEP)):
        for other in (
            setting._replace(n=near(n)),
            setting._replace(d=near(d)),
            setting._replace(k=near(k)),
        ):
            # Twice the size may cost twice as much, or half.
            sizes = (n * d * k, other.n * other.d * other.k)
            if other.k <= other.d and max(sizes) < 2 * min(sizes):
                yield other
    yield setting._replace(order="F" if setting.order == "C" else "C")
    yield setting._replace(threads=3 - setting.threads)


def _steps(setting: Setting) -> Iterator[tuple[float, Setting, Setting]]:
    trial = setting.trial()
    for other in _neighbours(setting):
        pair = [(trial, setting), (other.trial(), other)]
        costs = [least_cost(one, 0) for one, _ in pair]
        (slow, slow_setting), (quick, quick_setting) = pair if costs[0] > costs[1] else pair[::-1]
        if slow.threads < quick.threads:
            continue
        allowed = NOISE if slow.threads > quick.threads else 2
        if max(costs) > DOUBT * allowed * min(costs):
            ratio = ratio_in_turns(slow, quick)
            if ratio > allowed:
                yield ratio, slow_setting, quick_setting


def _describe(ratio: float, slow: Setting, quick: Setting) -> str:
    fields = list(zip(Setting._fields, slow, quick, strict=True))[1:]
    shape = " ".join(f"{name}={value}" for name, value, _ in fields)
    change = next(f"{name}={other}" for name, value, other in fields if other != value)
    return f"{ratio:5.1f}  {slow.kind.__name__} {shape}, against {change}"


def _marks(rng: random.Random) -> list[str]:
    return [_describe(*step) for step in _steps(_draw(rng))]


if __name__ == "__main__":
    search(_marks, __doc__, "shapes lie at a step")
