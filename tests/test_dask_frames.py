"""Two columns of one Dask frame stay paired. Local schedulers shuffle through the disk."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jlfast as jl

SHOPS = pd.DataFrame({"shop": np.arange(31), "region": np.arange(31) % 3})
STEPS = {
    "set_index": lambda frame: frame.set_index("shop"),
    "sort_values": lambda frame: frame.sort_values("shop"),
    "shuffle": lambda frame: frame.shuffle("shop"),
    "merge": lambda frame: frame.merge(dd.from_pandas(SHOPS, 4), on="shop", broadcast=False),
    "filter": lambda frame: (lambda mixed: mixed[mixed.shop >= 0])(frame.shuffle("shop")),
}


@pytest.fixture(autouse=True)
def threads():
    with dask.config.set(scheduler="threads"):
        yield


@pytest.fixture
def sales(rng):
    x, z = rng.standard_normal((2, 1200))
    key, shop = rng.integers(4, size=1200), rng.integers(31, size=1200)
    columns = {"key": key, "weight": 10**key, "shop": shop, "x": x, "z": z, "y": 2 * x - 3 * z}
    return pd.DataFrame(columns)


def assert_counts(keys, weights, expected):
    sketch = jl.dask.sketch(jl.stream.CountMin(4096, 5), keys, weights)
    assert_array_equal(sketch.estimate(expected.index), expected)


@pytest.mark.parametrize("step", STEPS)
def test_keys_keep_their_weights(sales, step):
    frame = STEPS[step](dd.from_pandas(sales, 8))
    assert_counts(frame.key, frame.weight, sales.groupby("key").weight.sum())
    assert_counts(
        frame.key, frame.weight + frame.key - frame.key, sales.groupby("key").weight.sum()
    )


@pytest.mark.parametrize("persist", [False, True])
@pytest.mark.parametrize("step", STEPS)
def test_rows_keep_their_right_hand_sides(sales, step, persist):
    frame = STEPS[step](dd.from_pandas(sales, 8))
    assert_allclose(jl.dask.lstsq(frame[["x", "z"]], frame.y, persist=persist).x, [2, -3])


def test_a_wide_frame(rng):
    A, b = rng.standard_normal((40, 60)), rng.standard_normal(40)
    table = pd.DataFrame(A).add_prefix("a")
    frame = dd.from_pandas(table.assign(b=b, shop=np.arange(40) % 3), 8).shuffle("shop")
    assert_allclose(jl.dask.lstsq(frame[list(table)], frame.b).x, np.linalg.pinv(A) @ b)


def test_columns_of_parquet_files_that_dask_would_group_differently(sales, tmp_path):
    dd.from_pandas(sales, 12).to_parquet(tmp_path)
    frame = dd.read_parquet(tmp_path)
    expected = (sales.weight * sales.shop).groupby(sales.key).sum()
    assert_counts(frame.key, frame.weight * frame.shop, expected)


def test_frames_that_are_partitioned_differently(sales):
    A, b = dd.from_pandas(sales[["x", "z"]], 3), dd.from_pandas(sales.y, 7)
    assert_allclose(jl.dask.lstsq(A, b).x, [2, -3])


def test_columns_that_share_a_label():
    S, X = jl.Gaussian(2, 3, seed=0), np.arange(12.0).reshape(4, 3)
    frame = dd.from_pandas(pd.DataFrame(X, columns=["a", "a", "b"]), 2)
    assert_allclose(jl.dask.transform(S, frame).compute(), X @ S.toarray().T)
