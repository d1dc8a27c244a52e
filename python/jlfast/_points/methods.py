"""What each kind of map needs in order to keep distances, and which kind to use.

These rules decide the matrix that a seed gives in `project`, so they must not change.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _core
from .._maps.kinds import FJLT, SRHT, Achlioptas, Gaussian, Rademacher, SparseSign
from .._maps.linear import RandomMap
from .._scalars import as_fraction, as_int, choose
from .._seeds import Seed
from .dimension import beta_tails, chi_squared_tails, failure_per_pair, least_dimension

METHODS: dict[str, Any] = {
    "auto": None,
    "srht": SRHT,
    "sparse_sign": SparseSign,
    "gaussian": Gaussian,
    "rademacher": Rademacher,
    "achlioptas": Achlioptas,
    "fjlt": FJLT,
}

_MAX_SRHT_FEATURES = 2**30


@dataclass(frozen=True)
class Plan:
    """A map without its seed."""

    method: str
    k: int
    d: int
    nnz: int | None = None
    density: float | None = None

    def with_dimension(self, k: int) -> Plan:
        """Return the same plan for another k."""
        return replace(self, k=k, nnz=self.nnz and min(self.nnz, k))

    def build(self, seed: Seed) -> RandomMap:
        """Draw the map."""
        options = {"nnz": self.nnz, "density": self.density}
        given = {name: value for name, value in options.items() if value is not None}
        S: RandomMap = METHODS[self.method](self.k, self.d, seed=seed, **given)
        return S


def plan_for_dimension(method: str, n_components: Any, d: int, sparse: bool) -> Plan:
    """Plan a map with a given output dimension."""
    choose(method, "method", METHODS)
    if isinstance(n_components, float) and 0 < n_components < 1:
        raise TypeError(
            f"n_components must be an integer, not {n_components}. Did you mean eps={n_components}?"
        )
    k = as_int(n_components, "n_components")
    if k > d:
        raise ValueError(f"n_components={k:,} exceeds the {d:,} features of X. Lower it.")
    if method == "auto":
        method = "sparse_sign" if sparse or d > _MAX_SRHT_FEATURES else "srht"
    return Plan(method, k, d)


def plan_for_accuracy(
    method: str, n_points: int, d: int, eps: Any, delta: float, sparse: bool
) -> Plan:
    """Plan a map that keeps all pairs within `eps`. Its k may be d or more."""
    choose(method, "method", METHODS)
    eps = as_fraction(eps, "eps")
    allowed = failure_per_pair(n_points, delta)
    if method == "auto":
        # On narrow input, transforming whole rows is as quick, and needs fewer dimensions.
        wide = d > _MAX_SRHT_FEATURES or (sparse and d >= 4 * sign_dimension(eps, allowed))
        method = "sparse_sign" if wide else "srht"
    if method == "srht":
        return Plan(method, least_dimension(beta_tails(eps, d), allowed, max(d, 1)), d)
    if method == "gaussian":
        return Plan(method, least_dimension(chi_squared_tails(eps), allowed), d)
    k = sign_dimension(eps, allowed)
    if method == "sparse_sign":
        nnz = non_zeros_needed(k, eps, allowed)
        return Plan(method, -(-k // nnz) * nnz, d, nnz=nnz)
    if method == "fjlt":
        # Some 60 entries in a row keep the variance within 8% of a Gaussian's.
        return Plan(method, k, d, density=_core.fjlt_density(max(n_points, d, 2048), max(d, 1)))
    return Plan(method, k, d)


def plan_reduction(
    method: str, n_points: int, d: int, eps: Any, delta: float, sparse: bool
) -> Plan:
    """As `plan_for_accuracy`, and say what to do if it would not reduce the dimension."""
    plan = plan_for_accuracy(method, n_points, d, eps, delta, sparse)
    if plan.k < d:
        return plan
    advice = "Raise eps, pass n_components, or use X as it is."
    for looser in (tenths / 10 for tenths in range(1, 10) if tenths / 10 > eps):
        if (k := plan_for_accuracy(method, n_points, d, looser, delta, sparse).k) < d:
            advice += f" For example, eps={looser} needs {k:,}."
            break
    if (least := plan_for_accuracy("srht", n_points, d, eps, delta, sparse).k) < d:
        advice += f' Or use method="srht", which needs {least:,}.'
    limit = "which is all of X's" if plan.k == d else "but X has only"
    raise ValueError(
        f"eps={eps} for {n_points:,} points needs {plan.k:,} dimensions with "
        f'method="{plan.method}", {limit} {d:,} features, so no reduction is possible. {advice}'
    )


def sign_dimension(eps: float, allowed: float) -> int:
    """Return the k at which Achlioptas's bound, 2 exp(-k (eps²/4 - eps³/6)), is `allowed`."""
    rate = eps**2 / 4 - eps**3 / 6
    return least_dimension(lambda k: 2 * np.exp(-k * rate), allowed)


def non_zeros_needed(k: int, eps: float, allowed: float) -> int:
    """Return the least nnz for which vectors with few equal coordinates fail rarely enough.

    They are the hardest input. Two of m coordinates meet in a block with chance nnz / k, and
    each meeting moves the squared norm by ±2 / (m nnz). The sum is close to a difference of two
    Poisson counts, whose Chernoff bound is used.
    """
    m = np.arange(2.0, 65.0)

    def fails(nnz: int) -> bool:
        meetings = m * (m - 1) / 2 * nnz**2 / k
        excess = eps * m * nnz / 2 / meetings
        exponent = meetings * (excess * np.arcsinh(excess) - np.hypot(1, excess) + 1)
        return bool(2 * math.exp(-exponent.min()) > allowed)

    return least_dimension(lambda counts: np.array([fails(int(n)) for n in counts], float), 0.5, k)
