"""Look for shapes that cost far more than their neighbours: python bench/cliffs.py [SWEEP ...].

Each sweep varies one size, and prints nanoseconds for each element of the input.
A case is a cliff if it costs over twice as much as the sizes on both sides of it, or as the
same size in the neighbouring type or order, or if two threads are slower than one.
Each suspect is then timed in turns with those others, since a shared machine's speed drifts.
Against float32, float64 may cost eight times as much: a table of signed sums holds half as many
in a register, and serves half as many outputs.
"""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import jlfast as jl
from trials import DOUBT, NOISE, Case, Trial, least_cost, ratio_in_turns

ELEMENTS = 2**22
DTYPES = {"float32": "f32", "float64": "f64", "uint8": "u8"}
COLUMNS = list(itertools.product(DTYPES, "CF", (1, 2)))

Cell = tuple[int, int]

POWERS = [2**j for j in range(4, 25)]
NEIGHBOURS = [2**j + step for j in (5, 7, 9, 11, 13, 16, 20) for step in (-1, 1)]
MULTIPLES = [48, 80, 192, 320, 768, 1536, 3584, 5120, 11008, 18944, 3 * 2**15, 5 * 2**18, 3 * 2**22]
WIDTHS = sorted(POWERS + NEIGHBOURS + MULTIPLES)
BATCHES = [1, 2, 3, 4, 7, 16, 33, 64, 128, 256, 1000, 4000, 16_000, 100_000, 1_000_000]


def _sweeps() -> Iterator[tuple[str, list[Case]]]:
    lengths = sorted([*POWERS, *MULTIPLES, 6912, 12288, 28672, 35840, 44032])
    yield "fwht/d", [Case(max(1, ELEMENTS // d), d, d, None) for d in lengths]
    lengths = [64 * order for order in range(12, 181, 8)]
    yield "fwht/m", [Case(ELEMENTS // d, d, d, None) for d in lengths]
    yield "fwht/short", [Case(ELEMENTS // d, d, d, None) for d in range(16, 65, 4)]
    yield "fwht/large", [Case(6 * ELEMENTS // d, d, d, None) for d in POWERS[2:13:2]]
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
        if fast:
            # Neither these vectors nor their results fit the caches.
            heights = [2**10, 2**13, 2**15, 2**16, 2**17, 2**18, 2**18 + 1, 2**19, 2**20]
            yield f"{name}/k/long", [Case(12, 2**20, k, kind) for k in heights]
        if kind is jl.Gaussian:
            # These have too many entries to be kept.
            heights = [4, 8, 9, 16, 24, 32, 40, 64, 100, 128, 150, 200, 256]
            yield f"{name}/k/long", [Case(4, 25 * 2**20 // k, k, kind) for k in heights]
        for d in (64, 1536):
            batches = [n for n in BATCHES if n * d <= (2**26 if fast else 2**23)]
            yield f"{name}/n/{d}", [Case(n, d, d // 4, kind) for n in batches]


class Suspicion(NamedTuple):
    """A cell of the table that may cost over `allowed` times as much as all of some others."""

    cell: Cell
    others: list[Cell]
    allowed: float
    name: str


def _trial(case: Case, column: int) -> Trial:
    return Trial.of(case, *COLUMNS[column])


def _suspicions(costs: np.ndarray) -> Iterator[Suspicion]:
    for row, column in np.ndindex(costs.shape):
        dtype, order, threads = COLUMNS[column]
        variants = {
            "C order": ((dtype, "C", threads), 2),
            "Fortran order": ((dtype, "F", threads), 2),
            "one thread": ((dtype, order, 1), NOISE),
            "float64": (("float64", order, threads), 2),
        }
        if dtype == "float64":
            variants["float32"] = ("float32", order, threads), 8
        rules = {
            name: ([(row, COLUMNS.index(variant))], allowed)
            for name, (variant, allowed) in variants.items()
        }
        if 0 < row < len(costs) - 1:
            rules["the sizes beside it"] = [(row - 1, column), (row + 1, column)], 2
        for name, (others, allowed) in rules.items():
            if all(costs[row, column] > DOUBT * allowed * costs[other] for other in others):
                yield Suspicion((row, column), others, allowed, name)


def _cliffs(cases: list[Case], costs: np.ndarray) -> Iterator[tuple[Cell, str, float]]:
    for (row, column), others, allowed, name in _suspicions(costs):
        suspect = _trial(cases[row], column)
        ratio = min(ratio_in_turns(suspect, _trial(cases[i], j)) for i, j in others)
        if ratio > allowed:
            yield (row, column), name, ratio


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
        trials = (_trial(case, column) for case in cases for column in range(len(COLUMNS)))
        costs = np.array([least_cost(trial, arguments.patience) for trial in trials])
        costs = costs.reshape(len(cases), len(COLUMNS))
        cliffs = sorted(_cliffs(cases, costs), key=lambda cliff: cliff[2])
        marked = {cell for cell, _, _ in cliffs}
        print(f"\n{name:<26}{heading}")
        for row, case in enumerate(cases):
            cells = (f"{cost:7.2f}{' *'[(row, i) in marked]}" for i, cost in enumerate(costs[row]))
            worst = {why: ratio for (at, _), why, ratio in cliffs if at == row}
            reasons = (f"{ratio:.1f} x {why}" for why, ratio in worst.items())
            print(f"{case.n:>8}{case.d:>9}{case.k:>9} ", *cells, " ", ", ".join(reasons), sep="")
        print(f"{len(marked)} of {costs.size} cases are cliffs.", flush=True)


if __name__ == "__main__":
    main()
