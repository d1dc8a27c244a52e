import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jlfast as jl
from jlfast import _core
from support import KINDS, run_python


def test_show_config(capsys, isa):
    jl.set_num_threads(3)
    jl.show_config()
    text = capsys.readouterr().out
    assert f"instruction set: {isa}" in text
    assert "threads: 3" in text


@pytest.mark.parametrize(("n", "error"), [(0, ValueError), (10**6, ValueError), (2.0, TypeError)])
def test_bad_thread_counts(n, error):
    with pytest.raises(error, match="n must"):
        jl.set_num_threads(n)


@pytest.mark.parametrize(
    ("environment", "expected"),
    [({"JLFAST_NUM_THREADS": "3", "OMP_NUM_THREADS": "5"}, 3), ({"OMP_NUM_THREADS": "5,2"}, 5)],
)
def test_thread_count_from_the_environment(environment, expected):
    assert int(run_python("print(jl.get_num_threads())", **environment).stdout) == expected


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_thread_count_follows_the_affinity():
    code = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])\n"
    assert run_python(code + "print(jl.get_num_threads())").stdout == "1\n"


def test_instruction_set_from_the_environment():
    assert "set: baseline" in run_python("jl.show_config()", JLFAST_ISA="baseline").stdout
    assert f"set: {_core.best_isa()}" in run_python("jl.show_config()", JLFAST_ISA="avx512").stdout


@pytest.mark.parametrize("variable", ["JLFAST_ISA", "JLFAST_NUM_THREADS"])
def test_bad_environment(variable):
    result = run_python("jl.show_config()", check=False, **{variable: "lots"})
    assert f'ValueError: {variable} is "lots"' in result.stderr


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match='"progress" extra'):
        jl.project(np.ones((2, 8)), 2, progress=True)


def test_the_dask_extra_is_named():
    result = run_python("import sys; sys.modules['dask'] = None; jl.dask", check=False)
    assert 'ImportError: This needs dask, from jlfast\'s "dask" extra' in result.stderr


@pytest.mark.parametrize("kind", KINDS)
def test_eight_threads_share_one_map(kind, rng):
    S = kind(64, 2000, seed=0)
    batches = list(rng.standard_normal((32, 200, 2000), dtype=np.float32))
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(S.transform, batches))
    for batch, result in zip(batches, results, strict=True):
        assert_array_equal(result, S.transform(batch))


def test_the_gil_is_released():
    """Only a thread that runs during the call can see the output half written."""
    x, out = np.broadcast_to(np.ones(4096), (100_000, 4096)), np.zeros((100_000, 16))
    S = jl.SRHT(16, 4096, seed=0)
    worker = threading.Thread(target=lambda: S.transform(x, out=out, check_finite=False))
    worker.start()
    half_written = False
    while worker.is_alive():
        half_written |= out[0, 0] != 0 and out[-1, 0] == 0
    assert half_written


def test_ctrl_c_ends_a_long_call():
    """The call would take hours, far beyond run_python's patience."""
    run_python("""
        import os, signal, threading
        S = jl.SRHT(1, 2**18, seed=0)
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            S.transform(np.broadcast_to(np.ones(2**18), (10**7, 2**18)))
        except KeyboardInterrupt:
            assert np.isfinite(S.transform(np.ones((64, 2**18)))).all()
        else:
            raise SystemExit("not interrupted")
    """)


def test_the_demonstration():
    text = run_python("import runpy; runpy.run_module('jlfast', run_name='__main__')").stdout
    for phrase in (_core.best_isa(), "Chosen k", "Measured distortion", "NumPy matrix product"):
        assert phrase in text
