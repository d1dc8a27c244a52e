import numpy as np
import pytest
from scipy.spatial.distance import pdist

import jlfast as jl
from support import run_python

figure = pytest.importorskip("matplotlib.figure")


@pytest.mark.parametrize(("method", "curve"), [("gaussian", 0), ("srht", 1)])
def test_the_histogram_follows_its_curve(rng, method, curve):
    X = rng.standard_normal((500, 400))
    ax = figure.Figure().subplots()
    assert jl.plot.distortion(X, jl.project(X, 200, method=method, seed=0), eps=0.5, ax=ax) is ax
    band, *bars = ax.patches
    assert tuple(
        band.get_window_extent().transformed(ax.transData.inverted()).intervalx
    ) == pytest.approx((0.5, 1.5))
    centres = [bar.get_x() + bar.get_width() / 2 for bar in bars]
    heights = [bar.get_height() for bar in bars]
    gaps = [np.abs(np.interp(centres, *line.get_data()) - heights).max() for line in ax.lines]
    assert gaps[curve] < gaps[1 - curve] / 2


def test_the_histogram_holds_the_pairs_of_every_block(rng):
    X, Y = rng.standard_normal((2, 800, 60))
    ax = jl.plot.distortion(X, Y, n_pairs=10**6, ax=figure.Figure().subplots())
    _, *bars = ax.patches
    edges = [bar.get_x() for bar in bars] + [bars[-1].get_x() + bars[-1].get_width()]
    ratios = pdist(Y, "sqeuclidean") / pdist(X, "sqeuclidean")
    expected = np.histogram(ratios, edges, density=True)[0]
    assert [bar.get_height() for bar in bars] == pytest.approx(expected, abs=1e-3)


def test_nothing_to_draw():
    with pytest.raises(ValueError, match="no ratio"):
        jl.plot.distortion(np.ones((3, 4)), np.ones((3, 2)))


@pytest.mark.parametrize(
    ("missing", "use", "extra"),
    [
        ("matplotlib", "jl.plot.distortion(np.eye(3), np.eye(3))", "plot"),
        ("sklearn", "jl.sklearn", "sklearn"),
    ],
)
def test_a_missing_extra_is_named(missing, use, extra):
    result = run_python(f"import sys; sys.modules['{missing}'] = None; {use}", check=False)
    assert f'"{extra}" extra' in result.stderr


def test_phase_transition():
    ax = jl.plot.phase_transition(60, grid=3, n_trials=4, ax=figure.Figure().subplots())
    rates = ax.images[0].get_array()
    # Few non-zeros with many measurements lie at the top left, above the curve.
    assert (rates[2, 0], rates[0, 1], rates[1, 2]) == (1, 0, 0)
    assert np.interp(0.1, *ax.lines[0].get_data()) == pytest.approx(0.3288, abs=1e-4)
