"""Look for shapes that cost far more than their neighbours: python bench/cliffs.py [SWEEP ...].

Each sweep varies one size, and prints nanoseconds for each element of the input.
A case is a cliff if it costs over twice as much as the sizes on both sides of it, or as the
same size in the neighbouring type or order, or if two threads are slower than one.
Against float32, float64 may cost eight times as much: a table of signed sums holds half as many
in a register, and serves half as many outputs.
"""

from __future__ import annotations

import argparse
import itertools
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

import jlfast as jl
from harness import Work

controller = ThreadpoolController()

ELEMENTS = 2**22
DTYPES = {"float32": "f32", "float64": "f64", "uint8": "u8"}
COLUMNS = list(itertools.product(DTYPES, "CF", (1, 2)))
# Equal times differ by this much on a shared machine.
NOISE = 1.2

POWERS = [2**j for j in range(4, 25)]
NEIGHBOURS = [2**j + step for j in (5, 7, 9, 11, 13, 16, 20) for step in (-1, 1)]
MULTIPLES = [48, 80, 192, 320, 768, 1536, 3584, 5120, 11008, 18944, 3 * 2**15, 5 * 2**18, 3 * 2**22]
WIDTHS = sorted(POWERS + NEIGHBOURS + MULTIPLES)
BATCHES = [1, 2, 3, 4, 7, 16, 33, 64, 128, 256, 1000, 4000, 16_000, 100_000, 1_000_000]


class Case(NamedTuple):
    """The shape of an input, and what to do with it."""

    n: int
    d: int
    k: int
    kind: type | None

    def prepare(self) -> Callable[[np.ndarray], Work]:
        """Return a function that gives the work for an input."""
        if self.kind is None:
            return lambda X: partial(jl.fwht, X, out=jl.fwht(X))
        S = self.kind(self.k, self.d, seed=0)
        return lambda X: partial(S.transform, X, out=S.transform(X), check_finite=False)


def _sweeps() -> Iterator[tuple[str, list[Case]]]:
    lengths = sorted(POWERS + MULTIPLES)
    yield "fwht/d", [Case(max(1, ELEMENTS // d), d, d, None) for d in lengths]
    for d in (64, 1536):
        yield f"fwht/n/{d}", [Case(n, d, d, None) for n in BATCHES if n * d <= 2**26]
    for kind in (jl.SRHT, jl.SparseSign, jl.FJLT, jl.Rademacher, jl.Achlioptas, jl.Gaussian):
        name, fast = kind.__name__, kind in (jl.SRHT, jl.SparseSign)
        size = ELEMENTS if fast else ELEMENTS // 4
        widths = WIDTHS if fast else [d for d in WIDTHS[::2] if d <= 2**20]
        yield f"{name}/d", [Case(max(1, size // d), d, min(d // 4, 256), kind) for d in widths]
        for d in (1536, 16384) if fast else (1536,):
            heights = [1, 2, 3, 4, 8, 15, 16, 48, 49, 128, 256, 512, 1024, 2048, 2049, 4096, 8192]
            heights = [k for k in heights if k < d] + [d]
            yield f"{name}/k/{d}", [Case(size // d, d, k, kind) for k in heights]
        for d in (64, 1536):
            batches = [n for n in BATCHES if n * d <= (2**26 if fast else 2**23)]
            yield f"{name}/n/{d}", [Case(n, d, d // 4, kind) for n in batches]


def _best_seconds(work: Work, patience: float) -> float:
    times: list[float] = []
    while len(times) < 2 or sum(times) < patience:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def _measure(case: Case, patience: float) -> np.ndarray:
    work_for, costs = case.prepare(), []
    for dtype, order in itertools.product(DTYPES, "CF"):
        work = work_for(np.ones((case.n, case.d), dtype, order))
        for threads in (1, 2):
            with controller.limit(limits=threads):
                costs.append(_best_seconds(work, patience))
    return 1e9 * np.array(costs) / (case.n * case.d)


def _cliffs(costs: np.ndarray) -> Iterator[tuple[int, int, str]]:
    for row, column in np.ndindex(costs.shape):
        dtype, order, threads = COLUMNS[column]
        others = {}
        if 0 < row < len(costs) - 1:
            others["the sizes beside it"] = costs[[row - 1, row + 1], column].max(), 2
        if order == "F":
            others["C order"] = costs[row, COLUMNS.index((dtype, "C", threads))], 2
        if dtype != "float64":
            others["float64"] = costs[row, COLUMNS.index(("float64", order, threads))], 2
        else:
            others["float32"] = costs[row, COLUMNS.index(("float32", order, threads))], 8
        if threads == 2:
            others["one thread"] = costs[row, column - 1], NOISE
        for name, (other, allowed) in others.items():
            if costs[row, column] > allowed * other:
                yield row, column, name


def main() -> None:
    """Run the sweeps named on the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sweeps", nargs="*", help="such as SRHT/d, or SRHT for all that start so")
    parser.add_argument("--patience", type=float, default=0.004, help="seconds for each figure")
    arguments = parser.parse_args()
    heading = "".join(f"{DTYPES[dtype] + order + str(t):>8}" for dtype, order, t in COLUMNS)
    for name, cases in _sweeps():
        if not name.startswith(tuple(arguments.sweeps) or ""):
            continue
        costs = np.array([_measure(case, arguments.patience) for case in cases])
        # Noise only ever adds time, so suspects get two more chances.
        for _ in range(2):
            for row in {row for row, _, _ in _cliffs(costs)}:
                costs[row] = np.minimum(costs[row], _measure(cases[row], arguments.patience))
        cliffs = list(_cliffs(costs))
        marked = {(row, column) for row, column, _ in cliffs}
        print(f"\n{name:<26}{heading}")
        for row, case in enumerate(cases):
            cells = (f"{cost:7.2f}{' *'[(row, i) in marked]}" for i, cost in enumerate(costs[row]))
            reasons = {reason for at, _, reason in cliffs if at == row}
            print(f"{case.n:>8}{case.d:>9}{case.k:>9} ", *cells, " ", ", ".join(reasons), sep="")
        print(f"{len(marked)} of {costs.size} cases are cliffs.", flush=True)


if __name__ == "__main__":
    main()
