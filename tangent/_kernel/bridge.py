"""Interpolation across the estimate, where r* - r is 0/0."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

NODES = np.array([-2.0, -1.0, 1.0, 2.0])  # in windows
# Within this share of the window, the direct r* has too few digits even for a tally.
CORE = 0.02


def window(magnitude: Any, xp: Any = jnp) -> Any:
    """The |r| within which rounding, divided by r cubed, would pass about 1e-8."""
    rounding = np.finfo(np.float64).eps * magnitude
    return xp.clip(xp.exp(xp.log(rounding / 1e-8) / 3), 0.02, 0.25)


def interpolate(nodes: Array, values: Array, at: Array) -> Array:
    """Lagrange's polynomial through the nodes."""
    own = np.eye(len(nodes), dtype=bool)
    factors = jnp.where(own, 1.0, (at - nodes) / (nodes[:, None] - nodes + own))
    return jnp.sum(values * jnp.prod(factors, axis=1))


def blend(inner: Array, outer: Array, distance: Array) -> Array:
    """``inner`` up to a distance of one half, ``outer`` from one, and a smooth step between."""
    t = jnp.clip(2 * distance - 1, 0.0, 1.0)
    return jnp.where(t > 0, inner + t * t * (3 - 2 * t) * (outer - inner), inner)
