"""A map that is a little too large to keep keeps its first columns, and that changes no bit.

A block of columns never uses them, so a product with a wider map's block is the reference.
"""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import jlfast as jl
from support import assert_close, random_array

# Each has 1 to 3 times as many entries as one of the limits in docs/maps.md.
MAPS = {
    "gaussian": lambda d=8500: jl.Gaussian(1024, d, seed=1),
    "gaussian_in_stretches": lambda d=170_001: jl.Gaussian(59, d, seed=2),
    "gaussian_of_few_outputs": lambda d=1_200_000: jl.Gaussian(7, d, seed=3),
    "schedule": lambda d=110_003: jl.SparseSign(300, d, nnz=40, seed=4),
    "codes": lambda d=140_001: jl.SparseSign(245, d, seed=5),
    "codes_of_many_outputs": lambda d=140_001: jl.SparseSign(70_000, d, seed=6),
    "dense_signs": lambda d=300_001: jl.SparseSign(8, d, seed=7),
}


def maps(name):
    S = MAPS[name]()
    return S, MAPS[name](2**30)[:, : S.shape[1]]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", MAPS)
def test_products_have_the_bits_of_a_map_that_keeps_nothing(isa, rng, name, dtype):
    S, block = maps(name)
    k, d = S.shape
    X, Y = random_array(rng, (min(25, 5_000_000 // d), d), dtype), random_array(rng, (9, k), dtype)
    forward, adjoint = block.transform(X), block.T.transform(Y)
    for threads, order in [(1, "C"), (3, "F")]:
        jl.set_num_threads(threads)
        for n in (1, 3, 25):
            assert_array_equal(S.transform(X[:n].copy(order)), forward[:n])
            assert_array_equal(S.T.transform(Y[:n].copy(order)), adjoint[:n])


@pytest.mark.parametrize("name", MAPS)
def test_products_agree_with_the_entries(rng, name):
    S = MAPS[name]()
    k, d = S.shape
    matrix = S.toarray() if k * d < 2**24 else S.tocsc()
    x, y = rng.standard_normal(d), rng.standard_normal(k)
    assert_close(S @ x, matrix @ x)
    assert_close(y @ S, y @ matrix)


@pytest.mark.parametrize("name", MAPS)
def test_sparse_rows_pick_the_same_columns(rng, name):
    S, block = maps(name)
    X = sparse.random(9, S.shape[1], 400 / S.shape[1], format="csr", random_state=rng)
    assert_array_equal(S.transform(X), block.transform(X))


def test_enough_vectors_to_schedule_the_other_columns_too(rng):
    S, block = maps("schedule")
    X = random_array(rng, (100, S.shape[1]), np.uint8)
    assert_array_equal(S.transform(X), block.transform(X))


@pytest.mark.parametrize("column", [0, -1])
@pytest.mark.parametrize("name", MAPS)
def test_nan_is_found_on_either_side(name, column):
    S = MAPS[name]()
    x = np.ones(S.shape[1], np.float32)
    x[column] = np.nan
    with pytest.raises(ValueError, match="is NaN"):
        S.transform(x)
