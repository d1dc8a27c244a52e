"""pandas frames as input, whose columns may differ in type and lie apart."""

import numpy as np
import pytest

import jlfast as jl
from jlfast._maps import frames
from support import KINDS, assert_close

pd = pytest.importorskip("pandas")
pytest.importorskip("pyarrow")

# pandas gives this warning whenever it finds one type for such columns.
several_fill_values = pytest.mark.filterwarnings("ignore:Concatenating sparse arrays with multiple")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [5, 8000])
def test_pandas_frames(kind, rng, n):
    S = kind(8, 150, seed=4)
    X = rng.integers(0, 2, (n, 150)).astype(float)
    mixed = pd.DataFrame(X).astype({0: "int8", 1: "bool", 2: "Float64"})
    for frame in (pd.DataFrame(X), mixed):
        assert_close(S.transform(frame), X @ S.toarray().T)
    mixed.iloc[n - 1, 2] = pd.NA
    with pytest.raises(ValueError, match=rf"X\[{n - 1}, 2\] is NaN"):
        S.transform(mixed)


@pytest.mark.parametrize("n", [3, 40, 30_000])
@pytest.mark.parametrize(
    ("types", "result"),
    [
        (["float32", "int8"], np.float32),
        (["float32", "bool"], np.float64),
        (["complex64", "bool"], np.complex128),
        (["bool", "bool"], np.float64),
        (["Float32", "Float32"], np.float64),
        (["boolean", "UInt8"], np.float64),
        (["bool[pyarrow]", "float[pyarrow]"], np.float64),
        (["Sparse[float32]", "float32"], np.float32),
        (["category", "float64"], np.float64),
        (["object", "float32"], np.float64),
    ],
)
def test_a_frame_of_separate_columns_gives_one_type_at_any_size(rng, n, types, result):
    S, X = jl.SparseSign(30, 40, seed=4), rng.integers(0, 2, (n, 40))
    columns = [pd.Series(column).astype(types[j % 2]) for j, column in enumerate(X.T)]
    frame = pd.DataFrame(dict(enumerate(columns)), copy=False)
    Y = S.transform(frame)
    assert Y.dtype == result
    assert_close(Y, X @ S.toarray().T)
    assert (jl.SparseSign(2, n, seed=0) @ frame).dtype == result


@pytest.mark.parametrize("n", [3, 600, 600_000])
@pytest.mark.parametrize("dtype", ["boolean", "Int64", "bool[pyarrow]", "int8[pyarrow]"])
def test_a_gap_in_a_nullable_column_is_nan(n, dtype):
    frame = pd.DataFrame(np.ones((n, 2), bool)).astype(dtype)
    frame.iloc[n - 1, 1] = pd.NA
    with pytest.raises(ValueError, match=rf"X\[{n - 1}, 1\] is NaN"):
        jl.Gaussian(2, 2, seed=0).transform(frame)
    assert np.isnan(jl.Gaussian(1, n, seed=0) @ frame).tolist() == [[False, True]]


def test_a_frame_may_be_written_over_with_its_result(rng):
    S, X = jl.SparseSign(40, 40, seed=4), rng.standard_normal((30_000, 40))
    expected = X @ S.toarray().T
    assert S.transform(pd.DataFrame(X, copy=False), out=X) is X
    assert_close(X, expected)


@pytest.mark.parametrize("other", ["float32", "Float64", "Sparse[float64]"])
def test_an_out_that_overlaps_a_frame_of_several_arrays(rng, other):
    S, X = jl.SparseSign(64, 512, seed=4), rng.integers(-9, 9, (8200, 512)).astype(float)
    expected = X @ S.toarray().T
    frame = pd.DataFrame(X, copy=False)
    frame[511] = frame[511].astype(other)
    assert np.shares_memory(frame[0].to_numpy(), X)
    assert_close(S.transform(frame, out=X[::-1, :64]), expected)


@pytest.fixture(params=["blocks", "public"])
def any_reader(request, monkeypatch):
    """Frames are read through pandas' internals, or without them if those have changed."""
    if request.param == "public":
        monkeypatch.setattr(frames, "_internal_groups", lambda frame: frame.renamed_attribute)


@pytest.mark.usefixtures("any_reader")
def test_a_frame_whose_arrays_hold_interleaved_columns(rng):
    S, X = jl.SparseSign(30, 900, seed=4), rng.integers(0, 9, (5000, 900))
    types = rng.choice(["int8", "float32", "float64"], 900)
    frame = pd.DataFrame(X).astype(dict(enumerate(types))).copy()
    assert_close(S.transform(frame), X @ S.toarray().T)
    assert_close(S.transform(frame.iloc[::-2, ::-1]), X[::-2, ::-1] @ S.toarray().T)


@several_fill_values
@pytest.mark.usefixtures("any_reader")
@pytest.mark.parametrize("density", [0.01, 0.3])
@pytest.mark.parametrize("kind", [jl.SparseSign, jl.SRHT, jl.Gaussian])
def test_frames_of_sparse_columns(rng, kind, density):
    n, d = 12_000, 200
    X = rng.integers(1, 9, (n, d)) * (rng.random((n, d)) < density)
    X[:, 5] = 0
    types = dict.fromkeys(range(d), pd.SparseDtype(float, 0))
    types |= {1: "int8", 2: pd.SparseDtype(int, 3), 3: "Int64", 7: "int8"}
    frame = pd.DataFrame(X).astype(types)
    frame[4] = pd.arrays.SparseArray(X[:, 4], kind="block")
    S, T = kind(8, d, seed=4), kind(8, n, seed=4)
    assert_close(S.transform(frame), X @ S.toarray().T)
    assert_close(T @ frame, T.toarray() @ X)


@several_fill_values
@pytest.mark.parametrize("density", [0.01, 0.3])
@pytest.mark.parametrize("fill", [0, np.nan])
def test_nan_in_a_sparse_column_is_found(rng, density, fill):
    X = 1.0 * (rng.random((12_000, 100)) < density)
    X[11_000, 60] = np.nan
    frame = pd.DataFrame(X).astype(pd.SparseDtype(float, 0))
    frame[60] = pd.arrays.SparseArray(X[:, 60], fill_value=fill)
    with pytest.raises(ValueError, match=r"X\[11000, 60\] is NaN"):
        jl.SparseSign(8, 100, seed=0).transform(frame)


@pytest.mark.parametrize("n", [3, 600, 600_000])
@pytest.mark.parametrize("dtype", [int, bool])
@pytest.mark.parametrize("categorical", [[1], [0, 1]])
def test_a_gap_among_categories_is_nan(n, dtype, categorical):
    values = (np.arange(n) % 2).astype(dtype)
    frame = pd.DataFrame({0: values, 1: values}).astype(dict.fromkeys(categorical, "category"))
    S = jl.Gaussian(2, 2, seed=0)
    assert_close(S.transform(frame), np.outer(values, S.toarray().sum(axis=1)))
    frame.iloc[n - 1, 1] = np.nan
    for call in (S.transform, jl.sklearn.RandomProjection(2).fit):
        with pytest.raises(ValueError, match=rf"X\[{n - 1}, 1\] is NaN"):
            call(frame)
    assert np.isnan(jl.fwht(frame)).any(axis=1).nonzero()[0].tolist() == [n - 1]


def test_a_sparse_column_of_integers_whose_gaps_are_nan():
    gaps = pd.arrays.SparseArray([1, np.nan, 2], dtype=pd.SparseDtype(int, np.nan))
    with pytest.raises(ValueError, match=r"X\[1, 1\] is NaN"):
        jl.Gaussian(2, 2, seed=0).transform(pd.DataFrame({"a": [1, 2, 3], "b": gaps}))


@pytest.mark.parametrize("n", [3, 30_000])
def test_the_last_object_of_a_column_counts(n):
    S, X = jl.SparseSign(4, 80, seed=0), np.ones((n, 80), complex)
    frame = pd.DataFrame(X.real).astype({3: object})
    frame.iloc[-1, 3] = X[-1, 3] = 1j
    assert_close(S.transform(frame), X @ S.toarray().T)
    frame.iloc[-1, 3] = "text"
    out = np.zeros((n, 4))
    with pytest.raises(TypeError, match="Column 3 of X must hold only numbers"):
        S.transform(frame, out=out, check_finite=False)
    assert not out.any()


@pytest.mark.parametrize("n", [3, 600_000])
@pytest.mark.parametrize("value", ["text", np.datetime64("2020-01-01")])
def test_a_column_of_no_numbers_is_named(n, value):
    frame = pd.DataFrame({"size": np.ones(n), "when": value})
    with pytest.raises(TypeError, match="Column 'when' of A"):
        jl.SparseSign(2, n, seed=0) @ frame
