"""Finding the structure of the pivot's Jacobian in y, from the pivot itself.

Columns are probed in residue classes: if a row has one entry in a class, two Jacobian-vector
products give its value and its column. The result is only a plan for the solver, whose answer
is checked against the real Jacobian.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._base.compiler import quickly
from ..._model.data import Data, unravel
from ..._model.problem import Problem
from ..._model.ranges import constrain
from ..._tracing.jaxprs import holds_tracers, is_elementwise_in_first

Product = Callable[[np.ndarray], np.ndarray]

_CLASS_COUNTS = (1, 2, 3, 5, 7, 11, 13, 17, 23, 31, 37)
_ONE_ENTRY = 1e-11  # the relative gap between two probes of a row, if they met a single entry


class Triangle(NamedTuple):
    """A Jacobian that is triangular once reordered. Step i solves ``rows[i]`` for ``own[i]``."""

    classes: int
    rows: np.ndarray
    own: np.ndarray
    columns: np.ndarray  # for each step and class, a column solved earlier, or -1


def _entries(product: Product, size: int, classes: int) -> np.ndarray | None:
    """For each row and class, the column of its one entry, or -1; ``None`` if it has several."""
    index = np.arange(size)
    weights = np.random.default_rng(0).uniform(1, 2, size)
    columns = np.full((size, classes), -1)
    for residue in range(classes):
        members = (index % classes == residue).astype(float)
        plain, placed, weighted = (product(members * w) for w in (1.0, index, weights))
        present = plain != 0
        found = np.rint(placed / np.where(present, plain, 1.0)).clip(0, size - 1).astype(int)
        if not np.allclose(weighted, plain * weights[found], rtol=_ONE_ENTRY, atol=0):
            return None
        columns[present, residue] = found[present]
    # A recursion's far entries can hide below rounding, but it leaves no class empty.
    return None if 3 < classes < size and (columns >= 0).all(axis=1).any() else columns


def _order(columns: np.ndarray) -> Triangle | None:
    """Repeatedly take a row that has one unsolved column left."""
    size, classes = columns.shape
    unsolved = [{column for column in row if column >= 0} for row in columns.tolist()]
    users: list[list[int]] = [[] for _ in range(size)]
    for row, remaining in enumerate(unsolved):
        for column in remaining:
            users[column].append(row)
    rows = [row for row in range(size) if len(unsolved[row]) == 1]
    own = []
    for row in rows:  # the list grows as rows become ready
        if not unsolved[row]:
            return None
        own.append(unsolved[row].pop())
        for user in users[own[-1]]:
            if user != row:
                unsolved[user].discard(own[-1])
                if len(unsolved[user]) == 1:
                    rows.append(user)
    if len(own) < size:
        return None
    solved = np.array(own)
    earlier = np.where(columns[rows] == solved[:, None], -1, columns[rows])
    return Triangle(classes, np.array(rows), solved, earlier)


def _trial_points(problem: Problem) -> Iterator[tuple[np.ndarray, Data]]:
    """Made-up parameters and data, since the real ones may be traced."""
    rng = np.random.default_rng(0)

    def covariate(shape: jax.ShapeDtypeStruct) -> np.ndarray:
        low, high = (0.5, 1.0) if shape.dtype.kind == "f" else (1.0, 1.0)
        return rng.uniform(low, high, shape.shape).astype(shape.dtype)

    for low, high in ((0.1, 0.9), (-0.9, 0.9), (1.5, 3.0)):
        y = constrain(problem.support, rng.uniform(low, high, problem.size), np)
        covariates = jax.tree.map(covariate, problem.shapes.covariates)
        yield rng.uniform(0.2, 0.6, problem.layout.size), Data(y, covariates)


def is_elementwise(problem: Problem) -> bool:
    """Whether y visibly passes through nothing but elementwise operations."""

    def pivot(y: Any, x: jax.Array, covariates: Any) -> jax.Array:
        return problem.pivot(x, Data(y, covariates))

    (y, covariates, _), x = problem.shapes, np.zeros(problem.layout.size)
    return len(jax.tree.leaves(y)) == 1 and is_elementwise_in_first(pivot, y, x, covariates)


def find_triangle(problem: Problem) -> Triangle | None:
    """The plan for a diagonal or sparse triangular Jacobian; ``None`` for any other."""

    def product(x: jax.Array, data: Data, tangent: jax.Array) -> jax.Array:
        def pivot(y: jax.Array) -> jax.Array:
            return problem.pivot(x, Data(unravel(y, problem.shapes.y), data.covariates))

        return jax.jvp(pivot, (data.y,), (tangent,))[1]

    if problem.cached(is_elementwise):
        index = np.arange(problem.size)
        return Triangle(1, index, index, np.full((problem.size, 1), -1))
    points = list(_trial_points(problem))
    ones = np.ones(problem.size)
    traced = quickly(product).trace(*points[0], ones)
    if holds_tracers(traced.jaxpr):
        return None
    compiled = traced.lower().compile()
    points = [point for point in points if np.isfinite(np.asarray(compiled(*point, ones))).all()]
    if not points:
        return None
    return _plan(partial(_summed, compiled, points), problem.size)


def _summed(product: Callable[..., jax.Array], points: list, tangent: np.ndarray) -> np.ndarray:
    # A sum over points has an entry wherever any branch of the pivot does.
    return np.sum([np.asarray(product(*point, tangent)) for point in points], axis=0)


def _plan(product: Product, size: int) -> Triangle | None:
    for classes in _CLASS_COUNTS:
        columns = _entries(product, size, classes)
        if columns is not None:
            return _order(columns)
    return None
