import math

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import jlfast as jl


def test_min_dim_known_values():
    assert jl.min_dim(1000, 0.1) == 6460
    assert jl.min_dim(1000, 0.1, delta=0.5) == 4878
    assert jl.min_dim(1000, 0.1, n_features=4096) == 2483
    assert jl.min_dim(0, 0.1) == jl.min_dim(1, 0.1) == jl.min_dim(9, 0.1, n_features=1) == 1


@pytest.mark.parametrize("eps", [6e-3, 5e-3, 1e-3, 1e-4])
def test_min_dim_for_a_tiny_eps_is_the_limit_of_the_beta_law(eps):
    limit = jl.min_dim(1000, eps, n_features=10**18)
    assert jl.min_dim(1000, eps) == pytest.approx(limit, rel=1e-6)


@pytest.mark.parametrize("d", [None, 2, 7, 50, 1000, 10**12])
@pytest.mark.parametrize(("n", "eps", "delta"), [(2, 0.9, 0.6), (2, 0.5, 0.01), (10**9, 0.3, 1e-9)])
def test_min_dim_is_the_least_dimension(d, n, eps, delta):
    k = np.arange(1, min(d or 10**4, 10**4))
    law = stats.chi2(k, scale=1 / k) if d is None else stats.beta(k / 2, (d - k) / 2, scale=d / k)
    passing = k[(law.cdf(1 - eps) + law.sf(1 + eps)) * math.comb(n, 2) <= delta]
    assert jl.min_dim(n, eps, delta=delta, n_features=d) == (passing[0] if passing.size else d)


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ({"n_points": -1}, ValueError),
        ({"n_points": 2.5}, TypeError),
        ({"eps": 0}, ValueError),
        ({"eps": 1}, ValueError),
        ({"eps": 1e-12}, ValueError),
        ({"eps": np.nan}, ValueError),
        ({"eps": "0.1"}, TypeError),
        ({"delta": 1.5}, ValueError),
        ({"n_features": 0}, ValueError),
    ],
)
def test_min_dim_bad_input(arguments, error):
    with pytest.raises(error, match=next(iter(arguments))):
        jl.min_dim(**{"n_points": 10, "eps": 0.1} | arguments)


def test_project_is_the_map_with_that_seed(rng):
    X = rng.standard_normal((50, 3000), dtype=np.float32)
    assert_array_equal(
        jl.project(X, 40, method="srht", seed=3), jl.SRHT(40, 3000, seed=3).transform(X)
    )
    k = jl.min_dim(50, 0.4, delta=0.1, n_features=3000)
    out = np.empty((50, k), np.float32)
    assert jl.project(X, eps=0.4, delta=0.1, method="srht", seed=3, out=out) is out
    assert_array_equal(out, jl.SRHT(k, 3000, seed=3).transform(X))
    assert jl.project(X[:0], 5).shape == (0, 5)
    assert jl.project([[1, 2, 3]], 2).shape == (1, 2)


def squared_distances(X):
    centred = (X - X.mean(axis=0)).astype(np.float32)
    gram = centred @ centred.T
    norms = gram.diagonal().copy()
    return np.concatenate([norms[i] + norms[:i] - 2 * gram[i, :i] for i in range(len(X))])


def test_mnist_keeps_every_pair(mnist):
    """With delta = 0.01, two failures in twenty seeds have a chance below 0.017."""
    results = [jl.project(mnist, eps=0.3, seed=seed) for seed in range(20)]
    assert results[0].shape[1] < 500
    before = squared_distances(mnist)
    errors = [np.abs(squared_distances(Y) / before - 1).max() for Y in results]
    assert sum(error <= 0.3 for error in errors) >= 19
    assert jl.distortion(mnist, results[0]).eps == pytest.approx(errors[0], abs=1e-4)


def test_progress_bar(capsys):
    pytest.importorskip("tqdm")
    jl.project(np.ones((70, 300)), 5, progress=True)
    assert "70/70" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either n_components or eps"),
        ({"n_components": 5, "eps": 0.5}, "either n_components or eps"),
        ({"n_components": 51}, "51 exceeds the 50 features"),
        ({"n_components": 0}, "n_components"),
        ({"eps": 0.01}, "50 features.*Raise eps, pass n_components, or use X as it is"),
        ({"n_components": 5, "method": "fast"}, "method must be one of"),
        ({"n_components": 5, "delta": 0}, "delta"),
    ],
)
def test_project_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        jl.project(np.ones((100, 50)), **arguments)
