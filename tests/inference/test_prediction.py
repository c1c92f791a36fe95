import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import tangent as tg
from tangent_models import ar1, bivariate_normal, exponential, glm, regression

from ..examples import FUND, LOCATION_SCALE, MARKET, normal, normal_density


def _assert_tails(law, interval, replications=50_000):
    assert_allclose(
        law.cdf(interval), [0.025, 0.975], atol=3.5 * (0.025 * 0.975 / replications) ** 0.5
    )


@pytest.mark.parametrize(
    "model", [normal, tg.Model(normal_density, params=LOCATION_SCALE)], ids=["pivot", "density"]
)
@pytest.mark.slow
def test_the_normals_t_interval(model):
    law = stats.t(11, FUND.mean(), FUND.std(ddof=1) * (13 / 12) ** 0.5)
    _assert_tails(law, tg.infer(model, FUND, "mu").prediction_interval())


def test_the_exponentials_f_interval():
    y = np.array([0.3, 1.1, 0.6, 2.4, 0.9])
    _assert_tails(
        stats.f(2, 10, scale=y.mean()), tg.infer(exponential.model, y, "rate").prediction_interval()
    )


@pytest.mark.slow
def test_a_regression_at_new_covariates():
    table = pd.DataFrame({"y": FUND, "x": MARKET})
    fit, peer = (
        regression.linear("y ~ x", table, "x"),
        smf.ols("y ~ x", table).fit().get_prediction(pd.DataFrame({"x": [0.1]})),
    )
    interval = fit.prediction_interval(covariates={"x": 0.1})
    _assert_tails(stats.t(10, peer.predicted_mean[0], peer.se_obs[0]), interval)
    assert fit.prediction_interval(covariates=[1.0, 0.1]) == interval
    with pytest.raises(tg.ArgumentError, match="new observation's `covariates`"):
        fit.prediction_interval()


@pytest.mark.slow
def test_the_next_value_of_a_long_series():
    y = np.zeros(400)
    for t, noise in enumerate(np.random.default_rng(0).normal(size=400)):
        y[t] = 0.8 * y[t - 1] + noise
    fit = tg.infer(ar1.model, y, "rho")
    centre = fit.params["mu"] + fit.estimate * (y[-1] - fit.params["mu"])
    assert_allclose(
        fit.prediction_interval(replications=20_000),
        stats.norm.interval(0.95, centre, fit.params["sigma"]),
        atol=0.08,
    )


@pytest.mark.slow
def test_counts():
    y = np.random.default_rng(0).poisson(20, 200)
    interval = glm.poisson("y ~ 1", {"y": y}, "Intercept").prediction_interval(
        covariates=([1.0], 1.0), replications=5000
    )
    assert_allclose(interval, stats.poisson.interval(0.95, y.mean()), atol=1)


def test_where_it_has_no_meaning():
    with pytest.raises(tg.ModelError, match="no meaning"):
        tg.infer(bivariate_normal.model, (FUND, MARKET), "rho").prediction_interval()
