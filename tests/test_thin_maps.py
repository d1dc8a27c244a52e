"""A long SRHT or FJLT of few outputs keeps its matrix, for products with dense rows."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import jlfast as jl
from support import LAYOUTS, assert_close, random_array

pytestmark = pytest.mark.parametrize("make", [jl.SRHT, jl.FJLT])
real_types = pytest.mark.parametrize("dtype", [np.float32, np.float64])


@real_types
@pytest.mark.parametrize(
    ("k", "d"),
    [(1, 70_001), (2, 2**16), (3, 22_529), (4, 20_480), (7, 9999), (11, 2**13), (15, 4400)],
)
def test_every_batch_gives_the_bits_of_single_vectors(make, isa, rng, dtype, k, d):
    S, X = make(k, d, seed=k), random_array(rng, (53, d), dtype)
    singles = np.array([S @ x for x in X])
    assert_close(singles, X @ S.toarray().T)
    for threads, order in [(1, "C"), (1, "F"), (3, "C"), (3, "F")]:
        jl.set_num_threads(threads)
        for n in (2, 3, 5, 17, 53):
            assert_array_equal(S.transform(X[:n].copy(order)), singles[:n])


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", [np.float32, np.uint8, np.complex128])
@pytest.mark.parametrize(("start", "stop"), [(7, 11_111), (12_995, 13_000)])
def test_some_of_the_columns_in_any_layout(make, rng, layout, dtype, start, stop):
    S = make(6, 13_000, seed=1)[:, start:stop]
    X = random_array(rng, (21, stop - start), dtype)
    result = S.transform(LAYOUTS[layout](X))
    assert_close(result, X @ S.toarray().T)
    assert_array_equal(result, [S @ x for x in X])


@pytest.mark.parametrize("order", "CF")
def test_more_rows_than_are_summed_together(make, rng, order):
    S = make(15, 5000, seed=2)[:, :40]
    X = random_array(rng, (70_001, 40), np.float64).copy(order)
    assert_close(S.transform(X, out=np.empty((70_001, 15), order="F")), X @ S.toarray().T)


@real_types
@pytest.mark.parametrize(("k", "d"), [(1, 70_001), (3, 2**16), (11, 2**13), (15, 41_003)])
@pytest.mark.parametrize("start", [0, 7])
def test_the_adjoint_of_every_batch_gives_the_bits_of_single_vectors(
    make, isa, rng, dtype, k, d, start
):
    S, Y = make(k, d, seed=k)[:, start:], random_array(rng, (37, k), dtype)
    singles = np.array([y @ S for y in Y])
    assert_close(singles, Y @ S.toarray())
    for threads in (1, 3):
        jl.set_num_threads(threads)
        for n in (1, 2, 5, 37):
            assert_array_equal(Y[:n] @ S, singles[:n])
            assert_array_equal(S.T @ Y[:n].T.copy(), singles[:n].T)


def test_sparse_rows_agree_with_it(make, rng):
    S, X = make(5, 20_000, seed=3), sparse.random(9, 20_000, 0.01, "csr", random_state=0)
    assert_close(S.transform(X), S.transform(X.toarray()))
    assert_close(sparse.eye(5, format="csr") @ S, np.eye(5) @ S)


@pytest.mark.parametrize(("k", "d"), [(8, 2**14), (15, 2**16), (15, 100_000), (8, 500_000)])
def test_rounding_does_not_grow_with_the_length(make, isa, rng, k, d):
    """The error is about 1.6 roundings, as a rotation's is. Plain runs of 256 give 2.7 or more.

    With 375 results or more, the bound lies eight standard deviations above it.
    """
    S, rows = make(k, d, seed=4), 400 // k
    matrix = S.toarray()
    errors, sizes = 0, 0
    for _ in range(rows // 25):
        X = rng.standard_normal((25, d), np.float32)
        exact = np.array([matrix @ x for x in X])
        errors += np.square(S.transform(X) - exact).sum()
        sizes += np.square(exact).sum()
    assert np.sqrt(errors / sizes) < 2.1 * np.finfo(np.float32).eps


@pytest.mark.parametrize("order", "CF")
def test_nan_is_found_and_stays_in_its_row(make, isa, rng, order):
    S, X = make(3, 30_000, seed=5), random_array(rng, (19, 30_000), np.float32).copy(order)
    expected = S.transform(X)
    X[18, 29_999] = np.nan
    with pytest.raises(ValueError, match=r"X\[18, 29999\] is NaN"):
        S.transform(X)
    assert_array_equal(S.transform(X, check_finite=False)[:18], expected[:18])
