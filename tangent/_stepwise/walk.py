"""Reading a branch of the path as far as a limit."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._base.status import OK, Status
from .curves import Limits, Reading
from .path import FAR, FLAT_SLOPE, FURTHEST, SAME_R, Branch, Node, Reader, Request, start_of

_ROOT = 1e-10  # an excess that is zero, and a bracket in t that has closed
_JUMP = 1e-5  # how nearly to find, in t and in r, where r* begins or ends
_NEAR_EDGE = 1e-4  # standard errors from a bound, or as many hundredths from a round number
_NEAR_TARGET = 0.5  # an excess from which a smooth hump may reach it between two nodes
_MOST_MENDED = 8
_MOST_PROBES, _GOLDEN = 60, (3 - math.sqrt(5)) / 2


class Point(NamedTuple):
    """A node, as one question reads it."""

    node: Node
    reading: Reading
    excess: float  # negative inside the limit; NaN if the statistic has no value


Measure = Callable[[Node], Point]


class End(NamedTuple):
    """A limit, and the last point inside it."""

    value: float
    at_edge: bool
    status: int
    last: Point


def limits_of(*ends: End) -> Limits:
    """The ends of walks, as columns."""
    rows = ((*e[:3], *(mark[0] for mark in e.last.reading[3:])) for e in ends)
    return Limits._make(map(np.array, zip(*rows, strict=True)))


def _levels_off(points: Sequence[Point], surely: bool = False) -> bool:
    """Whether the excess converges, geometrically in t, to well short of zero, or rises too
    slowly to reach it at any number. ``surely`` asks for the first."""
    times, excesses = [point.node.t for point in points], [point.excess for point in points]
    if times[-1] < 3:
        return False
    # Slopes over two stretches, each as long as the last step at least, which shows no bend.
    span = max(1.0, min(times[-1] - times[-2], times[-1] / 2))
    first, second, last = np.interp(times[-1] - span * np.array([2, 1, 0]), times, excesses)
    earlier, later = (second - first) / span, (last - second) / span
    converges = later < max(0.7 * earlier, SAME_R)
    short = last + (5 if converges else FURTHEST) * max(later, 0.0) < 0
    return bool(short and (converges or not surely))


def _narrowed(branch: Branch, measure: Measure, inner: Point, outer: Point) -> Reader[list[Point]]:
    """Narrow a bracket by the Illinois method, until its outer end is a root or the two meet."""
    ends, weights, before = [inner, outer], [inner.excess, outer.excess], None
    for step in range(2 * _MOST_PROBES):
        (inside, outside), (low, high) = ends, (end.node.t for end in ends)
        # The height of a top that is not regular has fewer digits, and a noisy one fewer still.
        zero = _ROOT * 10 ** min(step // 3 + 2 * outside.node.found.doubtful[0], 4)
        is_jump = inside.reading.fell_back[0] != outside.reading.fell_back[0]
        is_jump |= math.isnan(outside.excess) or inside.node.is_on_top
        if outside.excess < zero or high - low < (_JUMP if is_jump else _ROOT * (1 + high) / 10):
            break
        share = weights[0] / (weights[0] - weights[1])
        t = low + (high - low) * (share if 0 < share < 1 and step % 6 < 5 and not is_jump else 0.5)
        if branch.value_at(t) in (inside.node.value, outside.node.value):  # as next to 1
            if np.nextafter(inside.node.value, outside.node.value) == outside.node.value:
                break
            t = (low + high) / 2
        point = measure((yield from branch.fit(t, start_of(inside.node, outside.node))))
        nearest = outside if outside.excess < -inside.excess else inside
        if math.isnan(point.excess) and abs(nearest.excess) < 10 * _JUMP:  # it has met noise
            return [inside, nearest._replace(excess=0.0)]
        side = int(not point.excess < -zero)
        weights[1 - side] /= 2 if side == before else 1
        ends[side], weights[side], before = point, point.excess, side
    return ends


def _hidden_crossing(
    branch: Branch, measure: Measure, hump: Sequence[Point]
) -> Reader[tuple[Point, Point] | None]:
    """A bracket of the limit, near the highest of three points.

    A curve that turns back may have crossed its target between two nodes. A ratio's does so over
    a tiny share of a standard error, if the denominator is near zero. Golden sections find it.
    """

    def rise() -> float:
        return best.excess - min(low.excess, high.excess)

    low, best, high = hump
    enough = rise() / 1000
    for probe in range(_MOST_PROBES):
        is_beyond = high.node.t - best.node.t > best.node.t - low.node.t
        other = high if is_beyond else low
        t = best.node.t + _GOLDEN * (other.node.t - best.node.t)
        point = measure((yield from branch.fit(t, best.node)))
        if point.reading.fell_back[0] != best.reading.fell_back[0] and point.excess < 0:
            break  # no spike, but a jump between r* and r
        if not point.excess < 0:
            return (best if is_beyond else low, point) if point.excess >= 0 else None
        if point.excess > best.excess:
            low, best, high = (best, point, high) if is_beyond else (low, point, best)
        else:
            low, high = (low, point) if is_beyond else (point, high)
        # By then a hidden peak has grown a thousandfold, and noise has not.
        if rise() < enough or (probe >= _MOST_PROBES / 4 and rise() < 10 * _JUMP):
            break
    return None


def _turned(points: Sequence[Point]) -> bool:
    """Whether the last step fell, after one that rose. Far out, that is rounding."""
    if len(points) < 3 or points[-2].node.t > FAR / 2:
        return False
    before, middle, after = points[-3:]
    is_jump = middle.reading.fell_back[0] != after.reading.fell_back[0]
    if is_jump and abs(after.node.r) > abs(middle.node.r):
        return False  # only from r* to r
    return middle.excess > max(before.excess, after.excess + SAME_R)


def edge_at(wall: float, last: float, slope: float, bound: float, unit: float) -> float | None:
    """The edge of the interest's range, if that is why a curve has no value at ``wall``.

    Its ``last`` value was just inside, where the interest had this relative ``slope``.
    """
    if abs(bound - last) < _NEAR_EDGE * unit:
        return bound
    if not slope < FLAT_SLOPE:
        return None
    # An edge is usually a round number, which a search can only approach.
    tidy = round(wall, -math.floor(math.log10(_NEAR_EDGE * unit))) + 0.0
    return tidy if abs(tidy - wall) < _NEAR_EDGE / 100 * unit else wall


def _at_wall(branch: Branch, points: Sequence[Point], wall: Node | None, status: int = OK) -> End:
    """The curve has no value beyond: it has levelled off, or the range ends, or worse."""
    last = points[-1].node
    if wall is None or branch.has_levelled or (last.slope > FLAT_SLOPE and _levels_off(points)):
        return End(branch.bound, True, OK, points[-1])
    slope = last.slope if math.isnan(wall.r) else math.inf
    if (edge := edge_at(wall.value, last.value, slope, branch.bound, branch.unit)) is not None:
        return End(edge, True, OK, points[-1])
    return End(
        math.nan, False, status or wall.found.status[0] or Status.LIMIT_NOT_FOUND, points[-1]
    )


def _end(branch: Branch, points: Sequence[Point], outside: Point) -> End:
    """Of a bracket that has closed. r is continuous once it has left the top, though r* may jump
    where the constrained fit changes its nature."""
    is_jump = abs(outside.node.r - points[-1].node.r) < 10 * _JUMP and not _levels_off(points)
    is_jump |= points[-1].node.is_on_top
    if outside.excess < SAME_R or (outside.excess > 0 and is_jump):
        return End(outside.node.value, False, OK, points[-1]._replace(reading=outside.reading))
    status = outside.reading.status[0] or Status.LIMIT_NOT_FOUND
    return _at_wall(branch, points, outside.node, status)


def _is_better(new: Node, old: Node) -> bool:
    return not math.isnan(new.r) and not abs(old.r) < abs(new.r) + SAME_R


def _jumps_at(
    branch: Branch, measure: Measure, pinned: float, inner: Point, outer: Point
) -> Reader[bool]:
    """r may jump at a pinned estimate, if values past it need other parameters altogether."""
    beside = pinned + branch.direction * _NEAR_EDGE * branch.unit
    if not (beside - inner.node.value) * (outer.node.value - beside) > 0:
        return False
    return not measure((yield Request(branch.row, beside, outer.node, True))).excess < 0


def limit_along(
    branch: Branch, measure: Measure, may_have_pole: bool, pinned: float = math.nan
) -> Reader[End]:
    """The first value at which the excess reaches zero, or else the edge.

    The branch may have lost the best constrained maximum, and so overstated the statistic. So the
    fit at a limit or a hump gets restarts, and the branch goes on from any better one.
    """
    place, points, mended = 0, [measure(branch.nodes[0])], 0
    while (node := (yield from branch.after(place))) is not None:
        place, point = place + 1, measure(node)
        bracket: tuple[Point, Point] | None = points[-1], point
        better = None
        if point.excess < 0:
            points, bracket = [*points, point], None
            if _turned(points) and (may_have_pole or points[-2].excess > -_NEAR_TARGET):
                better = yield from branch.fit(points[-2].node.t, node, restarts=True)
                if not _is_better(better, points[-2].node):
                    better, bracket = (
                        None,
                        (yield from _hidden_crossing(branch, measure, points[-3:])),
                    )
        if bracket is not None:
            if (yield from _jumps_at(branch, measure, pinned, *bracket)):
                return End(pinned, True, OK, points[-1])
            inside, outside = yield from _narrowed(branch, measure, *bracket)
            better = yield from branch.fit(outside.node.t, inside.node, restarts=True)
            if (
                not (_is_better(better, outside.node) and measure(better).excess < 0)
                or mended > _MOST_MENDED
            ):
                return _end(
                    branch,
                    [own for own in points if own.node.t < inside.node.t] + [inside],
                    outside,
                )
        if better is not None and (mended := mended + 1) <= _MOST_MENDED + 1:
            place = branch.mend(better)
            points = [own for own in points if own.node.t < better.t] + [measure(better)]
        elif (node.t > FAR or (branch.wall and node.slope > FLAT_SLOPE)) and _levels_off(
            points, True
        ):
            return End(branch.bound, True, OK, point)
    return _at_wall(branch, points, branch.wall)
