"""COO input is sorted in the core, and must come out as SciPy's own conversion leaves it."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import jlfast as jl
from jlfast._sparse import as_compressed
from support import assert_close

ORDERS = {
    "shuffled": lambda rows, columns: np.arange(len(rows)),
    "by rows": lambda rows, columns: np.argsort(rows, kind="stable"),
    "by columns": lambda rows, columns: np.argsort(columns, kind="stable"),
    "sorted": lambda rows, columns: np.lexsort((columns, rows)),
}


def listed(rng, shape, count, order, dtype=np.float32, skewed=False):
    rows = (rng.zipf(1.3, count) - 1) % shape[0] if skewed else rng.integers(shape[0], size=count)
    columns = rng.integers(shape[1], size=count)
    at = ORDERS[order](rows, columns)
    # Whole numbers add up alike in any order.
    values = rng.integers(100, size=count).astype(dtype)
    if values.dtype.kind == "c":
        values += 1j * values[::-1]
    return sparse.coo_array((values, (rows[at], columns[at])), shape=shape)


def assert_converts(matrix, transpose=False):
    before = [array.copy() for array in (matrix.row, matrix.col, matrix.data)]
    got = as_compressed(matrix, "X", transpose=transpose)
    for now, then in zip((matrix.row, matrix.col, matrix.data), before, strict=True):
        assert_array_equal(now, then)
    expected = (matrix.T if transpose else matrix).copy().tocsr()
    assert (got.by_rows, got.shape, got.dtype) == (True, expected.shape, expected.dtype)
    for name in ("indptr", "indices", "data"):
        assert_array_equal(getattr(got, name), getattr(expected, name))


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("count", [0, 1, 24, 25, 3000, 150_000])
@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 2**31 - 1), (7, 2**62), (2048, 300), (2049, 2**20), (300_000, 2**55)]
)
def test_any_shape_and_order(rng, shape, count, order):
    jl.set_num_threads(1 + count % 7)
    assert_converts(listed(rng, shape, count, order))
    assert_converts(listed(rng, shape, count, order, skewed=True))


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("index", [np.int32, np.int64])
@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint16, np.float32, np.float64, np.complex128])
def test_any_type(rng, dtype, index, order):
    matrix = listed(rng, (900, 70), 30_000, order, dtype)
    places = matrix.row.astype(index), matrix.col.astype(index)
    matrix = sparse.coo_array((matrix.data, places), shape=matrix.shape)
    matrix.data = np.repeat(matrix.data, 2)[::-2]
    assert_converts(matrix)
    assert_converts(matrix, transpose=True)


@pytest.mark.parametrize("rows", [1, 3, 5000, 400_000])
def test_a_sorted_list_is_read_in_place_unless_one_entry_is_out_of_order(rng, rows):
    jl.set_num_threads(3)
    matrix = listed(rng, (rows, 10**8), 200_000, "sorted").tocsr().tocoo()
    assert_converts(matrix)
    assert np.shares_memory(as_compressed(matrix, "X").data, matrix.data)
    for at in (1, 1024, matrix.nnz // 2, matrix.nnz - 1):
        for source in ([at, at - 1], [at, at]):
            row, col = matrix.row.copy(), matrix.col.copy()
            row[[at - 1, at]], col[[at - 1, at]] = row[source], col[source]
            assert_converts(sparse.coo_array((matrix.data, (row, col)), shape=matrix.shape))


def test_values_in_the_other_byte_order(rng):
    S, matrix = jl.SparseSign(16, 70, seed=0), listed(rng, (90, 70), 3000, "shuffled", float)
    expected = matrix.toarray() @ S.toarray().T
    matrix.data = matrix.data.astype(matrix.dtype.newbyteorder())
    assert_close(S.transform(matrix), expected)


@pytest.mark.parametrize("name", ["row", "col", "data"])
def test_arrays_of_different_lengths(rng, name):
    matrix = listed(rng, (9, 70), 30, "shuffled")
    setattr(matrix, name, getattr(matrix, name)[:-1])
    with pytest.raises(ValueError, match=r"X is corrupt: it has \d+ indices for \d+ values"):
        jl.SRHT(4, 70, seed=0).transform(matrix)


@pytest.mark.parametrize(("name", "axis"), [("row", 0), ("col", 1)])
def test_an_index_out_of_range_is_reported_on_the_callers_axis(rng, name, axis):
    matrix = listed(rng, (9, 70), 30, "shuffled")
    getattr(matrix, name)[7] = -1
    with pytest.raises(ValueError, match=f"A is corrupt: axis {axis} "):
        jl.SRHT(4, 9, seed=0) @ matrix
