"""Counts from the mass function alone."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from jax.scipy import special, stats
from numpy.testing import assert_allclose

import tangent as tg

from ..examples import cautioned

COUNTS = np.array([0, 3, 1, 9, 0, 2, 14, 5, 1, 0, 7, 2, 4, 0, 11])
X = np.linspace(-1, 1, 15)
negative_binomial = tg.Model(
    lambda y, t: stats.nbinom.logpmf(y, t["size"], t["size"] / (t["size"] + t["mean"])),
    params={"mean": tg.positive(), "size": tg.positive()},
    discrete=True,
)


def _skovgaard_q(law, y, fitted, held):
    """For the first of two parameters, by dense sums and finite differences in SciPy."""
    support, step = np.arange(600), 1e-4 * np.eye(2)

    def slopes(f, at):
        return np.array([f(at + h) - f(at - h) for h in step]) / 2e-4

    def information(at):
        return -slopes(lambda a: slopes(lambda b: law(*b).logpmf(y).sum(), a), at)

    def heights(at):
        return np.nan_to_num(law(*at).logpmf(support), neginf=0.0)

    weighted = len(y) * law(*fitted).pmf(support) * slopes(heights, fitted)
    table = np.column_stack(
        [weighted @ (heights(fitted) - heights(held)), weighted @ slopes(heights, held)[1]]
    )
    scale = np.sqrt(np.linalg.det(information(fitted)) / information(held)[1, 1])
    return np.linalg.det(table) / np.linalg.det(weighted @ slopes(heights, fitted).T) * scale


def _zero_inflated(y, t):
    counted = jnp.log1p(-t["zero"]) + stats.poisson.logpmf(y, t["mean"])
    return jnp.where(y == 0, jnp.logaddexp(jnp.log(t["zero"]), counted), counted)


class _ZeroInflated:
    def __init__(self, mean, zero):
        self.pmf = lambda y: (y == 0) * zero + (1 - zero) * scipy.stats.poisson.pmf(y, mean)

    def logpmf(self, y):
        with np.errstate(divide="ignore"):
            return np.log(self.pmf(y))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "law"),
    [
        (negative_binomial, lambda mean, size: scipy.stats.nbinom(size, size / (size + mean))),
        (
            tg.Model(
                _zero_inflated,
                params={"mean": tg.positive(), "zero": tg.between(0, 1)},
                discrete=True,
            ),
            _ZeroInflated,
        ),
        (
            tg.Model(
                lambda y, t: stats.betabinom.logpmf(y, 15, t["a"], t["b"]),
                params={"a": tg.positive(), "b": tg.positive()},
                discrete=True,
            ),
            lambda a, b: scipy.stats.betabinom(15, a, b),
        ),
    ],
    ids=["negative binomial", "zero-inflated", "beta-binomial"],
)
def test_q_is_skovgaards(model, law):
    fit = tg.infer(model, COUNTS, next(iter(model.params)))
    assert (fit.route, fit.order) == ("summation", 2)
    value = 1.4 * fit.estimate
    fitted, held = (
        np.array([t[name] for name in model.params])
        for t in (fit.params, fit.constrained_params(value))
    )
    assert fit.statistics(value).q == pytest.approx(
        _skovgaard_q(law, COUNTS, fitted, held), rel=1e-4
    )


@pytest.mark.medium
def test_negative_binomial_mean():
    fit = tg.infer(negative_binomial, COUNTS, "mean")
    assert_allclose(fit.confidence_interval(method="r"), [2.0955, 8.3089], atol=6e-5)
    assert tg.check(negative_binomial, fit.params, n=15).problems == ()


@pytest.mark.slow
@pytest.mark.parametrize("level", [0.0, 8.0])
def test_poisson_regression_agrees_with_its_pivot(level):
    def mean(t, x):
        return jnp.exp(t["a"] + t["b"] * x)

    options = {"params": {"a": tg.real(), "b": tg.real()}, "discrete": True}
    summed = tg.Model(lambda y, t, x: stats.poisson.logpmf(y, mean(t, x)), **options)
    given = tg.Model(summed.log_density, lambda y, t, x: y - mean(t, x), **options)
    y = np.random.default_rng(0).poisson(np.exp(level + 1 + X / 2))
    found, expected = (
        tg.infer(m, y, "b", covariates=X).confidence_interval() for m in (summed, given)
    )
    assert_allclose(found, expected, atol=1e-7)


def test_draws_follow_the_mass_function():
    seen = []
    spy = tg.Method("spy", lambda y: seen.append(y) or tg.Approximation(y.mean(1), 1 + y.std(1)))
    tg.simulate(
        negative_binomial,
        {"mean": 4.0, "size": 0.8},
        "mean",
        n=15,
        replications=20_000,
        seed=0,
        methods=[spy],
    )
    counts = np.bincount(np.minimum(np.concatenate(seen).astype(int).ravel(), 30))
    law = scipy.stats.nbinom(0.8, 0.8 / 4.8)
    assert (
        scipy.stats.chisquare(counts, 300_000 * np.append(law.pmf(range(30)), law.sf(29))).pvalue
        > 0.001
    )


@pytest.mark.slow
def test_a_support_too_wide_leaves_only_r():
    def pareto(y, t):
        return jnp.log(-jnp.expm1(-t["a"] * jnp.log1p(1 / (y + 1)))) - t["a"] * jnp.log1p(y)

    model = tg.Model(pareto, params={"a": tg.positive()}, discrete=True)
    fit = cautioned("no pivot", tg.infer, model, [0, 3, 1e4, 250, 1e7], "a")
    assert fit.confidence_interval() == fit.confidence_interval(method="r")
    with pytest.raises(tg.ModelError, match="too wide"):
        fit.confidence_interval(method="rstar")
    with pytest.raises(tg.DataError, match=r"y\[1\] is 2.5"):
        tg.infer(model, [1, 2.5], "a")


@pytest.mark.slow
def test_multinomial_counts_stay_integers():
    model = tg.Model(
        lambda y, t: stats.multinomial.logpmf(y, 20, t["p"]),
        params={"p": tg.simplex(3)},
        discrete=True,
    )
    fit = cautioned("no pivot", tg.infer, model, [3, 12, 5], "p[2]")
    limits = np.array(fit.confidence_interval())
    deviance = 2 * (special.xlogy(5, 0.25 / limits) + special.xlogy(15, 0.75 / (1 - limits)))
    assert_allclose(deviance, scipy.stats.chi2.ppf(0.95, 1), atol=1e-5)
    pivoted = tg.Model(
        model.log_density, lambda y, t: y - 20 * t["p"], params=model.params, discrete=True
    )
    law = scipy.stats.binom(20, 0.45)
    assert tg.infer(pivoted, [3, 12, 5], "p[2]").significance(0.45) == pytest.approx(
        law.cdf(4) + law.pmf(5) / 2, abs=0.004
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tangent.TangentWarning")
def test_nearly_poisson_counts_though_a_huge_size_is_mostly_rounding():
    rng = np.random.default_rng(0)
    for y in (rng.negative_binomial(20, 0.8, 15) for _ in range(40)):
        if y.var() < 0.85 * y.mean():
            fit = tg.infer(negative_binomial, y, "mean")
            assert (fit.at_boundary, fit.estimate) == (("size",), pytest.approx(y.mean(), rel=1e-4))
            sizes = np.geomspace(0.1, 1e6, 4000)[:, None]
            for limit in fit.confidence_interval(method="r"):
                held = scipy.stats.nbinom.logpmf(y, sizes, sizes / (sizes + limit)).sum(1).max()
                deviance = 2 * (scipy.stats.poisson.logpmf(y, y.mean()).sum() - held)
                assert deviance == pytest.approx(scipy.stats.chi2.ppf(0.95, 1), abs=1e-3)
