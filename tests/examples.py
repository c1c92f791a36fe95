"""Models as a user would write them. Tests share these objects, and so their compiled code."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats

import tangent as tg
from tangent_models import datasets

REFERENCE = Path(__file__).parent / "reference"
LOCATION_SCALE = {"mu": tg.real(), "sigma": tg.positive()}


def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def normal_density(y, theta):
    return stats.norm.logpdf(y, theta["mu"], theta["sigma"])


def standardised(y, theta):
    return (y - theta["mu"]) / theta["sigma"]


def normal_sample(key, theta, n):
    return theta["mu"] + theta["sigma"] * jax.random.normal(key, (n,))


def sharpe(theta):
    return theta["mu"] / theta["sigma"]


normal = tg.Model(normal_density, standardised, params=LOCATION_SCALE, sample=normal_sample)
exponential = tg.Model(
    lambda y, theta: jnp.log(theta["rate"]) - theta["rate"] * y,
    lambda y, theta: theta["rate"] * y,
    params={"rate": tg.positive()},
)
gamma = tg.Model(
    lambda y, theta: stats.gamma.logpdf(y, theta["a"], scale=theta["mu"] / theta["a"]),
    lambda y, theta: jax.scipy.special.gammainc(theta["a"], theta["a"] * y / theta["mu"]),
    params={"mu": tg.positive(), "a": tg.positive()},
)


def ar1_pivot(y, theta):
    e, rho = y - theta["mu"], theta["rho"]
    return (e - rho * jnp.roll(e, 1)).at[0].set(e[0] * jnp.sqrt(1 - rho**2)) / theta["sigma"]


def ar1_total(y, theta):
    constant = jnp.log1p(-(theta["rho"] ** 2)) / 2 - len(y) * jnp.log(theta["sigma"])
    return stats.norm.logpdf(ar1_pivot(y, theta)).sum() + constant


ar1 = tg.Model(ar1_total, ar1_pivot, params={**LOCATION_SCALE, "rho": tg.between(-1, 1)})

_returns = datasets.liu2012_returns()
FUND, MARKET = ((_returns[c] - _returns["cash"].mean()).to_numpy() for c in ("fund", "market"))


def student_rstar(y, value):
    """r* for a normal mean, derived by hand."""
    n, t = len(y), (np.mean(y) - value) / np.std(y)
    r = np.sign(t) * np.sqrt(n * np.log1p(t * t))
    return r + np.log(np.sqrt(n) * t / (1 + t * t) / r) / r


def cautioned(kind, call, *arguments, **options):
    """The result of a call that must warn, and carry a caution of this kind."""
    with pytest.warns(tg.TangentWarning):
        result = call(*arguments, **options)
    assert kind in [caution.kind for caution in result.cautions]
    return result
