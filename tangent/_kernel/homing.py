"""The search for a confidence limit on a well-behaved curve, with no return to Python."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .fit import Fit
from .likelihood import Sample
from .linalg import dot
from .newton import select
from .root import Root, blank_root

MOST_STEPS = 12


class Trail(NamedTuple):
    """The best value so far, its root, and the slope of the statistic there."""

    value: Array
    root: Root
    slope: Array


def at_estimate(fit: Fit) -> Trail:
    """Where every search begins."""
    return Trail(fit.estimate, blank_root(fit)._replace(x=fit.x), -1 / fit.standard_error)


def first_value(sample: Sample, fit: Fit, target: Array) -> Array:
    """Like the Wald limit, but a value that the interest can take."""
    wald = fit.estimate - target * fit.standard_error
    value = sample.psi(fit.x - target * dot(fit.basis, fit.heading))
    share = (value - fit.estimate) / (wald - fit.estimate)
    return jnp.where((share > 0.1) & (share < 10), value, wald)


def start_near(fit: Fit, trail: Trail, value: Array, bounded: Array) -> Array:
    """The constrained maximum at ``value``, extrapolated from the estimate and the trail."""
    distance = trail.value - fit.estimate
    tangent = dot(fit.basis, fit.heading) / fit.standard_error
    course = jnp.where(distance == 0, tangent, (trail.root.x - fit.x) * (1 / distance))
    step = (value - trail.value) * course
    return trail.root.x + step * (1 / jnp.maximum(1.0, jnp.max(jnp.abs(step) * bounded)))


def home_in(
    root_at: Callable[[Trail, Array, Array], Root],
    miss_of: Callable[[Root], Array],
    trail: Trail,
    value: Array,
    steps: Array | int,
    tolerance: float,
    *,
    verify: bool = False,
) -> Trail:
    """Secant steps from ``value`` toward a miss of zero, for as long as they gain.

    ``root_at(trail, value, last)`` finds a root. With ``verify``, a last step returns to the
    best value. Brackets, edges and failures are left to the host's search.
    """

    def step(state: tuple[Array, Array, Trail, Array]) -> tuple[Array, Array, Trail, Array]:
        left, trial, best, best_miss = state
        first, last = left == steps + verify, verify & (left == 1)
        found = root_at(best, trial, last)
        miss = miss_of(found)
        slope = (miss - best_miss) / (trial - best.value)
        gained = (slope < 0) & (first | (jnp.abs(miss) < jnp.abs(best_miss)))
        best, best_miss = select(
            gained | last, (Trail(trial, found, slope), miss), (best, best_miss)
        )
        going = (gained | jnp.isnan(miss)) & (jnp.abs(best_miss) > tolerance) & (left > 1 + verify)
        following = jnp.where(gained, trial - miss / slope, (trial + best.value) / 2)
        left = jnp.where(going, left - 1, jnp.where(last, 0, int(verify)))
        return left, jnp.where(going, following, best.value), best, best_miss

    start = (jnp.asarray(steps + verify, int), value, trail, miss_of(trail.root))
    return lax.while_loop(lambda state: state[0] > 0, step, start)[2]
