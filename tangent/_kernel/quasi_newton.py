"""Optax's L-BFGS, to bring Newton's method within reach when it cannot get there alone."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from .fit import Fit, objective_of, rough_point
from .likelihood import Sample
from .linalg import dot
from .newton import Objective
from .root import constrained_objective

_STEPS = 300
_PENALTY = 100.0


def _approach(objective: Objective, x: Array, basis: Array) -> Array:
    """A point near a maximum. A constraint, in standard errors, becomes a penalty."""

    def loss(u: Array) -> Array:
        point = x + dot(basis, u)
        value = -objective.log_likelihood(point)
        if objective.gap is not None:
            value += _PENALTY * jnp.sum(objective.gap(point) ** 2)
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    import optax  # slow to import, and seldom needed

    solver = optax.lbfgs()
    value_and_gradient = optax.value_and_grad_from_state(loss)

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        u, state, count, _ = carry
        value, gradient = value_and_gradient(u, state=state)
        update, state = solver.update(gradient, state, u, value=value, grad=gradient, value_fn=loss)
        improved = optax.tree_utils.tree_get(state, "value") < value - 1e-10
        return jnp.where(improved, u + update, u), state, count + 1, improved

    origin = jnp.zeros_like(x)
    start = (origin, solver.init(origin), 0, jnp.array(True))
    u = lax.while_loop(lambda carry: carry[3] & (carry[2] < _STEPS), step, start)[0]
    return x + dot(basis, u)


def fit_hint(sample: Sample) -> Array:
    """A start for the full fit."""
    x = rough_point(sample)
    scale = jnp.where(sample.problem.layout.bounded | (x == 0), 1.0, jnp.abs(x))
    return _approach(objective_of(sample), x, jnp.diag(scale))


def root_hint(sample: Sample, fit: Fit, value: Array) -> Array:
    """A start for the constrained fit."""
    return _approach(constrained_objective(sample, fit, value), fit.x, fit.basis)
