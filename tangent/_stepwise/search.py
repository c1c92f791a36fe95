"""Restarts around Newton's method, to find the highest maximum and notice the others."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from .._base.status import OK, Status
from .._base.tolerances import is_higher
from .._method.ascent import CONVERGED, MOST_STEPS, Budget, Peak, climb
from .._method.linalg import dot, inverse, vecdot
from .._method.newton import Step
from .._method.start import (
    CONSTRAINED_RESTARTS,
    RESTART_STEPS,
    guessed_basis,
    is_better,
    jumps,
)
from .._model.data import put, take
from .._runtime.devices import spread
from .surface import Surface

_ROUNDS = 3  # each begins from the best maximum of the one before
# A restart is over once a step this short would land this near the known maximum.
_SHORT_STEP, _LANDING = 1.5, 0.25  # standard errors
_DISTINCT = 0.01  # standard errors between two maxima that are not one
_IRRELEVANT_DEFICIT = 20.0  # a mode this far below the best affects no interval in use
_LEAP = 1.0  # in the log-likelihood
MOST_RIVALS = 6
_MOST_SURROUNDED = 16  # parameters; among more, a few arbitrary directions find next to nothing
_COSTLIEST = 2**12  # shorter parts than this gives would spend their time in Python
_VALUES_PER_PART = 2**15  # of the bases; the restarts take some hundreds of times as much memory


class Rivals(NamedTuple):
    """Other maxima, the highest first. Where there are fewer, the log-likelihood is -inf."""

    x: np.ndarray
    loglik: np.ndarray


# Given tasks and their best peaks, a matrix of further starts for each; and points as high as the
# peak, which need no ascent. A row of NaN is left out.
Suggest = Callable[[np.ndarray, Peak], tuple[np.ndarray, np.ndarray]]


def in_parts(function: Callable[[np.ndarray], Any], count: int, size: int, cost: int = 0) -> Any:
    """``function`` of ranges of ``count`` rows, on all cores. Parts are shorter for a greater
    ``size``, which is the number of parameters, or ``cost`` of a derivative."""
    length = max(1, _VALUES_PER_PART // max(size**2, 64, min(cost, _COSTLIEST) // 8))
    if count <= length:
        return function(np.arange(count))
    parts = spread(function, np.array_split(np.arange(count), -(-count // length)))
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


def ascend(
    surface: Surface,
    x: np.ndarray,
    basis: np.ndarray,
    tasks: Any = None,
    *,
    patient: bool = True,
    tolerance: Any = CONVERGED,
) -> Peak:
    """One ascent for each task. It need not be ``patient`` if a fuller search follows a failure."""
    budget = Budget(MOST_STEPS if patient else RESTART_STEPS + surface.patience, None, tolerance)
    return climb(
        np, surface.objective(), x, basis, budget, surface.tasks if tasks is None else tasks
    )


def _restarts(
    surface: Surface, tasks: np.ndarray, best: Peak, starts: np.ndarray, bases: np.ndarray
) -> Peak:
    """Ascents from a matrix of starts for each task. One gives up if it is not gaining on the
    best peak so far, or if it is on its way there."""
    (count, each, size), found = starts.shape, best.status == OK
    to_errors = inverse(np.where(found[:, None, None], best.basis, np.nan))
    objective, places = surface.objective(), np.arange(count).repeat(each)

    def is_returning(step: Step, own: np.ndarray) -> np.ndarray:
        distance = dot(to_errors[own], surface.canonical(step.x + step.move) - known[own])
        return (step.length < _SHORT_STEP) & (vecdot(distance, distance) < _LANDING**2)

    known = surface.canonical(best.x)
    objective = objective._replace(
        expand=lambda x, basis, own: surface.expand(x, basis, tasks[own]),
        is_pointless=is_returning,
    )
    budget = Budget(RESTART_STEPS, np.where(found, best.loglik, -np.inf)[places])
    x = starts.reshape(-1, size)
    (real,) = np.isfinite(x).all(axis=1).nonzero()
    peaks = take(best, places)
    peaks.loglik[:], peaks.status[:], peaks.feasible[:] = -np.inf, Status.NOT_FINITE, False
    own_bases = np.broadcast_to(bases, (count, each, size, size))[real // each, real % each]
    budget = budget._replace(to_beat=budget.to_beat[real])
    put(peaks, real, climb(np, objective, x[real], own_bases, budget, places[real]))
    return jax.tree.map(lambda a: a.reshape(count, each, *a.shape[1:]), peaks)


def _highest(peaks: Peak) -> np.ndarray:
    return np.where(peaks.feasible & ~np.isnan(peaks.loglik), peaks.loglik, -np.inf)


def _best_of(peaks: Peak) -> Peak:
    """Of each row: the highest maximum or, if there is none, the highest point."""
    converged = peaks.status == OK
    eligible = (converged | ~converged.any(axis=1, keepdims=True)) & ~np.isnan(peaks.loglik)
    choice = np.where(eligible, peaks.loglik, -np.inf).argmax(axis=1)
    return take(peaks, (np.arange(len(choice)), choice))


def no_rivals(x: np.ndarray) -> Rivals:
    """For these estimates."""
    return Rivals(x[:, None].repeat(MOST_RIVALS, axis=1), np.full((len(x), MOST_RIVALS), -np.inf))


def rivals_among(
    surface: Surface,
    best: np.ndarray,
    top: np.ndarray,
    errors: np.ndarray,
    x: np.ndarray,
    loglik: np.ndarray,
) -> Rivals:
    """The highest of the points ``x`` that differ from the best one, and from each other."""
    x, errors = surface.canonical(x), errors[:, None]
    loglik = np.where(loglik > top[:, None] - _IRRELEVANT_DEFICIT, loglik, -np.inf)
    rivals, last, rows = no_rivals(best), surface.canonical(best), np.arange(len(x))
    for k in range(MOST_RIVALS):
        apart = (np.abs(x - last[:, None]) > _DISTINCT * errors).any(axis=2)
        loglik = np.where(apart | is_higher(loglik, top[:, None]), loglik, -np.inf)
        if np.isneginf(loglik).all():
            break
        choice = loglik.argmax(axis=1)
        rivals.x[:, k] = last = x[rows, choice]
        rivals.loglik[:, k], loglik[rows, choice] = loglik[rows, choice], -np.inf
    return rivals


def explore(
    surface: Surface,
    first: np.ndarray,
    second: np.ndarray,
    basis: np.ndarray,
    suggest: Suggest,
    best: Peak,
) -> tuple[Peak, Rivals, np.ndarray]:
    """After the first start has given ``best``, ascend from the second, and from points around the
    best so far. The last result is NaN, or where an ascent that found no maximum went higher."""
    tasks, seen = surface.tasks, []
    for turn in range(_ROUNDS):
        # Another run in the peak's own basis removes the rounding of an ill-conditioned first one.
        again = ascend(surface, best.x[tasks], best.basis[tasks], tasks, patient=False)
        refined = (again.status == OK) | is_better(np, again, take(best, tasks))
        put(best, tasks[refined], take(again, refined))
        old = take(best, tasks)
        found = (old.status == OK)[:, None, None]
        origin = old.x if turn else first[tasks]
        errors = np.where(found, old.basis, guessed_basis(np, origin, surface.bounded))
        centre = np.where(found, old.x[:, None], origin[:, None])
        starts = [centre + jumps(np, errors, surface.bounded)]
        if not turn:
            same = (second == first).all(axis=1, keepdims=True)
            starts.append(np.where(same, np.nan, second)[:, None])
        further, twins = suggest(tasks, old)
        starts.append(further)
        level = np.where(np.isnan(twins[..., 0]), -np.inf, old.loglik[:, None])
        seen.append((tasks, twins, level, np.zeros(level.shape, int)))
        bases = np.where(found, old.basis, basis[tasks])[:, None]
        peaks = _restarts(surface, tasks, old, np.concatenate(starts, axis=1), bases)
        seen.append((tasks, peaks.x, peaks.loglik, peaks.status))
        seen.append((tasks, old.x[:, None], old.loglik[:, None], old.status[:, None]))
        new = _best_of(peaks)
        better = is_better(np, new, old)
        put(best, tasks[better], take(new, better))
        # A much higher stall may be a saddle, with a maximum beside it.
        is_saddle = (new.status == int(Status.NO_INTERIOR_MAXIMUM)) & (
            new.loglik > old.loglik + _LEAP
        )
        if not (tasks := tasks[better & ((new.status == OK) | is_saddle)]).size:
            break
    x, loglik, status = _everything(best, seen)
    # Plateaus above the best are rivals too. An unbounded spike, as in a mixture, is none.
    above = is_higher(loglik, best.loglik[:, None]) & (status != OK)
    counts = (status == OK) | ((status == int(Status.NO_INTERIOR_MAXIMUM)) & above)
    errors = np.sqrt(vecdot(best.basis, best.basis))
    rivals = rivals_among(
        surface, best.x, best.loglik, errors, x, np.where(counts, loglik, -np.inf)
    )
    lead = x[surface.tasks, np.where(above, loglik, np.inf).argmin(axis=1)]
    return best, rivals, np.where(above.any(axis=1, keepdims=True), lead, np.nan)


def _everything(best: Peak, seen: list[Any]) -> list[np.ndarray]:
    """The points, log-likelihoods and statuses of all rounds, with a row for each task."""
    rounds = []
    for tasks, *found in seen:
        rounds.append([np.full((len(best.x), *own.shape[1:]), -np.inf) for own in found])
        put(rounds[-1], tasks, found)
    return [np.concatenate(parts, axis=1) for parts in zip(*rounds, strict=True)]


def restarts_around(
    surface: Surface, peak: Peak, centre: np.ndarray, basis: np.ndarray, rivals: Rivals
) -> Peak:
    """Constrained ascents from the estimate, from points around it, and from its rivals."""
    count = CONSTRAINED_RESTARTS if centre.shape[1] <= _MOST_SURROUNDED else 2
    around = centre[:, None] + jumps(np, basis, surface.bounded)[:, :count]
    others = np.where(np.isfinite(rivals.loglik)[..., None], rivals.x, np.nan)
    starts = np.concatenate([centre[:, None], around, others], axis=1)
    return _restarts(surface, surface.tasks, peak, starts, basis[:, None])


def best_constrained(peak: Peak, peaks: Peak) -> tuple[Peak, np.ndarray]:
    """Of a peak and its restarts. Also the most that any reached within the constraint."""
    highest, new = np.fmax(_highest(peak), _highest(peaks).max(axis=1)), _best_of(peaks)
    better = is_better(np, new, peak) & new.feasible
    put(peak, better, take(new, better))
    return peak, highest
