"""A preconditioner from a Gram matrix, for problems that are conditioned well enough."""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg

from .. import _core
from .._arrays import Array
from .._operators import Operator
from .._products import product
from ._inverse import Inverse, generic_vector
from ._null_space import NullSpace
from ._triangle import EPSILON


def gram_noise(rows: int, tolerance: float) -> float:
    """Return the share of a Gram matrix's largest eigenvalue below which none is trusted."""
    # Equal terms, as of an intercept, all round one way.
    return max(4 * max(rows, 10**4) * EPSILON, (100 * tolerance) ** 2)


def bodes_ill(gram: Array, noise: float) -> bool:
    """Tell from the Gram matrix of a few rows whether `from_gram` would likely give up on all."""
    if not _core.all_finite(gram):
        return True
    used = np.count_nonzero(gram.diagonal())
    _equalise(gram)
    pivots = np.abs(_factorise(gram, 4 * (len(gram) + 32) * EPSILON)[0].diagonal()) ** 2
    # A few columns that fall straight to rounding may be dependent, or only seem so in these rows.
    return bool(np.any(pivots < noise / 4) or 2 * len(pivots) < used)


def from_gram(
    A: Operator, gram: Array, damp: float, tolerance: float, *, scale: bool
) -> Inverse | None:
    """Precondition A by Cholesky's factor of AᴴA, whose upper triangle is given and overwritten.

    Squaring hides the small singular values. So this returns None unless each is either far above
    the squares' rounding, or is shown by products with A itself to be below `tolerance`.
    """
    m, n = A.shape
    squares = gram.diagonal().real + damp * damp
    is_empty = squares == 0
    in_range = is_empty | ((squares > 1e-200) & (squares < 1e200))
    if not (in_range.all() and gram.trace().real > 1e-200):
        return None
    # Their squares may only have underflowed.
    if is_empty.any() and (damp or A.times(generic_vector(n) * is_empty[:, None]).any()):
        return None
    np.fill_diagonal(gram, squares)
    scales = _equalise(gram) if scale else np.ones(n)
    noise = gram_noise(m, tolerance)
    least_pivot = noise * gram.diagonal().real.max()
    R, order = _factorise(gram, least_pivot / 16)
    rank = len(R)
    dependent = rank + np.flatnonzero(~is_empty[order[rank:]])
    # Each dependent column takes products of its own, so many would cost more than an SVD.
    if abs(R[-1, rank - 1]) ** 2 < least_pivot or dependent.size > (0 if damp else max(16, n // 8)):
        return None
    found = Inverse(R, linalg.get_lapack_funcs("trtri", (R,))(R[:, :rank])[0], scales, order)
    if not found.least**2 > noise * found.largest**2:
        return None
    if dependent.size:
        null = _null_space(A, found, R[:, dependent], order[dependent], tolerance)
        if null is None or not (space := NullSpace.spanned_by(null, scales)):
            return None
        space.remove_from(found.preconditioner)
    return found


def _equalise(gram: Array) -> Array:
    """Scale the columns by powers of two, in place, and return those."""
    scales = np.asarray(np.ldexp(1.0, -np.frexp(np.sqrt(gram.diagonal().real / 2))[1]))
    gram *= scales
    gram *= scales[:, None]
    return scales


def _factorise(gram: Array, least_pivot: float) -> tuple[Array, Array]:
    """Return the rows of the pivoted factor down to this pivot, and the order of its columns."""
    factorise = linalg.get_lapack_funcs("pstrf", (gram,))
    packed, pivots, rank, _ = factorise(gram, least_pivot, overwrite_a=True)
    return np.tril(packed[:rank].T).T, pivots - 1


def _null_space(
    A: Operator, found: Inverse, coordinates: Array, dependent: Array, tolerance: float
) -> Array | None:
    """Return the combinations that cancel the dependent columns, if they truly do."""
    P, scales = found.preconditioner, found.scales[:, None]
    null = -product(P, coordinates)
    null[dependent, np.arange(len(dependent))] = found.scales[dependent]
    noise, before = 100 * EPSILON * found.largest / found.least, math.inf
    while True:
        # In the original variables, a short column's noise could swamp the rest.
        null[np.abs(null) < noise * scales] = 0
        gradient, squares = A.gradient(null)
        found.dropped = float(np.sqrt(squares.max()))
        # Each vector has a unit entry of its own, so no combination of them is shorter.
        if found.dropped <= tolerance * found.largest:
            return null
        if not found.dropped < before / 10:
            return None
        null += product(P, product(P.conj().T, gradient))
        before = found.dropped
