import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import jlfast as jl

pytest.importorskip("sklearn")
from sklearn import random_projection
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.exceptions import DataDimensionalityWarning, NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from jlfast.sklearn import GaussianRandomProjection, RandomProjection, SparseRandomProjection

METHODS = ["auto", "srht", "sparse_sign", "gaussian", "rademacher", "achlioptas", "fjlt"]
every_transformer = pytest.mark.parametrize(
    "transformer",
    [
        *(RandomProjection(12, method=method, random_state=0) for method in METHODS),
        GaussianRandomProjection(12, random_state=0),
        SparseRandomProjection(12, random_state=0),
    ],
    ids=repr,
)


def dense(X):
    return X.toarray() if sparse.issparse(X) else X


@every_transformer
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_check_estimator(transformer):
    check_estimator(clone(transformer).set_params(n_components=2))


@every_transformer
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_components_and_inverse(rng, transformer, form, dtype):
    X = rng.standard_normal((10, 200)).astype(dtype)
    fitted = clone(transformer).fit(form(X))
    Y, M = fitted.transform(form(X)), dense(fitted.components_)
    back = fitted.inverse_transform(Y)
    assert Y.dtype == M.dtype == back.dtype == dtype
    tolerance = 500 * np.finfo(dtype).eps
    assert_allclose(dense(Y), X @ M.T, atol=tolerance)
    assert_allclose(back, dense(Y) @ np.linalg.pinv(M).T, atol=tolerance)
    assert_allclose(fitted.transform(back), dense(Y), atol=tolerance)


@every_transformer
def test_copies_and_batches_give_the_same_output(rng, transformer):
    X = rng.standard_normal((10, 50_000))
    fitted = clone(transformer).fit(X)
    Y = fitted.transform(X)
    fitted.inverse_transform(Y)
    assert len(pickle.dumps(fitted)) < 1024
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).transform(X), Y)
    assert_array_equal(clone(fitted).fit_transform(X), Y)
    assert_array_equal(np.vstack([fitted.transform(X[:3]), fitted.transform(X[3:])]), Y)


def test_without_a_random_state(rng):
    X = rng.standard_normal((5, 200))
    fitted = RandomProjection(8).fit(X)
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).transform(X), fitted.transform(X))
    assert clone(fitted).fit(X).map_ != fitted.map_


def test_grid_search_over_a_pipeline():
    pipeline = make_pipeline(RandomProjection(random_state=0), KNeighborsClassifier())
    grid = {
        "randomprojection__n_components": [2, 40],
        "randomprojection__method": ["srht", "gaussian"],
    }
    search = GridSearchCV(pipeline, grid, cv=3).fit(*load_digits(return_X_y=True))
    assert search.best_params_["randomprojection__n_components"] == 40
    assert search.best_score_ > 0.9


def test_pandas_output(rng):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(rng.random((3, 4)), index=list("xyz"), columns=list("abcd"))
    fitted = RandomProjection(2).set_output(transform="pandas").fit(frame)
    result = fitted.transform(frame)
    assert list(result.columns) == ["randomprojection0", "randomprojection1"]
    assert list(result.columns) == list(fitted.get_feature_names_out())
    assert list(result.index) == list("xyz")
    with pytest.raises(ValueError, match="feature names"):
        fitted.transform(frame[list("dcba")])


def test_auto_matches_project(rng):
    X = rng.standard_normal((40, 3000))
    fitted = RandomProjection(eps=0.3, random_state=5)
    assert_array_equal(fitted.fit_transform(X), jl.project(X, eps=0.3, seed=5))
    assert len(fitted.get_feature_names_out()) == fitted.n_components_


def test_a_trillion_sparse_features():
    X = sparse.csr_array(([1.0, 2.0, 3.0], [0, 5, 2**40 - 1], [0, 1, 3]), shape=(2, 2**40))
    assert RandomProjection(16).fit_transform(X).shape == (2, 16)


@pytest.mark.parametrize(
    "kind", [RandomProjection, GaussianRandomProjection, SparseRandomProjection]
)
def test_errors(kind):
    X = np.ones((1000, 20))
    with pytest.raises(ValueError, match="Raise eps, pass n_components"):
        kind(eps=0.01).fit(X)
    with pytest.raises(ValueError, match="n_components"):
        kind("some").fit(X)
    with pytest.raises(NotFittedError):
        kind(2).inverse_transform(X)
    with pytest.raises(ValueError, match="20 columns"):
        kind(2).fit(X).inverse_transform(X)
    with pytest.warns(DataDimensionalityWarning):
        assert kind(30).fit_transform(X).shape == (1000, 30)


@pytest.mark.parametrize("name", ["GaussianRandomProjection", "SparseRandomProjection"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_a_change_of_import_is_enough(rng, name, form):
    ours, theirs = (getattr(module, name)() for module in (jl.sklearn, random_projection))
    assert ours.get_params() == theirs.get_params()
    X = rng.random((20, 500))
    results = [
        t.set_params(eps=0.5, compute_inverse_components=True).fit_transform(form(X))
        for t in (ours, theirs)
    ]
    assert results[0].shape == results[1].shape
    assert sparse.issparse(results[0]) == sparse.issparse(results[1])
    assert sparse.issparse(ours.components_) == sparse.issparse(theirs.components_)
    assert_allclose(ours.inverse_components_, np.linalg.pinv(dense(ours.components_)), atol=1e-12)


def test_sparse_options():
    X = sparse.eye(5, 300, format="csr")
    fitted = SparseRandomProjection(30, density=1 / 3, dense_output=True).fit(X)
    assert_array_equal(np.count_nonzero(fitted.transform(X), axis=1), 10)
    with pytest.raises(ValueError, match="density"):
        SparseRandomProjection(30, density=2).fit(X)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int8, bool])
@pytest.mark.parametrize(
    ("rows", "k"), [(0, 5), (1, 1), (9, 31), (40, 64), (40, 67), (700, 3301), (3, 2**20 + 9)]
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.DataDimensionalityWarning")
def test_a_sparse_result_holds_the_dense_one(isa, rng, dtype, rows, k):
    """Its rows run from empty to full, and sums of equal terms cancel."""
    X = sparse.csr_array((rng.random((rows, 300)) < np.linspace(0, 1, rows)[:, None]).astype(dtype))
    fitted = SparseRandomProjection(k, random_state=0).fit(np.ones((1, 300)))
    result, expected = fitted.transform(X), sparse.csr_array(fitted.map_.transform(X))
    assert type(result) is sparse.csr_array
    assert result.shape == expected.shape
    for part in ("data", "indices", "indptr"):
        assert_array_equal(getattr(result, part), getattr(expected, part), strict=True)


def test_min_dim_is_scikit_learns():
    n, eps = np.array([[1], [100], [10**6]]), [0.05, 0.5, 0.99]
    assert_array_equal(
        jl.sklearn.johnson_lindenstrauss_min_dim(n, eps=eps),
        random_projection.johnson_lindenstrauss_min_dim(n, eps=eps),
    )
    with pytest.raises(ValueError, match="eps"):
        jl.sklearn.johnson_lindenstrauss_min_dim(10, eps=1)


@pytest.mark.parametrize("method", ["srht", "gaussian"])
def test_no_rows_go_there_and_back(method):
    projection = jl.sklearn.RandomProjection(4, method=method).fit(np.ones((3, 20)))
    assert projection.inverse_transform(projection.transform(np.ones((0, 20)))).shape == (0, 20)


@pytest.mark.parametrize("dtype", [">f4", ">f8", ">i2"])
def test_sparse_output_of_big_endian_values_in_several_blocks(rng, dtype):
    X = sparse.csr_array(rng.integers(9, size=(3000, 600)) * (rng.random((3000, 600)) < 0.01))
    X.data = X.data.astype(dtype)
    transformer = jl.sklearn.SparseRandomProjection(500, random_state=0).fit(X)
    result, expected = transformer.transform(X), transformer.map_.transform(X)
    assert result.dtype == expected.dtype
    assert np.array_equal(result.toarray(), expected)
