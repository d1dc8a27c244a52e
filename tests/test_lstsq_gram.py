"""Least squares where a Gram matrix gives the preconditioner, and where it must not."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import jlfast as jl
from jlfast._sparse import as_compressed
from jlfast.linalg import _lstsq, lstsq
from jlfast.linalg._inverse import from_triangle
from lstsq_reference import EPS, assert_as_stable_as_householder, householder
from support import INEXACT, LAYOUTS, random_array

each_form = pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])


@pytest.fixture
def nothing_else(monkeypatch):
    """Fail if A's own Gram matrix does not lead to the solution."""
    monkeypatch.setattr(_lstsq, "descent_budget", lambda *_: 0)
    for name in ("solve_by_sketch", "solve_tall", "solve_wide"):
        monkeypatch.setattr(_lstsq, name, lambda *_, name=name: pytest.fail(f"{name} ran"))


def factors_with_an_intercept(rng, m, levels):
    """Each factor's columns add up to the intercept, and its last level never occurs."""
    factors = [np.eye(count + 1)[rng.zipf(1.5, m) % count] for count in levels]
    return np.hstack([np.ones((m, 1)), *factors, 1e5 * rng.standard_normal((m, 1))])


@pytest.mark.parametrize("dtype", [np.float64, np.int8])
@pytest.mark.parametrize("n", [1, 37, 300])
def test_the_sparse_gram_matrix_is_exact_on_integers(rng, dtype, n):
    # Rows are empty, short, or longer than a tile, and repeat their columns in any order.
    lengths = rng.choice([0, 1, 5, 13, 3000], 900, p=[0.5, 0.2, 0.2, 0.097, 0.003])
    stored = rng.integers(-3, 4, lengths.sum()).astype(dtype), rng.integers(n, size=lengths.sum())
    A = sparse.csr_array((*stored, np.r_[0, lengths.cumsum()]), (900, n))
    dense = A.astype(float).toarray()
    assert_array_equal(jl._core.sparse_gram(as_compressed(A, "A")), dense.T @ dense)
    assert_array_equal(jl._core.sparse_gram(as_compressed(A, "A").T), dense @ dense.T)


def test_the_sparse_gram_matrix_has_the_same_bits_for_any_thread_count(rng):
    A, results = sparse.random(30000, 70, 0.2, "csr", random_state=rng), set()
    for threads in (1, 2, 5):
        jl.set_num_threads(threads)
        results.add(jl._core.sparse_gram(as_compressed(A, "A")).tobytes())
    assert len(results) == 1


@each_form
@pytest.mark.parametrize("condition", [1, 30, 1e3, 3e4])
@pytest.mark.parametrize("n", [32, 96])
def test_backward_stability(rng, nothing_else, form, n, condition):
    U = np.linalg.qr(rng.standard_normal((12000, n + 1)))[0]
    A = U[:, :n] * np.geomspace(1, 1 / condition, n) @ np.linalg.qr(rng.standard_normal((n, n)))[0]
    if form is not np.asarray:
        # Its long rows would cost more than a sketch.
        A = np.linalg.qr(A[: 2 * n], mode="r")[np.arange(12000) % n] * rng.normal(size=(12000, 1))
    outside = U[:, n] - A @ householder(A, U[:, n])
    for residual in [0, 1e-10, 1e-6, 1e-3, 1, 1e4]:
        b = A @ rng.standard_normal(n) / np.sqrt(n) + residual * outside
        result = lstsq(form(A), b)
        assert result.rank == n
        assert_as_stable_as_householder(A, b, result)


@pytest.mark.parametrize("layout", ["c", "fortran", "spaced", "reversed", "big_endian_fortran"])
@pytest.mark.parametrize("dtype", [*INEXACT, np.int8])
def test_forms_of_input(rng, nothing_else, layout, dtype):
    A, B = random_array(rng, (9001, 47), dtype), random_array(rng, (9001, 2), complex)
    given = LAYOUTS[layout](A)
    expected = np.linalg.lstsq(A.astype(complex), B, rcond=None)[0]
    assert_allclose(lstsq(given, B).x, expected, rtol=0, atol=100 * EPS * np.abs(expected).max())
    assert_array_equal(given, A)


@pytest.mark.parametrize("offset", [2e3, 1e4])
def test_single_precision_is_as_accurate_as_by_qr(rng, nothing_else, offset):
    A = np.c_[np.ones(20000), rng.standard_normal((20000, 59))]
    A[:, 1] += offset
    A = A.astype(np.float32)
    b = (A.sum(axis=1) + 0.01 * rng.standard_normal(20000)).astype(np.float32)
    assert_allclose(lstsq(A, b).x, householder(A.astype(float), b), rtol=2e-7)


@each_form
def test_dependent_and_empty_columns(rng, nothing_else, form):
    A, b = factors_with_an_intercept(rng, 20000, [3, 12, 40]), rng.standard_normal(20000)
    result = lstsq(form(A), b)
    assert (result.rank, result.converged) == (2 + 2 + 11 + 39, True)
    units = np.r_[np.ones(A.shape[1] - 1), 1e5]
    assert_allclose(result.x * units, np.linalg.lstsq(A / units, b, rcond=None)[0], atol=1e-13)


@pytest.mark.parametrize("damp", [0, 2])
def test_a_wide_sparse_matrix_with_a_repeated_row(rng, nothing_else, damp):
    A, b = sparse.random(50, 5000, 0.05, random_state=rng).toarray(), rng.standard_normal(50)
    A[7] = A[3]
    result = lstsq(sparse.csr_array(A), b, damp=damp)
    assert (result.rank, result.converged) == (50 if damp else 49, True)
    stacked = np.hstack([A, damp * np.eye(50)])
    assert_allclose(result.x, np.linalg.lstsq(stacked, b, rcond=None)[0][:5000], atol=1e-14)


@pytest.mark.parametrize("layout", ["c", "fortran", "spaced"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
@pytest.mark.parametrize("damp", [0, 2])
def test_a_wide_dense_matrix(rng, nothing_else, layout, dtype, damp):
    A, b = random_array(rng, (40, 30000), dtype), random_array(rng, 40, complex)
    A[7] = A[3] if damp == 0 else A[7]
    result = lstsq(LAYOUTS[layout](A), b, damp=damp)
    assert (result.rank, result.converged) == (40 if damp else 39, True)
    # At a condition near 1 this is accurate, and NumPy's lstsq less so.
    A = A.astype(complex)
    expected = A.conj().T @ np.linalg.pinv(A @ A.conj().T + damp**2 * np.eye(40), 1e-9) @ b
    assert_allclose(result.x, expected, rtol=0, atol=1e-17)


def test_a_rough_solution_is_that_of_its_sketch(rng, monkeypatch):
    A, b = rng.standard_normal((20000, 200)), rng.standard_normal(20000)
    with monkeypatch.context() as patch:
        patch.setattr(_lstsq, "triangularise", lambda *_: pytest.fail("QR ran"))
        result = lstsq(A, b, eps=0.05, seed=0)
    monkeypatch.setattr(_lstsq, "own_gram_wins", lambda *_, **__: False)
    assert_allclose(result.x, lstsq(A, b, eps=0.05, seed=0).x, rtol=0, atol=1e-15)


@each_form
@pytest.mark.parametrize("distance", [1e-4, 1e-6, 1e-8, 1e-10, 1e-12])
def test_nearly_dependent_columns_are_not_dropped(rng, form, distance):
    A, b = rng.standard_normal((20000, 20)), rng.standard_normal(20000)
    A[:, 0] = A[:, 1] + distance * A[:, 0]
    result = lstsq(form(A), b, seed=0)
    assert result.rank == 20
    assert_as_stable_as_householder(A, b, result)


@each_form
def test_a_column_whose_squares_underflow_is_not_empty(rng, form):
    A, b = rng.standard_normal((20000, 20)), rng.standard_normal(20000)
    units = np.r_[1e-170, np.ones(19)]
    assert_allclose(lstsq(form(A * units), b, seed=0).x * units, householder(A, b), atol=1e-14)


@each_form
def test_the_rounding_of_long_sums_does_not_pass_for_rank(rng, form):
    m = 10**6
    A, b = np.c_[np.full(m, 0.1), 0.7 * np.eye(3)[np.arange(m) % 3]], rng.standard_normal(m)
    result = lstsq(form(A), b, seed=0)
    assert result.rank == 3
    assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=None)[0], rtol=0, atol=1e-14)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_chunks_add_up_their_gram_matrices(rng, nothing_else, is_sparse):
    A, b = factors_with_an_intercept(rng, 20000, [30, 60]), rng.standard_normal(20000)
    A[:, -1] /= 1e5
    chunked = da.from_array(A, ((50, 9950, 10000), -1))
    result = jl.dask.lstsq(chunked.map_blocks(sparse.csr_matrix) if is_sparse else chunked, b)
    assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-13)


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_estimate_without_an_svd_is_near_that_with_one(rng, dtype):
    V = np.linalg.qr(random_array(rng, (60, 60), dtype))[0]
    R = np.linalg.qr(np.geomspace(1, 1e-6, 60)[:, None] * V, mode="r")
    found = from_triangle(R, 20 * EPS)
    _, values, Vh = np.linalg.svd(R * found.scales)
    shifts = np.geomspace(1e-8, 100, 41)
    gradient = R.conj().T @ (random_array(rng, (60, 41), dtype) / 1e3 ** rng.random((60, 1)))
    coordinates = Vh @ (found.scales[:, None] * gradient)
    exact = np.linalg.norm(coordinates / np.hypot(values[:, None], shifts), axis=0)
    inner = found.preconditioner.conj().T @ gradient
    ratios = found.backward_error(inner, np.ones(41), shifts, (0, np.inf)) / exact
    assert 0.79 < ratios.min() <= ratios.max() < 1.5
    assert np.all(found.backward_error(inner, np.ones(41), shifts, (0, 0)) >= exact * (1 - 1e-9))
