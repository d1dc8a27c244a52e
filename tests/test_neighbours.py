"""Among other libraries, threads and processes. Each case has an interpreter of its own."""

import sys

import pytest

from support import run_python

# Keeps the pool busy from another thread for as long as the process lives.
BUSY = """
import threading
jl.set_num_threads(3)
S, X = jl.SRHT(64, 2048, seed=0), np.random.default_rng(0).normal(size=(600, 2048))
expected, started = S.transform(X), threading.Event()
def keep_busy():
    while True:
        assert np.array_equal(S.transform(X), expected)
        started.set()
threading.Thread(target=keep_busy, daemon=True).start()
started.wait()
"""

COUNT_WORKERS = """
from pathlib import Path
def workers():
    return sum(name.read_text() == "jlfast\\n" for name in Path("/proc/self/task").glob("*/comm"))
"""

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@linux_only
@pytest.mark.parametrize("imports", ["jlfast as jl, threadpoolctl", "threadpoolctl, jlfast as jl"])
def test_threadpoolctl_sees_and_limits_the_pool(imports):
    code = """
import numpy as np, scipy.optimize  # It loads another library named _core.
jl.set_num_threads(4)
(info,) = (pool for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "jlfast")
assert (info["num_threads"], info["version"]) == (4, jl.__version__)
x = np.ones((4000, 1024))
for limit in (1, 2):
    with threadpoolctl.threadpool_limits(limit, user_api="jlfast" if limit == 2 else None):
        jl.fwht(x)
        assert (jl.get_num_threads(), workers()) == (limit, limit - 1)
with threadpoolctl.threadpool_limits(1, user_api="blas"):
    jl.fwht(x)
    assert (jl.get_num_threads(), workers()) == (4, 3)
"""
    run_python(COUNT_WORKERS + code, imports=imports)


def test_a_missing_threadpoolctl_is_still_missing():
    run_python("""
        import importlib.util, sys
        assert importlib.util.find_spec("threadpoolctl").loader.get_source("threadpoolctl")
        sys.path.clear()
        assert importlib.util.find_spec("threadpoolctl") is None
    """)


@linux_only
def test_forked_children_get_pools_of_their_own():
    code = """
import os, signal
for _ in range(25):
    if (child := os.fork()) == 0:
        signal.alarm(60)
        os._exit(0 if np.array_equal(S.transform(X), expected) and workers() == 2 else 1)
    assert os.waitpid(child, 0)[1] == 0
"""
    run_python(BUSY + COUNT_WORKERS + code)


def test_pools_of_processes():
    code = """
import joblib, multiprocessing
for method in ("fork", "spawn", "forkserver"):
    with multiprocessing.get_context(method).Pool(2) as pool:
        assert all(np.array_equal(Y, expected) for Y in pool.map(S.transform, [X] * 3))
for backend in ("loky", "multiprocessing", "threading"):
    results = joblib.Parallel(2, backend=backend)(joblib.delayed(S.transform)(X) for _ in range(3))
    assert all(np.array_equal(Y, expected) for Y in results)
"""
    assert "Traceback" not in run_python(BUSY + code).stderr


@pytest.mark.parametrize("ending", ["pass", "raise SystemExit(0)"])
def test_the_interpreter_exits_cleanly_with_work_in_flight(ending):
    code = f"""
import time
def forever(work):
    def repeat():
        while True:
            work()
    threading.Thread(target=repeat, daemon=True).start()
endless = np.broadcast_to(np.ones(2048), (10**6, 2048))
counts, keys = jl.stream.CountMin(1024, 5), np.arange(10**6)
directions = jl.stream.FrequentDirections(4, 2048)
forever(lambda: S.transform(endless))
forever(lambda: jl.fwht(X[:, :1536]))
forever(lambda: counts.update(keys))
forever(lambda: directions.update(X))
time.sleep(0.2)
{ending}
"""
    for _ in range(2):
        assert run_python(BUSY + code, OPENBLAS_NUM_THREADS="1").stderr == ""


def test_importing_loads_nothing_heavy():
    code = """
        before = set(sys.modules)
        import jlfast
        print(*(name for name in set(sys.modules) - before if not name.startswith("jlfast")))
    """
    assert set(run_python(code, imports="sys, numpy").stdout.split()) <= {"__future__"}
