"""From one .npy file into another."""

import sys

import numpy as np
import pytest
from numpy.lib.format import open_memmap
from numpy.testing import assert_array_equal
from scipy.linalg import hadamard

import jlfast as jl
from support import KINDS, run_python


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts mmap in RLIMIT_DATA")
@pytest.mark.parametrize(
    ("method", "dtype", "fortran"),
    [
        ("srht", "f4", False),
        ("srht", "u1", True),
        ("sparse_sign", "f8", False),
        ("gaussian", "f4", False),
    ],
)
def test_files_far_larger_than_the_data_segment(method, dtype, fortran, tmp_path):
    """The input file is mostly a hole of 1 GiB, and the process may take 100 MiB more."""
    code = f"""
        import os, re, resource, tqdm.auto
        from numpy.lib.format import open_memmap
        os.chdir({str(tmp_path)!r})
        d, k = 16384, 32
        n = 2**30 // d // np.dtype("{dtype}").itemsize
        rows = np.random.default_rng(0).integers(100, size=(3, d)).astype("{dtype}")
        X = open_memmap("x.npy", "w+", "{dtype}", (n, d), fortran_order={fortran})
        X[[0, n // 2, -1]] = rows
        expected = jl.project(rows, k, method="{method}", seed=0)
        np.ones((300, 300)) @ np.ones((300, 300))  # BLAS takes its buffers.

        used = int(re.search(r"VmData:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
        resource.setrlimit(resource.RLIMIT_DATA, (used + 100 * 2**20,) * 2)
        X, out = np.load("x.npy", "r"), open_memmap("y.npy", "w+", expected.dtype, (n, k))
        try:
            np.array(X[: n // 8])
            raise SystemExit("the cap does not hold")
        except MemoryError:
            pass
        assert jl.project(X, k, method="{method}", seed=0, out=out, progress=True) is out
        out.flush()
        Y = np.load("y.npy")
        assert np.allclose(Y[[0, n // 2, -1]], expected, atol=0.05) and Y.any(axis=1).sum() == 3
    """
    bars = run_python(code, JLFAST_NUM_THREADS="2", OPENBLAS_NUM_THREADS="1").stderr
    (tmp_path / "x.npy").unlink()
    assert "checking: 100%" in bars
    assert "\n100%" in bars


@pytest.fixture
def files(tmp_path, rng):
    np.save(tmp_path / "x.npy", rng.normal(size=(40, 256)))
    np.save(tmp_path / "y.npy", np.full((40, 16), 7.0))
    return tmp_path / "x.npy", tmp_path / "y.npy"


@pytest.mark.parametrize(
    ("out_for", "error", "message"),
    [
        (lambda x, y: np.load(y, "r"), ValueError, "read-only"),
        (lambda x, y: np.load(y, "r+")[1:], ValueError, "shape"),
        (lambda x, y: np.load(y, "r+").view(np.int64), TypeError, "dtype"),
        (lambda x, y: str(y), TypeError, "array or memmap"),
        (lambda x, y: np.load(x, "r+")[:, :16], ValueError, "overlaps X"),
        (lambda x, y: np.memmap(x, float, "r+", 9000, (40, 16)), ValueError, "overlaps X"),
    ],
)
def test_a_bad_out_is_refused_before_anything_is_written(out_for, error, message, files):
    before = [path.read_bytes() for path in files]
    with pytest.raises(error, match=message):
        jl.project(np.load(files[0], "r"), 16, seed=0, out=out_for(*files))
    assert [path.read_bytes() for path in files] == before


def test_nan_in_the_last_row_leaves_out_untouched(files):
    np.load(files[0], "r+")[-1, -1] = np.nan
    with pytest.raises(ValueError, match=r"X\[39, 255\]"):
        jl.project(np.load(files[0], "r"), 16, out=np.load(files[1], "r+"), progress=True)
    assert (np.load(files[1]) == 7).all()


def test_plain_views_of_a_file_opened_twice_may_not_overlap(files):
    x, y = (np.asarray(np.load(files[0], mode)).ravel() for mode in ("r", "r+"))
    with pytest.raises(ValueError, match="overlaps X"):
        jl.SRHT(16, 256, seed=0).transform(x[:256], out=y[250:266])
    with pytest.raises(ValueError, match="overlaps x"):
        jl.fwht(x[:256], out=y[1:257])


def test_other_parts_of_the_same_file_may_take_the_result(files):
    S, X = jl.SRHT(16, 128, seed=0), np.load(files[0])
    S.transform(np.load(files[0], "r")[:, :128], out=np.load(files[0], "r+")[:, -16:])
    assert_array_equal(np.load(files[0])[:, -16:], S.transform(X[:, :128]))


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_opened_twice_is_transformed_in_place(kind, files):
    S, X = kind(256, 256, seed=0), np.load(files[0])
    S.transform(np.load(files[0], "r"), out=open_memmap(files[0], "r+"))
    jl.fwht(np.load(files[0], "r"), out=open_memmap(files[0], "r+"))
    assert_array_equal(np.load(files[0]), jl.fwht(S.transform(X)))


@pytest.mark.parametrize("offset", [0, 4092])
def test_pages_are_prepared_without_a_change_to_any_value(rng, offset, tmp_path):
    """The file ends with the array, and `out` lies amid values that must stay."""
    X = rng.integers(-9, 9, (2309, 1024)).astype("f4")
    (tmp_path / "x").write_bytes(bytes(offset) + X.tobytes())
    mapped = np.memmap(tmp_path / "x", "f4", "r", offset, X.shape)
    room = np.zeros((len(X) + 2, 1024), "f4")
    room[[0, -1]] = 7
    jl.fwht(mapped, out=room[1:-1])
    assert_array_equal(room[1:-1], X @ hadamard(1024, "f4"))
    assert_array_equal(room[[0, -1]], 7)
    # Two views of one array are not known to be the same, so their pages are prepared too.
    for rows in (5, 200, len(X)):
        both = X[:rows].copy()
        assert_array_equal(jl.fwht(both[:], out=both[:]), room[1 : rows + 1])
