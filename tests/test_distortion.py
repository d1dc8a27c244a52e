import dataclasses
import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist

import jlfast as jl
from jlfast._points import point_set
from support import LAYOUTS, SPARSE_FORMS, random_array


@pytest.fixture(autouse=True, params=["products", "differences"])
def method(request, monkeypatch):
    """Take each way to a block of distances, whatever the number of features."""
    monkeypatch.setattr(point_set, "_MAX_SUBTRACTED", -1 if request.param == "products" else 10**4)


def squared_distances(X):
    X = np.hstack([X.real, X.imag]) if X.dtype.kind == "c" else X
    return pdist(X.astype(float), "sqeuclidean")


def assert_matches_pdist(result, X, Y):
    before, after = squared_distances(X), squared_distances(Y)
    distinct = before > 0
    ratios = after[distinct] / before[distinct]
    assert result.n_pairs == len(ratios)
    assert (result.min, result.max) == pytest.approx((ratios.min(), ratios.max()), rel=1e-10)
    assert result.eps == pytest.approx(np.abs(ratios - 1).max(), rel=1e-10)
    i, j = result.worst_pair
    assert i < j
    worst = squared_distances(Y[[i, j]]) / squared_distances(X[[i, j]])
    assert abs(worst[0] - 1) == pytest.approx(result.eps, rel=1e-10)


def far_clusters(rng):
    return 1e9 * rng.standard_normal((3, 40))[rng.integers(3, size=900)] + rng.random((900, 40))


DATA = {
    "many blocks": lambda rng: rng.standard_normal((1700, 30)),
    "wide": lambda rng: rng.standard_normal((20, 9000)),
    "far from the origin": lambda rng: 1e10 + rng.standard_normal((200, 40)),
    "far clusters": far_clusters,
    "duplicates": lambda rng: rng.standard_normal((30, 40))[rng.integers(30, size=1000)],
    "near-duplicates": lambda rng: (
        np.tile(rng.random((50, 40)), (2, 1)) + 1e-11 * rng.random((100, 40))
    ),
    "a value near underflow": lambda rng: np.c_[rng.random((100, 39)), np.full(100, 1e-300)],
    "bytes": lambda rng: random_array(rng, (100, 40), np.uint8),
    "complex": lambda rng: 1e4 + random_array(rng, (100, 40), np.complex64),
    "mostly zero": lambda rng: (
        rng.random((900, 300)) * (rng.random((900, 300)) < np.geomspace(1e-3, 1, 300))
    ),
}


@pytest.mark.parametrize("data", DATA)
@pytest.mark.parametrize("form", [np.asarray, LAYOUTS["big_endian_fortran"], sparse.csc_array])
def test_all_pairs(rng, data, form):
    X = DATA[data](rng)
    Y = jl.SRHT(20, X.shape[1], seed=0).transform(X)
    assert_matches_pdist(jl.distortion(form(X), Y), X, Y)


@pytest.mark.parametrize("form", SPARSE_FORMS)
def test_sparse_forms_on_both_sides(isa, rng, form):
    X, Y = (rng.random((40, 30)) * (rng.random((40, 30)) < 0.3) for _ in range(2))
    assert_matches_pdist(jl.distortion(SPARSE_FORMS[form](X), SPARSE_FORMS[form](Y)), X, Y)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("d", [*range(1, 10), 17, 1029])
def test_close_pairs_of_any_length(isa, rng, dtype, d):
    X = (1000 * rng.integers(3, size=(37, 1)) + rng.random((37, d))).astype(dtype)
    Y = rng.random((37, 3)).astype(dtype)
    assert_matches_pdist(jl.distortion(X, Y), X, Y)


def test_a_trillion_sparse_features():
    X = sparse.csr_array(([1.0, 2.0], [5, 2**40 - 1], [0, 1, 2, 2]), shape=(3, 2**40))
    result = jl.distortion(X, [[1.0], [-1.0], [0.0]])
    assert (result.min, result.max, result.worst_pair) == (0.25, 1, (1, 2))


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_extreme_scales(rng, scale):
    X, Y = rng.standard_normal((2, 50, 10))
    assert_matches_pdist(jl.distortion(X * scale, Y * scale), X, Y)


def exact_ratios(X, Y):
    """Return the ratios of the distinct pairs, in rational arithmetic."""
    X, Y = (np.vectorize(Fraction, [object])(np.c_[P.real, P.imag]) for P in (X, Y))
    pairs = itertools.combinations(range(len(X)), 2)
    squares = [(((X[i] - X[j]) ** 2).sum(), ((Y[i] - Y[j]) ** 2).sum()) for i, j in pairs]
    return [float(new / old) for old, new in squares if old]


@pytest.mark.parametrize("form", [np.asarray, LAYOUTS["big_endian_fortran"], sparse.csr_array])
@pytest.mark.parametrize("unit", [1, 1j])
@pytest.mark.parametrize("n_pairs", [None, 65])
@pytest.mark.parametrize(
    ("small", "large"), [(1, 1e158), (1, 1e200), (1e-200, 1), (1e-320, 1e308), (1e-310, 1e-100)]
)
def test_pairs_far_closer_than_the_largest_value(isa, rng, form, unit, n_pairs, small, large):
    """At the scale of the whole set, their squared distances underflow."""
    X, Y = small * rng.integers(-99, 99, (2, 12, 9)).astype(float)
    X[:2, 0] = Y[:2, 0] = large
    X[11], Y[11] = X[10], Y[10]
    X, Y = unit * X, unit * Y
    ratios = np.array(exact_ratios(X, Y))
    result = jl.distortion(form(X), form(Y), n_pairs=n_pairs, seed=0)
    if n_pairs is None:
        assert result.n_pairs == len(ratios) == 65
        assert (result.min, result.max) == pytest.approx((ratios.min(), ratios.max()), rel=1e-12)
    else:
        assert result.n_pairs > 55
        assert all(np.abs(ratios - ratio).min() < 1e-12 for ratio in (result.min, result.max))


def test_only_one_side_underflows():
    near, far = [[0], [1e-170], [1]], [[0], [1e-100], [1]]
    assert jl.distortion(near, far).max == pytest.approx(1e140)
    assert jl.distortion(far, near).min * 1e140 == pytest.approx(1)


def test_an_outlier_does_not_earn_a_certificate(rng):
    X = rng.standard_normal((30, 100))
    X[0, 0] = 1e200
    with pytest.raises(jl.CertificationError) as caught:
        jl.certify(X, 0.3, n_components=2, method="rademacher", seed=0)
    assert caught.value.best.distortion.n_pairs == 435


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64, np.complex64, np.complex128])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_late_value_that_is_not_finite(dtype, value):
    X = np.ones((90, 2000), dtype)
    (X.imag if X.dtype.kind == "c" else X)[70, 3] = value
    with pytest.raises(ValueError, match=r"X\[70, 3\]"):
        jl.distortion(X, X[:, :2])


def test_equal_points():
    X = [[1.0, 2.0], [1.0, 2.0], [0.0, 2.0]]
    parted = jl.distortion(X, [[1.0], [1.5], [0.0]])
    assert (parted.max, parted.eps, parted.worst_pair) == (np.inf, np.inf, (0, 1))
    assert jl.distortion(X, [[1.0], [np.nextafter(1, 2)], [0.0]]).eps < 1e-15
    assert jl.distortion(X, np.zeros((3, 1))).min == 0
    for n in (0, 1, 5):
        assert jl.distortion(np.ones((n, 3)), np.ones((n, 2))) == jl.Distortion(1, 1, 0, None, 0)


def test_a_sample(isa, rng):
    X, Y = 1e6 + rng.standard_normal((2, 60, 1100))
    whole = jl.distortion(X, Y)
    sample = jl.distortion(X, Y, n_pairs=500, seed=1)
    assert (
        sample
        == jl.distortion(X, Y, n_pairs=500, seed=1)
        != jl.distortion(X, Y, n_pairs=500, seed=2)
    )
    assert sample.n_pairs == 500
    ratios = squared_distances(Y) / squared_distances(X)
    assert all(np.abs(ratios - ratio).min() < 1e-12 for ratio in (sample.min, sample.max))
    assert jl.distortion(X, Y, n_pairs=10**9) == whole
    with pytest.raises(dataclasses.FrozenInstanceError):
        sample.eps = 0


@pytest.mark.parametrize("dtype", [np.float32, np.uint8, np.complex128])
@pytest.mark.parametrize("shape", [(50, 13), (9000, 500)])
def test_a_sample_of_column_major_points(rng, dtype, shape):
    """The larger takes several bands of columns."""
    X, Y = random_array(rng, shape, dtype), rng.standard_normal((shape[0], 9))
    by_rows, by_columns = (jl.distortion(X.copy(o), Y, n_pairs=1200, seed=0) for o in "CF")
    assert by_columns.worst_pair == by_rows.worst_pair
    for extreme in ("min", "max"):
        assert getattr(by_columns, extreme) == pytest.approx(getattr(by_rows, extreme), 1e-13, 0)


@pytest.mark.parametrize(
    ("X", "Y", "arguments", "message"),
    [
        (np.ones((3, 2)), np.ones((4, 2)), {}, "3 rows and Y has 4"),
        (np.ones(3), np.ones((3, 2)), {}, "X must be a matrix"),
        (np.ones((2, 2)), [[0, 0], [0, np.nan]], {}, r"Y\[1, 1\] is NaN"),
        (np.ones((2, 2)), np.ones((2, 2)), {"n_pairs": 0}, "n_pairs"),
    ],
)
def test_bad_input(X, Y, arguments, message):
    with pytest.raises(ValueError, match=message):
        jl.distortion(X, Y, **arguments)
