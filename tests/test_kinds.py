"""The entries of each kind of map. No statistical check has a false-alarm rate above 1e-6."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse, stats
from scipy.linalg import hadamard

import jlfast as jl
from jlfast._maps import blas
from support import assert_close, random_array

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


@pytest.mark.parametrize("kind", [jl.Gaussian, jl.Rademacher, jl.SparseSign, jl.FJLT])
@pytest.mark.parametrize(("n", "k", "d"), [(70, 20, 300_000), (70, 5000, 1000), (700, 40, 1000)])
def test_products_that_take_several_panels(rng, kind, n, k, d):
    S = kind(k, d, seed=3)
    M = S.toarray()
    # On whole numbers a sparse map's long sums are exact, where rounding would grow as sqrt(d).
    X, Y = rng.standard_normal((n, d)).round(), rng.standard_normal((n, k))
    assert_close(S.transform(X), X @ M.T)
    assert_close(S @ X.T.copy(), M @ X.T)
    assert_close(Y @ S, Y @ M)
    X[(3 if kind is jl.SparseSign and d > 10**5 else 2) > X] = 0
    assert_close(S.transform(sparse.csr_array(X)), X @ M.T)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
def test_gaussian_products_that_take_several_panels_through_blas(rng, dtype):
    S = jl.Gaussian(5000, 1000, seed=3)
    M = S.toarray()
    X, Y = random_array(rng, (520, 1000), dtype), random_array(rng, (520, 5000), dtype)
    assert blas.pays_off(X, Y, 5000)
    assert_close(S.transform(X), X @ M.T)
    assert_close(S @ X.T.copy(), M @ X.T)
    assert_close(Y @ S, Y @ M)


@pytest.mark.parametrize("k", [3, 9, 100, 203])
def test_gaussian_maps_too_long_to_keep(rng, k):
    S = jl.Gaussian(k, 2**23 // k + 5, seed=3)
    X = rng.standard_normal((3, S.shape[1]))
    matrix = S.toarray()
    jl.set_num_threads(1)
    alone = S.transform(X)
    assert_close(alone, X @ matrix.T)
    assert_close(S.T @ alone.T, matrix.T @ alone.T)
    jl.set_num_threads(3)
    assert_array_equal(S.transform(X), alone)
    assert_array_equal(S.transform(X[:1]), alone[:1])


@pytest.mark.parametrize("kind", [jl.Rademacher, jl.Achlioptas])
@pytest.mark.parametrize("dtype", [np.float32, np.int8])
def test_threads_make_their_own_strips_of_signs(rng, kind, dtype):
    S = kind(203, 2**40, seed=2)[:, 13:540_000]
    X = np.zeros((3, S.shape[1]), dtype)
    used = np.append(rng.choice(S.shape[1] - 1, 200, replace=False), S.shape[1] - 1)
    X[:, used] = rng.integers(-9, 10, (3, used.size))
    expected = X[:, used] @ np.hstack([S[:, j : j + 1].toarray() for j in used]).T
    jl.set_num_threads(1)
    alone = S.transform(X)
    assert_close(alone, expected)
    for threads in (2, 5):
        jl.set_num_threads(threads)
        assert_array_equal(S.transform(X), alone)


@pytest.mark.parametrize("kind", [jl.Gaussian, jl.Rademacher, jl.Achlioptas])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sparse_rows_that_use_more_columns_than_a_panel_holds(rng, kind, dtype):
    d, lengths = 150_000, [700, 0, 90_000, 0, 0, *[333] * 1500, 140_000, 0]
    columns = np.concatenate([np.sort(rng.choice(d, n, replace=False)) for n in lengths])
    X = sparse.csr_array(
        (random_array(rng, columns.size, dtype), columns, np.cumsum([0, *lengths])),
        (len(lengths), d),
    )
    S = kind(70, d, seed=8)
    whole = S.transform(X)
    # SciPy adds a row's terms in one chain, which in float64 errs more than we do.
    exact = X.astype(np.longdouble) @ S.toarray().T.astype(np.longdouble)
    assert_close(whole, exact.astype(dtype))
    for start, stop in [(1, 3), (2, 900), (700, len(lengths))]:
        assert_array_equal(S.transform(X[start:stop]), whole[start:stop])


@pytest.mark.parametrize("make", [jl.Rademacher, jl.Achlioptas])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("k", "d"), [(1, 700), (13, 9001), (37, 100), (61, 2100), (70, 90)])
def test_narrow_signs_give_a_few_vectors_the_bits_of_a_batch(make, isa, rng, dtype, k, d):
    S = make(k, d, seed=2)[:, 3:]
    X = random_array(rng, (24, d - 3), dtype)
    Y = S.transform(X)
    assert_close(Y, (X @ S.toarray().T).astype(dtype))
    for n in range(1, 10):
        assert_array_equal(S.transform(X[-n:]), Y[-n:])
        assert_array_equal(S.transform(np.asfortranarray(X[-n:])), Y[-n:])


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.uint8])
@pytest.mark.parametrize(
    ("k", "d"), [(13, 700), (77, 14001), (128, 8200), (1100, 4000), (3000, 200), (90, 2**30)]
)
def test_a_gaussian_gives_a_few_vectors_the_bits_of_a_batch(isa, rng, dtype, k, d):
    S = jl.Gaussian(k, d, seed=2)[:, 3 : min(d, 15000)]
    X = random_array(rng, (24, S.shape[1]), dtype)
    Y = S.transform(X)
    assert_close(Y, (X @ S.toarray().T).astype(Y.dtype))
    for threads in (1, 3):
        jl.set_num_threads(threads)
        for n in (1, 2, 3, 5, 7, 16, 23):
            assert_array_equal(S.transform(X[:n]), Y[:n])
            assert_array_equal(S.transform(np.asfortranarray(X[:n])), Y[:n])


@pytest.mark.parametrize("kind", [jl.Rademacher, jl.Achlioptas])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("k", "first", "stop"), [(3, 37, 9000), (300, 64, 81), (4400, 31, 700)])
def test_signs_give_the_adjoint_of_a_few_vectors_the_bits_of_a_batch(
    kind, isa, rng, dtype, k, first, stop
):
    kept, made = (kind(k, d, seed=5)[:, first:stop] for d in (max(stop, k), 2**40))
    Y = random_array(rng, (40, k), dtype)
    whole = Y @ kept
    assert_close(whole, (Y @ kept.toarray()).astype(dtype))
    for n in (1, 2, 3, 5, 7, 14, 32):
        jl.set_num_threads(1 + n % 3)
        assert_array_equal(Y[:n] @ kept, whole[:n])
        assert_array_equal(np.asfortranarray(Y[:n]) @ made, whole[:n])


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


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("k", [1, 3, 8, 16])
def test_sparse_sign_without_zeros_is_the_same_kept_or_not(isa, rng, dtype, k):
    # A column does not depend on d, and only the first map is small enough to be kept.
    kept, made = (jl.SparseSign(k, d, nnz=k, seed=4)[:, 7:40000] for d in (40000, 2**40))
    X = random_array(rng, (19, 39993), dtype)
    expected = kept.transform(X)
    assert_close(expected, (X @ kept.toarray().T).astype(dtype))
    for threads in (1, 3):
        jl.set_num_threads(threads)
        assert_array_equal(made.transform(X), expected)
        assert_array_equal(made.transform(np.asfortranarray(X)), expected)
        assert_array_equal(made.transform(X[18]), expected[18])
    X[18, 3] = np.inf
    for S in (kept, made):
        with pytest.raises(ValueError, match=r"X\[18, 3\] is inf"):
            S.transform(X)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int8])
@pytest.mark.parametrize(("d", "n"), [(21, 5003), (300, 1024), (20001, 67)])
@pytest.mark.parametrize("is_kept", [True, False])
def test_a_short_sparse_sign_with_zeros_in_either_order(isa, rng, dtype, d, n, is_kept):
    S = jl.SparseSign(3, d + 5 if is_kept else 2**40, nnz=2, seed=1)[:, 5 : d + 5]
    X = random_array(rng, (n, d), dtype)
    expected = S.transform(X)
    assert_close(expected, X @ S.toarray().T)
    assert_array_equal(S.transform(X[-1]), expected[-1])
    for threads in (1, 3):
        jl.set_num_threads(threads)
        assert_array_equal(S.transform(np.asfortranarray(X)), expected)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("k", "d", "nnz"), [(6, 700, 1), (20, 3000, 8), (12, 12, 4), (39, 60, 8), (40, 700, 8)]
)
def test_infinity_reaches_only_the_rows_of_its_sparse_column(isa, rng, order, k, d, nnz):
    S, X = jl.SparseSign(k, d, nnz=nnz, seed=2), random_array(rng, (40, d)).copy(order)
    clean = S.transform(X)
    spoiled = [0, 17, 18, 39]
    X[spoiled, [3, 5, 0, d - 1]] = [np.inf, -np.inf, np.nan, np.inf]
    expected = (S.tocsc() @ X.T).T
    Y = S.transform(X, out=X if k == d else None, check_finite=False)
    finite = np.isfinite(expected)
    assert np.count_nonzero(~finite) == 4 * nnz
    assert_array_equal(Y[~finite], expected[~finite])
    assert_close(Y[finite], expected[finite])
    assert_array_equal(np.delete(Y, spoiled, axis=0), np.delete(clean, spoiled, axis=0))


@pytest.mark.parametrize(("k", "nnz"), [(146, 8), (146, 13), (30000, 4), (700, 300)])
def test_a_few_vectors_through_a_sparse_sign_too_long_to_keep(rng, k, nnz):
    # Long enough for a second step, and for the threads to take different blocks.
    d = 2**23 // nnz + 1000
    S, X = jl.SparseSign(k, d + 9, nnz=nnz, seed=6), random_array(rng, (3, d))
    M, S = S.tocsc()[:, 9:], S[:, 9:]
    jl.set_num_threads(1)
    alone = S.transform(X)
    # Each output adds its terms in one chain, as SciPy does.
    assert_close(alone, (M.sign() @ X.T).T / np.sqrt(nnz))
    back = alone @ S
    assert_close(back, alone @ M)
    for threads in (2, 3):
        jl.set_num_threads(threads)
        assert_array_equal(S.transform(X), alone)
        assert_array_equal(S.transform(X[2]), alone[2])
        assert_array_equal(alone @ S, back)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.uint8])
@pytest.mark.parametrize(
    ("k", "d", "nnz"),
    [(49, 1, 8), (34, 513, 7), (9, 1500, 1), (300, 1024, 9), (4000, 9001, 8), (70, 700, 70),
     (65535, 300, 3), (65536, 300, 3)],
)  # fmt: skip
def test_a_few_vectors_get_the_same_bits_from_a_sparse_sign_kept_or_not(isa, rng, dtype, k, d, nnz):
    kept = jl.SparseSign(k, d, nnz=nnz, seed=3)
    made = jl.SparseSign(k, 2**40, nnz=nnz, seed=3)[:, :d]
    X, M = random_array(rng, (19, d), dtype), kept.tocsc()
    Y = kept.transform(X)
    assert_close(Y, (M @ X.T).T.astype(Y.dtype), terms=np.sqrt(1 + d * nnz / k))
    back = Y @ kept
    assert_close(back, (Y @ M).astype(Y.dtype))
    for n in (1, 2, 3, 4, 5, 8, 9, 16):
        for order in "CF":
            assert_array_equal(kept.transform(X[:n].copy(order)), Y[:n])
            assert_array_equal(made.transform(X[:n].copy(order)), Y[:n])
            assert_array_equal(Y[:n].copy(order) @ kept, back[:n])


@pytest.mark.parametrize(("k", "d", "nnz"), [(146, 40000, 60), (30, 300000, 1)])
def test_many_rows_through_a_block_of_a_sparse_sign(isa, rng, k, d, nnz):
    # Enough rows to be worth a schedule, and enough entries for it to come in several stretches.
    whole = jl.SparseSign(k, d + 9, nnz=nnz, seed=6)
    S, X = whole[:, 9:], rng.integers(-9, 9, (99, d), dtype=np.int8)
    Y = S.transform(X)
    assert_close(Y[-3:], (whole.tocsc()[:, 9:].sign() @ X[-3:].T).T / np.sqrt(nnz))
    assert_array_equal(S.transform(X[:2]), Y[:2])
    assert_array_equal(whole.transform(np.pad(X[-5:], [(0, 0), (9, 0)])), Y[-5:])
    jl.set_num_threads(3)
    assert_array_equal(S.transform(X), Y)


@pytest.mark.parametrize(("d", "per_row"), [(70_000, 3), (2000, 420), (10**6, 420)])
def test_sparse_columns_get_the_bits_of_sparse_rows(rng, d, per_row):
    """The output outgrows the cache, and at 420 the entries take two stretches."""
    n = 4000
    columns = np.sort(rng.integers(5, d - 5, (n, per_row))).ravel()
    values = rng.standard_normal(n * per_row)
    X = sparse.csr_array((values, columns, np.arange(n + 1) * per_row), shape=(n, d))
    S = jl.SparseSign(90, d + 7, seed=0)[:, 7:]
    expected = S.transform(X)
    by_columns = X.tocsc()
    assert_array_equal(S.transform(by_columns), expected)
    assert_array_equal(S @ by_columns.T, expected.T)
    by_columns.data[-1] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        S.transform(by_columns)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("k", [1, 7, 33, 128])
@pytest.mark.parametrize(("kind", "d"), [(jl.Gaussian, 700), (jl.SRHT, 128), (jl.FJLT, 600)])
def test_sparse_rows_pick_from_a_kept_matrix(isa, rng, kind, d, k, dtype):
    S = kind(k, d, seed=0)
    X = random_array(rng, (9, d), dtype) * (rng.random((9, d)) < np.linspace(0, 1, 9)[:, None])
    M = S.toarray()
    assert_close(S.transform(sparse.csr_array(X)), X @ M.T)
    assert_close(S[:, 5:].transform(sparse.csc_array(X[:, 5:])), X[:, 5:] @ M[:, 5:].T)
    assert_close(sparse.csr_array(X[:, :k]) @ S[:, 5:], X[:, :k] @ M[:, 5:])


@pytest.mark.parametrize("kind", [jl.SRHT, jl.SparseSign, jl.Rademacher, jl.Gaussian])
@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
@pytest.mark.parametrize("width", [3, 7, 19])
def test_a_stack_of_narrow_matrices(rng, kind, dtype, width):
    S, A = kind(40, 600, seed=0), random_array(rng, (30, 600, width), dtype)
    assert_close(S @ A, S.toarray() @ A)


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


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kind", [jl.Rademacher, jl.Achlioptas])
@pytest.mark.parametrize("d", [40_000, 10**9])
@pytest.mark.parametrize("k", [37, 71])
def test_few_rows_through_columns_that_start_inside_a_word(kind, isa, rng, dtype, d, k):
    S, X = kind(k, d, seed=0)[:, 21:34_000], random_array(rng, (7, 33_979), dtype)
    assert_close(S.transform(X), X @ S.toarray().T)
    assert_array_equal(S.transform(X[:2]), S.transform(X)[:2])
