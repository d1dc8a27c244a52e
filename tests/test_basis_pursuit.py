import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import jlfast as jl
from jlfast.recovery import basis_pursuit, best_term_error
from support import KINDS, random_array, run_python


def sparse_signal(rng, n, sparsity, dtype=float):
    x = np.zeros(n, dtype)
    x[rng.choice(n, sparsity, replace=False)] = random_array(rng, sparsity, dtype)
    return x


def assert_certified(A, b, result, sigma=0.0, nonnegative=False, tol=1e-8):
    """The check that anyone can make."""
    assert (result.converged, result.status) == (True, "optimal")
    correlations = (
        A.T @ result.dual.conj() if isinstance(A, jl.LinearMap) else A.conj().T @ result.dual
    )
    assert (correlations.real if nonnegative else np.abs(correlations)).max() <= 1 + 1e-12
    bound = np.vdot(b, result.dual).real - sigma * np.linalg.norm(result.dual)
    objective, residual = np.abs(result.x).sum(), np.linalg.norm(A @ result.x - b)
    assert result.gap == pytest.approx(abs(objective - bound) / objective, abs=1e-13)
    assert result.gap <= tol
    assert result.residual_norm == pytest.approx(residual, abs=1e-13 * np.linalg.norm(b))
    assert residual <= sigma + tol * (sigma or np.linalg.norm(b))
    assert not nonnegative or result.x.min() >= 0


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dtype", [float, complex])
def test_recovery_through_every_map(isa, rng, kind, dtype):
    S, x = kind(200, 777, seed=0), sparse_signal(rng, 777, 25, dtype)
    result = basis_pursuit(S, S @ x)
    assert_certified(S, S @ x, result)
    assert_allclose(result.x, x, atol=1e-7)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array, aslinearoperator])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("sigma", [0, 0.3])
@pytest.mark.parametrize("sparsity", [8, 100])
def test_every_variant_is_certified(rng, form, dtype, nonnegative, sigma, sparsity):
    A, x = random_array(rng, (60, 200), dtype), sparse_signal(rng, 200, sparsity, dtype)
    b = A @ (np.abs(x) if nonnegative else x) + sigma / 12 * random_array(rng, 60, dtype)
    result = basis_pursuit(form(A), b, sigma=sigma, nonnegative=nonnegative)
    assert_certified(A, b, result, sigma, nonnegative)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("sigma", [0, 1e-4, 0.1])
def test_a_sparse_signal_takes_fewer_products_than_a_gram_matrix(
    isa, rng, dtype, nonnegative, sigma
):
    A, x = random_array(rng, (500, 1203), dtype) / 20, sparse_signal(rng, 1203, 25, dtype)
    noise = random_array(rng, 500, dtype)
    b = A @ (np.abs(x) if nonnegative else x) + sigma * noise / np.linalg.norm(noise)
    products = []
    counted = LinearOperator(
        A.shape, lambda v: products.append(1) or A @ v, A.conj().T.dot, dtype=dtype
    )
    result = basis_pursuit(counted, b, sigma=sigma, nonnegative=nonnegative)
    assert_certified(A, b, result, sigma, nonnegative)
    assert len(products) < 400


def test_a_small_budget_goes_to_the_phases_that_need_few_steps(rng):
    A = rng.standard_normal((100, 400))
    b = A[:, -5:].sum(axis=1)
    assert_certified(A, b, basis_pursuit(A, b, sigma=1e-4, max_iter=50), 1e-4)
    with pytest.warns(jl.ConvergenceWarning, match="infeasible"):
        basis_pursuit(A[:, :50], b, sigma=0.1, max_iter=50)


def test_very_short_rows_are_not_overlooked(rng):
    A, x = rng.standard_normal((80, 200)), sparse_signal(rng, 200, 8)
    A[1:] *= 1e-12
    assert_allclose(basis_pursuit(A, A @ x).x, x, atol=1e-7)


SIGNALS = {
    "too many non-zeros": lambda rng: sparse_signal(rng, 256, 60),
    "at the transition": lambda rng: sparse_signal(rng, 256, 24),
    "power law": lambda rng: rng.permutation(rng.choice([-1, 1], 256) / np.arange(1, 257) ** 2),
    "sparse and 1e-3": lambda rng: sparse_signal(rng, 256, 8) + 1e-3 * rng.standard_normal(256),
    "sparse and 1e-6": lambda rng: sparse_signal(rng, 256, 8) + 1e-6 * rng.standard_normal(256),
    "wide range": lambda rng: sparse_signal(rng, 256, 12) * 10 ** rng.uniform(-6, 0, 256),
}
MATRICES = {
    "srht": lambda rng: jl.SRHT(80, 256, seed=rng),
    "signs": lambda rng: jl.SparseSign(80, 256, seed=rng),
    "unequal columns": lambda rng: rng.standard_normal((80, 256)) * np.geomspace(0.1, 10, 256),
    "unequal rows": lambda rng: (
        rng.standard_normal((80, 256)) * np.geomspace(0.01, 100, 80)[:, None]
    ),
    "repeated rows": lambda rng: np.tile(rng.standard_normal((60, 256)), (2, 1)),
    "repeated columns": lambda rng: np.tile(rng.standard_normal((80, 128)), 2),
}


@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("matrix", MATRICES)
def test_against_a_linear_program(rng, signal, matrix):
    for _ in range(2):
        A = MATRICES[matrix](rng)
        M = A @ np.eye(256)
        b = M @ SIGNALS[signal](rng)
        result = basis_pursuit(A, b)
        assert_certified(M, b, result)
        options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        optimum = linprog(np.ones(512), A_eq=np.hstack([M, -M]), b_eq=b, options=options).fun
        assert np.abs(result.x).sum() == pytest.approx(optimum, rel=2e-8)


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("sigma", [0, 0.05])
def test_columns_whose_lengths_span_ten_digits(rng, nonnegative, sigma):
    """The primal-dual steps then end with a bound far below the optimum."""
    for _ in range(6):
        B = rng.standard_normal((30, 72))
        A, b = B * 10 ** rng.uniform(-5, 5, 72), B[:, :15].sum(axis=1)
        result = basis_pursuit(A, b, sigma=sigma, nonnegative=nonnegative, max_iter=1000)
        assert_certified(A, b, result, sigma, nonnegative)


@pytest.mark.parametrize("signal", ["wide range", "too many non-zeros"])
@pytest.mark.parametrize(("error", "tol"), [(1e-14, 1e-8), (1e-10, 1e-8), (1e-7, 1e-5)])
def test_dependent_rows_that_disagree_within_the_tolerance(rng, signal, error, tol):
    A = MATRICES["repeated rows"](rng)
    exact = A @ SIGNALS[signal](rng)
    b = exact * (1 + error * rng.standard_normal(len(A)))
    result = basis_pursuit(A, b, tol=tol)
    assert_certified(A, b, result, tol=tol)
    best = basis_pursuit(A[:60], exact[:60]).x
    assert np.abs(result.x).sum() == pytest.approx(np.abs(best).sum(), rel=10 * tol)


@pytest.mark.parametrize("kind", [jl.SRHT, jl.SparseSign])
@pytest.mark.parametrize("sigma", [0, 0.05])
def test_too_many_rows_to_factor(rng, kind, sigma):
    S = kind(2500, 8000, seed=0)
    b = S @ sparse_signal(rng, 8000, 300) + sigma / 50 * rng.standard_normal(2500)
    assert_certified(S, b, basis_pursuit(S, b, sigma=sigma), sigma)


@pytest.mark.parametrize("kind", [jl.SRHT, jl.Gaussian])
@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("sparsity", [1, 15])
def test_measurements_in_single_precision(rng, kind, dtype, sparsity):
    S = kind(100, 300, seed=0)
    b = S @ sparse_signal(rng, 300, sparsity, dtype)
    assert_certified(S, b.astype(np.result_type(dtype, float)), basis_pursuit(S, b))


def test_partial_fourier_measurements(rng):
    rows = rng.choice(4096, 700, replace=False)

    def adjoint(y):
        spectrum = np.zeros(4096, complex)
        spectrum[rows] = y.ravel()
        return np.fft.ifft(spectrum, norm="ortho")

    A = LinearOperator(
        (700, 4096), lambda x: np.fft.fft(x.ravel(), norm="ortho")[rows], adjoint, dtype=complex
    )
    x = sparse_signal(rng, 4096, 90, complex)
    assert_allclose(basis_pursuit(A, A @ x).x, x, atol=1e-7)


def test_scale_does_not_matter_and_columns_are_separate(rng):
    A, x = rng.standard_normal((60, 200)), sparse_signal(rng, 200, 8)
    scales = np.array([1, 1e-8, 1e200, 1e-200])
    result = basis_pursuit(A, np.c_[np.outer(A @ x, scales), np.zeros(60)])
    assert (result.converged, result.gap.shape, result.dual.shape) == (True, (5,), (60, 5))
    assert_allclose(result.x / np.r_[scales, 1], np.outer(x, [1, 1, 1, 1, 0]), atol=1e-8)
    assert_allclose(basis_pursuit(1e-30 * A, A @ x).x * 1e-30, x, atol=1e-8)


def test_small_cases():
    assert_allclose(basis_pursuit(np.eye(2), [3, 0], sigma=1).x, [2, 0], atol=1e-8)
    assert_allclose(basis_pursuit([[1, 2]], [4]).x, [0, 2], atol=1e-7)
    assert_allclose(basis_pursuit([[1, 0], [0, 1], [1, 1]], [1, -2, -1]).x, [1, -2], atol=1e-7)
    for b, sigma in [([0, 0], 0), ([3, 4], 5), ([3, 4], np.inf)]:
        result = basis_pursuit(np.eye(2), b, sigma=sigma)
        assert (result.x.any(), result.gap, result.converged) == (False, 0, True)


@pytest.mark.parametrize(
    ("A", "b", "options"),
    [
        ([[1, 1], [1, 1]], [1, 2], {}),
        ([[1, 1], [1, 1]], [1, 2], {"sigma": 0.7}),
        (np.zeros((2, 3)), [1, 0], {}),
        (np.eye(2), [1, -1], {"nonnegative": True}),
        (np.random.default_rng(0).random((20, 50)), np.r_[-1, np.ones(19)], {"nonnegative": True}),
        (sparse.vstack([sparse.eye(1500)] * 2), np.arange(3000), {}),
    ],
)
def test_an_infeasible_system_is_reported(A, b, options):
    with pytest.warns(jl.ConvergenceWarning, match="infeasible"):
        result = basis_pursuit(A, b, **options)
    assert (result.converged, result.status) == (False, "infeasible")


def test_noise_makes_an_inconsistent_system_feasible():
    A, b = np.ones((2, 2)), np.array([1.0, 2.0])
    assert_certified(A, b, basis_pursuit(A, b, sigma=0.8), 0.8)


def test_stopping_early_is_reported_and_the_bound_still_holds(rng):
    A, b = rng.standard_normal((60, 200)), rng.standard_normal(60)
    with pytest.warns(jl.ConvergenceWarning, match="did not converge"):
        early = basis_pursuit(A, b, max_iter=5)
    assert (early.converged, early.status, early.iterations) == (False, "unfinished", 5)
    assert np.abs(A.T @ early.dual).max() <= 1
    assert 0 < b @ early.dual <= np.abs(basis_pursuit(A, b).x).sum()


def test_a_compressible_signal(rng):
    x = rng.permutation(rng.choice([-1, 1], 1024) / np.arange(1, 1025) ** 1.5)
    S = jl.SRHT(256, 1024, seed=0)
    assert np.abs(basis_pursuit(S, S @ x).x - x).sum() <= 4 * best_term_error(x, 20)


def test_progress(capsys, rng):
    pytest.importorskip("tqdm")
    basis_pursuit(rng.standard_normal((20, 50)), np.ones(20), progress=True)
    assert "100/100" in capsys.readouterr().err


def test_ctrl_c():
    run_python("""
        import os, signal, threading, jlfast.recovery
        threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            S = jl.SRHT(2**17, 2**19)
            jl.recovery.basis_pursuit(S, np.ones(2**17), tol=1e-15, max_iter=10**9)
        except KeyboardInterrupt:
            pass
        else:
            raise SystemExit("not interrupted")
    """)


@pytest.mark.parametrize(
    ("A", "b", "options", "message"),
    [
        (np.eye(2), [1, 2, 3], {}, "b has shape"),
        (np.eye(2), [1, np.nan], {}, r"b\[1\] is NaN"),
        ([[1, np.inf]], [1], {}, r"A\[0, 1\] is infinite"),
        (np.eye(2), [1, 2], {"sigma": -1}, "sigma"),
        (np.eye(2), [1, 2], {"tol": 0}, "tol"),
        (np.eye(2), [1, 2], {"max_iter": 0}, "max_iter"),
    ],
)
def test_bad_input(A, b, options, message):
    with pytest.raises(ValueError, match=message):
        basis_pursuit(A, b, **options)
