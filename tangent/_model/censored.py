"""Any model of independent continuous observations, for data known only to lie in intervals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.errors import DataError, ModelError
from .._tracing.traced import trailing
from .data import Call, Data
from .imitation import censored_alike, imitate, imitation_of
from .law import Law
from .model import Model
from .programs import programs_of
from .ranges import Range, constrain, real

_NODES_PER_INTEGRAL = 64


@dataclass(frozen=True, eq=False, kw_only=True)
class Censored(Model):
    """Made by `censored`."""

    base: Model
    scheme: Callable[..., Any] | None = None
    log_tails: Callable[..., Any] | None = None

    _route = "censored"
    _no_next = "it would be a pair of limits"

    def _complete(self) -> Model:
        """With any parameters that were fixed since."""
        return programs_of(self).cached(_uncensored, self)

    def _evaluations(self) -> int:
        return super()._evaluations() * (1 if self.log_tails else _NODES_PER_INTEGRAL)

    def _bracketed(self, y: Any) -> tuple[Any, Any, Any]:
        low, high = y
        return stand_in(self.base.support or real(), low, high, np), low, high

    def _is_missing(self, y: Any, xp: Any) -> Any:
        return xp.isnan(y)

    def _observation(self, y: Any = None) -> Any:
        if self.scheme is None and y is None:
            raise ModelError(
                "To simulate censored data, say how they are censored: censored(model, "
                "scheme=...). The `calibrate` of a fit imitates the limits in its own data."
            )
        return None if self.scheme else imitation_of(y[0], y[1], self.base.support or real())

    def _observed(self, draw: Callable[[Any], Any], key: Any, plan: Any, covariates: Any) -> Any:
        first, second = jax.random.split(key)
        if plan is not None:
            return imitate(second, draw(first), plan)
        return tuple(programs_of(self).scheme(second, draw(first), *trailing(covariates)))

    def _observed_like(self, key: Any, drawn: Any, data: Data) -> Any:
        if self.scheme is None:
            return censored_alike(drawn, *data.y)
        return tuple(programs_of(self).scheme(key, drawn, *trailing(data.covariates)))

    def _elementary(self, call: Call) -> tuple[Model, Call]:
        return self.base._elementary(call._replace(y=call.y and jax.tree.leaves(call.y)[0]))

    def _settled(self, covariates: Any) -> Model:
        base = self.base._settled(covariates)
        return (
            self
            if base is self.base
            else replace(
                censored(base, scheme=self.scheme, log_tails=self.log_tails), params=self.params
            )
        )


def _uncensored(model: Censored) -> Model:
    return replace(model.base, params=model.params)


def stand_in(support: Range, low: Array, high: Array, xp: Any = jnp) -> Array:
    """A value inside the support for each observation: a limit, if one is."""
    inside = [(end > support.low) & (end < support.high) for end in (low, high)]
    fallback = constrain(support, np.float64(0.0), np)
    return xp.where(inside[0] | (low == high), low, xp.where(inside[1], high, fallback))


def limits_in(support: Range, low: Array, high: Array, xp: Any = jnp) -> tuple[Array, ...]:
    """The two rows of limits, with stand-ins for those at the ends of the support; which are
    real; and which observations are exact."""
    limits, exact = xp.stack([low, high], axis=-2), low == high
    real = (limits > support.low) & (limits < support.high) & ~exact[..., None, :]
    return xp.where(real, limits, stand_in(support, low, high, xp)[..., None, :]), real, exact


def _terms(log_density: Callable[..., Any], covariates: tuple, y: Array, theta: Any) -> Array:
    terms = log_density(y, theta, *covariates)
    if np.shape(terms) != y.shape:
        raise ModelError("To be censored, a log-density must return one term for each observation.")
    return terms


def _log_density(log_density: Any, support: Range, y: Any, theta: Any, *covariates: Any) -> Array:
    (low, high), terms = y, partial(_terms, log_density, covariates)
    exact, point = low == high, stand_in(support, low, high)
    unseen = (low <= support.low) & (high >= support.high)
    # These get a harmless interval, since an unused NaN would spoil the derivatives.
    limits = jnp.where(exact | unseen, point, low), jnp.where(exact, jnp.inf, high)
    inside = jnp.where(unseen, 0.0, Law(terms, theta, support).log_probability(*limits))
    return jnp.where(exact, terms(point, theta), inside)


def _from_tails(
    log_density: Any, log_tails: Any, support: Range, y: Any, theta: Any, *covariates: Any
) -> Array:
    limits, (has_low, has_high), exact = limits_in(support, *y)
    below, above = jax.vmap(lambda own: log_tails(own, theta, *covariates))(limits)
    # The smaller tail keeps its digits.
    is_upper = ~has_high | (has_low & (above[0] < below[1]))
    whole, beyond = jnp.where(is_upper, above, below[::-1])
    share = jnp.log(-jnp.expm1(jnp.where(has_low & has_high, beyond - whole, -np.inf)))
    inside = jnp.where(has_low | has_high, whole + share, 0.0)
    return jnp.where(exact, _terms(log_density, covariates, limits[0], theta), inside)


def _start(start: Any, support: Range, y: Any, *covariates: Any) -> Any:
    return start(stand_in(support, *y), *covariates)


def _validate(validate: Any, support: Range, y: Any, *covariates: Any) -> None:
    pair = isinstance(y, tuple | list) and len(y) == 2 and all(np.ndim(end) == 1 for end in y)
    if not pair or len(y[0]) != len(y[1]):
        raise DataError("Censored data must be a tuple (low, high) of two series of one length.")
    low, high = y
    exact = low == high
    rules = {
        "its limits must be in order, and not NaN": ~(low <= high),
        "an exact value must be finite": exact & np.isinf(low),
        "it lies outside the model's support": np.where(
            exact,
            (low < support.low) | (low > support.high),
            (high <= support.low) | (low >= support.high),
        ),
    }
    for rule, broken in rules.items():
        for place in np.flatnonzero(broken)[:1]:
            raise DataError(
                f"Observation {place} is ({low[place]:g}, {high[place]:g}), but {rule}."
            )
    if validate is not None:
        validate(stand_in(support, low, high, np), *covariates)


def censored(
    model: Model,
    *,
    scheme: Callable[..., Any] | None = None,
    log_tails: Callable[..., Any] | None = None,
) -> Model:
    """The model for data ``(low, high)``: equal if exact, and infinite where there is no limit.

    Probabilities are integrals of the log-density over its ``support``, which must be right.
    The censoring is taken to say nothing about the parameters. r* is second order, and needs no
    knowledge of how the limits arose.

    Parameters
    ----------
    model
        Of independent continuous observations, with one log-density term for each.
    scheme
        For simulations: ``scheme(key, y)`` returns ``(low, high)`` for complete data ``y``.
        `simulate` needs it. Without it, the bootstrap and `Inference.calibrate` imitate the limits
        in the data.
    log_tails
        ``log_tails(y, theta)`` returns the logarithms of the probabilities below and above each
        value. They take the place of the integrals, and are far quicker.

    Returns
    -------
    Model
        With the same parameters. The manual's method page derives its φ.

    References
    ----------
    Skovgaard (1996), *Bernoulli* 2.

    Examples
    --------
    >>> import numpy as np
    >>> import tangent as tg
    >>> from tangent_models import exponential
    >>> low, high = [1.0, 2.0, 3.0, 4.0], [1.0, 2.0, 3.0, np.inf]
    >>> round(tg.infer(tg.censored(exponential.model), (low, high), "rate").estimate, 6)
    0.3
    """
    if not isinstance(model, Model) or model.discrete or isinstance(model, Censored):
        raise ModelError("censored() takes a tangent.Model of continuous observations.")
    if model._grouping() is not None:
        raise ModelError("Censor the model first: random_effects(censored(model), ...).")
    for name, function in (("scheme", scheme), ("log_tails", log_tails)):
        if function is not None and not callable(function):
            raise ModelError(f"`{name}` must be a function, not {function!r}.")
    support = model.support or real()
    return Censored(
        partial(_from_tails, model.log_density, log_tails, support)
        if log_tails
        else partial(_log_density, model.log_density, support),
        params=model.params,
        start=partial(_start, model.start, support) if callable(model.start) else model.start,
        validate=partial(_validate, model.validate, support),
        base=model,
        scheme=scheme,
        log_tails=log_tails,
    )
