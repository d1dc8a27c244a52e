"""Explicit Hadamard matrices, for the transforms' tests to compare with."""

import numpy as np
from scipy.linalg import hadamard

import jlfast as jl

SMALL_ORDERS = range(12, 181, 8)
ORDERS = ["natural", "sequency", "dyadic"]


def explicit_matrix(n, order="natural"):
    """From the definitions. The small factor is ours, and is tested on its own."""
    odd = n // (n & -n)
    if odd > 1:
        return np.kron(jl.fwht(np.eye(4 * odd), axis=0), hadamard(n // (4 * odd)))
    H = hadamard(n).astype(float)
    if order == "sequency":
        return H[np.argsort((np.diff(H, axis=1) != 0).sum(axis=1))]
    if order == "dyadic":
        return H[[int(f"{i:0{n.bit_length() - 1}b}"[::-1], 2) for i in range(n)]]
    return H


def times(matrix, x, axis):
    return np.moveaxis(np.tensordot(matrix, x, (1, axis)), 0, axis)


def by_kronecker_factors(x, axis):
    """A long transform as a product of explicit matrices of order 64 at most."""
    y = np.moveaxis(x, axis, -1).astype(float)
    shape, done = y.shape, 1
    while done < shape[-1]:
        step = min(64, shape[-1] // done)
        y = times(hadamard(step, float), y.reshape(-1, step, done), 1)
        done *= step
    return np.moveaxis(y.reshape(shape), -1, axis)
