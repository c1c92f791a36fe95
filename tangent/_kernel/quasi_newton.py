"""Optax's L-BFGS, to bring Newton's method within reach when it cannot get there alone."""

from typing import Any

import jax.numpy as jnp
import optax
from jax import Array, lax

from .linalg import dot
from .newton import Objective

_STEPS = 300
_PENALTY = 100.0


def approach(objective: Objective, x: Array, basis: Array) -> Array:
    """A point near a maximum. A constraint, in standard errors, becomes a penalty."""

    def loss(u: Array) -> Array:
        point = x + dot(basis, u)
        value = -objective.log_likelihood(point)
        if objective.gap is not None:
            value += _PENALTY * objective.gap(point) ** 2
        return jnp.where(jnp.isnan(value), jnp.inf, value)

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
