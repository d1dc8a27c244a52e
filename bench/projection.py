"""Random projections beside scikit-learn's."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.sparse import issparse
from sklearn.random_projection import GaussianRandomProjection, SparseRandomProjection

import jlfast as jl
from corpus import tfidf
from harness import (
    Timing,
    Work,
    add_avx2_row,
    benchmark,
    normal,
    on_all_threads,
    one_read,
    race,
    require_close,
)


def _squared_norms(X: np.ndarray) -> np.ndarray:
    return (
        np.asarray(X.multiply(X).sum(axis=1)).ravel()
        if issparse(X)
        else np.einsum("ij,ij->i", X, X)
    )


def norm_error(X: np.ndarray, Y: np.ndarray) -> float:
    """Return the root mean square of the relative error in the rows' squared norms."""
    before, after = _squared_norms(X), _squared_norms(Y)
    return float(np.sqrt(np.mean((after[before > 0] / before[before > 0] - 1) ** 2)))


def require_as_accurate(X: np.ndarray, ours: np.ndarray, theirs: np.ndarray) -> None:
    """Stop unless our norm error is at most 10% above the peer's."""
    errors = norm_error(X, ours), norm_error(X, theirs)
    if not errors[0] <= 1.1 * errors[1]:
        raise AssertionError(f"norm error {errors[0]:.4f} against the peer's {errors[1]:.4f}")


def _against(X: np.ndarray, S: jl.RandomMap, peer_kind: type, limit: Work) -> Timing:
    peer = peer_kind(S.shape[0], random_state=0).fit(X)
    require_as_accurate(X, S.transform(X), peer.transform(X))
    return Timing(*race(lambda: S.transform(X), lambda: peer.transform(X), limit))


def _srht(n: int, d: int, k: int) -> Timing:
    X = normal(n, d)
    return _against(X, jl.SRHT(k, d, seed=0), GaussianRandomProjection, one_read(X))


for name, (n, d, k) in {
    "P1": (10000, 16384, 1024),
    "P2": (50000, 1536, 256),
    "P3": (60000, 784, 128),
    "X1": (500000, 100, 16),
}.items():
    work = f"`SRHT.transform`, {n} × {d} float32 → {k}"
    benchmark(name, work, "scikit-learn Gaussian", "one read")(partial(_srht, n, d, k))
add_avx2_row("P1")


@benchmark("X2", "`SRHT.transform`, 200000 × 200 float32 → 16", "NumPy product", "one read")
def small_dimensions() -> Timing:
    """Time a shape so small that a stored matrix is hard to beat."""
    X = normal(200000, 200)
    S = jl.SRHT(16, 200, seed=0)
    matrix = S.T.toarray(np.float32)
    require_as_accurate(X, S.transform(X), X @ matrix)
    return Timing(*race(lambda: S.transform(X), lambda: X @ matrix, one_read(X)))


@benchmark(
    "P4",
    "`SparseSign.transform`, State of the Union tf-idf, float32 → 1024",
    "scikit-learn Gaussian",
    "filling the output",
)
def sparse_rows() -> Timing:
    """Time short documents."""
    X = tfidf()

    def fill() -> None:
        on_all_threads(lambda part: part.fill(1), np.empty((X.shape[0], 1024), X.dtype))()

    return _against(X, jl.SparseSign(1024, X.shape[1], seed=0), GaussianRandomProjection, fill)


@benchmark(
    "P5", "`SparseSign.transform`, 10000 × 16384 float32 → 1024", "scikit-learn sparse", "one read"
)
def dense_rows() -> Timing:
    """Time dense rows under a sparse map."""
    X = normal(10000, 16384)
    return _against(X, jl.SparseSign(1024, 16384, seed=0), SparseRandomProjection, one_read(X))


@benchmark("P6", "`SparseSign @ A`, 200000 × 500 float64 → 2000", "SciPy CSC product", "one read")
def tall_matrix() -> Timing:
    """Time the sketch that least squares needs."""
    A = normal(200000, 500, dtype=np.float64)
    S = jl.SparseSign(2000, 200000, seed=0)
    matrix = S.tocsc()
    require_close(S @ A, matrix @ A, 1e-13)
    return Timing(*race(lambda: S @ A, lambda: matrix @ A, one_read(A)))


def _stored(kind: type) -> Timing:
    X = normal(2000, 16384)
    S = kind(1024, 16384, seed=0)
    matrix = S.toarray(np.float32)
    require_close(S.transform(X), X @ matrix.T)
    return Timing(*race(lambda: S.transform(X), lambda: X @ matrix.T, one_read(X)))


for name, kind in {"P7": jl.Rademacher, "X3": jl.Achlioptas, "X4": jl.Gaussian}.items():
    work = f"`{kind.__name__}.transform`, 2000 × 16384 float32 → 1024"
    benchmark(name, work, "NumPy product", "one read")(partial(_stored, kind))


@benchmark(
    "P8",
    "`Gaussian`, built and applied, 2000 × 16384 float32 → 1024",
    "scikit-learn Gaussian",
    "the product alone",
)
def gaussian_from_scratch() -> Timing:
    """Time drawing a Gaussian map and using it once."""
    X, matrix = normal(2000, 16384), normal(16384, 1024)
    contestants = (
        lambda: jl.Gaussian(1024, 16384, seed=0).transform(X),
        lambda: GaussianRandomProjection(1024, random_state=0).fit_transform(X),
    )
    require_as_accurate(X, *(work() for work in contestants))
    return Timing(*race(*contestants, lambda: X @ matrix))
