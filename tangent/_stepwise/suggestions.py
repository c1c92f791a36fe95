"""Starts far from the best point so far: where the data are, in their units, or relabelled."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations, islice

import numpy as np

from .._base.status import OK
from .._base.tolerances import is_as_high
from .._method.ascent import Peak
from .._method.linalg import inverse
from .._method.start import rough_start
from .._model.problem import Problem
from .search import MOST_RIVALS
from .surface import Surface

_MOST_PARAMETERS, _MOST_TRIED = 16, 400
_LEVELS = np.linspace(0.0, 1.0, 9)  # of the quantiles of the data
_SCATTERINGS = 16
_BEST_OF_EACH_KIND = 2
_FAR = 3.0  # standard errors; the restarts around the maximum cover what is nearer
_POWERS = np.array([0, 1, -1])  # of the spread of the data
_OTHER_UNITS = 1.0  # the logarithm of a spread that differs enough from one
# On the log scale: a size, a standard error, and the moves of restarts.
_ABSURD, _VAGUE, _TOWARD_AN_END = 20.0, 0.4, (-3.0, 3.0)

Pairs = tuple[tuple[int, int], ...]


def _disjoint(pairs: list[tuple[int, int]], count: int) -> Iterator[Pairs]:
    if not count:
        yield ()
    for place, pair in enumerate(pairs if count else ()):
        others = [other for other in pairs[place + 1 :] if not {*other} & {*pair}]
        yield from ((pair, *rest) for rest in _disjoint(others, count - 1))


def _relabellings(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Orders and signs: parameters of one range are exchanged, and a weight may be reversed."""
    layout = problem.layout
    ends = [tuple(pair) for pair in layout.ends.T]
    pairs = [(i, j) for i, j in combinations(range(layout.size), 2) if ends[i] == ends[j]]
    weights = [None, *np.flatnonzero(np.isfinite(layout.ends).sum(axis=0) != 1)]
    # Names that differ alike, such as mu1 and mu2 with sd1 and sd2, most likely go together.
    alike: dict[tuple[str, ...], list[tuple[int, int]]] = {}
    for i, j in pairs:
        first, second = layout.names[i], layout.names[j]
        differing = tuple(a + b for a, b in zip(first, second, strict=False) if a != b)
        alike.setdefault(differing, []).append((i, j))
    swaps = [
        tuple(own) for own in alike.values() if len({k for p in own for k in p}) == 2 * len(own)
    ]
    swaps += islice((s for count in range(1, 5) for s in _disjoint(pairs, count)), _MOST_TRIED)
    choices = list(islice(((s, w) for s in dict.fromkeys(swaps) for w in weights), _MOST_TRIED))
    orders = np.tile(np.arange(layout.size), (len(choices), 1))
    signs = np.ones(orders.shape)
    for order, sign, (swap, weight) in zip(orders, signs, choices, strict=True):
        for i, j in swap:
            order[[i, j]] = j, i
        sign[np.arange(layout.size) == weight] = -1.0
    return orders, signs


def _placements(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The quantile that each coordinate takes, or -1 to stay: one at a time, and all at once."""
    size, free = problem.layout.size, np.flatnonzero(~problem.layout.bounded)
    singly = np.full((len(free), len(_LEVELS), size), -1)
    singly[np.arange(len(free)), :, free] = np.arange(len(_LEVELS))
    together = np.full((_SCATTERINGS * (len(free) > 1), size), -1)
    rng = np.random.RandomState(0)
    together[:, free] = rng.randint(1, len(_LEVELS) - 1, (len(together), len(free)))
    return singly.reshape(-1, size), together


def _best(points: np.ndarray, scores: np.ndarray, count: int) -> np.ndarray:
    """The points with the highest scores; NaN where that is not finite."""
    scores = np.where(np.isfinite(scores), scores, -np.inf)
    order = np.argsort(-scores, axis=1, kind="stable")[:, :count, None]
    usable = np.take_along_axis(scores[..., None], order, axis=1) > -np.inf
    return np.where(usable, np.take_along_axis(points, order, axis=1), np.nan)


def _in_other_units(surface: Surface, tasks: np.ndarray, best: Peak) -> np.ndarray:
    """Where there is no maximum, or only one of an absurd size: cautious scans from the model's
    start, and from there with the bounded parameters at the spread of the data, and its reciprocal.

    The first scan may have leapt to where the log-density is mere rounding, or begun so far from
    the units of the data that it ended on a plateau.
    """
    likelihood, bounded = surface.likelihood, surface.bounded
    starts = np.full((len(tasks), len(_POWERS), len(bounded)), np.nan)
    is_lost = (best.status != OK) | (np.abs(best.x[:, bounded]) > _ABSURD).any(axis=1)
    if not bounded.any() or not (lost := np.flatnonzero(is_lost)).size:
        return starts[:, :0]
    sets = surface.sets[tasks[lost]]
    y, given = likelihood.y[sets], likelihood.starts(sets)
    spread = np.ma.log(np.ma.masked_invalid(y).std(axis=1)).filled(0.0)
    rows, kinds = np.nonzero((_POWERS == 0) | (np.abs(spread[:, None]) > _OTHER_UNITS))
    powers = _POWERS[kinds, None] * bounded
    x, own = np.where(powers, powers * spread[rows, None], given[rows]), lost[rows]
    scan = partial(rough_start, np, surface.values, cautious=True)
    starts[own, kinds] = scan(x, bounded, y[rows], tasks[own])
    return starts


def _toward_the_ends(surface: Surface, best: Peak) -> np.ndarray:
    """Far along the profile of each bounded parameter that the data say little about. Beyond a dip,
    the likelihood may rise again toward an end."""
    covariances = (best.basis @ best.basis.mT)[:, surface.bounded]
    variances = covariances[..., surface.bounded].diagonal(0, 1, 2)[..., None]
    is_vague = (variances > _VAGUE**2) & (best.status == OK)[:, None, None]
    tangents = np.where(is_vague, covariances / variances, np.nan)
    return best.x[:, None] + np.concatenate([far * tangents for far in _TOWARD_AN_END], axis=1)


def suggest(surface: Surface, tasks: np.ndarray, best: Peak) -> tuple[np.ndarray, np.ndarray]:
    """The most promising starts of each kind, and the relabellings that change nothing."""
    problem, x = surface.likelihood.problem, best.x[:, None]
    if problem.layout.size > _MOST_PARAMETERS:
        return x[:, :0], x[:, :0]
    y = surface.likelihood.y[surface.sets[tasks]]
    finite = np.isfinite(y)
    y = np.sort(np.where(finite, y, np.inf), axis=1)
    ranks = np.rint(_LEVELS * (finite.sum(axis=1, keepdims=True) - 1)).astype(int)
    quantiles = np.take_along_axis(y, ranks, axis=1)
    orders, signs = problem.cached(_relabellings)
    kinds = [best.x[:, orders] * signs]
    kinds += [np.where(own < 0, x, quantiles[:, own]) for own in problem.cached(_placements)]
    points = np.concatenate(kinds, axis=1)
    if not points.size:
        return points, points

    logliks, found = surface.values(points, tasks), (best.status == OK)[:, None]
    distances = np.linalg.norm((points - x) @ inverse(best.basis).mT, axis=2)
    equal = found & is_as_high(logliks, best.loglik[:, None])
    scores = np.where(equal | (found & (distances < _FAR)), -np.inf, logliks)
    ends = np.cumsum([kind.shape[1] for kind in kinds])[:-1]
    pairs = zip(kinds, np.split(scores, ends, axis=1), strict=True)
    starts = [_best(*pair, _BEST_OF_EACH_KIND) for pair in pairs]
    twins = _best(points, np.where(equal, distances, -np.inf), 4 * MOST_RIVALS)
    return np.concatenate(
        [*starts, _in_other_units(surface, tasks, best), _toward_the_ends(surface, best)], axis=1
    ), twins
