"""The contract that every kind of map keeps: its products are those of its matrix."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, lsqr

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


@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
def test_a_repeated_truth_counts_once(kind, rng, form):
    stored = (rng.random(600) < 0.8, rng.integers(30, size=600), 20 * np.arange(31))
    X = sparse.csr_array(stored, (30, 30)).asformat(form)
    S, dense = kind(8, 30, seed=3), X.toarray()
    assert_close(S.transform(X), dense @ S.toarray().T)
    assert_close(S @ X, S.toarray() @ dense)
    assert X.nnz == 600


@pytest.mark.parametrize("indices", [[0, 1, 2, 2], [0, 0, 2, 2], [0, 2, 2, 2], [2, 1, 2, 0]])
def test_truths_whose_indices_change_after_a_first_use(kind, indices):
    S, X = kind(2, 4, seed=0), sparse.csr_array((np.ones(4, bool), [0, 1, 2, 3], [0, 3, 3, 4]))
    assert X.has_canonical_format
    X.indices[:] = indices
    assert_close(S.transform(X), X.toarray() @ S.toarray().T)
    assert not S.transform(sparse.csr_array((3, 4), dtype=bool)).any()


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


@pytest.mark.parametrize("k", [11, 40])
def test_sparse_rows_that_use_their_columns_many_times(kind, isa, rng, k):
    S, X = kind(k, 300, seed=0), sparse_values(rng, (400, 290))
    rows = sparse.csr_array(X)
    assert_close(S[:, 7:297].transform(rows), X @ S.toarray()[:, 7:297].T)
    assert_array_equal(S[:, 7:297].transform(rows)[:3], S[:, 7:297].transform(rows[:3]))
