"""Fits of many data sets of one shape, on the host. A single fit is a batch of one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from ._compile import Program, Style, over_rows, rows_per_call, spread
from ._data import Data, put, ravel, shapes_of, take, unravel
from ._kernel import fit as fitting
from ._kernel import homing
from ._kernel.root import Root, root
from ._kernel.search import Effort, constrained_restarts
from ._problem import Problem, bind
from ._status import Status

_VALUES_PER_CALL = 2**13
_MOST_ROWS_PER_CALL = 32


def work_of(problem: Problem) -> int:
    """The number of values that one derivative of one data set handles."""
    covariates = sum(leaf.size for leaf in jax.tree.leaves(problem.shapes.covariates))
    return (problem.size + problem.layout.size) * problem.layout.size + covariates


def _pack(tree: Any, rows: int) -> np.ndarray:
    return np.concatenate([a.reshape(rows, -1) for a in jax.tree.leaves(tree)], axis=1, dtype=float)


class RowProgram:
    """A function of one row, compiled once for any number of rows.

    Rows cross to the device and back as one matrix, since each array costs a transfer.
    """

    def __init__(self, function: Callable[..., Any], work: int) -> None:
        self._function = function
        self._capacity = rows_per_call(
            max(work, _VALUES_PER_CALL // _MOST_ROWS_PER_CALL), _VALUES_PER_CALL
        )
        self._program = Program(self._mapped, work)
        self._arguments: Any = None  # the shapes of one row, known from the first call on
        self._results: Any = None

    def _mapped(self, style: Style, rows: Any, count: Any) -> Any:
        def packed(_: None, row: jax.Array) -> jax.Array:
            results = self._function(*unravel(row, self._arguments))
            self._results = shapes_of(results)
            return ravel(results).astype(float)

        return over_rows(packed, None, rows, count, style)

    def __call__(self, tables: Any, rows: np.ndarray, *own: np.ndarray) -> Any:
        """The results for these ``rows`` of the ``tables``, each with its entry of ``own``."""
        if self._arguments is None:
            self._arguments = shapes_of(take((*tables, *own), 0))

        def call(begin: int) -> np.ndarray:
            part = slice(begin, begin + self._capacity)
            count = len(rows[part])
            matrix = _pack((take(tables, rows[part]), [array[part] for array in own]), count)
            padded = matrix[np.minimum(np.arange(self._capacity), count - 1)]
            return self._program(padded, np.int32(count))[:count]

        results = np.concatenate(list(spread(call, range(0, len(rows), self._capacity))))
        return unravel(results, self._results)


def _fit_program(problem: Problem, effort: Effort) -> RowProgram:
    return RowProgram(partial(fitting.fit, problem, effort=effort), work_of(problem))


def _root_program(problem: Problem, effort: Effort) -> RowProgram:
    def roots(data: Data, fit: fitting.Fit, settings: jax.Array) -> tuple[jax.Array, Root]:
        value, restarts, target, weight, steps = settings
        root_at = partial(root, problem, data, fit, restarts=restarts.astype(int), effort=effort)
        return homing.home_in(root_at, fit, value, target, weight, steps.astype(int))

    return RowProgram(roots, work_of(problem))


def lacks_directions(fit: fitting.Fit) -> np.ndarray:
    """Which fits converged but have no φ."""
    return np.asarray((fit.status == Status.OK) & np.isnan(fit.phi_determinant))


class Batch:
    """Data sets stacked along a first axis, and their fits as NumPy arrays."""

    def __init__(self, problem: Problem, data: Data) -> None:
        self.problem = problem
        self.data = data
        self.rows = np.arange(len(jax.tree.leaves(data.y)[0]))
        self.fit = self._fit()

    def _fit(self) -> Any:
        fit = self.problem.kept(_fit_program, Effort.GLOBAL)((self.data,), self.rows)
        hard = np.flatnonzero((fit.status == Status.NOT_CONVERGED) | lacks_directions(fit))
        if hard.size:
            again = self.problem.kept(_fit_program, Effort.RESCUE)((self.data,), hard)
            better = again.status == Status.OK
            put(fit, hard[better], take(again, better))
        return fit

    def for_parameter(self, position: int) -> "Batch":
        """The same data, with one of the parameters as the interest."""
        named = self.data._replace(position=np.full(len(self.rows), position, np.int32))
        simulated = self.problem.route == "skovgaard"
        return Batch(bind(self.problem.model, None, take(named, 0), simulated=simulated), named)

    def _roots(self, effort: Effort, rows: np.ndarray, *settings: Any) -> tuple[np.ndarray, Root]:
        table = np.empty((len(rows), len(settings)))
        for column, setting in enumerate(settings):
            table[:, column] = setting
        return self.problem.kept(_root_program, effort)((self.data, self.fit), rows, table)

    def roots(self, rows: np.ndarray, values: np.ndarray, effort: Effort = Effort.RESCUE) -> Root:
        """The statistics of these rows at these values, with at most this much effort."""
        settings = (constrained_restarts(self.problem.layout.size), 0, 0, 1)
        _, found = self._roots(Effort.GLOBAL, rows, values, *settings)
        hard = np.flatnonzero(found.status == Status.CONSTRAINED_FIT_FAILED)
        if effort == Effort.RESCUE and hard.size:
            put(found, hard, self._roots(effort, rows[hard], values[hard], *settings)[1])
        return found

    def guesses(
        self, rows: np.ndarray, values: np.ndarray, targets: np.ndarray, adjusted: bool
    ) -> np.ndarray:
        """From these values, better ones for where r, or r* if ``adjusted``, meets its target."""
        return self._roots(Effort.GLOBAL, rows, values, 0, targets, adjusted, homing.MOST_STEPS)[0]


def fit_batch(problem: Problem, data: Data) -> Batch:
    """A batch, by Skovgaard's route if the terms prove not to be densities and it is open."""
    batch = Batch(problem, data)
    invalid = lacks_directions(batch.fit).sum() > (batch.fit.status == Status.OK).sum() / 2
    if invalid and problem.route == "quadrature" and problem.model.sample is not None:
        return Batch(bind(problem.model, problem.interest, problem.shapes, simulated=True), data)
    return batch
