"""Padding series to a few common lengths, so that they share compiled code."""

from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from .._base.compiler import quickly
from .._base.errors import TangentError
from .._kernel.routes import WITH_V
from .._model.data import Data, shape_key
from .._model.problem import Problem, bind

_SHORT_LENGTHS = (32, 256, 1024)


def group_by_shape(datasets: Iterable[tuple[int, Data]]) -> list[dict[int, Data]]:
    """Numbered data sets, in groups that can each be stacked."""
    groups: dict[Any, dict[int, Data]] = {}
    for number, data in datasets:
        groups.setdefault(shape_key(data), {})[number] = data
    return list(groups.values())


def pad(data: Data, least: int = 0) -> Data:
    """Repeat each series to a standard length; repeats stay in the support and keep the scale."""
    lengths = [len(leaf) if leaf.ndim else 1 for leaf in jax.tree.leaves(data.y)]
    longest = max(*lengths, least)
    target = next((n for n in _SHORT_LENGTHS if n >= longest), 1 << (longest - 1).bit_length())

    def repeated(leaf: np.ndarray) -> np.ndarray:
        if leaf.ndim and len(leaf) in lengths:
            return leaf.take(np.arange(target), 0, mode="wrap")
        return leaf

    y, covariates = jax.tree.map(repeated, (data.y, data.covariates))
    return Data(y, covariates, data.position, np.array(lengths))


def padded_problem(problem: Problem, data: Data) -> Problem | None:
    """The problem for padded data, if the model's terms can be masked one by one."""
    padded = pad(data)
    try:
        candidate = bind(problem.model, problem.interest, padded)
        terms = jax.eval_shape(candidate.terms, np.zeros(problem.layout.size), padded)
    except TangentError:
        return None
    rows = {leaf.shape[:1] for leaf in jax.tree.leaves((terms, padded.y))}
    count = len(jax.tree.leaves(terms))
    aligned = count == len(padded.lengths) or (count == 1 and len(set(padded.lengths)) == 1)
    return candidate if len(rows) == 1 and aligned and candidate.route in WITH_V else None


def padding_is_harmless(plain: Problem, padded: Problem, data: Data, points: np.ndarray) -> bool:
    """Whether the log-likelihood and the pivot of the real observations are unchanged.

    They are not if a term looks ahead, or uses the number of observations.
    """

    def evaluate(problem: Problem, data: Data) -> Any:
        def both(x: jax.Array) -> tuple[Any, Any]:
            height = problem.log_likelihood(x, data)
            return height, problem.pivot(x, data) if problem.model.pivot else height[None]

        return jax.tree.map(np.asarray, quickly(jax.vmap(both))(points))

    heights, pivots = evaluate(plain, data)
    padded_heights, padded_pivots = evaluate(
        padded, pad(data, len(jax.tree.leaves(padded.shapes.y)[0]))
    )
    ranked = np.sort(padded_pivots[0])
    margin = 1e-10 * np.abs(pivots[0]).max()
    kept = np.searchsorted(ranked, pivots[0] + margin) > np.searchsorted(ranked, pivots[0] - margin)
    return bool(kept.all() and np.allclose(heights, padded_heights, rtol=1e-11, atol=1e-9))
