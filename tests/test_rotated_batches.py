"""SRHT and FJLT take batches of short vectors side by side, and one vector by itself."""

from functools import partial

import numpy as np
import pytest

import jlfast as jl
from support import LAYOUTS, assert_close, random_array

#: None of these is small enough to be kept as a matrix.
SHAPES = [(100, 210), (100, 256), (101, 333), (128, 784), (100, 1000), (256, 1536), (130, 2048),
          (100, 4095)]  # fmt: skip
ROTATIONS = {
    "srht": jl.SRHT,
    "one_round": partial(jl.SRHT, rounds=1),
    "five_rounds": partial(jl.SRHT, rounds=5),
    "fjlt": jl.FJLT,
}

pytestmark = pytest.mark.parametrize("make", ROTATIONS.values(), ids=ROTATIONS)


def assert_same_bits(actual, expected):
    """Unlike equality, this tells the two zeros apart."""
    assert actual.dtype == expected.dtype
    assert actual.shape == expected.shape
    assert actual.tobytes() == expected.tobytes()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("k", "d"), SHAPES)
def test_a_batch_gives_the_bits_of_single_vectors(make, isa, rng, dtype, k, d):
    S = make(k, d, seed=3)
    X, Y = random_array(rng, (157, d), dtype), random_array(rng, (157, k), dtype)
    X[5] = Y[5] = 0
    projected, spread = np.array([S @ x for x in X]), np.array([y @ S for y in Y])
    assert_close(projected, X @ S.toarray().T)
    assert_close(spread, Y @ S.toarray())
    for threads, n, order in [(1, 157, "C"), (1, 157, "F"), (3, 157, "F"), (3, 16, "C")]:
        jl.set_num_threads(threads)
        x, y = X[:n].copy(order), Y[:n].copy(order)
        assert_same_bits(S.transform(x), projected[:n])
        assert_same_bits((S @ x.T).T, projected[:n])
        assert_same_bits(y @ S, spread[:n])
        assert_same_bits((S.T @ y.T).T, spread[:n])


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", [np.float32, np.uint8])
def test_some_of_the_columns_in_any_layout(make, rng, layout, dtype):
    S = make(100, 340, seed=4)[:, 7:333]
    X, Y = random_array(rng, (93, 326), dtype), random_array(rng, (93, 100), dtype)
    assert_same_bits(S.transform(LAYOUTS[layout](X)), np.array([S @ x for x in X]))
    assert_same_bits(LAYOUTS[layout](Y) @ S, np.array([y @ S for y in Y]))


@pytest.mark.parametrize("order", "CF")
def test_in_place(make, isa, rng, order):
    S = make(300, 300, seed=5)
    X = random_array(rng, (1001, 300), np.float32).copy(order)
    expected = np.array([S @ x for x in X])
    assert_same_bits(S.transform(X, out=X), expected)


@pytest.mark.parametrize("order", "CF")
def test_nan_is_found_and_stays_in_its_row(make, isa, rng, order):
    S = make(100, 300, seed=6)
    X = random_array(rng, (61, 300), np.float32).copy(order)
    expected = S.transform(X)
    X[60, 17] = np.nan
    with pytest.raises(ValueError, match=r"X\[60, 17\] is NaN"):
        S.transform(X)
    assert_same_bits(S.transform(X, check_finite=False)[:60], expected[:60])
