"""Least squares beside LAPACK, and the randomized SVD beside scikit-learn's."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import lsmr
from sklearn.utils.extmath import randomized_svd

import jlfast as jl
from corpus import tfidf
from harness import Timing, benchmark, normal, one_read, race


def _problem(m: int, n: int, digits: int = 8) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return A of condition about 10^digits, b with a residual of about 1e-6, and its x."""
    rng = np.random.default_rng(1)
    mixing = np.logspace(0, -digits, n)[:, None] * np.linalg.qr(rng.standard_normal((n, n)))[0]
    A = normal(m, n, dtype=np.float64) @ (mixing / np.sqrt(m))
    x = rng.standard_normal(n) / np.sqrt(n)
    return A, A @ x + 1e-6 * rng.standard_normal(m) / np.sqrt(m), x


def _dgels(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    work = int(lapack.dgels_lwork(*A.shape, 1)[0])
    return lapack.dgels(A, b, lwork=work)[1][: A.shape[1]]


def _normal_equations(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.linalg.solve(A.T @ A, A.T @ b)


def _full_accuracy(m: int, n: int, digits: int, repeats: int) -> Timing:
    A, b, _ = _problem(m, n, digits)
    result, exact = jl.linalg.lstsq(A, b, seed=0), _dgels(A, b)
    errors = [
        np.linalg.norm(x - exact) / np.linalg.norm(exact)
        for x in (result.x, _normal_equations(A, b))
    ]
    # Two backward stable answers differ by about eps times the condition, twice over here.
    if not errors[0] < 10.0 ** (digits - 13):
        raise AssertionError(f"the solutions differ by {errors[0]:.1e}")
    ours, peer, limit, quick = race(
        lambda: jl.linalg.lstsq(A, b, seed=0),
        lambda: _dgels(A, b),
        one_read(A),
        lambda: _normal_equations(A, b),
        repeats=repeats,
    )
    steps = f"{result.iterations} steps" if result.iterations else "by LAPACK"
    note = (
        f"{steps}, {errors[0]:.0e} from the peer's x; "
        f"the normal equations: ratio {peer / quick:.3g}, {errors[1]:.0e} from it"
    )
    return Timing(ours, peer, limit, note)


for name, (m, n, digits, repeats) in {
    "L1": (200000, 500, 8, 5),
    "X5": (200000, 20, 8, 5),
    "X6": (2000, 1000, 8, 5),
    "X8": (200000, 100, 8, 5),
    "X7": (200, 10, 8, 7),
    "X12": (200000, 100, 3, 5),
}.items():
    work = f"`lstsq`, {m} × {n}, condition 1e{digits}"
    timed = partial(_full_accuracy, m, n, digits, repeats)
    benchmark(name, work, "LAPACK `dgels`", "one read")(timed)


_LSMR = "SciPy `lsmr`, tolerances 1e-14", "one product each way"


def _beside_lsmr(A: sparse.csr_array, damp: float = 0) -> Timing:
    rng = np.random.default_rng(2)
    b = A @ rng.standard_normal(A.shape[1]) + rng.standard_normal(A.shape[0])
    contestants = (
        lambda: jl.linalg.lstsq(A, b, damp=damp, seed=0).x,
        lambda: lsmr(A, b, damp, atol=1e-14, btol=1e-14, maxiter=10**4)[0],
    )
    ours, theirs = (work() for work in contestants)
    if not np.linalg.norm(ours - theirs) < 1e-7 * np.linalg.norm(theirs):
        raise AssertionError("the solutions differ")
    return Timing(*race(*contestants, lambda: A.T @ (A @ ours), repeats=5))


def _dummies(levels: np.ndarray) -> sparse.csr_array:
    """Return an intercept, and a column for each level of each factor."""
    firsts = np.r_[1, levels.max(axis=0)[:-1] + 1].cumsum()
    columns = np.c_[np.zeros(len(levels)), levels + firsts].astype(np.int32)
    starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
    return sparse.csr_array((np.ones(columns.size), columns.ravel(), starts))


@benchmark("X13", "`lstsq`, sparse: 10⁶ rows, an intercept and four factors of 250 levels", *_LSMR)
def factors() -> Timing:
    """Time a regression on dummy variables, whose levels are far from equally common."""
    return _beside_lsmr(_dummies((np.random.default_rng(1).zipf(1.5, (10**6, 4)) - 1) % 250))


@benchmark("X14", "`lstsq`, sparse: the same with two factors, of 50000 and 2000 levels", *_LSMR)
def many_levels() -> Timing:
    """Time fixed effects that are too many for a dense matrix."""
    shares = np.random.default_rng(1).random((10**6, 2)) ** 2
    return _beside_lsmr(_dummies((shares * [50_000, 2000]).astype(int)))


@benchmark("X15", "`lstsq(damp=1)`, State of the Union tf-idf in float64", *_LSMR)
def ridge() -> Timing:
    """Time a ridge regression on words."""
    return _beside_lsmr(sparse.csr_array(tfidf(), dtype=float), damp=1)


@benchmark("X16", "`lstsq`, sparse: a 300 × 300 image from its gradient", *_LSMR)
def image() -> Timing:
    """Time short rows and many steps, where scaling the columns gains nothing."""
    line, identity = sparse.diags([-1.0, 1.0], [0, 1], (299, 300)), sparse.eye(300)
    halves = [sparse.kron(line, identity, "csr"), sparse.kron(identity, line, "csr")]
    return _beside_lsmr(sparse.csr_array(sparse.vstack(halves)))


@benchmark("L2", "`lstsq(eps=0.1)`, 200000 × 500, condition 1e8", "LAPACK `dgels`", "one read")
def rough() -> Timing:
    """Time the sketched problem alone."""
    A, b, _ = _problem(200000, 500)
    excess = (
        jl.linalg.lstsq(A, b, eps=0.1, seed=0).residual_norm / np.linalg.norm(A @ _dgels(A, b) - b)
    ) ** 2
    if not excess <= 1.1 / 0.9:
        raise AssertionError(f"the squared residual is {excess:.3f} times the least")
    contestants = (
        lambda: jl.linalg.lstsq(A, b, eps=0.1, seed=0),
        lambda: _dgels(A, b),
        one_read(A),
    )
    return Timing(*race(*contestants, repeats=5))


@benchmark(
    "L3",
    "`svd`, rank 50 of 20000 × 4000 with column j scaled by 1/j",
    "scikit-learn `randomized_svd`",
    "its eight products",
)
def low_rank() -> Timing:
    """Time a truncated SVD at equal error."""
    A = normal(20000, 4000, dtype=np.float64)
    A /= np.arange(1, 4001)
    contestants = (
        lambda: jl.linalg.svd(A, 50, seed=0),
        lambda: randomized_svd(A, 50, random_state=0),
    )
    ours, theirs = (np.linalg.norm(A - U * s @ Vt) for U, s, Vt in (work() for work in contestants))
    if not ours <= theirs * (1 + 1e-4):
        raise AssertionError(f"error {ours} against the peer's {theirs}")
    block = normal(60, 4000, dtype=np.float64)
    times = race(*contestants, lambda: [block @ A.T @ A for _ in range(4)], repeats=5)
    return Timing(*times, f"{ours / theirs:.5f} times its error")
