"""Frequency sketches beside datasketches and bounter."""

from __future__ import annotations

from collections import Counter
from typing import Any

import bounter
import datasketches
import numpy as np

import corpus
import jlfast as jl
from harness import Timing, benchmark, one_read, race

WIDTH, DEPTH = 16384, 5


def _require_as_accurate(keys: list, ours: jl.stream.CountMin, peer_estimate: object) -> None:
    counts = Counter(keys).most_common(5000)
    our_excess = np.mean(ours.estimate([key for key, _ in counts]) - [count for _, count in counts])
    # bounter's conservative updates do better than the textbook's, so the bound stands in for it.
    peer_excess = (
        np.mean([peer_estimate(key) - count for key, count in counts])
        if peer_estimate
        else ours.eps * len(keys)
    )
    if not 0 <= our_excess <= 1.2 * peer_excess:
        raise AssertionError(f"mean excess {our_excess:.1f} against {peer_excess:.1f}")


@benchmark(
    "S1", "`CountMin(16384, 5).update`, 2 M Zipf int64 keys in an array", "datasketches", "one read"
)
def integer_keys() -> Timing:
    """Time an array of keys, against a peer that takes one in each call."""
    keys = np.random.default_rng(0).zipf(1.2, 2_000_000)
    listed = keys.tolist()

    def peer() -> datasketches.count_min_sketch:
        sketch = datasketches.count_min_sketch(DEPTH, WIDTH)
        for key in listed:
            sketch.update(key)
        return sketch

    def ours() -> jl.stream.CountMin:
        return jl.stream.CountMin(WIDTH, DEPTH).update(keys)

    _require_as_accurate(listed, ours(), peer().get_estimate)
    return Timing(*race(ours, peer, one_read(keys)))


@benchmark("X9", "`CountMin(16384, 5).update`, one key in each call", "datasketches")
def lone_keys() -> Timing:
    """Time a loop in Python, which is how the peer is meant to be used."""
    keys = np.random.default_rng(0).zipf(1.2, 100_000).tolist()

    def fill(sketch: Any) -> Any:
        for key in keys:
            sketch.update(key)
        return sketch

    def peer() -> datasketches.count_min_sketch:
        return fill(datasketches.count_min_sketch(DEPTH, WIDTH))

    def ours() -> jl.stream.CountMin:
        return fill(jl.stream.CountMin(WIDTH, DEPTH))

    _require_as_accurate(keys, ours(), peer().get_estimate)
    return Timing(*race(ours, peer))


@benchmark(
    "S2",
    "`CountMin(16384, 5).update`, State of the Union tokens in a list",
    "bounter",
    "one loop over the list",
)
def string_keys() -> Timing:
    """Time a list of short strings."""
    words = corpus.tokens()

    def ours() -> jl.stream.CountMin:
        return jl.stream.CountMin(WIDTH, DEPTH).update(words)

    _require_as_accurate(words, ours(), None)
    return Timing(
        *race(
            ours,
            lambda: bounter.CountMinSketch(width=WIDTH, depth=DEPTH).update(words),
            lambda: list(words),
        )
    )
