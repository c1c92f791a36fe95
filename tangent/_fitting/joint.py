"""The statistics of a batch for a vector interest, and the directional p-value."""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .._base.errors import ModelError
from .._base.status import OK, Status
from .._kernel import bridge
from .._kernel.closure import closed_maximum
from .._kernel.joint import Frame, frame_of, joint_root, line_of, tilted_fit
from .._kernel.root import Root, is_beaten
from .._model.data import put, take
from .batch import Batch

_UNSETTLED = [Status.CONSTRAINED_FIT_FAILED, Status.CONSTRAINED_BOUNDARY, Status.HIGHER_MAXIMUM]
_NODES, _WEIGHTS = legendre.leggauss(7)
_COEFFICIENTS = np.linalg.inv(legendre.legvander(_NODES, 6))
_PANEL_ERROR, _NEGLIGIBLE = 1e-4, 1e-12  # the rule's own error is near the square of the first
_MOST_PANELS = 1500


def require_independent(slopes: Any, names: list[str]) -> None:
    """Refuse constraints of which one follows from the others, given their gradients."""
    lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
    if not np.isfinite(lengths).all():
        raise ModelError("The interest, or its slope, is not finite at the estimate.")
    unit = slopes / np.where(lengths > 0, lengths, 1.0)
    variances, axes = np.linalg.eigh(unit @ unit.T)
    flags = (np.abs(axes[:, variances < 1e-13]) > 1e-5).any(axis=1)
    if flags.any():
        raise ModelError(
            f"These constraints are redundant: {', '.join(np.array(names)[flags])}. One of them is "
            "constant or follows from the others; leave it out."
        )


def frames(batch: Batch, rows: np.ndarray) -> Frame:
    """The interest at the estimates."""
    return batch.run(frame_of, (batch.data, batch.fit), rows)


def _newton(batch: Batch, rows: np.ndarray, values: np.ndarray) -> Root:
    starts = np.full((len(rows), batch.problem.layout.size), np.nan)
    return batch.run(joint_root, (batch.data, batch.fit), rows, values, starts)


def _closed(batch: Batch, rows: np.ndarray, values: np.ndarray, old: Root) -> Root:
    """Search again, with the ends of the ranges included. That gives w, but not w*."""
    fit, frame, on_boundary = take(batch.fit, rows), frames(batch, rows), batch.on_boundary[rows]
    held = np.stack([values, np.linalg.norm(frame.slopes, axis=2)], axis=1)
    new = batch.run(closed_maximum, (batch.data,), rows, fit.x, old.x, batch.errors[rows], held)
    w = 2 * (fit.height - new.height)
    sound = np.isin(new.status, [OK, Status.NO_INTERIOR_MAXIMUM]) & ~is_beaten(
        new.height, new.highest, fit.height
    )
    status = np.where(on_boundary, Status.ESTIMATE_ON_BOUNDARY, Status.CONSTRAINED_BOUNDARY)
    status = np.where(
        sound, np.where(w > -1e-4, status, Status.HIGHER_MAXIMUM), Status.CONSTRAINED_FIT_FAILED
    )
    r = np.where(sound & (w > -1e-4), np.sqrt(np.maximum(w, 0.0)), np.nan)
    found = old._replace(
        wald=np.where(on_boundary, np.nan, old.wald),
        r=r,
        adjustment=r * np.nan,
        x=new.x,
        status=status,
    )
    confirmed = (old.status == OK) & ~on_boundary & ~new.ends.any(axis=1) & (old.r < r + 1e-6)
    put(found, confirmed, take(old, confirmed))
    return found


def _bridged(
    batch: Batch, rows: np.ndarray, values: np.ndarray, direct: Root, window: np.ndarray
) -> Root:
    """Near the estimate log γ / √w is 0/0; it is interpolated along the line through the value."""
    frame = frames(batch, rows)
    offset = values - frame.estimate
    first_axis = frame.slopes @ frame.normals[:, 0, :, None]
    unit = np.where(direct.wald[:, None] > 1e-9, offset / direct.wald[:, None], first_axis[..., 0])
    places = window[:, None] * bridge.NODES
    line = frame.estimate[:, None] + places[..., None] * unit[:, None]
    nodes = _newton(batch, np.repeat(rows, 4), line.reshape(-1, values.shape[1]))
    sides = np.sign(bridge.NODES)
    fits = np.linalg.inv(np.vander(bridge.NODES)).T
    powers = np.vander(direct.wald / window, 4)
    ratio, adjustment = (
        np.sum(column.reshape(-1, 4) * sign @ fits * powers, axis=1)
        for column, sign in ((nodes.r / nodes.wald, 1.0), (nodes.adjustment, sides))
    )
    status = nodes.status.reshape(-1, 4).max(axis=1)
    return direct._replace(
        r=np.where(np.isnan(ratio), direct.r, ratio * direct.wald),
        adjustment=adjustment,
        status=status,
    )


@np.errstate(all="ignore")
def joint_roots(batch: Batch, rows: np.ndarray, values: np.ndarray) -> Root:
    """The statistics of these rows at these values, a vector for each."""
    found, fitted = _newton(batch, rows, values), batch.fit.status[rows] == OK
    unsettled = np.isin(found.status, _UNSETTLED) | found.doubtful | batch.on_boundary[rows]
    if (hard := np.flatnonzero(fitted & unsettled)).size:
        put(found, hard, _closed(batch, rows[hard], values[hard], take(found, hard)))
    window = bridge.window(batch.fit.magnitude[rows], np)
    if (near := np.flatnonzero(fitted & ~unsettled & (found.wald < window))).size:
        put(found, near, _bridged(batch, rows[near], values[near], take(found, near), window[near]))
    return found


class _Panel(NamedTuple):
    log_mass: float
    log_error: float
    falling: bool
    shift: np.ndarray


class _Line:
    """The density along the line from the data expected under the hypothesis to those observed."""

    def __init__(self, batch: Batch, x: np.ndarray) -> None:
        self._batch, self._x = batch, x
        null, observed = take(
            batch.run(line_of, (batch.data, batch.fit), batch.rows[:1], x[None]), 0
        )
        along = np.linalg.svd(null.normals)[2][len(null.normals) :]
        self._tilt = null.tilt
        self._informations = [
            along @ matrix @ along.T for matrix in (null.expected_information, observed)
        ]

    def panel(self, low: float, high: float, start: np.ndarray) -> _Panel | None:
        """The integral over an interval, or ``None`` if a maximum does not exist throughout."""
        batch, t = self._batch, np.append(low + (high - low) * (_NODES + 1) / 2, high)
        x, tilt, starts = (np.tile(a, (len(t), 1)) for a in (self._x, self._tilt, start))
        found = batch.run(
            tilted_fit, (batch.data, batch.fit), np.zeros(len(t), int), x, tilt, t, starts
        )
        first, second = self._informations
        volume = np.linalg.slogdet(first + t[:, None, None] * (second - first))[1]
        logs = (batch.problem.dimension - 1) * np.log(t) + found.log_weight + volume / 2
        if found.status.any() or not np.isfinite(logs).all():
            return None
        heights = np.exp(logs[:-1] - logs.max()) * (high - low) / 2
        error = np.abs(_COEFFICIENTS @ heights)[-2:].sum()
        log_mass, log_error = np.log([heights @ _WEIGHTS, error]) + logs.max()
        return _Panel(log_mass, log_error, logs[-1] < logs[0], found.shift[-1])


@np.errstate(all="ignore")
def directional_pvalue(batch: Batch, x: np.ndarray, w: float) -> float:
    """For one data set with the constrained fit ``x``; NaN if the line cannot be followed.

    The integral is taken in panels, each searched from the end of the one before. They shrink
    toward the last point at which a maximum exists, where the density may be unbounded.
    """
    if w < 1e-10:
        return 1.0
    line, masses = _Line(batch, x), np.full(2, -np.inf)  # before and beyond the observed data
    t, width, shift = 0.0, 0.5 / np.sqrt(max(w, 1.0)), np.zeros(x.size)
    for _ in range(_MOST_PANELS):
        beyond = int(t >= 1)
        end = t + width if beyond else min(t + width, 1.0)
        panel = line.panel(t, end, shift)
        known = np.logaddexp(masses[beyond], panel.log_mass) if panel else -np.inf
        if panel is None or panel.log_error > known + np.log(_PANEL_ERROR):
            width = (end - t) / 2
            if width > 1e-11 * max(t, 1.0):
                continue
            if not beyond:
                return np.nan
            break
        smooth = panel.log_error < known + np.log(_PANEL_ERROR / 30)
        t, width, shift, masses[beyond] = end, width * (1 + smooth), panel.shift, known
        if beyond and panel.falling and panel.log_mass < known + np.log(_NEGLIGIBLE):
            break
    else:
        return np.nan
    return float(np.exp(masses[1] - np.logaddexp(*masses)))
