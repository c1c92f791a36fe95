"""The constrained fit by Newton's method, and the statistics from it."""

from typing import Any

import jax
import numpy as np

from .._base.status import OK, Status
from .._base.tolerances import is_as_high
from .._method import bridge, secant
from .._method.ascent import LEAST_PIVOT, Peak
from .._method.linalg import dot, solve_each, vecdot
from .._method.rstar import Deviates, blank_failures, is_beaten, is_on_plateau, modified_root
from .._model.data import put, take
from .batch import Batch
from .search import ascend, best_constrained, in_parts, restarts_around
from .surface import Surface

_QUADRATIC = 0.1  # the relative departure from a quadratic that still counts as one
# A secant step about squares the miss, so its ascent needs no more digits than this share of that.
_ROUGHNESS = 1e-3
_NEAR_ROOT = 3e-6  # a miss after which one more step meets a limit's tolerance
# A step from a maximum, relative to its parameters; and the change in curvature on returning.
_ASIDE, _SAME_CURVATURE = 0.01, 0.01


def blank(batch: Batch, rows: np.ndarray, values: np.ndarray) -> Deviates:
    """For rows with no constrained fit."""
    fit, (r, adjustment, nuisance, slope) = batch.fit, np.full((4, len(rows)), np.nan)
    wald = (batch.estimate[rows] - values) / fit.standard_error[rows]
    wald = np.where(batch.is_pinned[rows] | (fit.status[rows] != OK), np.nan, wald)
    status = np.where(fit.status[rows] == OK, Status.CONSTRAINED_FIT_FAILED, fit.status[rows])
    return Deviates(
        wald, r, adjustment, nuisance, slope, fit.x[rows], status, np.zeros(len(rows), bool)
    )


def _is_quadratic(batch: Batch, rows: np.ndarray, peak: Peak) -> np.ndarray:
    """Whether the only maximum is still so nearly quadratic at this constrained one, that the
    likelihood can be no higher elsewhere on the constraint."""
    fit, sets = take(batch.fit, rows), batch.sets[rows]
    shift = solve_each(fit.basis, (peak.x - fit.x)[..., None])[..., 0]
    deviance, squared = 2 * (fit.loglik - peak.loglik), vecdot(shift, shift)
    near = (np.abs(deviance - squared) < _QUADRATIC * squared) & (
        np.abs(peak.determinant - 1) < 2 * _QUADRATIC
    )
    straight = vecdot(shift, fit.heading) ** 2 > (1 - _QUADRATIC**2) * squared
    alone = np.isneginf(batch.maxima.rivals.loglik[sets, 0])
    return near & straight & alone & (peak.status == OK) & (not batch.is_joint)


def _is_rounding(surface: Surface, peak: Peak, basis: np.ndarray) -> np.ndarray:
    """Far along a ridge, rounding makes false maxima. An ascent from beside one does not return."""
    is_flat = is_on_plateau(np, peak.basis, surface.bounded) | (peak.least_pivot < LEAST_PIVOT)
    flags = is_flat & (peak.status == OK)
    if (tasks := np.flatnonzero(flags)).size:
        own = take(peak, tasks)
        step = dot(own.basis, np.cos(np.arange(basis.shape[1])))
        reach = np.abs(step / np.where(surface.bounded, 1.0, own.x)).max(axis=1, keepdims=True)
        start = own.x + _ASIDE * step / np.fmax(reach, 1.0)
        again = ascend(surface, start, basis[tasks], tasks, patient=False)
        is_same = np.abs(again.determinant / own.determinant - 1) < _SAME_CURVATURE
        flags[tasks] = ~is_same | (again.status != OK)
    return flags


def constrained_peaks(
    batch: Batch,
    rows: np.ndarray,
    surface: Surface,
    starts: np.ndarray,
    restarts: bool,
    tolerance: Any = 0.0,
) -> tuple[Peak, np.ndarray]:
    """The best maximum of each task of the surface, and whether a failed ascent went higher."""
    fit, rivals = batch.fit, batch.maxima.rivals
    tolerance = np.fmax(tolerance, np.full(len(rows), batch.maxima.tolerance))

    def search(tasks: np.ndarray) -> tuple[Peak, np.ndarray]:
        own, part = rows[tasks], surface.part(tasks)
        peak = ascend(
            part, starts[tasks], fit.basis[own], patient=restarts, tolerance=tolerance[tasks]
        )
        beaten = np.zeros(len(own), bool)
        # With no nuisance parameter, the constraint leaves nothing to search.
        if not restarts or starts.shape[1] == 1:
            return peak, beaten
        if (hard := np.flatnonzero(~_is_quadratic(batch, own, peak))).size:
            own, first = own[hard], take(peak, hard)
            others = take(rivals, batch.sets[own])
            peaks = restarts_around(part.part(hard), first, fit.x[own], fit.basis[own], others)
            best, highest = best_constrained(first, peaks)
            put((peak, beaten), hard, (best, is_beaten(best.loglik, highest, fit.loglik[own])))
        return peak, beaten

    size = starts.shape[1] if restarts else starts.shape[1] // 4
    peak, beaten = in_parts(search, len(rows), size)
    peak.status[_is_rounding(surface, peak, fit.basis[rows])] = Status.NO_INTERIOR_MAXIMUM
    return peak, beaten


def has_constrained_rival(batch: Batch, value: np.ndarray, found: Deviates) -> np.ndarray:
    """Where an ascent under the constraint ends at a maximum other than the one found."""
    flags = np.zeros(len(batch.rows), bool)
    rows = np.flatnonzero(~np.isnan(found.r) & ~batch.on_boundary)
    if rows.size and found.x.shape[1] > 1 and not batch.is_joint:
        surface, fit = batch.held_at(rows, batch.nearest(rows, value + 0.0 * rows)), batch.fit
        peak = ascend(surface, found.x[rows], fit.basis[rows])
        rivals = take(batch.maxima.rivals, batch.sets[rows])
        others = restarts_around(surface, peak, fit.x[rows], fit.basis[rows], rivals)
        apart = ~is_as_high(others.loglik, peak.loglik[:, None], converged=False)
        flags[rows] = ((others.status == OK) & apart).any(axis=1)
    return flags


def _direct(
    batch: Batch,
    rows: np.ndarray,
    values: np.ndarray,
    starts: np.ndarray,
    restarts: bool,
    tolerance: Any = 0.0,
) -> Deviates:
    surface = batch.held_at(rows, values)
    peak, beaten = constrained_peaks(batch, rows, surface, starts, restarts, tolerance)
    gradient, bounded = batch.psi(rows, peak.x)[1], batch.problem.layout.bounded
    canonical = batch.maxima.canonical(batch.sets[rows], peak.x)
    found = modified_root(np, take(batch.fit, rows), values, peak, gradient, canonical, bounded)
    return found._replace(doubtful=(found.doubtful & (peak.status == OK)) | beaten)


def _bridged(batch: Batch, rows: np.ndarray, direct: Deviates) -> Deviates:
    fit = take(batch.fit, rows)
    points = bridge.node_points(np, fit)
    values, starts = batch.psi_at(rows, points).ravel(), points.reshape(-1, points.shape[-1])
    nodes = _direct(batch, rows.repeat(len(bridge.NODES)), values, starts, False)
    nodes = jax.tree.map(lambda a: a.reshape(len(rows), len(bridge.NODES), *a.shape[1:]), nodes)
    return bridge.bridged(np, direct, nodes, fit)


def deviates_at(
    batch: Batch,
    rows: np.ndarray,
    values: np.ndarray,
    starts: np.ndarray,
    restarts: bool,
    tolerance: Any = 0.0,
) -> Deviates:
    """The statistics, smooth through the estimate. A fit on a boundary gives none.

    A ``tolerance`` for each row lets its ascent end sooner than the full fit's did.
    """
    usable = (batch.fit.status[rows] == OK) & ~batch.on_boundary[rows]
    usable &= ~batch.estimand.excludes(values)
    if not usable.all():
        found = blank(batch, rows, values)
        if usable.any():
            tolerance = np.full(len(rows), tolerance)
            rows, values, starts, tolerance = take((rows, values, starts, tolerance), usable)
            put(found, usable, deviates_at(batch, rows, values, starts, restarts, tolerance))
        return found
    found, fit = _direct(batch, rows, values, starts, restarts, tolerance), take(batch.fit, rows)
    if (near := np.flatnonzero(bridge.is_near(np, found, fit))).size:
        put(found, near, _bridged(batch, rows[near], take(found, near)))
    return blank_failures(np, found, fit)


def tangent_starts(batch: Batch, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Where a quadratic log-likelihood would have its constrained maxima."""
    fit = take(batch.fit, rows)
    trail, bounded = secant.at_estimate(np, fit), batch.problem.layout.bounded
    starts = secant.start_near(np, fit, trail, values, bounded)
    return np.where(np.isfinite(starts).all(axis=1, keepdims=True), starts, fit.x)


def secant_limits(
    batch: Batch, rows: np.ndarray, targets: np.ndarray, adjusted: bool
) -> tuple[np.ndarray, Deviates]:
    """The values where r, or r* if ``adjusted``, is nearest its target, and the statistics there.

    Only that last value gets restarts.
    """
    fit, bounded = take(batch.fit, rows), batch.problem.layout.bounded

    def follow(trail: secant.Trail, values: np.ndarray, own: np.ndarray) -> Deviates:
        starts = secant.start_near(np, take(fit, own), trail, values, bounded)
        tolerance = _ROUGHNESS * miss_of(trail.deviates, own) ** 2
        return deviates_at(batch, rows[own], values, starts, False, tolerance)

    def miss_of(found: Deviates, own: np.ndarray) -> np.ndarray:
        return found.r + (found.adjustment if adjusted else 0.0) - targets[own]

    first = secant.first_value(np, fit, targets, lambda x: batch.psi(rows, x)[0])
    steps, tasks = np.full(len(rows), secant.MOST_STEPS), np.arange(len(rows))
    trail = secant.secant_steps(
        np, follow, miss_of, secant.at_estimate(np, fit), first, steps, _NEAR_ROOT, tasks
    )
    miss = miss_of(trail.deviates, tasks)
    values = trail.value - np.where(np.abs(miss) <= _NEAR_ROOT, miss / trail.slope, 0.0)
    starts = secant.start_near(np, fit, trail, values, bounded)
    return values, deviates_at(batch, rows, values, starts, not batch.maxima.is_local)
