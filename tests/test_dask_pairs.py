"""Two parts of one Dask collection stay paired. Local schedulers shuffle through the disk."""

import itertools
import weakref

import dask
import dask.array as da
import dask.bag as db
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


class Loader:
    """Gives one of four parts of a table, with its rows in another order each time."""

    def __init__(self, table):
        self.table, self.calls = table, itertools.count()

    def __dask_tokenize__(self):
        return id(self)

    def frame(self, part):
        return self.table[part::4].sample(frac=1, random_state=next(self.calls))

    def as_frame(self):
        return dd.from_map(self.frame, range(4), meta=self.table[:0])

    def as_array(self, columns):
        load = dask.delayed(lambda part: self.frame(part)[columns].to_numpy())
        like = self.table[::4][columns].to_numpy()
        return da.vstack([da.from_delayed(load(part), like.shape, like.dtype) for part in range(4)])

    def as_bag(self, collect):
        def pairs(parts):
            return collect(self.frame(*parts)[["key", "weight"]].itertuples(index=False))

        return db.range(4, npartitions=4).map_partitions(pairs)


@pytest.mark.parametrize("persist", [False, True])
def test_least_squares_on_a_source_of_no_fixed_order(sales, persist):
    frame, array = Loader(sales).as_frame(), Loader(sales).as_array(["x", "z", "y"])
    assert_allclose(jl.dask.lstsq(frame[["x", "z"]], frame.y, persist=persist).x, [2, -3])
    assert_allclose(jl.dask.lstsq(array[:, :2], array[:, 2], persist=persist).x, [2, -3])


def test_kept_chunks_are_loaded_once(sales):
    loader = Loader(sales)
    frame = loader.as_frame()
    jl.dask.lstsq(frame[["x", "z"]], frame.y, persist=True)
    assert next(loader.calls) == 4


def test_counts_from_a_source_of_no_fixed_order(sales):
    loader, expected = Loader(sales), sales.groupby("key").weight.sum()
    frame, array = loader.as_frame(), loader.as_array(["key", "weight"])
    assert_counts(frame.key, frame.weight, expected)
    assert_counts(array[:, 0], array[:, 1], expected)
    for bag in (loader.as_bag(list), loader.as_bag(iter), loader.as_bag(list).persist()):
        assert_counts(bag.pluck(0), bag.pluck(1), expected)


def test_a_bag_of_iterators_that_weighs_itself():
    bag = db.from_sequence([1, 2, 2, 3, 3, 3], npartitions=2).map_partitions(iter)
    assert_counts(bag, bag, pd.Series({1: 1, 2: 4, 3: 9}))
    assert_counts(bag, bag.map(lambda key: 2 * key), pd.Series({1: 2, 2: 8, 3: 18}))


def test_joined_bags_which_dask_turns_into_iterators():
    bag = db.concat([db.range(4, 2).map(abs), db.range(2, 2).map(abs)])
    assert_counts(bag, bag.map(lambda key: key + 1), pd.Series([2, 4, 3, 4]))
    assert_counts(bag.map(lambda key, n: key % n, bag.count()), None, pd.Series([2, 2, 1, 1]))


def test_a_generator_is_not_held_whole():
    held, most = weakref.WeakSet(), []

    class Word(str):
        __hash__ = object.__hash__

    def words(_):
        for _ in range(200_000):
            held.add(word := Word("a"))
            yield word
        most.append(len(held))

    assert_counts(db.range(1, 1).map_partitions(words), None, pd.Series({"a": 200_000}))
    assert most[0] <= 2 * 2**16


def test_rows_that_move_between_chunks_of_unknown_size(sales):
    array = Loader(sales).as_array(["x", "z", "y"]).rechunk((170, 3))
    kept = array[array[:, 0] > 0]
    for _ in range(5):
        assert_allclose(jl.dask.lstsq(kept[:, :2], kept[:, 2]).x, [2, -3])


def test_collections_of_different_kinds_and_a_lazy_weight(sales):
    keys, expected = da.from_array(sales.key.to_numpy(), 300), sales.groupby("key").weight
    assert_counts(keys, dd.from_pandas(sales.weight, 4), expected.sum())
    assert_counts(keys, db.from_sequence(sales.weight.tolist(), 300), expected.sum())
    assert_counts(keys, keys.max(), 3 * expected.count())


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
