"""eps holds for every method, certify's results are checked, and Gordon's dimensions suffice."""

import itertools
import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import integrate, sparse, special, stats
from scipy.spatial.distance import pdist

import jlfast as jl

METHODS = ["auto", "srht", "sparse_sign", "gaussian", "rademacher", "achlioptas", "fjlt"]


def hard_points(rng, d=2500):
    """One-hot rows, short documents, and near-duplicates that differ in one coordinate."""
    documents = np.zeros((40, d))
    for row in documents:
        row[rng.integers(60, size=rng.integers(1, 4))] = 1
    twins = np.tile(rng.random(d) * (rng.random(d) < 0.01), (20, 1)) + 1e-6 * np.eye(20, d, 1000)
    return np.vstack([np.eye(60, d), documents, twins])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_eps_holds_on_hard_input(rng, method, form):
    """At delta = 0.01, the allowed failures are exceeded with a chance below 1e-4."""
    X, seeds = hard_points(rng), 40
    before = pdist(X, "sqeuclidean")
    failures = 0
    for seed in range(seeds):
        after = pdist(jl.project(form(X), eps=0.4, method=method, seed=seed), "sqeuclidean")
        failures += np.abs(after[before > 0] / before[before > 0] - 1).max() > 0.4
    assert failures <= stats.binom.isf(1e-4, seeds, 0.01)


def test_a_sparse_map_needs_more_than_the_default_nnz():
    """What project would give if it did not choose nnz."""
    X = sparse.eye(1000, 10**5, format="csr")
    Y = jl.project(X, eps=0.1, seed=0)
    assert jl.distortion(X, Y).eps <= 0.1
    assert jl.distortion(X, jl.SparseSign(Y.shape[1], 10**5, seed=0).transform(X)).eps > 0.1


def test_the_choices_never_change(rng):
    X = rng.random((30, 4000))
    thin = sparse.csr_array(X)
    for given, arguments, S in [
        (X, {"n_components": 64}, jl.SRHT(64, 4000, seed=1)),
        (thin, {"n_components": 64}, jl.SparseSign(64, 4000, seed=1)),
        (X, {"eps": 0.5}, jl.SRHT(164, 4000, seed=1)),
        (thin, {"eps": 0.5}, jl.SparseSign(280, 4000, nnz=10, seed=1)),
        (thin, {"eps": 0.2}, jl.SRHT(748, 4000, seed=1)),
        (X, {"eps": 0.5, "method": "gaussian"}, jl.Gaussian(jl.min_dim(30, 0.5), 4000, seed=1)),
        (X, {"eps": 0.5, "method": "rademacher"}, jl.Rademacher(273, 4000, seed=1)),
        (X, {"eps": 0.5, "method": "fjlt"}, jl.FJLT(273, 4000, seed=1)),
    ]:
        assert_array_equal(jl.project(given, **arguments, seed=1), S.transform(given))


def test_too_few_features_offers_a_way_out():
    with pytest.raises(ValueError, match=r'4,597 dimensions.*only 500.*Raise eps.*method="srht"'):
        jl.project(np.ones((100, 500)), eps=0.1, method="gaussian")


def test_the_suggested_eps_is_the_first_tenth_that_reduces():
    X = np.ones((1797, 64))
    with pytest.raises(ValueError, match=r"64 dimensions.*all of X's 64") as error:
        jl.project(X, eps=0.01)
    eps, k = re.search(r"eps=([\d.]+) needs (\d+)\.", str(error.value)).groups()
    assert jl.project(X, eps=float(eps)).shape[1] == int(k)
    with pytest.raises(ValueError, match="no reduction"):
        jl.project(X, eps=float(eps) - 0.1)


def test_a_fraction_of_components_points_to_eps():
    with pytest.raises(TypeError, match=r"Did you mean eps=0\.2"):
        jl.project(np.ones((9, 500)), 0.2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n_components", [None, 300])
def test_certify(rng, method, n_components):
    X = hard_points(rng)
    result = jl.certify(sparse.csr_array(X), 0.4, n_components=n_components, method=method, seed=0)
    assert_array_equal(result.points, result.map.transform(sparse.csr_array(X)))
    assert result.points.shape[1] == n_components or result.points.shape[1] < jl.min_dim(120, 0.4)
    before, after = pdist(X, "sqeuclidean"), pdist(result.points, "sqeuclidean")
    worst = np.abs(after[before > 0] / before[before > 0] - 1).max()
    assert result.distortion.eps == pytest.approx(worst)
    assert worst <= 0.4


def test_certify_gives_only_advice_that_applies():
    with pytest.raises(jl.CertificationError, match=r"Raise eps or max_tries\.$"):
        jl.certify(np.eye(3), 0.01, seed=0, method="gaussian")
    with pytest.raises(jl.CertificationError, match=r"n_components or max_tries.*centre it"):
        jl.certify(np.eye(30, dtype=np.float32), 0.01, n_components=2, seed=0)


def test_certify_draws_again(rng):
    X = rng.standard_normal((30, 400))
    with pytest.raises(jl.CertificationError) as first:
        jl.certify(X, 0.01, n_components=50, seed=0, max_tries=1)
    with pytest.raises(jl.CertificationError) as many:
        jl.certify(X, 0.01, n_components=50, seed=0, max_tries=50)
    best = pickle.loads(pickle.dumps(many.value)).best
    assert f"best distortion was {best.distortion.eps:.4g}" in str(many.value)
    assert best.distortion.eps < first.value.best.distortion.eps
    assert jl.certify(X, best.distortion.eps, n_components=50, seed=0, max_tries=50).map == best.map


def test_certify_beats_min_dim_on_mnist(mnist):
    result = jl.certify(mnist, 0.3, seed=0)
    assert result.points.shape[1] < jl.min_dim(5000, 0.3, delta=0.5, n_features=784)
    assert jl.distortion(mnist, result.points).eps <= 0.3


def test_certify_edge_cases():
    assert jl.certify(np.ones((5, 9)), 0.1).points.shape == (5, 1)
    assert jl.certify(np.ones((0, 9)), 0.1).points.shape == (0, 1)
    with pytest.raises(jl.CertificationError):
        jl.certify(np.eye(4), 1e-6)
    with pytest.raises(ValueError, match="no reduction"):
        jl.certify(np.ones((5, 1)), 0.1)
    with pytest.raises(ValueError, match="NaN"):
        jl.certify([[np.nan, 1]], 0.1)


def mean_length(d):
    return np.sqrt(2) * np.exp(special.gammaln((d + 1) / 2) - special.gammaln(d / 2))


ANGLES = np.linspace(0, 2 * np.pi, 2000)
WIDTHS = {
    "circle": (np.c_[np.cos(ANGLES), np.sin(ANGLES), 0 * ANGLES], mean_length(2)),
    "cube": (np.array(list(itertools.product([-1, 1], repeat=9))) / 3, 3 * np.sqrt(2 / np.pi)),
    "cross": (
        sparse.vstack([sparse.eye(500), -sparse.eye(500)]),
        integrate.quad(lambda t: 1 - special.erf(t / np.sqrt(2)) ** 500, 0, 12)[0],
    ),
    "point": (np.eye(1, 5), 0),
}


@pytest.mark.parametrize("name", WIDTHS)
def test_known_widths(name):
    """Unit rows give a standard error of 1 / sqrt(n) at most. False alarms: 1e-6."""
    T, width = WIDTHS[name]
    estimate = jl.gaussian_width(T, n_samples=40_000, seed=0)
    assert estimate == pytest.approx(width, abs=stats.norm.isf(0.5e-6) / 200)


def test_no_width_is_negative():
    assert min(jl.gaussian_width([[1, 0]], seed=seed) for seed in range(20)) == 0


def test_gordon_dim_is_the_least_that_the_bound_allows():
    k = jl.gordon_dim(7.0, 0.3, delta=0.05)
    reach = 7 + np.sqrt(2 * np.log(40))
    assert (mean_length(k) + reach) ** 2 / k <= 1.3 < (mean_length(k - 1) + reach) ** 2 / (k - 1)


def test_gordon_dim_keeps_a_subspace_and_is_not_wasteful():
    def error(k, seed):
        return np.abs(
            np.linalg.svd(jl.Gaussian(k, 60, seed=seed).toarray(), compute_uv=False) ** 2 - 1
        ).max()

    k = jl.gordon_dim(mean_length(60), 0.5, delta=1e-4)
    assert max(error(k, seed) for seed in range(20)) <= 0.5
    assert min(error(k // 5, seed) for seed in range(20)) > 0.5


def test_gordon_dim_keeps_all_sparse_vectors():
    k = jl.gordon_dim(np.sqrt(2) + np.sqrt(4 * np.log(np.e * 300 / 2)), 0.5)
    M = jl.Gaussian(k, 300, seed=0).toarray()
    pairs = np.array(list(itertools.combinations(range(300), 2)))
    assert np.abs(np.linalg.eigvalsh((M.T @ M)[pairs[:, :, None], pairs[:, None]]) - 1).max() <= 0.5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jl.gordon_dim(-1, 0.5), "width"),
        (lambda: jl.gordon_dim(np.nan, 0.5), "width"),
        (lambda: jl.gordon_dim(1e200, 0.5), "width"),
        (lambda: jl.gordon_dim(1, 1.5), "eps"),
        (lambda: jl.gaussian_width(np.ones((0, 3))), "at least one point"),
        (lambda: jl.gaussian_width([[np.inf]]), r"T\[0, 0\] is infinite"),
        (lambda: jl.gaussian_width([[1]], n_samples=0), "n_samples"),
    ],
)
def test_gordon_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
