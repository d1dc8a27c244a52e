"""The ways to an iteration: each finds a preconditioner, and a solution to start from."""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg

from .._arrays import Array
from .._maps.linear import LinearMap
from .._operators import Adjoint, Dense, Operator, in_double
from .._products import product
from ._cholesky import from_gram
from ._equations import Equations
from ._gram import gram_of
from ._householder import Block, triangularise
from ._inverse import from_triangle
from ._iterate import Preconditioner, Solution, refine_tall, refine_wide
from ._triangle import EPSILON, Spectrum

# Up to so many columns, an SVD costs less than the factorisations that estimate the error without.
_MAX_CHEAP_SVD = 400


def solve_by_own_gram(equations: Equations, damp: float, tolerance: float) -> Solution | None:
    """Refine the normal equations' solution, unless A is too ill-conditioned for that."""
    A = equations.A
    m, n = A.shape
    if (gram := equations.gram(damp)) is None:
        return None
    share = _share(math.sqrt(abs(gram.trace())), damp)
    # Scaling the rows of a wide A would change which residual is least.
    found = from_gram(A if m >= n else Adjoint(A), gram, damp, tolerance, scale=m >= n)
    del gram
    if found is None:
        return None
    # Double precision is a step away, and a QR factorisation would give it to single input too.
    if m < n:
        return refine_wide(equations, found, damp, EPSILON)
    zeros = np.zeros((n, len(equations.scales)), in_double(equations.dtype))
    X = _solve_normal_equations(found, equations.gradient(zeros)[0])
    return refine_tall(equations, X, found, damp, share, EPSILON)


def solve_by_sketch(equations: Equations, S: LinearMap, damp: float, tolerance: float) -> Solution:
    """Refine the sketched problem's solution."""
    A = equations.A
    is_tall = A.shape[0] >= A.shape[1]
    sketched = equations.sketch(S) if is_tall else (A.sketch_adjoint(S), np.zeros((S.shape[0], 1)))
    A.require_finite(sketched[0])
    share = _share(linalg.norm(sketched[0].ravel("K")) if damp else 0, damp)
    found, X = _factorise(A, sketched, damp, tolerance)
    del sketched
    if is_tall:
        return refine_tall(equations, X, found, damp, share, equations.epsilon)
    return refine_wide(equations, found, damp, equations.epsilon)


def _share(norm: float, damp: float) -> float:
    return min(1.0, norm / damp) if damp else 1.0


def _solve_normal_equations(found: Preconditioner, right: Array) -> Array:
    return product(found.preconditioner, product(found.preconditioner.conj().T, right))


def _factorise(
    A: Operator, sketched: Block, damp: float, tolerance: float
) -> tuple[Preconditioner, Array]:
    """Return the cheapest preconditioner that is safe, and the sketched problem's solution."""
    is_tall = A.shape[0] >= A.shape[1]
    matrix, sides = sketched
    M = Dense(matrix)
    gram = gram_of(M, damp)
    if gram is not None and (found := from_gram(M, gram, damp, tolerance, scale=is_tall)):
        return found, _solve_normal_equations(found, product(matrix.T, sides.conj()).conj())
    R, C = triangularise([sketched], damp)
    A.require_finite(R)
    if is_tall and len(R) > _MAX_CHEAP_SVD and (found := from_triangle(R, tolerance)):
        return found, product(found.preconditioner, C)
    spectrum = Spectrum(R, tolerance, scale=is_tall)
    return spectrum, spectrum.solve(C)
