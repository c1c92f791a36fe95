"""Fits whose estimates or limits lie at an end. Each returns what a user would print."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy import special, stats
from scipy.stats import skewnorm

import tangent as tg
import tangent_models as models

Theta = dict[str, Any]

_POSITIVE, _REAL = tg.positive(), tg.real()


def _normal_errors(mean: Any, **params: Any) -> tg.Model:
    return tg.Model(
        lambda y, t: stats.norm.logpdf(y, mean(t), t["sigma"]),
        lambda y, t: (y - mean(t)) / t["sigma"],
        params=params | {"sigma": _POSITIVE},
    )


def singular_slope() -> Any:
    y = [3.4, 4.6, 4.8, 2.3, 2.4, 3.4, 3.9, 2.7, 4.7, 2.3, 3.1, 3.8, 2.1, 3.1, 4.0]
    table = {"g": np.repeat(range(5), 3), "x": [0, 1, 2] * 5, "y": y}
    return models.mixed.linear("y ~ x + (x | g)", table, "covariance[1, 0]")


def _saturating() -> tuple[tg.Model, np.ndarray]:
    x = np.arange(1, 21) / 2
    model = _normal_errors(lambda t: t["top"] * x / (t["half"] + x), top=_REAL, half=_POSITIVE)
    return model, 10 * x / (40 + x) + np.random.default_rng(1).normal(0, 0.4, 20)


def no_plateau() -> Any:
    return tg.fit(*_saturating())


def light_lomax() -> Any:
    model = tg.Model(
        lambda y, t: jnp.log(t["a"] / t["s"]) - (t["a"] + 1) * jnp.log1p(y / t["s"]),
        lambda y, t: t["a"] * jnp.log1p(y / t["s"]),
        params={"a": _POSITIVE, "s": _POSITIVE},
    )
    return tg.fit(model, [0.9, 2.3, 1.4, 0.3, 3.1, 1.8, 0.7, 1.2, 2.6, 0.5])


def skew_normal() -> Any:
    def log_density(y: Any, t: Theta) -> Any:
        z = (y - t["mu"]) / t["sigma"]
        return stats.norm.logpdf(z) + special.log_ndtr(t["slant"] * z) + jnp.log(2 / t["sigma"])

    model = tg.Model(log_density, params={"mu": _REAL, "sigma": _POSITIVE, "slant": _REAL})
    return tg.infer(model, skewnorm.rvs(4, size=25, random_state=np.random.default_rng(5)), "sigma")


def contours() -> Any:
    return tg.joint_test(*_saturating(), ["top", "half"], [10, 25]).plot()


def two_rays() -> Any:
    means = _normal_errors(lambda t: jnp.stack([t["a"], t["b"]]), a=_REAL, b=_REAL)
    y = np.transpose([[4.1, 5.2, 3.8, 4.9, 4.5], [0.6, -0.5, 0.9, -0.2, 0.4]])
    return tg.infer(means, y, lambda t: t["a"] / t["b"])


def tail_probability() -> Any:
    y, model = np.random.default_rng(1).normal(size=5), _normal_errors(lambda t: t["mu"], mu=_REAL)
    return tg.infer(model, y, lambda t: stats.norm.sf(2, t["mu"], t["sigma"]))


HARD_FITS = {
    fit.__name__: fit
    for fit in (
        singular_slope,
        no_plateau,
        light_lomax,
        skew_normal,
        contours,
        two_rays,
        tail_probability,
    )
}
