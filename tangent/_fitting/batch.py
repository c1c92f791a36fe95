"""Fits of many data sets of one shape, on the host. A single fit is a batch of one."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from .._base.status import OK, Status
from .._kernel.closure import Closure, closed_maximum
from .._kernel.fit import PLATEAU, Fit, fit
from .._kernel.likelihood import likelihood_of
from .._kernel.quasi_newton import fit_hint
from .._kernel.routes import DERIVED
from .._kernel.search import Rival
from .._model.data import Data, put, take
from .._model.model import Route
from .._model.problem import Problem, bind
from .programs import careful_fit, prepare, row_program

_MOST_SINGLY = 8
_MAY_BE_ON_BOUNDARY = [Status.NOT_CONVERGED, Status.NO_INTERIOR_MAXIMUM, Status.BAD_DATA]


class Batch:
    """Data sets stacked along a first axis, and their fits as NumPy arrays.

    Slower means are compiled only when some data set needs them, and run only on those.
    ``single`` chooses between the programs of a single fit and the vectorised ones.

    Attributes
    ----------
    ends
        For each parameter, -1 or 1 if its estimate is the lower or upper end of its range.
    is_pinned
        Whether the interest depends on such parameters alone. It then has no Wald statistic.
    side
        -1 or 1 if its estimate is therefore the least or the greatest value that it can take.
    estimate
        The estimate to report. That in ``fit`` stops just short of the ends, and is finite.
    """

    def __init__(self, problem: Problem, data: Data, *, single: bool | None = None) -> None:
        self.problem = problem
        self.data = data
        count, size = len(jax.tree.leaves(data.y)[0]), problem.layout.size
        self.rows = np.arange(count)
        self._single = count <= _MOST_SINGLY if single is None else single
        self.likelihood = likelihood_of(problem)
        problem.kept(prepare, self.likelihood, self._single)
        hints = np.full((count, size), np.nan)
        self.fit: Any = self.run(fit, (data,), self.rows, hints)
        self.imprecise_share = 1 - np.count_nonzero(self.fit.faithful) / count
        if self.imprecise_share:
            self.likelihood = likelihood_of(problem, plain=True)
            self.fit = self.run(fit, (data,), self.rows, hints)
        self.ends, self.side = np.zeros((count, size), int), np.zeros(count, int)
        self.on_boundary, self.is_pinned = np.zeros((2, count), bool)
        self.estimate = self.fit.estimate
        self.errors = np.sqrt(np.square(self.fit.basis).sum(axis=2))
        doubtful = self.errors[:, problem.layout.bounded].max(initial=0.0) > PLATEAU
        if doubtful or self.fit.status.any() or self.fit.rival.any():
            with np.errstate(all="ignore"):
                self._escalate(hints)
        if (
            problem.route not in ("none", "summation")
            and (hard := np.flatnonzero(self.lacks_directions)).size
        ):
            self._refit(careful_fit, hard, hints)

    @property
    def lacks_directions(self) -> np.ndarray:
        """Which fits converged inside the ranges, but have no φ."""
        return np.isnan(self.fit.phi_determinant) & (self.fit.status == OK) & ~self.on_boundary

    @property
    def has_no_phi(self) -> np.ndarray:
        """Which fits have no r* at any value, though nothing has gone wrong."""
        return self.on_boundary | (self.problem.route == "none" and self.problem.prior is None)

    def run(self, function: Callable[..., Any], *arguments: Any, single: bool = False) -> Any:
        """A `RowProgram` of the function, on some rows."""
        return row_program(self.likelihood, function, single or self._single)(*arguments)

    def _refit(self, function: Callable[..., Fit], rows: np.ndarray, hints: np.ndarray) -> None:
        put(self.fit, rows, found := self.run(function, (self.data,), rows, hints[rows]))
        self.estimate[rows] = found.estimate
        self.errors[rows] = np.sqrt(np.square(found.basis).sum(axis=2))

    def _escalate(self, hints: np.ndarray) -> None:
        self.estimate, bounded = self.fit.estimate.copy(), self.problem.layout.bounded
        noisy = self.errors[:, bounded].max(axis=1, initial=0.0) > PLATEAU
        failed = np.isin(self.fit.status, _MAY_BE_ON_BOUNDARY)
        hard = np.flatnonzero(noisy | failed | (self.fit.rival == Rival.HIGHER_EDGE))
        if hard.size and bounded.any() and self.problem.prior is None:
            self._close(hard, (noisy | failed)[hard], hints)
        if (hard := np.flatnonzero(self.fit.status == Status.NOT_CONVERGED)).size:
            hints[hard] = self.run(fit_hint, (self.data,), hard, single=True)
            self._refit(fit, hard, hints)

    def _close(self, rows: np.ndarray, unsound: np.ndarray, hints: np.ndarray) -> None:
        """Search again, with the ends of the ranges included."""
        old = take(self.fit, rows)
        other = np.where(unsound[:, None], old.x, old.rival_x)
        scale = np.where(unsound[:, None], 1.0, self.errors[rows])
        held = np.tile([[np.nan], [1.0]], (len(rows), 1, self.problem.dimension))
        new = self.run(closed_maximum, (self.data,), rows, other, other, scale, held)
        sound = (new.status == OK) & (new.highest < new.height + 1e-3)
        better = sound & (unsound | (new.height > old.height - 1e-4))
        if (inside := better & ~new.ends.any(axis=1)).any():
            hints[rows[inside]] = new.x[inside]
            self._refit(fit, rows[inside], hints)
            # A maximum too flat on the log scale to give r* is treated as if on a boundary.
            better &= ~inside | ((self.fit.status[rows] != OK) & new.is_identified)
        self._adopt(rows[better], take(new, better))

    def _adopt(self, rows: np.ndarray, new: Closure) -> None:
        swing = np.abs(new.swings).max(axis=1)
        pinned = new.standard_error < 1e-3 * swing
        scale = np.where(pinned, swing, new.standard_error)
        self.fit.x[rows], self.fit.height[rows], self.fit.estimate[rows] = (
            new.x,
            new.height,
            new.estimate,
        )
        self.fit.standard_error[rows], self.fit.phi_determinant[rows] = scale, np.nan
        self.fit.rival[rows], self.fit.rival_x[rows] = (
            np.minimum(new.rival, Rival.MODE),
            new.rival_x,
        )
        self.fit.basis[rows] = new.errors[:, None] * np.eye(new.x.shape[1])
        self.fit.status[rows] = np.where(np.isfinite(scale) & (scale > 0), OK, Status.FLAT_INTEREST)
        self.fit.imbalance[rows], self.errors[rows] = 0.0, new.errors
        self.ends[rows], self.on_boundary[rows], self.is_pinned[rows] = new.ends, True, pinned
        rises, falls = (
            (new.swings > 1e-6 * swing[:, None]).any(1),
            (new.swings < -1e-6 * swing[:, None]).any(1),
        )
        self.side[rows] = pinned * (falls.astype(int) - rises)
        limit = np.where(np.abs(new.limit) < 1e-50 * scale, 0.0, new.limit)
        self.estimate[rows] = np.where(np.isnan(limit), new.estimate, limit)

    def parameters(self) -> np.ndarray:
        """The estimates in one vector for each data set, infinite at the ends of their ranges."""
        return np.where(self.ends, np.where(self.ends > 0, np.inf, -np.inf), self.fit.x)

    def for_each_parameter(self) -> Iterator[tuple[str, "Batch"]]:
        """The same data, with each of the parameters in turn as the interest."""
        for position in self.problem.layout.estimated():
            named = self.data._replace(position=np.full(len(self.rows), position, np.int32))
            problem = bind(self.problem.model, None, take(named, 0), self.problem.given_route)
            yield self.problem.layout.entries[position], Batch(problem, named)


def fit_batch(problem: Problem, data: Data, *, single: bool | None = None) -> Batch:
    """A batch; by Skovgaard's route, or with no φ, if the data show that none can be derived."""
    batch = Batch(problem, data, single=single)
    if problem.route not in DERIVED:
        return batch
    inside = (batch.fit.status == OK) & ~batch.on_boundary
    if batch.lacks_directions.sum() <= inside.sum() / 2:
        return batch
    route: Route = "none" if problem.model.sample is None else "skovgaard"
    return Batch(bind(problem.model, problem.interest, problem.shapes, route), data, single=single)
