"""Peak memory beyond the input and the result, each case in a new process."""

import sys

import pytest

from support import run_python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

MEASURE = """
import re
from pathlib import Path
from scipy import sparse
def status(field):
    return 1024 * int(re.search(field + r":\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
rng = np.random.default_rng(0)
{setup}
Path("/proc/self/clear_refs").write_text("5")
before = status("VmRSS")
result = {work}
print((status("VmHWM") - before - getattr(result, "nbytes", 0) * (result is not X)) / 1e6)
"""


def extra_megabytes(setup, work, threads=2):
    code = MEASURE.format(setup=setup, work=work)
    return float(run_python(code, JLFAST_NUM_THREADS=str(threads)).stdout)


def test_the_measurement_sees_a_copy():
    assert extra_megabytes("X = np.ones(10**7)", "X.copy().sum()") > 75


INPUTS = [
    "np.ones((32, {d}), np.uint8)",
    "np.ones((32, {d}), '>f8', order='F')",
    "np.ones((8, {d}), complex)[::-1]",
    "np.ones((200000, 256), np.float16, order='F')",
]


@pytest.mark.parametrize("X", INPUTS)
@pytest.mark.parametrize("order", ["natural", "sequency"])
def test_hadamard(X, order):
    assert extra_megabytes(f"X = {X.format(d=2**20)}", f"jl.fwht(X, order='{order}')") < 64


@pytest.mark.parametrize("X", [*INPUTS, "sparse.eye(32, {d}, format='csr')"])
@pytest.mark.parametrize(("d", "threads"), [(2**20, 2), (2**20 - 1, 2), (2**20 - 1, 16)])
@pytest.mark.parametrize("kind", ["SRHT", "SparseSign"])
def test_maps(kind, X, d, threads):
    work = f"jl.{kind}(128, X.shape[1], seed=0).transform(X)"
    assert extra_megabytes(f"X = {X.format(d=d)}", work, threads) < 64


@pytest.mark.parametrize(
    ("k", "d", "dtype"), [(4, 2**20 - 1, "f4"), (2, 2**20 - 1, "u1"), (15, 279_000, "f4")]
)
@pytest.mark.parametrize("threads", [2, 16])
def test_the_largest_matrix_that_a_long_srht_keeps(k, d, dtype, threads):
    work = f"jl.SRHT({k}, {d}, seed=0).transform(X)"
    assert 16 < extra_megabytes(f"X = np.ones((32, {d}), '{dtype}')", work, threads) < 64


@pytest.mark.parametrize("threads", [2, 16])
def test_the_largest_matrix_that_the_adjoint_of_a_long_srht_keeps(threads):
    setup = "X = np.ones((15, 64), np.float32)"
    assert 16 < extra_megabytes(setup, "jl.SRHT(15, 279_000, seed=0).T @ X", threads) < 64


def test_many_threads_that_share_a_kept_matrix():
    setup = "X = np.ones((600, 139_000), np.uint8, order='F')"
    assert extra_megabytes(setup, "jl.SRHT(15, 139_000).transform(X)", threads=32) < 64


@pytest.mark.parametrize("S", ["jl.SRHT(15, 131_000)", "jl.SparseSign(16, 131_000, nnz=16)"])
def test_threads_that_share_a_stack_build_one_matrix(S):
    setup = "X = np.ones((3, 3, 3, 3, 3, 131_000), np.uint8)[:2, :2, :2, :2, :2]"
    assert extra_megabytes(setup, f"{S}.transform(X)", threads=16) < 64


@pytest.mark.parametrize("shape", [(40, 2**19), (40, 2**19 - 1), (3, 20, 2**19)])
@pytest.mark.parametrize("threads", [2, 8])
def test_long_column_major_rows_that_threads_transpose_together(shape, threads):
    setup = f"X = np.ones({shape[::-1]}, np.float32).T"
    work = "jl.SRHT(2**16, X.shape[-1], seed=0).transform(X)"
    assert extra_megabytes(setup, work, threads) < 64


@pytest.mark.parametrize("X", ["np.ones((20, k), np.float32)", "np.ones((k, 12), np.uint8).T"])
@pytest.mark.parametrize(("k", "d"), [(2**18, 2**20), (2**20, 2**20), (2**20 - 1, 2**20 - 1)])
@pytest.mark.parametrize("threads", [1, 2, 8])
def test_long_column_major_results(X, k, d, threads):
    setup = f"""
k, S = {k}, jl.SRHT({k}, {d}, seed=0).T
X = {X}
out = np.ones((len(X), {d}), S.transform(X[:0]).dtype, order="F")
"""
    assert extra_megabytes(setup, "S.transform(X, out=out) is out", threads) < 64


def test_distortion_over_all_pairs():
    setup = "X = rng.standard_normal((20000, 64)); Y = jl.project(X, 32, seed=0)"
    assert extra_megabytes(setup, "jl.distortion(X, Y)") < 512


@pytest.mark.parametrize("rows", [1, 64])
@pytest.mark.parametrize("kind", ["Gaussian", "Rademacher", "Achlioptas"])
def test_a_million_features_build_no_matrix(kind, rows):
    setup = f"X = np.ones(({rows}, 10**6), np.uint8)"
    assert extra_megabytes(setup, f"jl.{kind}(256, 10**6, seed=0).transform(X)") < 256


@pytest.mark.parametrize("kind", ["SparseSign", "Gaussian"])
def test_sparse_rows_stay_sparse(kind):
    setup = """
columns = np.sort(rng.integers(2**40, size=(10000, 50))).ravel()
X = sparse.csr_array((np.ones(500000), columns, np.arange(0, 500001, 50)), shape=(10000, 2**40))
"""
    assert extra_megabytes(setup, f"jl.{kind}(256, 2**40, seed=0).transform(X)") < 64


@pytest.mark.parametrize("work", ["jl.SparseSign(8, 2000).transform(X)", "S @ X"])
def test_sparse_frames_stay_sparse(work):
    """This one would take 1.6 GB."""
    pytest.importorskip("pandas")
    setup = """
import pandas as pd
X = pd.get_dummies(rng.integers(2000, size=100_000), sparse=True)
X[0] = pd.Categorical(rng.integers(3, size=100_000))
S = jl.SparseSign(8, 100_000)
"""
    assert extra_megabytes(setup, work) < 12


def test_a_stack_of_large_matrices_in_place():
    setup = "X = np.ones((1, 2**15, 1024), np.float32)"
    assert extra_megabytes(setup, "jl.SRHT(1024, 1024).transform(X, out=X)") < 64


def test_a_float32_matrix_is_built_as_such():
    assert extra_megabytes("X = None", "jl.SparseSign(256, 10**5).toarray(np.float32)") < 64


@pytest.mark.parametrize(
    "sketch", ["CountMin(16384, 5)", "CountSketch(16384, 5)", "FrequentItems(1000)"]
)
def test_a_hundred_million_keys(sketch):
    setup = f"""
X = rng.zipf(1.3, 10**6)
sketch = jl.stream.{sketch}.update(X)
def feed():
    for shift in range(100):
        sketch.update(np.add(X, 10**6, out=X))
    assert sketch.total == 101 * 10**6
"""
    assert extra_megabytes(setup, "feed()") < 4


@pytest.mark.parametrize("order", ["C", "F"])
def test_least_squares_takes_a_quarter_of_the_matrix(order):
    setup = f"""
import jlfast.linalg
X = rng.random((200000, 500)) if "{order}" == "C" else rng.random((500, 200000)).T
b = rng.random(200000)
"""
    assert extra_megabytes(setup, "jl.linalg.lstsq(X, b, seed=0)") < 200


def test_a_sparse_problem_is_not_made_dense():
    """It would take 8 GB."""
    setup = """
import jlfast.linalg
m, n = 10**6, 1000
X = sparse.csr_array((rng.normal(size=5 * m), rng.integers(n, size=5 * m), np.arange(m + 1) * 5))
b = rng.normal(size=m)
def solve():
    result = jl.linalg.lstsq(X, b, seed=0)
    assert result.rank == n and np.abs(X.T @ (X @ result.x - b)).max() < 1e-9
"""
    assert extra_megabytes(setup, "solve()") < 500


def test_a_million_unknowns():
    setup = """
import jlfast.recovery
X = np.zeros(2**20)
X[rng.choice(2**20, 20000, replace=False)] = rng.normal(size=20000)
def solve():
    S = jl.SRHT(2**18, 2**20, seed=0)
    result = jl.recovery.basis_pursuit(S, S @ X)
    assert result.converged and np.abs(result.x - X).max() < 1e-7
"""
    # The interpreter, NumPy and SciPy take some 100 MB of the 500.
    assert extra_megabytes(setup, "solve()") < 350


@pytest.mark.parametrize(
    ("S", "least", "most"),
    [("jl.Gaussian(1024, 24_000)", 32, 40), ("jl.SparseSign(256, 1_500_000)", 8, 24)],
)
def test_a_map_that_is_a_little_too_large_keeps_only_its_first_columns(S, least, most):
    assert least < extra_megabytes(f"S = {S}; X = np.ones(S.shape[1], np.float32)", "S @ X") < most


@pytest.mark.parametrize("S", ["jl.SparseSign(2**20, 2**20)", "jl.SparseSign(2**20, 2**20, nnz=1)"])
@pytest.mark.parametrize("threads", [2, 16])
def test_a_sparse_sign_of_very_many_outputs(S, threads):
    for side in (S, S + ".T"):
        assert extra_megabytes("X = np.ones((20, 2**20))", f"{side}.transform(X)", threads) < 64
