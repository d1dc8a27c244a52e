"""Look for shapes that cost more when their arrays start inside a cache line.

NumPy's large arrays usually start 16 bytes into one. Random shapes are timed so, and on a line's
start. Run as python bench/alignment.py [--seconds S].
"""

from __future__ import annotations

import random
from functools import partial
from typing import Any

import numpy as np

import jlfast as jl
from trials import KINDS, Trial, draw_size, ratio_in_turns, search

LIMIT = 1.25
PAGE = 4096


def _placed(like: np.ndarray, offset: int) -> np.ndarray:
    """Return a copy that starts `offset` bytes into a page."""
    memory = np.empty(like.nbytes + 2 * PAGE, np.uint8)
    start = -memory.ctypes.data % PAGE + offset
    array = np.ndarray(like.shape, like.dtype, memory, start, like.strides)
    array[...] = like
    return array


def _marks(rng: random.Random) -> list[str]:
    kind = rng.choice([*KINDS, None, None, None, None])
    d = draw_size(rng, 16, 2**17) if kind else rng.choice([1, 1, 3, 5, 7]) << rng.randint(2, 15)
    d = d if d < 64 or rng.random() < 0.3 else d // 16 * 16
    n = draw_size(rng, 2**14 // d + 1, 2**22 // d)
    n = n if n < 64 else n // 16 * 16
    order: Any = rng.choice("CF")
    X = np.ones((n, d), rng.choice(["float32", "float64", "float32", "uint8"]), order)
    call: Any = jl.fwht
    name = "fwht"
    if kind:
        k = draw_size(rng, 1, d if kind in (jl.SRHT, jl.SparseSign) else min(d, 2**22 // d, 512))
        k = k if k < 32 else k // 16 * 16
        call = partial(kind(k, d, seed=0).transform, check_finite=False)
        name = f"{kind.__name__} k={k}"
    out = call(X)

    def trial(in_offset: int, out_offset: int) -> Trial:
        work = partial(call, _placed(X, in_offset), out=_placed(out, out_offset))
        return Trial(work, 1, X.size)

    aligned = trial(0, 0)
    ratio = ratio_in_turns(trial(16, 16), aligned)
    if ratio <= LIMIT or ratio_in_turns(trial(16, 16), aligned) <= LIMIT:
        return []
    alone = [ratio_in_turns(trial(*offsets), aligned) for offsets in ((16, 0), (0, 16))]
    return [
        f"{ratio:5.1f}  {name} n={n} d={d} dtype={X.dtype} order={order}; "
        f"input alone {alone[0]:.1f}, output alone {alone[1]:.1f}"
    ]


if __name__ == "__main__":
    search(_marks, __doc__, f"shapes cost over {LIMIT} times as much off a cache line")
