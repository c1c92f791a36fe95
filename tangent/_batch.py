"""Fits of many data sets of one shape, on the host. A single fit is a batch of one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from ._compile import Program, Style, over_rows, rows_per_call, spread
from ._data import Data, put, take
from ._kernel import fit as fitting
from ._kernel.root import Root, root
from ._kernel.search import CONSTRAINED_RESTARTS, Effort
from ._problem import Problem, bind
from ._status import Status

_VALUES_PER_CALL = 2**13
_MOST_ROWS_PER_CALL = 64


def work_of(problem: Problem) -> int:
    """The number of values that one derivative of one data set handles."""
    covariates = sum(leaf.size for leaf in jax.tree.leaves(problem.shapes.covariates))
    return (problem.size + problem.layout.size) * problem.layout.size + covariates


class RowProgram:
    """A function of one row, compiled once for any number of rows."""

    def __init__(self, function: Callable[..., Any], work: int) -> None:
        floor = _VALUES_PER_CALL // _MOST_ROWS_PER_CALL
        self._capacity = rows_per_call(max(work, floor), _VALUES_PER_CALL)

        def mapped(style: Style, rows: Any, count: Any) -> Any:
            return over_rows(lambda _, row: function(*row), None, rows, count, style)

        self._program = Program(mapped, work)

    def __call__(self, tables: Any, rows: np.ndarray, *own: np.ndarray) -> Any:
        """The results for these ``rows`` of the ``tables``, each with its entry of ``own``."""

        def call(begin: int) -> Any:
            count = min(self._capacity, len(rows) - begin)
            places = np.minimum(np.arange(begin, begin + self._capacity), len(rows) - 1)
            arguments = (*take(tables, rows[places]), *(array[places] for array in own))
            return take(self._program(arguments, np.int32(count)), slice(count))

        parts = spread(call, range(0, len(rows), self._capacity))
        return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


def _fit_program(problem: Problem, effort: Effort) -> RowProgram:
    return RowProgram(partial(fitting.fit, problem, effort=effort), work_of(problem))


def _root_program(problem: Problem, effort: Effort) -> RowProgram:
    return RowProgram(partial(root, problem, effort=effort), work_of(problem))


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

    def roots(self, rows: np.ndarray, values: np.ndarray, effort: Effort = Effort.RESCUE) -> Root:
        """The statistics of these rows at these values, with at most this much effort."""
        # With no nuisance parameter the constraint leaves nothing to search.
        searching = effort > Effort.LOCAL and self.problem.layout.size > 1
        restarts = np.full(len(rows), CONSTRAINED_RESTARTS * searching, np.int32)
        tables = (self.data, self.fit)
        found: Root = self.problem.kept(_root_program, Effort.GLOBAL)(
            tables, rows, values, restarts
        )
        hard = np.flatnonzero(found.status == Status.CONSTRAINED_FIT_FAILED)
        if effort == Effort.RESCUE and hard.size:
            rescue = self.problem.kept(_root_program, Effort.RESCUE)
            put(found, hard, rescue(tables, rows[hard], values[hard], restarts[hard]))
        return found


def fit_batch(problem: Problem, data: Data) -> Batch:
    """A batch, by Skovgaard's route if the terms prove not to be densities and it is open."""
    batch = Batch(problem, data)
    if problem.route == "quadrature" and problem.model.sample is not None:
        if lacks_directions(batch.fit).sum() > (batch.fit.status == Status.OK).sum() / 2:
            return Batch(
                bind(problem.model, problem.interest, problem.shapes, simulated=True), data
            )
    return batch
