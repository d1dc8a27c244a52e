"""Times one shape against another, for the searches for cliffs."""

from __future__ import annotations

import argparse
import math
import random
import statistics
import time
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

import jlfast as jl
from harness import Work

# Equal times differ by this much on a shared machine.
NOISE = 1.2
# Drift may hide a cliff too, so a case is a suspect from this share of its limit on.
DOUBT = 0.85
TURNS = 9
KINDS = [jl.SRHT, jl.SparseSign, jl.FJLT, jl.Rademacher, jl.Achlioptas, jl.Gaussian]


class Case(NamedTuple):
    """The shape of an input, and what to do with it."""

    n: int
    d: int
    k: int
    kind: type | None
    adjoint: bool = False

    def work(self, X: np.ndarray) -> Work:
        """Return the work for an input of this shape. An adjoint writes it instead."""
        if self.kind is None:
            return partial(jl.fwht, X, out=jl.fwht(X))
        S = _map(self.kind, self.k, self.d)
        if self.adjoint:
            Y = np.ones_like(X, shape=(self.n, self.k))
            out = np.ones_like(X, S.T.transform(Y[:0]).dtype)
            return partial(S.T.transform, Y, out=out, check_finite=False)
        return partial(S.transform, X, out=S.transform(X), check_finite=False)


@lru_cache(maxsize=3)
def _map(kind: type, k: int, d: int) -> Any:
    return kind(k, d, seed=0)


class Trial(NamedTuple):
    """A case in one type and order, on some threads."""

    work: Work
    threads: int
    elements: int

    @classmethod
    def of(cls, case: Case, dtype: str, order: Any, threads: int) -> Trial:
        """Make the input and the map."""
        return cls(case.work(np.ones((case.n, case.d), dtype, order)), threads, case.n * case.d)

    def cost(self) -> float:
        """Run once, and return the nanoseconds for each element."""
        jl.set_num_threads(self.threads)
        start = time.perf_counter()
        self.work()
        return 1e9 * (time.perf_counter() - start) / self.elements


def least_cost(trial: Trial, patience: float) -> float:
    """Return the least cost of two runs, or of as many as fill `patience` seconds."""
    costs: list[float] = []
    while len(costs) < 2 or sum(costs) * trial.elements < 1e9 * patience:
        costs.append(trial.cost())
    return min(costs)


def ratio_in_turns(trial: Trial, other: Trial) -> float:
    """Return the median ratio of their costs. Taking turns cancels a shared machine's drift."""
    # The first run of each pair brings its data back into the cache.
    return statistics.median(
        min(trial.cost(), trial.cost()) / min(other.cost(), other.cost()) for _ in range(TURNS)
    )


def draw_size(rng: random.Random, least: int, most: int) -> int:
    """Draw evenly on a logarithmic scale, and round a quarter down to powers of two."""
    size = int(math.exp(rng.uniform(math.log(least), math.log(most + 1))))
    return 1 << (size.bit_length() - 1) if rng.random() < 0.25 else size


def search(marks: Callable[[random.Random], list[str]], usage: str, finding: str) -> None:
    """Print the marks of random draws, until the time that the command line gives is up."""
    parser = argparse.ArgumentParser(description=usage)
    parser.add_argument("--seconds", type=float, default=240)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng = random.Random(arguments.seed)
    deadline = time.monotonic() + arguments.seconds
    drawn = marked = 0
    while time.monotonic() < deadline:
        lines = marks(rng)
        drawn, marked = drawn + 1, marked + bool(lines)
        for line in lines:
            print(line, flush=True)
    print(f"{marked} of {drawn} {finding}.")
