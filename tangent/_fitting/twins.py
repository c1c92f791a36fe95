"""Maxima that differ from the one found only by labels, as in a mixture."""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from .._base.status import OK
from .._kernel.search import Rival
from .._model.data import take
from .._model.problem import Problem
from .batch import Batch
from .programs import probe

_MOST_PARAMETERS, _MOST_TRIED = 16, 400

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
    orders, signs = [], []
    for swap, weight in islice(
        ((s, w) for s in dict.fromkeys(swaps) for w in weights), _MOST_TRIED
    ):
        order = np.arange(layout.size)
        for i, j in swap:
            order[[i, j]] = j, i
        orders.append(order)
        signs.append(np.where(np.arange(layout.size) == weight, -1.0, 1.0))
    return np.array(orders), np.array(signs)


def mark_twins(batch: Batch) -> None:
    """Record a rival for each fit that has an equally high twin with another interest."""
    problem, fit = batch.problem, batch.fit
    # With sums alone the model is an exponential family, which has no labels.
    if (
        batch.likelihood.is_summed
        or problem.is_joint
        or not 1 < problem.layout.size <= _MOST_PARAMETERS
    ):
        return
    orders, signs = problem.kept(_relabellings)
    for row in np.flatnonzero((fit.status == OK) & (fit.rival == 0)) if len(orders) else ():
        points = fit.x[row, orders] * signs
        heights, values = problem.kept(probe)(points, take(batch.data, row))
        apart = np.abs(values - fit.estimate[row]) > 0.01 * fit.standard_error[row]
        equal = np.abs(heights - fit.height[row]) < 1e-9 * fit.magnitude[row]
        for place in np.flatnonzero(apart & equal)[:1]:
            fit.rival[row], fit.rival_x[row] = Rival.MODE, points[place]
