"""Links between a linear predictor and the parameter that it stands for."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import scipy
from jax import Array
from jax.scipy.special import log_ndtr, logit, ndtri

import tangent as tg

from ._types import Theta


class Link(NamedTuple):
    """``inverse(xp, eta)`` is monotone, in NumPy or JAX, and has its values between the ``ends``.

    ``logs(eta)`` are those of that value and, for a chance, of one minus it. They keep their
    digits where the value has rounded to an end.
    """

    forward: Callable[[Array], Array]
    inverse: Callable[[Any, Any], Any]
    ends: tuple[float, float] = (0.0, 1.0)
    logs: Callable[[Array], tuple[Array, ...]] = lambda _: ()


def log_of(theta: Theta, name: str) -> Array:
    """The logarithm of a parameter, from its link if that has given it."""
    return theta[f"log {name}"] if f"log {name}" in theta else jnp.log(theta[name])


def log_of_other(theta: Theta, name: str) -> Array:
    """The same for one minus a chance."""
    return theta[f"log not {name}"] if f"log not {name}" in theta else jnp.log1p(-theta[name])


@jax.custom_jvp
def log_logit(eta: Array) -> tuple[Array, Array]:
    """The logarithms of the two tails of the logistic law."""
    shared = jnp.log1p(jnp.exp(-jnp.abs(eta)))
    return jnp.minimum(eta, 0.0) - shared, -jnp.maximum(eta, 0.0) - shared


@log_logit.defjvp
def _logit_slopes(at: tuple[Array], change: tuple[Array]) -> tuple[Any, Any]:
    # Shorter than those that JAX derives, and right at zero too.
    (eta,), (step,) = at, change
    return log_logit(eta), (step * jax.lax.logistic(-eta), -step * jax.lax.logistic(eta))


def log_probit(eta: Array) -> tuple[Array, Array]:
    """Of the normal law."""
    success, failure = log_ndtr(jnp.stack([eta, -eta]))
    return success, failure


def log_cloglog(eta: Array) -> tuple[Array, Array]:
    """Of the law of a minimum. Beyond the clip the first tail is 1, or exp(eta), to every digit."""
    below = jnp.log(-jnp.expm1(-jnp.exp(jnp.clip(eta, -40.0, 6.0)))) + jnp.minimum(eta + 40, 0.0)
    return below, -jnp.exp(jnp.minimum(eta, 500.0))


def _special(xp: Any) -> Any:
    return jax.scipy.special if xp is jnp else scipy.special


_LINE, _HALF = (-math.inf, math.inf), (0.0, math.inf)
LINKS = {
    "identity": Link(lambda value: value, lambda xp, eta: eta, _LINE),
    "log": Link(jnp.log, lambda xp, eta: xp.exp(eta), _HALF, lambda eta: (eta,)),
    "logit": Link(logit, lambda xp, eta: _special(xp).expit(eta), logs=log_logit),
    "probit": Link(ndtri, lambda xp, eta: _special(xp).ndtr(eta), logs=log_probit),
    "cloglog": Link(
        lambda value: jnp.log(-jnp.log1p(-value)),
        lambda xp, eta: -xp.expm1(-xp.exp(eta)),
        logs=log_cloglog,
    ),
    # A limit beyond zero is infinite.
    "inverse": Link(jnp.reciprocal, lambda xp, eta: 1 / xp.maximum(eta, 0.0), _HALF),
    "sqrt": Link(jnp.sqrt, lambda xp, eta: xp.maximum(eta, 0.0) ** 2, _HALF),
}
HALF_LINKS = ("inverse", "sqrt")  # whose predictor must be positive


def require_link(name: Any, choices: Any = LINKS) -> None:
    """One of these."""
    if not isinstance(name, str) or name not in choices:
        raise tg.ArgumentError(f"`link` must be one of {list(choices)}, not {name!r}.")


def link_for(within: tg.Range, name: str | None) -> Link:
    """By default, that which maps the range onto the line. A link of a chance is stretched over
    any two ends."""
    low, high = (within.low, within.high) if type(within) is tg.Range else _LINE  # as for an angle
    link = LINKS[name or ("identity", "log", "logit")[math.isfinite(low) + math.isfinite(high)]]
    if link.ends == (low, high) or (name and not math.isfinite(high - low + link.ends[1])):
        return link
    if math.isinf(low):
        return Link(lambda v: -jnp.log(high - v), lambda xp, eta: high - xp.exp(-eta), (low, high))
    width = high - low if math.isfinite(high) else 1.0
    return Link(
        lambda value: link.forward((value - low) / width),
        lambda xp, eta: low + width * link.inverse(xp, eta),
        (low, high),
    )


def is_unusual(within: tg.Range, name: str | None) -> bool:
    """Whether this link is other than the default."""
    return bool(name) and link_for(within, name) is not link_for(within, None)
