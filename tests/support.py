"""What several test modules share."""

import os
import subprocess
import sys
import textwrap

import numpy as np
from scipy import sparse

import jlfast as jl

#: Every kind of map. Each gets all the contract tests.
KINDS = [jl.SRHT, jl.SparseSign, jl.Gaussian, jl.Rademacher, jl.Achlioptas, jl.FJLT]

INEXACT = [np.float32, np.float64, np.complex64, np.complex128]

#: The dtype of the result for each dtype of input.
RESULT_DTYPES = {dtype: dtype for dtype in INEXACT} | {np.float16: np.float32}
RESULT_DTYPES |= {np.dtype(code).type: np.float64 for code in "?bBhHiIlL"}


def random_array(rng, shape, dtype=np.float64):
    kind = np.dtype(dtype).kind
    if kind in "biu":
        return rng.integers(-100 if kind == "i" else 0, 2 if kind == "b" else 100, shape).astype(
            dtype
        )
    values = rng.standard_normal(shape)
    return (values + 1j * rng.standard_normal(shape) if kind == "c" else values).astype(dtype)


def assert_close(actual, expected, terms=0):
    """Equal to within 40 roundings, in the precision of `actual`, of the largest value.

    `terms` is a typical value's size, for results so few that all may happen to be small.
    """
    assert actual.shape == expected.shape
    tolerance = 40 * np.finfo(actual.dtype).eps * np.abs(expected).max(initial=terms)
    assert np.abs(actual - expected).max(initial=0) <= tolerance


def unaligned(x):
    copy = np.zeros(x.nbytes + 1, np.uint8)[1:].view(x.dtype).reshape(x.shape)
    copy[...] = x
    return copy


def in_records(x):
    """Strides that are no multiple of the item size."""
    records = np.zeros(x.shape[:1], [("values", x.dtype, x.shape[1:]), ("tag", np.uint8)])
    records["values"] = x
    return records["values"]


def spaced(x):
    whole = np.zeros([2 * size for size in x.shape], x.dtype)
    view = whole[(slice(None, None, 2),) * x.ndim]
    view[...] = x
    return view


def inside_a_larger_array(x):
    view = np.zeros([size + 3 for size in x.shape], x.dtype)[(slice(1, -2),) * x.ndim]
    view[...] = x
    return view


def read_only(x):
    copy = x.copy()
    copy.flags.writeable = False
    return copy


#: Each gives a new array with the same values.
WRITABLE_LAYOUTS = {
    "c": np.array,
    "fortran": lambda x: x.copy(order="F"),
    "spaced": spaced,
    "inside": inside_a_larger_array,
    "reversed": lambda x: np.flip(np.flip(x).copy()),
    "unaligned": unaligned,
    "records": in_records,
}
LAYOUTS = WRITABLE_LAYOUTS | {
    "read_only": read_only,
    "big_endian": lambda x: x.astype(x.dtype.newbyteorder(">")),
    "big_endian_fortran": lambda x: x.astype(x.dtype.newbyteorder(">"), order="F"),
}


def with_int64_indices(matrix):
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


def unsorted_with_duplicates(x):
    rows = [np.tile(np.flatnonzero(row)[::-1], 2) for row in x]
    data = np.concatenate([row[indices] / 2 for row, indices in zip(x, rows, strict=True)])
    indptr = np.cumsum([0, *map(len, rows)])
    return sparse.csr_array((data, np.concatenate(rows), indptr), shape=x.shape)


SPARSE_FORMS = {
    name: getattr(sparse, name)
    for name in ("csr_array", "csc_array", "coo_array", "bsr_array", "lil_array", "dok_array")
} | {
    "csr_matrix": sparse.csr_matrix,
    "coo_matrix": sparse.coo_matrix,
    "csr_int64": lambda x: with_int64_indices(sparse.csr_array(x)),
    "csc_int64": lambda x: with_int64_indices(sparse.csc_array(x)),
    "csr_unsorted": unsorted_with_duplicates,
    "csc_unsorted": lambda x: unsorted_with_duplicates(x.T).T,
}


def run_python(code, *, check=True, imports="numpy as np, jlfast as jl", **environment):
    """Run code in a new interpreter that has made these imports."""
    clean = {k: v for k, v in os.environ.items() if not k.startswith(("JLFAST_", "OMP_"))}
    # A job in the background inherits a deaf ear for Ctrl-C.
    preamble = (
        f"import signal, {imports}; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    )
    result = subprocess.run(
        [sys.executable, "-c", preamble + textwrap.dedent(code)],
        env=clean | environment,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert not check or result.returncode == 0, result.stderr
    return result
