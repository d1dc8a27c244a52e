"""A complex sparse problem as a real one of twice the size, which the core's passes can take.

It has each singular value of A twice. The shortest solution and the damping carry over.
"""

from __future__ import annotations

import numpy as np

from .._operators import Sparse
from .._sparse import Compressed
from ._descent import ILL_CONDITIONED, TooHard
from ._equations import Equations, LocalEquations
from ._iterate import Solution


def real_form(equations: Equations) -> Equations:
    """Put the imaginary equations below the real ones, and an unknown's parts side by side."""
    A, B = equations.A, equations.sides()
    assert isinstance(A, Sparse)
    (m, n), entries = A.shape, A.entries.trimmed()
    values, stored = entries.data, len(entries.data)

    data = np.empty((2, stored, 2), np.finfo(A.dtype).dtype)
    data[0, :, 0] = data[1, :, 1] = values.real
    data[0, :, 1], data[1, :, 0] = -values.imag, values.imag
    evens = 2 * entries.indices.astype(np.int32 if n < 2**30 else np.int64)
    indices = np.empty(data.shape, evens.dtype)
    indices[..., 0], indices[..., 1] = evens, evens + 1
    starts = 2 * entries.indptr.astype(np.int64)
    indptr = np.r_[starts, starts[1:] + 2 * stored]

    real = Sparse(Compressed(True, (2 * m, 2 * n), indptr, indices.ravel(), data.ravel()))
    return LocalEquations(real, np.vstack([B.real, B.imag]), np.ones(B.shape[1]))


def complex_solution(real: Solution) -> Solution:
    """Raise `TooHard` if the cut-off for the rank fell between a singular value's two copies."""
    if real.rank % 2:
        raise TooHard(ILL_CONDITIONED)
    return real._replace(X=real.X[::2] + 1j * real.X[1::2], rank=real.rank // 2)
