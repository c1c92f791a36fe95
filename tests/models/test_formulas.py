"""Formulas as R users type them, and what a formula's fit answers. Peers are statsmodels and R."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import tangent as tg
from tangent_models import glm, regression, weibull

from ..examples import cautioned

T = pd.DataFrame({"x": np.arange(1, 13), "g": [*"abc"] * 4, "w": [1, 2, 4] * 4})
T["y"] = [2.9, 5.2, 8.1, 5.8, 8.4, 10.6, 9.3, 10.8, 14.2, 11.7, 14.5, 16.9]
U = pd.DataFrame({"a": [*"pppppppqqqqqqqrrrr"], "b": [*"uuuvvwwuuvvvwwuuvv"]})
U["y"] = [4.1, 5, 4.4, 6.2, 5.7, 7.1, 7.9, 5.2, 4.6, 6.9, 7.4, 6.6, 7.7, 8.8, 6.3, 5.8, 7.2, 8.1]
ASSAY = pd.DataFrame({"dose": np.arange(6.0), "dead": [1, 3, 4, 7, 7, 9], "n": 10})
QUICK = {"replications": 20_000}


def test_a_caret_is_a_power():
    assert regression.linear("y ~ x + I(x^2)", T, "x").estimate == pytest.approx(1.060739, abs=1e-6)
    peer = smf.ols("y ~ x + I(x**2)", T).fit().params.iloc[2]
    assert regression.linear("y ~ x + I(x^2)", T, "I(x^2)").estimate == pytest.approx(peer)


@pytest.mark.medium
@pytest.mark.parametrize(
    ("formula", "options", "new", "exact"),
    [
        ("y ~ x + k", {}, {"x": 5, "k": 20}, (7.452, 8.992)),
        ("y ~ center(x) + g", {}, {"x": 11, "g": "b"}, (13.425, 15.045)),
        ("y ~ x + g", {"weights": T.w}, {"x": 5, "g": "b", "w": 4}, (7.580, 8.863)),
    ],
)
def test_a_new_row_is_encoded_as_the_fitted_rows_were(formula, options, new, exact):
    table = T.assign(k=pd.Categorical([10, 20, 30] * 4))
    fit = regression.linear(formula, table, "sigma", **options)
    assert_allclose(fit.prediction_interval(covariates=new, **QUICK), exact, atol=0.04)


@pytest.mark.parametrize(
    ("formula", "new", "cause"),
    [
        ("y ~ I(x - x.mean()) + g", {"x": 11, "g": "b"}, r"center\(x\)"),
        ("y ~ x + g", {"x": 1, "g": "z"}, "no level 'z'"),
        ("y ~ x + C(w)", {"x": 1, "w": 3}, "do not suit"),
        ("y ~ x + g", {"x": 1}, "lack the column 'g'"),
        ("y ~ x + g", {"x": np.nan, "g": "a"}, "'x' has a missing value"),
    ],
)
def test_a_new_row_that_cannot_be_encoded(formula, new, cause):
    with pytest.raises(tg.DataError, match=cause):
        regression.linear(formula, T).predict(new)


@pytest.mark.parametrize(
    ("formula", "interest", "df"),
    [("y ~ cut", "cut", 2), ("y ~ g * h", "h:g", 2), ("y ~ C(ph.ecog)", "C(ph.ecog)", 2)],
)
def test_any_term_can_be_the_interest(formula, interest, df):
    table = T.assign(cut=pd.cut(T.x, 3), h=[*"uv"] * 6, **{"ph.ecog": T.w})
    plain = table.assign(k=table["cut"] if interest == "cut" else T.w)
    peer = sm.stats.anova_lm(smf.ols("y ~ g * h" if ":" in interest else "y ~ C(k)", plain).fit())
    test = regression.linear(formula, table, interest)
    assert (test.df, test.pvalue("directional")) == (
        df,
        pytest.approx(peer["PR(>F)"].iloc[-2], 1e-4),
    )


@pytest.mark.slow
def test_a_factor_in_a_censored_regression():
    table = T.assign(t=np.minimum(T.y, 14))
    test = weibull.censored("t ~ g", table, "g", event=table.y < 14, limits=14)
    assert test.names == ("g[T.b]", "g[T.c]")


def test_an_empty_cell():
    test = cautioned("aliased", regression.linear, "y ~ a * b", U, "a:b")
    assert (test.df, test.pvalue("directional")) == (3, pytest.approx(0.8054, abs=6e-5))
    assert "a[T.r]:b[T.w]" in repr(test)
    with pytest.warns(tg.TangentWarning):
        means = regression.linear("y ~ a * b", U).means("a")
    assert list(means["method"]) == ["exact", "exact", "not estimable"]
    assert means.loc["p", "estimate"] == pytest.approx(U[:7].groupby("b")["y"].mean().mean())


@pytest.mark.medium
def test_an_unbalanced_design_has_the_exact_answers():
    fit = pickle.loads(pickle.dumps(regression.linear("y ~ a * b", U[:14])))
    assert fit.aic == pytest.approx(26.32324, abs=1e-5)
    assert list(fit.params)[:3] == ["Intercept", "a[T.q]", "b[T.v]"]
    table = fit.anova()
    assert list(table["df"]) == [1, 2, 2]
    assert_allclose(table["pvalue"], [0.028229, 4.509e-5, 0.64456], rtol=2e-4)
    assert_allclose(fit.means("b").loc["u"].iloc[:3].astype(float), [4.70, 4.18, 5.22], atol=0.03)
    contrast = fit.contrasts("b").loc["v - w"]
    assert contrast["estimate"] == pytest.approx(-1.41667, abs=1e-5)
    error = np.sqrt(U[:14].groupby(["a", "b"])["y"].transform(lambda y: y - y.mean()).var(ddof=0))
    wald = 1.416667 / (error * np.sqrt((1 / 2 + 1 / 3 + 1 / 2 + 1 / 2) / 4))
    assert contrast["pvalue"] == pytest.approx(2 * stats.t.sf(wald * np.sqrt(8 / 14), 8), rel=1e-4)
    assert contrast["adjusted_pvalue"] == fit.contrasts("b")["pvalue"].nlargest(2).mul([1, 2]).max()


@pytest.mark.medium
def test_predictions_with_normal_errors():
    fit, new = regression.linear("y ~ x + g", T), pd.DataFrame({"x": [0.0, 5, 5], "g": [*"abb"]})
    peer = smf.ols("y ~ x + g", T).fit().get_prediction(new).summary_frame()
    columns = ["estimate", "low", "high"]
    assert_allclose(fit.predict(new)[columns], peer.iloc[:, [0, 2, 3]])
    assert_allclose(fit.predict(new, "observation")[columns], peer.iloc[:, [0, 4, 5]])


def test_a_glms_terms_are_tested_in_nested_models():
    table = U.assign(y=np.round(3 * U.y))[:14]
    found = glm.poisson("y ~ a * b", table).anova("w")["statistic"]
    a, b, both, full = (
        smf.poisson(f"y ~ {f}", table).fit(disp=0).llf for f in ("a", "b", "a+b", "a*b")
    )
    assert_allclose(found, 2 * np.array([both - b, both - a, full - both]), atol=1e-6)


def test_missing_values():
    table = T.assign(x=T.x.where(T.x != 4), unused=np.nan)
    with pytest.raises(tg.DataError, match=r"'x' has a missing value in row 3 .*missing=\"drop\""):
        regression.linear("y ~ x", table)
    fit = regression.linear("y ~ x", table, missing="drop")
    assert "1 of 12 rows" in repr(fit)
    assert fit.log_likelihood == pytest.approx(smf.ols("y ~ x", table).fit().llf)
    with pytest.raises(tg.ModelError) as raised:
        regression.linear("y ~ x + * g", T)
    assert "\x1b" not in str(raised.value)


def test_binary_responses_as_people_have_them():
    expected = glm.logistic("dead ~ dose", ASSAY, "dose", trials="n").confidence_interval()
    found = glm.logistic("cbind(dead, n - dead) ~ dose", ASSAY, "dose").confidence_interval()
    assert_allclose(found, expected)
    long = pd.DataFrame({"dose": np.tile(ASSAY.dose, 2), "fate": np.repeat(["dead", "alive"], 6)})
    long["count"] = [*ASSAY.dead, *10 - ASSAY.dead]
    for table, success in ((long, "'dead'"), (long.assign(fate=long.fate == "dead"), "True")):
        fit = glm.logistic("fate ~ dose", table, frequencies="count")
        assert f"The success is fate = {success}" in repr(fit)
        assert_allclose(fit.summary().loc["dose", ["low", "high"]].astype(float), expected)
    with pytest.raises(tg.DataError, match="trials"):
        glm.logistic("dead + n ~ dose", ASSAY)


@pytest.mark.parametrize("link", ["Probit", "CLogLog"])
def test_other_links(link):
    fit = glm.logistic("dead ~ dose", ASSAY, trials=10, link=link.lower())
    family = sm.families.Binomial(getattr(sm.families.links, link)())
    peer = sm.GLM(np.c_[ASSAY.dead, 10 - ASSAY.dead], sm.add_constant(ASSAY.dose), family).fit(
        tol=1e-13
    )
    assert_allclose([*fit.params.values(), fit.log_likelihood], [*peer.params, peer.llf], atol=1e-6)
    assert_allclose(fit.predict(ASSAY)["estimate"], peer.fittedvalues, atol=1e-6)


@pytest.mark.medium
@pytest.mark.parametrize("link", ["Log", "InversePower", "Identity"])
def test_gamma_regression(link):
    table = {"x": np.arange(1, 9), "y": [1.4, 1.1, 2.9, 2.2, 5.1, 3.8, 9.6, 7.7]}
    fit = glm.gamma("y ~ x", table, link=link.lower().removesuffix("power"))
    with warnings.catch_warnings(action="ignore"):
        family = sm.families.Gamma(getattr(sm.families.links, link)())
        peer = smf.glm("y ~ x", pd.DataFrame(table), family=family).fit(tol=1e-14, maxiter=500)
    assert_allclose(fit.predict(table)["estimate"], peer.fittedvalues, rtol=1e-5)
    shape = fit.params["shape"]
    exact = stats.gamma.cdf(table["y"], shape, scale=peer.fittedvalues / shape)
    assert_allclose(fit.residuals(), stats.norm.ppf(exact), atol=1e-4)
    assert fit.order == 3
    if link == "Log":
        assert_allclose([fit.params["x"], shape], [0.290666, 12.7901], rtol=5e-6)


def test_ordinal_regression_with_frequencies():
    table = pd.DataFrame({"y": [1, 2, 3] * 2, "x": [0, 0, 0, 1, 1, 1], "f": [6, 3, 2, 2, 4, 7]})
    fit = glm.ordinal("y ~ x", table, frequencies="f")
    assert_allclose(
        [*fit.params["cutpoints"], fit.params["x"]], [0.152838, 1.595271, 1.774019], atol=2e-5
    )
    slope = fit.infer("x")
    assert_allclose(slope.confidence_interval(method="r"), [0.207, 3.511], atol=6e-4)
    written = glm.ordinal("y ~ x", table.loc[table.index.repeat(table.f)], "x")
    assert_allclose(slope.confidence_interval(), written.confidence_interval(), rtol=1e-12)
    assert fit.order == 2
    assert fit.anova("w").loc["x", "pvalue"] == pytest.approx(slope.pvalue(0, method="r"))


def test_a_dot_stands_for_the_other_columns():
    fit = regression.linear("y ~ .", T[["x", "w", "y"]])
    assert_allclose(list(fit.params.values())[:3], smf.ols("y ~ x + w", T).fit().params)


def test_a_prediction_has_its_own_offset():
    fit = glm.poisson("dead ~ dose + offset(log(n))", ASSAY)
    peer = smf.poisson("dead ~ dose", ASSAY, exposure=ASSAY.n).fit(disp=0)
    new = pd.DataFrame({"dose": [1.0, 1.0], "n": [10, 30]})
    assert_allclose(fit.predict(new)["estimate"], peer.predict(new, exposure=new.n))
