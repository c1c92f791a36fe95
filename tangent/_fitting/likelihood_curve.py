"""The curves of the methods that are built on the likelihood."""

from collections.abc import Sequence

import numpy as np
import scipy

from .._base.methods import AUTO
from .._base.status import OK, Status
from .._kernel import tails
from .._kernel.root import Root
from .._model.data import put
from . import roots
from .batch import Batch
from .curves import Curve, Limits, Reading, no_limits, reading
from .walk import End, Origin, Point, Walk, outward, walk_together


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
        self.bounds = roots.bounds_of(batch)
        if method in ("rstar", "lugannani-rice") and batch.problem.route == "none":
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
        values, root = roots.homed(self.batch, rows, values, targets, self._uses_phi)
        return values, self._checked(root, rows, values, np.sign(targets))

    def read(self, rows: np.ndarray, values: np.ndarray, side: np.ndarray, rescue: bool) -> Reading:
        if self.linear:
            wald = (
                self.estimate[rows] - roots.nearest(self.batch, rows, values)
            ) / self.standard_error[rows]
            return reading(np.where(self.status[rows] == OK, wald, np.nan), self.status[rows])
        if rescue:
            return self._reading(roots.roots(self.batch, rows, values), rows, side)
        found = roots.roots_from(self.batch, rows, values, self.batch.fit.x[rows])
        return self._checked(found, rows, values, side)

    def _checked(
        self, root: Root, rows: np.ndarray, values: np.ndarray, side: np.ndarray
    ) -> Reading:
        plain = roots.is_plain(self.batch, rows, root) & ~self.batch.on_boundary[rows]
        plain &= (root.status == OK) | (root.status == Status.NO_DIRECTIONS.value)
        plain &= roots.nearest(self.batch, rows, values) == values
        return self._reading(root, rows, side)._replace(unverified=~plain)

    def _reading(self, root: Root, rows: np.ndarray, side: np.ndarray) -> Reading:
        if self._lattice:
            root = corrected(root, side * self._lattice * self.standard_error[rows])
        if self._method == "lugannani-rice":
            return reading(tails.lugannani_rice(root, np, scipy.special), root.status, root.slope)
        if self._method != AUTO:
            return reading(tails.normal_statistic(root, self._method), root.status, root.slope)
        fell_back = np.isnan(root.adjustment)
        statistic = root.r + np.where(fell_back, 0.0, root.adjustment)
        return reading(statistic, root.status, root.slope)._replace(fell_back=fell_back)

    def points(
        self, rows: np.ndarray, values: np.ndarray, starts: np.ndarray, sides: np.ndarray
    ) -> list[Point]:
        """The curve at these values, by searches from these starts."""
        root = roots.roots_from(self.batch, rows, values, starts)
        found = self._reading(root, rows, sides)
        columns = (values, found.statistic, root.r, found.status, found.slope, found.fell_back)
        return list(map(Point._make, zip(*(c.tolist() for c in columns), root.x, strict=True)))

    def walked(self, rows: Sequence[int], sides: Sequence[float], walks: list[Walk]) -> list[End]:
        """The ends of walks along this curve, each on its own row."""
        own_rows, own_sides = np.array(rows), np.array(sides)

        def read(live: np.ndarray, values: np.ndarray, starts: np.ndarray) -> list[Point]:
            return self.points(own_rows[live], values, starts, own_sides[live])

        with np.errstate(all="ignore"):
            return walk_together(walks, read)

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
        bound = self.estimate[row] if is_end else self.bounds[direction > 0]
        position = self.batch.data.position
        if position is not None and self.batch.problem.layout.is_angle[position[0]]:
            bound = self.estimate[row] + direction * np.pi
        unit = max(self.standard_error[row], abs(point.value - self.batch.fit.estimate[row]) / 8)
        return Origin(point, direction, unit, bound, is_end)

    def traced(self, rows: np.ndarray, targets: np.ndarray) -> Limits:
        sides, walks = np.sign(targets), []
        for row, target, point in zip(rows, targets, self.centres(rows, sides), strict=True):
            direction = 1 if point.statistic > target else -1

            def excess(point: Point, scale: int = direction, target: float = target) -> float:
                return scale * (target - point.statistic)

            walks.append(outward(self.origin(row, point, direction), excess))
        limits, ends = (
            no_limits(self.status[rows]),
            self.walked(rows.tolist(), sides.tolist(), walks),
        )
        columns = zip(
            *((e.value, e.at_edge, e.status, e.last.fell_back) for e in ends), strict=True
        )
        put(limits, slice(None), Limits._make(map(np.array, columns)))
        return limits


def corrected(root: Root, step: np.ndarray) -> Root:
    """Multiply q by (1 - exp(-u)) / u, where u is ``step`` times the Wald statistic."""
    central = np.abs(root.r) < 1e-6
    u = step * root.wald
    log_factor = np.maximum(-u, 0.0) + np.log(scipy.special.exprel(-np.abs(u)))
    extra = np.where(central, -step / 2, log_factor / np.where(central, 1.0, root.r))
    return root._replace(adjustment=root.adjustment + extra)
