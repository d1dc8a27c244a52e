"""The door for SciPy's sparse formats."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from . import _core
from ._arrays import Array, as_array


class Compressed(NamedTuple):
    """The arrays of a CSR or CSC matrix, which the core validates before each use."""

    by_rows: bool
    shape: tuple[int, int]
    indptr: Array
    indices: Array
    data: Array

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the values."""
        return self.data.dtype

    @property
    def T(self) -> Compressed:
        """The transpose, in the same memory."""
        return self._replace(by_rows=not self.by_rows, shape=(self.shape[1], self.shape[0]))

    def position_of(self, entry: int) -> tuple[int, int]:
        """Return the row and column of a stored entry."""
        line = int(np.searchsorted(self.indptr, entry, side="right")) - 1
        index = int(self.indices[entry])
        return (line, index) if self.by_rows else (index, line)

    def trimmed(self) -> Compressed:
        """Return a valid matrix without the stored entries that belong to no line."""
        first, last = int(self.indptr[0]), int(self.indptr[-1])
        return self._replace(
            indptr=self.indptr - first, indices=self.indices[first:last], data=self.data[first:last]
        )

    def in_rows(self) -> Compressed:
        """Return a real matrix as CSR. If that takes a copy, it is in double precision."""
        return self if self.by_rows else Compressed(True, self.shape, *_core.recompress(self))

    def to_scipy(self) -> Any:
        """Return a SciPy array that is safe to compute with, in the type of the result."""
        from scipy import sparse

        _core.validate_sparse(self)
        stored = self.trimmed()
        data = stored.data.astype(complex if self.dtype.kind == "c" else float)
        arrays = (data, stored.indices.copy(), stored.indptr)
        return (sparse.csr_array if self.by_rows else sparse.csc_array)(arrays, shape=self.shape)


def as_compressed(matrix: Any, name: str, *, transpose: bool = False) -> Compressed:
    """View a sparse array (or its transpose) as rows, with any leading axes flattened."""
    is_list = matrix.format == "coo" and matrix.ndim == 2
    if is_list and matrix.row.dtype.kind == matrix.col.dtype.kind == "i":
        return _from_coo(matrix, name, transpose)
    if matrix.format not in ("csr", "csc"):
        # SciPy's conversions trust their input, and would write out of bounds.
        _validate_for_conversion(matrix, name)
        if matrix.ndim != 2:
            matrix = matrix.tocoo().reshape(math.prod(matrix.shape[:-1]), matrix.shape[-1])
        elif transpose:
            # Converting first would allocate a pointer for each of possibly 2**40 rows.
            matrix, transpose = matrix.T, False
        matrix = matrix.tocsr()
    shape = matrix.shape if matrix.ndim == 2 else (1, matrix.shape[0])
    compressed = Compressed(
        matrix.format == "csr",
        (int(shape[0]), int(shape[1])),
        _as_indices(matrix.indptr, name),
        _as_indices(matrix.indices, name),
        as_array(matrix.data, name),
    )
    if compressed.dtype == bool:
        compressed = _with_each_truth_once(compressed)
    return compressed.T if transpose else compressed


def _from_coo(matrix: Any, name: str, transpose: bool) -> Compressed:
    axes = [(int(matrix.shape[0]), matrix.row), (int(matrix.shape[1]), matrix.col)]
    (height, rows), (width, columns) = axes[::-1] if transpose else axes
    places = _as_indices(rows, name), _as_indices(columns, name)
    try:
        return _sorted_and_summed((height, width), *places, as_array(matrix.data, name))
    except ValueError as error:
        refusal = error
    # The core knows neither the argument's name nor which way round its axes were.
    _validate_for_conversion(matrix, name)
    raise refusal


def _sorted_and_summed(
    shape: tuple[int, int], rows: Array, columns: Array, values: Array
) -> Compressed:
    """Give what SciPy's ``tocsr`` does, several times as quickly."""
    indptr, indices, data, has_duplicates = _core.sort_entries(shape, rows, columns, values)
    if not has_duplicates:
        return Compressed(True, shape, indptr, indices, data)
    from scipy import sparse

    if len(data) < 2**31:
        indptr = indptr.astype(indices.dtype, copy=False)
    summed = sparse.csr_array((data, indices, indptr), shape=shape)
    summed.has_sorted_indices = True
    summed.sum_duplicates()
    return Compressed(True, shape, summed.indptr, summed.indices, summed.data)


def _with_each_truth_once(compressed: Compressed) -> Compressed:
    """Drop repeats of True, which the core would add as numbers."""
    _core.validate_sparse(compressed)
    # SciPy's own flag for this goes stale if the indices are changed in place.
    stored = compressed.trimmed()
    starts, indices = stored.indptr, stored.indices
    is_new = np.ones(len(indices) + 1, bool)
    np.greater(indices[1:], indices[:-1], out=is_new[1:-1])
    is_new[starts] = True
    if is_new.all():
        return compressed
    lines = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    shape = (compressed if compressed.by_rows else compressed.T).shape
    summed = _sorted_and_summed(shape, lines, indices, stored.data)
    return summed if compressed.by_rows else summed.T


def _as_indices(indices: Any, name: str) -> Array:
    array = np.asarray(indices)
    if array.dtype.kind not in "iu" or array.ndim != 1:
        raise TypeError(f"The indices of {name} must be a vector of integers, not {array.dtype}.")
    array = np.ascontiguousarray(array, np.int32 if array.dtype == np.int32 else np.int64)
    return array if array.flags.aligned else array.copy()


def _validate_for_conversion(matrix: Any, name: str) -> None:
    fault = None
    if matrix.format == "coo":
        coordinates = matrix.coords if hasattr(matrix, "coords") else (matrix.row, matrix.col)
        for axis, (indices, size) in enumerate(zip(coordinates, matrix.shape, strict=True)):
            if indices.shape != matrix.data.shape:
                fault = f"it has {indices.size} indices for {matrix.data.size} values"
            elif indices.size and not 0 <= indices.min() <= indices.max() < size:
                span = f"{indices.min()} to {indices.max()}"
                fault = f"axis {axis} of length {size} has indices from {span}"
    elif matrix.format == "bsr":
        height, width = matrix.blocksize
        shape = (matrix.shape[0] // height, matrix.shape[1] // width)
        arrays = (_as_indices(matrix.indptr, name), _as_indices(matrix.indices, name))
        _core.validate_sparse(Compressed(True, shape, *arrays, matrix.data[:, 0, 0]))
    elif matrix.format == "lil":
        if list(map(len, matrix.rows)) != list(map(len, matrix.data)):
            fault = "its rows and data differ in length"
        elif any(row and not 0 <= min(row) <= max(row) < matrix.shape[1] for row in matrix.rows):
            fault = f"it has indices outside its {matrix.shape[1]} columns"
    elif matrix.format == "dia" and len(matrix.offsets) != len(matrix.data):
        fault = f"it has {len(matrix.offsets)} offsets for {len(matrix.data)} diagonals"
    if fault:
        raise ValueError(
            f"The sparse matrix {name} is corrupt: {fault}. Rebuild it from its entries."
        )
