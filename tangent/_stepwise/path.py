"""The constrained maxima along one interest: traced outward once, kept, and read by every question.

A `Branch` grows in steps short enough that each fit continues the last. Where its nodes lie depends
on r alone, so a question changes only how far it has grown. Whatever reads a branch is a generator:
it yields a `Request` and is sent the fit there, so that many readers share each compiled call.
"""

import bisect
import math
from collections.abc import Generator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._base.status import OK, Status
from .._method.ascent import Peak
from .._method.rstar import Deviates
from .._model.data import put, take
from .batch import Batch
from .constrained import blank, constrained_peaks, deviates_at, deviates_from, tangent_starts

# Steps are in t, the inverse hyperbolic sine of the distance in standard errors. One is at least
# the first number, and beyond that may double while r changes by less than the second.
_STEP, _STEP_IN_R = 0.4, 0.5
_TAIL = 4.0  # the |r| beyond which steps in r may grow with it
_MOST_FAILURES = 60  # on a branch; in noise, a wall can recede for ever
FAR, FURTHEST = 9.0, 690.0  # in t: thousands of standard errors, and the end of the floats
_WALL = 1e-8  # how nearly to find, in t, where the interest's range ends
LEVEL = 1e-3  # the slope of r in t, on a path that has levelled off
# Of the interest, relative to that at the estimate: its range ends here, or may be about to.
FLAT_SLOPE, _SLIGHT_SLOPE = 1e-3, 0.2
_NO_FALL = 0.01  # an |r| at an end that may be only noise
SAME_R = 1e-6  # between two searches that found one maximum
_APPROACHES = (1e-7, 1e-9)  # standard errors from an end of the interest's range
_FAILED, _STALLED = int(Status.CONSTRAINED_FIT_FAILED), int(Status.CONSTRAINED_BOUNDARY)


class Node(NamedTuple):
    """A constrained fit. Each of its statistics is an array of one."""

    t: float
    value: float
    found: Deviates
    foothold: np.ndarray  # from which to seek the next

    @property
    def r(self) -> float:
        """NaN if the fit failed."""
        return float(self.found.r[0])

    @property
    def is_on_top(self) -> bool:
        """Whether it is as high as the estimate, at an end. r may jump where such a stretch stops,
        as it does for a median dose at the doses on either side of a separation."""
        return bool(self.found.doubtful[0]) and abs(self.r) < _NO_FALL

    @property
    def slope(self) -> float:
        """`Deviates.slope`."""
        return float(self.found.slope[0])


def start_of(inner: Node, outer: Node) -> Node:
    """For a fit between two nodes. One on the top is too far out to lead to any that is not."""
    return outer if inner.is_on_top and not math.isnan(outer.r) else inner


class Request(NamedTuple):
    """For the fit at a value, begun from a neighbour's."""

    row: int
    value: float
    neighbour: Node
    restarts: bool


_Result = TypeVar("_Result")
Reader = Generator[Request, Node, _Result]


class Branch:
    """The fits from an origin toward a bound.

    Attributes
    ----------
    nodes
        In order, from the origin.
    wall
        The nearest fit beyond those that failed, if any has.
    """

    def __init__(self, row: int, origin: Node, direction: int, unit: float, bound: float) -> None:
        self.row, self.direction, self.unit, self.bound = row, direction, unit, bound
        self.nodes, self._successes, self._failures = [origin._replace(t=0.0)], 0, 0
        self.wall: Node | None = None

    def value_at(self, t: float) -> float:
        """Values that grow geometrically, or near a finite bound in the same way."""
        origin = self.nodes[0].value
        distance, room = self.unit * math.sinh(t), abs(self.bound - origin)
        if math.isinf(room):
            return origin + self.direction * distance
        if distance < room:
            return origin + self.direction * distance * (room / (room + distance))
        return self.bound - self.direction * room * (room / (room + distance or 1.0))

    def fit(self, t: float, neighbour: Node, *, restarts: bool | None = None) -> Reader[Node]:
        """A node that is not kept. By default it gets restarts if it fails, or if it is at an end
        where its neighbour is not, and might be bettered."""
        request = Request(self.row, self.value_at(t), neighbour, bool(restarts))
        node = yield request
        has_changed = math.isnan(node.r) or node.found.doubtful[0] > neighbour.found.doubtful[0]
        if restarts is None and has_changed and not node.is_on_top:
            node = yield request._replace(restarts=True)
        return node._replace(t=t)

    @property
    def has_levelled(self) -> bool:
        """Whether r has stopped changing, and not because the interest's range is about to end."""
        if len(self.nodes) < 3:
            return False
        first, second, last = self.nodes[-3:]
        is_at_bound = abs(self.bound - last.value) < FLAT_SLOPE * self.unit
        earlier, later = (
            abs(b.r - a.r) / (b.t - a.t) for a, b in ((first, second), (second, last))
        )
        # Coming in from a pole, r changes little at first, but ever faster.
        is_level = later < min(LEVEL, earlier + SAME_R)
        return is_level and (last.slope > FLAT_SLOPE or is_at_bound)

    def _next_time(self) -> float | None:
        last, step = self.nodes[-1], _STEP
        if len(self.nodes) > 3:
            before = self.nodes[-2]
            rate = abs(last.r - before.r) / (last.t - before.t)
            rise = _STEP_IN_R * max(1.0, abs(last.r) / _TAIL)
            step = max(_STEP, min(2 * (last.t - before.t), rise / (rate + LEVEL), last.t / 2))
        t = min(last.t + step, FURTHEST)
        if self.wall is not None:
            may_end = last.slope < _SLIGHT_SLOPE and abs(last.r) < 2 * _TAIL
            is_near = self.wall.t - last.t < (_WALL if may_end else _STEP / 20)
            if is_near or self.has_levelled or self._failures > _MOST_FAILURES:
                return None
            # A wall is tried again now and then, from the nearer start.
            t = min(t, self.wall.t if self._successes == 3 else (last.t + self.wall.t) / 2)
        value = self.value_at(t)
        return t if value not in (self.bound, last.value) and math.isfinite(value) else None

    def after(self, place: int) -> Reader[Node | None]:
        """The next node, which is traced if it is not yet known; None where the branch ends."""
        while place + 1 >= len(self.nodes):
            if (t := self._next_time()) is None:
                return None
            last, wall = self.nodes[-1], self.wall
            is_doomed = self.has_levelled and not last.is_on_top
            is_doomed |= wall is not None and last.slope < _SLIGHT_SLOPE
            node = yield from self.fit(t, last, restarts=False if is_doomed else None)
            if last is not self.nodes[-1] or wall is not self.wall:
                continue  # another reader came first
            if math.isnan(node.r):
                self.wall, self._successes, self._failures = node, 0, self._failures + 1
            else:
                self.nodes.append(node)
                self.wall, self._successes = (
                    (wall if wall and t < wall.t else None),
                    self._successes + 1,
                )
        return self.nodes[place + 1]

    def before(self, value: float) -> Reader[Node]:
        """The last node short of a value."""
        place = 0
        while (node := (yield from self.after(place))) and self.direction * (
            value - node.value
        ) > 0:
            place += 1
        return self.nodes[place]

    def mend(self, node: Node) -> int:
        """Go on from a better maximum than was being followed. Returns its place."""
        place = bisect.bisect_left(self.nodes, node.t, lo=1, key=lambda own: own.t)
        self.nodes[place:], self.wall = [node], None
        return place


def _nodes(values: np.ndarray, found: Deviates, footholds: np.ndarray) -> list[Node]:
    return [
        Node(0.0, value, Deviates._make(column[k : k + 1] for column in found), footholds[k])
        for k, value in enumerate(values.tolist())
    ]


class Path:
    """Of each row of a batch. Get it from `path_of`."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self._last: tuple[bytes, Any] = b"", None  # several methods often read the same values
        self._origins: dict[int, Node] = {}
        self._branches: dict[tuple[int, int], Branch] = {}

    def nodes_from(self, row: int, values: np.ndarray, starts: np.ndarray) -> list[Node]:
        """Fits that no branch leads to, each from a start of its own."""
        rows = np.full(len(values), row)
        is_at_end = self.batch.on_boundary[rows]
        return _nodes(values, *deviates_from(self.batch, rows, values, starts, is_at_end, False))

    def _fitted(
        self, rows: np.ndarray, values: np.ndarray, neighbours: Sequence[Node], restarts: bool
    ) -> tuple[Deviates, np.ndarray]:
        starts = np.array([node.foothold for node in neighbours])
        is_at_end = np.concatenate([node.found.doubtful for node in neighbours])
        return deviates_from(self.batch, rows, values, starts, is_at_end, restarts)

    def run(self, readers: Sequence[Reader[_Result]]) -> list[_Result]:
        """What each returns. They go side by side."""
        results: list[Any] = [None] * len(readers)
        replies: dict[int, Any] = dict.fromkeys(range(len(readers)))
        while replies:
            askers: dict[tuple[Any, ...], tuple[Request, list[int]]] = {}
            for number, reply in replies.items():
                try:
                    asked = readers[number].send(reply)
                except StopIteration as stop:
                    results[number] = stop.value
                else:
                    key = asked.row, asked.value, id(asked.neighbour), asked.restarts
                    askers.setdefault(key, (asked, []))[1].append(number)
            replies = {}
            for restarts in (False, True):
                if own := [pair for pair in askers.values() if pair[0].restarts == restarts]:
                    rows, values, neighbours, _ = zip(*(asked for asked, _ in own), strict=True)
                    tested = np.array(values)
                    nodes = _nodes(
                        tested, *self._fitted(np.array(rows), tested, neighbours, restarts)
                    )
                    for node, (_, numbers) in zip(nodes, own, strict=True):
                        replies |= dict.fromkeys(numbers, node)
        return results

    def origins(self, rows: np.ndarray) -> list[Node]:
        """The fits at `Batch.origin`. Where there is none, r's zero stands in."""
        batch = self.batch
        if (new := np.setdiff1d(rows, list(self._origins)).astype(int)).size:
            values, starts = batch.origin[new], batch.maxima.foot[batch.sets[new]]
            found = blank(batch, new, values)._replace(
                x=starts.copy(), doubtful=batch.on_boundary[new]
            )
            found.r[:], found.slope[:], found.status[:] = 0.0, 1.0, _STALLED
            if (own := np.flatnonzero(batch.is_pinned[new] | ~batch.has_no_phi[new])).size:
                fits = self.direct(new[own], values[own], restarts=False)
                put(found, own[~np.isnan(fits.r)], take(fits, ~np.isnan(fits.r)))
            self._origins |= zip(new.tolist(), _nodes(values, found, starts), strict=True)
        return [self._origins[row] for row in rows.tolist()]

    def branch_from(
        self, row: int, node: Node, direction: int, stops: Sequence[float] = ()
    ) -> Branch:
        """A new one, which nears the first of some ``stops`` as it would a bound."""
        batch, end = self.batch, int(direction > 0)
        bounds = [batch.bounds[end, row], batch.estimand.enclosure[end], *stops]
        bounds += [batch.estimate[row]] * bool(batch.side[row] == direction)
        bounds += [batch.estimate[row] + direction * np.pi] * bool(batch.is_angle[row])
        ahead = [bound for bound in bounds if direction * (bound - node.value) >= 0]
        bound = min(ahead, key=lambda own: abs(own - node.value), default=node.value)
        unit = max(batch.fit.standard_error[row], abs(node.value - batch.origin[row]) / 8)
        return Branch(row, node, direction, float(unit), float(bound))

    def branches(self, rows: np.ndarray, directions: np.ndarray) -> list[Branch]:
        """From the origin of each row."""
        keys = list(zip(rows.tolist(), directions.astype(int).tolist(), strict=True))
        for key, origin in zip(keys, self.origins(rows), strict=True):
            if key not in self._branches:
                self._branches[key] = self.branch_from(key[0], origin, key[1])
        return [self._branches[key] for key in keys]

    def is_plain(self, rows: np.ndarray, found: Deviates) -> np.ndarray:
        """Whether a regular maximum lies about where a quadratic would put it. One much further
        away is on a ridge, which a search from the estimate may fail to follow."""
        batch = self.batch
        shift = (np.abs(found.x - batch.fit.x[rows]) / batch.errors[rows]).max(axis=1)
        is_near = (found.x.shape[1] == 1) | (shift < 2 * np.abs(found.r) + 0.1)
        return is_near & ~np.isnan(found.r) & ~found.doubtful

    def _neighbours(self, rows: np.ndarray, values: np.ndarray) -> list[Node]:
        branches = self.branches(rows, np.where(values < self.batch.origin[rows], -1, 1))
        return self.run(list(map(Branch.before, branches, values.tolist())))

    def peaks(self, rows: np.ndarray, values: np.ndarray) -> Peak:
        """The regular maxima at these values, each from the last node before it, with restarts."""
        starts = np.array([node.foothold for node in self._neighbours(rows, values)])
        return constrained_peaks(self.batch, rows, self.batch.held_at(rows, values), starts, True)[
            0
        ]

    def direct(
        self, rows: np.ndarray, values: np.ndarray, restarts: bool = True, rescue: bool = False
    ) -> Deviates:
        """Each from the estimate."""
        batch = self.batch
        starts, is_at_end = batch.maxima.foot[batch.sets[rows]], batch.on_boundary[rows]
        return deviates_from(batch, rows, values, starts, is_at_end, restarts, rescue)[0]

    def _searched(self, rows: np.ndarray, values: np.ndarray) -> Deviates:
        batch, found = self.batch, self.direct(rows, values, rescue=True)
        # The penalty follows a ridge by itself, if it has not far to go.
        distance = np.abs(values - batch.origin[rows]) / batch.fit.standard_error[rows]
        is_sure = (found.doubtful | batch.on_boundary[rows]) & (distance < FAR) & ~np.isnan(found.r)
        is_sure |= self.is_plain(rows, found) | (found.status == int(Status.HIGHER_MAXIMUM))
        is_sure |= (batch.fit.status[rows] != OK) | batch.estimand.excludes(values)
        if (hard := np.flatnonzero(~is_sure)).size:
            own = rows[hard], values[hard]
            other = self._fitted(*own, self._neighbours(*own), restarts=False)[0]
            better = ~np.isnan(other.r) & ~(np.abs(found.r[hard]) < np.abs(other.r) + SAME_R)
            put(found, hard[better], take(other, better))
        return found

    def _inside(self, rows: np.ndarray, values: np.ndarray) -> Deviates:
        batch = self.batch
        if not batch.maxima.is_local:
            return self._searched(rows, values)
        found = deviates_at(batch, rows, values, tangent_starts(batch, rows, values), False)
        is_done = np.isin(found.status, [OK, Status.NO_DIRECTIONS]) & ~found.doubtful
        if (hard := np.flatnonzero(~is_done)).size:
            put(found, hard, self._searched(rows[hard], values[hard]))
        return found

    def _at_an_end(self, rows: np.ndarray, values: np.ndarray) -> tuple[Deviates, np.ndarray]:
        """The limits as values are approached from the estimate, and whether they exist."""
        inward = np.sign(self.batch.origin[rows] - values) * self.batch.fit.standard_error[rows]
        near, nearer = (self.direct(rows, values + inward * distance) for distance in _APPROACHES)
        # Where the interest still has a slope, this is no end of its range.
        return nearer, (np.abs(near.r - nearer.r) < 2 * LEVEL) & (nearer.slope < 10 * FLAT_SLOPE)

    def at(self, rows: np.ndarray, values: np.ndarray) -> Deviates:
        """The statistics of these rows at these values, which may be ends of the range."""
        if (last := self._last)[0] != (key := np.array([rows, values], float).tobytes()):
            last = self._last = key, self._at(rows, values)
        return Deviates._make(map(np.array, last[1]))

    def _at(self, rows: np.ndarray, values: np.ndarray) -> Deviates:
        batch = self.batch
        (low, high), values = batch.bounds[:, rows], batch.nearest(rows, values)
        own_end = (batch.side[rows] != 0) & (values == batch.estimate[rows])
        inside = (values != low) & (values != high) & ~own_end
        found = blank(batch, rows, values)
        if inside.any():
            put(found, inside, self._inside(rows[inside], values[inside]))
        # Only by failing does a function of the parameters show that a value may be an end.
        flat = (found.status == _STALLED) & (found.slope < _WALL)
        if (hard := np.flatnonzero(((found.status == _FAILED) | flat) & ~own_end)).size:
            limit, exists = self._at_an_end(rows[hard], values[hard])
            put(found, hard[exists], take(limit, exists))
        found.r[own_end], found.status[own_end] = 0.0, Status.ESTIMATE_ON_BOUNDARY
        return found


def path_of(batch: Batch) -> Path:
    """The one that is kept with a batch."""
    if batch.path is None:
        batch.path = Path(batch)
    return batch.path
