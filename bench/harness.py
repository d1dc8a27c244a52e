"""Times jlfast beside a peer, and keeps the list of benchmarks."""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

import jlfast as jl
from jlfast import _core

Work = Callable[[], object]

# OpenBLAS's and OpenMP's workers spin for about 0.1 s after a call. Without a pause, one
# contestant's threads would take a core from the next.
SETTLE_SECONDS = 0.2


@dataclass(frozen=True)
class Timing:
    """Median seconds for jlfast, for the peer, and for what limits both."""

    ours: float
    peer: float
    limit: float | None = None
    note: str = ""


@dataclass(frozen=True)
class Benchmark:
    """One row of the table."""

    work: str
    peer: str
    limit: str
    threads: int
    measure: Callable[[], Timing]

    def run(self) -> Timing:
        """Measure with both sides held to the row's thread count."""
        with threadpool_limits(self.threads):
            return self.measure()


BENCHMARKS: dict[str, Benchmark] = {}


def benchmark(
    name: str, work: str, peer: str, limit: str = "", threads: int = 2
) -> Callable[[Callable[[], Timing]], Callable[[], Timing]]:
    """Register a function as the row `name`."""

    def register(measure: Callable[[], Timing]) -> Callable[[], Timing]:
        BENCHMARKS[name] = Benchmark(work, peer, limit, threads, measure)
        return measure

    return register


def add_avx2_row(name: str) -> None:
    """Register a row again, with jlfast capped to AVX2 and the peer at its best."""
    row = BENCHMARKS[name]

    def measure() -> Timing:
        before = _core.active_isa()
        _core.set_isa("avx2")
        try:
            return row.measure()
        finally:
            _core.set_isa(before)

    if _core.active_isa() == "avx512":
        work = f"{name}, with jlfast alone capped to AVX2"
        BENCHMARKS[f"{name}-avx2"] = replace(row, work=work, measure=measure)


def race(
    *contestants: Work, repeats: int = 7, calls: int = 1, reset: Work | None = None
) -> list[float]:
    """Return each contestant's median seconds for one call, from interleaved runs."""
    times: list[list[float]] = [[] for _ in contestants]
    for _ in range(repeats + 1):
        for work, record in zip(contestants, times, strict=True):
            if jl.get_num_threads() > 1 and calls == 1:
                time.sleep(SETTLE_SECONDS)
            if reset:
                reset()
            start = time.perf_counter()
            for _ in range(calls):
                work()
            record.append((time.perf_counter() - start) / calls)
    return [statistics.median(record[1:]) for record in times]


def normal(*shape: int, dtype: type = np.float32) -> np.ndarray:
    """Return seeded standard normal data."""
    return np.random.default_rng(0).standard_normal(shape, dtype=dtype)


def on_all_threads(work: Callable[[np.ndarray], object], array: np.ndarray) -> Work:
    """Split a NumPy operation over as many threads as jlfast has."""
    parts = np.array_split(array.reshape(-1), jl.get_num_threads())
    pool = ThreadPoolExecutor(len(parts))
    return lambda: list(pool.map(work, parts))


def one_read(array: np.ndarray) -> Work:
    """Return work that reads `array` once."""
    return on_all_threads(np.max, array)


def one_update(array: np.ndarray) -> Work:
    """Return work that reads and writes `array` once, in place."""
    return on_all_threads(lambda part: np.negative(part, out=part), array)


def require_close(ours: np.ndarray, theirs: np.ndarray, tolerance: float = 1e-5) -> None:
    """Stop if two results differ, since their times would mean nothing."""
    error = np.abs(ours - theirs).max() / np.abs(theirs).max()
    if not error <= tolerance:
        raise AssertionError(f"the results differ by {error:.1e}")
