"""The units of A change a result only as algebra says, though its powers overflow."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from jlfast import recovery

pytestmark = [
    pytest.mark.parametrize("scale", [1e-300, 1e-155, 1e-90, 1e80, 1e150]),
    pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator]),
]
SIGNAL = np.r_[1.0, 2, 3, np.zeros(57)]


@pytest.fixture
def A(rng):
    return rng.standard_normal((30, 60))


@pytest.mark.parametrize("sigma", [0, 0.1])
def test_basis_pursuit(A, form, scale, sigma):
    b = A @ SIGNAL
    result = recovery.basis_pursuit(form(scale * A), b, sigma=sigma)
    x, dual = scale * result.x, scale * result.dual
    assert np.linalg.norm(A @ x - b) <= sigma + 1e-8 * np.linalg.norm(b)
    assert np.abs(A.T @ dual).max() <= 1 + 1e-12
    assert b @ dual - sigma * np.linalg.norm(dual) == pytest.approx(np.abs(x).sum(), rel=2e-8)


def test_greedy(A, form, scale):
    assert_allclose(scale * recovery.greedy(form(scale * A), A @ SIGNAL, 3).x, SIGNAL, atol=1e-8)


def test_nullspace_spread(A, form, scale):
    spread = recovery.nullspace_spread(form(scale * A), seed=0)
    assert np.linalg.norm(A @ spread.witness) < 1e-10
    assert spread == pytest.approx(recovery.nullspace_spread(A, seed=0), rel=1e-3)


def test_rip_constant(A, form, scale):
    result = recovery.rip_constant(form(scale * A), 6, seed=0)
    stretch = np.linalg.norm(A @ result.witness)
    assert result.lower == pytest.approx(abs((scale * stretch) ** 2 - 1))
    assert scale < 1 or stretch > np.linalg.norm(A, axis=0).max()
