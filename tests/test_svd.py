import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from jlfast.linalg import svd
from support import INEXACT, LAYOUTS, random_array


def with_spectrum(rng, shape, values, dtype=float):
    U, V = (np.linalg.qr(random_array(rng, (size, len(values)), dtype))[0] for size in shape)
    return (U * values @ V.conj().T).astype(dtype)


@pytest.mark.parametrize("shape", [(300, 120), (120, 300)])
@pytest.mark.parametrize("dtype", INEXACT)
@pytest.mark.parametrize(
    "form", [np.asarray, LAYOUTS["spaced"], sparse.csr_array, aslinearoperator]
)
def test_against_lapack(rng, shape, dtype, form):
    A = with_spectrum(rng, shape, 0.6 ** np.arange(100), dtype)
    U, s, Vt = svd(form(A), 5, seed=0)
    exact_U, exact_s, exact_Vt = (
        part for part in np.linalg.svd(A.astype(complex), full_matrices=False)
    )
    largest = exact_U[np.abs(exact_U).argmax(axis=0), np.arange(120)]
    phases = (largest / np.abs(largest))[:5]
    tolerance = 500 * np.finfo(dtype).eps
    assert (U.dtype, s.dtype, Vt.dtype) == (dtype, np.finfo(dtype).dtype, dtype)
    assert_allclose(s, exact_s[:5], rtol=tolerance)
    assert_allclose(U, exact_U[:, :5] / phases, atol=tolerance)
    assert_allclose(Vt, exact_Vt[:5] * phases[:, None], atol=tolerance)


@pytest.mark.parametrize("shape", [(300, 40), (40, 300)])
@pytest.mark.parametrize("dtype", [*INEXACT, np.int8, bool])
@pytest.mark.parametrize(
    "form", [np.asarray, LAYOUTS["big_endian_fortran"], sparse.csr_array, aslinearoperator]
)
def test_a_short_side_is_taken_whole(rng, shape, dtype, form):
    A = random_array(rng, shape, dtype)
    kept = A.copy()
    U, s, Vt = svd(form(A), 5)
    exact_U, exact_s, exact_Vt = np.linalg.svd(A.astype(complex), full_matrices=False)
    best = exact_U[:, :5] * exact_s[:5] @ exact_Vt[:5]
    assert_allclose(U * s @ Vt, best, atol=1000 * np.finfo(s.dtype).eps * s[0])
    assert np.array_equal(A, kept)


SPECTRA = {
    "flat": np.ones(24),
    "steep": np.geomspace(1, 1e-20, 24),
    "one far above the rest": np.r_[1, np.linspace(1e-5, 2e-5, 23)],
    "low rank": np.r_[np.ones(3), np.zeros(21)],
}


@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("dtype", INEXACT)
@pytest.mark.parametrize("power", [0, -0.7, -0.45, 0.45, 0.7])
def test_a_whole_decomposition_is_backward_stable(rng, spectrum, dtype, power):
    """The Gram matrices behind it square the condition, and may leave the range of the type."""
    scale = float(np.finfo(dtype).max) ** power
    A = with_spectrum(rng, (2000, 24), SPECTRA[spectrum] * scale, dtype)
    U, s, Vt = (part.astype(np.result_type(part, float)) for part in svd(A, 24, seed=0))
    tolerance = 50 * np.finfo(dtype).eps
    assert np.linalg.norm((U * s @ Vt - A) / scale, 2) <= tolerance
    assert_allclose([U.conj().T @ U, Vt @ Vt.conj().T], [np.eye(24)] * 2, atol=tolerance)


def test_equal_rows_round_alike_and_still_give_orthonormal_vectors():
    U, s, Vt = svd(np.ones((3000, 20)), 5, seed=0)
    assert_allclose(s, [np.sqrt(60000), 0, 0, 0, 0], atol=1e-11)
    assert_allclose([U.T @ U, Vt @ Vt.T], [np.eye(5)] * 2, atol=1e-13)


@pytest.mark.parametrize("n_iter", [0, 1, 5, 50])
@pytest.mark.parametrize("size", [3, 200])
def test_small_values_survive_any_number_of_iterations(n_iter, size):
    A = np.diag(np.r_[1e6, 1, 0.1, np.zeros(size - 3)])
    U, s, _ = svd(A, 2, n_iter=n_iter, seed=0)
    assert_allclose(s, [1e6, 1], rtol=1e-9)
    assert_allclose(U, np.eye(size, 2), atol=1e-9)


def test_many_repeated_rows_leave_the_vectors_orthonormal(rng):
    A = np.tile(rng.standard_normal((4, 4), np.float32), (500_000, 1))
    U = svd(A, 4, seed=0)[0].astype(float)
    assert_allclose(U.T @ U, np.eye(4), rtol=0, atol=1e-5)


def test_more_iterations_are_never_worse(rng):
    values = 1 / np.sqrt(np.arange(1, 301))
    A = with_spectrum(rng, (500, 300), values)
    errors = []
    for n_iter in range(9):
        U, s, Vt = svd(A, 10, n_iter=n_iter, seed=0)
        errors.append(np.linalg.norm(A - U * s @ Vt) / np.linalg.norm(values[10:]))
    assert np.diff(errors).max() <= 1e-14
    assert errors[0] > 1.01 > 1 + 1e-4 > errors[3] > 1 + 1e-10 > errors[8]


@pytest.mark.parametrize("true_rank", [0, 2])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_rank_beyond_the_matrix_still_gives_orthonormal_vectors(rng, true_rank, form):
    A = rng.standard_normal((290, true_rank)) @ rng.standard_normal((true_rank, 70))
    U, s, Vt = svd(form(A), 6, seed=0)
    assert_allclose(U * s @ Vt, A, atol=1e-12)
    assert_allclose([U.T @ U, Vt @ Vt.T], [np.eye(6)] * 2, atol=1e-13)


@pytest.mark.parametrize(
    ("A", "rank", "message"),
    [
        (np.eye(3), 4, "rank must be at most 3"),
        (np.eye(3), 0, "rank"),
        ([[1, np.nan]], 1, r"A\[0, 1\] is NaN"),
        (np.full((100, 100), 1e37, np.float32), 1, "scale it down"),
    ],
)
def test_bad_input(A, rank, message):
    with pytest.raises(ValueError, match=message):
        svd(A, rank)
