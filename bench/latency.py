"""What a server or a script waits for: one query, and the import."""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tempfile

import numpy as np

import jlfast as jl
from harness import Timing, benchmark, normal, race, require_close

_TIME_IMPORTS = """
from time import perf_counter as now
start = now(); import numpy; middle = now(); import jlfast; print(now() - middle, middle - start)
"""


@benchmark("Q1", "`SRHT.transform`, one vector of 1536 float32 → 256", "NumPy product", threads=1)
def one_query() -> Timing:
    """Time one vector through a map that is ready."""
    x, S = normal(1536), jl.SRHT(256, 1536, seed=0)
    matrix = S.toarray(np.float32)
    require_close(S.transform(x), matrix @ x)
    return Timing(*race(lambda: S.transform(x), lambda: matrix @ x, repeats=501, calls=100))


@benchmark("Q2", "`import jlfast`, after NumPy", "`import numpy`")
def importing() -> Timing:
    """Time new interpreters. The first one compiles the bytecode, as an install does."""
    command = [sys.executable, "-c", _TIME_IMPORTS]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        runs = [subprocess.check_output(command, env=environment).split() for _ in range(12)]
    return Timing(*(statistics.median(map(float, times)) for times in zip(*runs[1:], strict=True)))
