"""pandas frames as input, whose columns may differ in type and lie apart."""

import numpy as np
import pytest

import jlfast as jl
from support import KINDS, assert_close

pd = pytest.importorskip("pandas")
pytest.importorskip("pyarrow")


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
