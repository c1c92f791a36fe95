"""Following a curve outward in steps short enough that each constrained fit continues the last.

A walk is a generator: it yields a `Request`, and is sent the point there. Many walks
then share each call of the compiled code.
"""

import math
from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.status import OK, Status
from .curves import Limits

# Steps are in t, the inverse hyperbolic sine of the distance in standard errors.
_SHORT, USUAL_STEP, _LONGEST = 0.3, 0.5, 20.0
_LEVELLED, _FAR, _FURTHEST = 5.0, 14.0, 690.0
_LEVEL = 1e-4  # the slope of the statistic in t
_WALL, _SOFT_WALL = 1e-8, 1e-5  # how nearly to find where r ends, and where only r* does
_MOST_POINTS = 500
_NOISE = 1e-6  # in the statistic, from a log-density that loses digits
_FLAT_SLOPE = 1e-3  # of the interest, relative to that at the estimate: its range ends here
_NEAR_EDGE, _ROUND = 1e-4, 1e-6  # standard errors from a bound, and from a round number
_FLAT_R = 0.5  # below this, fits that fail may be on a plateau that ends further out
_ROOT, _CLOSED = 1e-10, 1e-11  # an excess that is zero, and a bracket in t that has closed
_NO_JUMP = 1e-4  # in r, across a closed bracket
_CLOSE_WALL = 0.02  # in t: near enough to judge whether the curve has levelled off before it
_SLIGHT_SLOPE = 0.05  # of the interest: a fit that fails beyond is past the end of its range
_GOLDEN, _MOST_PROBES = (3 - math.sqrt(5)) / 2, 60
_PROBES_OF_NOISE = 15  # by then a hidden peak has grown a thousandfold, and noise has not
_SUMMIT = 1e-3  # the share of a hump's first rise that is left when its top has been found
_LEAPS = np.arange(1.0, 20.0)


class Point(NamedTuple):
    """The curve at a value, with the constrained fit there."""

    value: float
    statistic: float
    r: float
    status: int
    slope: float
    fell_back: bool
    x: np.ndarray
    strained: bool = False
    is_ceiling: bool = False  # whether |r| is only known to be no larger


class Origin(NamedTuple):
    """Where a walk begins, and the bound that it heads for."""

    point: Point
    direction: int
    unit: float
    bound: float
    is_end: bool = False

    def value_at(self, t: float) -> float:
        """Values that grow geometrically, or near a finite bound in the same way."""
        distance, room = self.unit * math.sinh(t), abs(self.bound - self.point.value)
        if math.isinf(room):
            return self.point.value + self.direction * distance
        if distance < room:
            return self.point.value + self.direction * distance * (room / (room + distance))
        return self.bound - self.direction * room * (room / (room + distance))


class End(NamedTuple):
    """A limit, and the last point inside it."""

    value: float
    at_edge: bool
    status: int
    last: Point


def limits_of(*ends: End) -> Limits:
    """The ends of walks, as columns."""
    rows = ((e.value, e.at_edge, e.status, e.last.fell_back, e.last.strained) for e in ends)
    return Limits._make(map(np.array, zip(*rows, strict=True)))


class Request(NamedTuple):
    """A value to read the curve at, and a start for the fit there."""

    value: float
    start: np.ndarray
    insists: bool = True  # whether a fit that fails is worth restarts
    is_rough: bool = False  # no restarts, whatever is found


Walk = Generator[Request, Point, End]
Stop = tuple[float, Point]  # a point with its t
Excess = Callable[[Point], float]  # negative inside the limit


def _levels_off(path: Sequence[tuple[float, float]], surely: bool = False) -> bool:
    """Whether the excess converges, geometrically in t, to well short of zero, or rises too
    slowly to reach it at any number. ``surely`` asks for the first."""
    times, excesses = zip(*path, strict=True)
    if times[-1] < 3:
        return False
    # Slopes over two stretches, each as long as the last step at least, which shows no bend.
    span = max(1.0, min(times[-1] - times[-2], times[-1] / 2))
    first, second, last = np.interp(times[-1] - span * np.array([2, 1, 0]), times, excesses)
    earlier, later = (second - first) / span, (last - second) / span
    converges = later < max(0.7 * earlier, _NOISE)
    short = last + (5 if converges else _FURTHEST) * max(later, 0.0) < 0
    return bool(short and (converges or not surely))


def _has_levelled(path: Sequence[tuple[float, float]]) -> bool:
    """Whether the curve has been constant for a usual step, or has converged far out."""
    (t, excess), times, excesses = path[-1], *zip(*path, strict=True)
    if t > USUAL_STEP and abs(excess - np.interp(t - USUAL_STEP, times, excesses)) < _LEVEL:
        return True
    return t > _LEVELLED and _levels_off(path, surely=True)


def _narrowed(
    origin: Origin, excess: Excess, inner: Stop, outer: Stop, is_rough: bool
) -> Generator[Request, Point, tuple[Stop, Stop]]:
    """Narrow a bracket by the Illinois method, until an end is a root or fails, or they meet."""
    ends, weights, before = [inner, outer], [excess(inner[1]), excess(outer[1])], None
    for step in range(100):
        (low, inside), (high, outside) = ends
        zero = _ROOT * 10 ** min(step // 3, 4)  # a noisy curve is allowed ever more
        if outside.status != OK or excess(outside) < zero or high - low < _CLOSED * (1 + high):
            break
        is_jump = inside.fell_back != outside.fell_back and abs(inside.r - outside.r) < _NO_JUMP
        if is_jump and high - low < _SOFT_WALL:
            break
        share = weights[0] / (weights[0] - weights[1])
        t = low + (high - low) * (share if 0 < share < 1 and step % 6 < 5 else 0.5)
        if (value := origin.value_at(t)) in (inside.value, outside.value):  # as next to 1
            if np.nextafter(inside.value, outside.value) == outside.value:
                break
            value = origin.value_at(t := (low + high) / 2)
        point = yield Request(value, inside.x, is_rough=is_rough)
        if point.status != OK and excess(inside) > -_NOISE:
            return ends[0], ends[0]
        side = int(not excess(point) < -zero)
        weights[1 - side] /= 2 if side == before else 1
        ends[side], weights[side], before = (t, point), excess(point), side
    return ends[0], ends[1]


def _crossing(
    origin: Origin, excess: Excess, inner: Stop, outer: Stop
) -> Generator[Request, Point, tuple[Stop, Stop]]:
    """The same, with restarts only at the last value, unless they change the curve there."""
    inside, outside = yield from _narrowed(origin, excess, inner, outer, True)
    if outside is outer:
        return inside, outside
    if inside is not outside and outside[1].status == OK:
        checked = yield Request(outside[1].value, inside[1].x)
        if abs(checked.r - outside[1].r) < _NOISE:
            return inside, outside
    return (yield from _narrowed(origin, excess, inner, outer, False))


def _top(
    origin: Origin, excess: Excess, hump: Sequence[Stop]
) -> Generator[Request, Point, tuple[Stop, float] | None]:
    """A t beyond the limit, near the highest of three stops; and the last stop before it.

    A curve that turns back may have crossed its target between two steps. A ratio's does so over
    a tiny share of a standard error, if the denominator is near zero. Golden sections find it.
    """

    def rise() -> float:
        return excess(best[1]) - min(excess(low[1]), excess(high[1]))

    low, best, high = hump
    enough = _SUMMIT * rise()
    for probe in range(_MOST_PROBES):
        if best[1].is_ceiling:  # its height may come from the fit that failed
            break
        is_beyond = high[0] - best[0] > best[0] - low[0]
        other = high if is_beyond else low
        t = best[0] + _GOLDEN * (other[0] - best[0])
        point = yield Request(origin.value_at(t), best[1].x)
        if point.status != OK:
            point = yield Request(origin.value_at(t), other[1].x)
        if point.status != OK or excess(point) >= 0:
            return (best if is_beyond else low, t) if point.status == OK else None
        if excess(point) > excess(best[1]):
            low, best, high = (best, (t, point), high) if is_beyond else (low, (t, point), best)
        else:
            low, high = (low, (t, point)) if is_beyond else ((t, point), high)
        if rise() < enough or (probe >= _PROBES_OF_NOISE and rise() < _LEVEL):
            break
    return None


def _turned(excess: Excess, stops: Sequence[Stop]) -> bool:
    """Whether the last step fell, after one that rose. Far out, that is rounding."""
    if len(stops) < 3 or stops[-2][0] > _LEVELLED:
        return False
    (_, earlier), (_, later) = stops[-2:]
    if later.fell_back != earlier.fell_back and abs(later.r) > abs(earlier.r):
        return False  # only a jump between r* and r
    before, middle, after = (excess(point) for _, point in stops[-3:])
    return middle > max(before, after + _NOISE)


def edge_at(wall: float, last: float, slope: float, bound: float, unit: float) -> float | None:
    """The edge of the interest's range, if that is why a curve has no value at ``wall``.

    Its ``last`` value was just inside, where the interest had this relative ``slope``.
    """
    if abs(bound - last) < _NEAR_EDGE * unit:
        return bound
    if not slope < _FLAT_SLOPE:
        return None
    # An edge is usually a round number, which a search can only approach.
    tidy = round(wall, -math.floor(math.log10(_NEAR_EDGE * unit))) + 0.0
    return tidy if abs(tidy - wall) < _ROUND * unit else wall


def _at_wall(origin: Origin, last: Point, wall: Point) -> End:
    """The curve has no value beyond: at an edge of the interest's range, or for a worse reason."""
    slope = last.slope if math.isnan(wall.r) else math.inf
    if (edge := edge_at(wall.value, last.value, slope, origin.bound, origin.unit)) is not None:
        return End(edge, True, OK, last)
    return End(math.nan, False, wall.status or Status.LIMIT_NOT_FOUND, last)


def _leap(
    origin: Origin, excess: Excess, wall: float, last: Point
) -> Generator[Request, Point, Stop | None]:
    """A point past a flat stretch where fits fail, as when rounding swamps a huge parameter."""
    for t in wall + _LEAPS if abs(last.r) < _FLAT_R else ():
        point = yield Request(origin.value_at(t), last.x)
        if point.status == OK:
            return (t, point) if excess(point) < 0 and abs(point.r - last.r) < 1 else None
    return None


def outward(origin: Origin, excess: Excess, usual: float) -> Walk:
    """The first value at which the excess reaches zero, or else the edge.

    A point beyond the limit counts only if it was reached by a short step. A longer one may
    have lost the best constrained maximum, and so overstated the statistic.
    """
    t, last, step = 0.0, origin.point, usual
    path, wall, successes = [(t, excess(last))], math.inf, 0
    stops = [(t, last)]
    for _ in range(0 if origin.is_end else _MOST_POINTS):
        # A wall is tried again now and then, from the nearer start.
        trial = min(t + step, wall if successes % 4 == 3 else (t + wall) / 2, _FURTHEST)
        if t < _FAR:  # much further out, a log-density may be mostly rounding
            trial = min(trial, _FAR + USUAL_STEP)
        value = origin.value_at(trial)
        if value == origin.bound or not math.isfinite(value) or t == _FURTHEST:
            break
        # An interest with no slope may be about to end, unless it has all but reached its bound.
        is_at_bound = abs(origin.bound - last.value) < _NEAR_EDGE * origin.unit
        has_levelled = (last.slope > _FLAT_SLOPE or is_at_bound) and _has_levelled(path)
        nears_an_edge = wall < math.inf and last.slope < _SLIGHT_SLOPE
        point = yield Request(value, last.x, not (has_levelled or nears_an_edge))
        if has_levelled and (point.status != OK or point.is_ceiling):
            break  # rounding has swamped a profile that is flat
        if point.status == OK and excess(point) >= 0 and trial - t <= _SHORT * 1.01:
            (t, last), (trial, point) = yield from _crossing(
                origin, excess, (t, last), (trial, point)
            )
            # r is continuous, though r* may jump where the constrained fit changes its nature.
            if point.status == OK and (
                excess(point) < _NOISE
                or (abs(point.r - last.r) < _NO_JUMP and not _levels_off(path))
            ):
                marked = last._replace(fell_back=point.fell_back, strained=point.strained)
                return End(point.value, False, OK, marked)
        elif point.status == OK and excess(point) < 0:
            change = abs(point.statistic - last.statistic)
            is_level = change < _LEVEL * (trial - t)
            step = min(2 * (trial - t), _LONGEST if change < 0.05 and trial > 3 else usual)
            t, last, successes = trial, point, successes + 1
            wall = math.inf if t >= wall else wall
            path.append((t, excess(point)))
            stops.append((t, point))
            top = (yield from _top(origin, excess, stops[-3:])) if _turned(excess, stops) else None
            if top is not None:
                (t, last), wall, step, successes = *top, usual, 3  # so the wall is tried next
                path, stops = [own for own in path if own[0] < t] + [(t, excess(last))], [(t, last)]
            elif t > _FAR and is_level and _levels_off(path):
                break
            continue
        if trial - t > _SHORT * 1.01:
            step = max((trial - t) / 3, _SHORT)
            continue
        wall, successes = trial, 0
        if wall - t < _CLOSE_WALL and last.slope > _FLAT_SLOPE and _levels_off(path):
            break
        if wall - t < (_WALL if math.isnan(point.r) else _SOFT_WALL):
            end = _at_wall(origin, last, point)
            if end.status == OK or not (beyond := (yield from _leap(origin, excess, wall, last))):
                return end
            (t, last), wall, step = beyond, math.inf, usual
            path.append((t, excess(last)))
    else:
        if not origin.is_end and not _levels_off(path):
            return End(math.nan, False, Status.LIMIT_NOT_FOUND, last)
    return End(origin.bound, True, OK, last)


def walk_together(walks: Sequence[Walk], read: Callable[..., list[Point]]) -> list[End]:
    """Run walks side by side. ``read(numbers, *request)`` gives the points they ask for."""
    ends: list[Any] = [None] * len(walks)
    replies: dict[int, Any] = dict.fromkeys(range(len(walks)))
    while replies:
        requests = {}
        for number, point in replies.items():
            try:
                requests[number] = walks[number].send(point)
            except StopIteration as stop:
                ends[number] = stop.value
        if not requests:
            break
        columns = map(np.array, zip(*requests.values(), strict=True))
        replies = dict(zip(requests, read(np.array(list(requests)), *columns), strict=True))
    return ends
