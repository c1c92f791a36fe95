"""The programs of a model: ℓ and φ with their derivatives, on NumPy rows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from .._method.arrays import along
from .._method.linalg import inner
from .._method.routes import GROUPS, Route, best_route, cost_of, groups, pivot
from .._model.data import Data, Datasets, flat_rows, take, unravel
from .._model.estimand import Estimand
from .._model.problem import Problem
from .._runtime.rows import Indexed, RowProgram
from .._runtime.use import FOR_EACH_FIT, FOR_EACH_VALUE, IN_EVERY_PASS, IN_SCANS, ONCE, Use
from . import draws
from .interest import expand_interest

_DIFFERENCE = 1e-4  # in standard errors: the step for φ's second derivatives
_MOST_DIFFERENCED = 12  # parameters; with more, differences cost more than compiling does


def _value(problem: Problem, data: Data, x: jax.Array) -> jax.Array:
    return problem.log_likelihood(x, data)


def _derivatives(has_effects: bool, problem: Problem, data: Data, x: Any, basis: Any) -> Any:
    function = problem.log_likelihood if has_effects else problem.without_effects
    both = jax.value_and_grad(partial(function, data=data))
    (value, gradient), (_, hessian) = along(both, x, basis)
    return value, gradient, hessian


def _start(problem: Problem, data: Data, _: jax.Array) -> jax.Array:
    return problem.start(data)


def _phi_bend(route: Any, problem: Problem, data: Data, *arguments: jax.Array) -> jax.Array:
    fitted, basis, directions, x, u = arguments

    def slopes(x: jax.Array) -> jax.Array:
        return route.canonical(problem, data, fitted, basis, directions, x)[1] @ u

    def weighted(x: jax.Array) -> jax.Array:
        return pivot.gradient_in_y(problem, data, x) @ (u @ directions)

    # With a V, uᵀφ is one derivative in y, and its Hessian costs no more than that of ℓ.
    return (
        along(jax.grad(weighted), x, basis)[1] @ basis
        if route.has_v
        else along(slopes, x, basis)[1]
    )


def _program(
    problem: Problem, function: Any, options: tuple, shared: bool, cost: int, use: Use, _: tuple
) -> RowProgram:
    """It is traced once, so there is one for each tuple of its arguments' shapes."""
    shapes = problem.shapes

    def of_row(covariates: Any, y: jax.Array, rest: jax.Array, *arguments: Any) -> Any:
        own, lengths = unravel(rest, (None if shared else shapes.covariates, shapes.lengths))
        data = Data(unravel(y, shapes.y), covariates if shared else own, lengths)
        return function(*options, problem, data, *arguments)

    return RowProgram(of_row, cost, use)


def _with_care(directions: Any, care: int, *arguments: Any) -> jax.Array:
    return directions(*arguments, care)


class Likelihood:
    """The log-likelihood of some data sets; with a ``prior``, the log-posterior.

    Each method takes ``sets``, the number of the data set for each row of its other arguments.
    Derivatives are along the columns of ``basis``, which keeps their digits when the parameters
    are nearly collinear.
    """

    def __init__(
        self,
        problem: Problem,
        datasets: Datasets,
        route: Route | None = None,
        prior: Estimand | None = None,
    ) -> None:
        self.problem, self.layout, self.datasets = problem, problem.layout, datasets
        self.route, self.prior = route or best_route(problem), prior
        data, self.size = datasets.data, datasets.size
        self.y = flat_rows(data.y, self.size)
        own = None if datasets.shared else data.covariates
        self._rest = flat_rows((own, data.lengths), self.size)
        self.cost = cost_of(problem)
        self.richness = 1  # of a grouped model's draws

    def part(self, sets: np.ndarray) -> "Likelihood":
        """Of some of the data sets."""
        data, shared, _ = self.datasets
        own = take(data._replace(covariates=None) if shared else data, sets)
        own = own._replace(covariates=data.covariates) if shared else own
        return Likelihood(self.problem, self.datasets._replace(data=own), self.route, self.prior)

    def run(
        self,
        function: Callable[..., Any],
        sets: np.ndarray,
        *arguments: Any,
        options: tuple = (),
        cost: float = 1,
        use: Use = ONCE,
        y: np.ndarray | None = None,
    ) -> Any:
        """``function(*options, problem, data, *row)`` for each row; ``y`` replaces the data's.

        ``cost`` is relative to a derivative of the log-likelihood.
        """
        (data, shared, load), size = self.datasets, int(cost * self.cost)
        shapes = tuple((a.table if isinstance(a, Indexed) else a).shape[1:] for a in arguments)
        program = self.problem.cached(_program, function, options, shared, size, use, shapes)
        own = Indexed(self.y, sets) if y is None else y
        covariates = data.covariates if shared else None
        return program(covariates, own, Indexed(self._rest, sets), *arguments, load=load)

    def starts(self, sets: np.ndarray) -> np.ndarray:
        """The model's starting values, or the origin where it gives none."""
        given = self.problem.model.start
        if callable(given):
            return self.run(_start, sets, sets)
        x = self.layout.checked_vector(given or {}, "`start`", partial=True)
        return np.tile(x, (len(sets), 1))

    def derivatives(
        self,
        sets: np.ndarray,
        x: np.ndarray,
        basis: np.ndarray,
        y: np.ndarray | None = None,
        has_effects: bool = True,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """ℓ, its gradient along the axes, and its Hessian along the basis."""
        has_effects |= self.problem.model._grouping() is None
        use = IN_EVERY_PASS if has_effects else ONCE
        value, gradient, hessian = self.run(
            _derivatives, sets, x, basis, options=(has_effects,), use=use, y=y
        )
        if self.prior is not None:
            prior, slopes, bend = expand_interest(self.prior, sets, x, self.datasets.load)
            value, gradient = value + prior[:, 0], gradient + slopes[:, 0]
            hessian = hessian + basis.mT @ bend(np.ones_like(prior))
        return value, gradient, inner(hessian, basis.mT)

    def values(self, points: np.ndarray, sets: np.ndarray, use: Use = IN_SCANS) -> np.ndarray:
        """ℓ at a matrix of points for each of the data sets."""
        x, each = points.reshape(-1, self.layout.size), sets.repeat(points.shape[1])
        found = self.run(_value, each, x, cost=1 / self.layout.size, use=use)
        if self.prior is not None:
            found = found + expand_interest(self.prior, each, x, self.datasets.load)[0][:, 0]
        return found.reshape(points.shape[:2])

    def _of_route(self, use: Use) -> Callable[..., Any]:
        return partial(self.run, cost=self.route.cost(self.problem), use=use)

    def directions(
        self,
        sets: np.ndarray,
        x: np.ndarray,
        basis: np.ndarray,
        care: int = 0,
        y: np.ndarray | None = None,
    ) -> np.ndarray:
        """`Route.directions`."""
        run = self._of_route(ONCE if self.route.is_continuous else FOR_EACH_FIT)
        if self.route is GROUPS:
            drawn = run(groups.draws, sets, x, options=(care, self.richness))
            return draws.directions(self.run, sets, x, basis, drawn)
        return run(_with_care, sets, x, basis, options=(self.route.directions, care), y=y)

    def phi(self, sets: np.ndarray, fit: tuple[Indexed, ...], x: np.ndarray) -> Any:
        """`Route.canonical`. ``fit`` holds the estimate, its basis and its directions."""
        if self.route.canonical is None:
            return np.full(x.shape, np.nan), np.tile(np.eye(x.shape[1]), (len(x), 1, 1))
        if self.route is GROUPS:
            return draws.canonical(self.run, self.problem, sets, fit, x)
        return self._of_route(FOR_EACH_VALUE)(self.route.canonical, sets, *fit, x)

    def phi_bend(
        self, sets: np.ndarray, fit: tuple[Indexed, ...], x: np.ndarray
    ) -> Callable[[np.ndarray], np.ndarray]:
        """The Hessian of uᵀφ, as a function of u."""
        count, size = x.shape
        if size > _MOST_DIFFERENCED and self.route.canonical is not None:
            run = self._of_route(FOR_EACH_FIT)
            return partial(run, _phi_bend, sets, *fit, x, options=(self.route,))
        steps = _DIFFERENCE * fit[1].table[fit[1].rows].mT
        around = (x[:, None] + np.concatenate([steps, -steps], axis=1)).reshape(-1, size)
        repeated = tuple(Indexed(table, rows.repeat(2 * size)) for table, rows in fit)
        slopes = self.phi(sets.repeat(2 * size), repeated, around)[1]
        slopes = slopes.reshape(count, 2, size, size, size)
        bends = (slopes[:, 0] - slopes[:, 1]) / (2 * _DIFFERENCE)
        return lambda u: (bends @ u[:, None, :, None])[..., 0]
