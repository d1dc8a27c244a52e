"""The contract that every kind of map keeps: its products are those of its matrix."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, lsqr

import jlfast as jl
from support import (
    INEXACT,
    KINDS,
    LAYOUTS,
    RESULT_DTYPES,
    SPARSE_FORMS,
    WRITABLE_LAYOUTS,
    assert_close,
    random_array,
)

pytestmark = pytest.mark.parametrize("kind", KINDS)

SHAPES = [(1, 1), (2, 3), (17, 100), (128, 128), (5, 129), (70, 784), (33, 1025), (300, 2047),
          (256, 4096), (101, 8192), (3, 16384), (20, 70000)]  # fmt: skip


def sparse_values(rng, shape, dtype=np.float64):
    x = random_array(rng, shape, dtype) * (rng.random(shape) < 0.05)
    x[1] = 0
    return x


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("k", "d"), SHAPES)
def test_all_four_products(kind, isa, rng, dtype, k, d):
    S = kind(k, d, seed=1)
    M = S.toarray()
    assert S.shape == M.shape == (k, d)
    for n in (1, 37):
        X, Y = random_array(rng, (n, d), dtype), random_array(rng, (n, k), dtype)
        forward, backward = X @ M.T, Y @ M
        for actual, expected in [
            (S.transform(X), forward),
            (X @ S.T, forward),
            (S @ X.T.copy(), forward.T),
            (Y @ S, backward),
            (S.T @ Y.T.copy(), backward.T),
            (S.T.transform(Y), backward),
        ]:
            assert actual.dtype == dtype
            assert_close(actual, expected, terms=np.sqrt(d / k if actual.size == n * k else 1))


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


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("k", [1, 16])
@pytest.mark.parametrize("n", [2, 48, 1024])
def test_slices_of_a_column_major_array(kind, rng, dtype, k, n):
    S = kind(k, 300, seed=1)
    whole = np.asfortranarray(random_array(rng, (n + 3, 600), dtype))
    for X in (whole[3:, :300], whole[1:-2, ::-2], whole[:2:-1, 300:]):
        assert_close(S.transform(X), X @ S.toarray().T)
        assert_array_equal(S.transform(X), S.transform(X.copy(order="C")))


def test_nan_in_a_column_major_batch_is_refused(kind):
    X = np.ones((70, 5000), np.float32, order="F")
    X[69, 3] = np.nan
    with pytest.raises(ValueError, match=r"X\[69, 3\] is NaN"):
        kind(5, 5000, seed=1).transform(X)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", RESULT_DTYPES)
def test_dense_forms(kind, rng, layout, dtype):
    S = kind(24, 200, seed=2)
    M = S.toarray()
    X, Y = random_array(rng, (3, 19, 200), dtype), random_array(rng, (35, 24), dtype)
    given = LAYOUTS[layout](X)
    result = S.transform(given)
    assert result.dtype == RESULT_DTYPES[dtype]
    assert_close(result, X @ M.T)
    assert_close(S @ given.swapaxes(1, 2), M @ X.swapaxes(1, 2))
    assert_close(LAYOUTS[layout](Y) @ S, Y @ M)
    assert_array_equal(given, X)


@pytest.mark.parametrize("form", SPARSE_FORMS)
@pytest.mark.parametrize("dtype", INEXACT)
def test_sparse_forms(kind, isa, rng, form, dtype):
    S = kind(40, 300, seed=3)
    M = S.toarray()
    X, Y = sparse_values(rng, (30, 300), dtype), sparse_values(rng, (30, 40), dtype)
    convert = SPARSE_FORMS[form]
    for actual, expected in [
        (S.transform(convert(X)), X @ M.T),
        (convert(X) @ S.T, X @ M.T),
        (S @ convert(X.T), M @ X.T),
        (convert(Y) @ S, Y @ M),
        (S.T @ convert(Y.T), M.T @ Y.T),
        (S[:, 7:207].transform(convert(X[:, :200])), X[:, :200] @ M[:, 7:207].T),
        (convert(Y) @ S[:, 7:207], Y @ M[:, 7:207]),
    ]:
        assert type(actual) is np.ndarray
        assert actual.dtype == dtype
        assert_close(actual, expected)


def test_other_sparse_input(kind, rng):
    S = kind(40, 300, seed=3)
    M = S.toarray()
    counts = sparse_values(rng, (90, 300), np.int16)
    assert_close(S.transform(sparse.csr_array(counts)), counts @ M.T)
    assert_close(S.transform(sparse.csc_array(counts > 0)), (counts > 0) @ M.T)
    assert_close(S @ sparse.eye(300, format="dia"), M)
    assert_array_equal(S.transform(sparse.csr_array((3, 300))), np.zeros((3, 40)))
    vector = sparse.coo_array(counts[0])
    assert_close(S.transform(vector), vector.toarray() @ M.T)


def test_a_sparse_stack(kind, rng):
    S, X = kind(40, 300, seed=3), sparse_values(rng, (3, 5, 300))
    try:
        stack = sparse.coo_array(X)
    except (TypeError, ValueError):
        pytest.skip("this SciPy has no sparse stacks")
    assert_close(S.transform(stack), X @ S.toarray().T)
    out = np.empty((3, 5, 40), order="F")
    assert_close(S.transform(stack, out=out), X @ S.toarray().T)
    with pytest.raises(ValueError, match="sparse stack"):
        S @ sparse.coo_array(X.swapaxes(1, 2))


def test_other_containers(kind, rng, tmp_path):
    S = kind(8, 150, seed=4)
    X = rng.standard_normal((6, 150))
    expected = X @ S.toarray().T
    np.save(tmp_path / "x.npy", X)
    out = np.lib.format.open_memmap(tmp_path / "y.npy", "w+", float, (6, 8))
    assert S.transform(np.load(tmp_path / "x.npy", mmap_mode="r"), out=out) is out
    assert_close(np.load(tmp_path / "y.npy"), expected)
    assert_close(S.transform(X.tolist()), expected)
    assert_close(S.transform(X.astype(object)), expected)
    assert_close(S.transform(np.broadcast_to(X[0], (4, 150))), expected[[0] * 4])
    assert_close(S @ X[0], expected[0])


def test_torch_tensors(kind, rng):
    torch = pytest.importorskip("torch")
    S = kind(8, 150, seed=4)
    X = rng.integers(-9, 9, (6, 150)).astype(np.float32)
    for tensor in (torch.tensor(X, requires_grad=True), torch.tensor(X).bfloat16()):
        assert_array_equal(S.transform(tensor), S.transform(X))


@pytest.mark.parametrize("layout", WRITABLE_LAYOUTS)
@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_out(kind, rng, layout, dtype):
    S = kind(40, 300, seed=5)
    X = sparse_values(rng, (50, 300), dtype)
    for source in (X, np.asfortranarray(X), sparse.csr_array(X), sparse.csc_array(X)):
        out = WRITABLE_LAYOUTS[layout](np.full((50, 40), np.nan, dtype))
        assert S.transform(source, out=out) is out
        assert_close(out, X @ S.toarray().T)


@pytest.mark.parametrize("dtype", INEXACT)
def test_queries_fill_the_rows_of_a_buffer(kind, rng, dtype):
    S = kind(40, 300, seed=5)
    X, Y = sparse_values(rng, (4, 300), dtype), np.zeros((4, 40), dtype)
    for x, y in [(X[0], Y[0]), (X[1:3], Y[1:3])]:
        assert S.transform(x, out=y) is y
    assert_close(Y[:3], X[:3] @ S.toarray().T)
    assert not Y[3].any()


def test_a_refused_query_changes_nothing(kind):
    S, memory = kind(40, 300, seed=5), np.arange(700.0)
    x, y = memory[40:340], memory[400:440]
    frozen = y.view()
    frozen.flags.writeable = False
    for query, out, error, message in [
        (x, memory[1:41], ValueError, "overlaps"),
        (x, memory[339:379], ValueError, "overlaps"),
        (x, memory[400:441], ValueError, "shape"),
        (x, y[None], ValueError, "shape"),
        (x[None], memory[400:480].reshape(2, 40), ValueError, "shape"),
        (x, y.view(np.complex64), TypeError, "dtype"),
        (x, frozen, ValueError, "read-only"),
        (np.append(x[1:], np.nan), y, ValueError, r"X\[299\]"),
    ]:
        with pytest.raises(error, match=message):
            S.transform(query, out=out)
    assert_array_equal(memory, np.arange(700))
    assert_array_equal(S.transform(x, out=memory[:40]), S.transform(x, out=memory[340:380]))


@pytest.mark.parametrize("shape", [(100,), (30000, 100), (9, 600), (2, 1, 22000, 100)])
def test_in_place(kind, rng, shape):
    S = kind(shape[-1], shape[-1], seed=6)
    X = rng.standard_normal(shape)
    expected = X @ S.toarray().T
    assert S.transform(X, out=X) is X
    assert_close(X, expected)


@pytest.mark.parametrize("dtype", [*INEXACT, np.float16, ">f4"])
@pytest.mark.parametrize(("k", "d"), [(3, 20), (40, 300), (130, 1536)])
def test_a_matrix_of_any_type_is_the_float64_one_rounded(kind, k, d, dtype):
    S = kind(k, d, seed=7)
    for view in (S, S.T, S[..., 3:17], S.T[3:17, ...]):
        assert_array_equal(view.toarray(dtype), view.toarray().astype(dtype), strict=True)


def test_no_rows_in_gives_no_rows_out(kind):
    S = kind(8, 200, seed=0)
    assert S.transform(np.empty((0, 200), np.float32)).shape == (0, 8)
    assert S.transform(np.empty((3, 0, 200))).shape == (3, 0, 8)
    assert S.transform(sparse.csr_array((0, 200))).shape == (0, 8)
    assert (S @ np.empty((200, 0))).shape == (8, 0)


@given(st.sampled_from([50, 300, 1500]), st.integers(-1600, 1600), st.integers(-1600, 1600))
def test_column_blocks(kind, d, start, stop):
    S = kind(21, d, seed=7)
    block, M = S[:, start:stop], S.toarray()[:, start:stop]
    assert_array_equal(block.toarray(), M)
    assert_array_equal(S.T[start:stop].toarray(), M.T)
    assert_array_equal(block[:, 1:-1].toarray(), M[:, 1:-1])
    rng = np.random.default_rng(0)
    A, Y = rng.standard_normal((M.shape[1], 19)), rng.standard_normal((19, 21))
    assert_close(block @ A, M @ A)
    assert_close(block.transform(A.T.copy()), A.T @ M.T)
    assert_close(Y @ block, Y @ M)


def test_as_a_scipy_operator(kind, rng):
    S = kind(20, 200, seed=8)
    operator, M = aslinearoperator(S), S.toarray()
    A, b = rng.standard_normal((200, 3)), rng.standard_normal(20)
    assert_close(operator @ A, M @ A)
    assert_close(operator.H @ (M @ A), M.T @ (M @ A))
    np.testing.assert_allclose(
        lsqr(operator, b, atol=0, btol=0)[0], np.linalg.pinv(M) @ b, atol=1e-12
    )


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


@pytest.mark.parametrize("k", [11, 40])
def test_sparse_rows_that_use_their_columns_many_times(kind, isa, rng, k):
    S, X = kind(k, 300, seed=0), sparse_values(rng, (400, 290))
    rows = sparse.csr_array(X)
    assert_close(S[:, 7:297].transform(rows), X @ S.toarray()[:, 7:297].T)
    assert_array_equal(S[:, 7:297].transform(rows)[:3], S[:, 7:297].transform(rows[:3]))
