"""The compiled functions that a batch runs on its rows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.compiler import quickly
from .._kernel import homing
from .._kernel.fit import Fit, fit
from .._kernel.joint import joint_root
from .._kernel.likelihood import Likelihood, Sample
from .._kernel.root import Root, root
from .._kernel.search import constrained_restarts
from .._model.data import Data
from .._model.problem import Problem
from .._runtime.devices import current_device
from .._runtime.rows import RowProgram

careful_fit = partial(fit, careful=True)


def _row_program(
    _: Problem, function: Callable[..., Any], likelihood: Likelihood, single: bool, platform: str
) -> RowProgram:
    return RowProgram(function, likelihood, single)


def row_program(likelihood: Likelihood, function: Callable[..., Any], single: bool) -> RowProgram:
    """``function(sample, *row)``, compiled once for as long as the problem is kept."""
    platform = current_device().platform
    return likelihood.problem.kept(_row_program, function, likelihood, single, platform)


def homed_root(
    sample: Sample, fitted: Fit, start: jax.Array, settings: jax.Array
) -> tuple[jax.Array, Root]:
    """The root at a value, or after some ``steps`` from it toward a target."""
    value, target, adjusted, steps = settings
    restarts = constrained_restarts(start.size)

    def root_at(trail: homing.Trail, value: jax.Array, last: jax.Array) -> Root:
        near = homing.start_near(fitted, trail, value, sample.problem.layout.bounded)
        return root(sample, fitted, value, last * restarts, jnp.where(steps > 0, near, start))

    def miss_of(found: Root) -> jax.Array:
        return found.r + jnp.where(adjusted > 0, found.adjustment, 0.0) - target

    trail = homing.at_estimate(fitted)
    trail = homing.home_in(root_at, miss_of, trail, value, steps.astype(int), 1e-11, verify=True)
    return trail.value, trail.root


def prepare(_: Problem, likelihood: Likelihood, single: bool) -> None:
    """Compile, side by side, the two programs that every batch needs."""
    problem = likelihood.problem
    vector, settings = (jax.ShapeDtypeStruct((size,), float) for size in (problem.layout.size, 4))
    fitting = row_program(likelihood, fit, single)
    fitting.prepare(problem.shapes, vector)
    if problem.is_joint:
        value = jax.ShapeDtypeStruct((problem.dimension,), float)
        row_program(likelihood, joint_root, single).prepare(
            problem.shapes, fitting.results, value, vector
        )
        return
    rooting = row_program(likelihood, homed_root, single)
    rooting.prepare(problem.shapes, fitting.results, vector, settings)


def probe(problem: Problem) -> Callable[[Any, Data], Any]:
    """The log-likelihood and the interest at each of some points. Get it through `Problem.kept`."""

    def both(x: jax.Array, data: Data) -> tuple[jax.Array, jax.Array]:
        return problem.log_likelihood(x, data), problem.psi(x, data)

    compiled = quickly(lambda points, data: jax.lax.map(partial(both, data=data), points))
    return lambda points, data: jax.tree.map(np.asarray, compiled(points, data))
