"""A head start for the search for a confidence limit, without a return to Python at each step."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from .fit import Fit
from .newton import select
from .root import Root, blank_root

MOST_STEPS = 12


def home_in(
    root_at: Callable[[Array], Root],
    fit: Fit,
    value: Array,
    target: Array,
    weight: Array,
    steps: Array,
) -> tuple[Array, Root]:
    """Plain secant steps toward r + weight (r* - r) = target, for as long as each gains.

    Returns the best value and its root. With one step, that is the root at ``value``. Brackets,
    edges and failures are left to the host's search, which starts from this value.
    """

    def step(state: tuple) -> tuple:
        left, trial, best, best_miss, best_root = state
        found = root_at(trial)
        miss = found.r + jnp.where(weight > 0, found.adjustment, 0.0) - target
        first = left == steps
        slope = jnp.where(first, -1 / fit.standard_error, (miss - best_miss) / (trial - best))
        gained = first | (jnp.abs(miss) < jnp.abs(best_miss))
        going = gained & (jnp.abs(miss) > 1e-11) & (slope < 0)
        kept = select(gained, (trial, miss, found), (best, best_miss, best_root))
        return jnp.where(going, left - 1, 0), trial - miss / slope, *kept

    start = (steps, value, value, value, blank_root(fit))
    _, _, best, _, found = lax.while_loop(lambda state: state[0] > 0, step, start)
    return best, found
