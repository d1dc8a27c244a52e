import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from scipy.linalg import hadamard

import jlfast as jl
from support import assert_close, random_array


def hard_inputs(d):
    """One-hot, few-hot, comb, constant and Walsh vectors of unit length."""
    power = 2 ** (d.bit_length() - 1)
    supports = [[0], [d - 1], [power - 1], [0, 1], [0, power // 2], slice(4), slice(-16, None)]
    supports += [slice(0, 64, 16), slice(0, None, 16), slice(None)]
    X = np.zeros((len(supports), d))
    for row, support in zip(X, supports, strict=True):
        row[support] = 1
    X = np.vstack([X, hadamard(2 * power)[[1, power - 1], :d]])
    return X / np.linalg.norm(X, axis=1, keepdims=True)


@pytest.mark.parametrize("rounds", [1, 2, 3])
def test_rows_are_orthogonal_for_every_d(rounds):
    for d in [*range(1, 300), 511, 513, 784, 1025, 1536, 2047]:
        for k in {1, (d + 2) // 3, d}:
            M = jl.SRHT(k, d, rounds=rounds, seed=d).toarray()
            # The check's own dot products may each be off by d roundings.
            assert np.abs(M @ M.T * k / d - np.eye(k)).max() <= max(d, 16) * np.finfo(float).eps


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("k", "d", "rounds"), [(1, 8192, 2), (70, 16384, 2), (50, 8192, 5)])
def test_the_transpose_of_a_long_map_is_that_of_its_matrix(isa, rng, dtype, k, d, rounds):
    S, Y = jl.SRHT(k, d, rounds=rounds, seed=0), rng.standard_normal((3, k), dtype)
    assert_close(Y @ S, Y @ S.toarray())


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("rounds", [1, 2, 3])
@pytest.mark.parametrize(
    "d", [2049, 2320, 3072, 3584, 4097, 4369, 5000, 8191, 12288, 50001, 2**18, 2**18 + 273, 450_000]
)
def test_windows_gather_their_coordinates_wherever_they_start(isa, rng, dtype, rounds, d):
    S = jl.SRHT(max(16, 2**17 // d), d, rounds=rounds, seed=0)  # too large to be kept
    X = rng.standard_normal((2, d), dtype)
    Y = S.transform(X)
    assert_close(Y, X @ S.toarray().T)
    jl.set_num_threads(3)
    assert_array_equal(Y[1], S @ X[1])


@pytest.mark.parametrize("d", [4096, 8192, 2**17, 2**18, 2**20 + 1, 3 * 2**20])
@pytest.mark.parametrize("rounds", [1, 2, 4])
def test_a_long_rotation_is_undone_by_its_transpose(isa, rng, d, rounds):
    S = jl.SRHT(d, d, rounds=rounds, seed=0)
    x = rng.standard_normal(d)
    y = S @ x
    assert np.linalg.norm(y) == pytest.approx(np.linalg.norm(x), rel=1e-13)
    assert_close(S.T @ y, x)


@pytest.mark.parametrize("d", [8, 128, 1024])
def test_one_round_is_the_textbook_map(d):
    """Distinct rows of the Hadamard matrix, with the same signs on the columns of all."""
    M = jl.SRHT(d // 2, d, rounds=1, seed=0).toarray() * np.sqrt(d // 2)
    assert_close(np.abs(M), np.ones_like(M))
    coefficients = (M * M[0]) @ hadamard(d) / d
    assert_close(coefficients, np.eye(d)[coefficients.argmax(axis=1)])
    assert len(set(coefficients.argmax(axis=1))) == d // 2


@pytest.mark.parametrize(
    ("k", "d"),
    [(1, 3), (2, 3), (4, 16), (25, 100), (32, 129), (64, 256), (128, 784), (1, 1024), (256, 1024),
     (8, 1025), (256, 1025), (256, 2047)],
)  # fmt: skip
def test_norms_follow_the_beta_law_on_hard_input(k, d):
    """The 10% is over five standard errors, and a tail's false-alarm rate is 1e-8."""
    X, seeds = hard_inputs(d), 10_000
    norms = np.array([(jl.SRHT(k, d, seed=s).transform(X) ** 2).sum(axis=1) for s in range(seeds)])
    law = stats.beta(k / 2, (d - k) / 2, scale=d / k)
    np.testing.assert_allclose(norms.std(axis=0), law.std(), rtol=0.1)
    for share in (0.02, 0.001):
        allowed = stats.binom.isf(1e-8, seeds, share)
        assert (norms < law.ppf(share)).sum(axis=0).max() <= allowed
        assert (norms > law.isf(share)).sum(axis=0).max() <= allowed


@pytest.mark.parametrize(("k", "d"), [(50, 100), (128, 784), (128, 1025), (128, 2047), (128, 4096)])
def test_spans_of_adjacent_coordinates_fare_as_under_a_uniform_projection(rng, k, d):
    """Extreme singular values, against those from Haar matrices. False alarms: 1e-7 each."""
    width = k // 2

    def extremes(matrices):
        values = np.linalg.svd(np.array(matrices), compute_uv=False)
        return values[:, -1], values[:, 0]

    frames = np.linalg.qr(rng.standard_normal((100, d, width)))[0]
    uniform = extremes(np.sqrt(d / k) * frames[:, :k])
    for start in (0, d // 2 - 7, d - width):
        blocks = [
            jl.SRHT(k, d, seed=s)[:, start : start + width] @ np.eye(width) for s in range(100)
        ]
        for ours, theirs in zip(extremes(blocks), uniform, strict=True):
            assert stats.ks_2samp(ours, theirs).pvalue > 1e-7


def test_one_round_does_collapse_a_span():
    """The reason for two rounds, and a check that the test above can tell the difference."""
    block = jl.SRHT(256, 4096, rounds=1, seed=0)[:, :128].toarray()
    assert np.linalg.svd(block, compute_uv=False)[-1] < 1e-10


def test_one_round_still_finds_nan_that_no_output_sees():
    S = jl.SRHT(1, 1025, rounds=1, seed=0)
    for column in [*np.flatnonzero(S.toarray()[0] == 0)[:3], 0, 768, 1024]:
        x = np.ones(1025)
        x[column] = np.nan
        with pytest.raises(ValueError, match=rf"X\[{column}\] is NaN"):
            S.transform(x)


@pytest.mark.parametrize(
    ("k", "d", "rounds", "message"),
    [(5, 4, 2, "k=5 and d=4"), (4, 2**40, 2, "limit"), (4, 8, 0, "rounds"), (4, 8, 17, "rounds")],
)
def test_bad_arguments(k, d, rounds, message):
    with pytest.raises(ValueError, match=message):
        jl.SRHT(k, d, rounds=rounds)


@pytest.mark.parametrize("dtype", [np.float32, np.int8])
@pytest.mark.parametrize(("n", "d"), [(5, 20000), (19, 2**19)])
def test_long_column_major_rows_on_several_threads(rng, dtype, n, d):
    S = jl.SRHT(128, d, seed=0)
    X = rng.integers(-9, 9, (d, n)).astype(dtype).T
    jl.set_num_threads(2)
    assert_array_equal(S.transform(X), [S.transform(x) for x in X])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("n", "d"), [(528, 256), (144, 16384)])
def test_column_major_batches_at_every_alignment(isa, rng, dtype, n, d):
    S = jl.SRHT(128, d, seed=0)
    X = rng.standard_normal((n, d), dtype)
    expected = S.transform(X)
    for offset in range(0, 16, 3):
        F = np.empty(X.size + offset, dtype)[offset:].reshape(d, n).T
        F[...] = X
        for rows in (n, n - 15):
            assert_array_equal(S.transform(F[:rows]), expected[:rows])


@pytest.mark.parametrize("dtype", [np.float32, np.uint8, np.complex64])
@pytest.mark.parametrize(
    ("kind", "k", "d", "n"),
    [
        (jl.SRHT, 2**15, 2**15, 7),
        (jl.SRHT, 2**14, 2**17, 5),
        (jl.SRHT, 40_000, 300_001, 19),
        (jl.SRHT, 2**19, 2**20 + 17, 9),
        (jl.FJLT, 30_000, 20_000, 6),
        (jl.FJLT, 50, 270_000, 6),
    ],
)
def test_long_column_major_results_take_the_place_of_their_vectors(rng, dtype, kind, k, d, n):
    forward = kind(k, d, seed=0)
    for S in (forward, forward.T):
        X = random_array(rng, (n, S.shape[1]), dtype)
        expected = S.transform(X)
        for threads, order in [(1, "F"), (2, "C"), (3, "F")]:
            jl.set_num_threads(threads)
            out = np.zeros_like(expected, order="F")
            assert_array_equal(S.transform(X.copy(order), out=out), expected)
