"""Hadamard transforms of any layout and alignment, as input and as out."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import jlfast as jl
from hadamard_reference import ORDERS, SMALL_ORDERS, by_kronecker_factors, explicit_matrix, times
from support import (
    INEXACT,
    LAYOUTS,
    RESULT_DTYPES,
    WRITABLE_LAYOUTS,
    assert_close,
    random_array,
)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "shape",
    [(2, 8, 2), (3, 512, 3), (2, 256, 4), (1, 1024, 8), (2, 64, 16), (1, 2**17, 5), (1, 4096, 100),
     (2, 16, 70001), (1, 512, 9000), (1, 2, 300000), (5000, 4, 7)],
)  # fmt: skip
def test_strided_axis(isa, rng, dtype, shape):
    x = rng.integers(-1, 2, shape).astype(dtype)
    expected = by_kronecker_factors(x, 1)
    assert_array_equal(jl.fwht(x, axis=1), expected)
    padded = LAYOUTS["inside"](x)
    assert_array_equal(jl.fwht(padded, axis=1, out=padded), expected)
    assert padded.base.sum(dtype=float) == expected.sum()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("m", SMALL_ORDERS)
def test_small_factors_at_every_width_and_alignment(isa, rng, dtype, m):
    H = explicit_matrix(m)
    # The widest rows do not fit in cache, and are taken in tiles.
    for offset, width in enumerate([1, 3, 8, 17, 48, 119, 272, 2**16 // m * 2 + 1]):
        x = rng.integers(-3, 4, (2, m, width)).astype(dtype)
        memory = np.full(x.size + 32, np.nan, dtype)
        y = memory[offset : offset + x.size].reshape(x.shape)
        assert_array_equal(jl.fwht(x, axis=1, out=y), H @ x)
        assert not np.signbit(y[y == 0]).any()
        assert_array_equal(jl.ifwht(y, axis=1, norm="forward", out=y), m * x)
        assert np.isnan(memory).sum() == 32


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("m", [12, 20, 28, 44, 92, 156, 180])
def test_small_factors_on_rows_a_page_apart(isa, rng, dtype, m):
    H = explicit_matrix(m)
    for offset, width in [(0, 1024), (3, 1021), (7, 33), (16, 200)]:
        x = rng.integers(-3, 4, (2, m, width)).astype(dtype)
        memory = np.full((2, m, 1024), np.nan, dtype)
        y = memory[..., offset : offset + width]
        assert_array_equal(jl.fwht(x, axis=1, out=y), H @ x)
        assert_array_equal(jl.ifwht(y, axis=1, norm="forward"), m * x)
        assert_array_equal(jl.ifwht(y, axis=1, norm="forward", out=y), m * x)
        assert np.isnan(memory).sum() == memory.size - x.size


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("m", [12, 20, 156])
@pytest.mark.parametrize("transform", [jl.fwht, jl.ifwht])
def test_small_factors_round_alike_on_rows_a_page_apart(isa, rng, dtype, m, transform):
    x = rng.normal(size=(m, 1024)).astype(dtype)
    x[:, ::5] = 0
    packed = transform(x[:, :1000].copy(), axis=0)
    assert transform(x, axis=0)[:, :1000].tobytes() == packed.tobytes()


@pytest.mark.parametrize("layout", ["c", "inside", "spaced"])
@pytest.mark.parametrize("n", [8, 12, 16, 40, 172, 192, 2048])
def test_narrow_slabs(isa, rng, layout, n):
    H = explicit_matrix(n)
    for dtype in (np.float32, np.float64):
        for width in range(1, 10):
            x = rng.integers(-3, 4, (5 if n > 200 else 70, n, width)).astype(dtype)
            out = WRITABLE_LAYOUTS[layout](np.full_like(x, np.nan))
            assert_array_equal(jl.fwht(x, axis=1, out=out), times(H, x, 1))


@pytest.mark.parametrize("n", [20, 24, 64, 76, 80, 192, 344, 1024, 1536, 11008, 16384])
def test_converted_batches_give_the_bits_of_single_rows(isa, rng, n):
    wide = rng.standard_normal((2**19 // n + 3, n + 9))
    for x in (
        (40 * wide[:, :n]).astype(np.int16),
        wide[:, :n].astype(">f4"),
        wide[:, 1 : n + 1],
        wide.astype(np.float32)[::-1, : n - 7],
        wide,
    ):
        for transform in (jl.fwht, jl.ifwht):
            whole = transform(x, n)
            plain = np.zeros_like(whole)
            plain[:, : x.shape[1]] = x[:, :n]
            assert_array_equal(whole, transform(plain))
            assert_array_equal(whole[-1], transform(plain[-1]))


@pytest.mark.parametrize("n", [28, 1024, 1536])
def test_a_large_output_that_is_used_again(rng, n):
    x = rng.random((2**24 // n + 3, n), dtype=np.float32)
    out = np.full_like(x, np.nan)
    jl.fwht(x, norm="ortho", out=out)
    assert np.array_equal(out, jl.fwht(x, norm="ortho", out=x))


def assert_fills_only_its_view(transform, x, expected, *, threads, margins):
    """Transform into a used output that has these margins before and after each row."""
    count, n, width = expected.shape
    jl.set_num_threads(threads)
    room = np.full((count, n, width + sum(margins)), 0.5, expected.dtype)
    inside = room[..., margins[0] : margins[0] + width]
    assert np.array_equal(transform(x, n, axis=1, out=inside), expected)
    inside[...] = 0.5
    assert np.all(room == 0.5)


@pytest.mark.parametrize(
    ("count", "n", "kept", "dtype"),
    [
        (1, 32, 32, np.float64),
        (2, 48, 48, np.float32),
        (1, 256, 256, np.float32),
        (3, 2048, 2048, np.float64),
        (1, 1536, 1536, np.float32),
        (2, 344, 344, np.float32),
        (1, 1024, 700, np.float32),
        (1, 160, 160, np.int8),
    ],
)
def test_large_slabs_in_an_output_that_is_used_again(rng, count, n, kept, dtype):
    result = np.dtype(np.float64 if dtype is np.int8 else dtype)
    width = 2**22 // (count * n * result.itemsize) * 16 + 19
    x = rng.integers(-3, 4, (count, kept, width), np.int8).astype(dtype)
    expected = explicit_matrix(n)[:, :kept].astype(result) @ x.astype(result)
    # Rows start at one place in their cache lines, and then each at another.
    assert_fills_only_its_view(jl.fwht, x, expected, threads=1, margins=(5, 8))
    assert_fills_only_its_view(jl.fwht, x, expected, threads=3, margins=(5, 5))


@pytest.mark.parametrize(
    ("count", "n", "kept", "dtype"),
    [
        (2, 2048, 2048, np.float64),
        (1, 4096, 700, np.float32),
        (1, 7168, 7168, np.float32),
        (1, 12288, 12288, np.float32),
        (1, 5120, 5000, np.int8),
    ],
)
def test_long_slabs_get_the_bits_that_they_would_in_place(rng, count, n, kept, dtype):
    result = np.dtype(np.float64 if dtype is np.int8 else dtype)
    width = (2**13 + 160) // result.itemsize
    x = (99 * rng.random((count, kept, width), np.float32)).astype(dtype)
    expected = np.zeros((count, n, width), result)
    expected[:, :kept] = x
    jl.ifwht(expected, axis=1, out=expected)
    assert_fills_only_its_view(jl.ifwht, x, expected, threads=1, margins=(0, 0))
    assert_fills_only_its_view(jl.ifwht, x, expected, threads=3, margins=(2, 6))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n", [128, 256, 1536])
def test_a_slab_larger_than_the_caches(rng, dtype, n):
    width = 25 * 2**20 // (n * np.dtype(dtype).itemsize) + 3
    x = rng.integers(-3, 4, (n, width), np.int8).astype(dtype)
    expected = explicit_matrix(n).astype(dtype) @ x
    for threads in (1, 3):
        jl.set_num_threads(threads)
        room = np.full((n, width + 9), 7, dtype)
        inside = room[:, 5:-4]
        assert np.array_equal(jl.fwht(x, axis=0, out=inside), expected)
        inside[...] = x
        assert np.array_equal(jl.fwht(inside, axis=0, out=inside), expected)
        assert_array_equal(np.hstack([room[:, :5], room[:, -4:]]), 7)


@pytest.mark.parametrize("n", [2, 12, 80, 104, 128, 172, 256, 344, 1536])
def test_wide_slabs(isa, rng, n):
    H = explicit_matrix(n)
    x = rng.integers(-3, 4, (2, n, max(2**18 // n + 5, 517)))
    expected = times(H, x, 1)
    for dtype, result in [(np.int8, np.float64), (np.float32, np.float32), (">f4", np.float32)]:
        given = x.astype(dtype)
        for layout in ("c", "inside"):
            out = WRITABLE_LAYOUTS[layout](np.full(x.shape, np.nan, result))
            assert_array_equal(jl.fwht(given, axis=1, out=out), expected)
            assert_array_equal(jl.fwht(np.asfortranarray(given), axis=1, out=out), expected)
            out[...] = x
            assert_array_equal(jl.fwht(out, axis=1, out=out), expected)
    given = x.astype(np.float32)
    assert_array_equal(jl.ifwht(given, axis=1, norm="forward"), times(H.T, x, 1))
    assert_array_equal(jl.fwht(np.hstack([given, given]), n, axis=1), expected)
    kept = n // 3 + 1
    assert_array_equal(jl.fwht(given[:, :kept], n, axis=1), times(H[:, :kept], x[:, :kept], 1))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_alignment_leaves_the_neighbours_alone(isa, rng, dtype):
    packed = [(2, 2**j, 1) for j in range(5, 17)]
    for shape in [*packed, (2, 512, 2), (2, 64, 8), (2, 128, 16), (2, 32, 48), (2, 16, 72)]:
        x = rng.integers(-9, 10, shape).astype(dtype)
        expected = by_kronecker_factors(x, 1).ravel()
        for offset, in_place in itertools.product(range(16, 32), (True, False)):
            memory = np.full(x.size + 48, 0.5, dtype)
            inside = slice(offset, offset + x.size)
            y = memory[inside].reshape(shape)
            if in_place:
                y[...] = x
            jl.fwht(y if in_place else x, axis=1, out=y)
            assert_array_equal(memory[inside], expected)
            assert (memory[:offset] == 0.5).all()
            assert (memory[inside.stop :] == 0.5).all()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", RESULT_DTYPES)
def test_input_forms(isa, rng, layout, dtype):
    x = random_array(rng, (24, 3, 64), dtype)
    given = LAYOUTS[layout](x)
    for axis in (0, 2):
        y = jl.fwht(given, axis=axis)
        assert y.dtype == RESULT_DTYPES[dtype]
        expected = times(explicit_matrix(x.shape[axis]), x, axis)
        (assert_array_equal if x.dtype.kind in "biu" else assert_close)(y, expected)
    assert_array_equal(given, x)


@given(st.data())
def test_any_axis_of_any_array(data):
    def pick(options):
        return data.draw(st.sampled_from(list(options)))

    order, dtype = pick(ORDERS), pick(INEXACT)
    n = pick([1, 2, 4, 16, 32, 256] + ([12, 40, 384] if order == "natural" else []))
    shape = data.draw(st.lists(st.sampled_from([0, 1, 2, 3, 8, 19]), max_size=3))
    axis = pick(range(len(shape) + 1))
    shape.insert(axis, pick([n, n, n + 3, max(1, n - 3)]))
    x = random_array(np.random.default_rng(0), shape, dtype)
    matrix = explicit_matrix(n, order) @ np.eye(n, shape[axis])
    expected = times(matrix, x, axis)

    out = WRITABLE_LAYOUTS[pick(WRITABLE_LAYOUTS)](np.full(expected.shape, np.nan, dtype))
    given = LAYOUTS[pick(LAYOUTS)](x)
    assert jl.fwht(given, n, axis - x.ndim, order=order, out=out) is out
    assert_close(out, expected)
    jl.ifwht(out, axis=axis, order=order, out=out)
    assert_close(out, times(np.eye(n, shape[axis]), x, axis))


@pytest.mark.parametrize("dtype", [np.float32, np.complex64, np.complex128])
@pytest.mark.parametrize("shape", [(300, 2, 4), (31, 7, 16), (9, 448, 3), (19, 64), (2, 1024)])
def test_every_pair_of_layouts(isa, rng, dtype, shape):
    x = (4 * random_array(rng, shape, dtype)).round()
    for axis in (axis for axis, n in enumerate(shape) if n % 2 == 0 and n != 300):
        expected = times(explicit_matrix(shape[axis]), x, axis)
        for lay_input in WRITABLE_LAYOUTS.values():
            for lay_out in WRITABLE_LAYOUTS.values():
                out = lay_out(np.full_like(x, np.nan))
                assert_array_equal(jl.fwht(lay_input(x), axis=axis, out=out), expected)


def random_view(rng, shape, dtype):
    """Zeros, with their axes permuted, reversed, padded and thinned."""
    axes = rng.permutation(len(shape))
    steps = rng.choice([1, 1, 1, -1, 2], len(shape))
    whole = np.zeros([abs(steps[i]) * shape[i] + rng.choice([0, 0, 3]) for i in axes], dtype)
    thinned = whole.transpose(np.argsort(axes))[tuple(slice(None, None, step) for step in steps)]
    return whole, thinned[tuple(map(slice, shape))]


@pytest.mark.parametrize("dtype", INEXACT)
def test_random_views_write_only_their_own_elements(isa, rng, dtype):
    for _ in range(150):
        order = ORDERS[rng.integers(3)]
        n = int(rng.choice([2, 4, 16, 64, 256] + ([12, 96] if order == "natural" else [])))
        shape = list(rng.choice([2, 3, 5, 9, 20, 70], rng.integers(3)))
        axis = int(rng.integers(len(shape) + 1))
        shape.insert(axis, rng.choice([n, n, n, n + 3, n - 1]))
        x = random_view(rng, shape, dtype)[1]
        x[...] = (4 * random_array(rng, shape, dtype)).round()
        expected = times(explicit_matrix(n, order) @ np.eye(n, shape[axis]), x, axis)
        whole, out = random_view(rng, expected.shape, dtype)
        assert_array_equal(jl.fwht(x, n, axis, order=order, out=out), expected)
        assert np.count_nonzero(whole) == np.count_nonzero(expected)
