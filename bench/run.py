"""Run benchmarks beside their peers: python bench/run.py [ROW ...] [--write]."""

from __future__ import annotations

import argparse
import os
import platform
import re
import sys
from importlib import import_module, metadata
from pathlib import Path

# These pin OpenBLAS to an old kernel, which would slow the peers. They must go before it loads.
os.environ.pop("OPENBLAS_CORETYPE", None)
os.environ.pop("OPENBLAS_L2_SIZE", None)

import harness
from chart import DOCS, draw
from harness import BENCHMARKS, Benchmark, Timing
from jlfast import _core

SUITES = ("hadamard", "projection", "streams", "least_squares", "recovery", "latency")
PEERS = ("numpy", "scipy", "scikit-learn", "fht-cpu", "datasketches", "bounter", "spgl1")
TABLE = re.compile(r"(?<=-->\n).*?(?=<!-- end of table -->)", re.DOTALL)
HEADER = (
    "| row | work | threads | peer | peer's time | jlfast | ratio | jlfast over the limit |\n"
    "|---|---|---|---|---|---|---|---|"
)


def duration(seconds: float) -> str:
    """Format a time to three digits."""
    unit, factor = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * factor:.3g} {unit}"


def table_row(name: str, case: Benchmark, timing: Timing) -> str:
    """Format one result."""
    ratio = f"**{timing.peer / timing.ours:.3g}**" + (f" ({timing.note})" if timing.note else "")
    limit = f"{timing.ours / timing.limit:.1f} × {case.limit}" if timing.limit else ""
    times = (duration(timing.peer), duration(timing.ours))
    return (
        "| "
        + " | ".join((name, case.work, str(case.threads), case.peer, *times, ratio, limit))
        + " |"
    )


def machine() -> str:
    """Name the CPU and the peers' versions."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = ", ".join(f"{peer} {metadata.version(peer)}" for peer in PEERS)
    cpu = model[1] if model else platform.processor()
    return f"{cpu}, {_core.active_isa()}, {_core.COMPILER}; {versions}."


def replace_table(page: Path, table: str) -> None:
    """Replace what stands between a page's two markers."""
    text = page.read_text(encoding="utf-8")
    page.write_text(TABLE.sub(lambda _: table + "\n", text), encoding="utf-8")


def write_page(rows: dict[str, str]) -> None:
    """Replace the rows that were run. The others stay only if they come from the same setup."""
    page = DOCS / "benchmarks.md"
    (table,) = TABLE.findall(page.read_text(encoding="utf-8"))
    if machine() in table:
        rows = {row.split()[1]: row for row in table.splitlines() if row.startswith("| ")} | rows
    body = "\n".join(rows[name] for name in sorted(BENCHMARKS) if name in rows)
    replace_table(page, f"{machine()}\n\n{HEADER}\n{body}")


def main() -> None:
    """Run the rows named on the command line."""
    for suite in SUITES:
        import_module(suite)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help="rows such as H1, or H for all that start so")
    parser.add_argument("--write", action="store_true", help="update the page and its chart")
    parser.add_argument("--no-pause", action="store_true", help="let idle BLAS threads interfere")
    arguments = parser.parse_args()
    if arguments.no_pause:
        harness.SETTLE_SECONDS = 0
    for prefix in arguments.rows:
        if not any(name.startswith(prefix) for name in BENCHMARKS):
            sys.exit(f"No row {prefix}. The rows are {', '.join(sorted(BENCHMARKS))}.")

    print(machine(), HEADER, sep="\n\n")
    rows = {}
    for name, case in sorted(BENCHMARKS.items()):
        if name.startswith(tuple(arguments.rows) or ""):
            rows[name] = table_row(name, case, case.run())
            print(rows[name], flush=True)
    if arguments.write:
        write_page(rows)
        draw()


if __name__ == "__main__":
    main()
