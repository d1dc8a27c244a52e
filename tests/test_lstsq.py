import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsqr

import jlfast as jl
from jlfast._operators import as_operator
from jlfast._sparse import as_compressed
from jlfast.linalg import _lstsq, _precondition, lstsq
from lstsq_reference import assert_as_stable_as_householder, householder
from support import INEXACT, LAYOUTS, random_array

SKETCHED = "sketch-and-precondition"
# Rows, for 96 columns, at which each method is the one that runs.
both_methods = pytest.mark.parametrize(("m", "method"), [(12000, SKETCHED), (400, "lapack")])
N = 96


@pytest.fixture(params=["as chosen", "no Gram of A", "QR", "SVD"])
def preconditioner(request, monkeypatch):
    """Make easy problems take the ways that otherwise only hard ones do."""
    if request.param != "as chosen":
        monkeypatch.setattr(_lstsq, "own_gram_wins", lambda *_, **__: False)
    if request.param in ("QR", "SVD"):
        monkeypatch.setattr(_precondition, "gram_of", lambda *_: None)
    if request.param == "QR":
        monkeypatch.setattr(_precondition, "_MAX_CHEAP_SVD", 0)


each_preconditioner = pytest.mark.usefixtures("preconditioner")


@pytest.mark.parametrize(
    ("m", "n", "method"), [(12000, N, SKETCHED), (50000, 24, "lapack"), (400, N, "lapack")]
)
@pytest.mark.parametrize("condition", [1, 1e4, 1e8, 1e11, 1e14])
@each_preconditioner
def test_backward_stability(rng, m, n, method, condition):
    U = np.linalg.qr(rng.standard_normal((m, n + 1)))[0]
    V = np.linalg.qr(rng.standard_normal((n, n)))[0]
    A = U[:, :n] * np.geomspace(1, 1 / condition, n) @ V
    for seed, residual in enumerate([1e-14, 1e-10, 1e-6, 1e-3, 1]):
        b = A @ rng.standard_normal(n) / np.sqrt(n) + residual * U[:, n]
        result = lstsq(A, b, seed=seed)
        assert (result.method, result.rank) == (method, n)
        assert_as_stable_as_householder(A, b, result)


@pytest.mark.parametrize("sides", [1, 4, 5])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("n", [3, 31, 48])
def test_thin_problems_of_several_blocks(isa, rng, monkeypatch, n, dtype, sides):
    monkeypatch.setattr(_lstsq, "own_gram_wins", lambda *_: False)
    m = 2**18 // n + 1
    A, b = random_array(rng, (m, n), dtype), random_array(rng, (m, sides), dtype)
    result = lstsq(A, b, seed=0)
    assert (result.method, result.rank) == ("lapack", n)
    assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=None)[0], rtol=0, atol=1e-14)


@both_methods
@each_preconditioner
def test_coherent_input(rng, m, method):
    dummies = np.hstack([np.eye(m, N - 6, -7), rng.standard_normal((m, 6))])
    for A in (np.eye(m, N), dummies):
        for seed in range(5):
            b = rng.standard_normal(m)
            result = lstsq(A, b, seed=seed)
            assert (result.method, result.rank) == (method, N)
            assert_as_stable_as_householder(A, b, result)


@both_methods
@pytest.mark.parametrize(
    "scales", [np.geomspace(1e-8, 1e8, N), 1e-200, 1e200], ids=["mixed", "tiny", "huge"]
)
@each_preconditioner
def test_scaled_columns(rng, m, method, scales):
    A, b = rng.standard_normal((m, N)), rng.standard_normal(m)
    result = lstsq(A * scales, b, seed=0)
    assert (result.method, result.rank) == (method, N)
    assert_allclose(result.x * scales, householder(A, b), atol=1e-14)


@both_methods
@pytest.mark.parametrize("spread", [0, 2, 8])
@each_preconditioner
def test_dependent_columns_give_the_shortest_solution(rng, m, method, spread):
    """Of columns a and c a, the shortest solution puts the shares 1 : c of a's coefficient."""
    base, b = rng.standard_normal((m, N - 3)), rng.standard_normal(m)
    scales = np.logspace(-spread, spread, N - 3)
    A = base * scales
    result = lstsq(np.c_[A, A[:, -1], 3 * A[:, 0], np.zeros(m)], b, seed=0)
    x = householder(base, b) / scales
    expected = np.r_[x[0] / 10, x[1:-1], x[-1] / 2, x[-1] / 2, 3 * x[0] / 10, 0]
    assert (result.method, result.rank, result.converged) == (method, N - 3, True)
    assert_allclose(result.x, expected, rtol=1e-9, atol=1e-25)


@both_methods
@pytest.mark.parametrize("spread", [3, 8, 20])
def test_one_quantity_in_many_units(rng, m, method, spread):
    base, b = rng.standard_normal((m, N // 4)), rng.standard_normal(m)
    units = 10 ** rng.uniform(0, spread, (4, N // 4))
    result = lstsq(np.hstack([base * row for row in units]), b, seed=0)
    shares = units / (units**2).sum(axis=0)
    assert (result.method, result.converged) == (method, True)
    assert_allclose(result.x, (shares * householder(base, b)).ravel(), rtol=1e-9)


@both_methods
@pytest.mark.parametrize("spread", [8, 16])
def test_scaled_columns_of_low_rank_keep_the_fit(rng, m, method, spread):
    A = rng.standard_normal((m, N // 2)) @ rng.standard_normal((N // 2, N))
    b = A @ rng.standard_normal(N)
    A *= 10 ** rng.uniform(0, spread, N)
    result = lstsq(A, b, seed=0)
    assert (result.method, result.rank, result.converged) == (method, N // 2, True)
    assert np.linalg.norm(A @ result.x - b) < 1e-12 * np.linalg.norm(b)


def test_the_fit_comes_before_the_length(rng):
    """The long columns alone fit b only with huge terms that cancel."""
    A = np.vander(rng.random(300), 50)
    b = A @ rng.standard_normal(50)
    A[:, :25] *= 1e30
    assert np.linalg.norm(A @ lstsq(A, b).x - b) < 1e-12 * np.linalg.norm(b)


@both_methods
@each_preconditioner
def test_dummy_variables_with_an_intercept(rng, m, method):
    A, b = np.c_[np.ones(m), np.eye(N - 1)[np.arange(m) % (N - 1)]], rng.standard_normal(m)
    result = lstsq(A, b, seed=0)
    assert (result.method, result.rank) == (method, N - 1)
    assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-13)


@pytest.mark.parametrize("shape", [(400, 900), (900, 400), (700, 700)])
def test_the_rank_of_a_rounded_product(rng, shape):
    for _ in range(4):
        A = rng.standard_normal((shape[0], 30)) @ rng.standard_normal((30, shape[1]))
        result = lstsq(A, np.ones(shape[0]))
        assert result.rank == 30
        assert_allclose(result.x, np.linalg.lstsq(A, np.ones(shape[0]), rcond=None)[0], atol=1e-14)


@both_methods
def test_zeros(rng, m, method):
    result = lstsq(rng.standard_normal((m, N)), np.zeros(m))
    assert (result.method, result.residual_norm, result.x.any()) == (method, 0, False)
    result = lstsq(np.zeros((m, N)), np.ones(m))
    assert (result.rank, result.x.any(), result.converged) == (0, False, True)
    assert result.residual_norm == pytest.approx(np.sqrt(m))


@pytest.mark.parametrize("shape", [(12000, N), (300, N), (50, 9), (N, N), (40, 300), (40, 9000)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array, aslinearoperator])
@pytest.mark.parametrize("dtype", [float, complex])
@each_preconditioner
def test_shapes_and_damping(rng, shape, form, dtype):
    A, b = random_array(rng, shape, dtype), random_array(rng, shape[0], dtype)
    A[1] = A[0]
    expected, _, rank, _ = np.linalg.lstsq(A, b, rcond=None)
    result = lstsq(form(A), b, seed=0)
    assert result.rank == rank
    assert_allclose(result.x, expected, atol=1e-11)
    assert result.residual_norm == pytest.approx(np.linalg.norm(A @ expected - b))
    damped = lstsq(form(A), b, damp=7.0, seed=0)
    assert_allclose(damped.x, lsqr(A, b, damp=7.0, atol=0, btol=0, conlim=0)[0], atol=1e-12)
    assert damped.residual_norm == pytest.approx(np.linalg.norm(A @ damped.x - b))


@pytest.mark.parametrize(
    ("shape", "form"),
    [((12000, N), np.asarray), ((3000, 20), sparse.csr_array), ((20, 3000), sparse.csr_array)],
)
@each_preconditioner
def test_a_double_b_gives_double_accuracy(rng, shape, form):
    A, b = random_array(rng, shape, np.float32), rng.standard_normal(shape[0])
    result = lstsq(form(A), b, seed=0)
    assert (result.method, result.converged) == (SKETCHED, True)
    assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=None)[0], rtol=0, atol=1e-14)


def test_scales_beyond_the_iteration(rng):
    A, b = rng.standard_normal((50000, N)), rng.standard_normal(50000)
    result = lstsq(A * 1e-200, b, damp=1, seed=0)
    assert result.converged
    assert_allclose(result.x * 1e200, A.T @ b, rtol=0, atol=1e-10)
    with pytest.raises(ValueError, match="scale it down"):
        lstsq(A * 1e306, b, seed=0)


@pytest.mark.parametrize("layout", ["c", "fortran", "spaced", "reversed", "big_endian_fortran"])
@pytest.mark.parametrize("dtype", [*INEXACT, np.int8])
def test_forms_of_input(isa, rng, monkeypatch, layout, dtype):
    monkeypatch.setattr(_lstsq, "own_gram_wins", lambda *_: False)
    A = random_array(rng, (20001, 167), dtype)
    B = random_array(rng, (20001, 2), dtype if dtype != np.int8 else complex)
    given = LAYOUTS[layout](A)
    result = lstsq(given, B, seed=0)
    exact = A.astype(np.result_type(A, float))
    expected = np.linalg.solve(exact.conj().T @ exact, exact.conj().T @ B)
    assert (result.method, result.x.dtype) == (SKETCHED, B.dtype)
    assert np.abs(result.x - expected).max() <= 100 * np.finfo(B.dtype).eps * np.abs(expected).max()
    assert_allclose(result.residual_norm, np.linalg.norm(A @ expected - B, axis=0), rtol=1e-6)
    assert_array_equal(given, A)


@pytest.mark.parametrize("layout", ["c", "fortran", "spaced", "big_endian_fortran"])
@pytest.mark.parametrize("dtype", [*INEXACT, np.int8])
@pytest.mark.parametrize("sides", [float, complex])
def test_the_gradient_of_many_sides(rng, layout, dtype, sides):
    """The solver iterates on so many only if A has thousands of columns."""
    A = random_array(rng, (7001, 90), dtype)
    X, B = (random_array(rng, (rows, 9), np.result_type(A, sides)) for rows in (90, 7001))
    operator = as_operator(LAYOUTS[layout](A))
    for given, residual in ((B, B - A @ X), (None, -(A @ X))):
        gradient, squares = operator.gradient(X, given)
        expected = A.conj().T @ residual
        assert_allclose(gradient, expected, rtol=0, atol=1e-13 * np.abs(expected).max())
        assert_allclose(squares, np.linalg.norm(residual, axis=0) ** 2, rtol=1e-13)


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize("layout", ["c", "fortran", "reversed"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_sparse_products_with_many_vectors(isa, rng, form, layout, dtype):
    """Small integers give exact sums. Rows run from empty to longer than a tile."""
    shares = np.r_[0, 0, 1, np.full(600, 0.01), 0][:, None]
    A = (rng.integers(-3, 4, (604, 2500)) * (rng.random((604, 2500)) < shares)).astype(dtype)
    operator = as_operator(form(A))
    for count in (3, 8, 13, 24, 25, 49, 101):
        jl.set_num_threads(1 + count % 3)
        X, Y = (rng.integers(-3, 4, (rows, count)).astype(dtype) for rows in (2500, 604))
        assert_array_equal(operator.times(LAYOUTS[layout](X)), A @ X)
        assert_array_equal(operator.adjoint_times(LAYOUTS[layout](Y)), A.T @ Y)


@pytest.mark.parametrize("dtype", [float, complex])
def test_an_operator_that_returns_one_read_only_buffer(rng, dtype):
    A, b = rng.standard_normal((2500, 40)), random_array(rng, 2500, dtype)
    buffers = {}

    def into_buffer(product):
        buffer = buffers.setdefault(product.shape, np.empty_like(product))
        buffer[...] = product
        return np.broadcast_to(buffer, buffer.shape)

    times, adjoint = (lambda x: into_buffer(A @ x)), (lambda y: into_buffer(A.T @ y))
    result = lstsq(LinearOperator(A.shape, times, adjoint, times, float, adjoint), b, seed=0)
    assert_allclose(result.x, householder(A, b), rtol=0, atol=1e-14)


def test_a_memmap_and_many_right_hand_sides(rng, tmp_path):
    A, B = (
        rng.standard_normal((12000, N)),
        rng.standard_normal((12000, 20)) * np.logspace(-99, 99, 20),
    )
    np.save(tmp_path / "a.npy", A)
    expected = householder(A, B)
    assert_allclose(
        lstsq(np.load(tmp_path / "a.npy", mmap_mode="r"), B[:, 0]).x, expected[:, 0], rtol=1e-8
    )
    for given in (A, sparse.csr_array(A)):
        assert_allclose(lstsq(given, B, seed=0).x, expected, rtol=1e-8)
    assert lstsq(A, B[:, :0]).x.shape == (N, 0)


def test_the_fused_pass_has_the_same_bits_for_any_thread_count(rng):
    A, x = rng.standard_normal((20001, 77)), rng.standard_normal((2, 77))
    for matrix in (A, np.asfortranarray(A), as_compressed(sparse.csr_array(A), "A")):
        results = []
        for threads in (1, 2, 5):
            jl.set_num_threads(threads)
            results.append(jl._core.residual_gradient(matrix, x, None)[0].tobytes())
        assert len(set(results)) == 1


@pytest.mark.parametrize("shape", [(3001, 37), (1301, 1030), (150, 5001)])
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int8])
@pytest.mark.parametrize("order", "CF")
def test_the_fused_pass_over_an_array_is_exact_on_integers(isa, rng, shape, dtype, order):
    A = rng.integers(-3, 4, shape).astype(dtype, order)
    X, B = (rng.integers(-9, 9, (2, length)).astype(float) for length in shape[::-1])
    gradient, squares = jl._core.residual_gradient(A, X, B)
    R = B - X @ A.T
    assert_array_equal(gradient, R @ A)
    assert_array_equal(squares, (R**2).sum(axis=1))


@pytest.mark.parametrize("count", [0, 1, 2, 8, 9, 17, 33, 70])
@pytest.mark.parametrize("dtype", [np.float64, np.int8])
def test_the_fused_pass_over_sparse_rows_is_exact_on_integers(isa, rng, count, dtype):
    # Rows are empty, short, or longer than a tile, and repeat their columns.
    lengths = rng.choice([0, 1, 5, 13, 3000], 2500, p=[0.5, 0.2, 0.2, 0.098, 0.002])
    stored = rng.integers(-3, 4, lengths.sum()).astype(dtype), rng.integers(37, size=lengths.sum())
    A = sparse.csr_array((*stored, np.r_[0, lengths.cumsum()]), (2500, 37))
    X, B = rng.integers(-9, 9, (count, 37)), rng.integers(-9, 9, (count, 2500))
    for sides, R in [(B, B - X @ A.T), (None, -X @ A.T)]:
        gradient, squares = jl._core.residual_gradient(as_compressed(A, "A"), X, sides)
        assert_array_equal(gradient, R @ A)
        assert_array_equal(squares, (R**2).sum(axis=1))


@pytest.mark.parametrize("name", ["illc1033", "well1033"])
@pytest.mark.parametrize(("copies", "dense"), [(1, True), (200, True), (200, False)])
def test_surveying_problems(name, copies, dense):
    """M. Saunders's problems, from the SuiteSparse Matrix Collection."""
    folder = os.environ.get("JLFAST_TEST_DATA", "")
    if not Path(folder, f"{name}.mtx.gz").exists():
        pytest.skip(f"JLFAST_TEST_DATA names no folder that holds {name}.mtx.gz")
    A, b = (io.mmread(Path(folder, name + end)) for end in (".mtx.gz", "_rhs1.mtx.gz"))
    stacked = sparse.vstack([A] * copies)
    result = lstsq(stacked.toarray() if dense else stacked, np.tile(b[:, 0], copies), seed=0)
    assert (result.method, result.rank) == (SKETCHED if copies > 1 else "lapack", 320)
    assert result.residual_norm == pytest.approx(0.75215787 * np.sqrt(copies), rel=1e-8)
    # Stacking changes neither the solution nor the relative backward error.
    assert_as_stable_as_householder(A.toarray(), b[:, 0], result)


def test_a_wrong_adjoint_is_reported(rng):
    A = rng.standard_normal((3000, 10))
    noisy = LinearOperator(
        A.shape, A.dot, lambda y: A.T @ y + 1e-3 * rng.standard_normal(10), dtype=float
    )
    with pytest.warns(jl.ConvergenceWarning):
        assert not lstsq(noisy, np.ones(3000), seed=0).converged
    with pytest.raises(TypeError, match="rmatvec"):
        lstsq(LinearOperator(A.shape, A.dot, dtype=float), np.ones(3000))


@pytest.mark.parametrize("shape", [(12000, N), (50, 9), (9, 50)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("eps", [None, 0.5])
def test_values_that_are_not_finite(shape, form, eps):
    A, b = np.ones(shape), np.ones(shape[0])
    A[7, 3] = np.inf
    with pytest.raises(ValueError, match=r"A\[7, 3\] is infinite"):
        lstsq(form(A), b, eps=eps)
    b[2] = np.nan
    with pytest.raises(ValueError, match=r"b\[2\] is NaN"):
        lstsq(form(A), b, eps=eps)


@pytest.mark.parametrize(
    ("A", "b", "options", "message"),
    [
        (np.ones((4, 2)), np.ones(5), {}, r"b has shape \(5,\), but A has 4 rows"),
        (np.ones(4), np.ones(4), {}, "A must be a matrix"),
        (np.ones((4, 0)), np.ones(4), {}, "at least one"),
        (np.ones((4, 2)), np.ones(4), {"damp": -1}, "damp"),
        (np.ones((4, 2)), np.ones(4), {"eps": 1}, "eps"),
        (aslinearoperator(sparse.eye(10**5)), np.ones(10**5), {}, "lsmr"),
    ],
)
def test_bad_input(A, b, options, message):
    with pytest.raises(ValueError, match=message):
        lstsq(A, b, **options)


@pytest.mark.parametrize("m", [20, 2000])
def test_a_corrupt_sparse_matrix_is_refused(rng, m):
    A = sparse.csr_array(rng.normal(size=(m, 3)))
    A.indices[7] = 10**6
    with pytest.raises(ValueError, match="corrupt"):
        jl.linalg.lstsq(A, np.ones(m))


@pytest.mark.parametrize(("dtype", "unit"), [(np.float64, 1e180), (np.float32, 1e25)])
@pytest.mark.parametrize("make", [np.asarray, sparse.csc_array])
def test_the_residual_is_that_of_a_solution_that_underflows(dtype, unit, make):
    result = lstsq(make(np.full((100, 1), unit, dtype)), np.full(100, 1 / unit, dtype))
    assert result.x == 0
    assert result.residual_norm * unit == pytest.approx(10, rel=1e-6)
