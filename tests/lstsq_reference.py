"""What least-squares solutions are measured against."""

import numpy as np
from scipy import linalg

EPS = np.finfo(float).eps


def backward_error(A, b, x):
    """Karlson and Waldén's estimate, which is within a factor √2, relative to ‖A‖₂."""
    # Extended precision keeps the check's own rounding out of it.
    wide = A.astype(np.longdouble)
    residual = b - wide @ x
    _, values, Vt = np.linalg.svd(np.linalg.qr(A, mode="r"))
    weights = np.hypot(values * np.linalg.norm(x), float(np.linalg.norm(residual)))
    return np.linalg.norm(Vt @ (wide.T @ residual).astype(float) / weights) / values[0]


def householder(A, b):
    Q, R = np.linalg.qr(A)
    return linalg.solve_triangular(R, Q.T @ b)


def assert_as_stable_as_householder(A, b, result):
    assert result.converged
    assert backward_error(A, b, result.x) <= 10 * max(EPS, backward_error(A, b, householder(A, b)))
