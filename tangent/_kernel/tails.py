"""From r and its adjustment to tail probabilities, for NumPy and JAX arrays alike."""

import math
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import lax

from .._base.methods import LIKELIHOOD_METHODS
from .._base.results import Statistics
from .root import Root


def normal_statistic(root: Root, method: str) -> Any:
    """The statistic of a method that refers one to the standard normal."""
    return root.r + root.adjustment if method == "rstar" else getattr(root, method)


def as_statistics(root: Root, xp: Any) -> Statistics:
    """The public form, with q from r* = r + log(q / r) / r."""
    q = root.r * xp.exp(root.adjustment * root.r)
    return Statistics(root.wald, root.r, q, root.r + root.adjustment, root.status)


def lugannani_rice_shift(root: Root, xp: Any) -> Any:
    """Φ′(r)(1/r - 1/q), which is finite at r = 0 in this form."""
    r = xp.where(root.r == 0, 1e-100, root.r)
    # Far out, Φ′(r) is zero and must not meet an infinite r / q.
    excess = xp.expm1(xp.minimum(-root.adjustment * r, 700.0))
    return -xp.exp(-0.5 * r * r) * excess / (r * math.sqrt(2 * math.pi))


def lugannani_rice(root: Root, xp: Any, special: Any) -> Any:
    """Its significance as a normal quantile, found in the nearer tail, which keeps its digits."""
    sign = xp.where(root.r > 0, 1.0, -1.0)
    tail = special.ndtr(-xp.abs(root.r)) - sign * lugannani_rice_shift(root, xp)
    return -sign * special.ndtri(xp.clip(tail, 0.0, 1.0))


def statistic_by_number(root: Root, method: Any) -> Any:
    """In traced code, the statistic of the method at this place in `LIKELIHOOD_METHODS`."""
    from jax.scipy import special

    branches = [partial(normal_statistic, root, name) for name in LIKELIHOOD_METHODS[:3]]
    return lax.switch(method, [*branches, partial(lugannani_rice, root, jnp, special)])
