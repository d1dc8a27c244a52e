"""The factorisations of A itself: the core's QR, its hand-over to LAPACK, and wide problems."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse

import jlfast as jl
from jlfast import _core
from jlfast.linalg import lstsq
from support import LAYOUTS, random_array

EPS = np.finfo(float).eps


def lapack_triangle(A, B):
    """[R, Q'B] with a positive diagonal."""
    R = np.linalg.qr(np.hstack([A, B], dtype=float), mode="r")[: A.shape[1]]
    return R * np.sign(np.diag(R))[:, None]


def assert_is_the_triangle(found, A, B):
    assert not np.tril(found, -1).any()
    expected = lapack_triangle(A, B)
    lengths = np.linalg.norm(np.hstack([A, B], dtype=float), axis=0)
    assert_allclose(found / lengths, expected / lengths, rtol=0, atol=50 * EPS)


@pytest.mark.parametrize("sides", [0, 1, 11])
def test_every_remainder_of_rows_and_columns(isa, rng, sides):
    for n in range(1, 21):
        A, B = rng.standard_normal((3 * n + 8, n)), rng.standard_normal((3 * n + 8, sides))
        assert_is_the_triangle(_core.triangularise(A, B), A, B)


@pytest.mark.parametrize(
    ("m", "n", "sides"),
    [(513, 2, 1), (4097, 1, 1), (300001, 3, 2), (40000, 23, 1), (6001, 160, 3), (2500, 7, 600)],
)
def test_tiles_are_joined_alike_by_any_number_of_threads(isa, rng, m, n, sides):
    A, B = rng.standard_normal((m, n)), rng.standard_normal((m, sides))
    results = []
    for threads in (1, 2, 5):
        jl.set_num_threads(threads)
        results.append(_core.triangularise(A, B))
    assert_is_the_triangle(results[0], A, B)
    assert len({result.tobytes() for result in results}) == 1


@pytest.mark.parametrize("m", [0, 1, 5])
def test_fewer_rows_than_columns(isa, rng, m):
    """A Dask chunk may be so short."""
    A, B = rng.standard_normal((m, 9)), rng.standard_normal((m, 2))
    found = _core.triangularise(A, B)
    assert_allclose(found[:, :9].T @ found, A.T @ np.hstack([A, B]), atol=1e-14)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.float16, np.int8, bool])
def test_forms_of_input(isa, rng, layout, dtype):
    A, B = random_array(rng, (1301, 19), dtype), rng.standard_normal((1301, 2))
    given = LAYOUTS[layout](A)
    result = lstsq(given, LAYOUTS[layout](B))
    assert_allclose(result.x, np.linalg.lstsq(A.astype(float), B, rcond=None)[0], atol=1e-14)
    assert_array_equal(result.x, lstsq(A, B).x)
    assert_array_equal(given, A)


@pytest.mark.parametrize("scale", [1e-305, 1e-170, 1e-145, 1e-102, 1e102, 1e155, 1e300])
@pytest.mark.parametrize("column", [0, 2, 4])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_column_whose_squares_are_out_of_range_goes_to_lapack(rng, scale, column, form):
    A, b = rng.standard_normal((400, 5)), rng.standard_normal((400, 1))
    scales = np.where(np.arange(5) == column, scale, 1)
    assert _core.triangularise(A * scales, b) is None
    result = lstsq(form(A * scales), b)
    assert (result.method, result.rank) == ("lapack", 5)
    assert_allclose(result.x * scales[:, None], np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-15)


@pytest.mark.parametrize("scale", [0, 1e-320, 1e-160, 1e-141, 1e-139, 1e-50])
@pytest.mark.parametrize("rows", [slice(0, 9000), slice(700, None)], ids=["first", "last"])
def test_whole_tiles_of_negligible_rows(isa, rng, scale, rows):
    A, B = rng.standard_normal((10000, 6)), rng.standard_normal((10000, 1))
    A[rows, 1:4] *= scale
    assert_is_the_triangle(_core.triangularise(A, B), A, B)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("where", [(0, 0), (9000, 2), (20000, 3)])
def test_an_entry_that_is_not_finite_is_found_among_zeros(isa, value, where):
    A = np.zeros((20001, 4))
    A[where] = value
    with pytest.raises(ValueError, match=rf"A\[{where[0]}, {where[1]}\] is"):
        lstsq(A, np.ones(len(A)))


@pytest.mark.parametrize("m", [7, 1000, 3 * 10**6])
def test_rounding_does_not_pile_up_into_rank(isa, m):
    """Equal rows round the same way in every tile."""
    row = np.array([0.1, 1 / 3, 0, -np.pi, 7e5])
    result = lstsq(np.broadcast_to(row, (m, 5)), np.full(m, 0.7))
    assert result.rank == 1
    assert_allclose(result.x, 0.7 * row / (row @ row), rtol=1e-12)


@pytest.mark.parametrize(("n", "sides"), [(160, 864), (160, 865), (161, 1)])
@pytest.mark.parametrize("damp", [0, 3.0])
def test_both_sides_of_the_limits_of_the_core(rng, n, sides, damp):
    A, B = rng.standard_normal((3000, n)), rng.standard_normal((3000, sides))
    expected = np.linalg.solve(A.T @ A + damp**2 * np.eye(n), A.T @ B)
    assert_allclose(lstsq(A, B, damp=damp).x, expected, atol=1e-14)


@pytest.mark.parametrize("damp", [1e-200, 1e120])
def test_extreme_damping(rng, damp):
    A, b = rng.standard_normal((300, 4)), rng.standard_normal(300)
    expected = np.linalg.solve(A.T @ A + damp**2 * np.eye(4), A.T @ b)
    assert_allclose(lstsq(A, b, damp=damp).x, expected, rtol=1e-12)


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
