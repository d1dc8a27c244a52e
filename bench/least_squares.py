"""Least squares beside LAPACK, and the randomized SVD beside scikit-learn's."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.linalg import lapack
from sklearn.utils.extmath import randomized_svd

import jlfast as jl
from harness import Timing, benchmark, normal, one_read, race


def _problem(m: int, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return A of condition about 1e8, b with a residual of about 1e-6, and the x behind it."""
    rng = np.random.default_rng(1)
    mixing = np.geomspace(1, 1e-8, n)[:, None] * np.linalg.qr(rng.standard_normal((n, n)))[0]
    A = normal(m, n, dtype=np.float64) @ (mixing / np.sqrt(m))
    x = rng.standard_normal(n) / np.sqrt(n)
    return A, A @ x + 1e-6 * rng.standard_normal(m) / np.sqrt(m), x


def _dgels(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    work = int(lapack.dgels_lwork(*A.shape, 1)[0])
    return lapack.dgels(A, b, lwork=work)[1][: A.shape[1]]


def _normal_equations(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.linalg.solve(A.T @ A, A.T @ b)


def _full_accuracy(m: int, n: int, repeats: int) -> Timing:
    A, b, _ = _problem(m, n)
    result, exact = jl.linalg.lstsq(A, b, seed=0), _dgels(A, b)
    errors = [
        np.linalg.norm(x - exact) / np.linalg.norm(exact)
        for x in (result.x, _normal_equations(A, b))
    ]
    # Two backward stable answers differ by about eps times the condition, twice over here.
    if not errors[0] < 1e-5:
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


for name, (m, n, repeats) in {
    "L1": (200000, 500, 5),
    "X5": (200000, 20, 5),
    "X6": (2000, 1000, 5),
    "X8": (200000, 100, 5),
    "X7": (200, 10, 7),
}.items():
    work = f"`lstsq`, {m} × {n}, condition 1e8"
    benchmark(name, work, "LAPACK `dgels`", "one read")(partial(_full_accuracy, m, n, repeats))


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
