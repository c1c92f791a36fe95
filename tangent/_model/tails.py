"""The integral behind the probabilities of a `Law`."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.tolerances import TINY
from .ranges import Range

Density = Callable[[Array], Array]  # the logarithm, for each value on the real line

_STEP = 1 / 12
_TIMES = np.arange(-3.25, 3.7, _STEP)
_DISTANCES = np.exp(np.pi / 2 * np.sinh(_TIMES))[:, None]
_WEIGHTS = _STEP * np.pi / 2 * np.cosh(_TIMES)[:, None] * _DISTANCES
_SIDES = np.array([-1.0, 1.0])[:, None, None]
_SIGNS = np.resize([1.0, -1.0], (2, len(_TIMES), 1))
# On the line: how far floats reach, and `constrain` for an interval; and how near they come to an
# end other than zero, as a share of it, with half their digits left.
_FURTHEST, _FURTHEST_BETWEEN, _NEAREST = 650.0, 190.0, 1e-9
_LEAST_REACH, _FAR_SPACING = 10.0, 1 / 6  # from the peak; of the last points, as a share of that
# Of a continued parabola. It outweighs rounding, which could else add mass to an absurdly wide law.
_LEAST_BEND = 2e-12
_FURTHEST_PEAK = 340.0  # beyond, the square of y in the curvature there leaves the floats
_MODE_STEPS = 24
_NEGLIGIBLE = 60.0  # below the largest term, in log units
# The disagreement of the odd and even nodes; the error of the whole rule is near its square.
_TOLERANCE = 3e-3


def slope_of(function: Callable[[Array], Any], at: Array) -> tuple[Any, Any]:
    """An elementwise function's values and derivatives."""
    return jax.jvp(function, (at,), (jnp.ones_like(at),))


def peak_of(
    density: Density, low: Array, high: Array, steps: int = _MODE_STEPS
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


def _has_an_end(support: Range) -> bool:
    return math.isfinite(support.low) or math.isfinite(support.high)


def _reach(support: Range, end: float) -> tuple[float, bool]:
    """How far out on the line values can still be told from this end, and whether that is near."""
    width = support.high - support.low
    if end == 0 or math.isinf(end):
        return _FURTHEST if math.isinf(width) else _FURTHEST_BETWEEN, False
    return math.log((1.0 if math.isinf(width) else width) / (_NEAREST * abs(end))), True


def edges_from(support: Range, origin: Array) -> tuple[Array, np.ndarray]:
    """For each side, the distance past which a density must be continued, not evaluated; and
    whether that is because of an end other than zero."""
    reach, is_near = zip(_reach(support, support.low), _reach(support, support.high), strict=True)
    edges = np.array(reach)[:, None] - _SIDES[:, 0] * origin
    return jnp.maximum(edges, _LEAST_REACH), np.array(is_near)[:, None]


def _outward(density: Density, support: Range, peak: Array, distances: Array) -> Array:
    """The log-density at a table of distances on each side of the peak.

    A beta law may have much of its mass nearer to 1 than any float. There it is continued as a
    line, which is a power law; toward zero or infinity as a parabola, which a lognormal law is.
    """

    def at(distances: Array) -> Array:
        points = peak + _SIDES * distances
        return jax.vmap(density)(points.reshape(-1, *peak.shape)).reshape(points.shape)

    if not _has_an_end(support):
        return at(distances)
    edge, is_near = (part[:, None] for part in edges_from(support, peak))
    spacing = jnp.where(is_near, 1.0, _FAR_SPACING * edge)
    steps = jnp.maximum(distances - edge, 0.0) / spacing
    is_needed = jnp.any(steps > 0, axis=1, keepdims=True)
    anchors = jnp.where(is_needed, edge - spacing * np.arange(3.0)[:, None], 0.0)
    found = at(jnp.concatenate([anchors, jnp.minimum(distances, edge)], axis=1))
    last, second, third, inside = jnp.split(found, [1, 2, 3], axis=1)
    bend = (jnp.minimum(last - 2 * second + third, 0.0) - _LEAST_BEND) * ~is_near
    return inside + jnp.where(steps > 0, steps * (last - second + (steps + 1) / 2 * bend), 0.0)


def log_integral(density: Density, held: Density, support: Range, low: Array, high: Array) -> Array:
    """Of each density between its limits on the line; NaN where that cannot be had accurately.

    A double-exponential rule runs out to each limit from the interval's highest point. Its nodes
    come from ``held``, the same function with no derivatives, so derivatives are integrals too.
    """
    peak, scale = peak_of(held, low, high)
    room = jnp.stack([peak - low, high - peak])[:, None]
    unit = scale / (1 + scale / room)
    squeeze = jnp.where(room > 0, 1 / (1 + unit * _DISTANCES / room), 0.0)
    distances, weight = unit * _DISTANCES * squeeze, unit * _WEIGHTS * squeeze**2

    log_densities, top = _outward(held, support, peak, distances), held(peak)
    # Far out a density may be NaN, and even a zero weight would carry that into the derivatives.
    central = jnp.sum(weight[:, len(_TIMES) // 2], axis=0)
    used = log_densities + jnp.log(weight / central) > top - _NEGLIGIBLE
    used &= log_densities < top + _NEGLIGIBLE  # an overflow
    log_densities = _outward(density, support, peak, jnp.where(used, distances, 0.0))
    parts = jnp.where(used, weight, 0.0) * jnp.exp(log_densities - top)
    mass, error = jnp.sum(parts, axis=(0, 1)), jnp.sum(lax.stop_gradient(parts) * _SIGNS, (0, 1))
    furthest = _FURTHEST_PEAK if _has_an_end(support) else np.inf
    is_accurate = (jnp.abs(error) <= _TOLERANCE * mass) & (jnp.abs(peak) < furthest)
    return jnp.where(is_accurate, top + jnp.log(mass), jnp.nan)
