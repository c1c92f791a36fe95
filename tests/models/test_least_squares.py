"""Normal linear regression is exact."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from tangent_models import regression

_rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {"g": list("abc") * 3, "x": _rng.normal(size=9), "w": 1 + _rng.random(9), "o": _rng.random(9)}
).assign(y=_rng.normal(size=9))
NEW = pd.DataFrame({"g": ["a", "c"], "x": [0.0, 2.0], "w": [1.0, 3.0], "o": [0.0, 0.0]})


@pytest.fixture(scope="module")
def fits():
    fit = regression.linear("y ~ g + x + offset(o)", TABLE, weights="w")
    return pickle.loads(pickle.dumps(fit)), smf.wls(
        "I(y - o) ~ g + x", TABLE, weights=TABLE.w
    ).fit()


def test_coefficients_and_sigma(fits):
    fit, peer = fits
    table = fit.summary(0.9)
    exact = np.column_stack([peer.params, peer.conf_int(0.1), peer.pvalues])
    assert_allclose(table[["estimate", "low", "high", "pvalue"]][:-1], exact, rtol=1e-9)
    sigma = np.sqrt(peer.ssr / stats.chi2.isf([0.05, 0.5, 0.95], peer.df_resid))
    assert_allclose(table.loc["sigma", ["low", "median_unbiased", "high"]].astype(float), sigma)
    assert set(table["method"]) == {"exact"}

    slope, scale = fit.infer("x"), fit.infer("sigma")
    assert_allclose([*slope.confidence_interval(0.9), slope.pvalue(0)], exact[-1, 1:], rtol=1e-8)
    assert_allclose(scale.confidence_interval(0.9), sigma[::2], rtol=1e-8)
    assert scale.confidence_interval(0.95, alternative="less") == (0, pytest.approx(sigma[2]))
    assert (slope.confidence_interval().method, "is exact" in repr(slope)) == ("exact", True)


def test_contrasts_and_predictions(fits):
    fit, peer = fits
    test = peer.t_test([0, 1, -1, 0])
    found = fit.contrasts("g").loc["b - c", ["low", "high", "pvalue"]].astype(float)
    assert_allclose(found, [*test.conf_int()[0], test.pvalue], rtol=1e-9)
    exact = peer.get_prediction(NEW, weights=NEW.w)
    assert_allclose(fit.predict(NEW)[["low", "high"]], exact.conf_int(), rtol=1e-9)
    limits = exact.conf_int(obs=True)
    assert_allclose(fit.predict(NEW, "observation")[["low", "high"]], limits, rtol=1e-9)
    assert_allclose(fit.prediction_interval(covariates=NEW.iloc[1]), limits[1], rtol=1e-9)
