"""The Hadamard transforms' values, orders, norms and errors."""

import hashlib

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.linalg import hadamard

import jlfast as jl
from hadamard_reference import ORDERS, SMALL_ORDERS, by_kronecker_factors, explicit_matrix, times
from support import (
    INEXACT,
    LAYOUTS,
    assert_close,
    random_array,
)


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


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("axes", [None, (0, 2), (-1, 1), 1, np.array(1), ()])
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
