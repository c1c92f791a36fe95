"""Everyday models as a user would write them. Each takes the call to make, as `tg.infer`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import stats

import tangent as tg
import tangent_models as models

Theta = dict[str, Any]

_rng = np.random.default_rng(0)
_X = np.linspace(-1, 1, 25)
_COUNTS = np.array([0, 3, 1, 9, 0, 2, 14, 5, 1, 0, 7, 2, 4, 0, 11])
_SITES = {"x": np.tile(_X[::5], 10), "site": np.repeat(np.arange(10), 5)}
_SITES["y"] = _rng.normal(size=50) + np.sum(
    _rng.normal(size=(2, 10))[:, _SITES["site"]] * [np.ones(50), 2 * _SITES["x"]], 0
)


def normal(ask: Any) -> Any:
    model = tg.Model(
        lambda y, t: stats.norm.logpdf(y, t["mu"], t["sigma"]),
        lambda y, t: (y - t["mu"]) / t["sigma"],
        params={"mu": tg.real(), "sigma": tg.positive()},
    )
    return ask(model, _rng.normal(size=12), lambda t: t["mu"] / t["sigma"])


def negative_binomial(ask: Any) -> Any:
    model = tg.Model(
        lambda y, t: stats.nbinom.logpmf(y, t["size"], t["size"] / (t["size"] + t["mean"])),
        params={"mean": tg.positive(), "size": tg.positive()},
        discrete=True,
    )
    return ask(model, _COUNTS, "mean")


def beta_binomial(ask: Any) -> Any:
    params = {"a": tg.positive(), "b": tg.positive()}
    model = tg.Model(
        lambda y, t: stats.betabinom.logpmf(y, 15, t["a"], t["b"]), params=params, discrete=True
    )
    return ask(model, _COUNTS, "a")


def censored_gamma(ask: Any) -> Any:
    y = np.array([1.2, 3.4, 0.7, 5, 2.2, 5, 4.1, 1.9, 5, 2.8, 0.9, 3.1])
    return ask(tg.censored(models.gamma.model), (y, np.where(y == 5, np.inf, y)), "shape")


def _whitened(residuals: Any, covariance: Any) -> Any:
    return jax.scipy.linalg.solve_triangular(jnp.linalg.cholesky(covariance), residuals, lower=True)


def covariance(ask: Any) -> Any:
    model = tg.Model(
        lambda y, t: stats.multivariate_normal.logpdf(y, t["m"], t["c"]),
        lambda y, t: _whitened((y - t["m"]).T, t["c"]).T,
        params={"m": tg.real(shape=2), "c": tg.covariance(2)},
    )
    return ask(model, _rng.normal(size=(15, 2)), "c[0, 1]")


def gaussian_process(ask: Any) -> Any:
    def kernel(t: Theta) -> Any:
        shape = jnp.exp(-(((_X[:, None] - _X) / t["length"]) ** 2) / 2)
        return t["height"] ** 2 * shape + t["noise"] ** 2 * np.eye(25)

    model = tg.Model(
        lambda y, t: stats.multivariate_normal.logpdf(y, np.zeros(25), kernel(t)),
        lambda y, t: _whitened(y, kernel(t)),
        params=dict.fromkeys(["length", "height", "noise"], tg.positive()),
    )
    return ask(model, np.sin(5 * _X) + 0.2 * _rng.normal(size=25), "length")


def numpyro_gumbel(ask: Any) -> Any:
    import numpyro.distributions as dist

    model = tg.from_distribution(
        lambda t: dist.Gumbel(t["m"], t["s"]), params={"m": tg.real(), "s": tg.positive()}
    )
    return ask(model, _rng.gumbel(size=12), "m")


def ode(ask: Any) -> Any:
    import diffrax

    def mean(t: Theta) -> Any:
        term, saveat = diffrax.ODETerm(lambda _, u, rate: -rate * u), diffrax.SaveAt(ts=_X + 1)
        options = {"saveat": saveat, "adjoint": diffrax.ForwardMode()}
        return diffrax.diffeqsolve(
            term, diffrax.Tsit5(), 0, 2, 0.1, t["start"], t["rate"], **options
        ).ys

    model = tg.Model(
        lambda y, t: stats.norm.logpdf(y, mean(t), t["sigma"]),
        lambda y, t: (y - mean(t)) / t["sigma"],
        params={"start": tg.real(), "rate": tg.positive(), "sigma": tg.positive()},
    )
    return ask(model, 5 * np.exp(-_X - 1) + 0.1 * _rng.normal(size=25), "rate")


def _mixed(ask: Any, effects: int) -> Any:
    matrix = np.column_stack([np.ones(50), _SITES["x"]])
    y, x = models.mixed.rotated(_SITES["y"], matrix, matrix[:, :effects], _SITES["site"])
    return ask(models.mixed.model("ab", effects), y, "b", covariates=x)


def random_intercepts(ask: Any) -> Any:
    return _mixed(ask, 1)


def random_slopes(ask: Any) -> Any:
    return _mixed(ask, 2)


def overdispersed_regression(ask: Any) -> Any:
    x = np.column_stack([np.ones(15), _X[:15]]), np.ones(15)
    return ask(models.glm.negative_binomial_model("ab"), _COUNTS, "b", covariates=x)


def on_off(ask: Any) -> Any:
    return ask(models.counting.model, [12, 9], "signal", covariates=3.0)


def wide_regression(ask: Any) -> Any:
    x = np.column_stack([np.ones(2000), _rng.normal(size=(2000, 99))])
    model = tg.Model(
        lambda y, t, x: stats.logistic.logpdf(y, x @ t["beta"], t["sigma"]),
        lambda y, t, x: (y - x @ t["beta"]) / t["sigma"],
        params={"beta": tg.real(shape=100), "sigma": tg.positive()},
    )
    return ask(model, x.sum(axis=1) + _rng.standard_t(4, 2000), "beta[1]", covariates=x)


NEEDS = {"ode": "diffrax", "numpyro_gumbel": "numpyro"}
ANSWERS = {
    function.__name__: function
    for function in (
        normal,
        negative_binomial,
        beta_binomial,
        censored_gamma,
        covariance,
        gaussian_process,
        numpyro_gumbel,
        ode,
        random_intercepts,
        random_slopes,
        overdispersed_regression,
        on_off,
        wide_regression,
    )
}
