from dataclasses import replace

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import norm, poisson
from numpy.testing import assert_allclose
from scipy import optimize, stats

import tangent as tg
from tangent._runtime.scope import in_float64
from tangent._stepwise.joint import joint_deviates
from tangent_models import meta_analysis, multivariate_normal, regression, sharpe
from tangent_models import normal as library_normal
from tangent_models.sharpe._equality import equal_ratios

from ..examples import FUND, MARKET, cautioned, normal, reference
from ..examples import sharpe as ratio

CASES = reference("joint-tests")
MATRIX = np.column_stack([np.ones(12), CASES["regression"]["data"]["x"]])[:, -4:]
SLOPES = regression.model(["b0", "b1", "b2", "b3"])


def _slopes_test(interest=("b2", "b3"), value=0.0):
    return tg.joint_test(
        SLOPES, CASES["regression"]["data"]["y"], interest, value, covariates=MATRIX
    )


def _equal_variances():
    model = tg.independent(**dict.fromkeys("abcd", library_normal.model))
    y = tuple(CASES["variances"]["data"]["y"])
    return tg.joint_test(
        model, y, lambda t: jnp.stack([t[k]["sigma"] / t["a"]["sigma"] for k in "bcd"]), 1.0
    )


def _assert_pvalues(pvalue, case):
    expected = CASES[case]["pvalues"] | {
        "directional": CASES[case].get("exact", CASES[case]["pvalues"]["directional"])
    }
    assert_allclose([pvalue(method) for method in expected], list(expected.values()), atol=1e-6)


@pytest.mark.medium
@pytest.mark.parametrize(
    ("case", "build"),
    [
        ("regression", _slopes_test),
        (
            "regression",
            lambda: _slopes_test(
                lambda t: jnp.array([jnp.exp(t["b2"] + t["b3"]), t["b3"] / t["sigma"]]), [1, 0]
            ),
        ),
        pytest.param(
            "hotelling",
            lambda: tg.joint_test(
                multivariate_normal.model(2), CASES["hotelling"]["data"]["y"], "mean", 0
            ),
            marks=pytest.mark.slow,
        ),
        ("variances", _equal_variances),
    ],
    ids=["F", "F, written otherwise", "Hotelling", "variances"],
)
def test_reference_pvalues(case, build):
    _assert_pvalues(build().pvalue, case)


@pytest.mark.slow
def test_equal_sharpe_ratios():
    series = dict(enumerate(CASES["sharpe_ratios"]["data"]["y"]))
    test = equal_ratios(list(map(np.array, series.values())), False)
    _assert_pvalues(test.pvalue, "sharpe_ratios")
    paired = sharpe.equality_test({"a": FUND, "b": MARKET}, method="wstar")
    assert paired.pvalue == pytest.approx(
        sharpe.difference(FUND, MARKET, paired=True).pvalue(0.0), abs=1e-7
    )


def test_one_constraint_is_rstar_squared():
    fit = tg.infer(normal, FUND, ratio)
    for value in fit.estimate + np.array([-0.7, 1e-3, -1e-9, 0.0]):
        found = tg.joint_test(normal, FUND, ratio, value).statistic()
        assert found == pytest.approx(fit.statistics(value).rstar ** 2, abs=1e-7)


@pytest.mark.parametrize("distance", [0.01, 1.0, 30.0])
def test_the_directional_test_is_students_at_any_distance(distance):
    value = FUND.mean() + distance * FUND.std()
    found = tg.joint_test(normal, FUND, "mu", value).pvalue("directional")
    assert found == pytest.approx(stats.ttest_1samp(FUND, value).pvalue, rel=1e-5)


@pytest.mark.slow
def test_the_bootstrap_and_the_simulation_follow_the_f_distribution():
    test = _slopes_test()
    assert test.pvalue("bootstrap") == pytest.approx(CASES["regression"]["exact"], abs=0.004)
    assert list(test.summary().index) == ["wald", "w", "wstar", "directional", "bootstrap", "auto"]
    assert "0.02937" in repr(test)
    options = {"covariates": MATRIX, "replications": 50_000, "seed": 0, "methods": ["w", "wstar"]}
    study = tg.simulate(SLOPES, test.params, ["b2", "b3"], n=12, **options)
    exact = stats.f.cdf(4 * np.expm1(stats.chi2.ppf(0.95, 2) / 12), 2, 8)
    assert_allclose(study.coverage().loc[["w", "wstar"], "coverage"], [exact, 0.945], atol=0.006)
    assert "regions" in repr(study)


def test_the_region_of_w_is_the_f_ellipse():
    test = _slopes_test()
    ax = test.plot()
    offsets = ax.collections[1].get_paths()[0].vertices - test.estimate
    plt.close(ax.figure)
    spread = np.linalg.inv(MATRIX.T @ MATRIX)[2:, 2:] * 12 * test.params["sigma"] ** 2
    w = 12 * np.log1p(np.sum(offsets @ np.linalg.inv(spread) * offsets, axis=1))
    assert_allclose(w, stats.chi2.ppf(0.95, 2), rtol=0.01)


@pytest.mark.slow
def test_the_directional_test_is_the_f_test_with_many_coefficients():
    rng, names = np.random.default_rng(0), list("abcdefghijklmn")
    x, y = rng.normal(size=(24, 14)), rng.normal(size=24)
    null, full = (np.linalg.lstsq(own, y)[1][0] for own in (x[:, 3:], x))
    test = tg.joint_test(regression.model(names), y, names[:3], 0.0, covariates=x)
    exact = stats.f.sf((null - full) / 3 / (full / 10), 3, 10)
    assert test.pvalue("directional") == pytest.approx(exact, abs=1e-6)


def test_a_factor_by_name():
    y = np.random.default_rng(0).normal(size=(4, 3))
    table = pd.DataFrame({"y": y.ravel(), "g": np.repeat(range(4), 3)})
    test = regression.linear("y ~ C(g)", table, "g")
    assert (test.df, test.pvalue("directional")) == (
        3,
        pytest.approx(stats.f_oneway(*y).pvalue, abs=1e-6),
    )


def test_redundant_constraints_are_named():
    with pytest.raises(tg.ModelError, match="redundant: entry 0, entry 2"):
        _slopes_test(lambda t: jnp.array([t["b1"], t["b2"], 2 * t["b1"]]))
    with pytest.raises(tg.ArgumentError, match="one number or 2"):
        _slopes_test(value=[0, 0, 0])


@pytest.mark.slow
def test_on_a_boundary_the_default_is_the_bootstrap():
    y, variances = np.array([0.1, 0.3, 0.2, 0.25, 0.15]), np.full(5, 0.04)
    question = meta_analysis.model, y, ["mu", "tau2"], [0.0, 0.01]
    test = cautioned("boundary", tg.joint_test, *question, covariates=variances)
    w = 2 * (stats.norm.logpdf(y, 0.2, 0.2).sum() - stats.norm.logpdf(y, 0, 0.05**0.5).sum())
    assert test.statistic("w") == pytest.approx(w)
    assert test.method == "bootstrap"
    assert "The default (auto) is bootstrap" in str(test)
    draws = np.random.default_rng(0).normal(0, 0.05**0.5, (10**5, 5))
    spreads = np.fmax(draws.var(axis=1, keepdims=True), 0.04) ** 0.5
    best = stats.norm.logpdf(draws, draws.mean(axis=1, keepdims=True), spreads)
    expected = np.mean(2 * (best - stats.norm.logpdf(draws, 0, 0.05**0.5)).sum(axis=1) > w)
    assert test.pvalue() == pytest.approx(expected, rel=0.3)  # two standard errors
    with pytest.raises(tg.ConvergenceError, match="boundary"):
        test.pvalue("wstar")


@pytest.mark.slow
def test_size_outside_an_exponential_family():
    matrix = np.column_stack([np.ones(14), np.random.default_rng(0).normal(size=(14, 3))])
    truth = {"a": 0.0, "b": 1.0, "c": 0.5, "d": -1.0, "sigma": 1.0}
    study = tg.simulate(
        regression.model("abcd", "logistic"),
        truth,
        [*"bcd"],
        n=14,
        covariates=matrix,
        replications=40_000,
        methods=["w", "wstar"],
        seed=0,
    )
    assert study.coverage().loc["wstar", "coverage"] == pytest.approx(0.95, abs=0.008)
    assert study.failures < 400


def _logistic_wstar(y, x):
    """For a slope and the intercept both zero, derived by hand in (β / σ, 1 / σ)."""
    design = np.column_stack([-x, y])

    def parts(p, design=design):
        z, last = design @ p, np.eye(3)[2]
        slope, bend = -np.tanh(z / 2), -2 * stats.logistic.pdf(z)
        height = stats.logistic.logpdf(z).sum() + len(y) * np.log(p[2])
        information = len(y) * np.outer(last, last) / p[2] ** 2 - design.T * bend @ design
        mixed = (p[2] * design.T * bend + np.outer(last, slope)) @ design
        score = slope @ design + len(y) * last / p[2]
        return height, score, information, p[2] * slope @ design, mixed

    full = optimize.root(lambda p: parts(p)[1], [0, 0, 1], tol=1e-13).x
    null = np.array([0, 0, optimize.brentq(lambda t: parts(np.array([0, 0, t]))[1][2], 0.01, 9)])
    top, _, observed, phi, mixed = parts(full)
    height, score, constrained, null_phi, null_mixed = parts(null)
    # Data with the same standardised residuals, whose estimate is the constrained one.
    spread = np.linalg.inv(parts(null, np.column_stack([-x, design @ full / null[2]]))[2])[:2, :2]
    w, det = 2 * (top - height), np.linalg.det
    gamma = det(mixed) / det(null_mixed) * np.sqrt(constrained[2, 2] / det(observed) / det(spread))
    gamma *= (
        score[:2] @ spread @ score[:2] / (np.linalg.solve(null_mixed, score) @ (phi - null_phi))
    )
    return w * (1 - np.log(gamma) / w) ** 2


@pytest.mark.parametrize(
    ("route", "tolerance"),
    [
        ("pivot", 1e-7),
        pytest.param("distribution function", 1e-7, marks=pytest.mark.slow),
        pytest.param("quadrature", 1e-4, marks=pytest.mark.slow),
        pytest.param("censored", 1e-4, marks=pytest.mark.slow),
    ],
)
def test_wstar_outside_an_exponential_family(route, tolerance):
    x = np.column_stack([np.ones(9), np.linspace(-1, 1, 9)])
    y = x @ [1.0, 2.0] + np.random.default_rng(3).logistic(size=9)
    model, data = regression.model("ab", "logistic"), y
    if route == "distribution function":
        model = replace(model, pivot=lambda *a, z=model.pivot: jnp.tanh(z(*a) / 2))
    elif route == "quadrature":
        model = replace(model, pivot=None)
    elif route == "censored":
        model, data = tg.censored(model), (y, y)
    found = tg.joint_test(model, data, ["a", "b"], 0.0, covariates=x).statistic("wstar")
    assert found == pytest.approx(_logistic_wstar(y, x), rel=tolerance)


def _bump_density(y, t):
    background = (1 - t["f"]) * jnp.exp(-y / t["b"]) / t["b"]
    return jnp.log(t["f"] * norm.pdf(y, t["m"], t["s"]) + background)


def _bump_sample(seed):
    model = tg.Model(
        _bump_density,
        lambda y, t: t["f"] * norm.cdf(y, t["m"], t["s"]) - (1 - t["f"]) * jnp.expm1(-y / t["b"]),
        params={"f": tg.between(0, 1), "m": tg.real(), "s": tg.positive(), "b": tg.positive()},
        start={"f": 0.25, "m": 3.0, "s": 0.3, "b": 2.0},
    )
    rng = np.random.default_rng(seed)
    return model, np.append(rng.exponential(2, 55), rng.normal(3, 0.3, 20))


def _bump_counts(seed):
    x, truth = np.linspace(0.1, 6, 30), {"c": 8.0, "b": 2.0, "h": 6.0, "m": 3.0, "s": 0.3}

    def mean(t):
        return t["c"] * jnp.exp(-x / t["b"]) + t["h"] * jnp.exp(-(((x - t["m"]) / t["s"]) ** 2) / 2)

    model = tg.Model(
        lambda y, t: poisson.logpmf(y, mean(t)),
        lambda y, t: y - mean(t),
        params=dict.fromkeys(truth, tg.positive()),
        start=truth,
        discrete=True,
    )
    return model, np.random.default_rng(seed).poisson(np.asarray(mean(truth)))


@in_float64
def _roots_on_rays(test, radii):
    """√w and √w*, with a row for each direction from the estimate."""
    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    rays = np.column_stack([np.cos(angles), np.sin(angles)]) @ np.linalg.inv(test._frame.mixing).T
    values = (test.estimate + rays[:, None] * radii[:, None]).reshape(-1, 2)
    found = joint_deviates(test._batch, np.zeros(len(values), int), values)
    return found.r.reshape(12, -1), np.abs(found.r + found.adjustment).reshape(12, -1)


@pytest.mark.medium
@pytest.mark.filterwarnings("ignore::tangent.TangentWarning")
@pytest.mark.parametrize(("build", "seed"), [(_bump_sample, 2), (_bump_counts, 1)])
def test_the_region_for_a_bump_has_no_holes(build, seed):
    test = tg.joint_test(*build(seed), ["m", "s"], [3.0, 0.3])
    r, root = _roots_on_rays(test, np.linspace(0, 2.7, 19))
    assert np.isfinite(root).all()
    assert stats.chi2.sf(root[r < 1] ** 2, 2).min() > 0.2  # where that of w is above 0.6
    for critical in np.sqrt(stats.chi2.ppf([0.8, 0.9, 0.95, 0.99], 2)):
        assert not ((np.fmax.accumulate(root, axis=1) > critical) & (root < critical)).any()


def test_wstar_is_continuous_at_the_estimate():
    test = _slopes_test(["b3", "sigma"], [0.0, 1.0])
    r, root = _roots_on_rays(test, np.array([0.0, 1e-7, 1e-3, 0.02]))
    assert_allclose(root, r, atol=2e-3)
    assert _slopes_test(["b3", "sigma"], test.estimate).pvalue() == pytest.approx(1.0)


@pytest.mark.parametrize("distance", [1.0, 30.0])
def test_wstar_is_skovgaards_far_from_the_estimate(distance):
    """By hand for a normal mean and variance, in units of the tested standard deviation."""
    n, mu = len(FUND), FUND.mean() + distance * FUND.std()
    shift, v = (FUND.mean() - mu) / (2 * FUND.std()), 0.25
    w, square = n * (shift**2 + v - 1 - np.log(v)), shift**2 + v - 1
    score = n * (shift**2 + square**2 / 2)
    gamma = score * v**-1.5 / (n * (shift**2 / v + square * (1 - 1 / v) / 2))
    test = tg.joint_test(normal, FUND, ["mu", "sigma"], [mu, 2 * FUND.std()])
    assert test.statistic() == pytest.approx(w * (1 - np.log(gamma) / w) ** 2, rel=1e-6)
