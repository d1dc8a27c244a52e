"""Hadamard transforms beside fht-cpu."""

from __future__ import annotations

import statistics
import warnings

import fht_cpu
import numpy as np

import jlfast as jl
from harness import Timing, add_avx2_row, benchmark, normal, one_update, race, require_close


def _in_place(
    data: np.ndarray, axis: int = -1, *, repeats: int = 7, calls: int = 1
) -> tuple[float, ...]:
    threads = jl.get_num_threads()
    x = data.copy()
    require_close(jl.fwht(data, axis=axis), fht_cpu.fht(x, axis=axis, num_threads=threads))
    update = one_update(x) if threads > 1 else lambda: np.negative(x, out=x)
    times = race(
        lambda: jl.fwht(x, axis=axis, out=x),
        lambda: fht_cpu.fht(x, axis=axis, num_threads=threads),
        update,
        repeats=repeats,
        calls=calls,
        reset=lambda: np.copyto(x, data),
    )
    return tuple(times)


@benchmark(
    "H1",
    "`fwht` in place, float32 and float64, 512 KiB batches, lengths 2⁷ to 2¹⁶, geometric mean",
    "fht-cpu",
    "one update",
    threads=1,
)
def in_cache() -> Timing:
    """Time batches that fit in the L2 cache."""
    times = [
        _in_place(normal(2**19 // size >> j, 2**j, dtype=dtype), repeats=31, calls=10)
        for dtype, size in ((np.float32, 4), (np.float64, 8))
        for j in range(7, 17)
    ]
    ratios = [peer / ours for ours, peer, _ in times]
    ours, peer, limit = map(statistics.geometric_mean, zip(*times, strict=True))
    return Timing(ours, peer, limit, f"from {min(ratios):.1f} to {max(ratios):.1f}")


add_avx2_row("H1")


@benchmark("H2", "`fwht(out=)`, 16384 × 4096 float32", "fht-cpu", "one copy", threads=1)
def from_memory() -> Timing:
    """Time a batch that streams from memory to memory."""
    x = normal(16384, 4096)
    out = np.empty_like(x)
    require_close(jl.fwht(x), fht_cpu.fht(x, out=out, num_threads=1))
    ours, peer, limit = race(
        lambda: jl.fwht(x, out=out),
        lambda: fht_cpu.fht(x, out=out, num_threads=1),
        lambda: np.copyto(out, x),
    )
    return Timing(ours, peer, limit)


@benchmark("H3", "`fwht` in place, one vector of 2²⁴ float32", "fht-cpu", "one update")
def long_vector() -> Timing:
    """Time one vector far larger than the cache."""
    return Timing(*_in_place(normal(2**24), repeats=15))


@benchmark("H4", "`fwht(axis=0)` in place, 4096 × 4096 float32", "fht-cpu", "one update")
def strided_axis() -> Timing:
    """Time the columns of a row-major matrix."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Array is not F-contiguous")
        return Timing(*_in_place(normal(4096, 4096), axis=0))


@benchmark("H5", "`fwht` in place, one vector of 128", "fht-cpu")
def call_overhead() -> Timing:
    """Time a call that has next to nothing to do."""
    data = normal(128)
    x = data.copy()
    require_close(jl.fwht(data), fht_cpu.fht(x))
    ours, peer = race(
        lambda: jl.fwht(x, out=x),
        lambda: fht_cpu.fht(x),
        repeats=1001,
        calls=25,
        reset=lambda: np.copyto(x, data),
    )
    return Timing(ours, peer)
