"""One interface to a matrix that may be dense, sparse, or known only by its products."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from . import _core
from ._arrays import RESULT_TYPES, Array, as_array, converted, is_instance, is_sparse
from ._maps.linear import LinearMap
from ._operands import Operand, as_matrix, require_finite
from ._products import product
from ._sparse import Compressed, as_compressed

_BLOCK_VALUES = 2**21
# With more vectors than this, BLAS beats one pass of the fused kernel for each.
_MAX_FUSED_VECTORS = 8
# Such a block stays in cache between two products, and SciPy holds the GIL only briefly for it.
_CACHED_VALUES = 2**18
_TERMS_IN_TURN = 128


def in_double(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return float64 or complex128."""
    return np.result_type(dtype, np.float64)


def squared_norms(columns: Array) -> Array:
    """Return the squared length of each column."""
    return np.asarray(np.einsum("ij,ij->j", columns.conj(), columns).real)


def column_lengths(columns: Array) -> Array:
    """Return the length of each column."""
    return np.sqrt(squared_norms(columns))


class Operator:
    """An m x n matrix A. All the vectors that it takes and gives are columns of a matrix."""

    shape: tuple[int, int]
    #: The type that results computed from A have.
    dtype: np.dtype[Any]
    #: Whether all its entries are stored, so that a direct method wastes nothing.
    is_dense = False

    def times(self, X: Array) -> Array:
        """Return A X."""
        raise NotImplementedError

    def careful_times(self, X: Array) -> Array:
        """Return A X for a few columns, with less rounding in long rows if that can be had."""
        return self.times(X)

    def adjoint_times(self, Y: Array) -> Array:
        """Return Aᴴ Y."""
        raise NotImplementedError

    def gradient(self, X: Array, B: Array | None = None) -> tuple[Array, Array]:
        """Return Aᴴ R and the squared norms of R = B - A X, where B is zero by default."""
        residual = -self.times(X) if B is None else B - self.times(X)
        return self.adjoint_times(residual), squared_norms(residual)

    def sketch(self, S: LinearMap) -> Array:
        """Return S A in double precision."""
        return np.hstack([S @ block for block in self._column_blocks()])

    def sketch_adjoint(self, S: LinearMap) -> Array:
        """Return S Aᴴ in double precision."""
        return Adjoint(self).sketch(S)

    def row_blocks(self, height: int) -> Iterator[tuple[slice, Array]]:
        """Yield A densely, in blocks of about this height if it can."""
        m, n = self.shape
        if m < n:
            yield slice(None), np.hstack(list(Adjoint(self)._column_blocks())).conj().T
        else:
            yield slice(None), np.hstack(list(self._column_blocks()))

    def require_finite(self, derived: Array) -> None:
        """Explain it if something computed from all of A is not finite."""
        if not _core.all_finite(derived):
            self.require_finite_entries()
            raise ValueError(
                "Products with A give NaN or infinity. Check A for them, or scale it down."
            )

    def require_finite_entries(self) -> None:
        """Say where an entry is not finite, if the entries are at hand."""

    def _column_blocks(self) -> Iterator[Array]:
        m, n = self.shape
        width = max(1, _BLOCK_VALUES // max(m, n))
        for start in range(0, n, width):
            block = self.times(np.eye(n, min(width, n - start), -start))
            yield block.astype(in_double(self.dtype), copy=False)


class Adjoint(Operator):
    """Aᴴ for another operator A."""

    def __init__(self, base: Operator) -> None:
        self.base = base
        self.shape = (base.shape[1], base.shape[0])
        self.dtype = base.dtype

    def times(self, X: Array) -> Array:
        """Return Aᴴ X."""
        return self.base.adjoint_times(X)

    def adjoint_times(self, Y: Array) -> Array:
        """Return A Y."""
        return self.base.times(Y)

    def careful_times(self, X: Array) -> Array:
        """Return Aᴴ X for a few columns."""
        if isinstance(self.base, Dense):
            return Dense(self.base.entries.T).careful_times(X.conj()).conj()
        return self.times(X)

    def gradient(self, X: Array, B: Array | None = None) -> tuple[Array, Array]:
        """Return A R and the squared norms of R = B - Aᴴ X, reading an array once."""
        if not isinstance(self.base, Dense):
            return super().gradient(X, B)
        transposed = Dense(self.base.entries.T)
        conjugate, squares = transposed.gradient(X.conj(), None if B is None else B.conj())
        return conjugate.conj(), squares

    def require_finite_entries(self) -> None:
        """Say where an entry of A is not finite."""
        self.base.require_finite_entries()


class MatrixFree(Operator):
    """A SciPy ``LinearOperator`` or a jlfast map."""

    def __init__(self, operator: Any) -> None:
        self._operator = operator
        self.shape = (int(operator.shape[0]), int(operator.shape[1]))
        self.dtype = RESULT_TYPES.get(np.dtype(operator.dtype), np.dtype(float))

    def times(self, X: Array) -> Array:
        """Return A X."""
        return self._apply(self._operator.matvec, self._operator.matmat, X)

    def adjoint_times(self, Y: Array) -> Array:
        """Return Aᴴ Y."""
        try:
            return self._apply(self._operator.rmatvec, self._operator.rmatmat, Y)
        except (NotImplementedError, TypeError):
            try:
                self._operator.rmatvec(Y[:, 0].real)
            except NotImplementedError:
                raise TypeError("A has no adjoint. Give the LinearOperator an rmatvec.") from None
            raise

    def _apply(self, to_vector: Any, to_matrix: Any, X: Array) -> Array:
        if X.dtype.kind == "c" and self.dtype.kind != "c":
            # A real operator need not expect complex input.
            return self._apply(to_vector, to_matrix, X.real) + 1j * self._apply(
                to_vector, to_matrix, X.imag
            )
        # An operator may hand back its argument, a buffer that it reuses, or a read-only array.
        take = np.asarray if isinstance(self._operator, LinearMap) else np.array
        return take(to_vector(X[:, 0])).reshape(-1, 1) if X.shape[1] == 1 else take(to_matrix(X))


def _sketch_rows(S: LinearMap, rows: Operand) -> Array:
    """Return ``S @ rows.T``, summed in double precision whatever the input's."""
    out = np.empty((rows.shape[0], S.shape[0]), in_double(rows.dtype))
    S._multiply(rows, out, adjoint=False)
    return out.T


class Stored(Operator):
    """A matrix whose entries the core can read."""

    def __init__(self, entries: Operand) -> None:
        self.entries = entries
        self.shape = (entries.shape[0], entries.shape[1])
        self.dtype = RESULT_TYPES[entries.dtype]

    def gradient(self, X: Array, B: Array | None = None) -> tuple[Array, Array]:
        """Return Aᴴ R and the squared norms of R = B - A X, reading A once."""
        real = self._real_view()
        if real is None:
            return super().gradient(X, B)
        if X.dtype.kind != "c":
            gradient, squares = _core.residual_gradient(real, X.T, None if B is None else B.T)
            return gradient.T, squares
        # The real and the imaginary part of R are two real problems.
        count = X.shape[1]
        rows = np.ascontiguousarray(X.T)
        if self.dtype.kind == "c":
            parts = np.vstack([rows.conj(), 1j * rows.conj()]).view(float)
        else:
            parts = np.vstack([rows.real, rows.imag])
        sides = None if B is None else np.vstack([B.T.real, B.T.imag])
        gradient, squares = _core.residual_gradient(real, parts, sides)
        if self.dtype.kind == "c":
            gradient = gradient.view(complex).conj()
        return (gradient[:count] + 1j * gradient[count:]).T, squares[:count] + squares[count:]

    def sketch(self, S: LinearMap) -> Array:
        """Return S A in double precision."""
        return _sketch_rows(S, self.entries.T)

    def sketch_adjoint(self, S: LinearMap) -> Array:
        """Return S Aᴴ in double precision."""
        return _sketch_rows(S, self.entries).conj()

    def _real_view(self) -> Operand | None:
        """Return A for the fused kernel, with a complex entry as two columns, if that is free."""
        raise NotImplementedError

    def require_finite_entries(self) -> None:
        """Say where an entry is not finite."""
        require_finite(self.entries, "A")


class Dense(Stored):
    """An array of any layout and type."""

    entries: Array
    is_dense = True

    def times(self, X: Array) -> Array:
        """Return A X."""
        if X.shape[1] == 1 and self.entries.dtype == X.dtype and self.entries.flags.forc:
            return np.asarray(self.entries @ X)
        # OpenBLAS is a quarter quicker with the long side last.
        parts = [X.T @ block.T for _, block in self._blocks_for(X)]
        return np.asarray(parts[0] if len(parts) == 1 else np.hstack(parts)).T

    def careful_times(self, X: Array) -> Array:
        """Return A X, on the BLAS that `lstsq` keeps to."""
        return np.vstack([product(block, X) for _, block in self._blocks_for(X)])

    def adjoint_times(self, Y: Array) -> Array:
        """Return Aᴴ Y."""
        total = sum(Y[rows].conj().T @ block for rows, block in self._blocks_for(Y))
        return np.asarray(total).conj().T

    def gradient(self, X: Array, B: Array | None = None) -> tuple[Array, Array]:
        """Return Aᴴ R and the squared norms of R = B - A X, reading A once."""
        if X.shape[1] <= _MAX_FUSED_VECTORS and self._real_view() is not None:
            return super().gradient(X, B)
        X = np.asfortranarray(X, np.result_type(self.dtype, X))
        conjugate, squares = np.zeros_like(X), np.zeros(X.shape[1])
        for rows, block in self.row_blocks(max(256, _CACHED_VALUES // self.shape[1])):
            if block.dtype != X.dtype or not block.flags.forc:
                block = block.astype(X.dtype)
            residual = -product(block, X) if B is None else B[rows] - product(block, X)
            conjugate += product(block.T, residual.conj())
            squares += squared_norms(residual)
        return conjugate.conj(), squares

    def row_blocks(self, height: int) -> Iterator[tuple[slice, Array]]:
        """Yield views of A."""
        for start in range(0, self.shape[0], height):
            yield slice(start, start + height), self.entries[start : start + height]

    def _blocks_for(self, vectors: Array) -> Iterator[tuple[slice, Array]]:
        A, dtype = self.entries, np.result_type(self.dtype, vectors)
        if A.dtype == dtype and A.flags.forc and A.flags.aligned:
            yield slice(None), A
        else:
            for rows, block in self.row_blocks(max(1, _BLOCK_VALUES // self.shape[1])):
                yield rows, converted(block, dtype)

    def _real_view(self) -> Operand | None:
        A = self.entries
        if self.dtype.kind != "c":
            return A
        return A.view(A.real.dtype) if A.strides[1] == A.itemsize else None


def _sparse_product(matrix: Compressed, X: Array) -> Array:
    out = np.empty((matrix.shape[0], X.shape[1]), order="F")
    _core.sparse_product(matrix, X, out)
    return out


class Sparse(Stored):
    """A sparse matrix, which is copied to CSR in double precision when that is first needed."""

    entries: Compressed

    def __init__(self, entries: Compressed) -> None:
        self._given = entries if entries.dtype.kind == "c" else entries.in_rows()
        is_ready = self._given.by_rows and self._given.dtype in (np.float64, np.complex128)
        super().__init__(self._given if is_ready else as_compressed(self._matrix, "A"))
        self.dtype = RESULT_TYPES[entries.dtype]

    @cached_property
    def _matrix(self) -> Any:
        """A copy for SciPy's products, which trust their input."""
        return self._given.to_scipy().tocsr()

    @cached_property
    def _transposed(self) -> Any:
        """A view of that. Making it takes as long as a small product."""
        return self._matrix.T

    @cached_property
    def by_columns(self) -> Any:
        """A copy in CSC, from which columns are quick to take."""
        return self._matrix.tocsc()

    def times(self, X: Array) -> Array:
        """Return A X."""
        if self._suits_the_core(X):
            return _sparse_product(self.entries, X)
        return np.asarray(self._matrix @ X)

    def line_lengths(self, *, of_rows: bool) -> Array:
        """Return how many entries each row, or each column, stores."""
        if of_rows:
            return np.diff(self.entries.indptr)
        return np.bincount(self._matrix.indices, minlength=self.shape[1])

    def _suits_the_core(self, X: Array) -> bool:
        return X.shape[1] > 2 and X.dtype.kind != "c" and self.dtype.kind != "c"

    def careful_times(self, X: Array) -> Array:
        """Sum each row in short pieces, and those in pairs. SciPy adds all its terms in turn."""
        A = self._matrix
        cuts = np.sort(np.r_[A.indptr, np.arange(0, A.nnz, _TERMS_IN_TURN, dtype=A.indptr.dtype)])
        pieces = type(A)((A.data, A.indices, cuts), shape=(len(cuts) - 1, A.shape[1]))
        # Each earlier row, and each cut within those rows, has begun a piece.
        starts = np.arange(A.shape[0]) - (-A.indptr[:-1] // _TERMS_IN_TURN)
        return np.column_stack([np.add.reduceat(pieces @ x, starts) for x in X.T])

    def adjoint_times(self, Y: Array) -> Array:
        """Return Aᴴ Y."""
        if self._suits_the_core(Y):
            return _sparse_product(self.entries.T, Y)
        return np.asarray(self._transposed @ Y.conj()).conj()

    def row_blocks(self, height: int) -> Iterator[tuple[slice, Array]]:
        """Yield a few rows at a time, made dense."""
        for start in range(0, self.shape[0], height):
            yield slice(start, start + height), self._matrix[start : start + height].toarray()

    def _real_view(self) -> Operand | None:
        return None if self.dtype.kind == "c" else self.entries


def as_operator(A: Any) -> Operator:
    """Wrap an argument named A, which must not be empty."""
    operator: Operator
    if isinstance(A, LinearMap):
        operator = MatrixFree(A)
    elif is_instance(A, "scipy.sparse.linalg", "LinearOperator") or hasattr(A, "matvec"):
        from scipy.sparse.linalg import aslinearoperator

        operator = MatrixFree(aslinearoperator(A))
    else:
        entries = as_matrix(A, "A")
        operator = Sparse(entries) if isinstance(entries, Compressed) else Dense(entries)
    require_entries(operator.shape)
    return operator


def require_entries(shape: tuple[int, int]) -> None:
    """Refuse an empty A."""
    if 0 in shape:
        raise ValueError(f"A has shape {shape}, but needs at least one row and column.")


def require_side_shape(shape: tuple[int, ...], rows: int) -> None:
    """Refuse a b that does not match the rows of A."""
    if len(shape) > 2 or shape[0] != rows:
        raise ValueError(
            f"b has shape {shape}, but A has {rows:,} rows, so it must have shape "
            f"({rows},) or ({rows}, n_problems)."
        )


def as_right_hand_sides(b: Any, rows: int) -> Array:
    """Return a finite vector or matrix with this many rows."""
    array = as_array(as_matrix(b, "b").to_scipy().toarray() if is_sparse(b) else b, "b")  # type: ignore[union-attr]
    require_side_shape(array.shape, rows)
    require_finite(array, "b")
    return array


def require_no_overflow(solution: Array) -> None:
    """Refuse a solution that is beyond the range of its type."""
    if not np.isfinite(solution).all():
        raise ValueError(f"The solution overflows {solution.dtype}. Scale A up, or b down.")
