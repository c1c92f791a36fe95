"""The curves of the methods that are built on the likelihood."""

from functools import partial
from typing import Any

import numpy as np
import scipy

from .._base.methods import AUTO, INTEGRATED, PATH_METHODS, RSTAR_OR_R
from .._base.status import OK, Status
from .._method import ladder, tails
from .._method.linalg import vecdot
from .._method.routes import NONE
from .._method.rstar import Deviates, strain_of
from .._model.data import put, take
from .batch import Batch
from .constrained import secant_limits
from .curves import Curve, Limits, Reading, no_limits, reading
from .integral import integral_of
from .limits import find_limits
from .path import Node, path_of
from .walk import End, Point, limit_along, limits_of

_CENTRAL = 1e-6  # the |r| below which the correction for counts takes its limit
_BESIDE = 0.01  # standard errors from the estimate


class LikelihoodCurve(Curve):
    """Wald, r, r*, Lugannani-Rice, the integral, or the default. ``lattice`` is for counts."""

    def __init__(self, batch: Batch, method: str, lattice: float = 0.0) -> None:
        self.batch, self._method, self._lattice = batch, method, lattice
        self.path, self.status = path_of(batch), batch.fit.status
        self.estimate = np.where(self.status == OK, batch.estimate, np.nan)
        self.standard_error = np.where(self.status == OK, batch.fit.standard_error, np.nan)
        self.linear = method == "wald"
        self.bounds, self.side, self.origin = batch.bounds, batch.side, batch.origin
        if method in ("rstar", "lugannani-rice", INTEGRATED) and batch.route is NONE:
            self.status = np.where(
                batch.has_no_phi & (self.status == OK), Status.NO_DIRECTIONS, self.status
            )
        if method not in ("r", RSTAR_OR_R, *PATH_METHODS) and batch.on_boundary.any():
            undefined = (batch.is_pinned if self.linear else batch.on_boundary) & (
                self.status == OK
            )
            self.status = np.where(undefined, Status.ESTIMATE_ON_BOUNDARY, self.status)

    def limits(self, rows: np.ndarray, targets: np.ndarray) -> Limits:
        """By secant steps where those meet a plain crossing, and otherwise along the path."""
        batch, limits = self.batch, no_limits(np.full(len(rows), Status.LIMIT_NOT_FOUND))
        if self._method in PATH_METHODS:
            integral_of(batch).prepare(rows[self._shares(rows) > 0])
        if (places := np.flatnonzero(~batch.on_boundary[rows])).size:
            own, sides = rows[places], np.sign(targets[places])

            def statistic(found: Deviates, tasks: np.ndarray) -> np.ndarray:
                return self.reading_of(found, own[tasks], sides[tasks]).statistic

            values, found = secant_limits(batch, own, targets[places], statistic)
            plain = self.path.is_plain(own, found) & (batch.nearest(own, values) == values)
            plain &= np.isin(found.status, [OK, Status.NO_DIRECTIONS])
            read = self.reading_of(found, own, sides)
            roots = Limits(values, np.zeros(len(own), bool), read.status, *read[3:])
            put(limits, places[plain], take(roots, plain))
        if (places := np.flatnonzero(limits.status)).size:
            put(limits, places, limits_of(*self.ends(rows[places], targets[places])))
        return limits

    def read(self, rows: np.ndarray, values: np.ndarray, side: np.ndarray) -> Reading:
        if self.linear:
            wald = (self.estimate[rows] - self.batch.nearest(rows, values)) / self.standard_error[
                rows
            ]
            return reading(np.where(self.status[rows] == OK, wald, np.nan), self.status[rows])
        return self.reading_of(self.path.at(rows, values), rows, side)

    def _shares(self, rows: np.ndarray) -> np.ndarray:
        return integral_of(self.batch).shares[rows] if self._method == AUTO else np.ones(len(rows))

    def _is_past_a_pole(self, deviates: Deviates, rows: np.ndarray) -> np.ndarray:
        """Such a fit continues the other side of the path."""
        batch, flags = self.batch, ~self.batch.is_pinned[rows] & self.batch.estimand.may_have_pole
        if flags.any():
            move = deviates.x - batch.fit.x[rows]
            for x in (batch.fit.x[rows], deviates.x):
                flags &= vecdot(batch.psi(rows, x)[1], move) * deviates.r > 0
        return flags

    def _integrated(self, deviates: Deviates, rows: np.ndarray, side: np.ndarray) -> np.ndarray:
        sign = np.where(self._is_past_a_pole(deviates, rows), -1.0, 1.0)
        found = sign * integral_of(self.batch).statistic(rows, sign * deviates.r)
        if not self._lattice:
            return found
        plain = deviates._replace(adjustment=np.zeros(len(rows)))
        shift = corrected(plain, side * self._lattice * self.standard_error[rows]).adjustment
        # The most extreme data count whole, and not half.
        tail = np.fmin(2 * scipy.special.ndtr(-np.abs(found)), 0.5)
        whole = -np.sign(found) * scipy.special.ndtri(tail)
        return np.where(self.batch.is_pinned[rows], whole, found + shift)

    def _with_integral(
        self, deviates: Deviates, rows: np.ndarray, side: Any, rstar: Any
    ) -> Reading:
        strain = ladder.strain_share(np, deviates)
        shares, found = np.fmax(self._shares(rows), strain), np.full(len(rows), np.nan)
        if (own := np.flatnonzero((shares > 0) & ~np.isnan(deviates.r))).size:
            found[own] = self._integrated(*take((deviates, rows, side), own))
        is_used, falls_back = ~np.isnan(found), np.isnan(found) & (self._method == AUTO)
        found, shares = np.where(falls_back, (deviates.r, strain), (found, shares))
        statistic = np.where(shares < 1, rstar + shares * (found - rstar), found)
        cause = np.where(deviates.status, deviates.status, Status.METHOD_UNDEFINED)
        return reading(statistic, cause, deviates.slope)._replace(
            fell_back=falls_back & (strain > 0), integrated=is_used
        )

    def reading_of(self, deviates: Deviates, rows: np.ndarray, side: np.ndarray) -> Reading:
        """From the statistics at some values."""
        plain, method = deviates, self._method
        if self._lattice:
            deviates = corrected(deviates, side * self._lattice * self.standard_error[rows])
        if method in PATH_METHODS:
            return self._with_integral(plain, rows, side, deviates.r + deviates.adjustment)
        if method == "lugannani-rice":
            statistic = tails.lugannani_rice(deviates, np, scipy.special)
        elif method == RSTAR_OR_R:
            statistic = deviates.r + np.nan_to_num(deviates.adjustment)
        else:
            statistic = tails.normal_statistic(deviates, method)
        return reading(statistic, deviates.status, deviates.slope)._replace(
            fell_back=np.isnan(deviates.adjustment) & (method == RSTAR_OR_R),
            strained=(strain_of(plain) > 1) & (method != "r"),
        )

    def measure(self, row: int, target: float, node: Node, direction: float = 0.0) -> Point:
        """How far a node lies past the target: in a ``direction``, or else outward."""
        found = self.reading_of(node.found, np.array([row]), np.sign([target]))
        # r's zero stands in at an estimate where the statistic has no value.
        statistic = 0.0 if found.status[0] and node.r == 0 else found.statistic[0]
        return Point(node, found, float((direction or -np.sign(target)) * (target - statistic)))

    def ends(self, rows: np.ndarray, targets: np.ndarray) -> list[End]:
        """Where the path first reaches each target."""
        tasks = list(zip(rows.tolist(), targets.tolist(), self.path.origins(rows), strict=True))
        origins = [self.measure(*task, 1.0) for task in tasks]
        directions = np.array([1 if point.excess < 0 else -1 for point in origins])
        walks = [
            limit_along(
                branch,
                partial(self.measure, row, target, direction=branch.direction),
                self.batch.estimand.may_have_pole,
            )
            for branch, (row, target, _) in zip(
                self.path.branches(rows, directions), tasks, strict=True
            )
        ]
        return list(map(self._at_the_estimate, rows.tolist(), self.path.run(walks)))

    def _at_the_estimate(self, row: int, end: End) -> End:
        """r may jump at a pinned estimate, if values past it need other parameters altogether."""
        distance = abs(end.last.node.value - self.estimate[row]) / self.standard_error[row]
        is_jump = end.status != OK and self.batch.is_pinned[row] and distance < _BESIDE
        return End(self.estimate[row], True, OK, end.last) if is_jump else end


def median_unbiased(curve: LikelihoodCurve) -> Limits:
    """Where the significance is one half. For the most extreme data that is at the end itself, so
    it is where their chance is one half."""
    rows, side = curve.batch.rows, curve.batch.side
    is_extreme = side != 0
    is_extreme[is_extreme] = ~np.isnan(
        integral_of(curve.batch).statistic(rows[is_extreme], 1.0 * side[is_extreme])
    )
    return find_limits(curve, rows, side * is_extreme * scipy.special.ndtri(0.75))


def corrected(deviates: Deviates, step: np.ndarray) -> Deviates:
    """Multiply q by (1 - exp(-u)) / u, where u is ``step`` times the Wald statistic."""
    central = np.abs(deviates.r) < _CENTRAL
    u = step * deviates.wald
    log_factor = np.maximum(-u, 0.0) + np.log(scipy.special.exprel(-np.abs(u)))
    extra = np.where(central, -step / 2, log_factor / np.where(central, 1.0, deviates.r))
    return deviates._replace(adjustment=deviates.adjustment + extra)
