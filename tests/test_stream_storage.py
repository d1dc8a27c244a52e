import copy
import os
import pickle
import signal
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jlfast as jl
from jlfast.stream import from_bytes, load
from support import run_python

FIXTURES = Path(__file__).parent / "fixtures" / "version1"
KEYS = ["to", "be", b"\xff", -7, 2**64 - 1, "to"]
ROWS = np.arange(12.0).reshape(4, 3)

# What the files in FIXTURES hold. They are never written again.
SKETCHES = {
    "count_min": lambda: jl.stream.CountMin(11, 3, seed=5).update(KEYS),
    "count_sketch": lambda: jl.stream.CountSketch(11, 3, seed=5, dtype=float).update(KEYS, 0.5),
    "frequent_items": lambda: jl.stream.FrequentItems(2).update(KEYS, [9, 1, 8, 7, 2, 1]),
    "matrix_sketch": lambda: jl.stream.MatrixSketch(
        jl.SparseSign(6, 99, nnz=4, seed=5), 3
    ).update_rows(7, ROWS),
    "frequent_directions": lambda: jl.stream.FrequentDirections(2, 3).update(ROWS),
}
every_kind = pytest.mark.parametrize("name", SKETCHES)


def sealed(data):
    return data + struct.pack("<I", zlib.crc32(data))


@every_kind
def test_version_one_files_open(name):
    stored = load(FIXTURES / f"{name}.sketch")
    assert type(stored) is type(SKETCHES[name]())
    assert stored == SKETCHES[name]()
    assert stored.merge(SKETCHES[name]()) != SKETCHES[name]()


def test_a_stored_pickle_opens():
    assert pickle.loads((FIXTURES / "count_min.pickle").read_bytes()).estimate("to") == 2


def test_the_format_is_as_documented():
    sketch = SKETCHES["count_min"]()
    header = b"\x89JLFAST\n" + struct.pack("<IIQ", 1, 2, 24 + 40 + 33 * 8 + 4)
    body = struct.pack("<QQQQq", 0, 11, 3, 5, 6) + sketch.counters.astype("<i8").tobytes()
    assert sketch.to_bytes() == sealed(header + body)


@every_kind
def test_round_trips(name, tmp_path):
    sketch = SKETCHES[name]()
    path = tmp_path / "skètch"
    sketch.save(path)
    data = sketch.to_bytes()
    assert path.read_bytes() == data
    assert data in pickle.dumps(sketch)
    for other in (
        load(str(path)),
        from_bytes(bytearray(data)),
        pickle.loads(pickle.dumps(sketch)),
        copy.copy(sketch),
    ):
        assert other == sketch
        assert repr(other) == repr(sketch)
        other.merge(sketch)
        assert sketch.to_bytes() == data


@every_kind
def test_every_truncation_and_flipped_bit_is_refused(name):
    data = SKETCHES[name]().to_bytes()
    for size in range(len(data)):
        with pytest.raises(ValueError, match=r"truncated|empty"):
            from_bytes(data[:size])
    for bit in range(8 * len(data)):
        altered = bytearray(data)
        altered[bit // 8] ^= 1 << bit % 8
        with pytest.raises(ValueError, match="sketch"):
            from_bytes(altered)
    with pytest.raises(ValueError, match="should have"):
        from_bytes(data + b"\0")


@pytest.mark.parametrize(
    ("name", "offset", "value", "message"),
    [
        ("count_min", 8, struct.pack("<I", 2), "version 2.*upgrade"),
        ("count_min", 12, struct.pack("<I", 9), "kind 9"),
        ("count_min", 32, struct.pack("<Q", 2**28), "shorter than"),
        ("count_min", 32, struct.pack("<Q", 10), "longer than"),
        ("count_sketch", 64, struct.pack("<d", np.nan), "out of range"),
        ("frequent_items", 32, struct.pack("<Q", 3), "exceed its total"),
        ("matrix_sketch", 80, struct.pack("<Q", 2**27), "shorter than"),
        ("frequent_directions", 32, struct.pack("<Q", 2**27), "shorter than"),
    ],
)
def test_false_contents_under_a_true_checksum(name, offset, value, message):
    data = SKETCHES[name]().to_bytes()[:-4]
    with pytest.raises(ValueError, match=message):
        from_bytes(sealed(data[:offset] + value + data[offset + len(value) :]))


def test_foreign_files(tmp_path):
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(2**40)
    with pytest.raises(ValueError, match="not a jlfast sketch"):
        load(tmp_path / "huge")
    with pytest.raises(IsADirectoryError):
        load(tmp_path)
    with pytest.raises(TypeError, match="use load"):
        from_bytes("words.sketch")
    with pytest.raises(FileNotFoundError, match="absent"):
        SKETCHES["count_min"]().save(tmp_path / "absent" / "x")
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ValueError, match="not a regular file"):
        SKETCHES["count_min"]().save(tmp_path / "pipe")


@pytest.mark.parametrize("killed", [False, True])
def test_a_failed_save_leaves_the_old_file(tmp_path, killed):
    """A limit on file size stops the write midway: with an error, or by a fatal signal."""
    path = tmp_path / "sketch"
    SKETCHES["count_min"]().save(path)
    code = f"""
        import resource, signal
        sketch = jl.stream.CountMin(10**5, 3)
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL if {killed} else signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (10**5, 10**5))
        sketch.save({str(path)!r})
    """
    result = run_python(code, check=False)
    assert load(path) == SKETCHES["count_min"]()
    if killed:
        assert result.returncode == -signal.SIGXFSZ
    else:
        assert "OSError" in result.stderr
        assert os.listdir(tmp_path) == ["sketch"]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_saving_keeps_the_owners(tmp_path):
    path = tmp_path / "sketch"
    path.touch(0o640)
    os.chown(path, 1234, 4321)
    SKETCHES["count_min"]().save(path)
    assert (path.stat().st_uid, path.stat().st_gid) == (1234, 4321)


def test_a_pipe_is_refused_before_it_is_read():
    data = jl.stream.CountMin(8, 2).to_bytes()
    reading, writing = os.pipe()
    with open(reading, "rb") as source:
        with open(writing, "wb") as sink:
            sink.write(data)
        with pytest.raises(ValueError, match="not a regular file"):
            load(f"/dev/fd/{reading}")
        assert source.read() == data


def test_saving_keeps_links_and_permissions(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(0o600)
    link.symlink_to("real")
    SKETCHES["count_min"]().save(link)
    assert link.is_symlink()
    assert real.stat().st_mode & 0o777 == 0o600
    assert_array_equal(load(real).estimate(["to"]), [2])
