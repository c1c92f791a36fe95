"""Confidence limits as roots of a curve, for many data sets at once."""

from statistics import NormalDist

import numpy as np

from .._base.options import probability, require_alternative
from .._base.status import OK, Status
from .._model.data import put, take
from .curves import Curve, Limits, Reading, no_limits
from .walk import edge_at

_quantile = NormalDist().inv_cdf  # an interval need not wait for SciPy to load
_UNFOUND = int(Status.LIMIT_NOT_FOUND)
_MOST_STEPS = 150
# In standard errors: a step too short to matter, a bracket that has closed, and long distances.
_STEP_TOLERANCE, _COLLAPSED = 1e-9, 1e-10
_FAR, _INFINITELY_FAR = 1e3, 1e30
_NEAR_ROOT = 1e-6  # the miss within which a short step means a root, not a steep curve
_LEVEL = 1e-3  # the relative change of the miss, on a curve that has levelled off


class _Search:
    """Safeguarded secant steps from the curve's own guess, for all the roots together.

    Each root lies between ``ends``. An end is a value where the curve was read, or a wall: a
    bound of the interest, or a value where the curve had no reading.
    """

    def __init__(self, curve: Curve, rows: np.ndarray, targets: np.ndarray) -> None:
        self.curve, self.rows, self.targets = curve, rows, targets
        count = len(rows)
        self.centre = (curve.estimate if curve.side is None else curve.origin)[rows]
        self.unit = curve.standard_error[rows]
        self.ends = curve.bounds[:, rows]
        self.is_wall = np.ones((2, count), bool)
        self.cause = np.full(count, _UNFOUND)
        # The last value with a reading; the estimate stands in until there is one.
        self.last, self.miss, self.slope = self.centre.copy(), -targets, np.ones(count)
        self.found = no_limits(self.cause)

    def run(self) -> Limits:
        live = np.arange(len(self.rows))
        trial = self._inside(live, self.curve.first_trials(self.rows, self.targets))
        for step in range(_MOST_STEPS):
            read = self.curve.read(self.rows[live], trial, np.sign(self.targets[live]))
            live, trial = self._advance(live, trial, read, step)
            if not live.size:
                break
        return self.found

    def _inside(self, live: np.ndarray, trial: np.ndarray) -> np.ndarray:
        """The trial value, or half way to the end that it would pass."""
        low, high = self.ends[:, live]
        anchor = np.clip(self.last[live], low, high)
        with np.errstate(invalid="ignore"):
            middle = (low + high) / 2
        middle = np.where(
            np.isfinite(middle), middle, (anchor + np.where(trial <= low, low, high)) / 2
        )
        return np.where((trial > low) & (trial < high), trial, middle)

    def _advance(
        self, live: np.ndarray, trial: np.ndarray, read: Reading, step: int
    ) -> tuple[np.ndarray, ...]:
        targets, centre, unit = self.targets[live], self.centre[live], self.unit[live]
        miss, valid = read.statistic - targets, read.status == OK
        exact = np.abs(miss) < self.curve.tolerance
        if exact.all():
            self._finish(live, trial, False)
            return live[:0], trial[:0]
        end = np.where(valid, miss < 0, trial > centre).astype(int)
        self.ends[end, live], self.is_wall[end, live] = trial, ~valid
        self.cause[live[~valid]] = read.status[~valid]

        previous, previous_miss = self.last[live], self.miss[live]
        secant = miss * (trial - previous) / (previous_miss - miss)
        downhill = secant * miss > 0
        distance = np.abs(trial - centre) / unit
        stride = np.sign(miss) * unit * np.maximum(1.0, 3 * distance)
        move = np.where(downhill & (np.abs(secant) < np.abs(stride)), secant, stride)
        advanced = live[valid]
        self.last[advanced], self.miss[advanced] = trial[valid], miss[valid]
        self.slope[advanced] = read.slope[valid]

        low, high = self.ends[:, live]
        rounding = 4 * np.spacing(np.abs(trial))
        tiny_step = (np.abs(miss) < _NEAR_ROOT) & (
            np.abs(secant) < _STEP_TOLERANCE * unit + rounding
        )
        walled = self.is_wall[:, live].any(axis=0)
        # A curve read from a simulation is a staircase, and cannot be pinned down further.
        closed = high - low < max(_COLLAPSED, self.curve.tolerance) * unit + rounding
        solved = exact | tiny_step | (closed & ~walled)
        level = (distance > _FAR) & (np.abs(miss - previous_miss) < _LEVEL * np.abs(miss))
        outward = np.where(miss > 0, high, low)
        open_ended = valid & np.isinf(outward) & (level | (distance > _INFINITELY_FAR)) & ~solved
        self._finish(live[solved], np.where(tiny_step, trial + secant, trial)[solved], False)
        self._finish(live[open_ended], outward[open_ended], True)
        for search in live[closed & walled & ~solved]:
            self._meet_wall(search)

        # Secant steps can creep when one end is far off; every few steps, bisect instead.
        creeping = (step % 4 == 3) & (np.abs(miss) > 0.5 * np.abs(previous_miss))
        bisect = ~valid | (creeping & np.isfinite(high - low))
        following = self._inside(live, np.where(bisect, np.where(end, high, low), trial + move))
        going = ~(solved | open_ended | closed)
        return live[going], following[going]

    def _finish(self, searches: np.ndarray, values: np.ndarray, at_edge: bool) -> None:
        self.found.value[searches] = values
        self.found.at_edge[searches] = at_edge
        self.found.status[searches] = OK

    def _meet_wall(self, search: np.ndarray) -> None:
        """The curve never reached its target: at the edge of the range, or for a worse reason."""
        side = int(self.miss[search] > 0)
        wall, unit = self.ends[side, search], self.unit[search]
        bound = self.curve.bounds[side, self.rows[search]]
        known = (wall, self.last[search], self.slope[search], bound, unit)
        if (edge := edge_at(*map(float, known))) is not None:
            self._finish(search, np.array(edge), True)
        else:
            self.found.status[search] = self.cause[search]


def find_limits(curve: Curve, rows: np.ndarray, targets: np.ndarray) -> Limits:
    """Where the curve of each row equals its target."""
    limits = no_limits(curve.status[rows])
    if (parts := curve.by_parts(rows)) is not None:
        for part, own, own_rows in parts:
            put(limits, own, find_limits(part, own_rows, targets[own]))
        return limits
    if curve.linear:
        value = curve.estimate[rows] - targets * curve.standard_error[rows]
        value = np.where(limits.status == OK, value, np.nan)
        return limits._replace(value=value, at_edge=np.isinf(value))
    fitted = limits.status == OK
    if curve.side is not None:  # toward an end, the statistic never leaves zero
        is_open = fitted & (curve.side[rows] != 0) & (curve.side[rows] * targets <= 0)
        limits.value[is_open], limits.at_edge[is_open] = curve.estimate[rows[is_open]], True
        fitted &= ~is_open
    if fitted.any():
        tasks = rows[fitted], targets[fitted]
        put(limits, fitted, curve.limits(*tasks) or _Search(curve, *tasks).run())
    return limits


def find_intervals(
    curve: Curve, confidence_level: float, alternative: str = "two-sided"
) -> tuple[Limits, Limits]:
    """The lower and the upper limit of every data set."""
    require_alternative(alternative)
    miss = 1 - probability(confidence_level)
    count = len(curve.status)
    rows = np.arange(count)
    if alternative == "two-sided":
        z = -_quantile(miss / 2)
        both = find_limits(curve, np.tile(rows, 2), np.repeat([z, -z], count))
        return take(both, slice(count)), take(both, slice(count, None))
    lower = alternative == "greater"
    closed = find_limits(
        curve, rows, np.full(count, -_quantile(miss) if lower else _quantile(miss))
    )
    edge = np.where(curve.status == OK, curve.bounds[int(lower)], np.nan)
    opened = no_limits(curve.status)._replace(value=edge, at_edge=curve.status == OK)
    return (closed, opened) if lower else (opened, closed)


def joint_status(low: Limits, high: Limits) -> np.ndarray:
    """The status of an interval."""
    return np.where(low.status == OK, high.status, low.status)
