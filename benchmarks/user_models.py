"""The timed models, as a user would write them: no starting values and no hints."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy import special, stats

import tangent as tg

Theta = dict[str, Any]
Pair = tuple[Array, Array]


class Case(NamedTuple):
    """A study to time."""

    model: tg.Model
    interest: Any
    truth: Theta
    n: int
    value: float


def _pair_pivot(y: Pair, t: Theta) -> Pair:
    a, b = (y[0] - t["mu_a"]) / t["sigma_a"], (y[1] - t["mu_b"]) / t["sigma_b"]
    return a, (b - t["rho"] * a) / jnp.sqrt(1 - t["rho"] ** 2)


def _pair_density(y: Pair, t: Theta) -> Array:
    a, b = _pair_pivot(y, t)
    return -(a**2 + b**2) / 2 - jnp.log(t["sigma_a"] * t["sigma_b"] * jnp.sqrt(1 - t["rho"] ** 2))


def _pair_sample(key: Array, t: Theta, n: int) -> Pair:
    a, z = jax.random.normal(key, (2, n))
    b = t["rho"] * a + jnp.sqrt(1 - t["rho"] ** 2) * z
    return t["mu_a"] + t["sigma_a"] * a, t["mu_b"] + t["sigma_b"] * b


def _ar1_pivot(y: Array, t: Theta) -> Array:
    e = y - t["mu"]
    return (
        jnp.concatenate([e[:1] * jnp.sqrt(1 - t["rho"] ** 2), e[1:] - t["rho"] * e[:-1]])
        / t["sigma"]
    )


def _ar1_density(y: Array, t: Theta) -> Array:
    return (
        -jnp.sum(_ar1_pivot(y, t) ** 2) / 2
        - len(y) * jnp.log(t["sigma"])
        + jnp.log(1 - t["rho"] ** 2) / 2
    )


def _ar1_sample(key: Array, t: Theta, n: int) -> Array:
    noise = t["sigma"] * jax.random.normal(key, (n + 1,))
    first = noise[0] / jnp.sqrt(1 - t["rho"] ** 2)
    return t["mu"] + jax.lax.scan(lambda e, v: (t["rho"] * e + v, e), first, noise[1:])[1]


def _standardised(y: Array, t: Theta) -> Array:
    return (y - t["mu"]) / t["sigma"]


def _location_scale(log_density: Any, draw: Any) -> Case:
    model = tg.Model(
        lambda y, t: log_density(_standardised(y, t)) - jnp.log(t["sigma"]),
        _standardised,
        params=_LOCATION_SCALE,
        sample=lambda key, t, n: t["mu"] + t["sigma"] * draw(key, (n,)),
    )
    return Case(model, "mu", {"mu": 1.0, "sigma": 2.0}, 15, 1.0)


_LOCATION_SCALE = {"mu": tg.real(), "sigma": tg.positive()}
_MARGINS = {f"{name}_{k}": within for k in "ab" for name, within in _LOCATION_SCALE.items()}

CASES = {
    "normal": Case(
        tg.Model(
            lambda y, t: stats.norm.logpdf(y, t["mu"], t["sigma"]),
            lambda y, t: (y - t["mu"]) / t["sigma"],
            params=_LOCATION_SCALE,
            sample=lambda key, t, n: t["mu"] + t["sigma"] * jax.random.normal(key, (n,)),
        ),
        lambda t: t["mu"] / t["sigma"],
        {"mu": 1.0, "sigma": 1.0},
        12,
        1.0,
    ),
    "gamma": Case(
        tg.Model(
            lambda y, t: stats.gamma.logpdf(y, t["shape"], scale=t["mean"] / t["shape"]),
            lambda y, t: special.gammainc(t["shape"], t["shape"] * y / t["mean"]),
            params={"mean": tg.positive(), "shape": tg.positive()},
            sample=lambda key, t, n: (
                jax.random.gamma(key, t["shape"], (n,)) * t["mean"] / t["shape"]
            ),
        ),
        "mean",
        {"mean": 3.0, "shape": 2.0},
        10,
        3.0,
    ),
    "paired": Case(
        tg.Model(
            _pair_density,
            _pair_pivot,
            params={**_MARGINS, "rho": tg.between(-1, 1)},
            sample=_pair_sample,
        ),
        lambda t: t["mu_a"] / t["sigma_a"] - t["mu_b"] / t["sigma_b"],
        {"mu_a": 1.0, "sigma_a": 1.0, "mu_b": 0.5, "sigma_b": 1.0, "rho": 0.5},
        12,
        0.5,
    ),
    "ar1": Case(
        tg.Model(
            _ar1_density,
            _ar1_pivot,
            params={**_LOCATION_SCALE, "rho": tg.between(-1, 1)},
            sample=_ar1_sample,
        ),
        lambda t: t["mu"] * jnp.sqrt(1 - t["rho"] ** 2) / t["sigma"],
        {"mu": 0.5, "sigma": 1.0, "rho": 0.5},
        26,
        0.5 * 0.75**0.5,
    ),
    "gumbel": _location_scale(lambda z: -z - jnp.exp(-z), jax.random.gumbel),
}
