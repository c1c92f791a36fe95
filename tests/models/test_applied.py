"""Mixed models, overdispersed counts, weights and the counting experiment."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import tangent as tg
from tangent_models import counting, glm, mixed, regression

from ..examples import cautioned


def _sites(sizes, spread=1.0, slopes=0.0, seed=0):
    rng, site = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    x, effects = rng.normal(size=len(site)), rng.normal(size=(2, len(sizes)))[:, site]
    y = 1 + x / 2 + spread * effects[0] + slopes * effects[1] * x + rng.normal(size=len(site))
    return pd.DataFrame({"y": y, "x": x, "site": site}).sample(frac=1, random_state=0)


@pytest.mark.slow
def test_a_balanced_design_has_exact_t_and_f_intervals():
    table = _sites([5] * 8, spread=2.0)
    means = table.groupby("site")["y"].mean()
    exact = stats.t.interval(0.95, 7, means.mean(), means.sem())
    assert_allclose(
        mixed.linear("y ~ 1", table, "Intercept", groups="site").confidence_interval(),
        exact,
        atol=0.03 * means.sem(),
    )
    ratios = (
        5
        * means.var()
        / table.groupby("site")["y"].var().mean()
        / stats.f.ppf([0.975, 0.025], 7, 32)
    )
    assert_allclose(
        mixed.linear("y ~ 1", table, "icc", groups="site").confidence_interval(),
        (ratios - 1) / (ratios + 4),
        atol=0.006,
    )


@pytest.mark.slow
@pytest.mark.parametrize("random", ["1", "1 + x"])
def test_the_fit_is_statsmodels(random):
    table = _sites([1, 2, 9, 4, 7, 3, 12, 6, 8, 5, 10, 7], slopes=0.8, seed=1)
    fit = mixed.linear("y ~ x", table, "x", groups="site", random=random)
    with warnings.catch_warnings(action="ignore"):
        peer = smf.mixedlm("y ~ x", table, groups="site", re_formula=random).fit(
            reml=False, method="nm", maxiter=5000, xtol=1e-9, ftol=1e-12
        )
    assert fit.log_likelihood == pytest.approx(peer.llf, abs=1e-6)
    assert fit.estimate == pytest.approx(peer.fe_params["x"], abs=1e-4)
    assert_allclose(
        fit.params.get("covariance", fit.params.get("tau2")), peer.cov_re.squeeze(), atol=1e-3
    )
    assert (fit.cautions, fit.order) == ((), 3)


@pytest.mark.medium
def test_no_variance_between_groups():
    table = _sites([5] * 8, spread=0.0)
    table["y"] -= 0.9 * table.groupby("site")["y"].transform("mean")
    fit = cautioned("boundary", mixed.linear, "y ~ 1", table, "icc", groups="site")
    assert (fit.at_boundary, fit.estimate, fit.confidence_interval().low) == (("tau2",), 0.0, 0.0)
    assert fit.pvalue(0.0, "greater") == 0.5


@pytest.mark.slow
def test_negative_binomial_regression():
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 25)
    table = pd.DataFrame({"x": x, "y": rng.negative_binomial(2, 2 / (2 + np.exp(2 + x)))})
    fit, peer = (
        glm.negative_binomial("y ~ x", table, "x"),
        smf.negativebinomial("y ~ x", table).fit(disp=0, method="newton", start_params=[2, 1, 0.5]),
    )
    assert_allclose(
        [fit.estimate, fit.params["dispersion"], fit.log_likelihood],
        [*peer.params[["x", "alpha"]], peer.llf],
        atol=1e-5,
    )
    assert fit.order == 2
    table["y"] = np.round(np.exp(2 + x))
    even = cautioned("boundary", glm.negative_binomial, "y ~ x", table, "x")
    assert_allclose(
        even.confidence_interval(method="r"),
        glm.poisson("y ~ x", table, "x").confidence_interval(method="r"),
        atol=1e-5,
    )


def test_weights_as_in_r():
    table = _sites([15]).assign(w=np.arange(15.0))
    fit, peer = (
        regression.linear("y ~ x", table, "x", weights="w"),
        smf.wls("y ~ x", table[1:], weights=table["w"][1:]).fit(),
    )
    assert fit.log_likelihood == pytest.approx(peer.llf)
    assert_allclose(
        fit.confidence_interval(), peer.conf_int().loc["x"], atol=0.015 * fit.standard_error
    )
    with pytest.raises(tg.DataError, match="weight"):
        regression.linear("y ~ x", table, "x", weights=-1.0)


def test_an_upper_limit_from_no_events():
    fit = cautioned("boundary", counting.on_off, 0, 9, 3)
    assert fit.confidence_interval(0.975, alternative="less") == (
        0.0,
        pytest.approx(1.9207, abs=6e-5),
    )
