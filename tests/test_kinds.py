"""The entries of each kind of map. No statistical check has a false-alarm rate above 1e-6."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse, stats
from scipy.linalg import hadamard

import jlfast as jl
from support import assert_close

ALARM = 1e-6


def assert_uncorrelated_neighbours(Z):
    """Z has independent entries of variance 1. Lags include those of the generator's groups."""
    for flat in (Z.ravel(), Z.T.ravel()):
        for power in (flat, flat**2 - 1):
            for lag in (1, 2, 16, 32, 64) if power.std() > 1e-6 else ():
                z = power[lag:] @ power[:-lag] / power.var() / np.sqrt(len(power) - lag)
                assert abs(z) < stats.norm.isf(ALARM / 40)


def test_gaussian_entries():
    Z = jl.Gaussian(300, 4000, seed=0).toarray() * np.sqrt(300)
    assert stats.kstest(Z.ravel(), "norm").pvalue > ALARM
    assert stats.binomtest(int((abs(Z) > 4).sum()), Z.size, 2 * stats.norm.sf(4)).pvalue > ALARM
    assert_uncorrelated_neighbours(Z)


@pytest.mark.parametrize(
    ("kind", "values", "shares"),
    [
        (jl.Rademacher, [-1, 1], [1 / 2, 1 / 2]),
        (jl.Achlioptas, [-(3**0.5), 0, 3**0.5], [1 / 6, 2 / 3, 1 / 6]),
    ],
)
def test_sign_entries(kind, values, shares):
    Z = kind(300, 4000, seed=0).toarray() * np.sqrt(300)
    seen, counts = np.unique(Z, return_counts=True)
    assert_close(seen, np.array(values))
    assert stats.chisquare(counts, Z.size * np.array(shares)).pvalue > ALARM
    assert_uncorrelated_neighbours(Z)


@pytest.mark.parametrize("kind", [jl.Gaussian, jl.Rademacher, jl.Achlioptas, jl.SparseSign])
def test_columns_do_not_depend_on_whether_the_matrix_is_kept(isa, rng, kind):
    kept, made = kind(70, 3000, seed=1), kind(70, 2**40, seed=1)[:, :3000]
    M = kept.toarray()
    assert_array_equal(made.toarray(), M)
    for n in (3, 100):
        X, Y = rng.standard_normal((n, 2995), np.float32), rng.standard_normal((n, 70))
        assert_close(made[:, 5:].transform(X), X @ M[:, 5:].T)
        assert_close(Y @ made, Y @ M)
    assert_close(made.transform(sparse.eye(3000, format="csr")), M.T)


@pytest.mark.parametrize("kind", [jl.Gaussian, jl.Rademacher, jl.Achlioptas, jl.SparseSign])
def test_a_trillion_sparse_features(kind):
    S = kind(64, 2**40, seed=2)
    columns = [7, 2**32 + 7, 2**40 - 1]
    X = sparse.csr_array(([1.0, 2.0, 3.0], columns, [0, 2, 3]), shape=(2, 2**40))
    a, b, c = (S[:, j : j + 1].toarray()[:, 0] for j in columns)
    assert not np.array_equal(a, b)
    assert_close(S.transform(X), np.array([a + 2 * b, 3 * c]))
    assert_close(S @ X.T.tocoo(), np.array([a + 2 * b, 3 * c]).T)


@pytest.mark.parametrize(("k", "d"), [(128, 300), (384, 3000)])
def test_a_gaussians_columns_are_the_same_kept_or_not(k, d):
    made = jl.Gaussian(k, 2**30, seed=2)[:, :d]
    assert_array_equal(jl.Gaussian(k, d, seed=2).toarray(), made.toarray())


@pytest.mark.parametrize(
    ("k", "nnz"), [(1, None), (5, None), (9, 8), (64, 1), (100, 13), (257, None), (40, 40)]
)
def test_sparse_sign_structure(isa, rng, k, nnz):
    S = jl.SparseSign(k, 20000, nnz=nnz, seed=4)
    assert S.nnz == (nnz or min(8, k))
    M = S.toarray()
    assert_array_equal(S.tocsc().toarray(), M)
    assert_close(np.unique(M[M != 0]), np.array([-1, 1]) / np.sqrt(S.nnz))
    edges = np.arange(S.nnz + 1) * k // S.nnz
    assert_array_equal(np.add.reduceat(M != 0, edges[:-1], dtype=int), 1)
    expected = np.repeat(20000 / np.diff(edges) / 2, np.diff(edges))
    counts = np.concatenate([(M > 0).sum(axis=1), (M < 0).sum(axis=1)])
    assert stats.chisquare(counts, np.tile(expected, 2), ddof=S.nnz - 1).pvalue > ALARM
    X = rng.standard_normal((21, 20000)) * (rng.random((21, 20000)) < 0.1)
    for given in (X, sparse.csr_array(X), sparse.csc_array(X)):
        assert_close(S.transform(given), X @ M.T)


def test_sparse_sign_blocks_and_columns_are_independent():
    M = jl.SparseSign(32, 100_000, seed=5).toarray().reshape(8, 4, -1)
    outcomes = 2 * np.abs(M).argmax(axis=1) + (M.sum(axis=1) > 0)
    pairs = [(outcomes[0], other) for other in outcomes[1:]] + [
        (outcomes[0, ::2], outcomes[0, 1::2])
    ]
    for a, b in pairs:
        assert stats.chisquare(np.bincount(8 * a + b, minlength=64)).pvalue > ALARM / len(pairs)


def test_tfidf_rows_fare_as_under_a_gaussian(paragraphs):
    text = pytest.importorskip("sklearn.feature_extraction.text")
    X = text.TfidfVectorizer(dtype=np.float32).fit_transform(paragraphs)
    filled = np.diff(X.indptr) > 0
    errors = []
    for seed in range(5):
        norms = (jl.project(X, 256, seed=seed) ** 2).sum(axis=1)
        assert_array_equal(norms > 0, filled)
        errors.append(norms[filled] - 1)
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(np.sqrt(2 / 256), rel=0.1)


def test_fjlt_is_a_sparse_gaussian_after_signs_and_a_hadamard_mix():
    k, d, density = 400, 1024, 0.05
    M = jl.FJLT(k, d, density=density, seed=6).toarray()
    # With only the signs unknown, find them: a matrix with one entry in a row has them as a row.
    H = hadamard(d) / np.sqrt(d)
    lone = jl.FJLT(k, d, density=1 / d, seed=6).toarray()
    flat = next(row for row in lone if row.any() and np.ptp(np.abs(row)) < 1e-12)
    P = (M * np.sign(flat)) @ H
    entries = P[np.abs(P) > 1e-12] * np.sqrt(density * k)
    assert stats.binomtest(len(entries), k * d, density).pvalue > ALARM
    assert stats.kstest(entries, "norm").pvalue > ALARM


def test_fjlt_default_density():
    assert jl.FJLT(4, 2**14).density == pytest.approx(np.log(2**14) ** 2 / 2**14)
    assert jl.FJLT(4, 10).density == 1


@pytest.mark.parametrize(
    ("kind", "options", "error"),
    [
        (jl.SparseSign, {"nnz": 0}, ValueError),
        (jl.SparseSign, {"nnz": 9}, ValueError),
        (jl.SparseSign, {"nnz": 2.0}, TypeError),
        (jl.FJLT, {"density": 0}, ValueError),
        (jl.FJLT, {"density": 1.5}, ValueError),
        (jl.FJLT, {"density": np.nan}, ValueError),
        (jl.FJLT, {"density": "auto"}, TypeError),
    ],
)
def test_bad_options(kind, options, error):
    with pytest.raises(error, match=next(iter(options))):
        kind(8, 100, **options)
