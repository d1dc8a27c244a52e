"""Sparse least squares without a dense preconditioner, and where that must give way."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import fft, sparse
from scipy.sparse.csgraph import connected_components

import jlfast as jl
from jlfast._sparse import as_compressed
from jlfast.linalg import _choice, _lstsq, lstsq
from lstsq_reference import EPS, assert_as_stable_as_householder, backward_error
from support import random_array

assert_allclose = partial(np.testing.assert_allclose, rtol=1e-13)


@pytest.fixture
def tried(monkeypatch):
    """Try the descent at any size."""
    monkeypatch.setattr(_lstsq, "descent_budget", lambda *_: 20_000)


@pytest.fixture
def nothing_else(monkeypatch, tried):
    for name in ("solve_by_own_gram", "solve_by_sketch", "solve_tall", "solve_wide"):
        monkeypatch.setattr(_lstsq, name, lambda *_, name=name: pytest.fail(f"{name} ran"))


def scattered(rng, m, n, density=0.1):
    return rng.standard_normal((m, n)) * (rng.random((m, n)) < density)


def differences(pairs, n):
    """Return a graph's incidence matrix."""
    # Older SciPy's graph functions take no wider indices.
    ends, starts = pairs.ravel().astype(np.int32), np.arange(0, pairs.size + 1, 2, np.int32)
    return sparse.csr_array((np.tile([1.0, -1.0], len(pairs)), ends, starts), (len(pairs), n))


@pytest.mark.parametrize("count", [1, 2, 3, 5, 8])
@pytest.mark.parametrize("transposed", [False, True])
def test_the_normal_matrix_against_a_dense_one(isa, rng, count, transposed):
    """The rows have every length, and their indices are unsorted and repeat."""
    lengths = np.r_[rng.integers(12, size=5000), np.arange(80)]
    stored = (
        rng.integers(-3, 4, lengths.sum()).astype(np.int8),
        rng.integers(36, size=lengths.sum()),
    )
    A = sparse.csr_array((*stored, np.r_[0, rng.permutation(lengths).cumsum()]), (len(lengths), 37))
    dense, squares = A.toarray().astype(float), np.bincount(stored[1], stored[0] ** 2, 37)
    given = as_compressed(A.tocsc() if transposed else A, "A")
    G = jl._core.NormalMatrix(given, 3.0)
    assert_array_equal(G.squared_lengths(), squares)
    expected = (dense.T @ dense + 9 * np.eye(37)) / np.sqrt(np.outer(squares + 9, squares + 9))
    X = rng.standard_normal((count, 37))
    products, curvatures = G.multiply(X)
    assert_allclose(products, X @ expected, atol=1e-13)
    assert_allclose(curvatures, np.sum(X @ expected * X, axis=1))

    vectors = np.array([0 * X, X, X])
    G.descend(vectors, np.full(count, 1e-14), count, 100)
    assert_allclose(vectors[0], np.linalg.solve(expected, X.T).T, atol=1e-12)


@pytest.mark.parametrize(
    "bands",
    [[(0, 1)], [(0, 1), (1, 0)], [(0.3, 0.4), (0.7, 0.8)], [(0, 0.1)], [(0.9, 1)], [(0.5, 0.5)]],
)
@pytest.mark.parametrize("n", [1025, 5000])
@pytest.mark.parametrize("m", [1, 3000, 200_000])
def test_the_normal_matrix_of_stacked_bands(rng, m, n, bands):
    """Each share of the rows names only some columns, and some columns are in no row."""
    firsts = np.concatenate([np.linspace(*band, m) for band in bands]) * (n - 9)
    lengths = rng.integers(1, 8, len(firsts))
    columns = np.repeat(firsts.astype(int), lengths) + rng.integers(9, size=lengths.sum())
    stored = (rng.standard_normal(len(columns)), columns, np.r_[0, lengths.cumsum()])
    A = sparse.csr_array(stored, (len(lengths), n))
    G = jl._core.NormalMatrix(as_compressed(A, "A"), 3.0)
    assert_allclose(G.squared_lengths(), np.bincount(columns, stored[0] ** 2, n), rtol=1e-12)

    def times(X):
        X = X.T * G.scales()[:, None]
        return (A.T @ (A @ X) + 9 * X).T * G.scales()

    X = rng.standard_normal((3, n))
    products, curvatures = G.multiply(X)
    assert_allclose(products, times(X), atol=1e-12)
    assert_allclose(curvatures, np.sum(times(X) * X, axis=1), rtol=1e-12)

    at_once = np.array([0 * X, X, X])
    resumed, targets = at_once.copy(), np.zeros(3)
    G.descend(at_once, targets, 3, 2)
    G.descend(resumed, targets, 3, 1)
    G.descend(resumed, targets, 3, 1)
    assert_allclose(resumed, at_once, atol=1e-11)
    assert_allclose(at_once[1], X - times(at_once[0]), atol=1e-11)


def test_the_same_bits_for_any_thread_count(rng, nothing_else):
    A, b = sparse.random(60_000, 3000, 0.004, "csr", random_state=rng), rng.standard_normal(60_000)
    results = set()
    for threads in (1, 2, 5):
        jl.set_num_threads(threads)
        results.add(lstsq(A, b).x.tobytes())
    assert len(results) == 1


@pytest.mark.parametrize("residual", [0, 1e-8, 1, 1e4])
@pytest.mark.parametrize("offset", [0, 30, 1000])
def test_it_is_backward_stable(rng, nothing_else, offset, residual):
    """The offset brings the second column near the intercept, for a condition of up to 3000."""
    A = np.c_[np.ones(900), offset + rng.standard_normal(900), scattered(rng, 900, 150)]
    A /= np.linalg.norm(A, axis=0)
    b = A @ rng.standard_normal(152) + residual * rng.standard_normal(900)
    result = lstsq(sparse.csr_array(A), b, seed=0)
    assert_as_stable_as_householder(A, b, result)
    assert result.rank == 152
    assert_allclose(result.residual_norm, np.linalg.norm(A @ result.x - b), atol=1e-13)


@pytest.mark.parametrize("gap", [1e-2, 1e-3, 1e-4])
def test_a_solution_along_the_faint_directions(rng, nothing_else, gap):
    """With two singular values, two steps solve the normal equations, but lose twice the digits."""
    A = np.kron(np.eye(40), [[1, 1], [gap, -gap], [0, 0]])
    b = A @ (rng.standard_normal(40)[:, None] * [1, -1]).ravel()
    assert_as_stable_as_householder(A, b, lstsq(sparse.csr_array(A), b))


def test_an_empty_row_costs_a_lightly_damped_wide_problem_no_digits(rng, nothing_else):
    A, b = scattered(rng, 200, 500), rng.standard_normal(200)
    A[0] = 0
    result = lstsq(sparse.csr_array(A), b, damp=1e-9)
    assert_allclose(result.x, np.linalg.pinv(A[1:]) @ b[1:], atol=1e-13)


def test_columns_of_any_length(rng, nothing_else):
    A, b, scales = scattered(rng, 500, 60), rng.standard_normal(500), np.logspace(-30, 30, 60)
    result = lstsq(sparse.csr_array(A * scales), b, seed=0)
    assert result.rank == 60
    assert backward_error(A, b, result.x * scales) < 4 * EPS


@pytest.mark.parametrize("shape", [(400, 90), (90, 400)])
@pytest.mark.parametrize("damp", [0, 1e-3, 1, 1e20])
@pytest.mark.parametrize(("count", "dtype"), [(1, float), (17, float), (4, complex)])
def test_against_the_svd(rng, nothing_else, shape, damp, count, dtype):
    A, B = scattered(rng, *shape), random_array(rng, (shape[0], count), dtype)
    U, values, Vt = np.linalg.svd(A, full_matrices=False)
    expected = Vt.T @ ((values / (values**2 + damp**2))[:, None] * (U.T @ B))
    result = lstsq(sparse.csc_array(A), B, damp=damp, seed=0)
    assert (result.rank, result.converged) == (90, True)
    assert np.linalg.norm(result.x - expected) < 100 * EPS * np.linalg.norm(expected)
    assert_allclose(result.residual_norm, np.linalg.norm(A @ expected - B, axis=0), atol=1e-12)


@pytest.mark.parametrize("dependent", [1, 2, 7, 30, 99])
@pytest.mark.parametrize("wide", [False, True])
def test_dependent_and_empty_columns(rng, nothing_else, dependent, wide):
    A = scattered(rng, 600, 100)
    A = np.c_[A, A[:, :dependent] * 2 - A[:, 1 : dependent + 1], np.zeros((600, 3))]
    A = A.T if wide else A
    B = rng.standard_normal((len(A), 9))
    result = lstsq(sparse.csr_array(A), B)
    assert result.rank == 100
    assert_allclose(result.x, np.linalg.pinv(A, 1e-10) @ B, atol=1e-13)


def test_a_short_column_outside_a_dependency_keeps_its_digits(rng, nothing_else):
    A, b = scattered(rng, 300, 20), rng.standard_normal(300)
    A[:, 5] = A[:, 6]
    scales = np.r_[1e-12, 1e12, np.ones(18)]
    result = lstsq(sparse.csr_array(A * scales), b, seed=0)
    assert result.rank == 19
    assert_allclose(result.x * scales, np.linalg.pinv(A, 1e-10) @ b, atol=1e-13)


@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-9, 1e-12])
def test_a_faint_direction_that_b_does_not_show_counts_towards_the_rank(rng, tried, gap):
    A = scattered(rng, 400, 50)
    A[:, 0] = A[:, 1] + gap * rng.standard_normal(400)
    b = A @ np.ones(50)
    result = lstsq(sparse.csr_array(A), b, seed=0)
    assert result.rank == 50
    assert_as_stable_as_householder(A, b, result)


def test_dependence_to_single_precision(rng, tried):
    A = scattered(rng, 400, 50).astype(np.float32)
    A[:, 0] = 0.1 * A[:, 1] + 0.7 * A[:, 2]
    b = rng.standard_normal(400)
    result = lstsq(sparse.csr_array(A), b, seed=0)
    assert result.rank == 49
    assert_allclose(result.x, np.linalg.pinv(A.astype(float), 1e-6) @ b, atol=1e-6)


def test_a_row_below_the_cut_off_is_dropped(rng, tried):
    A = scattered(rng, 30, 300)
    A[3] *= 1e-20
    assert lstsq(sparse.csr_array(A), np.ones(30), seed=0).rank == 29


@pytest.mark.parametrize("scale", [1e-170, 1e120])
def test_squares_out_of_range_take_another_way(rng, tried, scale):
    A, b = scattered(rng, 300, 20), rng.standard_normal(300)
    scales = np.r_[scale, np.ones(19)]
    result = lstsq(sparse.csr_array(A * scales), b, seed=0)
    assert_allclose(result.x * scales, np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-13)


@pytest.mark.parametrize("shape", [(30, 8), (8, 30)])
def test_zeros(rng, nothing_else, shape):
    result = lstsq(sparse.csr_array(shape), np.ones(shape[0]))
    assert (result.rank, result.x.any(), result.residual_norm) == (0, False, np.sqrt(shape[0]))
    result = lstsq(sparse.csr_array(rng.standard_normal(shape)), np.zeros(shape[0]), seed=0)
    assert (result.rank, result.x.any(), result.residual_norm) == (8, False, 0)


def test_an_image_from_its_gradient():
    """A cosine transform diagonalises this problem, which is too large for a dense matrix."""
    side, rng = 160, np.random.default_rng(0)
    nodes = np.arange(side**2).reshape(side, side)
    pairs = np.vstack([np.c_[each[1:].ravel(), each[:-1].ravel()] for each in (nodes, nodes.T)])
    A, b = differences(pairs, side**2), rng.standard_normal(len(pairs))
    result = lstsq(A, b, seed=0)
    assert (result.rank, result.method) == (side**2 - 1, "conjugate-gradients")
    squares = 4 * np.sin(np.arange(side) * np.pi / (2 * side)) ** 2
    eigenvalues = squares + squares[:, None]
    eigenvalues[0, 0] = np.inf
    expected = fft.idctn(fft.dctn((A.T @ b).reshape(side, side)) / eigenvalues)
    assert_allclose(result.x, expected.ravel(), atol=1e-11)


@pytest.mark.parametrize("eps", [None, 0.1])
def test_the_rank_of_a_graph_counts_its_components(rng, eps):
    n = 30_000
    pairs = rng.integers(n // 5, size=(250_000, 2)) * 5 + rng.integers(5, size=(250_000, 1))
    A, x = differences(pairs, n), rng.standard_normal(n)
    count, labels = connected_components(A.T @ A)
    result = lstsq(A, A @ x, eps=eps, seed=0)
    assert result.rank == n - count
    assert_allclose(
        result.x, x - (np.bincount(labels, x) / np.bincount(labels))[labels], atol=1e-12
    )


def test_a_calendar_year_beside_its_dummies(rng, monkeypatch):
    """Dependent columns differ in length by over 10⁵, and no dense matrix is taken to fit."""
    workers, years = rng.integers(300, size=4000), rng.integers(30, size=4000)
    workers[:2] = 300, 301
    A = np.c_[np.eye(302)[workers], np.eye(30)[years], 1990 + years]
    null = np.c_[
        np.r_[np.ones(302), -np.ones(30), 0], np.r_[np.zeros(302), 1990 + np.arange(30), -1]
    ]
    x, basis = rng.standard_normal(333), np.linalg.qr(null)[0]
    x -= basis @ (basis.T @ x)
    monkeypatch.setattr(_choice, "MAX_DENSE_VALUES", 0)
    result = lstsq(sparse.csr_array(A), A @ x)
    assert (result.rank, result.method) == (331, "conjugate-gradients")
    assert result.residual_norm < 10 * EPS * np.linalg.norm(A @ x)
    assert_allclose(result.x, x, atol=1e-9)


def test_a_tiny_imaginary_part(rng, nothing_else):
    A, b = scattered(rng, 400, 90), rng.standard_normal(400)
    x = lstsq(sparse.csr_array(A), b + 1e-155j * b).x
    assert_allclose(1e155 * x.imag, np.linalg.pinv(A) @ b, atol=1e-13)


def test_a_large_problem_that_it_cannot_solve_is_refused():
    A = sparse.csr_array(sparse.kron(sparse.eye(20_000), np.ones((2, 2))))
    with pytest.raises(ValueError, match=r"full rank by over 100.*lsmr"):
        lstsq(A, np.ones(40_000))
    assert_allclose(lstsq(A, np.ones(40_000), damp=1).x, 2 / 5)
    A.data[5] = np.nan
    with pytest.raises(ValueError, match=r"A\[2, 3\] is NaN"):
        lstsq(A, np.ones(40_000))
