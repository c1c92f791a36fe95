"""The statistics of a batch at tested values, from the best constrained maximum to be found."""

from typing import Any

import numpy as np

from .._base.status import OK, Status
from .._kernel import homing
from .._kernel.closure import closed_maximum
from .._kernel.quasi_newton import root_hint
from .._kernel.root import Root, is_beaten
from .._model.data import Data, put, take
from .batch import Batch
from .programs import homed_root

_FAILED = int(Status.CONSTRAINED_FIT_FAILED)
_UNSETTLED = [_FAILED, Status.CONSTRAINED_BOUNDARY, Status.HIGHER_MAXIMUM]
_MOST_STAGES = 24
# An end of the interest's range is approached to these distances, in standard errors.
_APPROACHES = (1e-7, 1e-9)


def bounds_of(batch: Batch) -> tuple[float, float]:
    """The range of the interest, if it is named."""
    if batch.data.position is None:
        return -np.inf, np.inf
    return batch.problem.layout.entry_ends[batch.data.position[0]]


def nearest(batch: Batch, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The values; for an angle, within half a turn of each estimate."""
    named = Data(None, position=None if batch.data.position is None else batch.data.position[0])
    return batch.problem.nearest(values, batch.fit.estimate[rows], named, np)


def _newton(batch: Batch, rows: np.ndarray, starts: np.ndarray, *settings: Any) -> Any:
    table = np.zeros((len(rows), 4))
    for column, setting in enumerate(settings):
        table[:, column] = setting
    return batch.run(homed_root, (batch.data, batch.fit), rows, starts, table)


def homed(
    batch: Batch, rows: np.ndarray, values: np.ndarray, targets: np.ndarray, adjusted: bool
) -> tuple[np.ndarray, Root]:
    """From these values, those where r, or r* if ``adjusted``, is nearest its target, and the
    statistics there. Check them with `is_plain`."""
    return _newton(batch, rows, batch.fit.x[rows], values, targets, adjusted, homing.MOST_STEPS)


def is_plain(batch: Batch, rows: np.ndarray, found: Root) -> np.ndarray:
    """Whether the constrained maximum lies about where a quadratic would put it. One much further
    away is on a ridge, which a search from the estimate may fail to follow."""
    shift = (np.abs(found.x - batch.fit.x[rows]) / batch.errors[rows]).max(axis=1)
    alone = found.x.shape[1] == 1
    return (alone | (shift < 2 * np.abs(found.r) + 0.1)) & ~np.isnan(found.r) & ~found.doubtful


def _blank(batch: Batch, rows: np.ndarray, values: np.ndarray) -> Root:
    fit, (r, adjustment, nuisance, slope) = batch.fit, np.full((4, len(rows)), np.nan)
    wald = (batch.estimate[rows] - values) / fit.standard_error[rows]
    wald = np.where(batch.is_pinned[rows] | (fit.status[rows] != OK), np.nan, wald)
    status = np.where(fit.status[rows] == OK, _FAILED, fit.status[rows])
    return Root(
        wald, r, adjustment, nuisance, slope, fit.x[rows], status, np.zeros(len(rows), bool)
    )


def _closed(
    batch: Batch, rows: np.ndarray, values: np.ndarray, starts: np.ndarray, old: Root
) -> Root:
    """Search again, with the ends of the nuisance parameters' ranges included."""
    fit, on_boundary = take(batch.fit, rows), batch.on_boundary[rows]
    held, errors = np.column_stack([values, fit.standard_error])[..., None], batch.errors[rows]
    new = batch.run(closed_maximum, (batch.data,), rows, starts, old.x, errors, held)
    deviance = 2 * (fit.height - new.height)
    r = np.where(values > fit.estimate, -1.0, 1.0) * np.sqrt(np.maximum(deviance, 0.0))
    ended = np.isin(new.status, [OK, Status.NO_INTERIOR_MAXIMUM])
    sound = ended & ~is_beaten(new.height, new.highest, fit.height)
    at_end = new.ends.any(axis=1)
    confirmed = (old.status == OK) & ~at_end & (np.abs(old.r) < np.abs(r) + 1e-6)
    status = np.where(on_boundary, Status.ESTIMATE_ON_BOUNDARY, Status.CONSTRAINED_BOUNDARY)
    higher = deviance < -1e-4 - 1e-11 * np.abs(fit.height)
    found = _blank(batch, rows, values)._replace(
        r=np.where(higher, np.nan, r),
        slope=np.linalg.norm(new.gradient * errors, axis=1) / fit.standard_error,
        x=new.x,
        status=np.where(higher, Status.HIGHER_MAXIMUM, status),
    )
    # If only a stalled or beaten fit is left, there is no result.
    kept = np.where(sound, confirmed, old.status == Status.HIGHER_MAXIMUM)
    put(found, ~sound, take(_blank(batch, rows, values), ~sound))
    put(found, kept, take(old._replace(doubtful=found.doubtful), kept))
    if (inside := np.flatnonzero(sound & ~(kept | at_end | higher | on_boundary))).size:
        polished = _newton(batch, rows[inside], new.x[inside], values[inside])[1]
        same = np.abs(polished.r - r[inside]) < 1e-3
        put(found, inside[same], take(polished._replace(doubtful=~same), same))
    return found


def roots_from(
    batch: Batch, rows: np.ndarray, values: np.ndarray, starts: np.ndarray, rescue: bool = False
) -> Root:
    """By searches from these starts and from the estimate; ``rescue`` tries L-BFGS too."""
    if not batch.on_boundary[rows].any():
        found = _newton(batch, rows, starts, values)[1]
        if not (found.status.any() or found.doubtful.any()):
            return found
    else:
        found = _blank(batch, rows, values)
        if (inside := np.flatnonzero(~batch.on_boundary[rows])).size:
            put(found, inside, _newton(batch, rows[inside], starts[inside], values[inside])[1])
    fitted = batch.fit.status[rows] == OK
    if (hard := np.flatnonzero(fitted & (np.isin(found.status, _UNSETTLED) | found.doubtful))).size:
        with np.errstate(all="ignore"):
            put(
                found,
                hard,
                _closed(batch, rows[hard], values[hard], starts[hard], take(found, hard)),
            )
    if (
        rescue
        and (hard := np.flatnonzero((found.status == _FAILED) & ~batch.on_boundary[rows])).size
    ):
        hints = batch.run(root_hint, (batch.data, batch.fit), rows[hard], values[hard], single=True)
        put(found, hard, roots_from(batch, rows[hard], values[hard], hints))
    return found


def _followed(batch: Batch, rows: np.ndarray, values: np.ndarray) -> Root:
    """By way of values ever further from the estimate, each searched from the one before."""
    centre, starts = batch.fit.estimate[rows], batch.fit.x[rows]
    distance = np.abs(values - centre) / batch.fit.standard_error[rows]
    stages = np.clip(np.log2(np.maximum(distance, 1.0)).astype(int) + 1, 1, _MOST_STAGES)
    for stage in range(stages.max(), 0, -1):
        own = np.flatnonzero(stages >= stage)
        nearer = centre[own] + (values - centre)[own] / 2.0**stage
        found = roots_from(batch, rows[own], nearer, starts[own])
        starts[own] = np.where(np.isnan(found.r)[:, None], starts[own], found.x)
    return roots_from(batch, rows, values, starts)


def _at_an_end(batch: Batch, rows: np.ndarray, values: np.ndarray) -> tuple[Root, np.ndarray]:
    """The limits as values are approached from the estimate, and whether they exist."""
    fit = take(batch.fit, rows)
    inward = np.where(batch.side[rows], -batch.side[rows], np.sign(fit.estimate - values))
    near, nearer = (
        roots_from(batch, rows, values + inward * fit.standard_error * distance, fit.x)
        for distance in _APPROACHES
    )
    # Where the interest still has a slope, this is no end of its range.
    return nearer, (np.abs(near.r - nearer.r) < 2e-3) & (nearer.slope < 1e-2)


def _inside(batch: Batch, rows: np.ndarray, values: np.ndarray, rescue: bool) -> Root:
    found = roots_from(batch, rows, values, batch.fit.x[rows], rescue)
    with np.errstate(invalid="ignore", divide="ignore"):
        far = ~is_plain(batch, rows, found) & (batch.fit.status[rows] == OK)
    if (hard := np.flatnonzero(far & (found.status != Status.HIGHER_MAXIMUM.value))).size:
        other = _followed(batch, rows[hard], values[hard])
        better = ~np.isnan(other.r) & ~(np.abs(found.r[hard]) < np.abs(other.r) + 1e-7)
        put(found, hard[better], take(other, better))
    return found


def roots(batch: Batch, rows: np.ndarray, values: np.ndarray, rescue: bool = True) -> Root:
    """The statistics of these rows at these values, which may be ends of the interest's range."""
    low, high = bounds_of(batch)
    values = nearest(batch, rows, values)
    own_end = (batch.side[rows] != 0) & (values == batch.estimate[rows])
    inside = (values != low) & (values != high) & ~own_end
    found = _blank(batch, rows, values)
    if inside.any():
        put(found, inside, _inside(batch, rows[inside], values[inside], rescue))
    # Only by failing does a function of the parameters show that a value may be an end.
    flat = (found.status == Status.CONSTRAINED_BOUNDARY.value) & (found.slope < 1e-8)
    if (hard := np.flatnonzero(((found.status == _FAILED) | flat) & ~own_end)).size:
        limit, exists = _at_an_end(batch, rows[hard], values[hard])
        put(found, hard[exists], take(limit, exists))
    found.r[own_end], found.status[own_end] = 0.0, Status.ESTIMATE_ON_BOUNDARY
    return found
