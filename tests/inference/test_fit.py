"""Fit once, and ask many questions."""

import pickle

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.stats
from jax.scipy import stats
from numpy.testing import assert_allclose

import tangent as tg
import tangent_models as models

from ..examples import FUND, LOCATION_SCALE, ar1, cautioned, gamma, normal, sharpe, student_rstar

Z = scipy.stats.norm.ppf
TIMES = np.array([1.2, 3.4, 0.7, 5.0, 2.2, 6.0, 4.1, 1.9])


def test_the_table_of_a_normal_sample():
    fit, n = pickle.loads(pickle.dumps(tg.fit(normal, FUND))), len(FUND)
    table, loglik = fit.summary(0.9), scipy.stats.norm.logpdf(FUND, FUND.mean(), FUND.std()).sum()
    assert " ".join(table) == "estimate standard_error low high pvalue method median_unbiased"
    assert_allclose(
        student_rstar(FUND, table.loc["mu", ["low", "high"]].to_numpy(float)), Z([0.95, 0.05])
    )
    assert table.loc["mu", "pvalue"] == pytest.approx(
        2 * scipy.stats.norm.sf(student_rstar(FUND, 0))
    )
    assert np.isnan(table.loc["sigma", "pvalue"])
    assert_allclose([fit.aic, fit.bic], np.array([4, 2 * np.log(n)]) - 2 * loglik)
    assert_allclose(fit.covariance, np.diag([1, 0.5]) * FUND.var() / n, atol=1e-14)
    assert (
        fit.infer(sharpe).confidence_interval()
        == tg.infer(normal, FUND, sharpe).confidence_interval()
    )
    assert all(words in repr(fit) for words in ("sigma", "AIC", "third order"))
    assert "<table" in fit._repr_html_()


def test_a_family_of_interests_is_each_of_them():
    fit = tg.fit(normal, FUND)
    table = fit.infer_each(lambda t, z: t["mu"] + z * t["sigma"], [-1.0, 2.0], value=0.0)
    for z, (_, row) in zip([-1.0, 2.0], table.iterrows(), strict=True):
        alone = fit.infer(lambda t, z=z: t["mu"] + z * t["sigma"])
        assert_allclose(
            row[["low", "high", "pvalue"]].astype(float),
            [*alone.confidence_interval(), alone.pvalue(0)],
        )


@pytest.mark.medium
def test_a_row_that_fell_back_says_so():
    y = np.array([0.21, 0.35, 0.12, 0.28, 0.4, 0.18])
    fit = cautioned("boundary", tg.fit, models.meta_analysis.model, y, np.full(6, 0.04))
    assert (list(fit.summary()["method"]), fit.at_boundary) == (
        ["integrated", "bootstrap"],
        ("tau2",),
    )
    assert "nan" not in repr(fit)


@pytest.mark.medium
def test_residuals_of_independent_values():
    assert_allclose(tg.fit(normal, FUND).residuals(), (FUND - FUND.mean()) / FUND.std())
    for model in (gamma, tg.Model(gamma.log_density, params=gamma.params, support=tg.positive())):
        fit = tg.fit(model, TIMES)
        law = scipy.stats.gamma(fit.params["a"], scale=fit.params["mu"] / fit.params["a"])
        assert_allclose(fit.residuals(), Z(law.cdf(TIMES)), atol=1e-6)
    ax = fit.plot()
    assert_allclose(ax.lines[0].get_ydata(), np.sort(fit.residuals()))
    plt.close(ax.figure)


def test_the_residuals_of_a_series_are_its_innovations():
    fit = tg.fit(ar1, FUND)
    mu, sigma, rho = fit.params.values()
    assert_allclose(fit.residuals()[1:], (FUND[1:] - mu - rho * (FUND[:-1] - mu)) / sigma)

    def pivot(y, t):
        return (y - t["mu"] - 0.3 * jnp.append(0.0, y[:-1])) / t["sigma"]

    model = tg.Model(
        lambda y, t: stats.t.logpdf(pivot(y, t), 4) - jnp.log(t["sigma"]),
        pivot,
        params=LOCATION_SCALE,
    )
    fit = tg.fit(model, FUND)
    with jax.enable_x64(True):
        expected = Z(scipy.stats.t.cdf(pivot(FUND, fit.params), 4))
    assert_allclose(fit.residuals(), expected, atol=1e-5)


def _assert_between(fit, below, above):
    shares = scipy.stats.norm.cdf(fit.residuals(seed=1))
    assert ((below - 1e-7 <= shares) & (shares <= above + 1e-7)).all()
    assert (fit.residuals(seed=1) == fit.residuals(seed=1)).all()
    assert ((fit.residuals(seed=1) != fit.residuals(seed=2)) == (above > below)).all()


def test_residuals_of_counts_and_censored_values_are_randomised():
    y = np.array([3, 0, 7, 4, 2, 5])
    law = scipy.stats.poisson(y.mean())
    _assert_between(models.glm.poisson("y ~ 1", {"y": y}), law.cdf(y - 1), law.cdf(y))
    low, high = np.minimum(TIMES, 4), np.where(TIMES > 4, np.inf, TIMES)
    fit = tg.fit(tg.censored(models.exponential.model), (low, high))
    law = scipy.stats.expon(scale=1 / fit.params["rate"])
    _assert_between(fit, law.cdf(low), law.cdf(high))


def test_masses_that_lack_their_constant_give_no_residuals():
    model = tg.Model(
        lambda y, t: y * jnp.log(t["m"]) - t["m"],
        lambda y, t: y - t["m"],
        params={"m": tg.positive()},
        discrete=True,
    )
    with pytest.raises(tg.ModelError, match="sum to one"):
        tg.fit(model, [3, 9, 7, 4]).residuals()
