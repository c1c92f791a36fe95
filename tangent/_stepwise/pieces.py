"""The confidence set of one data set, which may have several pieces.

The set is the image of a region of high likelihood. It has pieces only if that region has, as
with several maxima, or if the interest has a pole in it, and then one limit is infinite.
"""

from collections.abc import Sequence
from functools import partial
from statistics import NormalDist

import numpy as np

from .._base.status import OK
from .._base.tolerances import TINY
from .._model.data import take
from .batch import Batch
from .curves import Limits
from .likelihood_curve import LikelihoodCurve
from .limits import joint_status
from .walk import End, Point, limits_of

_SHORT_STEP = 0.15
_GRID = np.sinh(np.linspace(-7.0, 7.0, 56))  # in standard errors
_RAYS, _RADII = 16, np.array([0.5, 1.0, 1.5, 1.9, 2.4, 3.0])
_BEYOND = 1 + np.geomspace(1e-4, 1.0, 9)  # multiples of the way to a known limit
_MOST_PIECES = 12

Piece = tuple[End, End]


def _excess(centre: float, critical: float, point: Point) -> float:
    return (point.statistic if point.value < centre else -point.statistic) - critical


def _piece(
    curve: LikelihoodCurve, row: int, point: Point, critical: float, ends: Sequence[float]
) -> Piece:
    """The piece around a point. It goes past none of the known ``ends``."""
    centre = curve.batch.fit.estimate[row]
    walks = []
    for direction in (-1, 1):
        # From the estimate's own piece, each side has its own target.
        own = direction * -np.inf if point.r == 0 else centre
        excess = partial(_excess, own, critical)
        origin = curve.origin(row, point, direction)
        # Steps shorten toward a bound, so none can pass over the gap before another piece.
        ahead = [end for end in ends if direction * (end - point.value) > 0]
        bound = min([origin.bound, *ahead], key=lambda value: abs(value - point.value))
        walks.append((origin._replace(bound=bound), excess))
    sides = [1.0, -1.0] if point.r == 0 else [np.sign(centre - point.value)] * 2
    low, high = curve.walked(np.full(2, row), np.array(sides), walks, _SHORT_STEP)
    return low, high


def _seeds(curve: LikelihoodCurve, row: int, main: Piece, critical: float) -> list[Point]:
    """Points at values that other pieces might hold."""
    batch = curve.batch
    fit, rivals, own = take(batch.fit, row), take(batch.rivals, row), np.array([row])
    rays = np.random.default_rng(0).normal(size=(_RAYS, fit.x.size))
    rays = np.vstack([rays, -rays]) / np.tile(np.linalg.norm(rays, axis=1), 2)[:, None]
    around = (critical / 2 * _RADII[:, None, None] * rays @ fit.basis.T).reshape(-1, fit.x.size)
    past_ends = [_BEYOND[:, None] * (end.last.x - fit.x) for end in main]
    points = np.vstack(
        [rivals.x[np.isfinite(rivals.loglik)], fit.x + np.vstack([*past_ends, around])]
    )
    (values,) = batch.psi_at(own, points[None])
    likely = (
        batch.likelihood.values(points[None], batch.sets[own])[0]
        > fit.loglik - (critical + 1) ** 2 / 2
    )
    values, points = values[likely], points[likely]
    if batch.has_rival[row]:
        values = np.append(values, fit.estimate + fit.standard_error * _GRID)
        points = np.vstack([points, np.tile(fit.x, (len(_GRID), 1))])
    new = (values > curve.bounds[0, row]) & (values < curve.bounds[1, row])
    new &= batch.nearest(np.full(len(values), row), values) == values
    new &= (values < main[0].value) | (values > main[1].value)
    values, rows = values[new], np.full(new.sum(), row)
    return (
        curve.points(rows, values, points[new], np.sign(fit.estimate - values)) if new.any() else []
    )


def _completed(end: End, known: Limits) -> End:
    """Short steps may fail, as beside a pole, where longer ones found the limit."""
    return end if end.status == OK else End(known.value[0], known.at_edge[0], OK, end.last)


def _pieces_of(
    curve: LikelihoodCurve, row: int, critical: float, interval: tuple[Limits, Limits]
) -> list[Piece]:
    centre = curve.batch.fit.estimate[row]
    (point,) = curve.centres(np.array([row]), np.zeros(1))
    if abs(point.statistic) >= critical:  # r* is far from r: start where it is zero
        middle = curve.traced(np.array([row]), np.zeros(1)).value
        (point,) = curve.points(np.array([row]), middle, point.x[None], np.zeros(1))
    # An edge of the range took many failed fits to find, and need not be found again.
    edges = [limit.value[0] for limit in interval if limit.at_edge[0]]
    low, high = map(
        _completed, _piece(curve, row, point._replace(r=0.0), critical, edges), interval
    )
    found = [(low, high)]
    excess = partial(_excess, centre, critical)
    for seed in sorted(
        (s for s in _seeds(curve, row, found[0], critical) if excess(s) < 0), key=excess
    ):
        known = any(not (seed.value < low.value or seed.value > high.value) for low, high in found)
        if not known and len(found) < _MOST_PIECES:
            ends = [end.value for piece in found for end in piece]
            found.append(_piece(curve, row, seed._replace(r=seed.r or TINY), critical, ends))
    return found


def may_have_pieces(batch: Batch, interval: tuple[Limits, Limits]) -> np.ndarray:
    """For each row, given the limits around its estimate."""
    low, high = interval
    may_have_pole = (low.at_edge | high.at_edge) & (not batch.estimand.is_named)
    whole = (low.value == -np.inf) & (high.value == np.inf)
    return (joint_status(low, high) == OK) & (batch.has_rival | (may_have_pole & ~whole))


def sets_of(
    curve: LikelihoodCurve, level: float, known: tuple[Limits, Limits], row: int = 0
) -> list[tuple[Limits, Limits]]:
    """The piece around the estimate, and then any others. An end that was not found has a status.

    ``known`` was found by longer steps, which may have passed over a gap.
    """
    pieces = _pieces_of(curve, row, NormalDist().inv_cdf((1 + level) / 2), known)
    return [(limits_of(low), limits_of(high)) for low, high in pieces]
