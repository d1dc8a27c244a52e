"""A measurement matrix, with what the solvers need to know about its rows and columns."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._arrays import Array
from .._maps.kinds import Achlioptas, Gaussian, Rademacher
from .._maps.linear import LinearMap
from .._operators import Dense, Operator, Sparse, Stored, as_operator, in_double, squared_norms
from ._vectors import EPSILON, inner, norm

#: Up to this many rows, an m x m matrix is cheap enough to build and factor.
MAX_FACTORED_ROWS = 2048
_BLOCK_VALUES = 2**21
# So many entries are worth holding in double precision.
_MAX_CONVERTED = 2**24
# The solvers form fourth powers of A, which stay in range up to this binary exponent.
_MAX_EXPONENT = 160


def _unit_diagonal(gram: Array) -> tuple[Array, Array]:
    """Divide by the rows' lengths, so that short rows are not taken for dependent ones."""
    scales = np.sqrt(np.where(gram.diagonal().real > 0, gram.diagonal().real, 1))[:, None]
    return gram / scales / scales.T, scales


class Sensing:
    """A in double precision, applied to single vectors."""

    def __init__(self, A: Any) -> None:
        self.operator: Operator = A if isinstance(A, Operator) else as_operator(A)
        if isinstance(self.operator, Dense) and self.operator.entries.size <= _MAX_CONVERTED:
            # Thousands of products follow, so converting once is cheaper.
            self.operator = Dense(
                np.require(self.operator.entries, in_double(self.operator.dtype), ["C", "A"])
            )
        self.shape = self.operator.shape
        self.is_complex = self.operator.dtype.kind == "c"
        #: The core's object, if A is a jlfast map.
        self.map = A._matrix if isinstance(A, LinearMap) and not A._transposed else None
        self._dense_map = A if isinstance(A, Gaussian | Rademacher | Achlioptas) else None
        # Probes need only be generic, so they are always the same.
        self._rng = np.random.default_rng(0)
        probe = self._rng.standard_normal(self.shape[0])
        with np.errstate(all="ignore"):
            combination = self.adjoint(probe)
            self._exponent = math.frexp(np.abs(combination).max())[1]
            image = self.times(combination)
            self.operator.require_finite(image)
            ratio = inner(probe, image) / inner(probe, probe)
            #: An estimate of the Frobenius norm, from the one probe.
            self.rough_norm = math.sqrt(max(ratio, 0) * self.shape[0])
            sizes = np.abs(image)
            #: Whether no row seems so short that a residual would overlook it.
            self.has_even_rows = not np.any((sizes > 0) & (sizes < 1e-6 * sizes.max()))
            #: c if A Aᴴ = c I, or else None.
            self.row_energy = (
                ratio if ratio > 0 and norm(image / ratio - probe) < 1e-10 * norm(probe) else None
            )

    def moderated(self) -> tuple[Sensing, float]:
        """Return c A and c, a power of two that is 1 unless A is extremely small or large."""
        shift = min(max(self._exponent, -_MAX_EXPONENT), _MAX_EXPONENT) - self._exponent
        if shift == 0:
            return self, 1.0
        root = math.ldexp(1.0, shift // 2)
        return Sensing(_Scaled(self.operator, root)), root * root

    def times(self, x: Array) -> Array:
        """Return A x."""
        return self._in_double(self.operator.times(x[:, None])[:, 0], x)

    def adjoint(self, y: Array, rows: Array | slice = slice(None)) -> Array:
        """Return these rows of Aᴴ y, in an array of their own."""
        return self._in_double(self.operator.adjoint_times(y[:, None])[:, 0][rows], y)

    def _in_double(self, vector: Array, given: Array) -> Array:
        dtype = complex if self.is_complex or given.dtype.kind == "c" else float
        return np.ascontiguousarray(vector, dtype)

    def sandwich(self, weigh: Callable[[Array], Array], factor: complex = 1) -> Array:
        """Return the m x m matrix A weigh(factor Aᴴ), a few columns at a time."""
        m, n = self.shape
        if isinstance(self.operator, Dense) and m * n <= _MAX_CONVERTED:
            A = self.operator.entries
            return np.asarray(A @ weigh(A.conj().T if factor == 1 else factor * A.conj().T))
        width = max(1, _BLOCK_VALUES // max(m, n))
        units = (factor * np.eye(m, min(width, m - start), -start) for start in range(0, m, width))
        return np.hstack(
            [self.operator.times(weigh(self.operator.adjoint_times(E))) for E in units]
        )

    @cached_property
    def _gram(self) -> Array | None:
        if self.row_energy or self.shape[0] > MAX_FACTORED_ROWS:
            return None
        if isinstance(self.operator, Sparse):
            A = self.operator.by_columns
            # A sparse product has fewer terms, but each takes about four times as long.
            if 2 * np.square(np.diff(A.indptr), dtype=float).sum() < self.shape[0] * A.nnz:
                return np.asarray((A @ A.conj().T).toarray())
        return self.sandwich(lambda columns: columns)

    @cached_property
    def squared_norm(self) -> float:
        """An estimate of ‖A‖² that is not too low."""
        if self.row_energy:
            return self.row_energy
        y, estimate = self._rng.standard_normal(self.shape[0]), 0.0
        for _ in range(30):
            y /= norm(y) or 1
            y = self.times(self.adjoint(y)) if self._gram is None else self._gram @ y
            estimate = norm(y)
        return 1.1 * estimate

    @cached_property
    def _plain_inverse(self) -> Array | None:
        """The inverse of A Aᴴ, if it is well conditioned. That is several times quicker."""
        if self._gram is None:
            return None
        gram, scales = _unit_diagonal(self._gram)
        with contextlib.suppress(np.linalg.LinAlgError):
            inverse = np.linalg.inv(gram)
            if np.linalg.norm(gram, 1) * np.linalg.norm(inverse, 1) < 1e7:
                return np.asarray(inverse / scales / scales.T)
        return None

    @property
    def has_independent_rows(self) -> bool:
        """Whether they are known to be, and so clearly that `solve_rows` is accurate."""
        return bool(self.row_energy) or self._plain_inverse is not None

    @cached_property
    def gram_inverse(self) -> tuple[Array, Array] | None:
        """An inverse of A Aᴴ on its range, and its null space, if they are needed and cheap."""
        if self._gram is None:
            return None
        if self._plain_inverse is not None:
            return self._plain_inverse, self._plain_inverse[:, :0]
        gram, scales = _unit_diagonal(self._gram)
        values, vectors = np.linalg.eigh(gram)
        kept = values > len(values) * EPSILON * values[-1]
        vectors = vectors / scales
        null = linalg.orth(vectors[:, ~kept]) if not kept.all() else vectors[:, :0]
        return (vectors[:, kept] / values[kept]) @ vectors[:, kept].conj().T, null

    def solve_rows(self, y: Array) -> Array:
        """Return (A Aᴴ)⁺ y. Without orthogonal rows or a factorisation, y over ‖A‖² stands in."""
        return (
            y / self.squared_norm
            if self.gram_inverse is None
            else np.asarray(self.gram_inverse[0] @ y)
        )

    def unreachable(self, y: Array) -> Array:
        """Return the part of y that dependent rows keep out of A's range, as far as is known."""
        if self.gram_inverse is None:
            return np.zeros_like(y)
        null = self.gram_inverse[1]
        return np.asarray(null @ (null.conj().T @ y))

    @cached_property
    def column_norms(self) -> Array:
        """The columns' lengths, well enough to scale by. A map's are all near 1."""
        m, n = self.shape
        return np.ones(n) if self.map is not None and m > 64 else self.measure_columns()

    def measure_columns(self) -> Array:
        """Return the columns' lengths: exact if that is cheap, and else to about 10%."""
        m, n = self.shape
        if isinstance(self.operator, Dense):
            blocks = self.operator.row_blocks(max(1, _BLOCK_VALUES // n))
            return np.sqrt(
                sum(
                    squared_norms(block.astype(in_double(block.dtype), copy=False))
                    for _, block in blocks
                )
            )
        if isinstance(self.operator, Sparse):
            A = self.operator.by_columns
            return np.asarray(np.sqrt(A.multiply(A.conj()).real.sum(axis=0)))
        probes = (
            iter(np.eye(m)) if m <= 256 else (self._rng.standard_normal(m) / 8 for _ in range(64))
        )
        return np.asarray(np.sqrt(sum(np.abs(self.adjoint(probe)) ** 2 for probe in probes)))

    def evening_weights(self) -> Array:
        """Return the columns' inverse squared lengths, or ones where those would take probes."""
        if not isinstance(self.operator, Stored):
            return np.ones(self.shape[1])
        return np.asarray(1 / np.where(self.column_norms > 0, self.column_norms, np.inf) ** 2)

    def stored_columns(self, support: Array) -> Any:
        """Return these columns as a dense or sparse matrix, or None if products with A serve."""
        if isinstance(self.operator, Sparse):
            return self.operator.by_columns[:, support]
        if isinstance(self.operator, Dense):
            return self.operator.entries[:, support]
        (m, n), count = self.shape, len(support)
        # Packed signs are quicker than a large share of their columns in double precision.
        if self._dense_map is None or count > min(n // 8, _MAX_CONVERTED // m):
            return None
        picks = sparse.csr_array((np.ones(count), support, np.arange(count + 1)), shape=(count, n))
        return self._dense_map.transform(picks).T


class _Scaled(Operator):
    """root² A. One factor goes before the product and one after, so that neither leaves range."""

    def __init__(self, base: Operator, root: float) -> None:
        self._base, self._root = base, np.float64(root)
        self.shape, self.dtype = base.shape, base.dtype

    def times(self, X: Array) -> Array:
        return self._base.times(X * self._root) * self._root

    def adjoint_times(self, Y: Array) -> Array:
        return self._base.adjoint_times(Y * self._root) * self._root


class RealParts(Operator):
    """[Re A; Im A], for a real signal under complex measurements."""

    def __init__(self, base: Operator) -> None:
        self._base = base
        self.shape = (2 * base.shape[0], base.shape[1])
        self.dtype = np.dtype(float)

    def times(self, X: Array) -> Array:
        """Return the real parts of A X above the imaginary ones."""
        image = self._base.times(X)
        return np.vstack([image.real, image.imag])

    def adjoint_times(self, Y: Array) -> Array:
        """Return the transpose's product."""
        real, imaginary = np.split(Y, 2)
        return self._base.adjoint_times(real + 1j * imaginary).real
