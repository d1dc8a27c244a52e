"""Look for shapes whose cost depends on where their arrays lie: python bench/placement.py.

Random shapes are timed on a cache line's start, far apart within their pages, and amid memory that
is in use. They are timed again in each of PLACES.
"""

from __future__ import annotations

import mmap
import random
from functools import partial
from typing import Any

import numpy as np

import jlfast as jl
from trials import KINDS, Trial, draw_size, ratio_in_turns, search

LIMIT = 1.25

#: An offset into a page, and whether the pages around the array are in use.
Place = tuple[int, bool]

# Those of the input and the output. NumPy's large arrays usually start 16 bytes into a page.
BEST = ((1088, True), (3200, True))
PLACES = {
    "16 bytes into a page": ((16, True), (16, True)),
    "with the output just after the input in its page": ((1088, True), (1152, True)),
    "with no pages around": ((1088, False), (3200, False)),
}


def _placed(like: np.ndarray, offset: int, is_surrounded: bool) -> np.ndarray:
    margin = (2 * like.nbytes // mmap.PAGESIZE + 64) * mmap.PAGESIZE
    memory = mmap.mmap(-1, like.nbytes + 2 * margin, flags=mmap.MAP_PRIVATE)
    if is_surrounded:
        np.frombuffer(memory, np.uint8)[:: mmap.PAGESIZE] = 1
    array = np.ndarray(like.shape, like.dtype, memory, margin + offset, like.strides)
    array[...] = like
    return array


def _draw(rng: random.Random) -> tuple[str, Any, np.ndarray, np.ndarray]:
    """Return a description, a function, its input and its output."""
    kind = rng.choice([*KINDS, None, None, None, None])
    d = draw_size(rng, 8, 2**17) if kind else rng.choice([1, 1, 3, 5, 7]) << rng.randint(2, 15)
    d = d if d < 64 or rng.random() < 0.3 else d // 16 * 16
    n = draw_size(rng, 2**12 // d + 1, 2**22 // d)
    n = n if n < 64 or rng.random() < 0.3 else n // 16 * 16
    orders: Any = rng.choice(["CC", "CC", "FF", "FF", "CF", "FC"])
    dtype = rng.choice(["float32", "float64"] * 3 + ["uint8", "complex64", "complex128"])
    X = np.ones((n, d), dtype, orders[0])
    call: Any = jl.fwht
    name = "fwht"
    if kind:
        k = draw_size(rng, 1, d if kind in (jl.SRHT, jl.SparseSign) else min(d, 2**22 // d, 512))
        k = k if k < 32 else k // 16 * 16
        S, name = kind(k, d, seed=0), f"{kind.__name__} k={k}"
        if rng.random() < 1 / 3:
            S, name, X = S.T, f"adjoint of {name}", np.ones_like(X, shape=(n, k))
        call = partial(S.transform, check_finite=False)
    name += f" n={n} d={d} dtype={dtype} order={orders[0]} to {orders[1]}"
    return name, call, X, np.asarray(call(X), order=orders[1])


def _marks(rng: random.Random) -> list[str]:
    name, call, X, out = _draw(rng)

    def trial(in_place: Place, out_place: Place) -> Trial:
        return Trial(partial(call, _placed(X, *in_place), out=_placed(out, *out_place)), 1, X.size)

    best = trial(*BEST)
    marks = []
    for where, places in PLACES.items():
        ratio = ratio_in_turns(trial(*places), best)
        if ratio <= LIMIT or ratio_in_turns(trial(*places), best) <= LIMIT:
            continue
        pairs = (places[0], BEST[1]), (BEST[0], places[1])
        alone = [ratio_in_turns(trial(*pair), best) for pair in pairs]
        parts = f"input alone {alone[0]:.1f}, output alone {alone[1]:.1f}"
        marks.append(f"{ratio:5.1f}  {name}, {where}; {parts}")
    return marks


if __name__ == "__main__":
    search(_marks, __doc__, f"shapes cost over {LIMIT} times as much in one of those places")
