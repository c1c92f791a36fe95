"""The one ladder by which a likelihood's top is found, with or without a constraint.

1. Newton's method, with any restarts, finds a regular maximum.
2. If that fails or is doubted, a vanishing penalty finds a top wherever it lies. One that is at no
   end goes back to Newton's method.
3. If that fails too, L-BFGS gives Newton's method another start.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.status import OK, Status
from .._base.tolerances import is_higher
from .._method.ascent import Peak
from .._method.start import CONSTRAINED_RESTARTS, jumps
from .._model.data import put, take
from .ends import Chart, Summit, summit
from .quasi_newton import approach
from .search import Rivals, in_parts, no_rivals
from .surface import Surface


class Top(NamedTuple):
    """The highest point that was found. Its status is ``OK`` if its height is known."""

    peak: Peak
    rivals: Rivals
    is_doubted: np.ndarray  # it may be rounding on a plateau, or something else went higher
    is_regular: np.ndarray  # Newton's method converged to it
    ends: np.ndarray  # -1 or 1 for a coordinate at its lower or upper end
    foothold: np.ndarray  # a point from which to seek a like top; one at an end is too far out


def regular_top(peak: Peak, rivals: Rivals, is_doubted: np.ndarray) -> Top:
    """What Newton's method found."""
    return Top(
        peak, rivals, is_doubted, peak.status == OK, np.zeros(peak.x.shape, int), peak.x.copy()
    )


class Means(NamedTuple):
    """What differs between a full and a constrained fit. Each function takes some of the tasks."""

    newton: Callable[[np.ndarray, np.ndarray | None], Top]  # from these starts, or its own
    chart: Callable[[np.ndarray], Chart]
    has_ends: bool = True  # whether a top may lie at an end
    restarts: bool = True
    rescue: bool = True
    # Told of the tasks whose tops are not regular. It returns the points to report.
    describe: Callable[[np.ndarray, Chart, Summit], np.ndarray] | None = None


def _untried(x: np.ndarray) -> Top:
    count, size = x.shape
    basis, (loglik, determinant, pivot) = (
        np.tile(np.eye(size), (count, 1, 1)),
        np.full((3, count), np.nan),
    )
    status, no = np.full(count, Status.NOT_CONVERGED, np.int32), np.zeros(count, bool)
    peak = Peak(x.copy(), loglik, basis, determinant, pivot, status, 0 * status, no)
    return regular_top(peak, no_rivals(x), no.copy())


def _starts(
    surface: Surface, chart: Chart, given: np.ndarray, old: Top, restarts: bool
) -> np.ndarray:
    given = np.where(np.isnan(given), chart.centre, given)
    if not restarts:
        return given[:, None]
    leaps = jumps(np, chart.axes(chart.centre), surface.bounded)[:, :CONSTRAINED_RESTARTS]
    rival = np.where(np.isfinite(old.rivals.loglik[:, :1]), old.rivals.x[:, 0], np.nan)
    known = np.stack([given, chart.centre, old.foothold, rival], axis=1)
    return np.concatenate([known, chart.centre[:, None] + leaps], axis=1)


def _to_the_ends(
    surface: Surface, means: Means, top: Top, tasks: np.ndarray, given: np.ndarray
) -> None:
    chart, old = means.chart(tasks), take(top, tasks)
    starts = _starts(surface, chart, given[tasks], old, means.restarts)

    def search(rows: np.ndarray) -> Summit:
        closely = surface.hypothesis is None
        return summit(surface.part(tasks[rows]), take(chart, rows), starts[rows], closely=closely)

    found = in_parts(search, len(tasks), given.shape[1], surface.likelihood.cost)
    x, inside = found.stages.trail[:, -1], ~found.ends.any(axis=1)
    # Rounding on a plateau may look higher than the limit does; a sound peak is what it seems.
    was_sound = old.is_regular & (old.peak.least_pivot > 0) & ~surface.is_flat(old.peak)
    counts = np.isfinite(found.loglik)
    top.is_doubted[tasks[counts]] = False
    counts &= ~(was_sound & is_higher(old.peak.loglik, found.loglik, converged=False))
    counts &= ~(was_sound & inside) | is_higher(found.loglik, old.peak.loglik, converged=False)
    if (rows := np.flatnonzero(counts & inside)).size:
        new = means.newton(tasks[rows], x[rows])
        is_same = new.is_regular & ~is_higher(found.loglik[rows], new.peak.loglik, converged=False)
        put(top, tasks[rows[is_same]], take(new._replace(is_doubted=~is_same), is_same))
        # With no end and no peak, the parameters are not identified. That leaves only a height.
        counts[rows] = ~is_same & (surface.hypothesis is not None)
    if (rows := np.flatnonzero(counts)).size:
        own, found = tasks[rows], take(found, rows)
        x = means.describe(own, take(chart, rows), found) if means.describe else x[rows]
        put(
            (top.peak.x, top.peak.loglik, top.ends, top.rivals),
            own,
            (x, found.loglik, found.ends, found.rivals),
        )
        top.peak.status[own], top.is_regular[own], top.foothold[own] = OK, False, found.first


def top_of(surface: Surface, means: Means, starts: np.ndarray, is_at_end: np.ndarray) -> Top:
    """For each task. One that ``is_at_end``, as far as is known, skips the first rung.

    ``starts`` may be NaN, if Newton's method has its own.
    """
    tasks = surface.tasks
    if not is_at_end.any():
        top = means.newton(tasks, None)
    else:
        top = _untried(starts)
        if not is_at_end.all():
            put(top, ~is_at_end, means.newton(tasks[~is_at_end], None))
    if means.has_ends and (hard := tasks[~top.is_regular | top.is_doubted]).size:
        _to_the_ends(surface, means, top, hard, starts)
        if (hard := tasks[is_at_end & (top.peak.status != OK)]).size:
            put(top, hard, means.newton(hard, None))
    if means.rescue and (hard := tasks[top.peak.status == int(Status.NOT_CONVERGED)]).size:
        chart = means.chart(hard)
        hints = approach(surface.part(hard), chart.centre, chart.axes(chart.centre))
        put(top, hard, means.newton(hard, hints))
    return top
