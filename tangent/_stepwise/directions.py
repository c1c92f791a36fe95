"""V, the test of a pivot, and data moved along it. Small Jacobians are solved by NumPy."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._method.arrays import along
from .._method.linalg import solve_each
from .._method.routes import CENSORED, SKOVGAARD, contour, pivot, skovgaard
from .._method.routes.sparsity import find_triangle, is_elementwise
from .._model.data import ONE_FIT, Data, ravel, take
from .._model.frequencies import frequencies_of, weighted
from .._model.problem import Problem
from .likelihood import Likelihood

# Up to the first size a dense Jacobian is the quickest; up to the second, unless it is triangular.
_ALWAYS_DENSE, LARGEST_DENSE = 64, 500
# In standard errors. One of these is short enough for the curvature, and long enough for rounding.
_DIFFERENCES = (1e-3, 1e-5, 1e-7)
LARGEST_IMBALANCE = 1e-3  # in the log-density of the pivot, for a move of one standard error


class Linearised(NamedTuple):
    """The pivot z near some data and parameters."""

    values: np.ndarray
    directions: np.ndarray  # V = −z_y⁻¹ z_θ, transposed
    step: np.ndarray  # the change in y that takes z to a goal
    log_determinant: Any  # of z_y, if asked for; NaN if that is large and not triangular


def _targets(problem: Problem, data: Data, x: jax.Array, basis: jax.Array) -> Any:
    return along(partial(problem.pivot, data=data), x, basis)


def _jacobians(diagonal: bool, problem: Problem, data: Data, x: Any, basis: Any) -> Any:
    function, y = partial(pivot.of_data, problem, data, x), ravel(data.y)
    with pivot.differentiating_pivot():
        if diagonal:
            in_y = jax.jvp(function, (y,), (jnp.ones_like(y),))[1]
        else:
            in_y = jax.jacfwd(function)(y)
        return *_targets(problem, data, x, basis), in_y


def _solved(care: int, problem: Problem, data: Data, x: Any, basis: Any, goal: Any) -> Any:
    with pivot.differentiating_pivot():
        values, in_theta = _targets(problem, data, x, basis)
        _, solve = pivot.linearised(problem, data, x, care)
    solution: Any = solve(jnp.vstack([-in_theta, goal - values]))
    return Linearised(values, solution[:-1], solution[-1], pivot.log_determinant(problem, data, x))


def _of_repeats(problem: Problem, data: Data, x: Any) -> Any:
    """What further rows add to log |det z_y|. Only its own pivot depends on a repeated value."""
    y = ravel(data.y)
    moved = jnp.where(frequencies_of(data) > 1, 1.0, 0.0)
    slopes = jax.jvp(partial(pivot.of_data, problem, data, x), (y,), (moved,))[1]
    logs = jnp.log(jnp.abs(jnp.where(moved > 0, slopes, 1.0)))
    return jnp.sum(weighted(logs, data) - logs)


def _is_dense(problem: Problem) -> bool:
    if problem.size <= _ALWAYS_DENSE:
        return True
    return problem.size <= LARGEST_DENSE and problem.cached(find_triangle) is None


def linearise(
    likelihood: Likelihood,
    sets: np.ndarray,
    x: np.ndarray,
    basis: np.ndarray,
    y: np.ndarray | None = None,
    goal: np.ndarray | None = None,
    care: int = 0,
    determinant: bool = False,
) -> Linearised:
    """At the data, or at ``y``. With ``care``, nothing is assumed about a large Jacobian."""
    found = _linearised(likelihood, sets, x, basis, y, goal, care, determinant)
    if not determinant or frequencies_of(likelihood.problem.shapes) is None:
        return found
    further = likelihood.run(_of_repeats, sets, x, y=y)
    return found._replace(log_determinant=found.log_determinant + further)


def _linearised(
    likelihood: Likelihood,
    sets: np.ndarray,
    x: np.ndarray,
    basis: np.ndarray,
    y: np.ndarray | None,
    goal: np.ndarray | None,
    care: int,
    determinant: bool,
) -> Linearised:
    problem = likelihood.problem
    goal = np.zeros((len(x), problem.size)) if goal is None else goal
    diagonal = problem.cached(is_elementwise)
    if not (diagonal or _is_dense(problem)):
        return likelihood.run(_solved, sets, x, basis, goal, options=(care,), y=y)
    cost = 1 if diagonal else 1 + problem.size // x.shape[1]
    values, in_theta, in_y = likelihood.run(
        _jacobians, sets, x, basis, options=(diagonal,), cost=cost, y=y
    )
    targets = np.concatenate([-in_theta, (goal - values)[:, None]], axis=1)
    real = problem.is_real(take(likelihood.datasets.data.lengths, sets), np)
    if diagonal:
        solution = targets / in_y[:, None]
        log_determinant = np.log(np.abs(in_y)).sum(axis=1, where=real)
    else:
        solution, log_determinant = solve_each(in_y, targets.mT).mT, None
        if determinant:
            log_determinant = np.linalg.slogdet(
                np.where(real[..., None], in_y, np.eye(problem.size))
            )[1]
    return Linearised(values, solution[:, :-1], solution[:, -1], log_determinant)


def directions_at(
    likelihood: Likelihood, sets: np.ndarray, x: np.ndarray, basis: np.ndarray, care: int
) -> np.ndarray:
    """What the route's φ needs of these estimates."""
    if likelihood.route.uses_pivot:
        return linearise(likelihood, sets, x, basis, care=care).directions
    is_alone = likelihood.datasets.load == ONE_FIT
    if likelihood.route is SKOVGAARD and is_alone and skovgaard.are_few(likelihood.problem):
        return likelihood.run(skovgaard.draws, sets, x, cost=SKOVGAARD.cost(likelihood.problem))
    if likelihood.route.directions is None:
        return np.zeros((len(x), 0))
    return likelihood.directions(sets, x, basis, care)


def imbalance(
    likelihood: Likelihood,
    sets: np.ndarray,
    x: np.ndarray,
    move: np.ndarray,
    velocity: np.ndarray,
    change: np.ndarray,
    tolerance: float = LARGEST_IMBALANCE,
) -> np.ndarray:
    """How far the pivot's own density is from constant, as it must be along V; NaN if untested.

    That density is f / |det z_y|. As θ goes along ``move`` and y along ``velocity``, log f
    changes at the rate ``change``.
    """
    least, rows = np.full(len(sets), np.nan), np.arange(len(sets))
    for difference in _DIFFERENCES:
        both, steps = np.tile(rows, 2), np.repeat([[difference], [-difference]], len(rows), axis=0)
        y = likelihood.y[sets[both]] + steps * velocity[both]
        unused = np.zeros((len(both), x.shape[1], x.shape[1]))
        found = linearise(
            likelihood, sets[both], x[both] + steps * move[both], unused, y, determinant=True
        )
        stretch = np.subtract(*found.log_determinant.reshape(2, -1)) / (2 * difference)
        least[rows] = np.fmin(least[rows], np.abs(change[rows] - stretch))
        if not (rows := rows[least[rows] > tolerance]).size:
            break
    return least


def moved_data(
    likelihood: Likelihood, sets: np.ndarray, origin: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """For a continuous route, as the parameters go from ``origin`` to ``x``. It may hold NaN."""
    problem, y = likelihood.problem, likelihood.y[sets]
    line = np.zeros((*x.shape, x.shape[1]))
    line[..., 0] = x - origin
    if likelihood.route.uses_pivot:
        goal = linearise(likelihood, sets, origin, line).values

        def newton(y: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            found = linearise(likelihood, sets[own], x[own], line[own], y, goal[own])
            return goal[own] - found.values, found.step

        return contour.solved(np, newton, y, np.arange(len(sets)))

    def velocity(y: np.ndarray, time: np.ndarray) -> np.ndarray:
        return likelihood.directions(sets, origin + time * (x - origin), line, y=y)[:, 0]

    if likelihood.route is CENSORED:
        return contour.followed_limits(np, velocity, problem.complete.support, y)
    return contour.followed(np, velocity, problem.support, y)
