"""Padding series to a few common lengths, so that they share compiled code."""

from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from .._base.errors import TangentError
from .._method.routes import NONE, best_route
from .._model.data import Data, alone, shape_key
from .._model.problem import Problem, bind
from .likelihood import Likelihood

_SHORTEST, _LONG = 64, 1024  # lengths quadruple from the first, and double beyond the second
_AGREEMENT = 1e-10  # relative; masking changes only the order of a sum


def group_by_shape(datasets: Iterable[tuple[int, Data]]) -> list[dict[int, Data]]:
    """Numbered data sets, in groups that can each be stacked."""
    groups: dict[Any, dict[int, Data]] = {}
    for number, data in datasets:
        groups.setdefault(shape_key(data), {})[number] = data
    return list(groups.values())


def pad(data: Data) -> Data:
    """Repeat each series to a standard length; repeats keep the support and the scale."""
    lengths, target = [len(leaf) if leaf.ndim else 1 for leaf in jax.tree.leaves(data.y)], _SHORTEST
    while target < max(lengths):
        target *= 4 if target < _LONG else 2

    def repeated(leaf: np.ndarray) -> np.ndarray:
        is_series = leaf.ndim and len(leaf) in lengths
        return leaf.take(np.arange(target), 0, mode="wrap") if is_series else leaf

    y, covariates = jax.tree.map(repeated, (data.y, data.covariates))
    return Data(y, covariates, np.array(lengths))


def unpadded(data: Data) -> Data:
    """One data set as it was given. Covariates go with its first series."""
    if data.lengths is None:
        return data
    leaves, tree = jax.tree.flatten(data.y)
    y = [
        leaf[: int(n)] if leaf.ndim else leaf for leaf, n in zip(leaves, data.lengths, strict=True)
    ]

    def cut(leaf: np.ndarray) -> np.ndarray:
        return leaf[: len(y[0])] if leaf.shape[:1] == leaves[0].shape[:1] else leaf

    return Data(jax.tree.unflatten(tree, y), jax.tree.map(cut, data.covariates))


def can_be_padded(problem: Problem, data: Data) -> bool:
    """Whether the model's terms can be masked one by one."""
    padded = pad(data)
    try:
        candidate = bind(problem.model, padded)
        terms = jax.eval_shape(candidate.terms, np.zeros(problem.layout.size), padded)
        maskable = best_route(candidate).has_v
    except TangentError:
        return False
    rows = {leaf.shape[:1] for leaf in jax.tree.leaves((terms, padded.y))}
    count = len(jax.tree.leaves(terms))
    aligned = count == len(padded.lengths) or (count == 1 and len(set(padded.lengths)) == 1)
    return len(rows) == 1 and aligned and maskable


def _values(problem: Problem, data: Data, x: jax.Array) -> tuple[Any, Any]:
    loglik = problem.log_likelihood(x, data)
    return loglik, problem.pivot(x, data) if problem.model.pivot else loglik[None]


def padding_is_harmless(plain: Problem, padded: Problem, data: Data, points: np.ndarray) -> bool:
    """Whether the log-likelihood and the pivot of the real observations are unchanged.

    They are not if a term looks ahead, or uses the number of observations.
    """
    (logliks, pivots), (padded_logliks, padded_pivots) = (
        Likelihood(problem, alone(own), NONE).run(_values, np.zeros(len(points), int), points)
        for problem, own in ((plain, data), (padded, pad(data)))
    )
    ranked, margin = np.sort(padded_pivots[0]), _AGREEMENT * np.abs(pivots[0]).max()
    matched = np.searchsorted(ranked, pivots[0] + margin) > np.searchsorted(
        ranked, pivots[0] - margin
    )
    return bool(matched.all() and np.allclose(logliks, padded_logliks, _AGREEMENT, _AGREEMENT))
