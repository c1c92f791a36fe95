"""Laws for `regress`. Each is an ordinary model, whose first parameter has the main formula.

Examples
--------
>>> from tangent_models import families
>>> list(families.zero_inflated(families.negative_binomial).params)
['mean', 'dispersion', 'zero']
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammainc, gammaincc, gammaln, log_ndtr
from jax.scipy.stats import norm

import tangent as tg

from . import beta as _beta
from . import gamma as _gamma
from . import lognormal as _lognormal
from . import student_t as _student
from . import weibull as _weibull
from ._links import log_cloglog, log_logit, log_of, log_of_other, log_probit
from ._rising import log_rising
from ._types import Theta

__all__ = [
    "Family",
    "beta",
    "beta_binomial",
    "binomial",
    "gamma",
    "hurdle",
    "inverse_gaussian",
    "log_logistic",
    "lognormal",
    "negative_binomial",
    "normal",
    "poisson",
    "student",
    "weibull",
    "zero_inflated",
]

_CHANCE = tg.between(0, 1)
_NO_DISPERSION = 1e-30  # keeps a size finite on the boundary
_TINY = 1e-100  # whose reciprocal can still be squared
_MOST_COUNTS = 2**20


@dataclass(frozen=True, eq=False, kw_only=True)
class Family(tg.Model):
    """A `tangent.Model` that tells `regress` a little more. Its functions must also take
    parameters that have a value for each row.

    Parameters
    ----------
    mean
        The first parameter's name, if that is the mean of the response; or a function of
        ``theta`` that gives it.
    log_tails
        As in `tangent.censored`.
    covariate
        ``"trials"``, ``"exposure"``, ``"weights"`` or ``"variances"``, if its functions take that.
    """

    mean: str | Callable[[Theta], Array] | None = None
    log_tails: Callable[..., tuple[Array, Array]] | None = None
    covariate: str | None = None


def _family(model: tg.Model, **more: Any) -> Family:
    return Family(**{field.name: getattr(model, field.name) for field in fields(model)} | more)


def location_scale(standard: Any, draw: Any, mean: Any = "mu", tails: Any = None) -> Family:
    """From a standard log-density, sampler and log-tails. A weight divides the variance."""

    def scale(theta: Theta, *weights: Array) -> Array:
        return theta["sigma"] / jnp.sqrt(*weights) if weights else theta["sigma"]

    def pivot(y: Array, theta: Theta, *weights: Array) -> Array:
        return (y - theta["mu"]) / scale(theta, *weights)

    return Family(
        lambda y, theta, *w: standard(pivot(y, theta, *w)) - jnp.log(scale(theta, *w)),
        pivot,
        params={"mu": tg.real(), "sigma": tg.positive()},
        sample=lambda key, theta, n, *w: theta["mu"] + scale(theta, *w) * draw(key, (n,)),
        covariate="weights",
        mean=mean,
        log_tails=tails and (lambda *given: tails(pivot(*given))),
    )


normal = location_scale(norm.logpdf, jax.random.normal, tails=log_probit)

student = _family(
    _student.model,
    start=lambda y: {"mu": y.mean(), "sigma": y.std(), "df": 5.0},
    mean="mu",
    log_tails=_student.log_tails,
)

lognormal = _family(
    _lognormal.model,
    mean=_lognormal.mean,
    log_tails=lambda y, theta: log_probit((jnp.log(y) - theta["mu"]) / theta["sigma"]),
)


def _log_time(y: Array, theta: Theta) -> Array:
    return theta["shape"] * (jnp.log(y) - log_of(theta, "scale"))


weibull = _family(
    _weibull.model,
    log_density=lambda y, theta: _weibull.terms(y, 1.0, log_of(theta, "scale"), theta["shape"]),
    mean=lambda theta: _weibull.mean_time(theta, log_of(theta, "scale")),
    log_tails=lambda y, theta: log_cloglog(_log_time(y, theta)),
)

# Its scale is the median. It has no mean unless the shape is above one.
log_logistic = Family(
    lambda y, theta: sum(log_logit(_log_time(y, theta))) + jnp.log(theta["shape"] / y),
    _log_time,
    params={"scale": tg.positive(), "shape": tg.positive()},
    start=lambda y: {"scale": jnp.exp(jnp.log(y).mean()), "shape": 1.8 / jnp.log(y).std()},
    sample=lambda key, theta, n: (
        theta["scale"] * jnp.exp(jax.random.logistic(key, (n,)) / theta["shape"])
    ),
    support=tg.positive(),
    log_tails=lambda y, theta: log_logit(_log_time(y, theta)),
)


def _log_above(least: float, value: Array) -> Array:
    return jnp.where(value > least, jnp.log(jnp.where(value > least, value, 1.0)), -np.inf)


def _gamma_tails(y: Array, theta: Theta) -> Any:
    at = theta["shape"], theta["shape"] * y / theta["mean"]
    return _log_above(_TINY, gammainc(*at)), _log_above(_TINY, gammaincc(*at))


gamma = _family(
    _gamma.model, mean="mean", start=lambda y: {"mean": y.mean()}, log_tails=_gamma_tails
)


def _inverse_gaussian(y: Array, theta: Theta) -> Array:
    precision = theta["shape"] / y
    return (
        jnp.log(precision / (2 * np.pi)) - precision * (y / theta["mean"] - 1) ** 2
    ) / 2 - jnp.log(y)


def _inverse_gaussian_tails(y: Array, theta: Theta) -> tuple[Array, Array]:
    root, ratio = jnp.sqrt(theta["shape"] / y), y / theta["mean"]
    below, above, mirrored = log_ndtr(root * jnp.stack([ratio - 1, 1 - ratio, -1 - ratio]))
    mirrored += 2 * theta["shape"] / theta["mean"]
    return jnp.logaddexp(below, mirrored), above + _log_above(0.0, -jnp.expm1(mirrored - above))


# Its variance is mean³ / shape.
inverse_gaussian = Family(
    _inverse_gaussian,
    params={"mean": tg.positive(), "shape": tg.positive()},
    start=lambda y: {"mean": y.mean(), "shape": 1 / (1 / y - 1 / y.mean()).mean()},
    sample=lambda key, theta, n: (
        theta["shape"] * jax.random.wald(key, theta["mean"] / theta["shape"], (n,))
    ),
    support=tg.positive(),
    mean="mean",
    log_tails=_inverse_gaussian_tails,
)


def _shapes(theta: Theta, precision: Array) -> Theta:
    a, b = (precision * jnp.exp(log(theta, "mean")) for log in (log_of, log_of_other))
    return {"a": a, "b": b}


# Its variance is mean (1 - mean) / (1 + precision).
beta = Family(
    lambda y, theta: _beta.model.log_density(y, _shapes(theta, theta["precision"])),
    params={"mean": _CHANCE, "precision": tg.positive()},
    start=lambda y: {"mean": y.mean(), "precision": y.mean() * (1 - y.mean()) / y.var() - 1},
    sample=lambda key, t, n: jax.random.beta(key, **_shapes(t, t["precision"]), shape=(n,)),
    support=_CHANCE,
    mean="mean",
)


def _log_mean(theta: Theta, *exposure: Array) -> Array:
    return sum(map(jnp.log, exposure), log_of(theta, "mean"))


def _poisson(y: Array, theta: Theta, *exposure: Array) -> Array:
    log_mean = _log_mean(theta, *exposure)
    return y * log_mean - jnp.exp(log_mean) - gammaln(y + 1)


poisson = Family(
    _poisson,
    lambda y, theta, *x: y - jnp.exp(_log_mean(theta, *x)),
    params={"mean": tg.positive()},
    sample=lambda key, theta, n, *x: jax.random.poisson(key, jnp.exp(_log_mean(theta, *x)), (n,)),
    discrete=True,
    mean="mean",
    covariate="exposure",
)


def _negative_binomial(y: Array, theta: Theta, *exposure: Array) -> Array:
    log_mean, size = _log_mean(theta, *exposure), 1 / (theta["dispersion"] + _NO_DISPERSION)
    excess = (y + size) * jnp.log1p(jnp.exp(log_mean) / size)
    return log_rising(y, size) - gammaln(y + 1) + y * log_mean - excess


def _draw_negative_binomial(key: Array, theta: Theta, n: int, *exposure: Array) -> Array:
    (first, second), size = jax.random.split(key), 1 / (theta["dispersion"] + _NO_DISPERSION)
    means = jnp.exp(_log_mean(theta, *exposure)) * jax.random.gamma(first, size, (n,)) / size
    return jax.random.poisson(second, means)


# Its variance is mean + dispersion × mean².
negative_binomial = Family(
    _negative_binomial,
    params={"mean": tg.positive(), "dispersion": tg.positive()},
    sample=_draw_negative_binomial,
    discrete=True,
    mean="mean",
    covariate="exposure",
)


def _binomial(y: Array, theta: Theta, trials: Any = 1.0) -> Array:
    ways = gammaln(trials + 1.0) - gammaln(y + 1) - gammaln(trials - y + 1)
    return y * log_of(theta, "mean") + (trials - y) * log_of_other(theta, "mean") + ways


# The mean is that of one trial.
binomial = Family(
    _binomial,
    lambda y, theta, trials=1.0: y - trials * theta["mean"],
    params={"mean": _CHANCE},
    sample=lambda key, theta, n, trials=1.0: jax.random.binomial(key, trials, theta["mean"], (n,)),
    discrete=True,
    mean="mean",
    covariate="trials",
)


def _beta_binomial(y: Array, theta: Theta, trials: Any = 1.0) -> Array:
    size = jnp.minimum(theta["precision"], 1 / _NO_DISPERSION)
    a, b = (shape + _TINY for shape in _shapes(theta, size).values())
    parts = jnp.broadcast_arrays(y, jnp.maximum(trials - y, 0.0), trials, a, b, size)
    successes, failures, both = log_rising(jnp.stack(parts[:3]), jnp.stack(parts[3:]))
    return _binomial(y, theta, trials) + successes + failures - both


def _draw_beta_binomial(key: Array, theta: Theta, n: int, trials: Any = 1.0) -> Array:
    first, second = jax.random.split(key)
    shapes = _shapes(theta, jnp.minimum(theta["precision"], 1 / _NO_DISPERSION))
    return jax.random.binomial(second, trials, jax.random.beta(first, **shapes, shape=(n,)))


beta_binomial = Family(
    _beta_binomial,
    params={"mean": _CHANCE, "precision": tg.positive()},
    sample=_draw_beta_binomial,
    discrete=True,
    mean="mean",
    covariate="trials",
)


def _masses(counts: tg.Model, y: Array, theta: Theta, *x: Any) -> Array:
    terms = counts.log_density(y, theta, *x)
    if np.size(terms) != np.size(y):
        raise tg.ModelError("To have a zero part, a log-density must have a term for each count.")
    return jnp.reshape(terms, np.shape(y))


def _inflated(counts: tg.Model, y: Array, theta: Theta, *x: Any) -> Array:
    ordinary = log_of_other(theta, "zero") + _masses(counts, y, theta, *x)
    return jnp.where(y == 0, jnp.logaddexp(log_of(theta, "zero"), ordinary), ordinary)


def _above_zero(counts: tg.Model, y: Array, theta: Theta, *x: Any) -> Array:
    return -jnp.expm1(_masses(counts, jnp.zeros_like(y), theta, *x))


def _hurdled(counts: tg.Model, y: Array, theta: Theta, *x: Any) -> Array:
    above = jnp.where(y == 0, 1.0, _above_zero(counts, y, theta, *x))
    positive = log_of_other(theta, "zero") + _masses(counts, y, theta, *x) - jnp.log(above)
    return jnp.where(y == 0, log_of(theta, "zero"), positive)


def _draw_positive(counts: Any, key: Array, theta: Theta, n: int, *x: Any) -> Array:
    """A draw of zero is replaced by inversion, since drawing again might never end."""
    first, second = jax.random.split(key)
    y = 1.0 * counts.sample(first, theta, n, *x)
    left = jnp.where(y == 0, jax.random.uniform(second, (n,)), 0.0)

    def advance(state: tuple[Array, Array]) -> tuple[Array, Array]:
        y = state[0] + (state[1] > 0)
        return y, state[1] - jnp.exp(_masses(counts, y, theta, *x))

    def unfinished(state: tuple[Array, Array]) -> Array:
        return jnp.any((state[1] > 0) & (state[0] < _MOST_COUNTS))

    start = y, left * _above_zero(counts, y, theta, *x)
    y, left = jax.lax.while_loop(unfinished, advance, start)
    return jnp.where(left > 0, np.nan, y)


def _draw_with_zeros(draw: Any, key: Array, theta: Theta, n: int, *x: Any) -> Array:
    first, second = jax.random.split(key)
    return jnp.where(jax.random.uniform(first, (n,)) < theta["zero"], 0, draw(second, theta, n, *x))


def _mean_with_zeros(counts: Any, is_hurdle: bool, theta: Theta) -> Array:
    mean = counts.mean(theta) if callable(counts.mean) else theta[counts.mean]
    mean *= jnp.exp(log_of_other(theta, "zero"))
    return mean / _above_zero(counts, jnp.zeros(()), theta) if is_hurdle else mean


@lru_cache(maxsize=32)
def _with_zeros(counts: tg.Model, is_hurdle: bool) -> tg.Model:
    if not counts.discrete or (counts.support and not -1 < counts.support.low <= 0):
        raise tg.ModelError("A zero part needs a model of counts from 0, with `discrete=True`.")
    if "zero" in counts.params:
        raise tg.ModelError("The model already has a parameter named 'zero'.")
    draw = partial(_draw_positive, counts) if is_hurdle else counts.sample
    model = tg.Model(
        partial(_hurdled if is_hurdle else _inflated, counts),
        params={**counts.params, "zero": _CHANCE},
        start=counts.start,
        sample=partial(_draw_with_zeros, draw) if counts.sample else None,
        support=counts.support,
        discrete=True,
        validate=counts.validate,
    )
    if not isinstance(counts, Family):
        return model
    # Over a hurdle, a mean is in proportion to neither the trials nor an exposure.
    is_binomial = counts.covariate == "trials"
    has_mean = counts.mean and not (is_hurdle and is_binomial)
    mean = partial(_mean_with_zeros, counts, is_hurdle) if has_mean else None
    covariate = counts.covariate if is_binomial or not is_hurdle else None
    return _family(model, mean=mean, covariate=covariate)


def _require_model(family: Any) -> tg.Model:
    if not isinstance(family, tg.Model):
        raise tg.ModelError(f"The family must be a tangent.Model, not {family!r}.")
    return family


def zero_inflated(family: tg.Model) -> tg.Model:
    """A count is 0 with the chance ``zero``, and otherwise follows the family, which has zeros too.

    Parameters
    ----------
    family
        Any model of independent counts from 0.

    Returns
    -------
    tangent.Model
        With the further parameter ``zero``.

    References
    ----------
    Lambert (1992), *Technometrics* 34.
    """
    return _with_zeros(_require_model(family), False)


def hurdle(family: tg.Model) -> tg.Model:
    """A count is 0 with the chance ``zero``, and otherwise follows the family's law above 0.

    Parameters
    ----------
    family
        Any model of independent counts from 0.

    Returns
    -------
    tangent.Model
        With the further parameter ``zero``.

    References
    ----------
    Mullahy (1986), *Journal of Econometrics* 33.
    """
    return _with_zeros(_require_model(family), True)
