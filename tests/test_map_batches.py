"""The contract that every kind of map keeps: a row's result is the same in any batch or thread."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import jlfast as jl
from support import KINDS, assert_close, random_array

pytestmark = pytest.mark.parametrize("kind", KINDS)


@pytest.mark.parametrize(
    ("k", "d", "n"), [(3, 21, 5003), (16, 700, 301), (30, 5001, 67), (3, 20001, 67), (1, 2304, 601)]
)
def test_column_major_batches_give_the_bits_of_single_rows(kind, isa, rng, k, d, n):
    S = kind(k, d + 5, seed=1)[:, 5:]
    for dtype in (np.float32, np.float64, np.int8):
        X = np.asfortranarray(random_array(rng, (n, d), dtype))
        one_by_one = np.array([S.transform(x) for x in X[-20:]])
        assert_close(one_by_one, X[-20:] @ S.toarray().T)
        for threads in (1, 3):
            jl.set_num_threads(threads)
            whole = S.transform(X)
            assert_array_equal(whole[-20:], one_by_one)
            assert_array_equal(whole, S.transform(X.copy(order="C")))


@pytest.mark.parametrize(
    ("n", "k", "d"), [(3000, 16, 100), (701, 200, 1500), (100, 70, 1500), (1, 9, 2**19 + 77)]
)
def test_same_bits_for_any_thread_count(kind, rng, n, k, d):
    S = kind(k, d, seed=9)
    X = rng.standard_normal((n, d), dtype=np.float32)
    A, thin = X.T.copy(), sparse.csr_array(X * (X > 1))

    def products(threads):
        jl.set_num_threads(threads)
        Y = S.transform(X)
        return Y, S @ A, Y @ S, S.T @ Y.T.copy(), S.transform(thin), S.transform(thin.tocsc())

    expected = products(1)
    for threads in (2, 5):
        for actual, wanted in zip(products(threads), expected, strict=True):
            assert_array_equal(actual, wanted)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_few_long_vectors_on_several_threads(kind, isa, rng, dtype):
    S, X = kind(203, 33000, seed=0), random_array(rng, (16, 33000), dtype)
    expected = X.astype(float) @ S.toarray().T
    for rows in (X[:1], X[:3], np.asfortranarray(X[:8]), X):
        jl.set_num_threads(1)
        alone = S.transform(rows)
        assert_close(alone, expected[: len(rows)])
        for threads in (2, 5):
            jl.set_num_threads(threads)
            assert_array_equal(S.transform(rows), alone)


@pytest.mark.parametrize("d", [60, 1000, 16384])
def test_batches_of_three_and_seven_match_one_of_ten(kind, isa, rng, d):
    S = kind(32, d, seed=10)
    X = rng.standard_normal((10, d), dtype=np.float32)
    assert_array_equal(np.vstack([S.transform(X[:3]), S.transform(X[3:])]), S.transform(X))
    assert_array_equal(S.transform(X[4]), S.transform(X)[4])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("k", "d"), [(20, 8192), (1000, 16384), (64, 1536)])
def test_one_row_at_a_time_gives_the_bits_of_a_batch(kind, isa, rng, dtype, k, d):
    S, X = kind(k, d, seed=0), random_array(rng, (5, d), dtype)
    assert_array_equal([S.transform(x) for x in X], S.transform(X, out=np.empty((5, k), dtype)))
    assert_array_equal(S @ X[0], S.transform(X)[0])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_batches_that_fill_some_lanes_give_the_same_bits(kind, isa, rng, dtype):
    S, X = kind(531, 1200, seed=0)[:, 13:1150], random_array(rng, (35, 1137), dtype)
    whole = S.transform(X, out=np.empty((35, 531), dtype))
    assert_close(whole, (X @ S.toarray().T).astype(dtype))
    for n in (1, 2, 3, 4, 5, 8, 9, 17):
        assert_array_equal(S.transform(X[-n:]), whole[-n:])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("d", [9, 250, 4403])
def test_few_outputs_give_the_bits_of_single_rows(kind, isa, rng, dtype, d):
    X = random_array(rng, (37, d), dtype)
    for k in [k for k in (*range(1, 10), 12, 17, 24) if k <= d]:
        S = kind(k, d, seed=k)
        whole = S.transform(X)
        assert_close(whole, (X @ S.toarray().T).astype(dtype))
        assert_array_equal(whole, [S.transform(x) for x in X])
        for n in (3, 4, 5, 6, 7, 13):
            assert_array_equal(whole[:n], S.transform(X[:n]))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("k", "d"), [(70, 1503), (256, 333), (1100, 1203)])
def test_the_adjoint_of_a_few_vectors_gives_the_bits_of_a_batch(kind, isa, rng, dtype, k, d):
    S, Y = kind(k, d, seed=1)[:, 5:], random_array(rng, (40, k), dtype)
    whole = Y @ S
    assert_close(whole, (Y @ S.toarray()).astype(dtype))
    for n in (1, 3, 8, 32):
        assert_array_equal(Y[:n] @ S, whole[:n])
        assert_array_equal(np.asfortranarray(Y[:n]) @ S, whole[:n])


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.uint8])
@pytest.mark.parametrize(("k", "n"), [(1, 32), (9, 67), (33, 66), (64, 301)])
def test_many_short_vectors_into_column_major_results(kind, isa, rng, dtype, k, n):
    S, Y = kind(k, 708, seed=1)[:, 5:], random_array(rng, (n, k), dtype)
    whole = Y @ S
    assert_close(whole, Y @ S.toarray())
    for order in "CF":
        room = np.full((703, n + 3), 7, whole.dtype)
        assert_array_equal(S.T.transform(Y.copy(order), out=room[:, :n].T), whole)
        assert_array_equal(room[:, n:], 7)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("d", [2, 3, 4, 8, 13, 16, 17, 70, 2101])
def test_the_adjoint_of_thin_vectors_in_every_order(kind, isa, rng, dtype, d):
    for k in [k for k in (*range(1, 15), 18, 30) if k <= d]:
        S, Y = kind(k, d + 3, seed=k)[:, 3:], random_array(rng, (53, k), dtype)
        whole = Y @ S
        assert_close(whole, (Y @ S.toarray()).astype(dtype))
        for n, given, order in itertools.product((1, 2, 5, 17, 53), "CF", "CF"):
            room = np.full(n * d + 20, 7, dtype)
            out = room[: n * d].reshape((n, d), order=order)
            assert_array_equal(S.T.transform(Y[:n].copy(given), out=out), whole[:n])
            assert_array_equal(room[n * d :], 7)
        gapped = np.full((53, d + 1), 7, dtype)
        assert_array_equal(S.T.transform(Y, out=gapped[:, :d]), whole)
        assert_array_equal(gapped[:, d], 7)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize(("k", "d"), [(1, 3), (3, 3), (4, 30), (9, 70), (20, 70)])
def test_the_adjoint_of_many_thin_vectors_on_several_threads(kind, rng, order, k, d):
    S, Y = kind(k, d, seed=1), random_array(rng, (70_001, k)).copy(order)
    jl.set_num_threads(1)
    alone = Y @ S
    assert_close(alone, Y @ S.toarray())
    jl.set_num_threads(3)
    out = Y if k == d else np.empty_like(alone, order=order)
    assert_array_equal(S.T.transform(Y, out=out), alone)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_few_column_major_rows_in_and_out(kind, isa, rng, dtype):
    S, X = kind(70, 203, seed=1), random_array(rng, (33, 203), dtype)
    whole = S.transform(X)
    for n in range(2, 34):
        room = np.full(n * 70 + 40, 7, dtype)
        out = room[: n * 70].reshape(70, n).T
        assert_array_equal(S.transform(np.asfortranarray(X[:n]), out=out), whole[:n])
        assert_array_equal(room[n * 70 :], 7)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.uint8])
@pytest.mark.parametrize("n", [3, 13])
def test_a_few_long_column_major_rows(kind, isa, rng, dtype, n):
    S, X = kind(5, 13001, seed=1), random_array(rng, (n, 13001), dtype)
    plain = S.transform(X)
    assert_close(plain, (X @ S.toarray().T).astype(plain.dtype))
    assert_array_equal(S.transform(np.asfortranarray(X)), plain)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.uint8])
@pytest.mark.parametrize(("k", "d"), [(1, 1024), (2, 2050), (3, 3072), (4, 17_001), (6, 1100)])
def test_a_few_column_major_rows_to_the_fewest_outputs(kind, isa, rng, dtype, k, d):
    S, X = kind(k, d, seed=1), random_array(rng, (25, d), dtype)
    plain, columns = S.transform(X), np.asfortranarray(X)
    assert_close(plain, (X @ S.toarray().T).astype(plain.dtype))
    for n in range(2, 26):
        assert_array_equal(S.transform(np.asfortranarray(X[:n])), plain[:n])
        assert_array_equal(S.transform(columns[:n]), plain[:n])
    if dtype is not np.uint8:
        columns[6, d - 1] = np.nan
        with pytest.raises(ValueError, match=rf"X\[6, {d - 1}\] is NaN"):
            S.transform(columns[:7])


@pytest.mark.parametrize(("dtype", "real"), [(np.uint8, np.float64), (np.float16, np.float32)])
def test_long_converted_rows_give_the_bits_of_plain_ones(kind, isa, rng, dtype, real):
    X = rng.integers(0, 200, (37, 9001)).astype(dtype)
    for k in (1, 2, 4):
        S = kind(k, 9001, seed=k)
        plain = S.transform(X.astype(real))
        assert_close(plain, (X @ S.toarray().T).astype(real))
        assert_array_equal(S.transform(X), plain)
        assert_array_equal(S.transform(X[:3], out=np.empty((3, k), real, "F")), plain[:3])
