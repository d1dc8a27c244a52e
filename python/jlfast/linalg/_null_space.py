"""A few dependencies among columns, which the shortest solution must be orthogonal to."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._arrays import Array
from .._operators import column_lengths
from .._products import product

#: Where dependent columns differ more in length, the shortest solution needs the SVD's care.
MAX_SPREAD = 2.0**14


class NullSpace(NamedTuple):
    """An orthonormal basis in the original variables, on the rows where it is not zero."""

    rows: Array
    basis: Array

    @classmethod
    def spanned_by(
        cls, vectors: Array, scales: Array, spread: float = MAX_SPREAD
    ) -> NullSpace | None:
        """Return None if the scales of the columns involved differ by more than `spread`."""
        rows = np.flatnonzero(vectors.any(axis=1))
        if scales[rows].max() > spread * scales[rows].min():
            return None
        units = vectors[rows] / column_lengths(vectors)
        return cls(rows, linalg.qr(units, mode="economic", check_finite=False)[0])

    def remove_from(self, X: Array) -> None:
        """Subtract from each column its part in this space."""
        X[self.rows] -= product(self.basis, product(self.basis.conj().T, X[self.rows]))
