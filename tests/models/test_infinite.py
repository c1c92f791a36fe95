"""Formula fits with infinite estimates. Expected values are closed forms, or from SciPy."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import tangent as tg
from tangent_models import families, glm, regress

pytestmark = pytest.mark.filterwarnings(
    "ignore:The estimate lies on the boundary", "ignore:For .* is not defined, so w is used"
)

CUTOFF = stats.chi2.ppf(0.95, 1)
LEVELS = np.repeat(["low", "high", "none"], 4)
COUNTS = [3, 5, 2, 4, 8, 6, 9, 7, 0, 0, 0, 0]
LIMITS = ["estimate", "low", "high"]
# The level with no events comes last, or is the reference.
ORDERS = pytest.mark.parametrize("order", [["low", "high", "none"], ["none", "low", "high"]])


def _table(y, order):
    return pd.DataFrame({"y": y, "g": pd.Categorical(LEVELS, order)})


def _by_level(fit):
    means = fit.means("g")[LIMITS].loc[["low", "high", "none"]]
    assert_allclose(fit.predict({"g": list(means.index)})[LIMITS], means, atol=1e-6)
    return means


def _contrast(table, first, second):
    """Its estimate and limits, whichever way round the table has it."""
    if f"{first} - {second}" in table.index:
        return table.loc[f"{first} - {second}", LIMITS].to_numpy(float)
    return -table.loc[f"{second} - {first}", LIMITS].to_numpy(float)[[0, 2, 1]]


@ORDERS
@pytest.mark.medium
def test_a_level_with_no_events(order):
    fit = glm.poisson("y ~ g", _table(COUNTS, order))
    name = "Intercept" if order[0] == "none" else "g[T.none]"
    assert fit.summary().loc[name, "estimate"] == -np.inf
    assert name in fit.at_boundary
    assert "-inf" in str(fit)
    assert_allclose(fit.anova().loc["g", "statistic"], 41.635, atol=1e-3)
    means, contrasts = _by_level(fit), fit.contrasts("g")
    assert_allclose(means["estimate"], [3.5, 7.5, 0], atol=1e-6)
    assert_allclose(means.loc["none"], [0, 0, -np.log(0.05) / 4], atol=1e-5)

    # Given their total, the counts of two levels are binomial. These are its mid-p limits.
    def limit(count, total, tail):
        def excess(p):
            return stats.binom.sf([count - 1, count], total, p).mean() - tail

        return special.logit(optimize.brentq(excess, 0, 1))

    exact = [np.log(30 / 14), limit(30, 44, 0.025), limit(30, 44, 0.975)]
    assert_allclose(_contrast(contrasts, "high", "low"), exact, atol=0.01)
    exact = [np.inf, limit(14, 14, 0.025), np.inf]
    assert_allclose(_contrast(contrasts, "low", "none"), exact, atol=0.01)


@pytest.mark.medium
def test_overdispersed_counts_with_no_events_in_a_level():
    y = np.array([1, 9, 2, 4, 18, 2, 9, 1, 0, 0, 0, 0])
    fit = glm.negative_binomial("y ~ g", _table(y, ["none", "low", "high"]))

    def deviance(means):  # the levels' own means are the best at any dispersion
        def at(size):
            return -2 * stats.nbinom.logpmf(y, size, size / (size + np.repeat(means, 4))).sum()

        return optimize.minimize_scalar(at, bounds=(0.01, 100), method="bounded").fun

    best = deviance([4, 7.5, 0])
    high = optimize.brentq(lambda mean: deviance([4, 7.5, mean]) - best - CUTOFF, 0.01, 5)
    assert_allclose(fit.log_likelihood, -best / 2, atol=1e-6)
    mean = fit.infer(lambda theta: jnp.exp(theta["Intercept"]))
    assert_allclose(mean.confidence_interval(method="r"), [0, high], atol=1e-4)
    assert_allclose(
        _by_level(fit).loc["none"],
        np.exp([-np.inf, *fit.infer("Intercept").confidence_interval()]),
        rtol=1e-5,
    )
    assert_allclose(fit.anova().loc["g", "statistic"], deviance([y.mean()] * 3) - best, atol=1e-4)
    assert_allclose(_contrast(fit.contrasts("g"), "high", "low")[0], np.log(7.5 / 4), rtol=1e-5)
    assert "-inf" in str(fit)


@pytest.mark.medium
def test_an_ordinal_level_that_is_always_lowest():
    y = np.array([1, 2, 3, 2, 2, 3, 1, 3, 1, 1, 1, 1])
    fit = glm.ordinal("y ~ g", _table(y, ["low", "high", "none"]))

    def deviance(p):
        cuts = np.array([-np.inf, p[0], p[0] + np.exp(p[1]), np.inf])
        below = special.expit(cuts[[y[:8], y[:8] - 1]] - np.repeat([0, p[2]], 4))
        return -2 * np.log(below[0] - below[1]).sum()

    best, totals = optimize.minimize(deviance, np.zeros(3)), np.bincount(y)[1:]
    assert_allclose(fit.log_likelihood, -best.fun / 2, atol=1e-6)
    null = -2 * totals @ np.log(totals / 12)
    assert_allclose(fit.anova().loc["g", "statistic"], null - best.fun, atol=1e-5)
    assert_allclose(_contrast(fit.contrasts("g"), "high", "low")[0], best.x[2], atol=1e-4)
    assert_allclose(fit.means("g").loc["none", ["estimate", "low"]].astype(float), 1, atol=1e-6)
    assert "-inf" in str(fit)


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (0, 1e9), (2000, 1), (1e6, 1)])
@pytest.mark.medium
def test_quasi_separation(shift, scale):
    x, y = np.array([1, 2, 3, 3, 3, 4, 5.0]), np.array([0, 0, 0, 1, 1, 1, 1])
    fit = glm.logistic("y ~ x", {"x": shift + scale * x, "y": y})
    best = -2 * np.log(4 / 27)  # only the three rows at x = 3 are uncertain

    def deviance(slope):
        def at(centre):
            return -2 * special.log_expit((2 * y - 1) * (centre + slope * (x - 3))).sum()

        return optimize.minimize_scalar(at).fun - best

    least = optimize.brentq(lambda slope: deviance(slope) - CUTOFF, 0, 5)
    found = fit.infer("x").summary(methods=["r"]).loc["r", LIMITS].to_numpy(float)
    assert_allclose(found * scale, [np.inf, least, np.inf], rtol=1e-5)
    assert_allclose(fit.anova().loc["x", "statistic"], deviance(0), atol=1e-5)
    chances = fit.predict({"x": shift + scale * np.array([2, 3, 4])})["estimate"]
    assert_allclose(chances, [0, 2 / 3, 1], atol=1e-5)


@pytest.mark.medium
@pytest.mark.parametrize("year", [1990, 1999, 2010])
def test_separation_by_calendar_years_leaves_the_mixed_year_its_own_interval(year):
    table = {"x": year + np.array([-2, -1, 0, 0, 0, 1, 2]), "y": [0, 0, 0, 1, 1, 1, 1]}
    found = glm.logistic("y ~ x", table).predict({"x": [year]}).loc[0, ["low", "high"]]
    alone = glm.logistic("y ~ 1", {"y": [0, 1, 1]}, "Intercept")
    expected = special.expit(alone.confidence_interval(method="integrated"))
    assert_allclose(found.to_numpy(float), expected, atol=1e-3)


@pytest.mark.medium
def test_a_predicted_count_is_possible():
    table = {"x": np.tile(range(6), 10), "y": [0, 1, 0, 0, 1, 1, 1, 0, 1, 1, 0, 1] * 5}
    found = glm.logistic("y ~ x", table).predict({"x": [2]}, "observation", replications=400)
    assert found.loc[0, ["low", "high"]].tolist() == [0, 1]


def _weibull_deviance(effect, times, events, arms):
    def highest(logs_of_scale, rows):
        def loss(x):
            law = stats.weibull_min(np.exp(x[1]), scale=np.exp(x[0] + logs_of_scale))
            return -np.where(events, law.logpdf(times), law.logsf(times))[rows].sum()

        start = [np.log(times.mean()), 1.0]
        return -optimize.minimize(loss, start, method="Nelder-Mead", tol=1e-11).fun

    return 2 * (highest(0.0, arms == 0) - highest(effect * arms, arms >= 0))


@pytest.mark.medium
@pytest.mark.parametrize(("unit", "sign"), [(1.0, 1), (365.0, 1), (0.01, 1), (1.0, -1)])
def test_survival_times_with_no_events_in_one_arm(unit, sign):
    times, arms = unit * np.array([3, 5, 9, 7, 10, 10, 10, 10]), np.repeat([0, 1], 4)
    trial = {"t": times, "e": 1 - arms, "arm": arms if sign > 0 else 1 - arms}
    effect = regress(families.weibull, "Surv(t, e) ~ arm", trial).infer("arm")
    assert effect.estimate == sign * np.inf
    limit = min(sign * np.array(effect.confidence_interval(method="r")))
    assert _weibull_deviance(limit, times, 1 - arms, arms) == pytest.approx(CUTOFF, abs=1e-4)
    # This is the most extreme of 70 permutations, so it lies between their mid-p and full p-value.
    assert 1 / 70 < effect.pvalue(0.0) < 2 / 70
    assert effect.confidence_interval().method == "integrated"


def test_a_profile_that_levels_off_gives_one_limit_for_either_reference_level():
    counts, arms = [3, 0, 7, 2, 1, 5] + [0] * 6, np.repeat([0, 1], 6)
    law = families.zero_inflated(families.poisson)
    first, second = (
        regress(law, "y ~ arm", {"y": counts, "arm": own}).infer("arm").confidence_interval()
        for own in (arms, 1 - arms)
    )
    assert first.high == pytest.approx(-second.low, rel=0.02)


def _median_dose(deaths, link):
    assay = {"deaths": deaths, "dose": [1.0, 2.0, 4.0, 8.0]}
    fit = glm.logistic("deaths ~ dose", assay, trials=5, link=link)
    return fit.infer(lambda theta: -theta["Intercept"] / theta["dose"])


@pytest.mark.medium
@pytest.mark.parametrize("link", ["logit", "probit"])
def test_a_median_dose_lies_between_the_doses_that_separate(link):
    dose = _median_dose([0, 0, 5, 5], link)
    assert 2 < dose.estimate < 4
    # At either dose the deviance jumps from 0 to 10 log 2, which is past the cutoff.
    assert_allclose(dose.confidence_interval(method="r"), [2, 4], atol=1e-4)
    low, high = dose.confidence_interval()
    assert 1 < low <= 2 < 4 <= high < 8


@pytest.mark.parametrize(("link", "law"), [("logit", stats.logistic), ("probit", stats.norm)])
def test_a_median_dose_with_one_partial_response_is_that_dose(link, law):
    deaths, doses = [0, 2, 5, 5], np.array([1.0, 2.0, 4.0, 8.0])
    dose = _median_dose(deaths, link)
    assert dose.estimate == pytest.approx(2, abs=1e-6)
    for limit in dose.confidence_interval(method="r"):
        least = optimize.minimize_scalar(
            lambda slope, at=limit: (
                -stats.binom.logpmf(deaths, 5, law.cdf(slope * (doses - at))).sum()
            ),
            bounds=(0.1, 6),
        )
        assert 2 * (stats.binom.logpmf(2, 5, 0.4) + least.fun) == pytest.approx(CUTOFF, abs=1e-4)
    assert dose.confidence_interval().method == "integrated"


def test_no_events_between_two_visits_leave_a_shape_of_zero():
    visits = {"low": [np.nan] * 3 + [2.0] * 2, "high": [1.0] * 3 + [np.nan] * 2}
    fit = regress(families.weibull, 'Surv(low, high, type="interval2") ~ 1', visits)
    assert fit.params["shape"] == 0
    assert fit.log_likelihood == pytest.approx(2 * np.log(0.4) + 3 * np.log(0.6), abs=1e-5)


@pytest.mark.medium
def test_a_censored_response_that_is_fitted_exactly_is_named_as_that():
    rows = {"t": [0.38, 0.38, 0.38, 25.96, 3.5, 0.39], "e": [0, 0, 0, 1, 1, 1], "a": [0, 1] * 3}
    rows["x"] = [0.6, 2.2, 1.0, -1.1, -0.6, 0.9]
    with pytest.raises(tg.DataError, match=r"exactly.*sigma tends to 0"):
        regress(families.lognormal, 'Surv(t, e, type="left") ~ a + x', rows)


def test_a_hurdle_with_no_positive_count_in_an_arm_is_not_called_an_exact_fit():
    counts = {"y": [0, 4, 0, 1, 0, 0, 0, 1, 0, 1], "arm": [0, 1] * 5}
    with pytest.raises(tg.ConvergenceError, match="levels off in Intercept, arm"):
        regress(families.hurdle(families.poisson), "y ~ arm", counts)
