"""The factorisations behind least squares, tall and wide, on structured and extreme input."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse

from jlfast.linalg import lstsq
from support import LAYOUTS, random_array

EPS = np.finfo(float).eps


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.float16, np.int8, bool])
def test_forms_of_input(rng, layout, dtype):
    A, B = random_array(rng, (1301, 19), dtype), rng.standard_normal((1301, 2))
    given = LAYOUTS[layout](A)
    result = lstsq(given, LAYOUTS[layout](B))
    assert_allclose(result.x, np.linalg.lstsq(A.astype(float), B, rcond=None)[0], atol=1e-14)
    assert_array_equal(result.x, lstsq(A, B).x)
    assert_array_equal(given, A)


@pytest.mark.parametrize("scale", [1e-305, 1e-170, 1e155, 1e300])
@pytest.mark.parametrize("column", [0, 2, 4])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_column_whose_squares_are_out_of_range(rng, scale, column, form):
    A, b = rng.standard_normal((400, 5)), rng.standard_normal((400, 1))
    scales = np.where(np.arange(5) == column, scale, 1)
    result = lstsq(form(A * scales), b)
    assert (result.method, result.rank) == ("lapack", 5)
    assert_allclose(result.x * scales[:, None], np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-15)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("where", [(0, 0), (9000, 2), (20000, 3)])
def test_an_entry_that_is_not_finite_is_found_among_zeros(value, where):
    A = np.zeros((20001, 4))
    A[where] = value
    with pytest.raises(ValueError, match=rf"A\[{where[0]}, {where[1]}\] is"):
        lstsq(A, np.ones(len(A)))


@pytest.mark.parametrize("m", [7, 1000, 3 * 10**6])
def test_rounding_does_not_pile_up_into_rank(isa, m):
    """Equal rows round the same way in every block."""
    row = np.array([0.1, 1 / 3, 0, -np.pi, 7e5])
    result = lstsq(np.broadcast_to(row, (m, 5)), np.full(m, 0.7))
    assert result.rank == 1
    assert_allclose(result.x, 0.7 * row / (row @ row), rtol=1e-12)


@pytest.mark.parametrize("m", [30000, 300000, 3 * 10**6])
@pytest.mark.parametrize("groups", [2, 3, 5])
def test_an_intercept_beside_dummy_variables_adds_no_rank(isa, rng, m, groups):
    labels, b = rng.integers(groups, size=m), rng.standard_normal(m) + 1
    result = lstsq(np.c_[np.ones(m, bool), np.eye(groups, dtype=bool)[labels]], b)
    means = np.array([b[labels == label].mean() for label in range(groups)])
    intercept = means.sum() / (groups + 1)
    assert result.rank == groups
    assert_allclose(result.x, np.r_[intercept, means - intercept], rtol=1e-12)


@pytest.mark.parametrize("length", [100, 1000, 2048, 5000, 10**5])
def test_two_constant_rows_or_columns(isa, rng, length):
    for pair in [np.ones(2), *rng.standard_normal((10, 2))]:
        for A in (np.tile(pair, (length, 1)), np.tile(pair, (length, 1)).T):
            b = rng.uniform(1, 2, len(A))
            result = lstsq(A, b)
            assert result.rank == 1
            assert_allclose(result.x, A.T @ b / (length * pair @ pair), rtol=1e-9)


@pytest.mark.parametrize("n", [30000, 999999])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_total_beside_the_totals_of_its_groups(n, form):
    A = np.vstack([np.zeros(n), np.ones(n), np.eye(3).repeat(n // 3, axis=1), np.zeros(n)])
    result = lstsq(form(A), [0, 100, 30, 30, 30, 0], seed=0)
    assert (result.rank, result.converged) == (3, True)
    assert_allclose(result.x, 97.5 / n, rtol=1e-12)
    assert result.residual_norm == pytest.approx(5)


def test_the_long_sketch_of_dummy_variables_adds_no_rank(rng):
    labels = rng.integers(3, size=3 * 10**6)
    A = sparse.csr_array(np.c_[np.ones(len(labels), bool), np.eye(3, dtype=bool)[labels]]) * 0.1
    assert [lstsq(A, labels, seed=seed).rank for seed in range(6)] == [3] * 6


@pytest.mark.parametrize("m", [300, 5000])
@pytest.mark.parametrize("damp", [1e-200, 1e120])
def test_extreme_damping(rng, m, damp):
    A, b = rng.standard_normal((m, 4)), rng.standard_normal(m)
    expected = np.linalg.solve(A.T @ A + damp**2 * np.eye(4), A.T @ b)
    assert_allclose(lstsq(A, b, damp=damp).x, expected, rtol=1e-12)


@pytest.mark.parametrize("damp", [1e4, 1e7, 1e10, 1e18, 1e100])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_heavy_damping_keeps_the_digits_of_a_small_solution(rng, form, damp):
    A, b = rng.standard_normal((12000, 90)), rng.standard_normal(12000)
    expected = np.linalg.solve(A.T @ A + damp**2 * np.eye(90), A.T @ b)
    result = lstsq(form(A), b, damp=damp, seed=0)
    assert (result.method, result.converged) == ("sketch-and-precondition", True)
    assert_allclose(result.x, expected, rtol=0, atol=1e-13 * np.abs(expected).max())


@pytest.mark.parametrize("damp", [1e-8, 1, 1e8, 1e16, 1e120])
@pytest.mark.parametrize("shape", [(4, 6), (40, 60), (40, 30000)])
def test_any_damping_of_a_wide_problem_keeps_the_digits(rng, shape, damp):
    A, b = rng.standard_normal(shape), rng.standard_normal(shape[0])
    expected = A.T @ np.linalg.solve(A @ A.T + damp**2 * np.eye(len(A)), b)
    assert_allclose(lstsq(A, b, damp=damp).x, expected, rtol=0, atol=1e-13 * np.abs(expected).max())


def test_subnormal_equations(rng):
    A, b = rng.integers(-99, 99, (30, 5)) * 2.0**20, rng.integers(-99, 99, 30) * 2.0**20
    result = lstsq(A * 2.0**-1055, b * 2.0**-1055)
    assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=None)[0], rtol=0, atol=1e-12)


WIDE_SHAPES = [(1, 3000), (12, 60), (30, 400), (90, 100)]


@pytest.mark.parametrize("shape", WIDE_SHAPES)
@pytest.mark.parametrize("types", [(float, float), (complex, float), (float, complex)])
@pytest.mark.parametrize("condition", [1, 1e8, 1e12])
def test_wide_problems_get_the_shortest_solution(isa, rng, shape, types, condition):
    m, n = shape
    U, V = (np.linalg.qr(random_array(rng, (rows, m), types[0]))[0] for rows in shape)
    A = U * np.geomspace(1, 1 / condition, m) @ V.conj().T
    X = V @ random_array(rng, (m, 2), types[1])
    given = A.copy()
    result = lstsq(given, A @ X)
    assert (result.rank, result.x.shape) == (m, (n, 2))
    assert np.linalg.norm(result.x - X) <= 50 * EPS * condition * np.linalg.norm(X)
    assert np.linalg.norm(A @ (result.x - X)) <= 50 * EPS * np.linalg.norm(X)
    assert_array_equal(given, A)


@pytest.mark.parametrize("shape", WIDE_SHAPES[1:])
@pytest.mark.parametrize("dtype", [np.float64, np.complex128, np.float32])
def test_wide_problems_with_dependent_rows(rng, shape, dtype):
    left, right = random_array(rng, (shape[0], 5), dtype), random_array(rng, (5, shape[1]), dtype)
    b = rng.standard_normal(shape[0])
    result = lstsq(left @ right, b)
    expected = linalg.pinv(right) @ (linalg.pinv(left) @ b)
    assert result.rank == 5
    assert np.linalg.norm(result.x - expected) <= 50 * np.finfo(dtype).eps * linalg.norm(expected)
    zero = lstsq(np.zeros(shape, dtype), b)
    assert (zero.rank, zero.x.any()) == (0, False)


@pytest.mark.parametrize("shape", WIDE_SHAPES)
@pytest.mark.parametrize("scale", [1e-300, 1e200, 1e308])
def test_wide_problems_of_any_scale(rng, shape, scale):
    A, b = rng.uniform(-1, 1, shape), rng.standard_normal(shape[0])
    result = lstsq(A * scale, b * np.sqrt(scale))
    assert result.rank == shape[0]
    assert_allclose(result.x * np.sqrt(scale), np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-11)


@pytest.mark.parametrize("shape", [(5, 30), *WIDE_SHAPES[1:]])
def test_wide_equations_in_different_units_lose_no_digits(rng, shape):
    A, b = rng.standard_normal(shape), rng.standard_normal(shape[0])
    units = rng.permutation(np.geomspace(1, 1e12, shape[0]))
    result = lstsq(A * units[:, None], b * units)
    assert result.rank == shape[0]
    assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=None)[0], rtol=0, atol=1e-12)


@pytest.mark.parametrize("damp", [0, 30])
@pytest.mark.parametrize("scale", [1e-290, 1e-200, 1e155, 1e290])
def test_wide_sparse_problems_of_any_scale(rng, scale, damp):
    A, b = rng.standard_normal((10, 3000)), rng.standard_normal(10)
    result = lstsq(sparse.csr_array(A * scale), b, damp=damp * scale, seed=0)
    expected = A.T @ np.linalg.solve(A @ A.T + damp**2 * np.eye(10), b)
    assert (result.method, result.converged) == ("sketch-and-precondition", True)
    assert_allclose(result.x * scale, expected, rtol=0, atol=1e-16)
    assert_allclose(result.residual_norm, np.linalg.norm(A @ expected - b), atol=1e-13)


@pytest.mark.parametrize("m", [10, 60])
@pytest.mark.parametrize("condition", [1e8, 1e11, 1e13, 1e14])
def test_ill_conditioned_wide_sparse_problems_are_fitted(rng, m, condition):
    U, V = (np.linalg.qr(rng.standard_normal((rows, m)))[0] for rows in (m, 3000))
    A, x = U * np.geomspace(1, 1 / condition, m) @ V.T, V @ rng.standard_normal(m)
    for seed in range(3):
        result = lstsq(sparse.csr_array(A), A @ x, seed=seed)
        assert (result.method, result.converged) == ("sketch-and-precondition", True)
        assert np.linalg.norm(A @ (result.x - x)) <= 10 * EPS * np.linalg.norm(x)
        assert np.linalg.norm(result.x - x) <= 10 * EPS * condition * np.linalg.norm(x)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("least", "rank"), [(0.1, 199), (300, 200), (30_000, 200)])
def test_the_rank_of_a_nearly_square_wide_matrix_on_both_sides_of_rounding(rng, dtype, least, rank):
    U, V = (np.linalg.qr(rng.standard_normal((size, 200)))[0] for size in (200, 210))
    values = np.r_[np.ones(199), least * np.finfo(dtype).eps]
    A, x = ((U * values) @ V.T).astype(dtype), V[:, 0]
    result = lstsq(A, A @ x)
    assert result.rank == rank
    assert np.linalg.norm(result.x - x) < 0.05
