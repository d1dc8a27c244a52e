"""The contract that every kind of map keeps: it is its kind, shape and seed, and checks input."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse, stats

import jlfast as jl
from support import KINDS, LAYOUTS

every_kind = pytest.mark.parametrize("kind", KINDS)

# Users store embeddings, so these never change. A new construction needs a new argument.
GOLDEN = [
    (jl.Gaussian, 37, 300, {}, 0x6F4945144B2D2805),
    (jl.Rademacher, 37, 300, {}, 0x60411A785A8A2D60),
    (jl.Achlioptas, 37, 300, {}, 0x666E63F0485C3D83),
    (jl.SparseSign, 37, 300, {}, 0xDA8E84A4A063B7A0),
    (jl.SparseSign, 100, 300, {"nnz": 13}, 0xB07C0B624774CDE0),
    (jl.FJLT, 37, 100, {}, 0xBE7F52917097AB11),
    (jl.FJLT, 37, 300, {}, 0xE1EB89B2BAEF257D),
    (jl.FJLT, 37, 1024, {"density": 0.25}, 0x8E84531130E49BED),
    (jl.FJLT, 300, 256, {"density": 0.001}, 0x2B5BEB85008D0000),
    (jl.FJLT, 600, 2048, {"density": 0.5}, 0xC98252D66772651A),
    (jl.SRHT, 2, 3, {}, 0xFBC85944F2A1A138),
    (jl.SRHT, 30, 100, {}, 0x95E4E16D1E139DC4),
    (jl.SRHT, 9, 64, {"rounds": 1}, 0x8001C33B80000000),
    (jl.SRHT, 40, 200, {}, 0xBD304D8F789B243C),
    (jl.SRHT, 3, 784, {}, 0x83FCC3F8DD4196DB),
    (jl.SRHT, 40, 1025, {}, 0xA3F8634EBE73A368),
    (jl.SRHT, 40, 1536, {"rounds": 1}, 0x3BDE12241F40F056),
    (jl.SRHT, 40, 2047, {"rounds": 3}, 0xBA9C36CFA16CFE3D),
    (jl.SRHT, 40, 16384, {}, 0x36D3FDAD049126E0),
    (jl.SRHT, 16, 300000, {}, 0xEB1A757CAE01E2F5),
]


def checksum(S):
    """Of every bit but the sign of a zero. tests/cpp/map_test.cpp computes the same."""
    bits = (S.toarray() + 0.0).view(np.uint64).ravel()
    return int(((bits ^ (bits >> np.uint64(32))) * np.arange(1, 2 * bits.size, 2, np.uint64)).sum())


@pytest.mark.parametrize(("kind", "k", "d", "options", "expected"), GOLDEN)
def test_matrices_never_change(isa, kind, k, d, options, expected):
    assert checksum(kind(k, d, seed=2**63 + 12345, **options)) == expected


def test_every_kind_has_golden_values():
    assert {row[0] for row in GOLDEN} == set(KINDS)


def test_a_stored_pickle_opens():
    stored = (
        b"ccopy_reg\n_reconstructor\n(cjlfast._maps.kinds\nSRHT\nc__builtin__\nobject\nNtR"
        b"(dVk\nI4\nsVd\nI300\nsVrounds\nI3\nsVseed\nI7\nsb."
    )
    assert_array_equal(pickle.loads(stored).toarray(), jl.SRHT(4, 300, rounds=3, seed=7).toarray())


@every_kind
def test_pickles_are_small_and_faithful(kind):
    S = kind(16, 5000)
    for view in (S, S.T, S[:, 3:900], S[:, 3:900][:, 5:].T):
        data = pickle.dumps(view)
        assert len(data) < 1024
        assert_array_equal(pickle.loads(data).toarray(), view.toarray())
        assert repr(copy.deepcopy(view)) == repr(view)
        assert len({view, pickle.loads(data)}) == 1
    assert len({S, S.T, S[:, :9], S[:, 1:10], S[:, :10], S[:, :9].T, kind(16, 5000)[:, :9]}) == 7
    assert eval(repr(S), vars(jl)) == S != kind(16, 5000)
    assert len({S, copy.copy(S)}) == 1


@every_kind
def test_seed_forms(kind):
    def seed_of(seed):
        return kind(2, 4, seed=seed).seed

    assert seed_of(0) == 0
    assert seed_of(np.uint64(2**64 - 1)) == 2**64 - 1
    assert seed_of(None) != seed_of(None)
    assert 2**64 > seed_of(2**64) != seed_of(2**65)
    for make in (np.random.SeedSequence, np.random.default_rng, np.random.RandomState):
        assert seed_of(make(1)) == seed_of(make(1)) != seed_of(make(2))
    for generator in (np.random.default_rng(1), np.random.RandomState(1)):
        assert seed_of(generator) != seed_of(generator)
    for seed, error in [(-1, ValueError), (1.0, TypeError), ("1", TypeError), (True, TypeError)]:
        with pytest.raises(error, match="seed"):
            seed_of(seed)


def test_kinds_and_neighbouring_seeds_are_independent():
    """The mean of 200 correlations of two matrices is 0. False alarms: 1e-6 in all."""
    matrices = {
        (kind, shift): np.array(
            [kind(16, 160, seed=s + shift).toarray().ravel() for s in range(200)]
        )
        for kind in KINDS
        for shift in (0, 1, 2**32)
    }
    pairs = [(a, b) for i, a in enumerate(matrices.values()) for b in list(matrices.values())[:i]]
    for a, b in pairs:
        assert stats.ttest_1samp((a * b).sum(axis=1), 0).pvalue > 1e-6 / len(pairs)


@every_kind
@pytest.mark.parametrize("d", [5, 300])
def test_squared_norms_are_kept_on_average(kind, rng, d):
    """False alarms: 1e-6 for each vector. A scale that is 5% off fails."""
    X = np.vstack([np.eye(d)[[0, -1]], np.ones(d), rng.standard_normal(d)])
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    norms = np.array([(kind(4, d, seed=s).transform(X) ** 2).sum(axis=1) for s in range(5000)])
    margin = stats.norm.isf(0.5e-6) * norms.std(axis=0) / np.sqrt(len(norms))
    assert np.all(np.abs(norms.mean(axis=0) - 1) <= margin + 1e-12)
    assert margin.max() < 0.1


@every_kind
@pytest.mark.parametrize(
    ("k", "d", "error"),
    [(0, 4, ValueError), (2, -1, ValueError), (2.0, 4, TypeError), (2, None, TypeError),
     (2, 2**70, ValueError), (2**62, 2**62, ValueError)],
)  # fmt: skip
def test_bad_shapes(kind, k, d, error):
    with pytest.raises(error, match=r"\b[kd]\b"):
        kind(k, d)


@every_kind
def test_mismatched_operands(kind):
    S = kind(4, 16, seed=0)
    for call in (
        lambda: S.transform(np.ones((3, 15))),
        lambda: S.transform(sparse.csr_array((3, 15))),
        lambda: S @ np.ones((15, 3)),
        lambda: S.T @ np.ones(15),
        lambda: np.ones((3, 15)) @ S,
    ):
        with pytest.raises(ValueError, match="15"):
            call()
    for key in (0, (slice(1, 3), slice(None)), (slice(None), slice(0, 8, 2)), (slice(None), [1])):
        with pytest.raises(ValueError, match="adjacent columns"):
            S[key]
    masked = np.ma.masked_less(np.arange(16.0), 1)
    for X in (masked, [np.ones(16), masked]):
        with pytest.raises(TypeError, match="masked"):
            S.transform(X)
    assert_array_equal(S.transform([np.ma.ones(16)]), S.transform(np.ones((1, 16))))
    with pytest.raises(TypeError, match="floating-point"):
        S.toarray(int)
    with pytest.raises(TypeError, match="Two maps"):
        S @ S.T


@every_kind
@pytest.mark.parametrize("d", [20, 700])
@pytest.mark.parametrize(("bad", "word"), [(np.nan, "NaN"), (-np.inf, "infinite")])
@pytest.mark.parametrize("dtype", [np.float16, np.float64, np.complex64])
def test_values_that_are_not_finite(kind, isa, d, bad, word, dtype):
    S = kind(2, d, seed=0)
    for column in (0, 7, d - 1):
        X = np.ones((40, d), dtype)
        X[33, column] = complex(1, bad) if dtype is np.complex64 else bad
        forms = [X, LAYOUTS["big_endian_fortran"](X)]
        forms += [] if dtype is np.float16 else [sparse.csr_array(X), sparse.csc_array(X)]
        for given in forms:
            message = rf"X\[33, {column}\] is {word}"
            with pytest.raises(ValueError, match=message):
                S.transform(given)
            passed = S.transform(given, check_finite=False)
            assert np.isfinite(np.delete(passed, 33, axis=0)).all()
            assert not np.isfinite(passed[33]).all() or not S.toarray()[:, column].any()
            assert_array_equal(given @ S.T, passed)
            out = np.zeros_like(passed)
            with pytest.raises(ValueError, match=message):
                S.transform(given, out=out)
            assert not out.any()


@every_kind
def test_overflow_is_reported(kind):
    with pytest.raises(ValueError, match="overflows float32"):
        kind(8, 4096, seed=0).transform(np.full((1, 4096), 3e38, np.float32))


@every_kind
def test_a_bad_out_is_refused_before_anything_is_written(kind):
    S = kind(4, 16, seed=0)
    X = np.ones((3, 16))
    thin = sparse.csr_array(X)
    for given, out, error in [
        (X, np.ones((3, 5)), ValueError),
        (X, np.ones((3, 4), np.float32), TypeError),
        (X, X[:, :4], ValueError),
        (X, np.broadcast_to(np.ones(4), (3, 4)), ValueError),
        (thin, thin.data[:12].reshape(3, 4), ValueError),
    ]:
        with pytest.raises(error, match="out"):
            S.transform(given, out=out)
        assert (out == 1).all()


def corrupted(form, attribute, change):
    matrix = getattr(sparse, f"{form}_array")(np.eye(16) + np.eye(16, k=1))
    setattr(matrix, attribute, change(getattr(matrix, attribute).copy()))
    return matrix


def setting(position, value):
    def change(array):
        array[position] = value
        return array

    return change


@every_kind
@pytest.mark.parametrize(
    "matrix",
    [
        *(
            corrupted(form, attribute, change)
            for form in ("csr", "csc", "bsr")
            for attribute, change in [
                ("indices", setting(3, 16)),
                ("indices", setting(3, -1)),
                ("indptr", setting(1, 2**30)),
                ("indptr", setting(0, -5)),
                ("indptr", setting(-1, 2**30)),
                ("indptr", lambda array: array[:-1]),
                ("data", lambda array: array[:-1]),
            ]
        ),
        corrupted("coo", "row", setting(3, 2**30)),
        corrupted("coo", "col", setting(3, -1)),
        corrupted("lil", "rows", setting(3, [1, 99])),
        corrupted("lil", "rows", setting(3, [1, 2, 3])),
    ],
    ids=lambda matrix: matrix.format,
)
def test_corrupt_sparse_matrices(kind, matrix):
    S = kind(4, 16, seed=0)
    for call in (S.transform, S.__matmul__, lambda X: jl.distortion(X, np.eye(16))):
        with pytest.raises(ValueError, match="corrupt"):
            call(matrix)
