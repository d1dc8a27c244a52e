"""Look for layouts that are better copied first: python bench/layouts.py [--seconds S] [--seed N].

This draws views with their axes permuted, reversed, padded or thinned, as input and at times as
`out`. It prints each that takes over twice as long as it does to have NumPy copy the input to C
order, work on that, and copy the result back.
"""

from __future__ import annotations

import math
import random
from collections.abc import Callable
from typing import Any

import numpy as np

import jlfast as jl
from trials import DOUBT, KINDS, Trial, draw_size, least_cost, ratio_in_turns, search

RESULT_TYPES = {"f2": "f4", "f4": "f4", "c8": "c8"} | dict.fromkeys(
    ["f8", "?", "u1", "i2", "i8"], "f8"
)


def _view(rng: random.Random, shape: list[int], dtype: str) -> np.ndarray:
    axes = list(range(len(shape)))
    if rng.random() < 0.5:
        rng.shuffle(axes)
    steps = [rng.choice([1, 1, 1, 1, 1, -1, 2, 5]) for _ in shape]
    padded = [abs(steps[axis]) * shape[axis] + rng.choice([0, 0, 0, 3]) for axis in axes]
    # Equal values would hide a branch on each of them.
    values = np.random.default_rng(0).integers(2, size=padded, dtype=np.uint8)
    whole = values.astype(dtype).transpose(np.argsort(axes))
    return whole[tuple(slice(None, None, step) for step in steps)][tuple(map(slice, shape))]


def _draw_work(rng: random.Random, others: int) -> tuple[str, int, int, Callable[..., Any]]:
    """Return a name, the length and the axis of the vectors, and a function of (x, axis, out)."""
    if rng.random() < 0.5:
        d = rng.choice([1, 1, 1, 3, 5, 7]) << rng.randint(2, 18)
        return "fwht", d, rng.randint(0, others), lambda x, at, out: jl.fwht(x, axis=at, out=out)
    d = draw_size(rng, 16, 10**5)
    S = rng.choice(KINDS)(draw_size(rng, 1, min(d, 300)), d, seed=0)
    name = f"{type(S).__name__} k={S.shape[0]}"
    return name, d, others, lambda x, _, out: S.transform(x, out=out, check_finite=False)


def _marks(rng: random.Random) -> list[str]:
    while True:
        others = [draw_size(rng, 1, 5000) for _ in range(rng.choice([0, 1, 1, 1, 2, 2]))]
        name, d, axis, work = _draw_work(rng, len(others))
        if 2**15 < d * math.prod(others) < 2**20:
            break
    dtype = rng.choice(list(RESULT_TYPES))
    x = _view(rng, [*others[:axis], d, *others[axis:]], dtype)
    out = work(x, axis, None)
    if rng.random() < 0.3:
        out = _view(rng, list(out.shape), RESULT_TYPES[dtype])
    rows = np.ones([*others, d], RESULT_TYPES[dtype])
    results = work(rows, -1, None)

    def with_copies() -> None:
        rows[...] = np.moveaxis(x, axis, -1)
        np.moveaxis(out, axis, -1)[...] = work(rows, -1, results)

    direct, copied = Trial(lambda: work(x, axis, out), 1, x.size), Trial(with_copies, 1, x.size)
    if least_cost(direct, 0) < DOUBT * 2 * least_cost(copied, 0):
        return []
    ratio = ratio_in_turns(direct, copied)
    line = f"{ratio:5.1f}  {name} {dtype} {x.shape} axis={axis} {x.strides} -> {out.strides}"
    return [line] if ratio > 2 else []


if __name__ == "__main__":
    search(_marks, __doc__, "layouts are better copied")
