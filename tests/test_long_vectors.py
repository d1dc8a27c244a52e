"""Dense matrices of few outputs take long vectors in stretches, which threads share."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jlfast as jl
from support import LAYOUTS, assert_close, random_array

DENSE = [jl.Gaussian, jl.Rademacher, jl.Achlioptas]
SHAPES = [(1, 16_383), (3, 16_384), (17, 50_001), (130, 20_000), (256, 16_500), (5, 600_000)]
MAPS = [(make, k, d) for make in DENSE for k, d in SHAPES]
# With and without zeros, kept and made again.
MAPS += [(jl.SparseSign, k, d) for k, d in [(2, 16_384), (20, 50_001), (8, 300_000)]]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("make", "k", "d"), MAPS)
def test_every_batch_gives_the_bits_of_single_vectors(isa, rng, dtype, make, k, d):
    S, X = make(k, d, seed=k), random_array(rng, (19 if d < 10**5 else 5, d), dtype)
    singles = np.array([S @ x for x in X])
    assert_close(singles, X @ S.toarray().T)
    for threads, order in [(1, "C"), (1, "F"), (3, "C"), (3, "F")]:
        jl.set_num_threads(threads)
        for n in (1, 3, 19):
            assert_array_equal(S.transform(X[:n].copy(order)), singles[:n])


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("make", [*DENSE, jl.SparseSign])
def test_some_of_the_columns_in_any_layout(rng, make, layout):
    S = make(7, 2**40, seed=1)[:, 2**33 + 5 : 2**33 + 33_338]
    X = random_array(rng, (4, 33_333), np.uint8)
    assert_close(S.transform(LAYOUTS[layout](X)), X @ S.toarray().T)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("make", DENSE)
def test_more_rows_than_share_a_stretch(rng, make, order):
    S, X = make(2, 16_400, seed=2), random_array(rng, (1030, 16_400), np.uint8).copy(order)
    assert_close(S.transform(X), X @ S.toarray().T)


@pytest.mark.parametrize("make", [*DENSE, jl.SparseSign])
def test_nan_is_found_and_stays_in_its_row(rng, make):
    S, X = make(20, 40_000, seed=3), random_array(rng, (5, 40_000), np.float32)
    expected = S.transform(X)
    X[4, 20_000] = np.nan
    with pytest.raises(ValueError, match=r"X\[4, 20000\] is NaN"):
        S.transform(X)
    assert_array_equal(S.transform(X, check_finite=False)[:4], expected[:4])


def test_an_overflow_in_the_sum_of_stretches_is_found():
    S = jl.Rademacher(1, 2**14, seed=4)
    x = np.zeros(2**14, np.float32)
    x[[0, -1]] = 3e38 * S.toarray()[0, [0, -1]]
    with pytest.raises(ValueError, match="overflow"):
        S.transform(x)
