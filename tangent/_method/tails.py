"""From r and its adjustment to tail probabilities, for NumPy and JAX arrays alike."""

import math
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import lax

from .._base.methods import LIKELIHOOD_METHODS
from .._base.results import Statistics
from .rstar import Deviates

_BESIDE_ZERO = 1e-100  # an r that can be divided by, and still multiplied without underflow


def normal_statistic(deviates: Deviates, method: str) -> Any:
    """The statistic of a method that refers one to the standard normal."""
    return deviates.r + deviates.adjustment if method == "rstar" else getattr(deviates, method)


def as_statistics(deviates: Deviates, xp: Any) -> Statistics:
    """The public form, with q from r* = r + log(q / r) / r."""
    q = deviates.r * xp.exp(deviates.adjustment * deviates.r)
    return Statistics(
        deviates.wald, deviates.r, q, deviates.r + deviates.adjustment, deviates.status
    )


def lugannani_rice_shift(deviates: Deviates, xp: Any) -> Any:
    """Φ′(r)(1/r - 1/q), which is finite at r = 0 in this form."""
    r = xp.where(deviates.r == 0, _BESIDE_ZERO, deviates.r)
    # Far out, Φ′(r) is zero and must not meet an infinite r / q.
    excess = xp.expm1(xp.minimum(-deviates.adjustment * r, 700.0))
    return -xp.exp(-0.5 * r * r) * excess / (r * math.sqrt(2 * math.pi))


def lugannani_rice(deviates: Deviates, xp: Any, special: Any) -> Any:
    """Its significance as a normal quantile, found in the nearer tail, which keeps its digits."""
    sign = xp.where(deviates.r > 0, 1.0, -1.0)
    tail = special.ndtr(-xp.abs(deviates.r)) - sign * lugannani_rice_shift(deviates, xp)
    return -sign * special.ndtri(xp.clip(tail, 0.0, 1.0))


def statistic_by_number(deviates: Deviates, method: Any) -> Any:
    """In traced code, the statistic of the method at this place in `LIKELIHOOD_METHODS`."""
    from jax.scipy import special

    branches = [partial(normal_statistic, deviates, name) for name in LIKELIHOOD_METHODS[:3]]
    return lax.switch(method, [*branches, partial(lugannani_rice, deviates, jnp, special)])
