"""Draw docs/speed.png from the table in docs/benchmarks.md: python bench/chart.py."""

from __future__ import annotations

import re
from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).resolve().parents[1] / "docs"
LABELS = {
    "P1": "SRHT, 16,384 → 1,024 · scikit-learn",
    "P2": "SRHT, 1,536 → 256 · scikit-learn",
    "P3": "SRHT, 784 → 128 · scikit-learn",
    "P4": "SparseSign on tf-idf · scikit-learn",
    "P6": "SparseSign on a tall matrix · SciPy",
    "P7": "Rademacher · NumPy product",
    "H1": "Hadamard, in cache · fht-cpu",
    "H4": "Hadamard, down columns · fht-cpu",
    "S1": "Counting integers · datasketches",
    "S2": "Counting words · bounter",
    "L1": "Least squares, 200,000 × 500 · LAPACK",
    "L3": "Truncated SVD · scikit-learn",
    "R1a": "Basis pursuit, fast map · spgl1",
    "R2": "Basis pursuit, dense · HiGHS",
    "X10": "Basis pursuit, with noise · spgl1",
    "X4": "Gaussian · NumPy product",
    "X6": "Least squares, 2,000 × 1,000 · LAPACK",
    "X7": "Least squares, 200 × 10 · LAPACK",
    "X9": "Counting one key in each call · datasketches",
}


def draw() -> None:
    """Draw a bar for each labelled row that the table has."""
    text = (DOCS / "benchmarks.md").read_text(encoding="utf-8")
    found = dict(re.findall(r"^\| (\S+) \|.*\| \*\*([\d.e+]+)\*\*", text, re.MULTILINE))
    ratios = {label: float(found[row]) for row, label in LABELS.items() if row in found}
    cpu = re.findall(r"-->\n([^,]*, \w+)", text)[0]

    figure = Figure(figsize=(8, 0.28 * len(ratios) + 1), layout="constrained")
    ax = figure.subplots()
    colours = ["#3b7bb8" if ratio >= 1 else "#c8602a" for ratio in ratios.values()]
    ax.barh(list(ratios), [ratio - 1 for ratio in ratios.values()], left=1, color=colours)
    for place, ratio in enumerate(ratios.values()):
        number = f"{ratio:.0f}" if ratio >= 9.95 else f"{ratio:#.2g}"
        ax.annotate(number, (max(ratio, 1), place), (4, 0), textcoords="offset points", va="center")
    ax.axvline(1, color="0.2", linewidth=1)
    ax.set(xscale="log", xlim=(0.1, 2 * max(ratios.values())), ylim=(len(ratios) - 0.4, -0.6))
    ax.set_xlabel(f"times as fast as the peer\n{cpu}")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(left=False)
    ax.spines[["left", "right", "top"]].set_visible(False)
    figure.savefig(DOCS / "speed.png", dpi=100)


if __name__ == "__main__":
    draw()
