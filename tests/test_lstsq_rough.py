"""Least squares with `eps`: the promise of its sketch, and where it solves in full instead."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

from jlfast.linalg import lstsq
from lstsq_reference import householder


@pytest.mark.parametrize(("n", "eps"), [(1, 0.1), (3, 0.01), (40, 0.1), (40, 0.5)])
@pytest.mark.parametrize("coherent", [False, True])
def test_the_rough_solution_keeps_its_promise(rng, n, eps, coherent):
    """At a failure rate of 0.01, the allowed count is exceeded with a chance of 1e-6."""
    m, seeds = 8000, 300
    A = np.eye(m, n) if coherent else rng.standard_normal((m, n))
    b = np.eye(1, m, m - 1)[0] if coherent else rng.standard_normal(m)
    least = np.linalg.norm(A @ householder(A, b) - b)
    results = [lstsq(A, b, eps=eps, seed=seed) for seed in range(seeds)]
    ratios = np.array([result.residual_norm / least for result in results]) ** 2
    assert {result.method for result in results} == {"sketch-and-solve"}
    assert results[0].residual_norm == pytest.approx(np.linalg.norm(A @ results[0].x - b))
    assert (ratios > (1 + eps) / (1 - eps)).sum() <= stats.binom.isf(1e-6, seeds, 0.01)


def test_a_rough_solution_of_a_small_problem_is_exact(rng):
    assert lstsq(rng.standard_normal((50, 9)), np.ones(50), eps=0.1).method == "lapack"


def scattered_rows(rng, m, n, each):
    stored = rng.standard_normal(m * each), rng.integers(n, size=m * each), each * np.arange(m + 1)
    return sparse.csr_array(stored, shape=(m, n))


@pytest.mark.parametrize(("m", "n", "eps"), [(60_000, 200, 0.01), (30_000, 900, 0.1)])
@pytest.mark.parametrize("damp", [0, 3])
def test_a_sparse_problem_is_solved_in_full_where_its_sketch_would_cost_more(rng, m, n, eps, damp):
    A, b = scattered_rows(rng, m, n, 3), rng.standard_normal(m)
    result = lstsq(A, b, eps=eps, damp=damp, seed=0)
    assert (result.method, result.rank, result.converged) == ("sketch-and-solve", n, True)
    exact = np.linalg.solve((A.T @ A).toarray() + damp**2 * np.eye(n), A.T @ b)
    assert_allclose(result.x, exact, rtol=0, atol=1e-13)


def test_a_dense_problem_is_solved_in_full_where_a_tiny_eps_would_cost_more(rng):
    A, b = rng.standard_normal((300_000, 20)), rng.standard_normal(300_000)
    result = lstsq(A, b, eps=0.0005, seed=0)
    assert result.method == "sketch-and-solve"
    assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=None)[0], rtol=0, atol=1e-15)


def test_a_sparse_problem_that_allows_no_short_cut_is_sketched(rng):
    A, b = scattered_rows(rng, 30_000, 450, 2), rng.standard_normal(30_000)
    twins = A.copy()
    twins.data *= 1 + 1e-8 * rng.standard_normal(A.nnz)
    both = sparse.hstack([A, twins])
    rough, full = (lstsq(both, b, eps=eps, seed=0) for eps in (0.1, None))
    assert (rough.method, rough.iterations, rough.rank) == ("sketch-and-solve", 0, 900)
    assert 1.01 < (rough.residual_norm / full.residual_norm) ** 2 < 1.1 / 0.9


def test_a_small_rough_problem_has_one_solution_in_any_format(rng):
    A, b = scattered_rows(rng, 40_000, 150, 3), rng.standard_normal(40_000)
    dense = lstsq(A.toarray(), b, eps=0.1, seed=0)
    assert_allclose(lstsq(A, b, eps=0.1, seed=0).x, dense.x, rtol=0, atol=1e-13)
