import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tangent as tg

from ..examples import FUND, MARKET, normal, sharpe


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    figure.canvas.draw()
    plt.close(figure)


def test_names_are_escaped_in_html():
    fit = tg.infer(normal, FUND, sharpe).annotated(name="<script>", cautions=["a < b"])
    page = fit._repr_html_()
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert "a &lt; b" in page
    assert "-0.23185" in page


def test_significance_plot_marks_the_interval(ax):
    assert tg.infer(normal, FUND, sharpe).plot(ax=ax, methods=["rstar"]) is ax
    curve, bar = ax.lines[:2]
    assert_allclose(bar.get_xdata(), [-0.23185, 0.93827], atol=1e-5)
    assert np.interp(-0.23185, *curve.get_data()) == pytest.approx(0.975, abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "line", "height"), [("roots", 1, 1.96), ("profile", 0, -(1.96**2) / 2)]
)
def test_curves_cross_at_the_likelihood_ratio_limit(ax, kind, line, height):
    tg.infer(normal, FUND, sharpe).plot(kind, ax=ax)
    assert np.interp(-0.2086327, *ax.lines[line].get_data()) == pytest.approx(height, abs=1e-3)


@pytest.mark.medium
def test_quantile_plot_of_rstar_is_the_diagonal(ax):
    tg.simulate(normal, {"mu": 1.0, "sigma": 1.0}, sharpe, n=12, replications=50_000, seed=0).plot(
        ax=ax, methods=["rstar"]
    )
    assert np.interp(1.0, *ax.lines[0].get_data()) == pytest.approx(1.0, abs=0.03)


def test_tail_errors_by_size(ax):
    table = tg.simulate_grid(
        normal, {"mu": 1.0, "sigma": 1.0}, sharpe, sizes=[12, 4], replications=3000, seed=0
    )
    tg.plots.tail_errors(table, ["r"], ax=ax)
    assert_allclose(ax.lines[0].get_ydata(), table.query("method == 'r'")["lower_error"][::-1])
    assert len(ax.collections) == 2


def test_forest_names_a_series_with_no_interval(ax):
    tg.infer_many(normal, {"$fund$": FUND, "market": MARKET, "flat": np.ones(12)}, sharpe).plot(
        ax=ax, reference=0
    )
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        r"\$fund\$",
        "market",
        "flat (no interval)",
    ]
    assert_allclose(ax.collections[0].get_segments()[1][:, 0], [-0.11212, 1.09239], atol=1e-5)
