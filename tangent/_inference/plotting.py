"""The values behind the figures of a fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from .._base.errors import ArgumentError, ConvergenceError
from .._base.options import probability
from .._display import figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEFAULT = ("wald", "r", "rstar")
_POINTS = 81  # each is a constrained fit


class Fitted(Protocol):
    """What the figures need of an `Inference`."""

    name: str
    estimate: float
    standard_error: float

    def summary(self, confidence_level: float, methods: Sequence[str] | None) -> Any: ...
    def significance(self, value: Any, method: str) -> Any: ...
    def profile_log_likelihood(self, value: Any, *, modified: bool) -> Any: ...


def _values(fit: Fitted, values: Any, confidence_level: float) -> np.ndarray:
    """By default, a range somewhat wider than the interval."""
    if values is not None:
        return np.asarray(values, float)
    wide = fit.summary(1 - (1 - probability(confidence_level)) / 8, ["r", "rstar"])
    ends = np.array([wide["low"].min(), wide["high"].max()])
    around = fit.estimate + 4 * fit.standard_error * np.array([-1, 1])
    if np.isinf(fit.estimate):
        around = np.sort(ends[np.isfinite(ends)].mean() * np.array([1.0, 10.0]))
    ends = np.where(np.isfinite(ends), ends, around)
    return np.linspace(ends[0], ends[1], _POINTS + 2)[1:-1]


def _trace(function: Callable[[Any], Any], values: np.ndarray) -> np.ndarray:
    """A curve, with a break wherever it has no value."""
    try:
        return np.asarray(function(values))
    except (ConvergenceError, ArgumentError):
        if len(values) == 1:
            return np.array([np.nan])
    return np.concatenate([_trace(function, half) for half in np.array_split(values, 2)])


def _significances(fit: Fitted, methods: Sequence[str], grid: np.ndarray) -> figures.Curves:
    return {method: _trace(partial(fit.significance, method=method), grid) for method in methods}


def significance(
    fit: Fitted,
    methods: Sequence[str] = _DEFAULT,
    *,
    confidence_level: float = 0.95,
    values: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """The significance function of each method, with its interval as a bar beneath.

    Parameters
    ----------
    fit
        An `Inference`.
    methods
        The names of those to draw.
    confidence_level
        A probability, such as 0.95.
    values
        Of the interest, to draw at. By default they cover the intervals.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    matplotlib.axes.Axes
        Those that were drawn on.
    """
    grid, limits = _values(fit, values, confidence_level), fit.summary(confidence_level, methods)
    curves = _significances(fit, methods, grid)
    return figures.significance(grid, curves, limits, confidence_level, fit.name, ax)


def roots(
    fit: Fitted, *, confidence_level: float = 0.95, values: Any = None, ax: Axes | None = None
) -> Axes:
    """Wald, r and r* against the interest, with the critical values.

    Parameters
    ----------
    fit, confidence_level, values, ax
        As in `significance`.

    Returns
    -------
    matplotlib.axes.Axes
        Those that were drawn on.
    """
    grid = _values(fit, values, confidence_level)
    return figures.roots(grid, _significances(fit, _DEFAULT, grid), confidence_level, fit.name, ax)


def profile(
    fit: Fitted, *, confidence_level: float = 0.95, values: Any = None, ax: Axes | None = None
) -> Axes:
    """The profile and modified profile log-likelihoods, each with its maximum at zero.

    Parameters
    ----------
    fit, confidence_level, values, ax
        As in `significance`.

    Returns
    -------
    matplotlib.axes.Axes
        Those that were drawn on.
    """
    grid = _values(fit, values, confidence_level)
    curves = {
        method: _trace(partial(fit.profile_log_likelihood, modified=method == "rstar"), grid)
        for method in ("r", "rstar")
    }
    return figures.profile(grid, curves, confidence_level, fit.name, ax)


def forest(
    results: Any,
    *,
    confidence_level: float = 0.95,
    method: str | None = None,
    reference: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Estimates and intervals, one above another. More than 40 are sorted, and not named.

    Parameters
    ----------
    results
        An `InferenceBatch`, or a table with ``estimate``, ``low`` and ``high``.
    confidence_level, method
        For a batch, as in its ``summary``.
    reference
        A value at which to draw a vertical line.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    matplotlib.axes.Axes
        Those that were drawn on.
    """
    if hasattr(type(results), "summary"):
        return figures.forest(
            results.summary(confidence_level, method), results.name, reference, ax
        )
    return figures.forest(results, "estimate", reference, ax)
