"""A stationary, invertible Gaussian ARMA(p, q) series, with its exact likelihood.

y_t - mu = Σ φ_j (y_{t-j} - mu) + sigma (v_t + Σ ϑ_j v_{t-j}). The parameters ``ar`` and ``ma``
are partial autocorrelations, each free in (-1, 1); `coefficients` gives φ and ϑ. For an order
of one they are the same thing.
"""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import tangent as tg

from ._types import Theta

_DOUBLINGS = 24  # sums 2^24 lags, enough for roots within 1e-6 of the unit circle


def _from_partial(partial: Array) -> Array:
    """The Durbin-Levinson recursion."""
    values = partial[:0]
    for last in partial:
        values = jnp.append(values - last * values[::-1], last)
    return values


def coefficients(theta: Theta) -> tuple[Array, Array]:
    """φ and ϑ."""
    ar, ma = (jnp.asarray(theta.get(name, np.zeros(0))) for name in ("ar", "ma"))
    return _from_partial(ar), -_from_partial(-ma)


def _state_space(theta: Theta) -> tuple[Array, Array, Array]:
    """The transition matrix, and the covariances of a shock and of the stationary state."""
    ar, ma = coefficients(theta)
    size = max(len(ar), len(ma) + 1)
    transition = jnp.outer(jnp.pad(ar, (0, size - len(ar))), jnp.eye(size)[0]) + np.eye(size, k=1)
    loading = theta["sigma"] * jnp.pad(jnp.append(1.0, ma), (0, size - len(ma) - 1))

    def double(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        power, covariance = state
        return (power @ power, covariance + power @ covariance @ power.T), None

    shock = jnp.outer(loading, loading)
    return transition, shock, jax.lax.scan(double, (transition, shock), length=_DOUBLINGS)[0][1]


def autocovariances(theta: Theta, count: int) -> Array:
    """At lags 0 to ``count`` - 1."""
    transition, _, covariance = _state_space(theta)
    return jax.lax.scan(lambda c, _: (transition @ c, c[0]), covariance[0], length=count)[1]


def _filter(values: Array, theta: Theta, *, drawing: bool = False) -> tuple[Array, ...]:
    """Kalman's filter: the series, its standardised innovations, and their deviations.

    ``values`` is the series, or if ``drawing`` the innovations.
    """
    transition, shock, stationary = _state_space(theta)

    def step(
        state: tuple[Array, Array], value: Array
    ) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        mean, covariance = state
        deviation = jnp.sqrt(covariance[0, 0])
        z = value if drawing else (value - theta["mu"] - mean[0]) / deviation
        gain = covariance[0] / deviation
        updated = transition @ (covariance - jnp.outer(gain, gain)) @ transition.T + shock
        y = theta["mu"] + mean[0] + deviation * z
        return (transition @ (mean + gain * z), updated), (y, z, deviation)

    return jax.lax.scan(step, (jnp.zeros(len(shock)), stationary), values)[1]


def _log_density(y: Array, theta: Theta) -> Array:
    _, z, deviation = _filter(y, theta)
    return jax.scipy.stats.norm.logpdf(z) - jnp.log(deviation)


def _sample(key: Array, theta: Theta, n: int) -> Array:
    return _filter(jax.random.normal(key, (n,)), theta, drawing=True)[0]


@cache
def model(p: int, q: int) -> tg.Model:
    """The stationary Gaussian ARMA model.

    Parameters
    ----------
    p, q
        The autoregressive and the moving-average orders.

    Returns
    -------
    tangent.Model
        For `tangent.infer` or `tangent.simulate`.
    """
    if not all(isinstance(order, int | np.integer) and order >= 0 for order in (p, q)):
        raise tg.ArgumentError(f"ARMA orders must be whole numbers from 0, not {(p, q)}.")
    lags = {name: tg.between(-1, 1, shape=k) for name, k in (("ar", p), ("ma", q)) if k}
    return tg.Model(
        _log_density,
        lambda y, theta: _filter(y, theta)[1],
        params={"mu": tg.real(), "sigma": tg.positive(), **lags},
        start=lambda y: {"mu": y.mean(), "sigma": y.std()},
        sample=_sample,
    )
