"""The statistics of a batch at tested values, from the best constrained maximum to be found."""

from typing import NamedTuple

import numpy as np

from .._base.status import OK, Status
from .._base.tolerances import is_higher
from .._method.arrays import select
from .._method.rstar import Deviates, is_beaten, likelihood_root
from .._model.data import put, take
from .batch import Batch
from .boundary import closed_maximum
from .constrained import blank, deviates_at, tangent_starts
from .quasi_newton import approach
from .ridge import follow_ridge
from .surface import Surface

_FAILED, _ABOVE = int(Status.CONSTRAINED_FIT_FAILED), int(Status.HIGHER_MAXIMUM)
_STALLED = int(Status.CONSTRAINED_BOUNDARY)
_AT_AN_END = (_STALLED, int(Status.ESTIMATE_ON_BOUNDARY))
_MOST_STAGES = 24
# An end of the interest's range is approached to these distances, in standard errors.
_APPROACHES = (1e-7, 1e-9)
# Differences in r: between those two, if there is a limit; between two searches for one maximum;
# and that makes one maximum better than another.
_SETTLED_R, _SAME_R, _BETTER_R = 2e-3, 1e-3, 1e-6
_NO_SLOPE, _SLIGHT_SLOPE = 1e-8, 1e-2  # of the interest, relative to that at the estimate


def is_unsettled(found: Deviates) -> np.ndarray:
    """Where Newton's method alone has not given a constrained maximum to rely on."""
    status = found.status
    return (status == _FAILED) | (status == _STALLED) | (status == _ABOVE) | found.doubtful


def is_plain(batch: Batch, rows: np.ndarray, found: Deviates) -> np.ndarray:
    """Whether the constrained maximum lies about where a quadratic would put it. One much further
    away is on a ridge, which a search from the estimate may fail to follow."""
    shifts = np.abs(found.x - batch.fit.x[rows]) / batch.errors[rows]
    if batch.maxima.is_local:  # an end of a range is always far, and has had its restarts
        shifts[np.isin(found.status, _AT_AN_END)[:, None] & batch.problem.layout.bounded] = 0.0
    shift, alone = shifts.max(axis=1), found.x.shape[1] == 1
    return (alone | (shift < 2 * np.abs(found.r) + 0.1)) & ~np.isnan(found.r) & ~found.doubtful


def relative_slope(batch: Batch, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Of the interest at these points, roughly as a share of that at the estimate."""
    slope = np.linalg.norm(batch.psi(rows, x)[1] * batch.errors[rows], axis=1)
    return slope / batch.fit.standard_error[rows]


class Top(NamedTuple):
    """A constrained maximum that may lie on a boundary, or at the end of a ridge."""

    x: np.ndarray
    loglik: np.ndarray  # -inf if there is none
    ends: np.ndarray


def closed_fits(
    batch: Batch,
    rows: np.ndarray,
    surface: Surface,
    starts: np.ndarray,
    old: Deviates,
    restarts: bool = True,
) -> tuple[Top, np.ndarray]:
    """Search again, with the ends of the ranges included. Also the status that gives, which is
    never ``OK``: there is r, but no r*."""
    centre, errors, full = batch.centre[rows], batch.errors[rows], batch.fit.loglik[rows]
    new = Top(*follow_ridge(surface, centre, errors, old.x)[:3])
    if (lost := np.flatnonzero(np.isinf(new.loglik))).size:  # a start may be the fit next door
        onward = follow_ridge(surface.part(lost), centre[lost], errors[lost], starts[lost], True)
        put(new, lost, Top(*onward[:3]))
    highest, may_be_beaten = new.loglik.copy(), old.doubtful | batch.on_boundary[rows]
    if (hard := np.flatnonzero(np.isinf(new.loglik) | (may_be_beaten & restarts))).size:
        part, known = surface.part(hard), take(new, hard)
        closed = closed_maximum(part, starts[hard], old.x[hard], errors[hard], restarts)
        ended = (closed.status == OK) | (closed.status == int(Status.NO_INTERIOR_MAXIMUM))
        found = Top(closed.x, np.where(ended, closed.loglik, -np.inf), closed.ends)
        ridge = follow_ridge(part, centre[hard], errors[hard], closed.x)
        found = select(np, on_ridge := ridge.replaces(closed), Top(*ridge[:3]), found)
        put(new, hard, select(np, known.loglik > found.loglik, known, found))
        highest[hard] = np.where(on_ridge, -np.inf, closed.highest)
    status = np.where(batch.on_boundary[rows], Status.ESTIMATE_ON_BOUNDARY, _STALLED)
    status = np.where(is_higher(new.loglik, full, converged=False), _ABOVE, status)
    sound = (new.loglik > -np.inf) & ~is_beaten(new.loglik, highest, full)
    return new, np.where(sound, status, _FAILED)


def confirms(new: Top, r: np.ndarray, old: Deviates) -> np.ndarray:
    """Whether the closed search found the interior maximum that Newton's method had."""
    return (old.status == OK) & ~new.ends.any(axis=1) & (np.abs(old.r) < np.abs(r) + _BETTER_R)


def _closed(
    batch: Batch,
    rows: np.ndarray,
    values: np.ndarray,
    starts: np.ndarray,
    old: Deviates,
    restarts: bool,
) -> Deviates:
    fit = take(batch.fit, rows)
    new, status = closed_fits(batch, rows, batch.held_at(rows, values), starts, old, restarts)
    r, sound = likelihood_root(np, fit, values, new.loglik), status != _FAILED
    found = blank(batch, rows, values)._replace(
        r=np.where(status == _ABOVE, np.nan, r),
        slope=relative_slope(batch, rows, new.x),
        x=new.x,
        status=status,
    )
    # If only a stalled or beaten fit is left, there is no result.
    stands = np.where(sound, confirms(new, r, old), old.status == _ABOVE)
    put(found, ~sound, take(blank(batch, rows, values), ~sound))
    put(found, stands, take(old._replace(doubtful=found.doubtful), stands))
    if (inside := np.flatnonzero((status == _STALLED) & ~stands & ~new.ends.any(axis=1))).size:
        polished = deviates_at(batch, rows[inside], values[inside], new.x[inside], False)
        same = np.abs(polished.r - r[inside]) < _SAME_R
        put(found, inside[same], take(polished._replace(doubtful=~same), same))
    return found


def deviates_from(
    batch: Batch,
    rows: np.ndarray,
    values: np.ndarray,
    starts: np.ndarray,
    *,
    restarts: bool = True,
    rescue: bool = False,
) -> Deviates:
    """By ascents from these starts, and any ``restarts``; ``rescue`` tries L-BFGS too."""
    found = deviates_at(batch, rows, values, starts, restarts)
    possible = (batch.fit.status[rows] == OK) & ~batch.estimand.excludes(values)
    if (hard := np.flatnonzero(is_unsettled(found) & possible)).size:
        put(
            found,
            hard,
            _closed(batch, rows[hard], values[hard], starts[hard], take(found, hard), restarts),
        )
    failed = (found.status == _FAILED) & possible & ~batch.on_boundary[rows]
    if rescue and (hard := np.flatnonzero(failed)).size:
        own = rows[hard]
        hints = approach(batch.held_at(own, values[hard]), batch.fit.x[own], batch.fit.basis[own])
        put(found, hard, deviates_from(batch, own, values[hard], hints))
    return found


def _followed(batch: Batch, rows: np.ndarray, values: np.ndarray) -> Deviates:
    """By way of values ever further from the estimate, each searched from the one before."""
    centre, starts = batch.fit.estimate[rows], batch.fit.x[rows]
    distance = np.abs(values - centre) / batch.fit.standard_error[rows]
    stages = np.clip(np.log2(np.maximum(distance, 1.0)).astype(int) + 1, 1, _MOST_STAGES)
    for stage in range(stages.max(), 0, -1):
        own = np.flatnonzero(stages >= stage)
        nearer = centre[own] + (values - centre)[own] / 2.0**stage
        found = deviates_from(batch, rows[own], nearer, starts[own], restarts=False)
        starts[own] = np.where(np.isnan(found.r)[:, None], starts[own], found.x)
    return deviates_from(batch, rows, values, starts)


def _at_an_end(batch: Batch, rows: np.ndarray, values: np.ndarray) -> tuple[Deviates, np.ndarray]:
    """The limits as values are approached from the estimate, and whether they exist."""
    fit = take(batch.fit, rows)
    inward = np.where(batch.side[rows], -batch.side[rows], np.sign(fit.estimate - values))
    near, nearer = (
        deviates_from(batch, rows, values + inward * fit.standard_error * distance, fit.x)
        for distance in _APPROACHES
    )
    # Where the interest still has a slope, this is no end of its range.
    return nearer, (np.abs(near.r - nearer.r) < _SETTLED_R) & (nearer.slope < _SLIGHT_SLOPE)


def _searched(batch: Batch, rows: np.ndarray, values: np.ndarray, rescue: bool) -> Deviates:
    found = deviates_from(batch, rows, values, batch.fit.x[rows], rescue=rescue)
    far = ~is_plain(batch, rows, found) & (batch.fit.status[rows] == OK)
    if (hard := np.flatnonzero(far & (found.status != _ABOVE))).size:
        other = _followed(batch, rows[hard], values[hard])
        better = ~np.isnan(other.r) & ~(np.abs(found.r[hard]) < np.abs(other.r) + _BETTER_R / 10)
        put(found, hard[better], take(other, better))
    return found


def _inside(batch: Batch, rows: np.ndarray, values: np.ndarray, rescue: bool) -> Deviates:
    if not batch.maxima.is_local:
        return _searched(batch, rows, values, rescue)
    found = deviates_at(batch, rows, values, tangent_starts(batch, rows, values), False)
    doubtful = is_unsettled(found) | (found.status == int(Status.OPPOSITE_SIGNS))
    if (hard := np.flatnonzero(doubtful)).size:
        put(found, hard, _searched(batch, rows[hard], values[hard], rescue))
    return found


def deviates(batch: Batch, rows: np.ndarray, values: np.ndarray, rescue: bool = True) -> Deviates:
    """The statistics of these rows at these values, which may be ends of the interest's range."""
    (low, high), values = batch.bounds[:, rows], batch.nearest(rows, values)
    own_end = (batch.side[rows] != 0) & (values == batch.estimate[rows])
    inside = (values != low) & (values != high) & ~own_end
    found = blank(batch, rows, values)
    if inside.any():
        put(found, inside, _inside(batch, rows[inside], values[inside], rescue))
    # Only by failing does a function of the parameters show that a value may be an end.
    flat = (found.status == _STALLED) & (found.slope < _NO_SLOPE)
    if (hard := np.flatnonzero(((found.status == _FAILED) | flat) & ~own_end)).size:
        limit, exists = _at_an_end(batch, rows[hard], values[hard])
        put(found, hard[exists], take(limit, exists))
    found.r[own_end], found.status[own_end] = 0.0, Status.ESTIMATE_ON_BOUNDARY
    return found
