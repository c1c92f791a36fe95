"""The probability of an interval, from a log-density alone."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.tolerances import TINY
from .ranges import Range, constrain, log_slope, unconstrain

# ``terms(y, theta)``: the log-density of each observation, which depends on no other.
Terms = Callable[[Array, Any], Array]

_STEP = 1 / 12
_TIMES = np.arange(-3.25, 3.7, _STEP)
_DISTANCES = np.exp(np.pi / 2 * np.sinh(_TIMES))[:, None]
_WEIGHTS = _STEP * np.pi / 2 * np.cosh(_TIMES)[:, None] * _DISTANCES
_MODE_STEPS = 24
_NEGLIGIBLE = 60.0  # below the largest term, in log units
# The disagreement of the odd and even nodes; the error of the whole rule is near its square.
_TOLERANCE = 3e-3


def slope_of(function: Callable[[Array], Any], at: Array) -> tuple[Any, Any]:
    """An elementwise function's values and derivatives."""
    return jax.jvp(function, (at,), (jnp.ones_like(at),))


def on_the_line(terms: Terms, support: Range, theta: Any, free: Array) -> Array:
    """The log-density, after its support is mapped to the real line."""
    return terms(constrain(support, free), theta) + log_slope(support, free)


def peak_of(
    density: Callable[[Array], Array], low: Array, high: Array, steps: int = _MODE_STEPS
) -> tuple[Array, Array]:
    """The highest point of each interval, by safeguarded Newton steps, and the scale there."""

    def advance(turn: Any, state: tuple[Array, ...]) -> tuple[Array, ...]:
        at, left, right, boost, _, _ = state
        (_, slope), (_, bend) = slope_of(partial(slope_of, density), at)
        rising = jnp.where(jnp.isnan(slope), at - left < right - at, slope > 0)
        left, right = jnp.where(rising, at, left), jnp.where(rising, right, at)
        # On an exponential flank Newton's steps stay short. While far off they are lengthened,
        # until one has passed the peak; after that every other one is a bisection.
        far = slope**2 > 4 * jnp.abs(bend)
        passed = ((left > low) | (left == start)) & ((right < high) | (right == start))
        step = boost * slope / (jnp.abs(bend) + 0.1 * slope**2 / boost + TINY)
        trial = at + jnp.where(passed, slope / (jnp.abs(bend) + TINY), step)
        usable = (trial >= left) & (trial <= right) & ~(passed & far & (turn % 2 == 1))
        middle = jnp.where(jnp.isfinite(left + right), (left + right) / 2, at)
        boost, scale = jnp.where(far, 4 * boost, 1.0), lax.rsqrt(slope**2 + jnp.abs(bend))
        return jnp.where(usable, trial, middle), left, right, boost, at, scale

    start = jnp.where(jnp.isfinite(low), low, jnp.where(jnp.isfinite(high), high, 0.0))
    ones = jnp.ones_like(start)
    *_, at, scale = lax.fori_loop(0, steps, advance, (start, low, high, ones, start, ones))
    return at, jnp.where(jnp.isfinite(scale), scale, 1.0)


def log_probability(terms: Terms, support: Range, theta: Any, low: Array, high: Array) -> Array:
    """Of each observation lying between its limits; NaN where that cannot be had accurately.

    A double-exponential rule runs out to each limit from the interval's highest point. Its nodes
    are held fixed under differentiation, so derivatives are integrals too.
    """
    low, high = (
        jnp.where(
            end <= support.low,
            -jnp.inf,
            jnp.where(end >= support.high, jnp.inf, unconstrain(support, end)),
        )
        for end in map(lax.stop_gradient, (low, high))
    )
    frozen = partial(on_the_line, terms, support, lax.stop_gradient(theta))
    peak, scale = peak_of(frozen, low, high)
    nodes, weights = [], []
    for side, room in ((-1, peak - low), (1, high - peak)):
        unit = scale / (1 + scale / room)
        squeeze = jnp.where(room > 0, 1 / (1 + unit * _DISTANCES / room), 0.0)
        nodes.append(peak + side * unit * _DISTANCES * squeeze)
        weights.append(unit * _WEIGHTS * squeeze**2)
    points, weight = jnp.concatenate(nodes), jnp.concatenate(weights)
    log_densities = jax.vmap(frozen)(points)
    top = frozen(peak)
    # Far out a density may be NaN, and even a zero weight would carry that into the derivatives.
    central = jnp.sum(weight[len(_TIMES) // 2 :: len(_TIMES)], axis=0)
    used = log_densities + jnp.log(weight / central) > top - _NEGLIGIBLE
    used &= log_densities < top + _NEGLIGIBLE  # an overflow
    log_densities = jax.vmap(partial(on_the_line, terms, support, theta))(
        jnp.where(used, points, peak)
    )
    parts = jnp.where(used, weight, 0.0) * jnp.exp(log_densities - top)
    mass = jnp.sum(parts, axis=0)
    error = jnp.sum(lax.stop_gradient(parts) * np.resize([1.0, -1.0], len(points))[:, None], axis=0)
    return jnp.where(jnp.abs(error) <= _TOLERANCE * mass, top + jnp.log(mass), jnp.nan)
