"""The confidence set of one data set, which may have several pieces.

The set is the image of a region of high likelihood. It has pieces only if that region has, as
with several maxima, or if the interest has a pole in it, and then one limit is infinite.
"""

from statistics import NormalDist

import numpy as np

from .._base.status import OK
from .._model.data import take
from .batch import Batch
from .curves import Limits
from .likelihood_curve import LikelihoodCurve
from .limits import joint_status
from .path import Node
from .walk import End, Point, limit_along, limits_of

_GRID = np.sinh(np.linspace(-7.0, 7.0, 56))  # in standard errors
_RAYS, _RADII = 16, np.array([0.5, 1.0, 1.5, 1.9, 2.4, 3.0])
_BEYOND = 1 + np.geomspace(1e-4, 1.0, 9)  # multiples of the way to a known limit
_MOST_PIECES = 12


def _seeds(curve: LikelihoodCurve, row: int, main: list[End], critical: float) -> list[Node]:
    """Fits at values that other pieces might hold."""
    batch = curve.batch
    fit, rivals, own = take(batch.fit, row), take(batch.rivals, row), np.array([row])
    centre = batch.maxima.foot[batch.sets[row]]
    rays = np.random.default_rng(0).normal(size=(_RAYS, centre.size))
    rays = np.vstack([rays, -rays]) / np.tile(np.linalg.norm(rays, axis=1), 2)[:, None]
    around = (critical / 2 * _RADII[:, None, None] * rays @ fit.basis.T).reshape(-1, centre.size)
    past_ends = [_BEYOND[:, None] * (end.last.node.found.x - centre) for end in main]
    points = np.vstack(
        [rivals.x[np.isfinite(rivals.loglik)], centre + np.vstack([*past_ends, around])]
    )
    (values,) = batch.psi_at(own, points[None])
    logliks = batch.likelihood.values(points[None], batch.sets[own])[0]
    values, points = take((values, points), logliks > fit.loglik - (critical + 1) ** 2 / 2)
    if batch.has_rival[row]:
        values = np.append(values, batch.origin[row] + fit.standard_error * _GRID)
        points = np.vstack([points, np.tile(centre, (len(_GRID), 1))])
    new = (values > curve.bounds[0, row]) & (values < curve.bounds[1, row])
    new &= batch.nearest(np.full(len(values), row), values) == values
    new &= (values < main[0].value) | (values > main[1].value)
    return curve.path.nodes_from(row, values[new], points[new]) if new.any() else []


def _pieces_of(
    curve: LikelihoodCurve, row: int, critical: float, interval: tuple[Limits, Limits]
) -> list[list[End]]:
    def measure(node: Node) -> Point:
        return curve.measure(row, np.copysign(critical, curve.estimate[row] - node.value), node)

    # Steps may fail, as beside a pole, where the secant's longer ones found the limit.
    main = [
        end if end.status == OK else End(known.value[0], known.at_edge[0], OK, end.last)
        for end, known in zip(
            curve.ends(np.full(2, row), np.array([critical, -critical])), interval, strict=True
        )
    ]
    found, seeds = [main], map(measure, _seeds(curve, row, main, critical))
    for seed, *_ in sorted((own for own in seeds if own.excess < 0), key=lambda own: own.excess):
        known = any(not (seed.value < low.value or seed.value > high.value) for low, high in found)
        if not known and len(found) < _MOST_PIECES:
            # Steps shorten toward a stop, so none can pass over the gap before another piece.
            stops = [end.value for piece in found for end in piece]
            branches = (
                curve.path.branch_from(row, seed, direction, stops) for direction in (-1, 1)
            )
            found.append(
                curve.path.run(
                    [
                        limit_along(branch, measure, curve.batch.estimand.may_have_pole)
                        for branch in branches
                    ]
                )
            )
    return found


def may_have_pieces(batch: Batch, interval: tuple[Limits, Limits]) -> np.ndarray:
    """For each row, given the limits around its estimate."""
    low, high = interval
    may_have_pole = batch.estimand.may_have_pole
    is_open = (low.at_edge & (batch.side >= 0)) | (high.at_edge & (batch.side <= 0))
    whole = (low.value == -np.inf) & (high.value == np.inf)
    return (joint_status(low, high) == OK) & (batch.has_rival | (may_have_pole & is_open & ~whole))


def sets_of(
    curve: LikelihoodCurve, level: float, known: tuple[Limits, Limits], row: int = 0
) -> list[tuple[Limits, Limits]]:
    """The piece around the estimate, and then any others. An end that was not found has a status.

    ``known`` may have been found by secant steps, which can pass over a gap.
    """
    pieces = _pieces_of(curve, row, NormalDist().inv_cdf((1 + level) / 2), known)
    return [(limits_of(low), limits_of(high)) for low, high in pieces]
