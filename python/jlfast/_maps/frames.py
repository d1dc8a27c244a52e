"""Large pandas frames that NumPy could not view, only copy."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._arrays import RESULT_TYPES, Array, as_array, is_instance, kind_of_column
from .._out import overlaps
from .._sparse import Compressed

_LEAST_VALUES = 2**20
# A frame that stores more of its values is quicker to multiply as a dense one.
_MOST_DENSITY = 1 / 16


class _Group(NamedTuple):
    """The columns that pandas keeps in one array: a lone one, or one in each row."""

    places: slice | Array
    values: Any


def scattered_frame(X: Any, name: str) -> ScatteredFrame | None:
    """Return a reader for `X` if it is such a frame."""
    if not _is_large_frame(X):
        return None
    groups = _groups_of(X)
    is_one_array = len(groups) == 1 and isinstance(groups[0].values, np.ndarray)
    return None if is_one_array else ScatteredFrame(X, groups, name)


def compressed_frame(X: Any, name: str) -> Compressed | None:
    """Return `X` as a sparse matrix, if it is a large frame that is mostly sparse columns."""
    groups = _groups_of(X) if _is_large_frame(X) else []
    has_sparse = any(_is_sparse(values) for _, values in groups)
    return ScatteredFrame(X, groups, name).compressed() if has_sparse else None


def _is_large_frame(X: Any) -> bool:
    return is_instance(X, "pandas", "DataFrame") and X.size > _LEAST_VALUES


def _internal_groups(frame: Any) -> list[_Group]:
    return [_Group(block.mgr_locs.indexer, block.values) for block in frame._mgr.blocks]


def _groups_of(frame: Any) -> list[_Group]:
    try:
        return _internal_groups(frame)
    except AttributeError:
        # The public way makes a Series of each column, which takes far longer.
        return [_Group(slice(j, j + 1), item.values) for j, (_, item) in enumerate(frame.items())]


def _is_sparse(values: Any) -> bool:
    """Tell whether this is a column that leaves out its zeros."""
    if not is_instance(values, "pandas.arrays", "SparseArray"):
        return False
    return np.isscalar(values.fill_value) and bool(values.fill_value == 0)


class ScatteredFrame:
    """Reads a frame a slice of rows at a time, or as a sparse matrix."""

    def __init__(self, frame: Any, groups: list[_Group], name: str) -> None:
        self.shape: tuple[int, int] = frame.shape
        examples = {values.dtype: places for places, values in groups}
        others = {dtype for dtype in examples if kind_of_column(dtype) not in "biufc"}
        # Objects go first and whole: any of them may be complex, or be refused.
        self._groups = [
            _Group(places, as_array(frame.iloc[:, places], name).T)
            if values.dtype in others
            else _Group(places, values)
            for places, values in groups
        ]
        if others:
            is_complex = any(kind_of_column(values.dtype) == "c" for _, values in self._groups)
            self.dtype: np.dtype[Any] = np.dtype(complex if is_complex else float)
        else:
            numbers = np.arange(self.shape[1])
            # A lone nullable column would keep its own type.
            chosen = sorted({0, self.shape[1] - 1, *(numbers[at][0] for at in examples.values())})
            self.dtype = RESULT_TYPES[as_array(frame.iloc[:1, chosen], name).dtype]

    def __getitem__(self, rows: slice) -> Array:
        block = np.empty((self.shape[1], rows.stop - rows.start), self.dtype)
        for places, values in self._groups:
            block[places] = self._read(values, rows)
        return block.T

    def overlaps(self, out: Array) -> bool:
        """Tell whether writing to `out` could change the frame."""
        rows = slice(0, self.shape[0])
        return any(
            overlaps(self._read(values, rows), out)
            for _, values in self._groups
            if not _is_sparse(values)
        )

    def compressed(self) -> Compressed | None:
        """Return the frame as a sparse matrix, if it is mostly sparse columns."""
        n, d = self.shape
        sparse = [_is_sparse(values) for _, values in self._groups]
        if not any(sparse):
            return None
        counts = np.full(d, n)
        for (places, values), is_sparse in zip(self._groups, sparse, strict=True):
            if is_sparse:
                counts[places] = values.npoints
        indptr = np.concatenate([[0], np.cumsum(counts)])
        if indptr[-1] > _MOST_DENSITY * n * d:
            return None
        # pandas numbers the rows of a sparse column with 32 bits too.
        indices, data = np.empty(indptr[-1], np.int32), np.empty(indptr[-1], self.dtype)
        for (places, values), is_sparse in zip(self._groups, sparse, strict=True):
            rows = values.sp_index.indices if is_sparse else np.arange(n)
            columns = values.sp_values if is_sparse else self._read(values, slice(0, n))
            for start, column in zip(indptr[:-1][places], np.atleast_2d(columns), strict=True):
                indices[start : start + len(rows)] = rows
                data[start : start + len(rows)] = column
        return Compressed(False, self.shape, indptr, indices, data)

    def _read(self, values: Any, rows: slice) -> Array:
        if isinstance(values, np.ndarray):
            return values[..., rows]
        if not _is_sparse(values):
            return np.asarray(values[rows].to_numpy(self.dtype, na_value=np.nan))
        # pandas would pass over the whole column for each slice.
        stored = values.sp_index.indices
        within = slice(*stored.searchsorted(np.array([rows.start, rows.stop], stored.dtype)))
        column = np.zeros(rows.stop - rows.start, self.dtype)
        column[stored[within] - rows.start] = values.sp_values[within]
        return column
