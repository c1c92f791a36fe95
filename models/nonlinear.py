"""Normal nonlinear regression with a variance function."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.stats import norm

import tangent as tg

from ._types import Theta


def power(base: Array, exponent: Array) -> Array:
    """``base ** exponent`` for a positive exponent, with finite derivatives at a base of 0."""
    return jnp.where(base > 0, jnp.where(base > 0, base, 1.0) ** exponent, 0.0)


def model(
    mean: Callable[[Theta, Any], Array],
    variance: Callable[[Theta, Array], Array],
    *,
    params: Mapping[str, Any],
    start: Any = None,
    validate: Callable[..., Any] | None = None,
) -> tg.Model:
    """Nonlinear regression with normal errors, whose variance may follow the mean.

    Parameters
    ----------
    mean
        ``mean(theta, x)``, for the covariates ``x``.
    variance
        ``variance(theta, m)``, for those means.
    params, start, validate
        As in `tangent.Model`.

    Returns
    -------
    tangent.Model
        For `tangent.infer` or `tangent.simulate`.

    References
    ----------
    Brazzale, Davison and Reid (2007), *Applied Asymptotics*.
    """

    def moments(theta: Theta, x: Any) -> tuple[Array, Array]:
        centre = mean(theta, x)
        return centre, jnp.sqrt(variance(theta, centre))

    def pivot(y: Array, theta: Theta, x: Any) -> Array:
        centre, deviation = moments(theta, x)
        return (y - centre) / deviation

    def sample(key: Array, theta: Theta, n: int, x: Any) -> Array:
        centre, deviation = moments(theta, x)
        return centre + deviation * jax.random.normal(key, (n,))

    return tg.Model(
        lambda y, theta, x: norm.logpdf(y, *moments(theta, x)),
        pivot,
        params=params,
        start=start,
        sample=sample,
        validate=validate,
    )


def _sigmoid_response(theta: Theta, dose: Array) -> Array:
    remaining = 1 / (1 + power(dose / theta["midpoint"], theta["slope"]))
    return theta["final"] + (theta["initial"] - theta["final"]) * remaining


def _start(y: Array, dose: Array) -> Theta:
    initial, final = y[dose.argmin()], y[dose.argmax()]
    halfway = jnp.abs(y - (initial + final) / 2).argmin()
    return {
        "initial": initial,
        "final": final,
        "midpoint": dose[halfway],
        "slope": 1.0,
        "sigma": y.std() / 4,
        "exponent": 0.0,
    }


def _require_doses(y: Any, dose: Any = 0.0) -> None:
    for place in np.flatnonzero(np.asarray(dose) < 0)[:1]:
        raise tg.DataError(
            f"The dose at position {place} is {np.ravel(dose)[place]:g}, but a dose cannot be "
            "negative. Pass the doses themselves, not their logarithms."
        )


dose_response = model(
    _sigmoid_response,
    lambda theta, mean: theta["sigma"] ** 2 * mean ** theta["exponent"],
    params={
        "initial": tg.positive(),
        "final": tg.positive(),
        "midpoint": tg.positive(),
        "slope": tg.positive(),
        "sigma": tg.positive(),
        "exponent": tg.real(),
    },
    start=_start,
    validate=_require_doses,
)
"""The four-parameter logistic curve in a dose from 0, with variance sigma² mean^exponent."""
