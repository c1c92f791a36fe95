"""The likelihood root of many data sets that were drawn under a hypothesis.

A bootstrap only ranks these roots, so each maximum is one ascent under a slight penalty. That ends
at a point even where the top lies on a boundary, and costs the height a few thousandths.
"""

import numpy as np

from .._base.status import OK
from .._model.data import take
from .batch import Batch
from .ends import foot_of, near_top
from .likelihood import Likelihood
from .maxima import Maxima
from .surface import Surface

BEYOND_DOUBT = 7.0  # an |r| at which no search among vanishing parameters would matter
_NEAR = 3.0  # from the foot, on a log or logit scale: where an ascent may begin
_UNCHANGED, _SETTLED = 1e-5, 1e-2  # in the log-likelihood
_END = 30.0  # on a log or logit scale
_ASIDE = 0.7  # standard errors from the foot
_MOST_PARAMETERS = 32  # with more, none is looked at for whether it vanishes


def _is_idle(batch: Batch, sets: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Which coordinates can be given an ordinary value with no change in the likelihood."""
    foot, size = batch.maxima.foot[sets], x.shape[1]
    other = foot + np.copysign(_ASIDE * batch.maxima.errors[sets], foot - x)
    points = np.where(np.eye(size + 1, size, -1, bool), other[:, None], x[:, None])
    logliks = batch.likelihood.values(points, sets)
    return np.abs(logliks[:, 1:] - logliks[:, :1]) < _UNCHANGED


def vanishes(batch: Batch, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Whether a parameter that matters at the estimate drops out of the model at ``x``, as the
    place of a bump does with its weight. No large-sample formula holds there."""
    sets, flags = batch.sets[rows], np.zeros(len(rows), bool)
    if rows.size and 1 < x.shape[1] <= _MOST_PARAMETERS:
        is_idle = _is_idle(batch, sets, x)
        if (own := np.flatnonzero(is_idle.any(axis=1))).size:
            matters = ~_is_idle(batch, sets[own], batch.maxima.x[sets[own]])
            flags[own] = (is_idle[own] & matters).any(axis=1)
    return flags


def _rough_roots(batch: Batch, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    """|r| for the interest as it is at ``x``, by one ascent; NaN if that fails."""
    surface = batch.held_at(rows, batch.psi(rows, x)[0])
    heights = near_top(surface, take(batch.maxima.chart, batch.sets[rows]), x)[1]
    return np.sqrt(2 * (batch.fit.loglik[rows] - heights))


def vanishing_values(batch: Batch) -> np.ndarray:
    """For an interest that is a function of one parameter: the value below each estimate at which
    another parameter vanishes, and that above; or NaN. Zero and the bounds are tried."""
    found, foot = np.full((2, len(batch.rows)), np.nan), batch.maxima.foot[batch.sets]
    is_own = batch.psi(batch.rows, foot)[1] != 0
    (single,) = np.nonzero((is_own.sum(axis=1) == 1) & (batch.fit.status == OK))
    if not single.size or foot.shape[1] == 1:
        return found
    rows, bounded = single.repeat(3), batch.problem.layout.bounded
    places = np.tile([-_END, _END, 0.0], len(single))[:, None]
    x = np.where(is_own[rows], np.where(bounded | (places == 0), places, np.nan), foot[rows])
    values = np.column_stack([*batch.bounds[:, rows], np.zeros(len(rows))])
    gaps = np.abs(values - batch.psi(rows, x)[0][:, None]) / batch.fit.standard_error[rows, None]
    own, kinds = np.nonzero(gaps < _UNCHANGED)
    if (flags := vanishes(batch, rows[own], x[own])).any():
        # A likelihood that falls for ever toward the value has nothing to test there.
        points = np.stack([x[own], np.where(is_own[rows[own]], x[own] / 1.5, x[own])], axis=1)
        logliks = batch.likelihood.values(points, batch.sets[rows[own]])
        flags &= np.abs(logliks[:, 0] - logliks[:, 1]) < _SETTLED
    if flags.any():
        flags[flags] = ~(_rough_roots(batch, rows[own][flags], x[own][flags]) > BEYOND_DOUBT + 1)
    rows, values = rows[own][flags], values[own, kinds][flags]
    found[(values > batch.estimate[rows]).astype(int), rows] = values
    return found


def roots_of(
    batch: Batch, row: int, x: np.ndarray, drawn: Likelihood, *, searches: bool = False
) -> np.ndarray:
    """r, or for a vector √w, for the hypothesis that the interest is as at ``x``; NaN where a fit
    fails. If it ``searches``, each free maximum is sought as the first one was."""
    rows, sets = np.full(drawn.size, row), np.arange(drawn.size)
    own, maxima, bounded = batch.sets[rows], batch.maxima, batch.problem.layout.bounded
    chart, foot = take(maxima.chart, own), maxima.foot[own[0]]
    value, slopes, _ = batch.expand(rows[:1], x[None])
    mixing = np.eye(value.size) / np.linalg.norm(slopes @ maxima.foot_basis[own[0]], axis=2)
    observed = batch.held_at(rows[:1], value, mixing[None])
    start = foot_of(observed, take(chart, [0]), x[None])[0][0]
    held = batch.held_at(rows, value.repeat(len(rows), 0), mixing[None].repeat(len(rows), 0))
    _, below = near_top(
        Surface(drawn, sets, held.hypothesis), chart, np.tile(start, (len(sets), 1))
    )
    start = np.where(bounded, np.clip(start, foot - _NEAR, foot + _NEAR), start)
    free, above = np.tile(start, (len(sets), 1)), np.full(len(sets), np.nan)
    if not searches:
        free, above = near_top(Surface(drawn, sets), chart, free)
    if (hard := np.flatnonzero(np.isnan(above))).size:
        full = Maxima(drawn.part(hard), near=start)
        free[hard], above[hard] = full.x, np.where(full.status == OK, full.loglik, np.nan)
    root = np.sqrt(np.maximum(2 * (above - below), 0.0))
    return root if batch.is_joint else root * np.sign(batch.psi(rows, free)[0] - value[0, 0])
