"""An estimate at infinity is an answer. Expected values are from closed forms and SciPy."""

import itertools
import pickle

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from jax.scipy import special, stats
from numpy.testing import assert_allclose

import tangent as tg
from tangent_models import glm, mixed

from ..examples import cautioned

pytestmark = pytest.mark.filterwarnings("ignore::tangent.TangentWarning")

CRITICAL = scipy.stats.chi2.ppf(0.95, 1)
LEVELS = np.repeat(np.arange(3), 4)
COUNTS = np.array([3, 5, 2, 4, 8, 6, 9, 7, 0, 0, 0, 0])


def highest(loglik, start):
    options = {"xatol": 1e-10, "fatol": 1e-13, "maxiter": 9000, "maxfev": 9000}
    return -scipy.optimize.minimize(
        lambda x: -loglik(*x), start, method="Nelder-Mead", options=options
    ).fun


def _rates(t):
    return jnp.exp(t["a"] + t["b"] * (LEVELS == 1) + t["c"] * (LEVELS == 2))


levels = tg.Model(
    lambda y, t: stats.poisson.logpmf(y, _rates(t)),
    lambda y, t: y - _rates(t),
    params=dict.fromkeys("abc", tg.real()),
    discrete=True,
)


@pytest.mark.medium
def test_a_level_with_no_events_leaves_the_others_their_answers():
    fit = cautioned("boundary", tg.fit, levels, COUNTS)
    assert fit.params == pytest.approx({"a": np.log(3.5), "b": np.log(30 / 14), "c": -np.inf})
    assert fit.at_boundary == ("c",)
    table = fit.infer("b").parameter_table(method="r")
    assert_allclose(table.loc["b", ["low", "high"]].astype(float), [0.1468, 1.4267], atol=6e-5)
    assert table.loc["b", "standard_error"] == pytest.approx(np.sqrt(1 / 14 + 1 / 30))
    # Given the total of a and c, the deviance is 28 log(1 + exp c).
    high = np.log(np.expm1(CRITICAL / 28))
    assert_allclose(table.loc["c", ["low", "high"]].astype(float), [-np.inf, high], atol=1e-6)
    assert fit.joint_test(["b", "c"]).statistic("w") == pytest.approx(41.635, abs=6e-4)
    assert "-inf" in repr(fit)
    assert pickle.loads(pickle.dumps(fit)).infer("c").confidence_interval(
        method="r"
    ).high == pytest.approx(high)


def test_a_contrast_of_two_infinite_coefficients_is_finite():
    fit = tg.fit(levels, COUNTS[::-1])
    assert fit.params == {"a": -np.inf, "b": np.inf, "c": np.inf}
    contrast = fit.infer(lambda t: t["b"] - t["c"])
    assert contrast.estimate == pytest.approx(np.log(30 / 14), abs=1e-7)
    assert_allclose(contrast.confidence_interval(method="r"), [0.1468, 1.4267], atol=6e-5)
    rate = fit.infer(lambda t: jnp.exp(t["a"]))
    assert (rate.estimate, *rate.confidence_interval(method="r")) == pytest.approx(
        (0, 0, CRITICAL / 8)
    )


arms = tg.Model(
    lambda y, t: stats.binom.logpmf(y, 10, t["p"]),
    lambda y, t: y - 10 * t["p"],
    params={"p": tg.between(0, 1, shape=2)},
    discrete=True,
)


def log_odds_ratio(t):
    return jnp.diff(special.logit(t["p"]))[0]


@pytest.mark.parametrize(
    ("interest", "low"), [(log_odds_ratio, 1.237), (lambda t: t["p"][1] / t["p"][0], 2.532)]
)
def test_an_interest_that_runs_off_is_infinite(interest, low):
    fit = tg.infer(arms, [0, 5], interest)
    interval = fit.confidence_interval(method="r")
    assert (fit.estimate, interval) == (np.inf, (pytest.approx(low, abs=6e-4), np.inf))
    assert (interval.high_at_edge, fit.pvalue(interval.low, method="r")) == (
        True,
        pytest.approx(0.05),
    )
    with pytest.raises(tg.ConvergenceError, match="infinite"):
        fit.calibrate(100)


@pytest.mark.medium
def test_every_table_has_an_answer_in_a_batch_and_in_a_study():
    tables = np.array(list(itertools.product(range(11), repeat=2)))
    batch = tg.infer_many(arms, tables, log_odds_ratio)
    pooled = scipy.stats.binom.logpmf(tables, 10, tables.mean(axis=1, keepdims=True) / 10).sum(1)
    deviances = 2 * (scipy.stats.binom.logpmf(tables, 10, tables / 10).sum(axis=1) - pooled)
    pvalues = scipy.stats.chi2.sf(deviances, 1)
    assert_allclose(batch.pvalue(0.0, method="r"), pvalues, atol=2e-4)
    has_zero = (tables % 10 == 0).any(axis=1) & (tables[:, 0] != tables[:, 1])
    assert_allclose(batch.estimate[has_zero], np.inf * np.diff(tables)[has_zero, 0])
    options = {"n": 2, "replications": 600, "seed": 0, "methods": ["r", "auto", "wald"]}
    table = tg.simulate(arms, {"p": [0.1, 0.1]}, log_odds_ratio, **options).rejection_rate()
    size = scipy.stats.binom.pmf(tables, 10, 0.1).prod(axis=1) @ (pvalues < 0.05)
    assert table.loc["r", "rejection_rate"] == pytest.approx(size, abs=0.02)
    assert table["failures"].to_dict() == {"r": 0, "auto": 0, "wald": pytest.approx(345, abs=45)}


@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-6, 0), (1e6, 1e9)])
def test_separation_in_any_units(link, scale, shift):
    x, y = np.arange(1.0, 7), np.array([-1, -1, -1, 1, 1, 1])
    ours = {"logit": stats.logistic.cdf, "probit": stats.norm.cdf}[link]
    theirs = {"logit": scipy.stats.logistic, "probit": scipy.stats.norm}[link]
    model = tg.Model(
        lambda y, t: jnp.log(ours(y * (t["a"] + t["b"] * (scale * x + shift)))),
        params={"a": tg.real(), "b": tg.real()},
    )
    fit = tg.infer(model, y, "b")
    low, high = fit.confidence_interval()
    assert (fit.estimate, high, fit.log_likelihood) == (np.inf, np.inf, pytest.approx(0, abs=1e-7))
    # By symmetry, the best line crosses zero half way.
    assert -2 * theirs.logcdf(y * low * scale * (x - 3.5)).sum() == pytest.approx(
        CRITICAL, abs=1e-5
    )


@pytest.mark.medium
def test_a_ratio_of_infinite_coefficients_is_finite():
    table = {"x": np.arange(1.0, 7), "y": [0, 0, 0, 1, 1, 1]}
    fit = glm.logistic("y ~ x", table, lambda t: -t["Intercept"] / t["x"])
    low, high = fit.confidence_interval(method="r")
    assert 3 < fit.estimate < 4

    def loglik(slope):
        return scipy.stats.logistic.logcdf(slope * (table["x"] - low) * [-1, -1, -1, 1, 1, 1]).sum()

    assert (-2 * highest(loglik, [1.0]), low + high) == pytest.approx((CRITICAL, 7), abs=1e-5)


def test_a_later_cut_point_stays_finite():
    def log_density(y, t):
        return jnp.sum(y * jnp.log(jnp.diff(special.expit(t["c"]), prepend=0.0, append=1.0)))

    fit = tg.fit(tg.Model(log_density, params={"c": tg.ordered(2)}), [0, 3, 6])
    assert_allclose(fit.params["c"], [-np.inf, np.log(0.5)], atol=1e-6)
    assert fit.at_boundary == ("c[0]",)


@pytest.mark.medium
def test_a_slant_that_runs_off_along_the_profile():
    def log_density(y, t):
        z = (y - t["mu"]) / t["sigma"]
        return stats.norm.logpdf(z) + special.log_ndtr(t["slant"] * z) + jnp.log(2 / t["sigma"])

    y = scipy.stats.skewnorm.rvs(4, size=25, random_state=np.random.default_rng(4))
    params = {"mu": tg.real(), "sigma": tg.positive(), "slant": tg.real()}
    fit = tg.infer(tg.Model(log_density, params=params), y, "sigma")
    high = fit.confidence_interval(method="r").high
    half_normal = scipy.stats.halfnorm.logpdf(y, y.min(), high).sum()
    assert fit.at_boundary == ()
    assert 2 * (fit.log_likelihood - half_normal) == pytest.approx(CRITICAL, abs=1e-4)


def _burr(y, t):
    powers = t["c"] * jnp.log(y / t["s"])
    return jnp.log(t["c"] * t["k"] / y) + powers - (t["k"] + 1) * jnp.logaddexp(0.0, powers)


@pytest.mark.medium
def test_a_burr_law_whose_highest_point_is_its_pareto_limit():
    y = scipy.stats.burr12.rvs(4, 0.4, size=20, random_state=np.random.default_rng(22))
    fit = tg.fit(tg.Model(_burr, params=dict.fromkeys("cks", tg.positive())), y)
    pareto = scipy.stats.pareto.logpdf(y, 1 / np.log(y / y.min()).mean(), scale=y.min()).sum()
    assert fit.log_likelihood == pytest.approx(pareto, abs=1e-5)
    assert fit.params == pytest.approx({"c": np.inf, "k": 0, "s": y.min()}, rel=1e-5)


@pytest.mark.slow
def test_a_singular_covariance_has_both_its_limits():
    y = [3.4, 4.6, 4.8, 2.3, 2.4, 3.4, 3.9, 2.7, 4.7, 2.3, 3.1, 3.8, 2.1, 3.1, 4.0]
    table = {"g": np.repeat(range(5), 3), "x": [0, 1, 2] * 5, "y": y}
    fit = mixed.linear("y ~ x + (x | g)", table, "covariance[1, 0]")
    assert [caution.kind for caution in fit.cautions] == ["boundary"]
    assert_allclose(fit.confidence_interval(), [-0.56499, 0.18914], atol=6e-6)


@pytest.mark.slow
def test_groups_that_are_all_or_none_have_an_infinite_variance():
    table = {"g": np.repeat(range(6), 4), "y": np.repeat([0, 1, 0, 1, 1, 0], 4)}
    with pytest.raises(tg.ConvergenceError, match=r"infinite.*tau2"):
        mixed.logistic("y ~ 1 + (1 | g)", table, "tau2")


def test_an_answer_does_not_depend_on_earlier_questions():
    first, second = (tg.infer(arms, [0, 5], log_odds_ratio) for _ in range(2))
    second.confidence_interval(0.9999), second.pvalue([-3.0, 0.0, 9.0])
    assert first.confidence_interval(0.8) == second.confidence_interval(0.8)
    assert first.pvalue(2.0) == second.pvalue(2.0)
