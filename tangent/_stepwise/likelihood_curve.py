"""The curves of the methods that are built on the likelihood."""

from collections.abc import Sequence

import numpy as np
import scipy

from .._base.methods import AUTO
from .._base.status import OK, Status
from .._base.tolerances import is_higher
from .._method import tails
from .._method.routes import NONE
from .._method.rstar import Deviates, is_strained, likelihood_root
from .._model.data import take
from . import profile
from .batch import Batch
from .constrained import secant_limits
from .curves import Curve, Limits, Reading, reading
from .search import ascend
from .walk import USUAL_STEP, End, Excess, Origin, Point, limits_of, outward, walk_together

_CLEARLY = 1e-5  # inside a limit, in the statistic
_CENTRAL = 1e-6  # the |r| below which the correction for counts takes its limit
_PLATEAU = 0.01  # a ceiling on |r| that leaves restarts nothing to find
_FAILED = int(Status.CONSTRAINED_FIT_FAILED)


class LikelihoodCurve(Curve):
    """Wald, r, r*, Lugannani-Rice, or the default. ``lattice`` is for counts."""

    traceable = True

    def __init__(self, batch: Batch, method: str, lattice: float = 0.0) -> None:
        self.batch, self._method, self._lattice = batch, method, lattice
        self.status = batch.fit.status
        self.estimate = np.where(self.status == OK, batch.estimate, np.nan)
        self.standard_error = np.where(self.status == OK, batch.fit.standard_error, np.nan)
        self._uses_phi = method != "r" and not batch.has_no_phi.all()
        self.linear = method == "wald"
        self.bounds = batch.bounds
        if method in ("rstar", "lugannani-rice") and batch.route is NONE:
            self.status = np.where(
                batch.has_no_phi & (self.status == OK), Status.NO_DIRECTIONS, self.status
            )
        if method not in ("r", AUTO) and batch.on_boundary.any():
            undefined = (batch.is_pinned if self.linear else batch.on_boundary) & (
                self.status == OK
            )
            self.status = np.where(undefined, Status.ESTIMATE_ON_BOUNDARY, self.status)

    def is_smooth(self, rows: np.ndarray) -> np.ndarray:
        return ~self.batch.on_boundary[rows]

    def approach(
        self, rows: np.ndarray, values: np.ndarray, targets: np.ndarray
    ) -> tuple[np.ndarray, Reading]:
        values, deviates = secant_limits(self.batch, rows, targets, self._uses_phi)
        return values, self._checked(deviates, rows, values, np.sign(targets))

    def read(self, rows: np.ndarray, values: np.ndarray, side: np.ndarray, rescue: bool) -> Reading:
        if self.linear:
            wald = (self.estimate[rows] - self.batch.nearest(rows, values)) / self.standard_error[
                rows
            ]
            return reading(np.where(self.status[rows] == OK, wald, np.nan), self.status[rows])
        if rescue:
            return self._reading(profile.deviates(self.batch, rows, values), rows, side)
        found = profile.deviates_from(self.batch, rows, values, self.batch.fit.x[rows])
        return self._checked(found, rows, values, side)

    def _checked(
        self, deviates: Deviates, rows: np.ndarray, values: np.ndarray, side: np.ndarray
    ) -> Reading:
        plain = profile.is_plain(self.batch, rows, deviates) & ~self.batch.on_boundary[rows]
        plain &= (deviates.status == OK) | (deviates.status == Status.NO_DIRECTIONS.value)
        plain &= self.batch.nearest(rows, values) == values
        return self._reading(deviates, rows, side)._replace(unverified=~plain)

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

    def points(
        self,
        rows: np.ndarray,
        values: np.ndarray,
        starts: np.ndarray,
        sides: np.ndarray,
        restarts: bool = True,
    ) -> list[Point]:
        """The curve at these values, by searches from these starts."""
        deviates = profile.deviates_from(self.batch, rows, values, starts, restarts=restarts)
        found = self._reading(deviates, rows, sides)
        columns = (values, found.statistic, deviates.r, found.status, found.slope, found.fell_back)
        return list(map(Point, *(own.tolist() for own in columns), deviates.x, found.strained))

    def _ceilings(self, rows: np.ndarray, values: np.ndarray, starts: np.ndarray) -> list[Point]:
        """Where there is no maximum to be found, any point that meets the constraint bounds |r|.

        That can still show a value to be inside a limit. Without one, r is NaN.
        """
        batch, fit = self.batch, take(self.batch.fit, rows)
        peak = ascend(batch.held_at(rows, values), starts, fit.basis, patient=False)
        usable = peak.feasible & ~is_higher(peak.loglik, fit.loglik)
        r = np.where(usable, likelihood_root(np, fit, values, peak.loglik), np.nan)
        slopes = profile.relative_slope(batch, rows, peak.x)
        return [
            Point(value, root, root, OK, slope, self._method == AUTO, x, is_ceiling=True)
            for value, root, slope, x in zip(values.tolist(), r, slopes, peak.x, strict=True)
        ]

    def walked(
        self,
        rows: np.ndarray,
        sides: np.ndarray,
        walks: Sequence[tuple[Origin, Excess]],
        step: float,
    ) -> list[End]:
        """The ends of walks along this curve, each on its own row."""

        def read(live: np.ndarray, *request: np.ndarray) -> list[Point]:
            values, starts, insists, is_rough = request
            tasks = (rows[live], values, starts, sides[live])
            found = self.points(*tasks, restarts=False)
            may_bound = ~self.batch.estimand.excludes(values) & (self._method in ("r", AUTO))
            ceilings: dict[int, Point] = {}

            def bound_failures(largest: float) -> None:
                failed = np.flatnonzero(may_bound & [point.status == _FAILED for point in found])
                if (new := np.setdiff1d(failed, list(ceilings))).size:
                    ceilings.update(zip(new, self._ceilings(*take(tasks[:3], new)), strict=True))
                for place in failed.tolist():
                    point = ceilings[place]
                    if walks[live[place]][1](point) < -_CLEARLY and abs(point.r) < largest:
                        found[place] = point

            bound_failures(_PLATEAU)
            # A better maximum would only bring a point further inside, so those need no restarts.
            settled = [
                walks[number][1](point) < -_CLEARLY if point.status == OK else not insisting
                for number, point, insisting in zip(live, found, insists, strict=True)
            ]
            if (outside := np.flatnonzero(~(is_rough | settled))).size:
                for place, point in zip(outside, self.points(*take(tasks, outside)), strict=True):
                    found[place] = point
            bound_failures(np.inf)
            return found

        return walk_together([outward(*route, step) for route in walks], read)

    def centres(self, rows: np.ndarray, sides: np.ndarray) -> list[Point]:
        """The curve at the estimates. Where it has no value, r's zero stands in."""
        fit, on_boundary = self.batch.fit, self.batch.on_boundary
        found = [
            Point(fit.estimate[i], 0.0, 0.0, OK, 1.0, self.batch.has_no_phi[i], fit.x[i])
            for i in rows
        ]
        if self._uses_phi and (inside := np.flatnonzero(~on_boundary[rows])).size:
            own = rows[inside]
            read = self.points(own, fit.estimate[own], fit.x[own], sides[inside])
            for place, point in zip(inside, read, strict=True):
                found[place] = point if point.status == OK else found[place]
        return found

    def origin(self, row: int, point: Point, direction: int) -> Origin:
        """For a walk from a point."""
        is_end = self.batch.side[row] == direction and point.value == self.batch.fit.estimate[row]
        bound = self.estimate[row] if is_end else self.bounds[int(direction > 0), row]
        if self.batch.is_angle[row]:
            bound = self.estimate[row] + direction * np.pi
        unit = max(self.standard_error[row], abs(point.value - self.batch.fit.estimate[row]) / 8)
        return Origin(point, direction, unit, bound, is_end)

    def traced(self, rows: np.ndarray, targets: np.ndarray) -> Limits:
        sides, walks = np.sign(targets), []
        for row, target, point in zip(rows, targets, self.centres(rows, sides), strict=True):
            direction = 1 if point.statistic > target else -1

            def excess(point: Point, scale: int = direction, target: float = target) -> float:
                return scale * (target - point.statistic)

            walks.append((self.origin(row, point, direction), excess))
        return limits_of(*self.walked(rows, sides, walks, USUAL_STEP))


def corrected(deviates: Deviates, step: np.ndarray) -> Deviates:
    """Multiply q by (1 - exp(-u)) / u, where u is ``step`` times the Wald statistic."""
    central = np.abs(deviates.r) < _CENTRAL
    u = step * deviates.wald
    log_factor = np.maximum(-u, 0.0) + np.log(scipy.special.exprel(-np.abs(u)))
    extra = np.where(central, -step / 2, log_factor / np.where(central, 1.0, deviates.r))
    return deviates._replace(adjustment=deviates.adjustment + extra)
