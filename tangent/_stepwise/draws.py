"""The φ of grouped models. Each draw is a row of one program, which serves every θ."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._method.routes import cost_of, groups
from .._model.data import take
from .._model.problem import Problem
from .._runtime.rows import Indexed
from .._runtime.use import FOR_EACH_VALUE

Run = Callable[..., Any]  # `Likelihood.run`

_VALUES_AT_ONCE = 2**19  # of the draws' tables
_RICHEST, _MOST_WORK = 8, 2**24  # the second is in values, for one φ
_FEW_VALUES = 4


def has_few_values(problem: Problem, y: np.ndarray) -> bool:
    """Such counts leave the most to chance, and need more draws."""
    return bool(problem.model.discrete and y.max() <= _FEW_VALUES)


def greatest_richness(problem: Problem) -> int:
    """How many times the usual draws a fit can afford."""
    return int(np.clip(_MOST_WORK // (cost_of(problem) * groups.draw_count(problem)), 1, _RICHEST))


def _expanded(run: Run, sets: np.ndarray, x: np.ndarray, basis: np.ndarray, y: np.ndarray) -> Any:
    count, each, size = y.shape
    rows = np.arange(count).repeat(each)
    use = FOR_EACH_VALUE._replace(together=each)
    arguments = sets[rows], Indexed(x, rows), Indexed(basis, rows)
    found = run(groups.expanded, *arguments, use=use, y=y.reshape(-1, size))
    return [own.reshape(count, each, *own.shape[1:]) for own in found]


def directions(run: Run, sets: np.ndarray, x: np.ndarray, basis: np.ndarray, drawn: Any) -> Any:
    """`groups.directions`, from `groups.draws`."""
    return groups.table_of(np, *drawn, *_expanded(run, sets, x, basis, drawn[0]))


def _part(run: Run, problem: Problem, sets: Any, fit: Any, x: Any, rows: np.ndarray) -> Any:
    fitted, basis, table = (own.table[own.rows[rows]] for own in fit)
    draws = groups.Draws.from_table(np, problem, table)
    logliks, slopes = draws.logliks.copy(), draws.scores.copy()
    if (moved := (x[rows] != fitted).any(axis=1)).any():
        own = take((sets[rows], x[rows], basis, draws.y), moved)
        logliks[moved], slopes[moved] = _expanded(run, *own)
    return groups.covariances(np, draws, logliks, slopes)


def canonical(
    run: Run, problem: Problem, sets: np.ndarray, fit: tuple[Indexed, ...], x: np.ndarray
) -> Any:
    """`groups.canonical`."""
    count = min(len(x), -(-len(x) * fit[2].table[0].size // _VALUES_AT_ONCE))
    parts = np.array_split(np.arange(len(x)), count)
    found = (_part(run, problem, sets, fit, x, rows) for rows in parts)
    return tuple(map(np.concatenate, zip(*found, strict=True)))
