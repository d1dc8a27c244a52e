"""Look for problems that two threads solve slower than one: python bench/solvers.py.

The limit is set for jlfast and for BLAS alike. NumPy and SciPy each bring a BLAS, so a solver that
calls both stalls while the other's idle threads spin.
"""

from __future__ import annotations

import random
import statistics
import time

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import jlfast as jl
from harness import Work
from trials import NOISE, draw_size, search

# OpenBLAS's threads sleep after about this many seconds.
SPIN = 0.12
normal = np.random.default_rng(0).standard_normal


def _lstsq(rng: random.Random) -> tuple[str, Work]:
    n, sides = draw_size(rng, 4, 400), rng.choice([1, draw_size(rng, 2, 100)])
    A = normal((draw_size(rng, n, 6_000_000 // n), n))
    B = normal((len(A), sides))
    return f"lstsq of {A.shape} with {sides} sides", lambda: jl.linalg.lstsq(A, B, seed=0)


def _svd(rng: random.Random) -> tuple[str, Work]:
    n = draw_size(rng, 30, 2000)
    A = normal((draw_size(rng, 50, 4_000_000 // n), n)) / np.arange(1, n + 1)
    rank = draw_size(rng, 1, min(200, *A.shape) // 2)
    return f"svd of {A.shape} to rank {rank}", lambda: jl.linalg.svd(A, rank, seed=0)


def _pursuit(rng: random.Random) -> tuple[str, Work]:
    m = draw_size(rng, 20, 600)
    A = normal((m, m * rng.randint(2, 6)))
    b = A[:, : m // 8].sum(axis=1)
    return f"basis_pursuit of {A.shape}", lambda: jl.recovery.basis_pursuit(A, b)


def _completion(rng: random.Random) -> tuple[str, Work]:
    m, n, rank = draw_size(rng, 80, 600), draw_size(rng, 80, 600), draw_size(rng, 1, 8)
    M = sparse.coo_array(normal((m, rank)) @ normal((rank, n)) * (normal((m, n)) > 0))
    return f"complete_matrix of {M.shape}", lambda: jl.recovery.complete_matrix(M, rank, seed=0)


def _round_trip(rng: random.Random) -> tuple[str, Work]:
    X = normal((draw_size(rng, 10, 500), draw_size(rng, 200, 4000)))
    k = draw_size(rng, 10, min(X.shape[1] // 2, 500))
    fitted = jl.sklearn.RandomProjection(k, method="gaussian", random_state=0)
    name = f"inverse_transform from {k} to {X.shape}"
    return name, lambda: fitted.inverse_transform(fitted.fit_transform(X))


def _seconds(work: Work, threads: int) -> float:
    """Return the mean of calls that follow one another, since stalls come in bursts."""
    time.sleep(SPIN)
    with threadpool_limits(threads):
        work()
        start, calls = time.perf_counter(), 0
        while calls < 3 or time.perf_counter() < start + SPIN:
            work()
            calls += 1
        return (time.perf_counter() - start) / calls


def _marks(rng: random.Random) -> list[str]:
    name, work = rng.choice([_lstsq, _svd, _pursuit, _completion, _round_trip])(rng)
    ratios = [_seconds(work, 2) / _seconds(work, 1)]
    if ratios[0] > NOISE:
        ratios += [_seconds(work, 2) / _seconds(work, 1) for _ in range(2)]
    ratio = statistics.median(ratios)
    return [f"{ratio:5.1f} x one thread: {name}"] if ratio > NOISE else []


if __name__ == "__main__":
    # A limit reaches only the libraries that are loaded.
    jl.linalg.lstsq(np.eye(2), np.ones(2))
    search(_marks, __doc__, "problems are slower on two threads")
