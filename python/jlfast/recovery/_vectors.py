"""Small operations on the solvers' vectors."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Array

EPSILON = float(np.finfo(float).eps)


def norm(vector: Array) -> float:
    """Return the Euclidean length, without waking BLAS's threads."""
    parts = np.ascontiguousarray(vector).view(float)
    return math.sqrt(inner(parts, parts))


def inner(a: Array, b: Array) -> float:
    """Return Re⟨a, b⟩, likewise."""
    # OpenBLAS shares only sums of over 10,000 terms, and its call is quicker.
    return float((np.vdot(a, b) if len(a) <= 8192 else np.einsum("i,i", a.conj(), b)).real)


def phases(values: Array) -> Array:
    """Return the signs, or the complex numbers of length one. Zero stays zero."""
    return np.asarray(values / np.maximum(np.abs(values), np.finfo(float).tiny))


def largest(magnitudes: Array, count: int) -> Array:
    """Return the positions of the largest, in ascending order."""
    return np.sort(np.argpartition(magnitudes, -count)[-count:]) if count else np.arange(0)
