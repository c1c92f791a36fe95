"""Models that give numbers, but should not be trusted; and slips that must be named."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from jax.scipy import stats
from numpy.testing import assert_allclose

import tangent as tg
from tangent_models import arma, glm, regression

from ..examples import FUND, LOCATION_SCALE, ar1, cautioned, normal, standardised, student_rstar

X, Y = np.arange(8.0), np.array([0.3, 0.9, 2.4, 2.8, 4.5, 4.6, 6.6, 6.7])
LINE = {"a": tg.real(), "b": tg.real(), "sigma": tg.positive()}


def _residual(y, t):
    return (y - t["a"] - t["b"] * X) / t["sigma"]


def line(change):
    def log_density(y, t):
        return change(jnp.sum(stats.norm.logpdf(_residual(y, t)) - jnp.log(t["sigma"])), t)

    return tg.Model(log_density, _residual, params=LINE)


@pytest.mark.parametrize(
    "change",
    [lambda h, t: h / 8, lambda h, t: 2 * h, lambda h, t: h - 200 * t["b"] ** 2],
    ids=["averaged", "doubled", "penalised"],
)
def test_a_log_density_that_is_not_the_pivots(change):
    def sample(key, t, n):
        return t["a"] + t["b"] * X + t["sigma"] * jax.random.normal(key, (n,))

    for model in (line(change), replace(line(change), sample=sample)):
        with pytest.raises(tg.ModelError, match="pivot does not belong"):
            tg.infer(model, Y, "b")


@pytest.mark.medium
def test_a_false_pivot_gives_way_to_a_derived_one():
    model, y = replace(normal, pivot=lambda y, t: standardised(y, t) + 1e3 * y**3), FUND
    fit = tg.infer(model, y, "mu")
    assert (fit.route, fit.statistics(0).rstar) == (
        "quadrature",
        pytest.approx(student_rstar(y, 0)),
    )
    assert fit.prediction_interval(replications=4000).high == pytest.approx(
        y.mean() + 2.201 * y.std(ddof=1) * np.sqrt(13 / 12), rel=0.05
    )
    samples = [y[:k] for k in (7, 9, 12)]
    expected = [2 * scipy.stats.norm.cdf(-abs(student_rstar(own, 0))) for own in samples]
    assert tg.infer_many(model, samples, "mu").pvalue(0) == pytest.approx(expected, rel=1e-5)
    options = {"n": 5, "replications": 300, "seed": 0}
    false, true = (tg.simulate(own, fit.params, "mu", **options) for own in (model, normal))
    assert false.coverage(0.5).equals(true.coverage(0.5))


@pytest.mark.slow
@pytest.mark.parametrize("model", [ar1, arma.model(0, 1)], ids=["banded", "recursive"])
def test_the_pivots_of_time_series_are_tested(model):
    y = np.random.default_rng(0).normal(size=40)
    assert tg.infer(model, y, "mu").cautions == ()
    doubled = tg.Model(lambda y, t: 2 * model.log_density(y, t), model.pivot, params=model.params)
    with pytest.raises(tg.ModelError, match="pivot does not belong"):
        tg.infer(doubled, y, "mu")


@pytest.mark.medium
def test_a_residual_is_no_pivot_for_a_point_mass():
    def tobit(y, t):
        return jnp.where(
            y > 0,
            stats.norm.logpdf(y, t["mu"], t["sigma"]),
            stats.norm.logcdf(0.0, t["mu"], t["sigma"]),
        )

    model, y = tg.Model(tobit, standardised, params=LOCATION_SCALE), np.maximum(FUND, 0)
    with pytest.raises(tg.ModelError, match="pivot does not belong"):
        tg.infer(model, y, "mu")
    drawn = replace(model, sample=lambda *given: jnp.maximum(normal.sample(*given), 0))
    assert tg.infer(drawn, y, "mu").route == "skovgaard"


@pytest.mark.slow
def test_a_reversed_sign():
    with pytest.raises(tg.ModelError, match="sign reversed"):
        tg.infer(line(lambda h, t: -h), Y, "b")


def test_a_column_that_broadcasts():
    with pytest.raises(tg.ModelError, match=r"\(8, 1\).*\(8,\)"):
        tg.infer(line(lambda h, t: h), Y[:, None], "b")


@pytest.mark.parametrize("count", [9, 10])
def test_a_kink(count):
    y = [10.4, 11.9, 10.8, 12.7, 11.2, 10.3, 11.6, 13.4, 10.9, 12.1][:count]
    model = tg.Model(
        lambda y, t: stats.laplace.logpdf(y, t["mu"], t["sigma"]),
        standardised,
        params=LOCATION_SCALE,
    )
    with pytest.raises(tg.ModelError, match="kink: its slope in mu"):
        tg.infer(model, y, "mu")


@pytest.mark.medium
def test_box_cox_at_zero():
    def pivot(y, t):
        return ((y ** t["power"] - 1) / t["power"] - t["mu"]) / t["sigma"]

    model = tg.Model(
        lambda y, t: (
            stats.norm.logpdf(pivot(y, t)) - jnp.log(t["sigma"]) + (t["power"] - 1) * jnp.log(y)
        ),
        pivot,
        params={**LOCATION_SCALE, "power": tg.real()},
    )
    y = np.random.default_rng(3).gamma(2.0, size=25)
    fit = tg.infer(model, y, "power")
    assert_allclose(
        fit.confidence_interval(method="r"), scipy.stats.boxcox(y, alpha=0.05)[2], atol=1e-5
    )
    with pytest.raises(tg.ConvergenceError, match="0/0"):
        fit.pvalue(0.0)


@pytest.mark.slow
def test_a_mixture_with_its_labels_swapped():
    def log_density(y, t):
        first, second = (stats.norm.logpdf(y, t[f"mu{k}"], t[f"sd{k}"]) for k in (1, 2))
        return jnp.logaddexp(jnp.log(t["w"]) + first, jnp.log1p(-t["w"]) + second)

    params = {
        "mu1": tg.real(),
        "mu2": tg.real(),
        "sd1": tg.positive(),
        "sd2": tg.positive(),
        "w": tg.between(0, 1),
    }
    model = tg.Model(log_density, params=params, start={"mu1": 0.0, "mu2": 5.0})
    rng = np.random.default_rng(0)
    y = np.append(rng.normal(0, 1, 60), rng.normal(6, 0.7, 40))
    cautioned("several maxima", tg.infer, model, y, "mu1")


pairs = tg.Model(
    lambda y, t: stats.norm.logpdf(y, t["mu"][:, None], t["sigma"]),
    lambda y, t: (y - t["mu"][:, None]) / t["sigma"],
    params={"mu": tg.real(shape=15), "sigma": tg.positive()},
    sample=lambda key, t, n: t["mu"][:, None] + t["sigma"] * jax.random.normal(key, (15, 2)),
)


@pytest.mark.slow
def test_many_nuisance_parameters_and_the_bootstrap_of_rstar():
    y = np.random.default_rng(0).normal(size=(15, 2))
    fit = tg.infer(pairs, y, "sigma")
    value = np.sqrt(np.sum(np.diff(y) ** 2) / 2 / scipy.stats.chi2.ppf(0.05, 15))
    found = fit.significance(value, tg.Bootstrap(8000, statistic="rstar"))
    assert found == pytest.approx(0.05, abs=3 * (0.05 * 0.95 / 8000) ** 0.5)
    assert fit.significance(value, "rstar") < 0.04
    assert fit.significance(value) == pytest.approx(0.05, rel=0.01)


def test_formulas_as_in_r():
    table = pd.DataFrame(
        {"y": [3, 5, 12, 20], "g": pd.Categorical([*"aabb"], [*"abc"]), "t": [1, 3, 2, 2]}
    )
    fit = glm.poisson("y ~ g + offset(log(t))", table, "g[T.b]")
    assert list(fit.params) == ["Intercept", "g[T.b]"]
    assert fit.estimate == pytest.approx(np.log((32 / 4) / (8 / 4)))


@pytest.mark.parametrize("kind", ["string", "str", object])
def test_digits_in_a_text_column_are_categories(kind):
    table = pd.DataFrame({"y": Y[:6], "g": pd.Series([*"112233"], dtype=kind)})
    assert regression.linear("y ~ g", table, "g[T.3]").estimate == pytest.approx(4.55 - 0.6)
