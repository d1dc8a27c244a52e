"""What counts as a key, how it is hashed, and that a refused batch changes nothing."""

import array
import itertools
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import stats

from jlfast.stream import CountMin, CountSketch, FrequentItems
from support import LAYOUTS

pd = pytest.importorskip("pandas")
pa = pytest.importorskip("pyarrow")
pl = pytest.importorskip("polars")

MAKERS = [
    lambda: CountMin(512, 3),
    lambda: CountSketch(512, 3, dtype=float),
    lambda: FrequentItems(50),
]
every_sketch = pytest.mark.parametrize(
    "make", MAKERS, ids=["CountMin", "CountSketch", "FrequentItems"]
)
MASK = 2**64 - 1


def documented_cell(key, seed, row, width):
    """The counter and the sign, written from docs/streams.md alone."""

    def salt(number):
        c, k = [number, 0, 0, 256], [seed % 2**32, seed >> 32]
        for _ in range(10):
            a, b = c[0] * 0xD2511F53, c[2] * 0xCD9E8D57
            c = [b >> 32 ^ c[1] ^ k[0], b % 2**32, a >> 32 ^ c[3] ^ k[1], a % 2**32]
            k = [(k[0] + 0x9E3779B9) % 2**32, (k[1] + 0xBB67AE85) % 2**32]
        return c[1] << 32 | c[0]

    def mix(x):
        x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 & MASK
        x = (x ^ x >> 27) * 0x94D049BB133111EB & MASK
        return x ^ x >> 31

    if isinstance(key, int):
        fingerprint = mix(key & MASK ^ salt(int(key < 0)))
    else:
        data, fingerprint = key.encode() if isinstance(key, str) else key, salt(2)
        for start in range(0, len(data), 8):
            fingerprint = mix(fingerprint ^ int.from_bytes(data[start : start + 8], "little"))
        fingerprint = fingerprint + len(data) & MASK
    h = mix(fingerprint ^ salt(3 + row))
    return (h >> 32) * width >> 32, 1 - 2 * (h & 1)


@given(
    st.integers(-(2**63), MASK) | st.text() | st.binary(),
    st.integers(0, MASK),
    st.integers(1, 5000),
)
def test_hashing_is_as_documented(key, seed, width):
    expected = np.zeros((3, width), int)
    for row in range(3):
        column, sign = documented_cell(key, seed, row, width)
        expected[row, column] = sign
    assert_array_equal(CountSketch(width, 3, seed=seed).update(key).counters, expected)
    assert_array_equal(CountMin(width, 3, seed=seed).update(key).counters, abs(expected))


@given(st.lists(st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=20)))
def test_text_is_the_same_key_as_its_bytes_in_any_container(words):
    encoded = [word.encode() for word in words]
    expected = CountSketch(99, 3).update(encoded)
    for keys in (words, np.array(words, "U23"), np.array(encoded, "S83"), np.array(encoded, "S")):
        assert CountSketch(99, 3).update(keys) == expected


def test_sketches_that_take_turns_keep_their_own_hashes():
    """There are more salts here than a thread remembers."""
    sketches = [CountSketch(50, 70, seed=seed) for seed in (0, 1, 64, 2**63)]
    expected = np.zeros((4, 70, 50), int)
    for key, (i, sketch) in itertools.product([3, -3, "three"], enumerate(sketches)):
        sketch.update(key)
        for row in range(70):
            column, sign = documented_cell(key, sketch.seed, row, 50)
            expected[i, row, column] += sign
    assert_array_equal([sketch.counters for sketch in sketches], expected)


@pytest.mark.parametrize("count", [2, 7, 8, 9, 101])
def test_arrays_hash_as_documented(isa, count):
    for whole in (np.arange(-50, 51) * 2**55, np.arange(101, dtype=np.uint64) << np.uint64(57)):
        keys, expected = whole[:count], np.zeros((2, 77), int)
        for key, row in itertools.product(keys.tolist(), range(2)):
            column, sign = documented_cell(key, 9, row, 77)
            expected[row, column] += sign
        assert_array_equal(CountSketch(77, 2, seed=9).update(keys).counters, expected)


@pytest.mark.parametrize("dtype", [int, float])
@pytest.mark.parametrize("depth", [*range(1, 14), 16, 21, 33, 255])
def test_an_estimate_is_the_least_or_the_median_of_its_counters(isa, rng, dtype, depth):
    keys = np.arange(531 if depth < 8 else 43)
    weights = rng.integers(-(10**12), 10**12, len(keys))
    cells = np.array([[documented_cell(int(i), 5, row, 9) for row in range(depth)] for i in keys])
    columns, signs = cells.transpose(2, 0, 1)

    sketch = CountMin(9, depth, seed=5, dtype=dtype).update(keys, weights)
    seen = sketch.counters[np.arange(depth), columns]
    assert_array_equal(sketch.estimate(keys), seen.min(axis=1))
    assert [sketch.estimate(key) for key in range(9)] == list(seen.min(axis=1)[:9])

    sketch = CountSketch(9, depth, seed=5, dtype=dtype).update(keys, weights)
    medians = np.median(sketch.counters[np.arange(depth), columns] * signs, axis=1)
    assert_array_equal(sketch.estimate(keys), medians.astype(dtype))
    assert [sketch.estimate(key) for key in range(9)] == list(medians.astype(dtype)[:9])


@pytest.mark.parametrize(
    "keys",
    [range(20000), range(0, 20000 << 49, 1 << 49), [f"user{i}" for i in range(20000)]],
    ids=["sequential", "high bits", "strings"],
)
def test_rows_are_uniform_and_independent(keys):
    """Two-sided, since a hash can also be too regular. False alarms: 1e-6 in all."""
    empty = CountSketch(5, 3)
    tables = np.array([CountSketch(5, 3).merge(empty).update(key).counters for key in keys])
    outcomes = 2 * np.abs(tables).argmax(axis=2) + (tables.sum(axis=2) > 0)
    for a, b in [*itertools.combinations(outcomes.T, 2), (outcomes[::2, 0], outcomes[1::2, 0])]:
        assert 1e-7 < stats.chisquare(np.bincount(10 * a + b, minlength=100)).pvalue < 1 - 1e-7


NUMBERS = [5, 0, 127, 5, 99]
WORDS = ["a", "", "naïve", "日本語", "😀 long enough for two words", "a"]
INTEGER_FORMS = [
    tuple,
    iter,
    lambda keys: [np.int8(key) for key in keys],
    *(lambda keys, code=code: np.array(keys, code) for code in "bBhHiIlLO"),
    *(lambda keys, layout=layout: layout(np.array(keys)) for layout in LAYOUTS.values()),
    pd.Series,
    pd.Index,
    lambda keys: pd.Series(keys, dtype="UInt8"),
    lambda keys: pd.Series(keys, dtype="category"),
    pa.array,
    lambda keys: pa.chunked_array([keys[:2], keys[2:]]),
    lambda keys: pa.array(keys).dictionary_encode(),
    lambda keys: array.array("h", keys),
    pl.Series,
]
STRING_FORMS = [
    iter,
    np.array,
    lambda keys: np.array(keys, ">U40")[::-1][::-1],
    lambda keys: np.array(keys, object),
    lambda keys: [key.encode() for key in keys],
    lambda keys: np.array([key.encode() for key in keys]),
    lambda keys: np.array(keys, "T" if hasattr(np.dtypes, "StringDType") else "U"),
    pd.Series,
    lambda keys: pd.Series(keys, dtype="string[pyarrow]"),
    lambda keys: pd.Series(keys, dtype="category"),
    lambda keys: pa.array(["skipped", *keys])[1:],
    lambda keys: pa.array(keys, pa.large_binary()),
    lambda keys: pa.array(keys).dictionary_encode(),
    lambda keys: pa.chunked_array([keys[:2], [], keys[2:]], pa.string()),
    tuple,
    lambda keys: np.array(keys[::-1], object)[::-1],
    lambda keys: pd.Series(keys, dtype=object),
    lambda keys: pd.Series(keys, dtype="string[python]"),
    lambda keys: pd.Categorical(keys * 3, [0.5, *set(keys)])[: len(keys)],
    lambda keys: pa.array(["skipped", *keys], getattr(pa, "string_view", pa.string)())[1:],
    lambda keys: pa.chunked_array(
        [pa.array(part).dictionary_encode() for part in (keys[:1], keys[1:])]
    ),
    pl.Series,
    lambda keys: pl.Series(keys, dtype=pl.Categorical),
]


@every_sketch
@pytest.mark.parametrize(
    ("keys", "form"),
    [*((NUMBERS, form) for form in INTEGER_FORMS), *((WORDS, form) for form in STRING_FORMS)],
)
def test_forms_of_keys(make, keys, form):
    expected = [keys.count(key) for key in keys]
    assert_array_equal(make().update(form(keys)).estimate(keys), expected)
    assert_array_equal(make().update(keys).estimate(form(keys)), expected)


@pytest.mark.parametrize(
    "keys",
    [range(0), range(9, -9, -4), range(0, 2**61 + 1, 2**60), range(2**63 - 2, 2**63 + 2)],
)
def test_a_range_is_its_integers(keys):
    assert CountSketch(99, 3).update(keys) == CountSketch(99, 3).update(list(keys))


@pytest.mark.parametrize(
    "form",
    [
        list,
        lambda keys: pa.array([b"0" * 40, *keys], pa.binary(40))[1:],
        lambda keys: pa.chunked_array(keys[i : i + 999] for i in range(0, len(keys), 999)),
        pd.Categorical,
    ],
)
def test_megabytes_of_long_keys_keep_their_bytes(rng, form):
    distinct = [rng.bytes(38) + b"\0\0" for _ in range(300)]
    picks = rng.integers(300, size=100_000)
    sketch = FrequentItems(300).update(form([distinct[i] for i in picks]))
    assert dict(sketch.top(300)) == dict(zip(distinct, np.bincount(picks), strict=True))


def coded(codes, values):
    return pa.DictionaryArray.from_arrays(pa.array(codes, pa.int8()), values, safe=False)


@every_sketch
def test_which_keys_are_the_same(make):
    keys = [5, "5", b"5\0", -1, MASK, "ab", ""]
    sketch = (
        make().update(keys, range(1, 8)).update("ab").update(np.uint64(5)).update(np.array(b"5"))
    )
    assert_array_equal(sketch.estimate(keys), [2, 3, 3, 4, 5, 7, 7])
    assert sketch.estimate("a") == 0
    assert sketch.estimate(np.array([-1], np.int8)) == 4
    assert sketch.estimate(np.full((2, 3), MASK, np.uint64)).tolist() == [[5] * 3] * 2
    assert sketch.update([]).update(np.array([])).estimate([]).shape == (0,)


@every_sketch
@pytest.mark.parametrize(
    ("keys", "weights", "error", "message"),
    [
        ([1, 2, 3.0], None, TypeError, r"keys\[2\] is 3.0"),
        (["a", None], None, TypeError, r"keys\[1\] is None"),
        ([1, True], None, TypeError, r"keys\[1\] is True"),
        ([1, [2]], None, TypeError, r"keys\[1\]"),
        ([1, 2**64], None, ValueError, r"keys\[1\] is outside"),
        ([1, -(2**63) - 1], None, ValueError, r"keys\[1\] is outside"),
        (["a", "\ud800"], None, ValueError, r"keys\[1\].*UTF-8"),
        (np.array(["a", "\ud800"]), None, ValueError, r"keys\[1\].*UTF-8"),
        (1.5, None, TypeError, "1.5"),
        (np.array([1.0]), None, TypeError, r"keys\[0\] is 1.0"),
        (pd.Series([1, 2, None]), None, ValueError, r"keys\[2\] is missing"),
        (pd.Series([0.5, "a", None], dtype=object), None, ValueError, r"keys\[2\] is missing"),
        (
            pd.Series(["a", pd.NA], dtype="string[python]"),
            None,
            ValueError,
            r"keys\[1\] is missing",
        ),
        (pd.Categorical(["a", "a", None]), None, ValueError, r"keys\[2\] is missing"),
        (pd.Categorical(["a", "a", 0.5]), None, TypeError, r"keys\[2\] is 0.5"),
        (coded([0, 0, 1], ["a", None]), None, ValueError, r"keys\[2\] is missing"),
        (coded([0, 0, 2], ["a", "b"]), None, ValueError, r"keys\[2\] has a corrupt code"),
        (coded([0, -1, 0], ["a", "b"]), None, ValueError, r"keys\[1\] has a corrupt code"),
        (pl.Series([1, None]), None, TypeError, r"keys\[1\] is None"),
        (np.empty(2, object), None, TypeError, r"keys\[0\] is None"),
        (pa.array(["a", None]), None, ValueError, r"keys\[1\] is missing"),
        (np.ma.masked_equal([1, 2], 2), None, TypeError, "masked"),
        ({"a": 3}, None, TypeError, "separately"),
        (pd.DataFrame({"key": ["a"]}), None, TypeError, "its column of keys"),
        ([1, 2], [1], ValueError, "one weight for each"),
        ([1, 2], [1, np.nan], ValueError, r"weights\[1\] is nan"),
        ([1, 2], "12", TypeError, "weights"),
        ([1, 2], {1: 3, 2: 4}, TypeError, "its values"),
        (iter([1, 2]), {1: 3, 2: 4}, TypeError, "its values"),
        (iter([1, 2]), pd.DataFrame([[5, 6], [7, 8]]), TypeError, "its values"),
        ([1, 2], {30, 4}, TypeError, "no order"),
        (iter([1, 2]), [1, 2, 3], ValueError, "first 0 keys"),
    ],
)
def test_a_refused_batch_changes_nothing(make, keys, weights, error, message):
    sketch = make().update([1, "a"])
    with pytest.raises(error, match=message):
        sketch.update(keys, weights)
    assert sketch == make().update([1, "a"])


@pytest.mark.parametrize(
    "form", [list, lambda w: np.array(w, object), lambda w: pd.Series(w, dtype=object)]
)
def test_large_integer_weights_among_objects_stay_exact(form):
    assert CountMin(99, 3).update([1, 2], form([2**53 + 1, 2.0])).total == 2**53 + 3


def test_a_fraction_too_large_for_a_float_to_show_is_refused():
    with pytest.raises(ValueError, match=r"weights\[1\].*are integers"):
        CountMin(99, 3).update([1, 2], [1, Fraction(2**61 + 1, 2)])


def test_half_precision_weights_count_without_a_warning():
    assert CountMin(99, 3).update([1, 2], np.array([3, 4], np.float16)).total == 7


@every_sketch
def test_an_iterator_says_how_many_keys_were_taken(make):
    def failing():
        yield from range(70000)
        raise OSError("the line dropped")

    for keys, message in [
        (itertools.chain(range(70000), [None]), r"keys\[70000\] is None.*first 65536 keys"),
        (failing(), "dropped.*first 65536 keys"),
    ]:
        sketch = make()
        with pytest.raises((TypeError, OSError), match=message):
            sketch.update(keys)
        assert sketch.total == 65536
    assert make().update(iter(range(70000)), (2 for _ in range(70000))).total == 140000


@every_sketch
def test_an_interrupt_just_after_a_chunk_counts_it(make):
    sketch = make()
    state = sketch._state

    def update_then_interrupt(*arguments):
        state.update(*arguments)
        raise KeyboardInterrupt

    sketch._state = SimpleNamespace(update=update_then_interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        sketch._update_in_chunks(iter(range(70000)), None)
    assert state.total() == 65536
    assert "first 65536 keys" in caught.value.__notes__[0]


@pytest.mark.parametrize("kind", [KeyError, SystemExit])
def test_an_error_keeps_an_argument_that_is_data(kind):
    def failing():
        yield 1
        raise kind("user")

    with pytest.raises(kind) as caught:
        CountMin(64, 3).update(failing())
    assert caught.value.args == ("user",)
    assert "first 0 keys" in caught.value.__notes__[0]


def test_strings_of_every_short_length_keep_their_bytes():
    words = ["a\0cdefghijklmnopqr"[:size] for size in range(19)]
    sketch = CountMin(2**16, 1).update(words)
    assert set(np.flatnonzero(sketch.counters)) == {
        documented_cell(word, 0, 0, 2**16)[0] for word in words
    }
    assert sketch == CountMin(2**16, 1).update([word.encode() for word in words])
    assert FrequentItems(19).update(words).top() == [(word, 1) for word in words]
