"""On a cluster of two worker processes, results are those of one machine."""

import contextlib
import os
import signal
from pathlib import Path

import dask
import dask.array as da
import dask.bag as db
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from distributed.diagnostics.plugin import WorkerPlugin
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import jlfast as jl
from support import KINDS, assert_close, random_array, run_python

# One cluster serves the module.
pytestmark = pytest.mark.xdist_group("dask")


@pytest.fixture(scope="module", autouse=True)
def client():
    # The workers are told that they may use many threads, which the tasks must then decline.
    options = {"host": "127.0.0.1", "dashboard_address": None, "env": {"JLFAST_NUM_THREADS": "4"}}
    # Even without a dashboard the scheduler serves HTTP, by default on a port that may be taken.
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options)
    with cluster, Client(cluster) as client:
        yield client


def tall_problem(rng, m=12000, n=90, condition=1e8):
    mixing = np.geomspace(1, 1 / condition, n)[:, None] * np.linalg.qr(rng.normal(size=(n, n)))[0]
    A = rng.normal(size=(m, n)) @ mixing
    return A, A @ rng.normal(size=n) + 1e-6 * rng.normal(size=m)


def made_on_the_workers(m, n, height, seed=0):
    return da.random.default_rng(seed).normal(size=(m, n), chunks=(height, n))


@pytest.mark.parametrize("kind", KINDS)
def test_products_for_any_chunking(kind, rng):
    S, X = kind(24, 700, seed=1), random_array(rng, (50, 700), np.float32)
    for chunks in [(20, -1), ((1, 0, 49), (1, 299, 0, 250, 150))]:
        chunked = da.from_array(X, chunks)
        Y = jl.dask.transform(S, chunked)
        assert (Y.chunks, Y.dtype) == ((chunked.chunks[0], (24,)), np.float32)
        assert_close(Y.compute(), X @ S.toarray().T)
        assert_close(jl.dask.apply(S, chunked.T).compute(), S.toarray() @ X.T)


def test_whole_rows_give_the_same_bits(rng):
    S, X = jl.SRHT(24, 3000, seed=1), rng.normal(size=(50, 3000))
    assert_array_equal(jl.dask.transform(S, da.from_array(X, (7, -1))).compute(), S.transform(X))


@pytest.mark.parametrize(
    ("shape", "dtype"), [((90,), np.uint8), ((3, 4, 90), np.complex64), ((0, 90), np.float16)]
)
def test_shapes_and_types(shape, dtype, rng):
    S, X = jl.SparseSign(8, 90, seed=0), random_array(rng, shape, dtype)
    Y = jl.dask.transform(S, da.from_array(X, (2, 3, 40)[-len(shape) :]))
    assert Y.dtype == Y.compute().dtype == S.transform(X).dtype
    assert_close(Y.compute(), S.transform(X))


def test_views_frames_sparse_chunks_and_unknown_sizes(rng):
    S, X = jl.Gaussian(8, 30, seed=0), rng.normal(size=(40, 30))
    chunked, expected = da.from_array(X, (15, 12)), S.transform(X)
    for given in (X, dd.from_pandas(pd.DataFrame(X), 3), chunked.map_blocks(sparse.csr_matrix)):
        assert_close(jl.dask.transform(S, given).compute(), expected)
    assert_close(jl.dask.transform(S[:, 5:], chunked[:, 5:]).compute(), X[:, 5:] @ S[:, 5:].T)
    assert_close(jl.dask.transform(S.T, da.from_array(expected, 5)).compute(), expected @ S)
    assert_close(jl.dask.apply(S, dd.from_pandas(pd.DataFrame(X.T), 3)).compute(), expected.T)
    assert_close(jl.dask.apply(S, chunked[0]).compute(), expected[0])


def test_frames_with_columns_that_numpy_sees_as_objects():
    frame = pd.DataFrame({"a": [1.5, 2, 3, 5], "b": [True, False, True, True]})
    S, b = jl.SRHT(1, 2, seed=0), pd.Series([1, 2, 4, 8], dtype="Int64")
    for given in (frame, frame.convert_dtypes(), frame.astype({"a": "category"})):
        chunked = dd.from_pandas(given, 2)
        assert_close(jl.dask.transform(S, chunked).compute(), S.transform(frame))
    assert_close(jl.dask.lstsq(chunked, dd.from_pandas(b, 3)).x, jl.linalg.lstsq(frame, b).x)
    with pytest.raises(TypeError, match="Column 'c' of X"):
        jl.dask.transform(S, dd.from_pandas(frame.assign(c="text"), 2))


def test_no_right_hand_sides():
    assert jl.dask.lstsq(made_on_the_workers(5000, 3, 2000), np.empty((5000, 0))).x.shape == (3, 0)


def test_sums_that_overflow_only_across_chunks():
    S = jl.Rademacher(1, 64, seed=0)
    X = da.from_array(S.toarray(np.float32) * 1e37, 8)
    with pytest.raises(ValueError, match="overflows float32"):
        jl.dask.transform(S, X).compute()


def test_frames_stay_paired_through_a_shuffle(rng):
    table = pd.DataFrame({"key": rng.integers(4, size=500), "shop": rng.integers(9, size=500)})
    frame = dd.from_pandas(table.assign(weight=10**table.key), 5).shuffle("shop")
    sketch = jl.dask.sketch(jl.stream.CountMin(4096, 5), frame.key, frame.weight)
    assert_array_equal(sketch.estimate(range(4)), np.bincount(table.key) * 10 ** np.arange(4))
    assert_allclose(jl.dask.lstsq(frame[["key", "shop"]], frame.key - frame.shop).x, [1, -1])


def test_products_are_lazy_and_say_where_nan_is():
    X = np.ones((40, 30))
    X[22, 17] = np.nan
    S, chunked = jl.SRHT(8, 30, seed=0), da.from_array(X, (15, 12))
    lazy = jl.dask.transform(S, chunked)
    with pytest.raises(ValueError, match=r"X\[22, 17\] is NaN"):
        lazy.compute()
    with pytest.raises(ValueError, match=r"X.blocks\[1, 0\]\[2, 17\] is NaN"):
        jl.dask.transform(S, dd.from_pandas(pd.DataFrame(X), 2)).compute()
    for passed_on in (
        jl.dask.transform(S, chunked, check_finite=False),
        jl.dask.apply(S, chunked.T).T,
    ):
        assert_array_equal(np.isnan(passed_on.compute()).any(axis=1), np.arange(40) == 22)


ONES = da.ones((6, 4), chunks=3)
COUNTS = jl.stream.CountMin(8, 2)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: jl.dask.transform(np.eye(4), ONES), TypeError, "S must be a jlfast map"),
        (lambda: jl.dask.transform(jl.SRHT(2, 5), ONES), ValueError, "4 features"),
        (lambda: jl.dask.transform(jl.SRHT(2, 4), ONES.astype("U3")), TypeError, "dtype"),
        (lambda: jl.dask.apply(jl.SRHT(2, 4), ONES), ValueError, "with 4 rows"),
        (lambda: jl.dask.apply(jl.SRHT(2, 4), db.range(4, 2)), TypeError, "not a Bag"),
        (lambda: jl.dask.sketch({}, ONES), TypeError, "must be a sketch"),
        (lambda: jl.dask.sketch(COUNTS, [1, 2]), TypeError, "not a list"),
        (lambda: jl.dask.sketch(COUNTS, db.range(4, 2), db.range(4, 4)), ValueError, "partitions"),
        (lambda: jl.dask.sketch(COUNTS, db.from_sequence([1, None], 1)), TypeError, "partition 1"),
        (lambda: jl.dask.lstsq(ONES, np.ones(5)), ValueError, "6 rows"),
        (lambda: jl.dask.lstsq(ONES[:, 0], np.ones(6)), ValueError, "must be a matrix"),
        (lambda: jl.dask.lstsq(ONES, np.ones(6), damp=-1), ValueError, "damp"),
        (lambda: jl.dask.lstsq(ONES, [1, 1, 1, 1, np.inf, 1]), ValueError, r"b\[4\] is infinite"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("kind", [jl.stream.CountMin, jl.stream.CountSketch])
def test_counters_equal_the_local_ones(kind, rng):
    keys, weights = rng.zipf(1.5, 6000), rng.integers(-5, 9, 6000)
    words = [f"w{key}" for key in keys]
    frame = dd.from_pandas(pd.DataFrame({"word": words, "weight": weights}), 7)
    given = kind(64, 3, seed=4).update("there already")
    for chunked, local in [
        ((da.from_array(keys.reshape(60, 100), 30), 2), (keys, 2)),
        ((da.from_array(keys, 700), da.from_array(weights, 450)), (keys, weights)),
        ((db.from_sequence(words, npartitions=5).map(str.upper),), (map(str.upper, words),)),
        ((frame["word"], frame["weight"]), (words, weights)),
    ]:
        expected = kind(64, 3, seed=4).update("there already").update(*local)
        assert jl.dask.sketch(given, *chunked) == expected
    assert given.total == 1


@pytest.mark.filterwarnings("ignore:Running on a single-machine scheduler")
def test_a_bag_of_generators(client):
    def words(lines):
        return (word for line in lines for word in line.split())

    bag = db.from_sequence(["to be or not to be"] * 80, npartitions=8).map_partitions(words)
    # A cluster would wait for ever for a generator that cannot travel, where processes raise.
    for scheduler in ("processes", client):
        with dask.config.set(scheduler=scheduler):
            counts = jl.dask.sketch(jl.stream.CountMin(1024, 5), bag)
            letters = jl.dask.sketch(jl.stream.CountMin(1024, 5), bag, bag.map(len))
            pairs = db.from_delayed([dask.delayed(words)(["ab cd", "ab"]) for _ in range(2)])
            firsts = jl.dask.sketch(jl.stream.CountMin(1024, 5), pairs.pluck(0), pairs.map(len))
        assert (counts.estimate("be"), letters.estimate("not")) == (160, 240)
        assert firsts.estimate("a") == 8
    kept = bag.map(str).persist()
    assert jl.dask.sketch(jl.stream.CountMin(1024, 5), kept, kept.map(len)).estimate("or") == 160


def test_frequent_items_keep_their_guarantee(rng):
    keys = rng.zipf(1.3, 20000)
    sketch = jl.dask.sketch(jl.stream.FrequentItems(20), da.from_array(keys, 3000))
    distinct, counts = np.unique(keys, return_counts=True)
    shortfall = counts - sketch.estimate(distinct)
    assert 0 <= shortfall.min() <= shortfall.max() <= len(keys) / 21


def test_sketches_of_matrices(rng):
    A, S = rng.normal(size=(300, 2)) @ rng.normal(size=(2, 9)), jl.SparseSign(12, 300, seed=0)
    chunked = da.from_array(A, (70, 4))
    assert_close(jl.dask.sketch(jl.stream.MatrixSketch(S, 9), chunked).value, S @ A)
    of_unknown_width = chunked[:, da.ones(9, dtype=bool, chunks=4)]
    B = jl.dask.sketch(jl.stream.FrequentDirections(3, 9), of_unknown_width).value
    assert_allclose(B.T @ B, A.T @ A, atol=1e-9)


def test_least_squares_is_as_accurate_as_lapack(rng):
    A, b = tall_problem(rng)
    chunked = da.from_array(A, (3500, -1))
    result, local = jl.dask.lstsq(chunked, b, seed=0), jl.linalg.lstsq(A, b, seed=0)
    assert (result.method, result.rank, result.converged) == ("sketch-and-precondition", 90, True)
    assert abs(result.iterations - local.iterations) <= 2
    exact = np.linalg.lstsq(A, b, rcond=None)[0]
    # The normal equations would be wrong in the first digit.
    assert np.linalg.norm(result.x - exact) < 1e-6 * np.linalg.norm(exact)
    assert result.residual_norm == pytest.approx(np.linalg.norm(A @ exact - b), rel=1e-9)


@pytest.mark.parametrize(
    ("shape", "dtype", "options", "method"),
    [
        ((500, 8), np.float64, {"damp": 3.0}, "lapack"),
        ((500, 8), np.complex64, {}, "lapack"),
        ((12, 40), np.float64, {}, "lapack"),
        ((9000, 4), np.float64, {"eps": 0.5}, "sketch-and-solve"),
    ],
)
def test_least_squares_equals_the_local_one(shape, dtype, options, method, rng):
    A, b = random_array(rng, shape, dtype), random_array(rng, (shape[0], 2), dtype)
    A[:, 1] = A[:, 0]
    chunked = da.from_array(A, ((3, 0, 5, shape[0] - 8), 3))
    result = jl.dask.lstsq(chunked, da.from_array(b, shape[0] // 3), seed=0, **options)
    local = jl.linalg.lstsq(A, b, seed=0, **options)
    assert (result.method, result.rank, result.x.dtype) == (method, local.rank, dtype)
    assert_close(result.x, local.x)
    assert_allclose(result.residual_norm, local.residual_norm, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("shape", [(3000, 10), (10, 3000)])
def test_least_squares_on_sparse_chunks(shape, rng):
    A, b = rng.normal(size=shape) * (rng.random(shape) < 0.2), rng.normal(size=shape[0])
    chunked = da.from_array(A, (shape[0] // 2, -1)).map_blocks(sparse.csr_matrix)
    result = jl.dask.lstsq(chunked, b, seed=0)
    assert result.method == "sketch-and-precondition"
    assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-13)


def test_a_very_wide_matrix_is_not_gathered(rng):
    A, b = rng.normal(size=(6, 2000)), rng.normal(size=6)
    result = jl.dask.lstsq(da.from_array(A, (3, -1)), b, seed=0)
    assert result.method == "sketch-and-precondition"
    assert_allclose(result.x, np.linalg.pinv(A) @ b, atol=1e-15)


def test_least_squares_says_where_nan_is():
    A = np.ones((9, 2))
    A[7, 1] = np.nan
    with pytest.raises(ValueError, match=r"A\[7, 1\] is NaN"):
        jl.dask.lstsq(da.from_array(A, 3), np.ones(9))


def test_only_small_results_travel(client):
    def received():
        """Count jlfast's own results. The scheduler may also move A, to even out the load."""
        logs = client.run(lambda dask_worker: dask_worker.transfer_incoming_log)
        moved = (item for log in logs.values() for entry in log for item in entry["keys"].items())
        return sum(size for key, size in moved if "jlfast" in str(key))

    # Half of A on each worker, so that their sums must meet.
    client.wait_for_workers(2)
    halves = [
        client.persist(made_on_the_workers(200_000, 10, 25_000, seed), workers=[address])
        for seed, address in enumerate(client.nthreads())
    ]
    A = da.concatenate(halves)
    before = received()
    # The map's matrix would take 320 MB, and a copy of one chunk of A 2 MB.
    jl.dask.apply(jl.Rademacher(100, 400_000, seed=0), A).compute()
    assert_allclose(jl.dask.lstsq(A, A.sum(axis=1)).x, 1)
    assert 0 < received() - before < 1e6


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="reads /proc")
def test_workers_start_no_threads(client):
    def use_the_pool():
        jl.fwht(np.ones((2000, 1024)))

    def own_threads():
        return sum(
            name.read_text() == "jlfast\n" for name in Path("/proc/self/task").glob("*/comm")
        )

    A = made_on_the_workers(8000, 1024, 2000)
    jl.dask.transform(jl.SRHT(64, 1024, seed=0), A).compute()
    jl.dask.apply(jl.SparseSign(64, 8000, seed=0), A).compute()
    jl.dask.sketch(jl.stream.CountMin(64, 5), da.arange(10**6, chunks=250_000))
    jl.dask.lstsq(A[:, :2].repeat(50, axis=0), da.ones(400_000))
    assert set(client.run(own_threads).values()) == {0}
    client.run(use_the_pool)
    assert set(client.run(own_threads).values()) == {3}


def test_the_threaded_scheduler_needs_no_cluster():
    run_python(
        """
        import sys, dask.array as da
        A = da.random.default_rng(0).normal(size=(30000, 90), chunks=(8000, 90))
        result = jl.dask.lstsq(A, A.sum(axis=1))
        assert result.iterations > 0 and np.allclose(result.x, 1) and jl.get_num_threads() == 2
    """,
        JLFAST_NUM_THREADS="2",
    )


class KillMidway(WorkerPlugin):
    """Kills the first worker to finish a number of jlfast's tasks, with the results it holds."""

    name = "kill-midway"

    def __init__(self, marker, tasks):
        self.marker, self.tasks = marker, tasks

    def transition(self, key, start, finish, **details):
        if (start, finish) == ("executing", "memory") and "jlfast" in str(key):
            self.tasks -= 1
            if self.tasks == 0:
                with contextlib.suppress(FileExistsError):
                    self.marker.touch(exist_ok=False)
                    os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.parametrize("job", ["products", "sketch", "lstsq"])
def test_a_worker_is_killed_midway(job, client, tmp_path):
    client.wait_for_workers(2)
    A, marker = made_on_the_workers(24000, 90, 2000), tmp_path / "killed"
    b, S = A[:, 0] ** 2, jl.SparseSign(16, 24000, seed=0)
    whole = A.compute()
    client.register_plugin(KillMidway(marker, 25 if job == "lstsq" else 3))
    if job == "products":
        T = jl.SRHT(8, 90, seed=0)
        Y, sketched = dask.compute(jl.dask.transform(T, A), jl.dask.apply(S, A))
        assert_array_equal(Y, T.transform(whole))
        assert_close(sketched, S @ whole)
    elif job == "sketch":
        result = jl.dask.sketch(jl.stream.CountSketch(64, 3), (10 * A).astype(int))
        assert result == jl.stream.CountSketch(64, 3).update((10 * whole).astype(int))
    else:
        expected = np.linalg.lstsq(whole, whole[:, 0] ** 2, rcond=None)[0]
        assert_allclose(jl.dask.lstsq(A, b, seed=0).x, expected, atol=1e-14)
    assert marker.exists()
