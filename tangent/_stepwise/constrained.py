"""The constrained fit at one value, and the statistics from it."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._base.status import OK, Status
from .._base.tolerances import is_as_high, is_higher
from .._method import bridge, secant
from .._method.ascent import Peak
from .._method.linalg import solve_each, vecdot
from .._method.rstar import (
    Deviates,
    blank_failures,
    has_r,
    is_beaten,
    likelihood_root,
    modified_root,
)
from .._model.data import put, take
from .ascent import Means, Top, regular_top, top_of
from .batch import Batch
from .search import ascend, best_constrained, in_parts, restarts_around
from .surface import Surface

_QUADRATIC = 0.1  # the relative departure from a quadratic that still counts as one
# A secant step about squares the miss, so its ascent needs no more digits than this share of that.
_ROUGHNESS = 1e-3
_NEAR_ROOT = 3e-6  # a miss after which one more step meets a limit's tolerance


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


def constrained_peaks(
    batch: Batch,
    rows: np.ndarray,
    surface: Surface,
    starts: np.ndarray,
    restarts: bool,
    tolerance: Any = 0.0,
) -> tuple[Peak, np.ndarray]:
    """The best maximum of each task of the surface, and whether to doubt it: it may be rounding, or
    an ascent that failed may have gone higher."""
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
    return peak, beaten | (surface.is_flat(peak) & (peak.status == OK))


def constrained_top(
    batch: Batch,
    rows: np.ndarray,
    surface: Surface,
    starts: np.ndarray,
    is_at_end: np.ndarray,
    restarts: bool,
    rescue: bool = False,
) -> Top:
    """By the whole ladder. A top that is still doubted counts as none."""
    sets = batch.sets[rows]

    def newton(tasks: np.ndarray, hints: np.ndarray | None) -> Top:
        own, again = (starts[tasks], restarts) if hints is None else (hints, False)
        peak, is_doubted = constrained_peaks(batch, rows[tasks], surface.part(tasks), own, again)
        return regular_top(peak, take(batch.maxima.rivals, sets[tasks]), is_doubted)

    means = Means(
        newton, lambda tasks: take(batch.maxima.chart, sets[tasks]), True, restarts, rescue
    )
    top = top_of(surface, means, starts, is_at_end)
    top.is_regular[top.is_doubted], top.peak.status[top.is_doubted] = False, Status.NOT_CONVERGED
    return top


def irregular(batch: Batch, rows: np.ndarray, values: np.ndarray, peak: Peak) -> Deviates:
    """r alone, for tops that are not regular, or for fits that are not."""
    fit, found = take(batch.fit, rows), blank(batch, rows, values)
    status = np.where(
        batch.on_boundary[rows], Status.ESTIMATE_ON_BOUNDARY, Status.CONSTRAINED_BOUNDARY
    )
    is_above = is_higher(peak.loglik, fit.loglik, converged=False)
    status = np.where(
        peak.status == OK, np.where(is_above, Status.HIGHER_MAXIMUM, status), found.status
    )
    r = likelihood_root(np, fit._replace(estimate=batch.estimate[rows]), values, peak.loglik)
    # Of the interest, roughly as a share of that at the estimate.
    slope = (
        np.linalg.norm(batch.psi(rows, peak.x)[1] * batch.errors[rows], axis=1) / fit.standard_error
    )
    x = np.where((peak.status == OK)[:, None], peak.x, found.x)
    return found._replace(r=np.where(has_r(status), r, np.nan), slope=slope, x=x, status=status)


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


def _modified(batch: Batch, rows: np.ndarray, values: np.ndarray, peak: Peak) -> Deviates:
    gradient, bounded = batch.psi(rows, peak.x)[1], batch.problem.layout.bounded
    canonical = batch.maxima.canonical(batch.sets[rows], peak.x)
    return modified_root(np, take(batch.fit, rows), values, peak, gradient, canonical, bounded)


def _bridged(batch: Batch, rows: np.ndarray, direct: Deviates) -> Deviates:
    fit, each = take(batch.fit, rows), rows.repeat(len(bridge.NODES))
    points = bridge.node_points(np, fit)
    values, starts = batch.psi_at(rows, points).ravel(), points.reshape(-1, points.shape[-1])
    peak, _ = constrained_peaks(batch, each, batch.held_at(each, values), starts, False)
    nodes = _modified(batch, each, values, peak)
    nodes = jax.tree.map(lambda a: a.reshape(len(rows), len(bridge.NODES), *a.shape[1:]), nodes)
    return bridge.bridged(np, direct, nodes, fit)


def _regular(batch: Batch, rows: np.ndarray, values: np.ndarray, peak: Peak) -> Deviates:
    """The statistics, smooth through the estimate."""
    found, fit = _modified(batch, rows, values, peak), take(batch.fit, rows)
    if (near := np.flatnonzero(bridge.is_near(np, found, fit))).size:
        smooth = _bridged(batch, rows[near], take(found, near))
        # Beside a boundary the bridge has nothing to stand on, which leaves r.
        is_lost = ~has_r(smooth.status)
        put(found, near[~is_lost], take(smooth, ~is_lost))
        found.status[near[is_lost]] = Status.CONSTRAINED_BOUNDARY
    return blank_failures(np, found, fit)


def _where(
    batch: Batch, rows: np.ndarray, values: np.ndarray, usable: np.ndarray, find: Any
) -> Deviates:
    """``find(places)`` for those that are ``usable`` and that the interest may take."""
    usable = usable & (batch.fit.status[rows] == OK) & ~batch.estimand.excludes(values)
    if usable.all():
        return find(np.arange(len(rows)))
    found = blank(batch, rows, values)
    if usable.any():
        put(found, usable, find(np.flatnonzero(usable)))
    return found


def deviates_at(
    batch: Batch,
    rows: np.ndarray,
    values: np.ndarray,
    starts: np.ndarray,
    restarts: bool,
    tolerance: Any = 0.0,
) -> Deviates:
    """The statistics by Newton's method alone. A fit on a boundary gives none.

    A ``tolerance`` for each row lets its ascent end sooner than the full fit's did.
    """

    def find(places: np.ndarray) -> Deviates:
        own, tested, start, loose = take(
            (rows, values, starts, np.full(len(rows), tolerance)), places
        )
        surface = batch.held_at(own, tested)
        peak, is_doubted = constrained_peaks(batch, own, surface, start, restarts, loose)
        return _regular(batch, own, tested, peak)._replace(doubtful=is_doubted)

    return _where(batch, rows, values, ~batch.on_boundary[rows], find)


def deviates_from(
    batch: Batch,
    rows: np.ndarray,
    values: np.ndarray,
    starts: np.ndarray,
    is_at_end: np.ndarray,
    restarts: bool,
    rescue: bool = False,
) -> tuple[Deviates, np.ndarray]:
    """The statistics by `constrained_top`, and each top's foothold. They are ``doubtful`` where it
    is not regular."""
    footholds = starts.copy()

    def find(places: np.ndarray) -> Deviates:
        own, tested, start, skips = take((rows, values, starts, is_at_end), places)
        top = constrained_top(
            batch, own, batch.held_at(own, tested), start, skips, restarts, rescue
        )
        found, footholds[places] = irregular(batch, own, tested, top.peak), top.foothold
        if (inside := np.flatnonzero(top.is_regular & ~batch.on_boundary[own])).size:
            put(found, inside, _regular(batch, own[inside], tested[inside], take(top.peak, inside)))
        return found._replace(doubtful=~top.is_regular)

    return _where(batch, rows, values, np.ones(len(rows), bool), find), footholds


def tangent_starts(batch: Batch, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Where a quadratic log-likelihood would have its constrained maxima."""
    fit = take(batch.fit, rows)
    trail, bounded = secant.at_estimate(np, fit), batch.problem.layout.bounded
    starts = secant.start_near(np, fit, trail, values, bounded)
    return np.where(np.isfinite(starts).all(axis=1, keepdims=True), starts, fit.x)


def secant_limits(
    batch: Batch, rows: np.ndarray, targets: np.ndarray, statistic: Callable[[Deviates, Any], Any]
) -> tuple[np.ndarray, Deviates]:
    """The values where ``statistic(deviates, places)`` meets its target, and the statistics there.

    They are NaN unless secant steps lead straight to that. Only the last fit gets restarts.
    """
    fit, bounded = take(batch.fit, rows), batch.problem.layout.bounded

    def follow(trail: secant.Trail, values: np.ndarray, own: np.ndarray) -> Deviates:
        starts = secant.start_near(np, take(fit, own), trail, values, bounded)
        tolerance = _ROUGHNESS * miss_of(trail.deviates, own) ** 2
        return deviates_at(batch, rows[own], values, starts, False, tolerance)

    def miss_of(found: Deviates, own: np.ndarray) -> np.ndarray:
        """Infinite where there is no value, which ends the steps."""
        return np.nan_to_num(statistic(found, own) - targets[own], nan=np.inf, posinf=np.inf)

    first = secant.first_value(np, fit, targets, lambda x: batch.psi(rows, x)[0])
    steps, tasks = np.full(len(rows), secant.MOST_STEPS), np.arange(len(rows))
    trail = secant.secant_steps(
        np, follow, miss_of, secant.at_estimate(np, fit), first, steps, _NEAR_ROOT, tasks
    )
    miss = miss_of(trail.deviates, tasks)
    values = trail.value - miss / trail.slope
    starts = secant.start_near(np, fit, trail, values, bounded)

    def check(own: np.ndarray) -> Deviates:
        return deviates_at(batch, rows[own], values[own], starts[own], not batch.maxima.is_local)

    found = _where(batch, rows, values, np.abs(miss) <= _NEAR_ROOT, check)
    miss = miss_of(found, tasks)
    return np.where(np.abs(miss) <= _NEAR_ROOT, values - miss / trail.slope, np.nan), found
