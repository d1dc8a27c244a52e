"""Finishing a rough answer: guess the support, solve on it, and build the certificate."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Array
from ._problem import Problem
from ._restriction import Restriction
from ._vectors import inner, largest, norm, phases

_ROUNDS = 12


def polish(problem: Problem, x: Array, y: Array) -> None:
    """Try to finish from approximate solutions."""
    # With nearly as many columns as rows, solving on them is as hard as the problem itself.
    if not 0 < np.count_nonzero(x) <= 0.9 * problem.A.shape[0]:
        return
    if problem.sigma:
        _solve_with_noise(problem, x)
        return
    if not _is_sparse_and_feasible(problem):
        _refit(problem, x)
    if _is_sparse_and_feasible(problem) and not problem.converged:
        _certify(problem, y)
        if not problem.converged:
            _refit(problem, x)


def _support(x: Array) -> Array:
    # NumPy searches booleans several times as fast as it does numbers.
    return np.flatnonzero(x != 0)


def _is_sparse_and_feasible(problem: Problem) -> bool:
    is_sparse = int(np.count_nonzero(problem.x)) < problem.A.shape[0]
    return is_sparse and problem.residual_norm <= problem.allowed / 10


def _refit(problem: Problem, x: Array) -> None:
    """Fit b on the support. Small entries that it lacks then stand out against the residual."""
    A, x = problem.A, x.copy()
    support, before = _support(x), math.inf
    for _ in range(_ROUNDS):
        x[support], residual = Restriction(A, support).refit(x[support], problem.b, 1e-2, 40)
        distance = norm(residual)
        if distance <= problem.allowed / 300 or distance < 1e-15:
            break
        if distance > before / 2:
            return
        before = distance
        # Entries no larger than what the residual could explain leave, to keep the fit quick.
        lengths = np.maximum(A.column_norms, np.finfo(float).tiny)
        x[np.abs(x) * lengths < distance / math.sqrt(A.shape[0])] = 0
        scores = problem.heights(A.adjoint(residual)) / lengths
        entering = np.flatnonzero(scores > 3 * distance / math.sqrt(A.shape[0]))
        entering = entering[largest(scores[entering], min(A.shape[0] // 40 + 1, entering.size))]
        kept = x != 0
        kept[entering if entering.size else scores.argmax()] = True
        support = np.flatnonzero(kept)
    x[np.abs(x) * A.column_norms < 10 * distance] = 0
    support = _support(x)
    x[support], _ = Restriction(A, support).refit(x[support], problem.b, 1e-2, 40)
    problem.offer_primal(x)


def _certify(problem: Problem, y: Array) -> None:
    """Correct y until Aᴴ y is the sign of x on its support, and at most one elsewhere.

    The least correction that does the first may break the second, so the columns that come close
    to one are held just below it.
    """
    A, x = problem.A, problem.x
    on_support = x != 0
    held = on_support.copy()
    correlations, before = A.adjoint(y), math.inf
    for _ in range(_ROUNDS):
        heights = np.where(on_support, 0, problem.heights(correlations))
        excess = float(heights.max()) - 1
        held |= heights > 0.995
        if excess > before or np.count_nonzero(held) > A.shape[0]:
            return
        before = excess if before < math.inf and excess > 0 else max(excess, 1)
        columns = np.flatnonzero(held)
        lowered = correlations[columns] * np.minimum(1, 0.98 / np.maximum(heights[columns], 0.98))
        wanted = np.where(on_support[columns], phases(x[columns]), lowered)
        shortfall = wanted - correlations[columns]
        reduction = (
            0.03 if excess > 0 else problem.tol / 4 / max(np.abs(shortfall).max(), problem.tol)
        )
        y = y + Restriction(A, columns).solve(shortfall, reduction, 60)[1]
        correlations = problem.offer_dual(y)
        if problem.converged:
            return


def _solve_with_noise(problem: Problem, x: Array) -> None:
    """With real signs known, the solution is the fit, pulled in until its residual is sigma."""
    if x.dtype.kind == "c":
        return
    support = _support(x)
    columns, signs = Restriction(problem.A, support), np.sign(x[support])
    fit, residual = columns.refit(x[support], problem.b, 1e-10, 100)
    pull, image = columns.solve(signs, 1e-12, 100)
    room = problem.sigma**2 - inner(residual, residual)
    if room > 0 and norm(image) > 0:
        weight = math.sqrt(room) / norm(image)
        solution = np.zeros_like(x)
        solution[support] = fit - weight * pull
        problem.offer_dual(residual / weight + image)
        problem.offer_primal(solution)
