"""Basis pursuit, with its certificate, beside spgl1 and HiGHS."""

from __future__ import annotations

from functools import partial

import numpy as np
import spgl1
from scipy.optimize import linprog
from scipy.sparse.linalg import aslinearoperator

import jlfast as jl
from harness import Timing, benchmark, normal, race


def _signal(n: int, sparsity: int) -> np.ndarray:
    rng = np.random.default_rng(1)
    x = np.zeros(n)
    x[rng.choice(n, sparsity, replace=False)] = rng.standard_normal(sparsity)
    return x


def _checked(A: object, x: np.ndarray) -> str:
    result = jl.recovery.basis_pursuit(A, A @ x)
    error = np.linalg.norm(result.x - x) / np.linalg.norm(x)
    if not (result.converged and error <= 1e-8):
        raise AssertionError(f"{result} has an error of {error:.1e}")
    return f"{result.iterations} steps"


def _noisy(A: object, sparsity: int) -> Timing:
    b = A @ _signal(A.shape[1], sparsity)
    noise = np.random.default_rng(2).standard_normal(len(b))
    sigma = np.linalg.norm(b) / 100
    b += noise * sigma / np.linalg.norm(noise)
    operator = A if isinstance(A, np.ndarray) else aslinearoperator(A)
    contestants = (
        lambda: jl.recovery.basis_pursuit(A, b, sigma=sigma),
        lambda: spgl1.spg_bpdn(operator, b, sigma, opt_tol=1e-8, bp_tol=1e-8),
        lambda: A.T @ (A @ ours.x),
    )
    ours, theirs = contestants[0](), contestants[1]()[0]
    if not (ours.converged and np.linalg.norm(ours.x - theirs) < 1e-4 * np.linalg.norm(theirs)):
        raise AssertionError(f"{ours} differs from spgl1's solution")
    return Timing(*race(*contestants, repeats=5), f"{ours.iterations} steps")


def _fast_map(sparsity: int) -> Timing:
    S, x = jl.SRHT(16384, 65536, seed=0), _signal(65536, sparsity)
    b, operator = S @ x, aslinearoperator(S)
    tolerances = dict.fromkeys(("opt_tol", "bp_tol", "ls_tol"), 1e-9)
    contestants = (
        lambda: jl.recovery.basis_pursuit(S, b),
        lambda: spgl1.spg_bp(operator, b, **tolerances),
        lambda: S.T @ (S @ x),
    )
    return Timing(*race(*contestants, repeats=5), _checked(S, x))


for name, sparsity in {"R1a": 2000, "R1b": 3800}.items():
    work = f"`basis_pursuit` to 1e-8, `SRHT(16384, 65536)`, {sparsity} non-zeros"
    benchmark(name, work, "spgl1, tolerances 1e-9", "one product each way")(
        partial(_fast_map, sparsity)
    )


@benchmark(
    "R2",
    "`basis_pursuit` to 1e-8, dense Gaussian 500 × 2000, 80 non-zeros",
    "SciPy `linprog` (HiGHS)",
    "one product each way",
)
def dense() -> Timing:
    """Time a dense problem against a linear program."""
    A, x = normal(500, 2000, dtype=np.float64) / np.sqrt(500), _signal(2000, 80)
    b, split = A @ x, np.hstack([A, -A])
    contestants = (
        lambda: jl.recovery.basis_pursuit(A, b),
        lambda: linprog(np.ones(4000), A_eq=split, b_eq=b, method="highs"),
        lambda: A.T @ (A @ x),
    )
    return Timing(*race(*contestants, repeats=5), _checked(A, x))


_NOISY = "`basis_pursuit` to 1e-8 with 1% noise"
_BESIDE_SPGL1 = "spgl1, tolerances 1e-8", "one product each way"
benchmark("X10", f"{_NOISY}, R1a's map and signal", *_BESIDE_SPGL1)(
    lambda: _noisy(jl.SRHT(16384, 65536, seed=0), 2000)
)
benchmark("X11", f"{_NOISY}, R2's matrix and signal", *_BESIDE_SPGL1)(
    lambda: _noisy(normal(500, 2000, dtype=np.float64) / np.sqrt(500), 80)
)
