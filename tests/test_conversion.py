"""The core reads every type as NumPy does."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jlfast as jl
from jlfast import _core
from jlfast._arrays import converted
from support import random_array


def test_every_float16_converts_exactly(isa):
    halves = np.arange(2**16, dtype=np.uint16).view(np.float16)
    with np.errstate(invalid="ignore"):  # On Arm, NumPy warns of the signalling NaNs.
        expected = halves.astype(np.float32)
    # The processor's own instruction takes the first, and bit arithmetic the last.
    for x in (halves, halves.repeat(2)[::2], halves.astype(">f2")):
        assert_array_equal(jl.fwht(x[:, None])[:, 0], expected)


@pytest.mark.parametrize("dtype", ["f2", "i2", "u2", "i1", "u1", "?"])
@pytest.mark.parametrize("length", [2, 3, 4, 7, 8, 13, 16, 31, 63, 64])
def test_every_narrow_value_in_short_runs_with_gaps(isa, dtype, length):
    # For booleans, these include the bytes above 1.
    size = np.dtype(dtype).itemsize
    bits = np.resize(np.arange(256**size, dtype=f"u{size}"), (256**size // length + 9, length))
    for step in (1, 2, -1):
        x = np.zeros((len(bits), 150), bits.dtype)[:, ::step][:, :length]
        x[...] = bits
        for result in (np.float32, np.float64):
            with np.errstate(invalid="ignore"):
                expected = (bits != 0 if dtype == "?" else bits.view(dtype)).astype(result)
            padded = np.full((len(bits), length + 2), 7, result)
            _core.convert(x.view(dtype), padded[:, 1:-1])
            assert_array_equal(padded, np.pad(expected, [(0, 0), (1, 1)], constant_values=7))


@pytest.mark.parametrize("shape", [(9,), (0, 3), (3, 0), (70, 41), (3, 40, 5)])
@pytest.mark.parametrize("dtype", [np.int32, np.float32, np.complex64])
def test_a_converted_copy_keeps_its_order(rng, shape, dtype):
    x, double = random_array(rng, shape, dtype), np.result_type(dtype, float)
    for given in (x, x.T, x[::-2], x.astype(x.dtype.newbyteorder())):
        copy, expected = converted(given, double), given.astype(double)
        assert_array_equal(copy, expected, strict=True)
        assert copy.flags.f_contiguous == expected.flags.f_contiguous


@pytest.mark.parametrize("given", [np.float32, np.float64, np.int32])
@pytest.mark.parametrize("result", [np.float32, np.float64])
def test_short_packed_rows_are_transposed_within_their_ends(isa, given, result):
    jl.set_num_threads(3)
    for length, count in itertools.product(range(1, 34), [1, 15, 16, 33, 1024, 1031, 40_001]):
        x = np.arange(count * length, dtype=given).reshape(count, length)
        for source, order in ((x, "F"), (np.asfortranarray(x), "C")):
            memory = np.full(x.size + 40, -1, result)
            _core.convert(source, memory[20:-20].reshape(x.shape, order=order))
            assert np.array_equal(memory, np.pad(x.ravel(order), 20, constant_values=-1))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_transposing_a_window_of_any_shape_stays_within_it(isa, rng, dtype):
    whole = np.asfortranarray(random_array(rng, (150, 150), dtype))
    for rows, cols in itertools.product([*range(1, 36), 137], repeat=2):
        x, memory = whole[5 : 5 + rows, 3 : 3 + cols], np.zeros((140, 141), dtype)
        _core.convert(x, memory[1 : 1 + rows, 2 : 2 + cols])
        assert np.array_equal(memory, np.pad(x, [(1, 139 - rows), (2, 139 - cols)]))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(9, 32), (16, 128), (37, 45), (100, 256), (50, 257), (21, 500)])
def test_transposing_into_rows_at_a_round_distance(isa, rng, dtype, shape):
    x, memory = np.asfortranarray(random_array(rng, shape, dtype)), np.zeros((101, 512), dtype)
    _core.convert(x, memory[: shape[0], 3 : 3 + shape[1]])
    assert_array_equal(memory, np.pad(x, [(0, 101 - shape[0]), (3, 509 - shape[1])]))


def test_conversion_refuses_another_shape():
    for shape in [(2, 4), (3, 3), (6,)]:
        with pytest.raises(ValueError, match="out"):
            _core.convert(np.ones((2, 3)), np.empty(shape))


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
