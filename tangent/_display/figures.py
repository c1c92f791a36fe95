"""Figures, from arrays and tables. Each draws on ``ax``, or on a new one, and returns it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from .._base.errors import ArgumentError
from .journal import designs_of
from .style import GUIDE, STYLES, axes, distinct, finish, labelled, literal, styles

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Curves = Mapping[str, np.ndarray]  # by method, over a grid

_MOST_LABELS = 40


def significance(
    grid: np.ndarray, curves: Curves, limits: pd.DataFrame, level: float, name: str, ax: Axes | None
) -> Axes:
    """Significance functions, each with its interval as a bar beneath."""
    ax, tail = axes(ax), (1 - level) / 2
    for place, (method, style) in enumerate(styles(list(curves)).items()):
        ax.plot(grid, curves[method], **style)
        ends = limits.loc[method, ["low", "high"]].to_numpy(float)
        ends = np.where(np.isinf(ends), grid[[0, -1]], ends)
        ax.plot(ends, [-0.05 * (place + 1)] * 2, marker="|", **labelled(style, None))
    for share in (tail, 1 - tail):
        ax.axhline(share, **GUIDE)
    ax.set_yticks([tail, 0.25, 0.5, 0.75, 1 - tail])
    return finish(ax, f"{literal(name)} (bars: {100 * level:g}% intervals)", "significance")


def roots(grid: np.ndarray, curves: Curves, level: float, name: str, ax: Axes | None) -> Axes:
    """Significance functions on the normal scale, with the critical values."""
    ax, z = axes(ax), scipy.special.ndtri((1 + level) / 2)
    for method, style in styles(list(curves)).items():
        ax.plot(grid, scipy.special.ndtri(curves[method]), **style)
    for critical in (-z, 0.0, z):
        ax.axhline(critical, **GUIDE)
    ax.set_ylim(-2 * z, 2 * z)
    return finish(ax, literal(name), "statistic")


def profile(grid: np.ndarray, curves: Curves, level: float, name: str, ax: Axes | None) -> Axes:
    """The profile log-likelihoods behind r and r*."""
    ax, names = axes(ax), {"r": "profile", "rstar": "modified profile"}
    for method, ordinates in curves.items():
        ax.plot(
            grid, ordinates - np.fmax.reduce(ordinates), **labelled(STYLES[method], names[method])
        )
    ax.axhline(-(scipy.special.ndtri((1 + level) / 2) ** 2) / 2, **GUIDE)
    return finish(ax, literal(name), "log-likelihood")


def quantiles(
    shares: pd.DataFrame, methods: Sequence[str] | None, replications: int, ax: Axes | None
) -> Axes:
    """Distribution functions, with a column for each method, as a normal quantile plot."""
    ax, points = axes(ax, 4.4), shares.index.to_numpy()
    least = 10 / replications  # further out, the curve is noise
    for method, style in styles(methods or distinct(list(shares))).items():
        resolved = shares[method].between(least, 1 - least).to_numpy()
        ax.plot(scipy.special.ndtri(shares[method].to_numpy()[resolved]), points[resolved], **style)
    ax.axline((0, 0), slope=1, **GUIDE)
    return finish(ax, "standard normal quantile", "simulated quantile")


def residuals(ordered: np.ndarray, envelope: np.ndarray, ax: Axes | None) -> Axes:
    """Sorted residuals against normal quantiles, over a band."""
    ax, count = axes(ax, 4.4), len(ordered)
    expected = scipy.special.ndtri((np.arange(count) + 0.625) / (count + 0.25))
    ax.fill_between(expected, *envelope, color="0.88", linewidth=0, label="simulated envelope")
    ax.plot(expected, ordered, "o", markersize=4, color=STYLES["rstar"]["color"], label="residuals")
    ax.axline((0, 0), slope=1, **GUIDE)
    return finish(ax, "standard normal quantile", "quantile residual")


def tail_errors(
    table: pd.DataFrame, methods: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Tail errors by sample size, with 95% Monte Carlo bands.

    Parameters
    ----------
    table
        From `tangent.simulate_grid`, for one truth and one level.
    methods
        The names of those to draw; by default all.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    matplotlib.axes.Axes
        Those that were drawn on.
    """
    if table.duplicated(["n", "method"]).any():
        raise ArgumentError("The table has several truths or levels; select the rows of one.")
    ax = axes(ax)
    table = table.assign(size=[np.sum(n) for n in table["n"]]).sort_values("size", kind="stable")
    for method, style in styles(methods or distinct(table["method"].unique())).items():
        rows = table[table["method"] == method]
        for tail, marker, label in (
            ("lower_error", "v", style["label"]),
            ("upper_error", "^", None),
        ):
            margin = 1.96 * rows[f"{tail}_se"]
            ax.fill_between(
                rows["size"],
                rows[tail] - margin,
                rows[tail] + margin,
                color=style["color"],
                alpha=0.2,
                linewidth=0,
            )
            ax.plot(rows["size"], rows[tail], marker=marker, markersize=6, **labelled(style, label))
    ax.axhline((1 - table["confidence_level"].iloc[0]) / 2, **GUIDE)
    ax.set_xscale("log")
    ax.set_xticks(table["size"].unique(), [str(size) for size in table["size"].unique()])
    ax.minorticks_off()
    ax.set_ylim(bottom=0)
    return finish(ax, "sample size", "tail error (▼ lower, ▲ upper)")


def power(
    table: pd.DataFrame,
    methods: Sequence[str] | None = None,
    *,
    x: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Power curves, with 95% Monte Carlo bands and a line at the tests' level.

    Parameters
    ----------
    table
        From `tangent.simulate_grid` with a ``value`` to test, for one level.
    methods
        The names of those to draw; by default all.
    x
        The column to draw against, such as ``"n"`` or ``"true_mu"``. By default it is the true
        ``"interest"`` if that varies, and otherwise n. Whatever else varies has its own marker.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    matplotlib.axes.Axes
        Those that were drawn on.
    """
    if table["confidence_level"].nunique() > 1:
        raise ArgumentError("The table has several levels; select the rows of one.")
    x, known = (
        x or ("interest" if table["interest"].nunique() > 1 else "n"),
        [*table["method"].unique()],
    )
    if x not in table or not {*(methods or known)} <= {*known}:
        raise ArgumentError(f"`x` must be a column of the table, and `methods` among {known}.")
    table, others = designs_of(table.assign(place=[np.sum(own) for own in table[x]]))
    # What changes only along with x is no further design.
    others = [name for name in others if table.groupby("place")[name].nunique().max() > 1]
    curves = table.groupby(others, sort=False) if others else [((), table)]
    ax, lines = axes(ax), styles(methods or distinct(known))
    for number, ((design, curve), marker) in enumerate(zip(curves, cycle("osD^vPX"))):
        for method, style in lines.items():
            rows = curve[curve["method"] == method].sort_values("place")
            at, rate, margin = (
                rows["place"],
                rows["rejection_rate"],
                1.96 * rows["rejection_rate_se"],
            )
            ax.fill_between(at, rate - margin, rate + margin, color=style["color"], alpha=0.2, lw=0)
            ax.plot(at, rate, marker=marker, ms=4, **labelled(style, None))
            if not number:
                ax.plot([], [], **style)
        if others:
            names = (
                f"{k.removeprefix('true_')} = {v}" for k, v in zip(others, design, strict=True)
            )
            ax.plot([], [], marker, ms=4, color="0.3", label=literal(", ".join(names)))
    ax.axhline(1 - table["confidence_level"].iloc[0], **GUIDE)
    ax.set_ylim(0, 1.02)
    across = {"n": "sample size", "interest": "true interest"}.get(x, x.removeprefix("true_"))
    return finish(ax, literal(across), "rejection rate")


def forest(table: pd.DataFrame, label: str, reference: float | None, ax: Axes | None) -> Axes:
    """The ``estimate``, ``low`` and ``high`` of each row."""
    named = len(table) <= _MOST_LABELS
    table = table if named else table.sort_values("estimate", ascending=False)
    ax, rows = axes(ax, 1.2 + 0.25 * min(len(table), 20)), np.arange(len(table))
    limits = table[["estimate", "low", "high"]].to_numpy(float)
    finite = np.append(limits[np.isfinite(limits)], [] if reference is None else reference)
    estimate, low, high = np.clip(limits, finite.min(initial=np.inf), finite.max(initial=-np.inf)).T
    colour = STYLES["rstar"]["color"]
    ax.hlines(
        rows, low, high, color=colour, linewidth=1.5 if named else 0.5, alpha=1 if named else 0.5
    )
    ax.plot(estimate, rows, "o", color=colour, markersize=5 if named else 1)
    for ends, column, marker in ((low, 1, "<"), (high, 2, ">")):
        endless = np.isinf(limits[:, column])
        ax.plot(ends[endless], rows[endless], marker, color=colour)
    if reference is not None:
        ax.axvline(reference, **GUIDE)
    failed = np.isnan(limits).any(axis=1)
    labels = [
        literal(name) + " (no interval)" * bool(f)
        for name, f in zip(table.index, failed, strict=True)
    ]
    ax.set_yticks(rows if named else [], labels if named else [])
    ax.set(ylim=(len(table) - 0.4, -0.6), xlabel=literal(label))
    if not named:
        ax.set_ylabel(
            f"{len(table):,} series, by estimate"
            + f" ({failed.sum()} with no interval)" * bool(failed.any())
        )
    return ax


def regions(
    grid: np.ndarray,
    excess: Curves,
    estimate: Any,
    value: Any,
    names: Sequence[str],
    ax: Axes | None,
) -> Axes:
    """For each method, the contour on a plane at which its excess is zero."""
    ax = axes(ax, 4.6)
    for method, style in styles(list(excess)).items():
        if (excess[method] < 0).any():
            line = {"colors": style["color"], "linestyles": style["linestyle"]}
            ax.contour(grid[..., 0], grid[..., 1], excess[method], [0.0], **line)
            ax.plot([], [], **style)
    ax.plot(*estimate, "k+", label="estimate")
    ax.plot(*value, "ko", fillstyle="none", label="tested value")
    inside = np.vstack([grid[np.fmin.reduce(list(excess.values())) < 0.4], value])
    (left, bottom), (right, top) = (
        inside.min(0) - np.ptp(inside, axis=0) / 20,
        inside.max(0) + np.ptp(inside, axis=0) / 20,
    )
    ax.set(xlim=(left, right), ylim=(bottom, top))
    return finish(ax, literal(names[0]), literal(names[1]))


def density(
    grid: np.ndarray,
    ordinates: np.ndarray,
    interval: Sequence[float],
    level: float,
    name: str,
    ax: Axes | None,
) -> Axes:
    """A density, with an interval shaded."""
    ax, colour = axes(ax), STYLES["rstar"]["color"]
    ax.plot(grid, ordinates, color=colour)
    inside = np.linspace(interval[0], interval[1], len(grid))
    label = f"{100 * level:g}% credible interval"
    ax.fill_between(
        inside, np.interp(inside, grid, ordinates), color=colour, alpha=0.2, label=label
    )
    ax.set_ylim(bottom=0)
    return finish(ax, literal(name), "posterior density")
