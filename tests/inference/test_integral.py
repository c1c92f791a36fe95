"""The integral along the path, against exact distributions."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from jax.scipy import stats
from numpy.testing import assert_allclose

import tangent as tg
from benchmarks.small_samples import two_binomials
from tangent_models import counting, glm, meta_analysis, mixed, regression

from ..examples import FUND, normal, sharpe

pytestmark = pytest.mark.filterwarnings("ignore:The estimate lies on the boundary")

TAILS = np.array([0.025, 0.975])
PAIRS = np.column_stack([np.eye(10).repeat(2, axis=0), [0, 1] * 10])
PAIRED = np.random.default_rng(0).normal(size=20) + PAIRS[:, -1]


def _is_near(found, exact, share):
    assert_allclose(found, exact, rtol=0, atol=share * np.ptp(exact))


@pytest.mark.parametrize("y", [[1.0, 2.0], [0.3, -1.2, 0.8], FUND], ids=len)
def test_students_t_and_chi_square(y):
    fit = tg.fit(normal, y)
    exact = scipy.stats.ttest_1samp(y, 0).confidence_interval()
    _is_near(fit.infer("mu").confidence_interval(method="integrated"), exact, 0.001)
    exact = np.sqrt(len(y) * np.var(y) / scipy.stats.chi2.isf(TAILS, len(y) - 1))
    assert_allclose(fit.infer("sigma").confidence_interval(method="integrated"), exact, rtol=0.005)


def test_many_nuisance_parameters_by_default():
    fit = tg.fit(regression.model("abcdefghijk"), PAIRED, PAIRS)
    differences, values = PAIRED[1::2] - PAIRED[::2], [0.0, -2.0]
    exact = [scipy.stats.ttest_1samp(differences, value).pvalue for value in values]
    assert_allclose(fit.infer("k").pvalue(values), exact, rtol=0.02)
    sigma, squares = fit.infer("sigma"), 10 * differences.var() / 2
    interval = sigma.confidence_interval()
    assert interval.method == "integrated"
    found = [interval.low, sigma.median_unbiased_estimate(), interval.high]
    assert_allclose(found, np.sqrt(squares / scipy.stats.chi2.isf([0.025, 0.5, 0.975], 9)), 0.002)
    assert all(words in repr(sigma) for words in ("auto", "integrates"))


def test_rstar_stays_the_default_where_it_is_as_good():
    fit = tg.infer(normal, FUND[:6], sharpe)
    interval = fit.confidence_interval()
    assert (interval, interval.method) == (fit.confidence_interval(method="rstar"), "rstar")
    assert "auto" not in repr(fit)


def test_no_events_give_the_mid_p_limit():
    model = tg.Model(
        lambda y, t: stats.binom.logpmf(y, 20, t["p"]),
        params={"p": tg.between(0, 1)},
        discrete=True,
    )
    fit = tg.infer(model, [0], "p")
    assert_allclose(fit.confidence_interval(), [0, 1 - 0.05 ** (1 / 20)], rtol=0.001)
    assert fit.median_unbiased_estimate() == pytest.approx(1 - 0.5 ** (1 / 20), rel=0.002)
    whole = tg.infer(model, [0], "p", continuity_correction=True).confidence_interval()
    assert whole.high == pytest.approx(1 - 0.025 ** (1 / 20), rel=0.001)
    limit = counting.on_off(0, 0, 1).confidence_interval(0.9, alternative="less").high
    assert limit == pytest.approx(-np.log(0.2), rel=0.001)


@pytest.mark.medium
def test_a_level_with_no_events():
    table = {"g": list("aaaabbbbcccc"), "y": [3, 5, 2, 4, 8, 6, 9, 7, 0, 0, 0, 0]}
    found = glm.poisson("y ~ g", table).summary()
    without = glm.poisson("y ~ g", {name: own[:8] for name, own in table.items()}).summary()
    _is_near(*(own.loc["g[T.b]", ["low", "high"]].astype(float) for own in (found, without)), 0.001)
    # Given the total of a and c, no events in c have the chance (1 + exp c)^-14.
    exact = np.log(np.array([0.05, 0.5]) ** (-1 / 14) - 1)
    assert_allclose(
        found.loc["g[T.c]", ["high", "median_unbiased"]].astype(float), exact, atol=0.02
    )


def test_no_jump_as_a_variance_reaches_zero():
    fits = [meta_analysis.pool([0.3 - e, 0.3 + e, 0.3], [0.04, 0.05, 0.03]) for e in (0.279, 0.28)]
    assert [fit.at_boundary for fit in fits] == [("tau2",), ()]
    _is_near(*(fit.confidence_interval() for fit in fits), 0.005)


@pytest.mark.medium
def test_no_jump_where_the_default_leaves_rstar():
    shape = np.array([-1.5, -0.4, 0.1, 0.5, 1.3])
    data = [scale * shape for scale in np.linspace(0.9, 4.0, 200)]
    table = tg.infer_many(meta_analysis.model, data, "mu", covariates=[np.ones(5)] * 200).summary()
    assert set(table["method"]) == {"integrated", "rstar"}
    assert (np.abs(np.diff(table["high"], 2)) / (table["high"] - table["low"])[1:-1]).max() < 0.01


@pytest.mark.medium
def test_an_effect_between_four_groups_is_near_the_t_test_of_their_means():
    rng, groups = np.random.default_rng(1), np.repeat(range(4), 4)
    y = 3 * rng.normal(size=4)[groups] + 0.2 * rng.normal(size=16)
    means = y.reshape(4, 4).mean(axis=1)
    fit = mixed.linear("y ~ t + (1 | g)", {"y": y, "g": groups, "t": groups // 2})
    exact = scipy.stats.ttest_ind(means[2:], means[:2])
    _is_near(fit.infer("t").confidence_interval(), exact.confidence_interval(), 0.005)
    found = fit.anova().loc["t", ["pvalue", "method"]].tolist()
    assert found == [pytest.approx(exact.pvalue, rel=0.005), "integrated"]


@pytest.mark.medium
def test_a_study_is_what_infer_gives_for_each_sample():
    seen = []

    def spy(y):
        seen.append(y)
        return tg.Approximation(y.mean(axis=1), y.std(axis=1))

    methods, truth = ["auto", "integrated", tg.Method("spy", spy)], {"mu": 0.0, "sigma": 1.0}
    study = tg.simulate(normal, truth, "mu", n=2, replications=200, seed=0, methods=methods)
    exact = scipy.stats.ttest_1samp(np.concatenate(seen), 0, axis=1).pvalue
    for level in (0.5, 0.8):
        found = study.coverage(level).loc[["auto", "integrated"], "coverage"]
        assert_allclose(found, np.mean(exact > 1 - level), atol=0.0051)


def test_a_model_with_no_phi_has_no_integral():
    model = tg.Model(lambda y, t: y * t["mu"] - jnp.logaddexp(0, t["mu"]), params={"mu": tg.real()})
    with pytest.warns(tg.TangentWarning, match="Only Wald and r"):
        fit = tg.infer(model, [1, 0, 1], "mu")
    assert fit.confidence_interval().method == "r"
    with pytest.raises(tg.ModelError, match="Only Wald and r"):
        fit.confidence_interval(method="integrated")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tangent.TangentWarning")
def test_two_binomials_hold_their_tails_everywhere():
    assert two_binomials(None)[0].max() < 0.04


@pytest.mark.medium
def test_past_a_pole_the_integral_continues_the_other_side():
    fit = tg.fit(normal, [0.3, -1.2, 0.8, 2.1, 0.4, 1.1, -0.2, 0.9])
    first, second = fit.infer(lambda t: 1 / sharpe(t)).confidence_set(method="integrated")
    interval = fit.infer(sharpe).confidence_interval(method="integrated")
    _is_near([1 / first.high, 1 / second.low], interval, 0.005)


@pytest.mark.medium
def test_q_near_zero_where_a_variance_is_released_does_not_leave_r():
    """Unequal variances make the likelihood very flat in tau2 as its estimate leaves zero."""
    variances = np.geomspace(0.25, 2, 3)
    y = np.random.default_rng(3).normal(size=3) * np.sqrt(variances)
    data = list(np.outer(np.geomspace(0.8, 1.2, 25) * 0.8, y / y.std()))
    batch = tg.infer_many(meta_analysis.model, data, "mu", covariates=[variances] * 25)
    assert set(batch.at_boundary) == {(), ("tau2",)}
    assert set(batch.summary()["method"]) == {"integrated"}
