"""The kinds of map. Pickles name these classes by this module, so they must stay importable."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _core
from .._arrays import require_addressable
from .._scalars import as_int, as_real
from .._seeds import Seed
from .linear import RandomMap


class SRHT(RandomMap):
    """Subsampled randomized Hadamard transform: k coordinates of a fast random rotation.

    Its rows are exactly orthogonal, S Sᵀ = (d/k) I, for any d, and a vector takes O(d log d)
    time. Its measured accuracy is that of a uniformly random projection, on sparse input too.

    Parameters
    ----------
    k, d : int
        The output and input dimensions, k <= d <= 2**30. With k = d the map is a rotation.
    rounds : int, default 2
        Rounds of sign flips and Hadamard transforms, at most 16. One round is the textbook map,
        and is unsafe: it can collapse the span of adjacent coordinates. With two or more, one
        is added if d < 512 or k < 16, and another if k < 4. Up to d = 128 the rotation is drawn
        uniformly instead, except for one round at a power of two.
    seed : int, SeedSequence, Generator or RandomState, optional
        By default, fresh entropy.

    See Also
    --------
    LinearMap : The products and views that every map offers.

    Examples
    --------
    >>> S = jl.SRHT(100, 784, seed=0)
    >>> S.transform(np.ones((3, 784))).shape
    (3, 100)
    >>> np.allclose(S @ S.T.toarray(), 7.84 * np.eye(100))
    True
    """

    _family = "SRHT"

    def __init__(self, k: int, d: int, *, rounds: int = 2, seed: Seed = None) -> None:
        super().__init__(k, d, seed, rounds=as_int(rounds, "rounds", high=16))

    @property
    def rounds(self) -> int:
        """The number of rounds asked for."""
        return int(self._options["rounds"])


class Gaussian(RandomMap):
    """Independent N(0, 1/k) entries: the map whose law, χ²_k / k, is exact for any input.

    A vector takes O(k d) time. A matrix of up to 2**23 entries is kept after its first use. A
    larger one is made again in panels on each call, so send many rows at once. The entries are
    single-precision numbers, whatever the precision of the product.

    Parameters
    ----------
    k, d : int
        The output and input dimensions, with k <= 2**24.
    seed : int, SeedSequence, Generator or RandomState, optional
        By default, fresh entropy.

    Examples
    --------
    >>> jl.Gaussian(64, 10**6, seed=0)[:, :3].toarray().shape
    (64, 3)
    """

    _family = "Gaussian"
    _prefers_blas = True

    def __init__(self, k: int, d: int, *, seed: Seed = None) -> None:
        super().__init__(k, d, seed)


class Rademacher(RandomMap):
    """Independent entries ±1/√k, packed as bits.

    A vector takes O(k d) time, with fewer instructions than a matrix product needs.

    Parameters
    ----------
    k, d : int
        The output and input dimensions, with k <= 2**24.
    seed : int, SeedSequence, Generator or RandomState, optional
        By default, fresh entropy.

    Examples
    --------
    >>> np.unique(jl.Rademacher(4, 100, seed=0).toarray())
    array([-0.5,  0.5])
    """

    _family = "Rademacher"

    def __init__(self, k: int, d: int, *, seed: Seed = None) -> None:
        super().__init__(k, d, seed)


class Achlioptas(RandomMap):
    """Independent entries √(3/k) times +1, 0 or -1, with probabilities 1/6, 2/3 and 1/6.

    Parameters
    ----------
    k, d : int
        The output and input dimensions, with k <= 2**24.
    seed : int, SeedSequence, Generator or RandomState, optional
        By default, fresh entropy.

    References
    ----------
    D. Achlioptas, "Database-friendly random projections", 2003.

    Examples
    --------
    >>> np.unique(jl.Achlioptas(3, 100, seed=0).toarray())
    array([-1.,  0.,  1.])
    """

    _family = "Achlioptas"

    def __init__(self, k: int, d: int, *, seed: Seed = None) -> None:
        super().__init__(k, d, seed)


class SparseSign(RandomMap):
    """Exactly `nnz` entries ±1/√nnz in each column, one in each of `nnz` blocks of rows.

    It takes O(nnz) time for each non-zero of the input. Up to 2**20 entries are kept. Beyond
    that, columns come from the seed on demand, so d may be as large as 2**62 on sparse rows.

    Parameters
    ----------
    k, d : int
        The output and input dimensions, with k <= 2**30.
    nnz : int, optional
        From 1 to k; by default ``min(8, k)``. One gives the CountSketch. A collision between two
        large coordinates costs 1/nnz, so a promised eps needs more: `project` chooses it.
    seed : int, SeedSequence, Generator or RandomState, optional
        By default, fresh entropy.

    References
    ----------
    D. Kane and J. Nelson, "Sparser Johnson-Lindenstrauss transforms", 2014.

    Examples
    --------
    >>> from scipy import sparse
    >>> x = sparse.csr_array(([1.0], [2**39], [0, 1]), shape=(1, 2**40))
    >>> int(np.count_nonzero(jl.SparseSign(256, 2**40, seed=0).transform(x)))
    8
    """

    _family = "SparseSign"

    def __init__(self, k: int, d: int, *, nnz: int | None = None, seed: Seed = None) -> None:
        super().__init__(
            k, d, seed, nnz=min(8, as_int(k, "k")) if nnz is None else as_int(nnz, "nnz")
        )

    @property
    def nnz(self) -> int:
        """The number of non-zeros in each column."""
        return int(self._options["nnz"])

    def tocsc(self) -> Any:
        """Build the matrix as a ``scipy.sparse.csc_array``.

        Examples
        --------
        >>> jl.SparseSign(32, 10, nnz=2, seed=0).tocsc().nnz
        20
        """
        from scipy import sparse

        k, d = self.shape
        require_addressable((d, self.nnz), self.dtype)
        rows, values = _core.sparse_sign_entries(k, d, self.seed, self.nnz)
        starts = np.arange(d + 1) * self.nnz
        return sparse.csc_array((values.ravel(), rows.ravel(), starts), shape=(k, d))


class FJLT(RandomMap):
    """The fast Johnson-Lindenstrauss transform: signs, a Hadamard mix, a sparse Gaussian matrix.

    `SRHT` is faster and more accurate. This is the construction of the paper. If d is not a
    power of two, its mix is the rotation of `SRHT`.

    Parameters
    ----------
    k, d : int
        The output and input dimensions, with d <= 2**30.
    density : float, optional
        The chance that an entry of the Gaussian matrix is not zero. By default the paper's
        ln(n)² / d for n = d points, with n rounded up to a power of two; at least 16 / d, and
        at most 1.
    seed : int, SeedSequence, Generator or RandomState, optional
        By default, fresh entropy.

    References
    ----------
    N. Ailon and B. Chazelle, "The fast Johnson-Lindenstrauss transform and approximate nearest
    neighbors", 2009.

    Examples
    --------
    >>> round(jl.FJLT(64, 4096, seed=0).density, 4)
    0.0169
    """

    _family = "FJLT"

    def __init__(self, k: int, d: int, *, density: float | None = None, seed: Seed = None) -> None:
        if density is None:
            density = _core.fjlt_density(as_int(d, "d"), d)
        super().__init__(k, d, seed, density=as_real(density, "density"))

    @property
    def density(self) -> float:
        """The chance that an entry of the Gaussian matrix is not zero."""
        return self._options["density"]
