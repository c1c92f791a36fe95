"""Fits of many data sets of one shape, on the host. A single fit is a batch of one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from ._data import Data, put, take
from ._kernel import homing
from ._kernel.fit import Fit, fit
from ._kernel.quasi_newton import fit_hint, root_hint
from ._kernel.root import Root, root
from ._kernel.search import constrained_restarts
from ._problem import Problem, bind
from ._rows import RowProgram
from ._status import Status

_careful_fit = partial(fit, careful=True)


def row_program(problem: Problem, function: Callable[..., Any]) -> RowProgram:
    """``function(problem, *row)``. Get it through `Problem.kept`, so that it compiles once."""
    return RowProgram(partial(function, problem), problem.work)


def _homed_root(
    problem: Problem, data: Data, fitted: Fit, start: jax.Array, settings: jax.Array
) -> tuple[jax.Array, Root]:
    value, restarts, target, weight, steps = settings
    root_at = partial(root, problem, data, fitted, restarts=restarts.astype(int), start=start)
    return homing.home_in(root_at, fitted, value, target, weight, steps.astype(int))


def lacks_directions(fitted: Fit) -> np.ndarray:
    """Which fits converged but have no φ."""
    return np.asarray((fitted.status == Status.OK) & np.isnan(fitted.phi_determinant))


class Batch:
    """Data sets stacked along a first axis, and their fits as NumPy arrays.

    Slower means are compiled only when some data set needs them, and run only on those.
    """

    def __init__(self, problem: Problem, data: Data) -> None:
        self.problem = problem
        self.data = data
        self.rows = np.arange(len(jax.tree.leaves(data.y)[0]))
        hints = np.full((len(self.rows), problem.layout.size), np.nan)
        self.fit: Any = self._run(fit, (data,), self.rows, hints)
        if (hard := np.flatnonzero(self.fit.status == Status.NOT_CONVERGED)).size:
            hints[hard] = self._run(fit_hint, (data,), hard)
            put(self.fit, hard, self._run(fit, (data,), hard, hints[hard]))
        if (hard := np.flatnonzero(lacks_directions(self.fit))).size:
            put(self.fit, hard, self._run(_careful_fit, (data,), hard, hints[hard]))

    def _run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.problem.kept(row_program, function)(*arguments)

    def for_parameter(self, position: int) -> "Batch":
        """The same data, with one of the parameters as the interest."""
        named = self.data._replace(position=np.full(len(self.rows), position, np.int32))
        simulated = self.problem.route == "skovgaard"
        return Batch(bind(self.problem.model, None, take(named, 0), simulated=simulated), named)

    def _roots(self, rows: np.ndarray, starts: np.ndarray, *settings: Any) -> Any:
        table = np.empty((len(rows), len(settings)))
        for column, setting in enumerate(settings):
            table[:, column] = setting
        return self._run(_homed_root, (self.data, self.fit), rows, starts, table)

    def roots(self, rows: np.ndarray, values: np.ndarray, rescue: bool = True) -> Root:
        """The statistics of these rows at these values; ``rescue`` tries L-BFGS if Newton fails."""
        settings = (constrained_restarts(self.problem.layout.size), 0, 0, 1)
        _, found = self._roots(rows, self.fit.x[rows], values, *settings)
        if rescue and (hard := np.flatnonzero(found.status == Status.CONSTRAINED_FIT_FAILED)).size:
            hints = self._run(root_hint, (self.data, self.fit), rows[hard], values[hard])
            put(found, hard, self._roots(rows[hard], hints, values[hard], *settings)[1])
        return found

    def guesses(
        self, rows: np.ndarray, values: np.ndarray, targets: np.ndarray, adjusted: bool
    ) -> np.ndarray:
        """From these values, better ones for where r, or r* if ``adjusted``, meets its target."""
        return self._roots(rows, self.fit.x[rows], values, 0, targets, adjusted, homing.MOST_STEPS)[
            0
        ]


def fit_batch(problem: Problem, data: Data) -> Batch:
    """A batch, by Skovgaard's route if the terms prove not to be densities and it is open."""
    batch = Batch(problem, data)
    invalid = lacks_directions(batch.fit).sum() > (batch.fit.status == Status.OK).sum() / 2
    if invalid and problem.route == "quadrature" and problem.model.sample is not None:
        return Batch(bind(problem.model, problem.interest, problem.shapes, simulated=True), data)
    return batch
