import hashlib
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.linalg import hadamard

import jlfast as jl
from support import (
    INEXACT,
    LAYOUTS,
    RESULT_DTYPES,
    WRITABLE_LAYOUTS,
    assert_close,
    random_array,
)

SMALL_ORDERS = range(12, 181, 8)
ORDERS = ["natural", "sequency", "dyadic"]


def explicit_matrix(n, order="natural"):
    """From the definitions. The small factor is ours, and is tested on its own."""
    odd = n // (n & -n)
    if odd > 1:
        return np.kron(jl.fwht(np.eye(4 * odd), axis=0), hadamard(n // (4 * odd)))
    H = hadamard(n).astype(float)
    if order == "sequency":
        return H[np.argsort((np.diff(H, axis=1) != 0).sum(axis=1))]
    if order == "dyadic":
        return H[[int(f"{i:0{n.bit_length() - 1}b}"[::-1], 2) for i in range(n)]]
    return H


def times(matrix, x, axis):
    return np.moveaxis(np.tensordot(matrix, x, (1, axis)), 0, axis)


def by_kronecker_factors(x, axis):
    """A long transform as a product of explicit matrices of order 64 at most."""
    y = np.moveaxis(x, axis, -1).astype(float)
    shape, done = y.shape, 1
    while done < shape[-1]:
        step = min(64, shape[-1] // done)
        y = times(hadamard(step, float), y.reshape(-1, step, done), 1)
        done *= step
    return np.moveaxis(y.reshape(shape), -1, axis)


def test_published_values():
    x = [1, 2, 3, 4]
    assert_array_equal(jl.fwht(x), [10, -2, -4, 0])
    assert_array_equal(jl.fwht(x, order="sequency"), [10, -4, 0, -2])
    assert_array_equal(jl.fwht(x, order="dyadic"), [10, -4, -2, 0])
    # The example in MATLAB's documentation of fwht.
    matlab = jl.fwht([19, -1, 11, -9, -7, 13, -15, 5], order="sequency", norm="forward")
    assert_array_equal(matlab, [2, 3, 0, 4, 0, 0, 10, 0])


@pytest.mark.parametrize("dtype", INEXACT)
@pytest.mark.parametrize("order", ORDERS)
def test_every_short_length_is_exact(isa, rng, dtype, order):
    for n in 2 ** np.arange(11):
        x = (4 * random_array(rng, (5, n), dtype)).round()
        y = jl.fwht(x, order=order)
        assert y.dtype == dtype
        assert_array_equal(y, x @ explicit_matrix(int(n), order).T)
        assert_array_equal(jl.ifwht(y, order=order), x)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_long_length_is_exact(isa, rng, dtype):
    for bits in range(11, 23):
        x = rng.integers(-1, 2, (3 if bits < 19 else 1, 2**bits)).astype(dtype)
        expected = by_kronecker_factors(x, 1)
        assert_array_equal(jl.fwht(x, norm="forward"), expected / 2**bits)
        assert_array_equal(jl.fwht(x, out=x), expected)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("m", [12, 20, 28, 36, 44, 52, 92])
def test_small_factors_whose_rows_crowd_the_cache(isa, rng, dtype, m):
    for power in (256, 512, 1024):
        x = rng.integers(-1, 2, (3, m, power)).astype(dtype)
        expected = (explicit_matrix(m) @ by_kronecker_factors(x, 2)).reshape(3, -1)
        x = x.reshape(3, -1)
        assert_array_equal(jl.fwht(x), expected)
        assert_array_equal(jl.ifwht(expected.astype(dtype), norm="forward"), m * power * x)
        assert_array_equal(jl.fwht(x, out=x), expected)


def test_a_vector_that_takes_tiled_passes(rng):
    # The transform of a Kronecker product is the product of its factors' transforms.
    a, b = (rng.integers(-1, 2, size).astype(float) for size in (2**13, 2**12))
    x = np.kron(a, b)
    assert_array_equal(jl.fwht(x, out=x), np.kron(*(by_kronecker_factors(v, 0) for v in (a, b))))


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


@pytest.mark.parametrize("order", ["sequency", "dyadic"])
def test_long_orderings(order):
    n = 2**19
    for position in (1, 2, 77, 4099, n // 2 + 5, n - 1):
        x = np.zeros(n, np.float32)
        x[position] = 1
        row = jl.ifwht(x, norm="forward", order=order)
        if order == "sequency":
            assert np.count_nonzero(np.diff(row)) == position
        else:
            assert jl.fwht(row)[int(f"{position:019b}"[::-1], 2)] == n
        assert_array_equal(jl.fwht(row, order=order, out=row), n * x)


def natural_positions(n, order):
    """Where the rows of an ordered matrix stand in the natural one, by doubling."""
    positions = np.zeros(1, int)
    while len(positions) < n:
        second = positions[::-1] if order == "sequency" else positions
        positions = np.concatenate([2 * positions, 2 * second + 1])
    return positions


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("order", ["sequency", "dyadic"])
@pytest.mark.parametrize("width", [1, 2, 3, 4, 7, 8, 13, 16, 37, 300])
def test_an_order_moves_the_natural_rows(isa, rng, dtype, order, width):
    assert_array_equal(hadamard(64)[natural_positions(64, order)], explicit_matrix(64, order))
    values = rng.standard_normal(max(3 * 2**18, 67 * 64 * width), dtype)
    for n in 2 ** np.arange(int(np.log2(2**19 / width))):
        count = 3 if n > 64 else 67
        x = values[: count * n * width].reshape(count, n, width)
        expected = jl.fwht(x, axis=1)[:, natural_positions(n, order)]
        assert_array_equal(jl.fwht(x, axis=1, order=order), expected)
        padded = LAYOUTS["inside"](x)
        assert_array_equal(jl.fwht(padded, axis=1, order=order, out=padded), expected)
        assert np.count_nonzero(padded.base) == np.count_nonzero(expected)


@pytest.mark.parametrize("m", SMALL_ORDERS)
def test_small_factors_are_hadamard_matrices(isa, m):
    H = jl.fwht(np.eye(m), axis=0)
    assert_array_equal(np.abs(H), 1)
    assert_array_equal(H @ H.T, m * np.eye(m))
    assert_array_equal(jl.ifwht(np.eye(m), axis=0, norm="forward"), H.T)
    assert_array_equal(jl.fwht(np.eye(4 * m, dtype=np.float32)).T, np.kron(H, hadamard(4)))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("m", [12, 20, 76, 92, 156, 180])
def test_many_short_rows_with_a_small_factor(isa, rng, dtype, m):
    for n in (m, 2 * m, 4 * m, 8 * m):
        H = explicit_matrix(n)
        for count in (1, 2, 131):
            x = rng.integers(-3, 4, (count, n)).astype(dtype)
            expected = x @ H.T
            assert_array_equal(jl.fwht(x), expected)
            assert_array_equal(jl.fwht(x.astype(np.int8)), expected)
            assert_array_equal(jl.fwht(np.hstack([x, x])[:, :n]), expected)
            assert_array_equal(jl.fwht(1j * x), 1j * expected)
            assert_array_equal(jl.fwht(x, out=x), expected)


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


@pytest.mark.parametrize(
    ("m", "power", "width"), [(12, 2048, 1), (140, 64, 3), (28, 4096, 1), (4, 32768, 1)]
)
def test_batches_of_long_rows(isa, rng, m, power, width):
    x = rng.integers(-3, 4, (13, m, power, width)).astype(float)
    expected = times(explicit_matrix(m), by_kronecker_factors(x, 2), 1).reshape(13, -1, width)
    x = x.reshape(expected.shape)
    for threads in (1, 3):
        jl.set_num_threads(threads)
        assert_array_equal(jl.fwht(x, axis=1), expected)
    assert_array_equal(jl.ifwht(expected, axis=1, norm="forward", out=expected), m * power * x)


@pytest.mark.parametrize("m", SMALL_ORDERS)
def test_small_factors_never_add_an_input_twice(isa, m):
    H = explicit_matrix(m)
    for value in (np.inf, np.finfo(float).max):
        assert_array_equal(jl.fwht(np.diag(np.full(m, value)), axis=0), H * value)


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
    for threads, margin in [(1, 13), (3, 10)]:
        jl.set_num_threads(threads)
        room = np.full((count, n, width + margin), 0.5, result)
        inside = room[..., 5 : 5 + width]
        assert np.array_equal(jl.fwht(x, n, axis=1, out=inside), expected)
        inside[...] = 0.5
        assert np.all(room == 0.5)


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


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("m", [12, 20, 28, 44])
def test_short_vectors_do_not_depend_on_their_batch(isa, rng, dtype, m):
    for n in m * 2 ** np.arange(6):
        H = explicit_matrix(n)
        x = random_array(rng, (71, n), dtype)
        for transform, matrix in (jl.fwht, H), (jl.ifwht, H.T / n):
            whole = transform(x)
            assert_close(whole, times(matrix, x, 1))
            for count in 1, 2, 3, 4, 7, 9:
                part = x[:count].copy()
                assert_array_equal(transform(part, out=part), whole[:count])


def test_small_factors_never_change():
    signs = b"".join(jl.fwht(np.eye(m)).astype(np.int8).tobytes() for m in SMALL_ORDERS)
    assert hashlib.sha256(signs).hexdigest()[:16] == "fd065c77ad6bf924"


@pytest.mark.parametrize("n", [768, 3584, 5120, 11008, 18944, 12 * 2**16])
def test_model_widths(isa, rng, n):
    m = 4 * n // (n & -n)
    x = rng.integers(-1, 2, (3, n)).astype(np.float32)
    blocks = by_kronecker_factors(x.reshape(3, m, -1), 2)
    expected = times(explicit_matrix(m), blocks, 1).reshape(3, n)
    assert_array_equal(jl.fwht(x), expected)
    assert_array_equal(jl.fwht(x.T.copy(), axis=0), expected.T)
    assert_close(jl.ifwht(jl.fwht(x, norm="ortho"), norm="ortho"), x)


@pytest.mark.parametrize(
    ("norm", "power"), [("backward", 0), (None, 0), ("ortho", 0.5), ("forward", 1)]
)
@pytest.mark.parametrize("n", [1, 8, 64, 24])
def test_norms(rng, norm, power, n):
    x = rng.standard_normal(n)
    assert_close(jl.fwht(x, norm=norm), explicit_matrix(n) @ x / n**power)
    assert_close(jl.ifwht(x, norm=norm), explicit_matrix(n).T @ x / n ** (1 - power))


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


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("axes", [None, (0, 2), (-1, 1), 1, ()])
def test_several_axes(rng, order, axes):
    x = rng.standard_normal((12 if order == "natural" else 2, 8, 24 if order == "natural" else 4))
    expected = x
    for axis in range(3) if axes is None else np.atleast_1d(axes):
        expected = times(explicit_matrix(x.shape[axis], order), expected, axis)
    y = jl.fwhtn(x, axes, order=order)
    assert_close(y, expected)
    assert not np.shares_memory(x, y)
    assert_close(jl.fwhtn(np.asfortranarray(x), axes, order=order), expected)
    assert jl.ifwhtn(y, axes, order=order, out=y) is y
    assert_close(y, x)


@pytest.mark.parametrize(
    ("shape", "axis"), [((2**22,), 0), ((999, 2048), 1), ((2048, 999), 0), ((3 * 2**18,), 0)]
)
def test_same_bits_for_any_thread_count(rng, shape, axis):
    x = rng.standard_normal(shape, dtype=np.float32)
    jl.set_num_threads(1)
    expected = jl.fwht(x, axis=axis)
    for threads in (2, 5):
        jl.set_num_threads(threads)
        assert_array_equal(jl.fwht(x, axis=axis), expected)


def test_nan_is_passed_on_within_its_row():
    x = np.ones((2, 64))
    x[0, 5] = np.nan
    assert_array_equal(np.isnan(jl.fwht(x)), [[True] * 64, [False] * 64])


def test_errors_name_the_nearest_lengths():
    supported = sorted({m * 2**j for m in (1, *SMALL_ORDERS) for j in range(13)})
    for n in set(range(1, 3000)) - set(supported):
        above = np.searchsorted(supported, n)
        with pytest.raises(
            ValueError, match=f"are {supported[above - 1]} and {supported[above]}\\."
        ):
            jl.fwht(np.empty(n))
    with pytest.raises(ValueError, match=r"sequency.*512 and 1024"):
        jl.fwht(np.ones(768), order="sequency")


@pytest.mark.parametrize(
    ("x", "arguments", "error", "message"),
    [
        (np.ones((3, 0)), {}, ValueError, "empty"),
        (np.ones(0), {"n": 4}, ValueError, "empty"),
        (1.0, {}, ValueError, "at least one axis"),
        (np.ones(4), {"n": 0}, ValueError, "n must be at least 1"),
        (np.ones(4), {"n": 4.0}, TypeError, "n must be an integer"),
        (np.ones(4), {"n": 2**61}, ValueError, "too large"),
        (np.ones(4), {"n": 2**80}, ValueError, "at most"),
        (np.ones(4), {"axis": 1}, ValueError, "axis 1"),
        (np.ones(4), {"axis": 2**64}, ValueError, "axis"),
        (np.ones(4), {"norm": "unit"}, ValueError, "norm must be one of"),
        (np.ones(4), {"order": ["x"]}, ValueError, "order must be one of"),
        (["a", "b"], {}, TypeError, "dtype"),
        ([1, None], {}, TypeError, "NoneType"),
        ([[1, 2], [3]], {}, ValueError, "x cannot be read"),
        (np.ma.masked_array([1.0, 2.0], [0, 1]), {}, TypeError, "masked"),
        (np.ones(4), {"out": np.ones(8)}, ValueError, "shape"),
        (np.ones(4), {"out": np.ones(4, np.float32)}, TypeError, "dtype"),
        (np.ones(4), {"out": [0.0] * 4}, TypeError, "NumPy array"),
        (np.ones(4), {"out": LAYOUTS["read_only"](np.ones(4))}, ValueError, "read-only"),
        (np.ones(4), {"out": np.ndarray(4, float, bytearray(8), 0, 0)}, ValueError, "share memory"),
    ],
)
def test_bad_input(x, arguments, error, message):
    with pytest.raises(error, match=message):
        jl.fwht(x, **arguments)


def test_a_refused_call_changes_nothing():
    x = np.arange(56.0).reshape(7, 8)
    for call, error in [
        (lambda: jl.fwht(x[:4], out=x[1:5]), "overlaps"),
        (lambda: jl.fwht(x, out=x[::-1]), "overlaps"),
        (lambda: jl.fwhtn(x, out=x), "nearest"),
        (lambda: jl.fwhtn(x, (1, -1), out=x), "twice"),
    ]:
        with pytest.raises(ValueError, match=error):
            call()
    assert_array_equal(x.ravel(), np.arange(56))
    jl.fwht(x[:, ::2], out=x[:, 1::2])
    assert_array_equal(x[0], [0, 12, 2, -4, 4, -8, 6, 0])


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


@pytest.mark.parametrize("dtype", ["i8", "u8", ">i8"])
def test_wide_integers_are_rounded_once(isa, rng, dtype):
    limits = np.iinfo(dtype)
    ties = [2**bits + odd * 2 ** (bits - 53) for bits in range(53, 63) for odd in (1, 3)]
    values = [0, 1, 2**31, 2**32 - 1, 2**32, *(tie + miss for tie in ties for miss in (-1, 0, 1))]
    values += [-value for value in values if limits.min < 0] + [limits.min, limits.max]
    values += rng.integers(limits.min, limits.max, 99, dtype[-2:]).tolist()
    x = np.stack([np.array(values, dtype), np.zeros(len(values), dtype)]).astype(dtype)
    expected = np.array([[float(value) for value in values]] * 2)
    assert jl.fwht(x, axis=0).tobytes() == expected.tobytes()
    assert_array_equal(jl.fwht(x[:, ::-1], axis=0), expected[:, ::-1])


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
