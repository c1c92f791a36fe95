"""Maxima at the far end of a ridge, where a model becomes a simpler one with a known likelihood."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from jax.scipy import stats

import tangent as tg

from ..examples import cautioned

Z = scipy.stats.norm.ppf(0.975)
POSITIVE = tg.positive()

lomax = tg.Model(
    lambda y, t: jnp.log(t["a"] / t["s"]) - (t["a"] + 1) * jnp.log1p(y / t["s"]),
    lambda y, t: t["a"] * jnp.log1p(y / t["s"]),
    params={"a": POSITIVE, "s": POSITIVE},
)


def _top_percent(t):
    return t["s"] * (100 ** (1 / t["a"]) - 1)


def _root(significance):
    return scipy.stats.norm.ppf(significance)


@pytest.mark.parametrize("value", [7500.0, 7000.0, 6000.0, 5000.0])
@pytest.mark.medium
def test_rounding_on_a_ridge_gives_no_rstar(value):
    """Held at a low quantile, the best Lomax law is its exponential limit."""
    y = 5e3 * np.random.default_rng(10).pareto(3, 30)
    fit = tg.infer(lomax, y, _top_percent)
    limiting = scipy.stats.expon.logpdf(y, scale=value / np.log(100)).sum()
    r = np.sqrt(2 * (fit.log_likelihood - limiting))
    assert _root(fit.significance(value, "r")) == pytest.approx(r, abs=1e-6)
    with pytest.raises(tg.ConvergenceError, match="boundary"):
        fit.significance(value, "rstar")


DOSES = np.repeat([0, 5, 25, 50, 100.0], 3)
EFFECTS = np.array([0.3, 1.1, -0.4, 1.9, 0.6, 1.2, 3.4, 1.7, 2.9, 2.6, 4.9, 3.5, 5.9, 3.8, 4.6])


def _emax_pivot(y, t):
    return (y - t["base"] - t["top"] * DOSES / (t["half"] + DOSES)) / t["sigma"]


emax = tg.Model(
    lambda y, t: stats.norm.logpdf(_emax_pivot(y, t)) - jnp.log(t["sigma"]),
    _emax_pivot,
    params={"base": tg.real(), "top": tg.real(), "half": POSITIVE, "sigma": POSITIVE},
)


def _gain_at_50(t):
    return t["top"] * 50 / (t["half"] + 50)


def _straight(y, gain):
    rest = y - gain * DOSES / 50
    return scipy.stats.norm.logpdf(rest, rest.mean(), rest.std()).sum()


def test_a_saturating_curve_that_is_straight_under_the_null():
    fit = tg.infer(emax, EFFECTS, _gain_at_50)
    r = np.sqrt(2 * (fit.log_likelihood - _straight(EFFECTS, 1.5)))
    assert _root(fit.significance(1.5, method="r")) == pytest.approx(r, abs=1e-6)


@pytest.mark.medium
def test_a_straight_line_is_a_saturating_curve_on_its_boundary():
    y = EFFECTS[::-1] * -0.2 + DOSES**1.3 / 100
    fit = cautioned("boundary", tg.infer, emax, y, _gain_at_50)
    slope = np.polyfit(DOSES, y, 1)[0]
    assert fit.at_boundary == ("top", "half")
    assert fit.estimate == pytest.approx(50 * slope, rel=1e-4)
    assert fit.log_likelihood == pytest.approx(_straight(y, 50 * slope), abs=1e-6)


successes = tg.Model(
    lambda y, t: stats.betabinom.logpmf(y, 10, t["a"], t["b"]),
    params={"a": POSITIVE, "b": POSITIVE},
    discrete=True,
)
STEADY = np.array([2, 1, 2, 3, 1, 2, 0, 2, 1, 3, 2, 1])


def test_an_interest_that_settles_while_its_parameters_run_off():
    """With too little spread the law is binomial, and a and b grow in proportion."""
    fit = cautioned("boundary", tg.infer, successes, STEADY, lambda t: t["a"] / (t["a"] + t["b"]))
    share = STEADY.mean() / 10
    assert fit.params == {"a": np.inf, "b": np.inf}
    assert fit.estimate == pytest.approx(share, rel=1e-5)
    assert fit.standard_error == pytest.approx(np.sqrt(share * (1 - share) / 120), rel=1e-3)
    binomial = scipy.stats.binom.logpmf(STEADY, 10, [[share], [0.13]]).sum(axis=1)
    assert fit.log_likelihood == pytest.approx(binomial[0], abs=1e-6)
    r = np.sqrt(2 * (binomial[0] - binomial[1]))
    assert _root(fit.significance(0.13, method="r")) == pytest.approx(r, abs=1e-6)


@pytest.mark.medium
def test_an_interest_that_runs_off_with_its_parameters():
    fit = cautioned("boundary", tg.infer, successes, STEADY, lambda t: 1 / (t["a"] + t["b"] + 1))
    low, high = fit.confidence_interval(method="r")
    assert (fit.estimate, low) == (0.0, 0.0)

    def loss(share):
        total = 1 / high - 1
        return -scipy.stats.betabinom.logpmf(STEADY, 10, share * total, (1 - share) * total).sum()

    best = -scipy.optimize.minimize_scalar(loss, bounds=(0.01, 0.9), options={"xatol": 1e-9}).fun
    top = scipy.stats.binom.logpmf(STEADY, 10, STEADY.mean() / 10).sum()
    assert 2 * (top - best) == pytest.approx(Z**2, abs=1e-5)


@pytest.mark.medium
def test_a_table_of_parameters_at_the_end_of_a_ridge():
    y = np.array([0.9, 2.3, 1.4, 0.3, 3.1, 1.8, 0.7, 1.2, 2.6, 0.5])
    fit = cautioned("boundary", tg.fit, lomax, y)
    assert not fit.covariance.to_numpy().any()
    table = fit.summary()
    assert (table[["estimate", "high"]] == np.inf).all(axis=None)

    def loss(log_scale):
        return -scipy.stats.lomax.logpdf(y, table.loc["a", "low"], scale=np.exp(log_scale)).sum()

    best = -scipy.optimize.minimize_scalar(loss, bounds=(-5, 9), options={"xatol": 1e-9}).fun
    top = scipy.stats.expon.logpdf(y, scale=y.mean()).sum()
    assert 2 * (top - best) == pytest.approx(Z**2, abs=1e-5)


@pytest.mark.parametrize("slope", [0.12, 0.05])
@pytest.mark.medium
def test_a_ridge_that_rises_slowly_for_hundreds_of_powers_of_e(slope):
    """With a small Hill slope held, the best four-parameter logistic is a power of the dose."""
    doses = np.repeat([0.1, 0.3, 1, 3, 10, 30], 3)
    y = 1 / (1 + 4 / doses) + 0.1 * np.random.default_rng(2).normal(size=18)

    def log_density(y, t):
        mean = t["low"] + (t["high"] - t["low"]) / (1 + (t["half"] / doses) ** t["slope"])
        return stats.norm.logpdf(y, mean, t["sigma"])

    free = dict.fromkeys(["low", "high"], tg.real())
    params = free | dict.fromkeys(["half", "slope", "sigma"], POSITIVE)
    fit = tg.infer(tg.Model(log_density, params=params), y, "slope")
    rest = y - np.polyval(np.polyfit(doses**slope, y, 1), doses**slope)
    r = np.sqrt(2 * (fit.log_likelihood - scipy.stats.norm.logpdf(rest, 0, rest.std()).sum()))
    assert _root(fit.significance(slope, method="r")) == pytest.approx(r, abs=1e-5)
