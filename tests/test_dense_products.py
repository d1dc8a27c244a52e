"""Products that go through panels, tables of signed sums or BLAS, from kept or fresh entries."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import jlfast as jl
from jlfast._maps import blas
from support import assert_close, random_array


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


def test_blas_takes_any_type_and_layout_and_works_in_place(rng):
    S = jl.Gaussian(260, 260, seed=3)
    X = rng.integers(0, 256, (520, 260)).astype(float)
    expected = X @ S.toarray().T
    assert blas.pays_off(X, expected, 260)
    assert_close(S.transform(X.astype(np.uint8)), expected)
    assert_close(S.transform(X[::-1], out=np.empty((520, 520))[:, ::2]), expected[::-1])
    assert_close(S.transform(X, out=X), expected)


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
@pytest.mark.parametrize(
    ("k", "d"), [(1, 700), (3, 771), (7, 1900), (13, 9001), (37, 100), (61, 2100), (70, 90)]
)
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


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int16, np.complex64])
@pytest.mark.parametrize(
    ("k", "columns"), [(1, 40_001), (7, 64), (13, 127), (256, 1000), (771, 333), (2050, 130)]
)
def test_a_gaussian_gives_the_adjoint_of_a_few_vectors_the_bits_of_a_batch(
    isa, rng, dtype, k, columns
):
    kept, made = (jl.Gaussian(k, d, seed=5)[:, 3 : 3 + columns] for d in (3 + columns, 2**40))
    Y = random_array(rng, (33, k), dtype)
    whole = Y @ kept
    assert_close(whole, (Y @ kept.toarray()).astype(whole.dtype))
    for n in range(1, 7):
        jl.set_num_threads(1 + n % 3)
        assert_array_equal(Y[:n] @ kept, whole[:n])
        assert_array_equal(made.T @ Y[:n].T.copy(), whole[:n].T)


@pytest.mark.parametrize("kind", [jl.Rademacher, jl.Achlioptas])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("is_kept", [True, False])
@pytest.mark.parametrize(
    ("k", "first", "stop"),
    [
        (3, 37, 9000),
        (8, 5, 700),
        (17, 70, 200),
        (25, 0, 333),
        (41, 33, 2100),
        (64, 0, 131),
        (65, 0, 9001),
        (127, 200, 201),
        (300, 64, 81),
        (4400, 31, 700),
    ],
)
def test_signs_give_the_adjoint_of_a_few_vectors_the_bits_of_a_batch(
    kind, isa, rng, dtype, is_kept, k, first, stop
):
    S = kind(k, max(stop, k) if is_kept else 2**40, seed=5)[:, first:stop]
    Y = random_array(rng, (40, k), dtype)
    whole = Y @ S
    assert_close(whole, (Y @ S.toarray()).astype(dtype))
    assert_array_equal(np.eye(2, k, k - 2, dtype) @ S, S.toarray(dtype)[-2:])
    for n in (1, 2, 3, 5, 7, 14, 32):
        jl.set_num_threads(1 + n % 3)
        assert_array_equal(Y[:n] @ S, whole[:n])
        assert_array_equal(S.T @ Y[:n].T.copy(), whole[:n].T)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("kind", "k", "first", "stop"),
    [
        (jl.Rademacher, 3, 37, 9000),
        (jl.Rademacher, 7, 64, 81),
        (jl.Rademacher, 50, 40, 63),
        (jl.Achlioptas, 3, 37, 9000),
        (jl.Achlioptas, 23, 64, 81),
        (jl.Achlioptas, 300, 40, 63),
        (jl.Achlioptas, 4400, 31, 50),
    ],
)
def test_kept_signs_that_are_not_transposed_give_the_adjoint_the_bits_of_fresh_ones(
    kind, isa, rng, dtype, k, first, stop
):
    kept, made = (kind(k, d, seed=5)[:, first:stop] for d in (stop, 2**40))
    Y = random_array(rng, (40, k), dtype)
    whole = Y @ kept
    for n in (1, 2, 3, 5, 7, 14, 32):
        jl.set_num_threads(1 + n % 3)
        assert_array_equal(np.asfortranarray(Y[:n]) @ made, whole[:n])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("kind", "k"),
    [
        *((jl.Rademacher, k) for k in (8, 17, 32, 33, 63, 64, 65)),
        (jl.Achlioptas, 24),
        (jl.Achlioptas, 31),
    ],
)
def test_signs_give_short_columns_the_bits_of_rows(isa, rng, kind, k, dtype):
    S, Y = kind(k, 1200, seed=1)[:, 37:1170], random_array(rng, (1100, k), dtype)
    Y[5] = 0
    rows = Y @ S
    assert_close(rows, Y @ S.toarray())
    for n in (2, 4, 9, 17, 33, 48, 63, 65, 129, 1100):
        jl.set_num_threads(1 + n % 3)
        columns = S.T @ Y[:n].T.copy()
        assert columns.flags.c_contiguous
        assert columns.T.tobytes() == rows[:n].tobytes()


@pytest.mark.parametrize("kind", [jl.Rademacher, jl.Achlioptas])
def test_short_vectors_into_a_block_of_a_column_major_array(isa, rng, kind):
    S, X = kind(700, 29, seed=1), random_array(rng, (77, 29), np.int8)
    room = np.full((90, 702), np.nan, order="F")
    S.transform(X, out=room[5:82, 1:-1])
    assert_array_equal(room[5:82, 1:-1], S.transform(X))
    assert np.isnan(room).sum() == room.size - 77 * 700
    with pytest.raises(ValueError, match="overflow"):
        S.transform(np.full((77, 29), 1e308), out=room[5:82, 1:-1])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("k", [1, 7, 33, 128, 150, 271])
@pytest.mark.parametrize(("kind", "d"), [(jl.Gaussian, 700), (jl.SRHT, 128), (jl.FJLT, 600)])
def test_sparse_rows_pick_from_a_kept_matrix(isa, rng, kind, d, k, dtype):
    d = max(d, k)  # An SRHT has no more outputs than inputs.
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


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kind", [jl.Rademacher, jl.Achlioptas])
@pytest.mark.parametrize("d", [40_000, 10**9])
@pytest.mark.parametrize("k", [37, 71])
def test_few_rows_through_columns_that_start_inside_a_word(kind, isa, rng, dtype, d, k):
    S, X = kind(k, d, seed=0)[:, 21:34_000], random_array(rng, (7, 33_979), dtype)
    assert_close(S.transform(X), X @ S.toarray().T)
    assert_array_equal(S.transform(X[:2]), S.transform(X)[:2])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kind", [jl.Rademacher, jl.Achlioptas])
@pytest.mark.parametrize("k", [130, 200])
def test_tables_of_signed_sums_read_nothing_beside_their_columns(kind, isa, rng, dtype, k):
    whole = kind(k, 400, seed=0)
    for first, last in [(0, 1), (1, 2), (1, 17), (3, 35), (18, 127), (31, 258), (34, 399)]:
        S, room = whole[:, first:last], np.full((9, 400), np.nan, dtype)
        X = room[:, first:last]
        X[:] = random_array(rng, X.shape, dtype)
        expected = S.transform(X)
        assert_close(expected, X @ whole.toarray()[:, first:last].T)
        for n in range(1, 9):
            assert_array_equal(S.transform(X[:n]), expected[:n])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("k", [1, 5, 9, 16, 27, 70, 128, 135, 265, 530])
@pytest.mark.parametrize("d", [2000, 2**40])
@pytest.mark.parametrize("kind", [jl.Gaussian, jl.Rademacher, jl.Achlioptas])
def test_sparse_rows_pick_from_any_place_in_a_word(isa, rng, kind, d, k, dtype):
    # These straddle one word of signs more than their count would fill.
    S = kind(k, d, seed=0)[:, d - 1031 : d - 7]
    X = random_array(rng, (5, 1024), dtype) * (
        rng.random((5, 1024)) < np.linspace(0, 1, 5)[:, None]
    )
    padded = np.full((5, k + 20), 7, dtype)
    S.transform(sparse.csr_array(X), out=padded[:, :k])
    assert_close(padded[:, :k], X @ S.toarray().T)
    assert_array_equal(padded[:, k:], 7)


@pytest.mark.parametrize("kind", [jl.Gaussian, jl.Rademacher, jl.Achlioptas])
@pytest.mark.parametrize("distinct", [40, 300_000])
def test_sparse_rows_that_use_scattered_columns_of_a_huge_map(rng, kind, distinct):
    S, n, each = kind(70, 2**40, seed=3), 1000, 300
    pool = rng.integers(2**40, size=distinct)
    columns, values = rng.choice(pool, (n, each)), rng.standard_normal((n, each))
    X = sparse.csr_array((values.ravel(), columns.ravel(), np.arange(n + 1) * each), (n, 2**40))
    Y = S.transform(X)
    for row in (0, 217, 218, 219, 500, n - 1):
        picked = np.hstack([S[:, j : j + 1].toarray() for j in columns[row]])
        assert_close(Y[row], picked @ values[row])
    assert_array_equal(S.transform(X[200:700]), Y[200:700])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize("kind", [jl.Rademacher, jl.Achlioptas])
def test_a_small_vocabulary_gets_the_bits_of_a_lone_row(isa, rng, kind, form, dtype):
    """A batch repays expanding the columns that it uses, and one row does not."""
    S = kind(70, 2**30, seed=3)[:, 2**29 + 5 : 2**29 + 10**5]
    used = np.sort(rng.choice(S.shape[1], 300, replace=False))
    values = random_array(rng, (40, 300), dtype)
    X = sparse.csr_array((values.ravel(), np.tile(used, 40), np.arange(41) * 300), (40, S.shape[1]))
    Y = S.transform(form(X))
    assert_close(Y, values @ np.hstack([S[:, j : j + 1].toarray() for j in used]).T)
    assert_array_equal(S.transform(X[[17]]), Y[[17]])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kind", [jl.SRHT, jl.Gaussian, jl.Achlioptas])
@pytest.mark.parametrize(("k", "d", "n"), [(3, 70, 17_001), (16, 1101, 45), (5, 20_003, 161)])
def test_many_thin_vectors_get_the_same_bits_in_either_order(isa, rng, dtype, kind, k, d, n):
    """The first are too many for one panel, and the last's results outgrow the caches."""
    S, Y = kind(k, d, seed=1), random_array(rng, (n, k), dtype)
    rows = Y @ S
    assert_close(rows, Y @ S.toarray())
    assert_array_equal(rows[-1], Y[-1] @ S)
    assert_array_equal(S.T @ Y.T.copy(), rows.T)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.uint8])
@pytest.mark.parametrize(
    ("k", "d", "n"),
    [(70, 1500, 5), (70, 20, 700), (65, 1111, 203), (600, 530, 37), (90, 1030, 601)],
)
@pytest.mark.parametrize("first", [0, 21])
@pytest.mark.parametrize("make", [jl.Rademacher, jl.Achlioptas])
def test_packed_signs_give_column_major_vectors_the_bits_of_rows(
    isa, rng, make, first, k, d, n, dtype
):
    S, X = make(k, first + d, seed=5)[:, first:], random_array(rng, (n, d), dtype)
    expected = S.transform(X)
    assert_close(expected, X @ S.toarray().T)
    for threads, order in [(1, "F"), (3, "C")]:
        jl.set_num_threads(threads)
        out = np.zeros_like(expected, order=order)
        assert_array_equal(S.transform(X.copy("F"), out=out), expected)


@pytest.mark.parametrize("longest", [30, 90_000])
@pytest.mark.parametrize("threads", [1, 2, 5])
def test_threads_share_the_recompression_of_sparse_columns(rng, longest, threads):
    """Columns are empty at both ends, and one may hold more than a thread's share."""
    lengths = np.r_[0, 0, rng.integers(60, size=1500), longest, rng.integers(60, size=495), 0, 0]
    starts = np.r_[0, lengths.cumsum()]
    entries = rng.integers(-9, 10, starts[-1]).astype(float), rng.integers(1, 70, size=starts[-1])
    X = sparse.csc_array((*entries, starts), shape=(71, 2000))
    S = jl.Rademacher(64, 2000, seed=0)
    jl.set_num_threads(threads)
    assert_array_equal(S.transform(X), X.toarray() @ S.toarray().T)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("k", "d", "n"),
    [(8, 9, 70_001), (13, 16, 66_000), (7, 17, 3001), (54, 70, 2999), (95, 301, 1000)],
)
def test_many_short_vectors_with_column_major_results_get_the_bits_of_rows(
    isa, rng, dtype, k, d, n
):
    """They change places with the matrix, in several bands. The last rows are one to five."""
    S, Y = jl.Gaussian(k, d, seed=2), random_array(rng, (k, n), dtype)
    expected = np.hstack([S.T.transform(Y.T[i : i + 60].copy()).T for i in range(0, n, 60)])
    assert_close(expected, (S.toarray().T @ Y).astype(dtype))
    for threads in (1, 3):
        jl.set_num_threads(threads)
        assert_array_equal(S.T @ Y, expected)
