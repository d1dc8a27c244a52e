"""Orthonormal bases for tall matrices, mostly from their Gram matrices, which is quick."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .._operators import in_double

# A pass gains half the digits, and rounding makes dependent columns independent.
_MAX_PASSES = 5
# Longer sums of equal terms, as of repeated rows, would cost a basis its orthogonality.
_ROWS_IN_TURN = 2**14


def extension(basis: Array, found: Array) -> Array:
    """Return the orthonormal columns that extend the basis to span `found` too."""
    if basis.shape[1] <= len(basis) - found.shape[1]:
        # Projecting twice is quicker than factoring everything, and as exact if little is left
        # for the second projection to remove.
        new = well_conditioned(found - _mixed(basis, basis.conj().T @ found))
        overlap = basis.conj().T @ new
        if np.linalg.norm(overlap) < 0.5:
            return well_conditioned(new - _mixed(basis, overlap))
    # Reflections give new orthonormal columns even when `found` adds nothing.
    return np.linalg.qr(np.hstack([basis, found]))[0][:, basis.shape[1] :]


def well_conditioned(columns: Array) -> Array:
    """Return a nearly orthonormal basis of the columns' span."""
    if spectrum := _gram_spectrum(columns):
        squares, vectors = spectrum
        if squares[0] > np.finfo(squares.dtype).eps ** 0.5 * squares[-1]:
            return _mixed(columns, vectors / np.sqrt(squares))
    return np.linalg.qr(columns)[0]


def factorise(columns: Array) -> tuple[Array, Array, Array]:
    """Return C and square M and R, such that C M is orthonormal and C M R is `columns`.

    This is the SVQB method of Stathopoulos and Wu. Each pass rotates the columns and scales them,
    so it is backward stable however inexact the rotation is. Only the last Gram matrix must be
    accurate, and it is well conditioned.
    """
    rows, count = columns.shape
    R = identity = np.eye(count, dtype=columns.dtype)
    for _ in range(_MAX_PASSES if rows >= 4 * count else 0):
        if not (spectrum := _gram_spectrum(columns)):
            break
        squares, vectors = spectrum
        lengths = np.sqrt(np.maximum(squares, np.finfo(squares.dtype).eps * squares[-1]))
        R, mixing = (vectors * lengths).conj().T @ R, vectors / lengths
        if squares[0] > squares[-1] / 4:
            return columns, mixing, R
        columns = _mixed(columns, mixing)
    Q, triangle = np.linalg.qr(columns)
    return Q, identity, triangle @ R


def _mixed(columns: Array, mixing: Array) -> Array:
    """Return their product by columns, as the operators give theirs."""
    return np.asarray(mixing.T @ columns.T).T


def _gram_spectrum(columns: Array) -> tuple[Array, Array] | None:
    """Return its rising eigenvalues and their vectors, unless the squares are out of range."""
    total = np.zeros((1, 1), in_double(columns.dtype))
    for start in range(0, len(columns), _ROWS_IN_TURN):
        block = columns[start : start + _ROWS_IN_TURN]
        total = total + block.conj().T @ block
    gram = total.astype(columns.dtype, copy=False)
    if not np.isfinite(gram).all():
        return None
    squares, vectors = np.linalg.eigh(gram)
    limits = np.finfo(gram.dtype)
    return (squares, vectors) if limits.tiny / limits.eps**2 < squares[-1] < np.inf else None
