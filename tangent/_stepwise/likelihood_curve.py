"""The curves of the methods that are built on the likelihood."""

from functools import partial

import numpy as np
import scipy

from .._base.methods import AUTO
from .._base.status import OK, Status
from .._method import tails
from .._method.routes import NONE
from .._method.rstar import Deviates, is_strained
from .._model.data import put, take
from .batch import Batch
from .constrained import secant_limits
from .curves import Curve, Limits, Reading, no_limits, reading
from .path import Node, path_of
from .walk import End, Point, limit_along, limits_of

_CENTRAL = 1e-6  # the |r| below which the correction for counts takes its limit


class LikelihoodCurve(Curve):
    """Wald, r, r*, Lugannani-Rice, or the default. ``lattice`` is for counts."""

    def __init__(self, batch: Batch, method: str, lattice: float = 0.0) -> None:
        self.batch, self._method, self._lattice = batch, method, lattice
        self.path, self.status = path_of(batch), batch.fit.status
        self.estimate = np.where(self.status == OK, batch.estimate, np.nan)
        self.standard_error = np.where(self.status == OK, batch.fit.standard_error, np.nan)
        self.linear = method == "wald"
        self.bounds, self.side, self.origin = batch.bounds, batch.side, batch.origin
        if method in ("rstar", "lugannani-rice") and batch.route is NONE:
            self.status = np.where(
                batch.has_no_phi & (self.status == OK), Status.NO_DIRECTIONS, self.status
            )
        if method not in ("r", AUTO) and batch.on_boundary.any():
            undefined = (batch.is_pinned if self.linear else batch.on_boundary) & (
                self.status == OK
            )
            self.status = np.where(undefined, Status.ESTIMATE_ON_BOUNDARY, self.status)

    def limits(self, rows: np.ndarray, targets: np.ndarray) -> Limits:
        """By secant steps where those meet a plain crossing, and otherwise along the path."""
        batch, limits = self.batch, no_limits(np.full(len(rows), Status.LIMIT_NOT_FOUND))
        if (places := np.flatnonzero(~batch.on_boundary[rows])).size:
            own, sides = rows[places], np.sign(targets[places])

            def statistic(found: Deviates, tasks: np.ndarray) -> np.ndarray:
                return self._reading(found, own[tasks], sides[tasks]).statistic

            values, found = secant_limits(batch, own, targets[places], statistic)
            plain = self.path.is_plain(own, found) & (batch.nearest(own, values) == values)
            plain &= np.isin(found.status, [OK, Status.NO_DIRECTIONS])
            read = self._reading(found, own, sides)
            roots = no_limits(read.status)._replace(
                value=values, fell_back=read.fell_back, strained=read.strained
            )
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
        return self._reading(self.path.at(rows, values), rows, side)

    def _reading(self, deviates: Deviates, rows: np.ndarray, side: np.ndarray) -> Reading:
        strained = is_strained(deviates) & (self._method != "r")
        if self._lattice:
            deviates = corrected(deviates, side * self._lattice * self.standard_error[rows])
        fell_back = np.isnan(deviates.adjustment) & (self._method == AUTO)
        if self._method == "lugannani-rice":
            statistic = tails.lugannani_rice(deviates, np, scipy.special)
        elif self._method == AUTO:
            statistic = deviates.r + np.where(fell_back, 0.0, deviates.adjustment)
        else:
            statistic = tails.normal_statistic(deviates, self._method)
        found = reading(statistic, deviates.status, deviates.slope)
        return found._replace(fell_back=fell_back, strained=strained)

    def measure(self, row: int, target: float, node: Node, direction: float = 0.0) -> Point:
        """How far a node lies past the target: in a ``direction``, or else outward."""
        found = self._reading(node.found, np.array([row]), np.sign([target]))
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
        return self.path.run(walks)


def corrected(deviates: Deviates, step: np.ndarray) -> Deviates:
    """Multiply q by (1 - exp(-u)) / u, where u is ``step`` times the Wald statistic."""
    central = np.abs(deviates.r) < _CENTRAL
    u = step * deviates.wald
    log_factor = np.maximum(-u, 0.0) + np.log(scipy.special.exprel(-np.abs(u)))
    extra = np.where(central, -step / 2, log_factor / np.where(central, 1.0, deviates.r))
    return deviates._replace(adjustment=deviates.adjustment + extra)
