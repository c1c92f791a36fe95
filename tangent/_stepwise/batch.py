"""Fitted data sets with an interest. A single fit is a batch of one."""

from functools import cached_property
from typing import Any

import numpy as np

from .._base.status import OK, Status
from .._base.tolerances import is_as_high
from .._method.bridge import magnitude_of
from .._method.linalg import dot
from .._method.routes import NONE
from .._method.rstar import PLATEAU, FullFit, standard_error_of
from .._model.data import take
from .._model.estimand import Estimand, nearest_turn
from .._model.frequencies import further_rows
from .ends import steps_are_steady
from .interest import expand_interest
from .maxima import Maxima
from .search import Rivals
from .surface import Hypothesis, Surface

_PINNED = 1e-3  # a standard error below this share of the foot's comes from the ends alone
_ONWARD = np.array([6.0, 18.0, 42.0])  # further stages, which about double the way each time
_STRAIGHT_ON = np.array([1e4, 1e6, 1e8])  # the same along a line on which nothing can overflow
_DIFFERENT = 0.01  # standard errors between the interests at two equally high maxima
# In standard errors: a step long enough for a solver's noise, and one short enough for a pole.
_DIFFERENCES, _WRONG_SLOPE = (0.05, 1e-5), 0.02  # the latter as a share of the slope


class Batch:
    """A row for each data set or, for a family of interests in one data set, for each member.

    Attributes
    ----------
    sets
        The data set of each row.
    fit
        The `FullFit` of each row. Of a vector interest, it describes a mixture of the entries.
    is_pinned
        Whether the interest depends only on parameters at an end. It then has no Wald statistic.
    side
        -1 or 1 if its estimate is therefore the least or the greatest value that it can take.
    estimate
        The estimate to report, which may be infinite. That in ``fit`` is finite.
    runs
        -1 or 1 for each entry of the interest that is infinite.
    origin
        An ordinary value of the interest: the estimate or, if that is pinned, the foot's.
    bounds
        A row of lower and a row of upper ends of the interest's range, infinite if unknown.
    """

    def __init__(self, maxima: Maxima, estimand: Estimand, sets: np.ndarray | None = None) -> None:
        self.maxima, self.estimand = maxima, estimand
        self.likelihood, self.problem = maxima.likelihood, maxima.problem
        self.route, self.is_joint = self.likelihood.route, estimand.is_joint
        self.sets = sets = maxima.sets.repeat(len(estimand)) if sets is None else sets
        self.rows = np.arange(len(sets))
        self.bounds = np.broadcast_to(estimand.bounds, (2, len(sets)))
        self.is_angle = np.broadcast_to(estimand.is_angle & (not self.is_joint), len(sets))
        self.on_boundary, self.errors = maxima.on_boundary[sets], maxima.errors[sets]

        x, basis, loglik = maxima.x[sets], maxima.basis[sets], maxima.loglik[sets]
        estimate, gradient = self.psi(self.rows, x)
        error, heading = standard_error_of(np, basis, gradient)
        self.fit = FullFit(
            x=x,
            loglik=loglik,
            basis=basis,
            estimate=estimate,
            standard_error=error,
            heading=heading,
            phi=maxima.phi[sets],
            phi_slope=dot(maxima.phi_slopes[sets].mT, heading),
            phi_determinant=maxima.phi_determinant[sets],
            magnitude=magnitude_of(
                np, loglik, self.problem.size + further_rows(self.likelihood.datasets.one())
            ),
            status=maxima.status[sets],
        )
        self.estimate, self.origin = estimate.copy(), estimate.copy()
        self.is_pinned, self.side = np.zeros(len(sets), bool), np.zeros(len(sets), int)
        self.runs = np.zeros((len(sets), estimand.dimension))
        if (rows := np.flatnonzero(self.on_boundary)).size:
            self._at_boundary(rows, gradient[rows])
        flat = ~(np.isfinite(self.origin + error) & (error > 0))
        self.path: Any = None  # kept here by `path_of`
        self.integral: Any = None  # and by `integral_of`
        self.defaults: dict[float, Any] = {}  # and by `default_curve`
        if estimand.may_mislead:
            flat |= ~self._has_true_slope(basis, dot(basis.mT, gradient)) & ~self.on_boundary
        self.fit.status[flat & (self.fit.status == OK)] = Status.FLAT_INTEREST

    def expand(self, rows: np.ndarray, x: np.ndarray) -> Any:
        """`expand_interest`, for these rows."""
        return expand_interest(self.estimand, rows, x, self.likelihood.datasets.load)

    def psi(self, rows: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The interest and its gradient. Of a vector, any mixture of the entries will do."""
        values, slopes, _ = self.expand(rows, x)
        weights = np.cos(np.arange(values.shape[1]))
        return values @ weights, weights @ slopes

    def psi_at(self, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The interest at a matrix of points for each row."""
        flat = points.reshape(-1, points.shape[-1])
        return self.psi(rows.repeat(points.shape[1]), flat)[0].reshape(points.shape[:2])

    def _has_true_slope(self, basis: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """Whether differences of the interest confirm its derivatives along the basis."""
        agrees = np.zeros(len(slope), bool)
        for step in _DIFFERENCES:
            points = self.fit.x[:, None] + step * np.concatenate([basis.mT, -basis.mT], axis=1)
            above, below = np.split(self.psi_at(self.rows, points), 2, axis=1)
            miss = np.linalg.norm((above - below) / (2 * step) - slope, axis=1)
            agrees |= miss < _WRONG_SLOPE * np.linalg.norm(slope, axis=1)
            if agrees.all():
                break
        return agrees

    def _runs_off(self, rows: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """-1 or 1 for each entry of the interest that has no limit along the trail. One that
        settles slowly, as a ratio of two infinite coefficients does, shows that further on; the
        second result is its value there, and is otherwise NaN."""
        trail, ends = take((self.maxima.trail, self.maxima.ends != 0), self.sets[rows])
        first, second = np.moveaxis(np.diff(trail, axis=1), 1, 0)
        bounded = self.problem.layout.bounded
        growth = np.where(bounded | ~ends, 1.0, second / first)[:, None]
        is_straight = ~(ends[:, None] & (bounded | (growth > 2))).any(axis=2)
        onward = np.where(is_straight, _STRAIGHT_ON, _ONWARD)[..., None]
        multiples = np.where(growth > 2, growth * (growth**onward - 1) / (growth - 1), onward)
        moves = multiples * (second * ends)[:, None]
        points = np.concatenate([trail, trail[:, -1:] + moves], axis=1)
        values = self.expand(rows.repeat(points.shape[1]), points.reshape(-1, points.shape[2]))[0]
        near, far = np.split(values.reshape(*points.shape[:2], -1), 2, axis=1)
        step = near[:, -1] - near[:, -2]
        goes_on = steps_are_steady(far) | ~np.isfinite(far).all(axis=1)
        is_moving = steps_are_steady(near) & (np.abs(step) > _PINNED * scales)
        settled = np.where(is_moving & is_straight & ~goes_on, far[:, -1], np.nan)
        return np.sign(step) * (is_moving & goes_on), settled

    def _at_boundary(self, rows: np.ndarray, gradient: np.ndarray) -> None:
        maxima, sets, fit = self.maxima, self.sets[rows], self.fit
        error = np.linalg.norm(dot(maxima.basis[sets].mT, gradient), axis=1)
        fit.basis[rows] = maxima.foot_basis[sets]
        at_foot, slopes = self.psi(rows, maxima.foot[sets])
        scale = standard_error_of(np, fit.basis[rows], slopes)[0]
        values = self.psi_at(rows, maxima.trail[sets])
        step = values[:, -1] - values[:, -2]
        scales = np.linalg.norm(self.expand(rows, maxima.foot[sets])[1] @ fit.basis[rows], axis=2)
        self.runs[rows], settled = self._runs_off(rows, scales)
        runs, is_slow = self.runs[rows].any(axis=1), ~np.isnan(settled[:, 0]) & (not self.is_joint)
        has_error = (_PINNED * scale < error) & (error < PLATEAU * scale)
        self.is_pinned[rows] = pinned = runs | is_slow | ~has_error
        fit.standard_error[rows] = np.where(pinned, scale, error)
        self.origin[rows] = np.where(pinned, at_foot, fit.estimate[rows])
        # Its value at the ends themselves, where the stages lead to that.
        limit = self.expand(rows, maxima.parameters()[sets])[0]
        limit = limit @ np.cos(np.arange(limit.shape[1]))
        ends = np.column_stack(
            [np.tile(self.estimand.enclosure, (len(rows), 1)), *self.bounds[:, rows]]
        )
        candidates = np.column_stack([ends, np.zeros(len(rows)), limit, fit.estimate[rows]])
        is_near = np.abs(candidates - fit.estimate[rows, None]) <= 3 * np.abs(step)[:, None]
        choice = np.where(pinned, is_near.argmax(axis=1), -1)
        limit = np.where(is_slow, settled[:, 0], candidates[np.arange(len(rows)), choice])
        self.estimate[rows] = np.where(runs, np.copysign(np.inf, step), limit)
        self.side[rows] = np.sign(step) * (runs | (pinned & ~is_slow & (choice < ends.shape[1])))

    @cached_property
    def rivals(self) -> Rivals:
        """The other maxima, without those that differ in neither likelihood nor interest."""
        rivals, fit = take(self.maxima.rivals, self.sets), self.fit
        equal = is_as_high(rivals.loglik, fit.loglik[:, None])
        if (rows := np.flatnonzero(equal.any(axis=1))).size:
            apart = np.abs(self.psi_at(rows, rivals.x[rows]) - fit.estimate[rows, None])
            same = equal[rows] & (apart <= _DIFFERENT * fit.standard_error[rows, None])
            rivals.loglik[rows] = np.where(same, -np.inf, rivals.loglik[rows])
        return rivals

    @property
    def has_rival(self) -> np.ndarray:
        """Which rows have any."""
        return np.isfinite(self.rivals.loglik).any(axis=1)

    @property
    def has_no_phi(self) -> np.ndarray:
        """Which fits have no r* at any value, though nothing has gone wrong."""
        return self.on_boundary | (self.route is NONE)

    def is_at_a_bound(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Whether some entry of the interest has all but lost its slope at ``x``."""
        here, usual = (
            np.linalg.norm(self.expand(rows, own)[1] @ self.fit.basis[rows], axis=2)
            for own in (x, self.maxima.foot[self.sets[rows]])
        )
        return np.asarray((here < _PINNED**2 * usual).any(axis=1))

    def nearest(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The values; for an angle, within half a turn of each estimate."""
        if not self.is_angle.any():
            return values
        return nearest_turn(np, self.is_angle[rows], values, self.fit.estimate[rows])

    def held_at(self, rows: np.ndarray, values: np.ndarray, mixing: Any = None) -> Surface:
        """The log-likelihood of each row, with its interest held at a value."""
        mixing = 1 / self.fit.standard_error[rows, None, None] if mixing is None else mixing
        hypothesis = Hypothesis(self.estimand, rows, values.reshape(len(rows), -1), mixing)
        return Surface(self.likelihood, self.sets[rows], hypothesis)
