"""Data far from unit scale, and log-densities whose terms cancel to noise far from the estimate."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from jax.scipy import stats
from numpy.testing import assert_allclose

import tangent as tg

from ..examples import cautioned


def _exgaussian(y, t):
    z, ratio = (y - t["mu"]) / t["sigma"], t["sigma"] / t["tau"]
    return ratio**2 / 2 - z * ratio + stats.norm.logcdf(z - ratio) - jnp.log(t["tau"])


exgaussian = tg.Model(
    _exgaussian, params={"mu": tg.real(), "sigma": tg.positive(), "tau": tg.positive()}
)


def _reaction_times(seed):
    """In milliseconds."""
    return scipy.stats.exponnorm.rvs(2, 400, 50, size=60, random_state=np.random.default_rng(seed))


def _highest(y):
    found = scipy.stats.exponnorm.fit(y, 2, loc=400, scale=50)
    return scipy.stats.exponnorm.logpdf(y, *found).sum()


def _highest_normal(y):
    return scipy.stats.norm.logpdf(y, y.mean(), y.std()).sum()


@pytest.mark.medium
def test_a_scan_that_ends_in_noise_is_made_again():
    y = np.array([_reaction_times(seed) for seed in range(2, 10)])
    found = tg.maximum_likelihood(exgaussian, y)
    assert (found.status == tg.Status.OK).all()
    assert_allclose(found.log_likelihood, list(map(_highest, y)), atol=1e-6)


def test_rates_far_below_one():
    gompertz = tg.Model(
        lambda y, t: jnp.log(t["a"]) + t["b"] * y - t["a"] / t["b"] * (jnp.exp(t["b"] * y) - 1),
        params={"a": tg.positive(), "b": tg.positive()},
    )
    days = scipy.stats.gompertz.rvs(1e-3, scale=4000, size=(3, 60), random_state=0)

    def score(b, y):  # of the profile, in which a = b / mean(exp(b y) - 1)
        return 1 / b + y.mean() - np.sum(y * np.exp(b * y)) / np.expm1(b * y).sum()

    expected = [scipy.optimize.brentq(score, 1e-5, 1e-3, (y,), xtol=1e-16) for y in days]
    assert_allclose(tg.maximum_likelihood(gompertz, days).params["b"], expected, rtol=1e-8)


def test_a_saddle_is_not_taken_for_a_boundary():
    skew_normal = tg.Model(
        lambda y, t: (
            stats.norm.logpdf(y, t["mu"], t["sigma"])
            + stats.norm.logcdf(t["slant"] * (y - t["mu"]) / t["sigma"])
        ),
        params={"mu": tg.real(), "sigma": tg.positive(), "slant": tg.real()},
    )
    y = scipy.stats.skewnorm.rvs(2, 10, 1, size=60, random_state=np.random.default_rng(65))
    found = tg.maximum_likelihood(skew_normal, y[None] / 1000).params["slant"]
    assert found == pytest.approx(scipy.stats.skewnorm.fit(y)[0], abs=1e-3)


def test_an_estimate_at_an_end_that_noise_hides():
    y = 1000 - _reaction_times(0)  # skewed to the left, so the normal law fits best
    fit = cautioned("boundary", tg.fit, exgaussian, y)
    assert fit.params["tau"] == 0
    assert fit.log_likelihood == pytest.approx(_highest_normal(y), abs=1e-4)


@pytest.mark.medium
def test_limits_at_an_end_that_noise_hides():
    y = _reaction_times(8)
    fit = tg.fit(exgaussian, y)
    # At the upper limit of mu, the best tau is zero, and the law is normal.
    left = scipy.stats.chi2.ppf(0.95, 1) - 2 * (_highest(y) - _highest_normal(y))
    high = y.mean() + y.std() * np.sqrt(np.expm1(left / len(y)))
    assert fit.infer("mu").confidence_interval(method="r").high == pytest.approx(high, abs=1e-3)
    interval = fit.infer("tau").confidence_interval(method="r")
    assert (interval.low, interval.low_at_edge) == (0.0, True)
