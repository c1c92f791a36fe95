"""The height of a ridge on which several parameters run off together.

A saturating curve becomes a line as its top and its half-way point grow in proportion. Newton's
method creeps along such a ridge, and at last meets only rounding. With one of those parameters held
the fit is an ordinary one. So that one is moved outward in stages, and their limit is extrapolated.
"""

from typing import NamedTuple

import numpy as np

from .._base.status import OK
from .._base.tolerances import is_higher
from .._method.arrays import iterate, select
from .._method.linalg import vecdot
from .._method.newton import Quadratic
from .._model.data import put, take
from .boundary import ClosedMaximum
from .search import ascend
from .surface import Surface

# Distances from the centre are in powers of e, and each stage adds one.
_FAR, _MOST_STAGES = 2.0, 40
# Changes in the extrapolated height: that ends the stages; that will do if the next one fails.
_SETTLED, _NEARLY_SETTLED = 1e-7, 1e-5
# Ratios of two gains: past which the stages are made longer, by this factor; and show no limit.
_SLOW, _LONGER, _SLOWEST = 0.7, 2.5, 0.9
_STEADY = 0.8  # the least ratio of two moves, for a parameter that has no limit
_SHORTER, _SHORTEST = 0.35, 0.01  # a stage after a turn, as a share of the last; and in the chart
RUNNING = 0.05  # standard errors in a stage, for something that has no limit on the ridge


class Ridge(NamedTuple):
    """Where the stages ended. If the ridge turned down, that is an ordinary maximum."""

    x: np.ndarray
    loglik: np.ndarray  # -inf if there is no ridge, or its height was not found
    ends: np.ndarray  # -1 or 1 for a parameter that runs toward an end of its range
    spread: np.ndarray  # columns one standard error long, across the ridge
    behind: np.ndarray  # the points of the first stage and of the last but one

    def replaces(self, closed: ClosedMaximum) -> np.ndarray:
        """Whether to prefer it to the search that led to it, which may have ended in rounding."""
        beaten = (closed.status == OK) & is_higher(closed.loglik, self.loglik, converged=False)
        return np.isfinite(self.loglik) & ~beaten


class _Stage(NamedTuple):
    ridge: Ridge
    move: np.ndarray  # to the start of the next, in the chart
    gain: np.ndarray
    height: np.ndarray
    change: np.ndarray  # in the height
    left: np.ndarray
    has_turned: np.ndarray


class _Held(Surface):
    """The same surface, for a basis with a column of zeros, which holds that coordinate."""

    def expand(self, x: np.ndarray, basis: np.ndarray, tasks: np.ndarray) -> Quadratic:
        near, held = super().expand(x, basis, tasks), ~basis.any(axis=1, keepdims=True)
        filler = held * np.eye(x.shape[1])
        return near._replace(information=lambda multiplier: near.information(multiplier) + filler)


class _Chart(NamedTuple):
    """Coordinates that are all logarithms far from the centre, so that most ridges are straight."""

    centre: np.ndarray
    errors: np.ndarray
    bounded: np.ndarray

    def place(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.bounded, x - self.centre, np.arcsinh((x - self.centre) / self.errors))

    def start(self, x: np.ndarray, move: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The point that a move leads to, and a basis there."""
        place = self.place(x) + move
        away = np.where(self.bounded, place, self.errors * np.sinh(place))
        lengths = np.where(self.bounded, np.fmin(self.errors, 1.0), self.errors * np.cosh(place))
        return self.centre + away, lengths[..., None] * np.eye(x.shape[1])


def follow_ridge(
    surface: Surface, centre: np.ndarray, errors: np.ndarray, end: np.ndarray, is_sure: bool = False
) -> Ridge:
    """From an ordinary point with rough standard errors, toward the ``end`` of a search. If that
    ``is_sure`` not to lie in rounding, the stages begin there."""
    whole = _Chart(centre, errors, np.broadcast_to(surface.bounded, end.shape))
    course = np.nan_to_num(whole.place(end), posinf=0.0, neginf=0.0)
    distances = np.where(surface.pinned(centre), 0.0, np.abs(course))
    is_leader = np.arange(end.shape[1]) == distances.argmax(axis=1, keepdims=True)
    opening, course = course, course / distances.max(axis=1, keepdims=True)
    held = _Held(surface.likelihood, surface.sets, surface.hypothesis)

    def advance(stage: _Stage, tasks: np.ndarray) -> _Stage:
        old, chart = stage.ridge, take(whole, tasks)
        start, basis = chart.start(old.x, stage.move)
        peak = ascend(held, start, basis * ~is_leader[tasks, None], tasks, patient=False)
        gain, step, is_first = peak.loglik - old.loglik, peak.x - old.x, np.isinf(old.loglik)
        runs = np.abs(step) > RUNNING * np.sqrt(vecdot(peak.basis, peak.basis))
        move = np.where(is_first[:, None], course[tasks], chart.place(peak.x) - chart.place(old.x))
        settles = runs & (np.abs(move) < _STEADY * np.abs(stage.move)) & ~is_first[:, None]
        ends = (runs & ~settles) * np.sign(step).astype(int)
        behind = np.stack([np.where(is_first[:, None], peak.x, old.behind[:, 0]), old.x], axis=1)
        # The sum of a geometric series of gains (Aitken, 1926).
        ratio = np.where(np.abs(gain) < _SETTLED, 0.0, gain / stage.gain)
        height = np.where(ratio < _SLOWEST, peak.loglik + gain * ratio / (1 - ratio), np.nan)
        is_alone = runs.sum(axis=1) < 2  # which is for the closed search
        change = np.where(is_alone, np.nan, np.abs(height - stage.height))
        left = np.where(is_alone | ((change < _SETTLED) & ~settles.any(axis=1)), 0, stage.left - 1)
        ridge = Ridge(peak.x, peak.loglik, ends, peak.basis, behind)
        new = _Stage(ridge, move, gain, height, change, left, stage.has_turned)
        longer = new._replace(move=_LONGER * move, gain=np.nan * gain, height=np.nan * gain)
        new = select(np, (ratio > _SLOW) & ~(change < _SETTLED), longer, new)
        # Past a top the stages go to and fro, ever shorter, and the height is no longer a limit.
        narrower = stage._replace(ridge=ridge, move=move, left=stage.left - 1)
        new = select(np, stage.has_turned, narrower, new)
        falls = gain < np.where(stage.has_turned, 0.0, -_SETTLED)
        shorter = -move * np.where(np.isinf(stage.gain) & ~stage.has_turned, 1, _SHORTER)[:, None]
        left = np.where(np.abs(shorter).max(axis=1) < _SHORTEST, 0, stage.left - 1)
        new = select(np, falls, stage._replace(move=shorter, left=left, has_turned=falls), new)
        return select(np, peak.status == OK, new, stage._replace(left=0 * left))

    (count, size), unknown = end.shape, np.full(len(end), np.nan)
    blanks = np.zeros(end.shape, int), np.zeros((count, size, size)), np.zeros((count, 2, size))
    none = Ridge(centre.copy(), np.full(count, -np.inf), *blanks)
    left = np.where((distances > _FAR).sum(axis=1) > 1, _MOST_STAGES, 0)
    move = opening if is_sure else _FAR * course
    first = _Stage(none, move, unknown, unknown, unknown, left, np.zeros(count, bool))
    last = iterate(np, lambda stage: stage.left > 0, advance, first, surface.tasks)
    ridge = last.ridge._replace(
        loglik=np.where(last.change < _NEARLY_SETTLED, last.height, -np.inf)
    )
    if (tasks := np.flatnonzero(last.has_turned)).size:
        start, basis = take(whole, tasks).start(ridge.x[tasks], 0.0)
        peak = ascend(surface, start, basis, tasks, patient=False)
        found, top = peak.status == OK, (peak.x, peak.loglik, 0 * ridge.ends[tasks], peak.basis)
        put(ridge[:4], tasks[found], take(top, found))
    return ridge
