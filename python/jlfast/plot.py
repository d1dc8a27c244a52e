"""Pictures. They need the ``plot`` extra."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._extras import import_extra
from ._points.distortion import ratio_blocks, summarise
from ._points.methods import METHODS
from ._points.point_set import PointSet
from ._progress import progress_bar
from ._scalars import as_fraction, as_int, choose
from ._seeds import Seed, resolve_seed

__all__ = ["distortion", "phase_transition"]


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    return import_extra("matplotlib.pyplot", "plot").subplots(figsize=(7, 4), layout="constrained")[
        1
    ]


def distortion(
    X: Any,
    Y: Any,
    *,
    eps: float | None = None,
    n_pairs: int = 500_000,
    seed: Seed = 0,
    ax: Any = None,
) -> Any:
    """Draw the histogram of squared-distance ratios beside their theoretical laws.

    The laws are those of real points. Complex ones may spread less, by up to a factor √2.

    Parameters
    ----------
    X, Y : array_like or sparse matrix, shapes (n, d) and (n, k)
        The points before and after.
    eps : float, optional
        The half-width of the shaded band. By default, the largest error among the pairs drawn.
    n_pairs : int, default 500000
        If there are more pairs than this, a sample of this size is drawn.
    seed : int, SeedSequence, Generator or RandomState, default 0
        For the sample.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(100, 1000))
    >>> jl.plot.distortion(X, jl.project(X, eps=0.3, seed=0), eps=0.3).get_ylabel()
    'density'
    """
    from scipy import stats

    eps = None if eps is None else as_fraction(eps, "eps")
    before, after = PointSet(X, "X"), PointSet(Y, "Y")
    passing = ratio_blocks(before, after, as_int(n_pairs, "n_pairs"), seed)
    blocks = [block._replace(values=block.values.copy()) for block in passing]
    ratios = np.concatenate([[], *(block.values[np.isfinite(block.values)] for block in blocks)])
    d, k = before.n_features, after.n_features
    if ratios.size == 0 or k == 0:
        raise ValueError("There is no ratio to draw. X needs two distinct rows, and Y a column.")
    measured = summarise(blocks)
    seen = float(np.abs(ratios - 1).max())
    band = seen if eps is None else eps
    reach = 1.1 * max(band, seen, 1e-3)
    span = (max(0, 1 - reach), 1 + reach)

    ax = _axes(ax)
    ax.axvspan(max(0, 1 - band), 1 + band, color="0.92", label=f"1 ± {band:.3g}")
    ax.hist(
        ratios,
        bins=120,
        range=span,
        density=True,
        color="#7fb2d9",
        label="1 pair" if measured.n_pairs == 1 else f"{measured.n_pairs:,} pairs",
    )
    grid = np.linspace(*span, 400)[1:]
    ax.plot(grid, stats.chi2.pdf(grid, k, scale=1 / k), "--", color="#b3541e", label="Gaussian map")
    if k < d:
        density = stats.beta.pdf(grid, k / 2, (d - k) / 2, scale=d / k)
        ax.plot(grid, density, color="#1b3a57", label="orthogonal rows")
    ax.set(xlim=span, xlabel="squared distance after / before", ylabel="density")
    ax.set_title(f"{d:,} → {k:,} dimensions: ratios from {measured.min:.3f} to {measured.max:.3f}")
    ax.legend(loc="upper right")
    return ax


def phase_transition(
    n: int = 200,
    *,
    method: str = "gaussian",
    grid: int = 12,
    n_trials: int = 5,
    seed: Seed = 0,
    ax: Any = None,
    progress: bool = False,
) -> Any:
    """Measure how often basis pursuit recovers a sparse signal, and draw it under the theory.

    Parameters
    ----------
    n : int, default 200
        The signal's length.
    method : str, default "gaussian"
        The kind of map, as in `jlfast.project`.
    grid : int, default 12
        The numbers of sparsities and of measurement counts to try.
    n_trials : int, default 5
        Signals and maps for each pair of those.
    seed : int, SeedSequence, Generator or RandomState, default 0
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    progress : bool, default False
        Show a progress bar. Needs the ``progress`` extra.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> jl.plot.phase_transition(30, grid=2, n_trials=1).get_xlabel()
    'non-zeros / n'
    """
    from .recovery._planning import success_rate, transition

    kind = choose(method, "method", METHODS) or METHODS["srht"]
    n, grid, n_trials = as_int(n, "n"), as_int(grid, "grid"), as_int(n_trials, "n_trials")
    rng = np.random.default_rng(resolve_seed(seed))
    ax = _axes(ax)
    counts = np.maximum(1, np.rint(n * (np.arange(grid) + 0.5) / grid)).astype(int).tolist()
    rates = np.empty((grid, grid))
    with progress_bar(progress, rates.size, "cell") as report:
        for cell, (row, column) in enumerate(np.ndindex(grid, grid)):
            rates[row, column] = success_rate(kind, counts[row], n, counts[column], n_trials, rng)
            if report:
                report((cell + 1) / rates.size)

    image = ax.imshow(
        rates, origin="lower", extent=(0, 1, 0, 1), aspect="auto", cmap="Blues", vmin=0, vmax=1
    )
    ax.figure.colorbar(image, ax=ax, label=f"share recovered, of {n_trials}")
    shares = np.linspace(0, 1, 101)
    ax.plot(
        shares,
        [transition(share) for share in shares],
        color="#e8820c",
        linewidth=2.5,
        label="theory",
    )
    ax.set(
        xlabel="non-zeros / n", ylabel="measurements / n", title=f"{kind.__name__} maps, n = {n:,}"
    )
    ax.legend(loc="lower right")
    return ax
