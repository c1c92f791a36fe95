"""Laws that are known only by their log-densities: probabilities, quantiles and draws."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.errors import ModelError
from . import inversion
from .model import Model
from .ranges import Range, constrain, log_slope, real, unconstrain
from .tails import log_integral

_MOST_SUMMED, _MOST_COUNTS = 512, 2**20  # counts: past which a grid costs less, and in any sum


def least_count(model: Model) -> float:
    """Of a discrete model's support."""
    return float(np.ceil(model.support.low)) if model.support else 0.0


class Law(NamedTuple):
    """Of several values, in traced code. What cannot be found accurately is NaN.

    ``terms(y, theta)`` is the log-density of each value, which depends on no other. It may be given
    one count for all.
    """

    terms: Callable[[Array, Any], Array]
    theta: Any
    support: Range
    least: float | None = None  # if the values are counts

    @classmethod
    def of(cls, model: Model, terms: Callable[[Array, Any], Array], theta: Any) -> "Law":
        """On a model's support."""
        least = least_count(model) if model.discrete else None
        return cls(terms, theta, model.support or real(), least)

    def _on_the_line(self, free: Array) -> Array:
        """The log-density, after its support is mapped to the real line."""
        return self.terms(constrain(self.support, free), self.theta) + log_slope(self.support, free)

    def _log_masses(self, steps: Array) -> Array:
        """So many steps above the least count."""
        counts = self.least + steps
        return jnp.where(counts <= self.support.high, self.terms(counts, self.theta), -np.inf)

    def _free(self, limit: Array) -> Array:
        limit, support = lax.stop_gradient(limit), self.support
        inside = jnp.where(limit >= support.high, jnp.inf, unconstrain(support, limit))
        return jnp.where(limit <= support.low, -jnp.inf, inside)

    def log_probability(self, low: Array, high: Array) -> Array:
        """Of each continuous value lying between its limits. It has derivatives in theta."""
        held = self._replace(theta=lax.stop_gradient(self.theta))
        limits = self._free(low), self._free(high)
        return log_integral(self._on_the_line, held._on_the_line, self.support, *limits)

    def mid_p(self, counts: Array) -> Array:
        """The probability below each count, and half of that at it."""
        return inversion.mid_p(self._log_masses, counts - self.least, _MOST_COUNTS)

    def quantiles(self, shares: Array, any_size: bool = True) -> Array:
        """At the ``shares`` along the first axis: exact for small counts, and otherwise rough.

        Unless counts may be of ``any_size``, which takes longer to trace, large ones are NaN.
        """
        if self.least is None:
            every = jnp.ones(shares.shape[1:], bool)
            return constrain(self.support, inversion.zoomed(self._on_the_line, shares, every))

        def completed() -> Array:
            rough = inversion.zoomed(self._log_masses, shares, large, is_count=True)
            return jnp.where(large, jnp.round(rough), small)

        small = inversion.summed(self._log_masses, shares, _MOST_SUMMED)
        large = jnp.isnan(small[0])
        steps = lax.cond(jnp.any(large), completed, lambda: small) if any_size else small
        return self.least + steps

    def draw(self, key: Array) -> Array:
        """From the law of one value."""
        share = jax.random.uniform(key)
        if self.least is None:
            return constrain(self.support, inversion.around_the_mode(self._on_the_line, share))[0]
        if math.isinf(self.least):
            raise ModelError("Counts with no least value need a `sample` of their own.")
        steps = inversion.summed(
            lambda step: self._log_masses(step[None])[0], share[None], _MOST_COUNTS
        )
        return self.least + steps[0]
