"""greedy, planning, diagnosis and matrix completion."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import hilbert
from scipy.sparse.linalg import aslinearoperator

import jlfast as jl
from jlfast import recovery
from jlfast._sparse import as_compressed
from jlfast.recovery._planning import success_rate
from support import KINDS, SPARSE_FORMS, random_array
from test_basis_pursuit import sparse_signal


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("m", [120, 300])
def test_greedy_with_columns_of_unequal_norm(rng, form, dtype, m):
    scales = 10 ** rng.uniform(-3, 3, 600)
    A, x = random_array(rng, (m, 600), dtype) * scales, sparse_signal(rng, 600, m // 6, dtype)
    result = recovery.greedy(form(A), A @ (x / scales), m // 6)
    assert result.converged
    assert_allclose(result.x * scales, x, atol=1e-10)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("offset", [0, 1e6])
def test_greedy_stays_small_on_dependent_columns(rng, form, offset):
    for _ in range(5):
        counts, b = rng.poisson(5, (200, 2)), rng.poisson(3, 200) + offset
        for A in (np.c_[counts, counts.sum(axis=1)], np.full((200, 3), 0.1)):
            x, shortest = recovery.greedy(form(A), b, 3).x, np.linalg.lstsq(A, b, rcond=None)[0]
            assert np.linalg.norm(A @ (x - shortest)) < 1e-9 * np.linalg.norm(b)
            assert np.linalg.norm(x) < 10 * np.linalg.norm(shortest)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("n", [100, 777])
def test_greedy_on_each_kind_of_map(rng, kind, dtype, n):
    """Dense kinds hand over their columns, unless the support is a large share of them."""
    S, x = kind(90, n, seed=0), sparse_signal(rng, n, 13, dtype)
    assert_allclose(recovery.greedy(S, S.toarray() @ x, 13).x, x, atol=1e-10)
    assert not recovery.greedy(S, S @ x, 0).x.any()


@pytest.mark.parametrize("form", SPARSE_FORMS)
@pytest.mark.parametrize("dtype", [float, complex])
def test_both_solvers_on_a_matrix_that_is_mostly_zero(rng, form, dtype):
    A = random_array(rng, (150, 500), dtype) * (rng.random((150, 500)) < 0.1)
    x = sparse_signal(rng, 500, 12, dtype)
    A[:, np.flatnonzero(x == 0)[0]] = 0
    given = SPARSE_FORMS[form](A)
    assert_allclose(recovery.greedy(given, A @ x, 12).x, x, atol=1e-10)
    result = recovery.basis_pursuit(given, A @ x)
    assert_allclose(result.x, x, atol=1e-7)
    assert np.abs(A.conj().T @ result.dual).max() <= 1 + 1e-9


def test_greedy_on_a_fast_map_with_noise(rng):
    S, x = jl.SRHT(4096, 32768, seed=0), np.sign(sparse_signal(rng, 32768, 400))
    b = S @ x + 0.01 * rng.standard_normal(4096)
    result = recovery.greedy(S, np.c_[b, 0 * b], 400)
    assert np.array_equal(np.sign(result.x), np.c_[x, 0 * x])
    residual = b - S @ result.x[:, 0]
    assert_allclose(result.residual_norm, [np.linalg.norm(residual), 0])
    assert np.abs((S.T @ residual)[x != 0]).max() < 1e-10
    with pytest.warns(jl.ConvergenceWarning):
        assert not recovery.greedy(S, b, 400, max_iter=1).converged
    assert not recovery.greedy(S, b, 0).x.any()


def test_min_measurements():
    n = 10**7
    shares = [recovery.min_measurements(s, n, delta=0.5) / n for s in (n // 100, n // 20, n // 10)]
    assert_allclose(shares, [0.0612, 0.2039, 0.3288], atol=5e-5)
    assert [recovery.min_measurements(s, 9) for s in (0, 8, 9)] == [0, 9, 9]
    with pytest.raises(ValueError, match="sparsity"):
        recovery.min_measurements(10, 9)


@pytest.mark.parametrize("kind", [jl.Gaussian, jl.Rademacher, jl.SRHT])
def test_the_measured_transition_is_within_two_percent(rng, kind):
    """In theory the rates at ±0.02 are 0.2 and 0.8, so a false alarm has a chance below 1e-3."""
    middle = recovery.min_measurements(30, 600, delta=0.5)
    rates = [success_rate(kind, middle + shift, 600, 30, 40, rng) for shift in (-12, 12)]
    assert rates[0] < 0.5 < rates[1]


def test_the_margin_suffices(rng):
    """Four failures in 60 have a chance of 0.003 at a rate of 0.01."""
    assert success_rate(jl.Gaussian, recovery.min_measurements(10, 200), 200, 10, 60, rng) > 56 / 60


def test_best_term_error():
    assert [recovery.best_term_error([3j, -128, 1], k) for k in (0, 1, 3, 9)] == [132, 4, 0, 0]
    assert recovery.best_term_error(np.array([-128, 1], np.int8), 1) == 1


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("sparsity", [1, 3])
def test_rip_constant_by_enumeration(rng, dtype, sparsity):
    A = random_array(rng, (8, 12), dtype) / 4
    values = [
        np.linalg.svd(A[:, s], compute_uv=False)
        for s in itertools.combinations(range(12), sparsity)
    ]
    result = recovery.rip_constant(A, sparsity)
    assert result.exact
    assert result.lower == pytest.approx(np.abs(np.square(values) - 1).max())


def test_rip_constant_by_search(rng):
    S = jl.SRHT(100, 400, seed=0)
    result = recovery.rip_constant(S, 6, seed=0)
    assert (result.exact, np.count_nonzero(result.witness)) == (False, 6)
    assert np.linalg.norm(result.witness) == pytest.approx(1)
    assert result.lower == pytest.approx(abs(np.linalg.norm(S @ result.witness) ** 2 - 1))
    M = S.toarray()
    blind = np.linalg.svd(
        [M[:, rng.choice(400, 6, replace=False)] for _ in range(5000)], compute_uv=False
    )
    assert result.lower > np.abs(blind**2 - 1).max()


def test_nullspace_spread(rng):
    A = rng.standard_normal((100, 200))
    spread = recovery.nullspace_spread(A, seed=0)
    assert np.abs(A @ spread.witness).max() < 1e-12
    assert spread == pytest.approx(np.sqrt(200) / np.abs(spread.witness).sum())
    # A random vector of the kernel gives sqrt(pi / 2).
    assert 1.7 < spread < 4
    A[:, 7] = A[:, 150]
    assert recovery.nullspace_spread(A, seed=0) == pytest.approx(10, rel=1e-6)
    assert recovery.nullspace_spread(A.T[10:150], seed=0) == 0


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("scale", [1e7, 1e9, 1e20])
def test_nullspace_spread_does_not_depend_on_the_basis_of_the_rows(rng, form, dtype, scale):
    A = random_array(rng, (20, 40), dtype)
    A[:, 0] *= scale
    # Elimination leaves the long column in one row, so that the rows are clearly independent.
    eliminated = np.vstack([A[0] / scale, A[1:] - A[1:, :1] / A[0, 0] * A[0]])
    eliminated[1:, 0] = 0
    spread = recovery.nullspace_spread(form(A), seed=0)
    assert spread == pytest.approx(recovery.nullspace_spread(eliminated, seed=0), rel=1e-6)
    assert np.abs(A @ spread.witness).max() < 1e-12


def test_nullspace_spread_of_ill_conditioned_tall_matrices(rng):
    times = 1.7e9 + np.arange(5000)
    design = np.column_stack([np.ones(5000), times, rng.standard_normal(5000)])
    for A in (design, aslinearoperator(design), [[1e8, 1], [1e8, -1]], hilbert(8)):
        assert recovery.nullspace_spread(A, seed=0) == 0
    spread = recovery.nullspace_spread(np.column_stack([design, 4 * design[:, 2]]), seed=0)
    assert_allclose(np.abs(spread.witness), np.array([0, 0, 4, 1]) / np.sqrt(17), atol=1e-9)


def test_nullspace_spread_says_when_it_cannot_reach_the_kernel(rng, monkeypatch):
    monkeypatch.setattr("jlfast.recovery._kernel._can_be_factored", lambda A: False)
    A = rng.standard_normal((20, 40))
    A[3] = A[4]
    assert np.abs(A @ recovery.nullspace_spread(A, seed=0).witness).max() < 1e-12
    A[:, 0] *= 1e9
    with pytest.warns(jl.ConvergenceWarning, match="could not reach"):
        assert recovery.nullspace_spread(A, seed=0) == 0


@pytest.mark.parametrize("factor", [1, -1, 1j])
def test_the_searches_find_one_pair_of_equal_columns_among_many(factor):
    A = jl.Rademacher(70, 2500, seed=0).toarray(type(factor * 1.0))
    A[:, 1234] = factor * A[:, 77]
    assert recovery.rip_constant(A, 2, seed=0).lower == pytest.approx(1)
    assert recovery.nullspace_spread(A[:30], seed=0) == pytest.approx(np.sqrt(2500 / 2))


def test_rip_constant_finds_a_maps_most_extreme_column():
    S = jl.Gaussian(100, 5000, seed=0)
    worst = np.abs((S.toarray() ** 2).sum(axis=0) - 1).max()
    assert recovery.rip_constant(S, 1, seed=0).lower == pytest.approx(worst)


def observe(M, mask):
    return sparse.coo_array((M[mask], np.nonzero(mask)), shape=M.shape)


def sampled(rng, M, share):
    return observe(M, rng.random(M.shape) < share)


@pytest.mark.parametrize(
    ("shape", "share", "condition", "dtype"),
    [((2000, 2000), 0.05, 1, float), ((500, 300), 0.2, 1000, float), ((200, 300), 0.3, 3, complex)],
)
def test_completion(rng, shape, share, condition, dtype):
    M = (
        random_array(rng, (shape[0], 5), dtype)
        * np.geomspace(1, condition, 5)
        @ random_array(rng, (5, shape[1]), dtype)
    )
    result = recovery.complete_matrix(sampled(rng, M, share), 5, seed=0)
    assert result.converged
    assert np.linalg.norm(result.U * result.s @ result.Vt - M) <= 1e-6 * np.linalg.norm(M)
    assert_allclose(result.U.conj().T @ result.U, np.eye(5), atol=1e-12)


def test_explicit_zeros_are_observations(rng):
    M = np.outer(np.arange(80) % 2, np.arange(60) % 3).astype(float)
    result = recovery.complete_matrix(sampled(rng, M, 0.4), 1, seed=0)
    assert_allclose(result.U * result.s @ result.Vt, M, atol=1e-8)


@pytest.mark.parametrize("rank", [1, 3, 8, 9, 21])
def test_the_steps_of_completion_are_exact_on_integers(isa, rng, rank):
    # Rows run from empty to longer than a tile.
    known = rng.random((300, 2500)) < np.r_[0, 1, np.full(297, 0.01), 0][:, None]
    pattern = as_compressed(sparse.csr_array(known), "observed")
    U, V = (rng.integers(-3, 4, (rows, rank)).astype(float) for rows in known.shape)
    assert np.array_equal(jl._core.row_grams(pattern, V), [V[row].T @ V[row] for row in known])
    assert np.array_equal(jl._core.sampled_product(pattern, U, V), (U @ V.T)[known])


def test_completion_at_too_high_a_rank_warns_where_that_leaves_it_free(rng):
    M = rng.standard_normal((200, 3)) @ rng.standard_normal((3, 150))
    with pytest.warns(jl.ConvergenceWarning, match="Try a lower rank"):
        result = recovery.complete_matrix(sampled(rng, M, 0.3), 4, seed=0)
    assert not result.converged
    assert recovery.complete_matrix(observe(M, M != 0), 4, seed=0).converged
    assert recovery.complete_matrix(observe(0 * M, M > 0), 4, seed=0).converged


def test_completion_of_entries_in_separate_groups_warns():
    mask = np.kron(np.eye(2), np.ones((10, 8))) > 0
    with pytest.warns(jl.ConvergenceWarning, match="2 groups"):
        result = recovery.complete_matrix(observe(np.ones(mask.shape), mask), 1, seed=0)
    assert not result.converged
    mask[0, -1] = True
    assert jl.recovery.complete_matrix(
        observe(np.ones(mask.shape), mask), 1, seed=0, max_iter=5000
    ).converged


@pytest.mark.parametrize("entry", [np.float32(1e38), 1e308, 1.5e308 + 1.5e308j])
def test_a_completion_that_overflows_is_refused(entry):
    with pytest.raises(ValueError, match="Scale observed down"):
        recovery.complete_matrix(sparse.csr_array(np.full((5, 5), entry)), 1, seed=0)


def test_completion_of_complex_subnormal_entries():
    result = recovery.complete_matrix(sparse.csr_array(np.full((4, 9), 1e-312j)), 1, seed=0)
    assert_allclose(result.s, 6e-312)


def test_completion_says_what_it_cannot_do():
    with pytest.warns(jl.ConvergenceWarning, match="do not determine"):
        assert not recovery.complete_matrix(sparse.eye(9), 2, seed=0).converged
    with pytest.raises(TypeError, match="sparse"):
        recovery.complete_matrix(np.eye(9), 2)
    with pytest.raises(ValueError, match=r"observed\[0, 0\] is NaN"):
        recovery.complete_matrix(sparse.csr_array([[np.nan]]), 1)


@pytest.mark.parametrize(("a", "b"), [(1, 1.7e308), (1e-20, 1e300)])
def test_a_solution_that_overflows_is_refused(a, b):
    A, sides = a * jl.Gaussian(10, 30, seed=0).toarray() / 10, np.full(10, b)
    with pytest.raises(ValueError, match="overflows"):
        jl.recovery.basis_pursuit(A, sides)
    with pytest.raises(ValueError, match="overflows"):
        jl.recovery.greedy(A, sides, 5)
