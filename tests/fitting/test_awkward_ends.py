"""Maxima at an end where the likelihood is flat, noisy or hard to reach; and r* near one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from jax.scipy import special, stats

import tangent as tg

from ..examples import cautioned

Z = scipy.stats.norm.ppf(0.975)
POSITIVE = tg.positive()


def _highest(loglik, start):
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxiter": 5000, "maxfev": 5000}
    found = scipy.optimize.minimize(
        lambda x: -loglik(*x), start, method="Nelder-Mead", options=options
    )
    return -found.fun


def _rice(y, t):
    signal, variance = t["signal"], t["sigma"] ** 2
    bessel = special.i0e(y * signal / variance)
    return jnp.log(y / variance * bessel) - (y - signal) ** 2 / (2 * variance)


rice = tg.Model(_rice, params={"signal": POSITIVE, "sigma": POSITIVE}, support=POSITIVE)


def _amplitudes(seed):
    rng = np.random.default_rng(seed)
    return np.hypot(0.9 + rng.normal(size=30), rng.normal(size=30))


@pytest.mark.medium
def test_an_end_with_no_slope_and_no_curvature():
    """With no signal, a Rice law is Rayleigh's."""
    y = _amplitudes(3)
    fit = cautioned("boundary", tg.infer, rice, y, "signal")
    sigma = np.sqrt(np.mean(y**2) / 2)
    top = scipy.stats.rayleigh.logpdf(y, scale=sigma).sum()
    assert fit.params == {"signal": 0.0, "sigma": pytest.approx(sigma, rel=1e-6)}
    low, high = fit.confidence_interval()
    best = _highest(lambda s: scipy.stats.rice.logpdf(y, high / s, scale=s).sum(), [1.0])
    assert (low, 2 * (top - best)) == (0.0, pytest.approx(Z**2, abs=1e-5))


@pytest.mark.medium
def test_an_adjustment_that_swamps_r_is_cautioned():
    """The data can hardly tell this estimate from zero, where r* claims a p-value near 0.03."""
    y = _amplitudes(4)
    fit = tg.infer(rice, y, "signal")
    assert fit.pvalue(0.01, method="r") > 0.9
    with pytest.warns(tg.TangentWarning, match="too far from r") as raised:
        fit.pvalue(0.01, method="rstar")
    with pytest.warns(tg.TangentWarning, match="profile r is used"):
        assert fit.pvalue(0.01) > 0.9
    assert raised[0].message.args[0].kind == "large adjustment"
    batch = tg.infer_many(rice, [y, y + 3], "signal")
    texts = batch.summary(method="rstar", value=[0.01, 4.0])["caution"]
    assert ["too far from r" in text for text in texts] == [True, False]
    with pytest.warns(tg.TangentWarning, match="For 1 of 2 data sets: r. is too far from r"):
        batch.pvalue([0.01, 4.0], method="rstar")


@pytest.mark.medium
def test_a_limit_that_is_mostly_adjustment_is_cautioned():
    def pivot(y, t):
        return t["a"] * jnp.log(-jnp.expm1(-((y / t["s"]) ** t["c"])))

    def exponentiated_weibull(y, t):
        return pivot(y, t) + jnp.log(jax.vmap(jax.grad(pivot), (0, None))(y, t))

    model = tg.Model(exponentiated_weibull, pivot, params=dict.fromkeys("acs", POSITIVE))
    fit = tg.infer(model, np.random.default_rng(6).gamma(2, size=60), "a")
    with pytest.warns(tg.TangentWarning, match="too far from r"):
        low = fit.confidence_interval(method="rstar").low
    assert fit.pvalue(low, method="r") > 0.5


def _frontier(y, t):
    sigma, error = jnp.hypot(t["waste"], t["noise"]), y - t["level"]
    slant = -t["waste"] / t["noise"]
    return stats.norm.logpdf(error, 0, sigma) + special.log_ndtr(slant * error / sigma) + np.log(2)


@pytest.mark.medium
def test_a_frontier_whose_residuals_lean_the_wrong_way():
    """The maximum is then the normal one (Waldman, 1982), with no waste and a finite level."""
    model = tg.Model(_frontier, params={"level": tg.real(), "waste": POSITIVE, "noise": POSITIVE})
    rng = np.random.default_rng(3)
    y = 1 + 0.6 * rng.normal(size=60) - np.abs(rng.normal(size=60))
    assert scipy.stats.skew(y) > 0
    fit = cautioned("boundary", tg.fit, model, y)
    assert fit.params == pytest.approx({"level": y.mean(), "waste": 0, "noise": y.std()}, abs=1e-6)


def _clayton(y, t, xp=jnp):
    a, u, v = t["a"], y[:, 0], y[:, 1]
    return xp.log1p(a) - (1 + a) * xp.log(u * v) - (2 + 1 / a) * xp.log(u**-a + v**-a - 1)


@pytest.mark.parametrize("seed", [1, 4])
def test_an_end_where_the_formula_cancels_to_noise(seed):
    """At independence, a copula's log-density is zero."""
    y = np.random.default_rng(seed).uniform(size=(30, 2))
    fit = cautioned("boundary", tg.infer, tg.Model(_clayton, params={"a": POSITIVE}), y, "a")
    assert (fit.estimate, fit.log_likelihood) == (0.0, pytest.approx(0.0, abs=1e-6))
    high = fit.confidence_interval().high
    assert -2 * _clayton(y, {"a": high}, np).sum() == pytest.approx(Z**2, abs=1e-5)


def _makeham(y, t):
    hazard = t["c"] + t["a"] * jnp.exp(t["b"] * y)
    return jnp.log(hazard) - t["c"] * y - t["a"] / t["b"] * jnp.expm1(t["b"] * y)


@pytest.mark.parametrize("seed", [1, 3])
@pytest.mark.medium
def test_an_end_far_from_the_first_rough_start(seed):
    """With no constant hazard, Makeham's law is Gompertz's."""
    rng = np.random.default_rng(seed)
    ages = np.minimum(10 * np.log1p(50 * rng.exponential(size=60)), rng.exponential(200, 60))
    model = tg.Model(_makeham, params=dict.fromkeys("abc", POSITIVE))
    fit = cautioned("boundary", tg.fit, model, ages)
    top = _highest(lambda c, s: scipy.stats.gompertz.logpdf(ages, c, scale=s).sum(), [0.05, 12.0])
    assert fit.at_boundary == ("c",)
    assert fit.log_likelihood == pytest.approx(top, abs=1e-6)


def _truncated(y, t):
    return stats.norm.logpdf(y, t["mu"], t["sigma"]) - special.log_ndtr(t["mu"] / t["sigma"])


@pytest.mark.medium
def test_a_peak_on_a_bent_ridge_is_no_plateau():
    """A truncated normal is an exponential family, whose fit has the sample's first two moments."""
    y = np.abs(np.random.default_rng(3).normal(size=30))
    model = tg.Model(_truncated, params={"mu": tg.real(), "sigma": POSITIVE}, support=POSITIVE)
    mu, sigma = tg.fit(model, y).params.values()
    moments = scipy.stats.truncnorm.stats(-mu / sigma, np.inf, mu, sigma)
    assert moments == pytest.approx((y.mean(), y.var()), rel=1e-7)


def _skew_normal(y, t):
    z = (y - t["mu"]) / t["sigma"]
    return stats.norm.logpdf(z) + special.log_ndtr(t["slant"] * z) + jnp.log(2 / t["sigma"])


@pytest.mark.medium
def test_a_q_that_is_zero_but_for_rounding_gives_no_rstar():
    """Held at a small scale the best skew-normal has no slant, and its information is singular."""
    y = scipy.stats.skewnorm.rvs(2, size=50, random_state=np.random.default_rng(0))
    model = tg.Model(_skew_normal, params={"mu": tg.real(), "sigma": POSITIVE, "slant": tg.real()})
    fit, values = tg.infer(model, y, "sigma"), np.linspace(0.45, 0.6, 12)
    normal = scipy.stats.norm.logpdf(y, y.mean(), values[:, None]).sum(axis=1)
    expected = scipy.stats.chi2.sf(2 * (fit.log_likelihood - normal), 1)
    with pytest.warns(tg.TangentWarning, match="profile r is used"):
        assert fit.pvalue(values) == pytest.approx(expected, rel=1e-6)
