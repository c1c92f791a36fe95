"""Fits of many data sets of one shape, on the host. A single fit is a batch of one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.status import OK, Status
from .._kernel import homing
from .._kernel.fit import Fit, fit
from .._kernel.likelihood import Likelihood, Sample, likelihood_of
from .._kernel.quasi_newton import fit_hint, root_hint
from .._kernel.root import Root, root
from .._kernel.search import constrained_restarts
from .._model.data import Data, put, take
from .._model.problem import Problem, bind
from .._runtime.devices import current_device
from .._runtime.rows import RowProgram

_MOST_SINGLY = 8
_careful_fit = partial(fit, careful=True)


def _row_program(
    _: Problem, function: Callable[..., Any], likelihood: Likelihood, single: bool, platform: str
) -> RowProgram:
    return RowProgram(function, likelihood, single)


def row_program(likelihood: Likelihood, function: Callable[..., Any], single: bool) -> RowProgram:
    """``function(sample, *row)``, compiled once for as long as the problem is kept."""
    platform = current_device().platform
    return likelihood.problem.kept(_row_program, function, likelihood, single, platform)


def _homed_root(
    sample: Sample, fitted: Fit, start: jax.Array, settings: jax.Array
) -> tuple[jax.Array, Root]:
    """The root at a value, or after some ``steps`` from it toward a target."""
    value, target, adjusted, steps = settings
    restarts = constrained_restarts(start.size)

    def root_at(trail: homing.Trail, value: jax.Array, last: jax.Array) -> Root:
        near = homing.start_near(fitted, trail, value, sample.problem.layout.bounded)
        return root(sample, fitted, value, last * restarts, jnp.where(last, start, near))

    def miss_of(found: Root) -> jax.Array:
        return found.r + jnp.where(adjusted > 0, found.adjustment, 0.0) - target

    trail = homing.at_estimate(fitted)
    trail = homing.home_in(root_at, miss_of, trail, value, steps.astype(int), 1e-11, verify=True)
    return trail.value, trail.root


def _prepare(_: Problem, likelihood: Likelihood, single: bool) -> None:
    """Compile, side by side, the two programs that every batch needs."""
    problem = likelihood.problem
    vector, settings = (jax.ShapeDtypeStruct((size,), float) for size in (problem.layout.size, 4))
    fitting = row_program(likelihood, fit, single)
    fitting.prepare(problem.shapes, vector)
    rooting = row_program(likelihood, _homed_root, single)
    rooting.prepare(problem.shapes, fitting.results, vector, settings)


def lacks_directions(fitted: Fit) -> np.ndarray:
    """Which fits converged but have no φ."""
    return np.asarray((fitted.status == OK) & np.isnan(fitted.phi_determinant))


class Batch:
    """Data sets stacked along a first axis, and their fits as NumPy arrays.

    Slower means are compiled only when some data set needs them, and run only on those.
    ``single`` chooses between the programs of a single fit and the vectorised ones.
    """

    def __init__(self, problem: Problem, data: Data, *, single: bool | None = None) -> None:
        self.problem = problem
        self.data = data
        self.rows = np.arange(len(jax.tree.leaves(data.y)[0]))
        self._single = len(self.rows) <= _MOST_SINGLY if single is None else single
        self.likelihood = likelihood_of(problem)
        problem.kept(_prepare, self.likelihood, self._single)
        hints = np.full((len(self.rows), problem.layout.size), np.nan)
        self.fit: Any = self._run(fit, (data,), self.rows, hints)
        self.imprecise_share = 1 - np.count_nonzero(self.fit.faithful) / len(self.rows)
        if self.imprecise_share:
            self.likelihood = likelihood_of(problem, plain=True)
            self.fit = self._run(fit, (data,), self.rows, hints)
        if (hard := np.flatnonzero(self.fit.status == Status.NOT_CONVERGED.value)).size:
            hints[hard] = self._run(fit_hint, (data,), hard, single=True)
            put(self.fit, hard, self._run(fit, (data,), hard, hints[hard]))
        if (hard := np.flatnonzero(lacks_directions(self.fit))).size:
            put(self.fit, hard, self._run(_careful_fit, (data,), hard, hints[hard]))

    def _run(self, function: Callable[..., Any], *arguments: Any, single: bool = False) -> Any:
        return row_program(self.likelihood, function, single or self._single)(*arguments)

    def for_parameter(self, position: int) -> "Batch":
        """The same data, with one of the parameters as the interest."""
        named = self.data._replace(position=np.full(len(self.rows), position, np.int32))
        return Batch(
            bind(self.problem.model, None, take(named, 0), self.problem.given_route), named
        )

    def _roots(self, rows: np.ndarray, starts: np.ndarray, *settings: Any) -> Any:
        table = np.empty((len(rows), len(settings)))
        for column, setting in enumerate(settings):
            table[:, column] = setting
        return self._run(_homed_root, (self.data, self.fit), rows, starts, table)

    def roots(self, rows: np.ndarray, values: np.ndarray, rescue: bool = True) -> Root:
        """The statistics of these rows at these values; ``rescue`` tries L-BFGS if Newton fails."""
        _, found = self._roots(rows, self.fit.x[rows], values, 0, 0, 0)
        if (
            rescue
            and (hard := np.flatnonzero(found.status == Status.CONSTRAINED_FIT_FAILED.value)).size
        ):
            tables = (self.data, self.fit)
            hints = self._run(root_hint, tables, rows[hard], values[hard], single=True)
            put(found, hard, self._roots(rows[hard], hints, values[hard], 0, 0, 0)[1])
        return found

    def homed(
        self, rows: np.ndarray, values: np.ndarray, targets: np.ndarray, adjusted: bool
    ) -> tuple[np.ndarray, Root]:
        """From these values, those where r, or r* if ``adjusted``, is nearest its target, and
        the statistics there."""
        return self._roots(rows, self.fit.x[rows], values, targets, adjusted, homing.MOST_STEPS)


def fit_batch(problem: Problem, data: Data, *, single: bool | None = None) -> Batch:
    """A batch, by Skovgaard's route if the terms prove not to be densities and it is open."""
    batch = Batch(problem, data, single=single)
    invalid = lacks_directions(batch.fit).sum() > (batch.fit.status == OK).sum() / 2
    if invalid and problem.route == "quadrature" and problem.model.sample is not None:
        simulated = bind(problem.model, problem.interest, problem.shapes, "skovgaard")
        return Batch(simulated, data, single=single)
    return batch
