"""Figures. Each function draws on ``ax``, or on a new one, and returns it.

They need matplotlib, which the ``plot`` extra installs.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from ._errors import ArgumentError, ConvergenceError, TangentError
from ._options import probability

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from ._inference import Inference
    from ._inference_batch import InferenceBatch
    from ._simulation.study import Study

__all__ = ["forest", "profile", "quantiles", "roots", "significance", "tail_errors"]

# Okabe and Ito's colours, with line styles that survive printing in grey.
_STYLES: dict[str, dict[str, Any]] = {
    "wald": {"label": "Wald", "color": "#E69F00", "linestyle": ":"},
    "r": {"label": "$r$", "color": "#009E73", "linestyle": "--"},
    "rstar": {"label": "$r^*$", "color": "#0072B2", "linestyle": "-"},
    "lugannani-rice": {"label": "Lugannani–Rice", "color": "#CC79A7", "linestyle": "-."},
}
_OTHER_COLOURS = ("#D55E00", "#000000", "#56B4E9", "#999999")
_GUIDE: dict[str, Any] = {"color": "0.6", "linewidth": 0.7, "zorder": 0}
_DEFAULT = ("wald", "r", "rstar")
_MOST_LABELS = 40


def _axes(ax: Axes | None, height: float = 3.6) -> Axes:
    if ax is None:
        try:
            import matplotlib.pyplot as plt
        except ImportError:
            raise TangentError("Plots need matplotlib: pip install matplotlib") from None
        _, ax = plt.subplots(figsize=(5.6, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _literal(name: Any) -> str:
    return str(name).replace("$", r"\$")


def _styles(methods: Sequence[str]) -> dict[str, dict[str, Any]]:
    colours = cycle(_OTHER_COLOURS)
    return {
        m: _STYLES.get(m)
        or {"label": _literal(m), "color": next(colours), "linestyle": (0, (5, 1, 1, 1, 1, 1))}
        for m in methods
    }


def _distinct(methods: Sequence[str]) -> list[str]:
    """Without Lugannani-Rice where its curve would lie on that of r*."""
    return [m for m in methods if m != "lugannani-rice" or "rstar" not in methods]


def _labelled(style: dict[str, Any], label: str | None) -> dict[str, Any]:
    return {**style, "label": label}


def _values(fit: Inference, values: Any, confidence_level: float) -> np.ndarray:
    """By default, a range somewhat wider than the interval."""
    if values is not None:
        return np.asarray(values, float)
    wide = fit.summary(1 - (1 - probability(confidence_level)) / 8, ["r", "rstar"])
    ends = np.array([wide["low"].min(), wide["high"].max()])
    ends = np.where(
        np.isfinite(ends), ends, fit.estimate + 4 * fit.standard_error * np.array([-1, 1])
    )
    return np.linspace(ends[0], ends[1], 203)[1:-1]


def _trace(function: Callable[[Any], Any], values: np.ndarray) -> np.ndarray:
    """A curve, with a break wherever it has no value."""
    try:
        return np.asarray(function(values))
    except (ConvergenceError, ArgumentError):
        if len(values) == 1:
            return np.array([np.nan])
    return np.concatenate([_trace(function, half) for half in np.array_split(values, 2)])


def _finish(ax: Axes, across: str, up: str) -> Axes:
    ax.set(xlabel=across, ylabel=up)
    # An opaque ground keeps the guide lines from striking through the labels.
    ax.legend(edgecolor="none", facecolor=ax.get_facecolor(), framealpha=1)
    return ax


def significance(
    fit: Inference,
    methods: Sequence[str] = _DEFAULT,
    *,
    confidence_level: float = 0.95,
    values: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """The significance function of each method, with its interval as a bar beneath."""
    ax, grid, tail = _axes(ax), _values(fit, values, confidence_level), (1 - confidence_level) / 2
    limits = fit.summary(confidence_level, methods)
    for place, (method, style) in enumerate(_styles(methods).items()):
        ax.plot(grid, _trace(partial(fit.significance, method=method), grid), **style)
        ends = limits.loc[method, ["low", "high"]].to_numpy(float)
        ends = np.where(np.isinf(ends), grid[[0, -1]], ends)
        ax.plot(ends, [-0.05 * (place + 1)] * 2, marker="|", **_labelled(style, None))
    for level in (tail, 1 - tail):
        ax.axhline(level, **_GUIDE)
    ax.set_yticks([tail, 0.25, 0.5, 0.75, 1 - tail])
    return _finish(
        ax, f"{_literal(fit.name)} (bars: {100 * confidence_level:g}% intervals)", "significance"
    )


def roots(
    fit: Inference, *, confidence_level: float = 0.95, values: Any = None, ax: Axes | None = None
) -> Axes:
    """Wald, r and r* against the interest, with the critical values."""
    ax, grid = _axes(ax), _values(fit, values, confidence_level)
    for method, style in _styles(_DEFAULT).items():
        ax.plot(grid, ndtri(_trace(partial(fit.significance, method=method), grid)), **style)
    z = ndtri((1 + confidence_level) / 2)
    for level in (-z, 0.0, z):
        ax.axhline(level, **_GUIDE)
    ax.set_ylim(-2 * z, 2 * z)
    return _finish(ax, _literal(fit.name), "statistic")


def profile(
    fit: Inference, *, confidence_level: float = 0.95, values: Any = None, ax: Axes | None = None
) -> Axes:
    """The profile and modified profile log-likelihoods, each with its maximum at zero."""
    ax, grid = _axes(ax), _values(fit, values, confidence_level)
    for modified, method, label in ((False, "r", "profile"), (True, "rstar", "modified profile")):
        heights = _trace(partial(fit.profile_log_likelihood, modified=modified), grid)
        ax.plot(grid, heights - np.nanmax(heights), **_labelled(_STYLES[method], label))
    ax.axhline(-(ndtri((1 + confidence_level) / 2) ** 2) / 2, **_GUIDE)
    return _finish(ax, _literal(fit.name), "log-likelihood")


def quantiles(
    study: Study, methods: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Each statistic's simulated quantiles against the standard normal's, over the diagonal."""
    ax, points = _axes(ax, 4.4), np.linspace(-3.5, 3.5, 141)
    shares = study.distribution(points)
    least = 10 / study.replications  # further out, the curve is noise
    for method, style in _styles(methods or _distinct(study.methods)).items():
        kept = shares[method].between(least, 1 - least).to_numpy()
        ax.plot(ndtri(shares[method].to_numpy()[kept]), points[kept], **style)
    ax.axline((0, 0), slope=1, **_GUIDE)
    return _finish(ax, "standard normal quantile", "simulated quantile")


def tail_errors(
    table: pd.DataFrame, methods: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Tail errors by sample size, with 95% Monte Carlo bands, from `tangent.simulate_grid`."""
    if table.duplicated(["n", "method"]).any():
        raise ArgumentError("The table has several truths or levels; select the rows of one.")
    ax = _axes(ax)
    table = table.assign(size=[np.sum(n) for n in table["n"]]).sort_values("size", kind="stable")
    for method, style in _styles(methods or _distinct(table["method"].unique())).items():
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
            ax.plot(
                rows["size"], rows[tail], marker=marker, markersize=6, **_labelled(style, label)
            )
    ax.axhline((1 - table["confidence_level"].iloc[0]) / 2, **_GUIDE)
    ax.set_xscale("log")
    ax.set_xticks(table["size"].unique(), [str(size) for size in table["size"].unique()])
    ax.minorticks_off()
    ax.set_ylim(bottom=0)
    return _finish(ax, "sample size", "tail error (▼ lower, ▲ upper)")


def forest(
    results: InferenceBatch | pd.DataFrame,
    *,
    confidence_level: float = 0.95,
    method: str = "rstar",
    reference: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Estimates and intervals of a batch, or of a table with ``estimate``, ``low`` and ``high``.

    More than 40 are sorted by their estimates and not named. ``reference`` draws a vertical line.
    """
    table: Any = results
    label = "estimate"
    if hasattr(type(results), "summary"):
        table, label = results.summary(confidence_level, method), _literal(results.name)
    named = len(table) <= _MOST_LABELS
    table = table if named else table.sort_values("estimate", ascending=False)
    ax, rows = _axes(ax, 1.2 + 0.25 * min(len(table), 20)), np.arange(len(table))
    limits = table[["estimate", "low", "high"]].to_numpy(float)
    finite = np.append(limits[np.isfinite(limits)], [] if reference is None else reference)
    estimate, low, high = np.clip(limits, finite.min(initial=np.inf), finite.max(initial=-np.inf)).T
    colour = _STYLES["rstar"]["color"]
    ax.hlines(
        rows, low, high, color=colour, linewidth=1.5 if named else 0.5, alpha=1 if named else 0.5
    )
    ax.plot(estimate, rows, "o", color=colour, markersize=5 if named else 1)
    for ends, column, marker in ((low, 1, "<"), (high, 2, ">")):
        endless = np.isinf(limits[:, column])
        ax.plot(ends[endless], rows[endless], marker, color=colour)
    if reference is not None:
        ax.axvline(reference, **_GUIDE)
    failed = np.isnan(limits).any(axis=1)
    labels = [
        _literal(name) + " (no interval)" * bool(f)
        for name, f in zip(table.index, failed, strict=True)
    ]
    ax.set_yticks(rows if named else [], labels if named else [])
    ax.set(ylim=(len(table) - 0.4, -0.6), xlabel=label)
    if not named:
        ax.set_ylabel(
            f"{len(table):,} series, by estimate"
            + f" ({failed.sum()} with no interval)" * bool(failed.any())
        )
    return ax
