"""Complex least squares. A sparse problem goes through a real one of twice the size."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft, sparse

from jlfast.linalg import _lstsq, lstsq
from lstsq_reference import assert_as_stable_as_householder
from support import random_array


@pytest.fixture(params=["solve_by_descent", "solve_by_own_gram"])
def short_cut(request, monkeypatch):
    """Allow only one of the short cuts."""
    budget = 20_000 * (request.param == "solve_by_descent")
    monkeypatch.setattr(_lstsq, "descent_budget", lambda *_: budget)
    ways = {"solve_by_own_gram", "solve_by_sketch", "solve_tall", "solve_wide"} - {request.param}
    for name in ways:
        monkeypatch.setattr(_lstsq, name, lambda *_, name=name: pytest.fail(f"{name} ran"))


def scattered(rng, shape, dtype=complex):
    return random_array(rng, shape, dtype) * (rng.random(shape) < 5 / min(shape))


@pytest.mark.parametrize("shape", [(1500, 80), (80, 1500)])
@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_array, sparse.coo_array])
@pytest.mark.parametrize("damp", [0, 2.5])
@pytest.mark.parametrize("sides", [float, complex])
def test_against_lapack(rng, short_cut, shape, form, damp, sides):
    A, B = scattered(rng, shape), random_array(rng, (shape[0], 5), sides) * [1, 1e-90, 1e90, 0, 1]
    U, values, Vh = np.linalg.svd(A, full_matrices=False)
    expected = (Vh.conj().T * (values / (values**2 + damp**2))) @ (U.conj().T @ B)
    result = lstsq(form(A), B, damp=damp, seed=0)
    assert (result.rank, result.converged) == (80, True)
    sizes = np.maximum(np.linalg.norm(B, axis=0), 1e-300)
    assert_allclose(result.x / sizes, expected / sizes, rtol=0, atol=1e-15)
    norms = np.linalg.norm(A @ expected - B, axis=0)
    assert_allclose(result.residual_norm / sizes, norms / sizes, rtol=0, atol=1e-13)


def test_dependent_columns_give_the_shortest_solution(rng, short_cut):
    A, b = scattered(rng, (1500, 80)), random_array(rng, 1500, complex)
    A[:, 3], A[:, 9], A[:, 20] = 1j * A[:, 4], (2 - 1j) * A[:, 10] + A[:, 11], 0
    result = lstsq(sparse.csr_array(A), b, seed=0)
    assert result.rank == 77
    assert_allclose(result.x, np.linalg.pinv(A, 1e-10) @ b, rtol=0, atol=1e-13)


def test_single_precision_keeps_its_type(rng, short_cut):
    A, b = scattered(rng, (1500, 80), np.complex64), random_array(rng, 1500, np.float32)
    result = lstsq(sparse.csr_array(A), b, seed=0)
    assert result.x.dtype == np.complex64
    assert_allclose(result.x, np.linalg.pinv(A.astype(complex)) @ b, rtol=0, atol=1e-7)


@pytest.mark.parametrize("gap", [1e-2, 1e-4, 1e-9])
def test_nearly_dependent_columns_keep_the_backward_error(rng, gap):
    A, b = scattered(rng, (1500, 80)), random_array(rng, 1500, complex)
    A[:, 0] = 1j * A[:, 1] + gap * A[:, 0]
    result = lstsq(sparse.csr_array(A), b, seed=0)
    assert result.rank == 80
    real = np.block([[A.real, -A.imag], [A.imag, A.real]])
    parts = type(result)(**vars(result) | {"x": np.r_[result.x.real, result.x.imag]})
    assert_as_stable_as_householder(real, np.r_[b.real, b.imag], parts)


def test_a_circulant_too_large_for_any_dense_matrix(rng):
    n, taps = 30_000, {0: 3 + 1j, 1: -1j, 7: 0.5 - 0.5j}
    rows = np.arange(n)
    A = sum(sparse.csr_array((np.full(n, v), ((rows + i) % n, rows))) for i, v in taps.items())
    b = random_array(rng, n, complex)
    result = lstsq(A, b)
    assert (result.rank, result.method) == (n, "conjugate-gradients")
    expected = fft.ifft(fft.fft(b) / fft.fft(A[:, [0]].toarray().ravel()))
    assert_allclose(result.x, expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("shape", [(3000, 80), (20_000, 19_000), (60_000, 30_000)])
def test_an_entry_that_is_not_finite_is_named_by_its_own_place(monkeypatch, shape):
    monkeypatch.setattr(_lstsq, "solve_tall", lambda *_: pytest.fail("A was factorised first"))
    A = sparse.csr_array(sparse.eye(*shape, dtype=complex))
    A.data[7] = complex(1, np.nan)
    with pytest.raises(ValueError, match=r"A\[7, 7\] is NaN"):
        lstsq(A, np.ones(shape[0]))


@pytest.mark.parametrize("shape", [(8000, 120), (120, 8000)])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("count", [1, 2])
def test_a_dense_array_in_either_order(rng, monkeypatch, shape, dtype, order, count):
    for name in ("solve_tall", "solve_wide"):
        monkeypatch.setattr(_lstsq, name, lambda *_: pytest.fail("The passes were not used"))
    A, B = random_array(rng, shape, dtype), random_array(rng, (shape[0], count), complex)
    result = lstsq(A.copy(order), B, seed=0)
    expected = np.linalg.lstsq(A.astype(complex), B, rcond=None)[0]
    assert_allclose(result.x, expected, rtol=0, atol=1e-15)
