"""The interface that all maps share."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._arrays import RESULT_TYPES, Array, as_array, is_sparse, new_array
from .._operands import Operand, as_operand
from .._progress import Reporter
from .._scalars import as_int
from .._seeds import Seed, resolve_seed
from .._sparse import as_compressed
from . import blas
from .frames import compressed_frame
from .transform import transform_rows

if TYPE_CHECKING:
    from types import EllipsisType

    from numpy.typing import DTypeLike

# The types whose entries the core writes. Others are rounded from float64.
_BUILT = frozenset(RESULT_TYPES.values())


class LinearMap:
    """A matrix that is applied without being stored: a random map, or a view of one.

    ``S @ A``, ``A @ S``, ``S.T`` and ``S[:, a:b]`` mean what they mean for an array. The
    products take dense or sparse operands, return dense arrays, and pass NaN on. Maps are
    immutable, and may be shared between threads.

    Examples
    --------
    >>> S = jl.SRHT(4, 16, seed=0)
    >>> x = np.arange(16.0)
    >>> np.allclose(S @ x, S[:, :10] @ x[:10] + S[:, 10:] @ x[10:])
    True
    >>> (S.T @ (S @ x)).shape
    (16,)
    """

    # Makes NumPy hand ``array @ S`` to __rmatmul__.
    __array_ufunc__ = None

    _matrix: _core.Map
    _shape: tuple[int, int]
    _seed: int
    _transposed = False
    _prefers_blas = False

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns, (k, d)."""
        return self._shape

    @property
    def seed(self) -> int:
        """The 64-bit integer that gives this matrix again, in Python or in C++."""
        return self._seed

    @property
    def ndim(self) -> int:
        """Two."""
        return 2

    @property
    def dtype(self) -> np.dtype[np.float64]:
        """The type of the entries, for SciPy. A product takes its type from the other operand."""
        return np.dtype(np.float64)

    @property
    def T(self) -> LinearMap:
        """The transpose, which is also the adjoint."""
        return Transposed(self)

    def transform(
        self, X: Any, *, out: Array | None = None, check_finite: bool = True, progress: bool = False
    ) -> Array:
        """Apply the map to each row of `X`.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (..., d)
            Any layout and numeric type. It is converted block by block.
        out : ndarray, optional
            Where to write the result, with the result's shape and dtype. It may be `X` itself
            if k = d.
        check_finite : bool, default True
            Refuse NaN and infinity. The check is all but free, except with `out`: `X` is then
            read an extra time, so that a refusal leaves `out` untouched.
        progress : bool, default False
            Show a progress bar. Needs the ``progress`` extra.

        Returns
        -------
        ndarray, shape (..., k)
            ``X @ S.T``. float32, float64 and complex input keep their type, float16 gives
            float32, and integers and booleans give float64.

        Examples
        --------
        >>> Y = jl.SRHT(64, 1000, seed=0).transform(np.ones((5, 1000), np.float32))
        >>> Y.shape, Y.dtype
        ((5, 64), dtype('float32'))
        """
        if not progress:
            result = _core.plain_product(self._matrix, X, out, self._transposed, check_finite)
            if result is not None:
                return result
        return transform_rows(self, X, out, bool(check_finite), progress)

    def toarray(self, dtype: DTypeLike = float) -> Array:
        """Build the matrix.

        Parameters
        ----------
        dtype : dtype, default float
            A floating-point or complex type.

        Returns
        -------
        ndarray, shape (k, d)

        Examples
        --------
        >>> M = jl.SRHT(2, 8, seed=0).toarray()
        >>> np.allclose(M @ M.T, 4 * np.eye(2))
        True
        """
        if np.dtype(dtype).kind not in "fc":
            raise TypeError(f"dtype must be a floating-point type, not {np.dtype(dtype)}.")
        matrix = new_array(self._shape, np.dtype(dtype if np.dtype(dtype) in _BUILT else float))
        if matrix.dtype.kind == "c":
            matrix.imag = 0
        self._matrix.to_dense(matrix.real.T if self._transposed else matrix.real)
        return matrix.astype(dtype, copy=False)

    def __matmul__(self, A: Any) -> Array:
        if type(A) is np.ndarray and A.ndim == 1:
            result = _core.plain_product(self._matrix, A, None, self._transposed, False)
            if result is not None:
                return result
        if isinstance(A, LinearMap):
            raise TypeError(
                "Two maps cannot be multiplied. Apply one after the other, S @ (T @ A), or wrap "
                "each in scipy.sparse.linalg.aslinearoperator."
            )
        compressed = compressed_frame(A, "A")
        sparse = is_sparse(A)
        if not sparse and compressed is None:
            A = as_array(A, "A")
        if sparse and A.ndim > 2:
            raise ValueError(
                f"A is a sparse stack of shape {A.shape}, but S @ A takes one sparse matrix. "
                "Multiply each by itself, or use S.transform(X), which takes a stack of rows."
            )
        k, d = self._shape
        if A.shape[-min(A.ndim, 2)] != d:
            hint = " For points stored as rows, use S.transform(X)." if A.shape[-1] == d else ""
            raise ValueError(
                f"Cannot multiply a {k} x {d} map by an array of shape {A.shape}: it must have "
                f"{d} rows.{hint}"
            )
        if A.ndim == 1:
            return self._times_rows(*as_operand(A, "A"), adjoint=False)
        if compressed is not None:
            columns = compressed.T
        else:
            columns = as_compressed(A, "A", transpose=True) if sparse else A.swapaxes(-1, -2)
        out = new_array((*A.shape[:-2], k, A.shape[-1]), RESULT_TYPES[columns.dtype])
        self._multiply(columns, out.swapaxes(-1, -2), adjoint=False)
        return out

    def __rmatmul__(self, Y: Any) -> Array:
        result = _core.plain_product(self._matrix, Y, None, not self._transposed, False)
        if result is not None:
            return result
        operand, shape = as_operand(Y, "The left operand")
        k, d = self._shape
        if shape[-1] != k:
            hint = " To apply S to rows, use X @ S.T." if shape[-1] == d else ""
            raise ValueError(
                f"Cannot multiply an array of shape {shape} by a {k} x {d} map: it must have "
                f"{k} columns.{hint}"
            )
        return self._times_rows(operand, shape, adjoint=True)

    def matvec(self, x: Any) -> Array:
        """Return ``S @ x``. With `rmatvec`, it lets ``aslinearoperator`` wrap a map.

        Examples
        --------
        >>> from scipy.sparse.linalg import aslinearoperator
        >>> aslinearoperator(jl.SRHT(4, 16, seed=0)).matvec(np.ones(16)).shape
        (4,)
        """
        return self.__matmul__(x)

    def rmatvec(self, y: Any) -> Array:
        """Return ``S.T @ y``.

        Examples
        --------
        >>> jl.SRHT(4, 16, seed=0).rmatvec(np.ones(4)).shape
        (16,)
        """
        return self.T.__matmul__(y)

    matmat = matvec
    rmatmat = rmatvec

    def __getitem__(self, key: tuple[slice | EllipsisType, slice | EllipsisType]) -> LinearMap:
        given = key if isinstance(key, tuple) else (key, ...)
        parts = [part if part is not ... else slice(None) for part in given]
        if len(parts) == 2 and all(isinstance(part, slice) for part in parts):
            spans = [range(size)[part] for size, part in zip(self._shape, parts, strict=True)]
            whole, block = reversed(spans) if self._transposed else spans
            base = self.T if self._transposed else self
            if whole == range(base.shape[0]) and block.step == 1:
                columns = ColumnBlock(base, block.start, max(block.start, block.stop))
                return columns.T if self._transposed else columns
        raise ValueError(
            f"A map can be sliced only into a block of adjacent columns, S[:, a:b], not with "
            f"{key!r}. For anything else, index S.toarray()."
        )

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and other._identity() == self._identity()

    def __hash__(self) -> int:
        return hash((type(self), *self._identity()))

    def _identity(self) -> tuple[Any, ...]:
        """Return what tells this map from others of its class."""
        return (id(self),)

    def _times_rows(self, rows: Operand, shape: tuple[int, ...], *, adjoint: bool) -> Array:
        length = self._shape[1 if adjoint else 0]
        out = new_array((*shape[:-1], length), RESULT_TYPES[rows.dtype])
        self._multiply(rows, out, adjoint=adjoint)
        return out

    def _multiply(
        self,
        rows: Operand,
        out: Array,
        *,
        adjoint: bool,
        check_finite: bool = False,
        report: Reporter | None = None,
    ) -> bool:
        """Apply the map, or its adjoint, along the last axis. False if the check fails."""
        if not isinstance(rows, np.ndarray) and out.ndim != 2:
            flat = out.reshape(math.prod(out.shape[:-1]), out.shape[-1])
            finite = self._multiply(
                rows, flat, adjoint=adjoint, check_finite=check_finite, report=report
            )
            if not np.may_share_memory(flat, out):
                out[...] = flat.reshape(out.shape)
            return finite
        adjoint ^= self._transposed
        k = self._shape[self._transposed]
        if self._prefers_blas and isinstance(rows, np.ndarray) and blas.pays_off(rows, out, k):
            blas.multiply(self._matrix, rows, out, adjoint, report)
            return not check_finite or _core.all_finite(out)
        finite = self._matrix.multiply(rows, out, adjoint, check_finite, report)
        # The core checks only forward products.
        if check_finite and adjoint:
            values = rows if isinstance(rows, np.ndarray) else rows.data
            return _core.all_finite(values) and _core.all_finite(out)
        return finite


class Transposed(LinearMap):
    """What ``S.T`` gives."""

    _transposed = True

    def __init__(self, base: LinearMap) -> None:
        self._base = base
        self._matrix = base._matrix
        self._shape = (base.shape[1], base.shape[0])
        self._seed = base.seed
        self._prefers_blas = base._prefers_blas

    @property
    def T(self) -> LinearMap:
        """The original map."""
        return self._base

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self._base, "T")

    def _identity(self) -> tuple[Any, ...]:
        return (self._base,)

    def __repr__(self) -> str:
        return f"{self._base!r}.T"


class ColumnBlock(LinearMap):
    """What ``S[:, start:stop]`` gives."""

    def __init__(self, base: LinearMap, start: int, stop: int) -> None:
        if isinstance(base, ColumnBlock):
            start, stop, base = base._start + start, base._start + stop, base._base
        self._base: LinearMap = base
        self._start: int = start
        self._matrix = base._matrix.columns(start, stop)
        self._shape = (base.shape[0], stop - start)
        self._seed = base.seed
        self._prefers_blas = base._prefers_blas

    def __reduce__(self) -> tuple[Any, ...]:
        import operator

        columns = slice(self._start, self._start + self._shape[1])
        return operator.getitem, (self._base, (slice(None), columns))

    def _identity(self) -> tuple[Any, ...]:
        return self._base, self._start, self._shape

    def __repr__(self) -> str:
        return f"{self._base!r}[:, {self._start}:{self._start + self._shape[1]}]"


class RandomMap(LinearMap):
    """The base of every kind: a random k x d matrix S for which E‖Sx‖² = ‖x‖².

    A map is its kind, its shape, its seed and its options. Those are all that is pickled, and
    two maps that agree in them are equal and have the same matrix on every machine.

    Examples
    --------
    >>> S = jl.SRHT(4, 16)
    >>> isinstance(S, jl.RandomMap), S == jl.SRHT(4, 16, seed=S.seed)
    (True, True)
    """

    #: The name of the kind in the core.
    _family: str

    def __init__(self, k: int, d: int, seed: Seed, **options: float) -> None:
        self._shape = (as_int(k, "k"), as_int(d, "d"))
        self._options = options
        self._seed = resolve_seed(seed)
        (option,) = options.values() or [0]
        self._matrix = _core.build_map(self._family, *self._shape, self._seed, option)

    def __getstate__(self) -> dict[str, Any]:
        return {"k": self._shape[0], "d": self._shape[1], **self._options, "seed": self._seed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        RandomMap.__init__(self, **state)

    def _identity(self) -> tuple[Any, ...]:
        return tuple(self.__getstate__().values())

    def __repr__(self) -> str:
        options = "".join(f"{name}={value}, " for name, value in self._options.items())
        k, d = self._shape
        return f"{type(self).__name__}({k}, {d}, {options}seed={self._seed})"
