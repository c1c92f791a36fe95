"""The statistics of a batch for a vector interest."""

from typing import Any

import numpy as np

from .._base.errors import ModelError
from .._base.status import OK, Status
from .._method import bridge, wstar
from .._method.linalg import dot
from .._method.newton import normals_of
from .._method.routes import EXPONENTIAL
from .._method.rstar import Deviates, has_r
from .._model.data import put, take
from .batch import Batch
from .constrained import blank, constrained_peaks, constrained_top, irregular
from .directions import moved_data
from .path import SAME_R

_DEPENDENT = 1e-13  # an eigenvalue of the constraints' correlations that is only rounding
_INVOLVED = 1e-5  # the least part that a constraint has in such an eigenvector
_AT_THE_ESTIMATE = 1e-9  # standard errors, within which a value gives no direction


def require_independent(slopes: Any, names: list[str]) -> None:
    """Refuse constraints of which one follows from the others, given their gradients."""
    lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
    if not np.isfinite(lengths).all():
        raise ModelError("The interest, or its slope, is not finite at the estimate.")
    unit = slopes / np.where(lengths > 0, lengths, 1.0)
    variances, axes = np.linalg.eigh(unit @ unit.T)
    flags = (np.abs(axes[:, variances < _DEPENDENT]) > _INVOLVED).any(axis=1)
    if flags.any():
        raise ModelError(
            f"These constraints are redundant: {', '.join(np.array(names)[flags])}. One of them is "
            "constant or follows from the others; leave it out."
        )


def frames(batch: Batch, rows: np.ndarray) -> wstar.Frame:
    """The interest at the estimates."""
    estimate, slopes, _ = batch.expand(rows, batch.fit.x[rows])
    return wstar.frame_of(np, estimate, slopes @ batch.fit.basis[rows])


def null_at(batch: Batch, rows: np.ndarray, x: np.ndarray) -> wstar.Null:
    """At these constrained fits."""
    sets, normals = (
        batch.sets[rows],
        normals_of(np, batch.expand(rows, x)[1] @ batch.fit.basis[rows]),
    )
    return wstar.Null(normals[0], *batch.maxima.canonical(sets, x), batch.maxima.phi_bend(sets, x))


def tilt_at(
    batch: Batch, rows: np.ndarray, x: np.ndarray, null: wstar.Null, y: np.ndarray | None = None
) -> wstar.Tilt:
    """For the observed data, or for ``y``."""
    basis = batch.fit.basis[rows]
    _, gradient, hessian = batch.likelihood.derivatives(batch.sets[rows], x, basis, y)
    return wstar.tilt_of(np, null, dot(basis.mT, gradient), hessian)


def _newton(batch: Batch, rows: np.ndarray, values: np.ndarray, restarts: bool) -> Deviates:
    fit, frame, bounded = take(batch.fit, rows), frames(batch, rows), batch.problem.layout.bounded
    starts, wald = wstar.first_guess(np, fit, frame, values, bounded)
    surface = batch.held_at(rows, values, frame.mixing)
    peak, beaten = constrained_peaks(batch, rows, surface, starts, restarts)
    null = null_at(batch, rows, peak.x)
    moved = tilt = tilt_at(batch, rows, peak.x, null)
    if batch.route.is_continuous:
        y = moved_data(batch.likelihood, batch.sets[rows], fit.x, peak.x)
        moved = tilt_at(batch, rows, peak.x, null, y)
    immovable = not batch.route.is_continuous and batch.route is not EXPONENTIAL
    found = wstar.modified_deviance(
        np, fit, wald, peak, null, tilt, moved, bounded, True, immovable
    )
    return found._replace(doubtful=found.doubtful | beaten)


def _is_unsettled(found: Deviates) -> np.ndarray:
    return (
        ~has_r(found.status) | (found.status == int(Status.CONSTRAINED_BOUNDARY)) | found.doubtful
    )


def _at_any_top(
    batch: Batch, rows: np.ndarray, values: np.ndarray, old: Deviates, restarts: bool
) -> Deviates:
    """Search again, with the ends of the ranges included. That gives w, but not w*."""
    starts = batch.maxima.foot[batch.sets[rows]]
    units = np.linalg.norm(batch.expand(rows, starts)[1] @ batch.fit.basis[rows], axis=2)
    surface = batch.held_at(rows, values, np.eye(units.shape[1]) / units[..., None])
    top = constrained_top(batch, rows, surface, starts, np.ones(len(rows), bool), restarts)
    found = irregular(batch, rows, values[:, 0], top.peak)
    found = found._replace(wald=old.wald.copy(), r=np.abs(found.r))
    stands = (old.status == OK) & top.is_regular & (old.r < found.r + SAME_R)
    put(found, stands, take(old, stands))
    return found


def _bridged(batch: Batch, rows: np.ndarray, values: np.ndarray, direct: Deviates) -> Deviates:
    """For one constraint. Near the estimate log γ / √w is 0/0, and is interpolated."""
    frame, wald, count = frames(batch, rows), direct.wald[:, None], len(bridge.NODES)
    first_axis = dot(frame.slopes, frame.normals[:, 0])
    unit = np.where(wald > _AT_THE_ESTIMATE, (values - frame.estimate) / wald, first_axis)
    places = bridge.window(np, take(batch.fit, rows))[:, None] * bridge.NODES
    line = frame.estimate[:, None] + places[..., None] * unit[:, None]
    nodes = _newton(batch, rows.repeat(count), line.reshape(-1, values.shape[1]), False)
    ratio, adjustment = (
        bridge.interpolate(np, places, column.reshape(-1, count) * sign, direct.wald)
        for column, sign in ((nodes.r / nodes.wald, 1.0), (nodes.adjustment, np.sign(places)))
    )
    return direct._replace(
        r=np.where(np.isnan(ratio), direct.r, ratio * direct.wald),
        adjustment=adjustment,
        status=nodes.status.reshape(-1, count).max(axis=1),
    )


def joint_deviates(
    batch: Batch, rows: np.ndarray, values: np.ndarray, restarts: bool = True
) -> Deviates:
    """The statistics of these rows at these values, a vector for each."""
    found, fitted = blank(batch, rows, np.full(len(rows), np.nan)), batch.fit.status[rows] == OK
    frame = frames(batch, rows)
    distances = np.linalg.norm(dot(frame.mixing, values - frame.estimate), axis=1)
    found.wald[:] = np.where(fitted & ~batch.on_boundary[rows], distances, np.nan)
    fitted &= ~batch.estimand.excludes_jointly(values)
    inside = fitted & ~batch.on_boundary[rows]
    if (batch.maxima.is_local or not restarts) and inside.any():
        put(found, inside, _newton(batch, rows[inside], values[inside], False))
    opposite = found.status == int(Status.OPPOSITE_SIGNS)
    if restarts and (hard := np.flatnonzero(inside & (_is_unsettled(found) | opposite))).size:
        put(found, hard, _newton(batch, rows[hard], values[hard], True))
    unsettled = _is_unsettled(found)
    if (hard := np.flatnonzero(fitted & unsettled)).size:
        put(found, hard, _at_any_top(batch, rows[hard], values[hard], take(found, hard), restarts))
    is_near = (found.wald < bridge.window(np, take(batch.fit, rows))) & (values.shape[1] == 1)
    if (near := np.flatnonzero(fitted & ~unsettled & is_near)).size:
        put(found, near, _bridged(batch, rows[near], values[near], take(found, near)))
    return found
