"""`frequencies` give the results of the rows written out, at a cost that ignores their size."""

import pickle
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tangent as tg
from tangent_models import exponential, glm, mixed, normal, regression, weibull

ROWS = pd.DataFrame(
    {
        "x": [0.0, 1, 2, 0, 1, 2, 0, 1, 2, 0, 1, 2],
        "g": [*"aaabbbcccddd"],
        "h": [*"uvwvwuwuvuvw"],
        "y": [2.9, 5.2, 4.6, 5.8, 7.1, 10.6, 1.3, 3.9, 4.2, 8.7, 7.5, 11.9],
        "k": [0, 3, 2, 5, 4, 14, 1, 0, 3, 9, 6, 15],
        "e": [1, 1, 0, 1, 1, 1, 0, 1, 1, 1, 0, 1],
        "f": [2, 1, 3, 4, 1, 2, 0, 3, 2, 1, 5, 2],
    }
)
WRITTEN = ROWS.loc[ROWS.index.repeat(ROWS.f)]
EXACT, DRAWN = 1e-6, 0.01  # relative to an interval's length; Skovgaard's φ has Monte Carlo error


def _medium(*case):
    return pytest.param(*case, marks=pytest.mark.medium)


@pytest.mark.parametrize(
    ("fit", "formula", "tolerance"),
    [
        (partial(regression.linear, weights="k"), "y ~ x + I((k - mean(k))^2)", EXACT),
        (partial(glm.logistic, trials=15), "k ~ x", EXACT),
        _medium(partial(regression.linear, errors="student", df=5), "y ~ x", EXACT),
        _medium(partial(glm.poisson, exposure="y"), "k ~ x", EXACT),
        _medium(glm.gamma, "y ~ x", EXACT),
        _medium(glm.negative_binomial, "k ~ x", EXACT),
        _medium(glm.ordinal, "pmin(k %/% 3, 2) ~ x", EXACT),
        _medium(partial(weibull.censored, event="e"), "y ~ x", DRAWN),
        _medium(mixed.linear, "y ~ x + (1 | g)", EXACT),
        _medium(mixed.linear, "y ~ x + (1 | g) + (1 | h)", EXACT),
        _medium(mixed.poisson, "k ~ x + (1 | g)", DRAWN),
        _medium(partial(mixed.logistic, trials=15), "k ~ x + (1 | g)", DRAWN),
    ],
)
def test_the_fit_is_that_of_the_rows_written_out(fit, formula, tolerance):
    found, expected = fit(formula, ROWS, frequencies="f"), fit(formula, WRITTEN)
    assert (found.observations, found.route) == (expected.observations, expected.route)
    for name in ("log_likelihood", "aic", "bic", "covariance"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-5, atol=1e-9)
    slope, wanted = found.infer("x"), expected.infer("x")
    assert_allclose(
        [slope.estimate, slope.log_likelihood], [wanted.estimate, wanted.log_likelihood], rtol=1e-6
    )
    for method in ("rstar", None):
        low, high = wanted.confidence_interval(method=method)
        limits = slope.confidence_interval(method=method)
        assert_allclose(limits, [low, high], 0, tolerance * (high - low))
    if "|" in formula:
        assert_allclose(found.group_effects(), expected.group_effects(), atol=1e-5)


@pytest.mark.medium
def test_every_question_has_the_answer_of_the_rows_written_out():
    found = pickle.loads(pickle.dumps(regression.linear("y ~ x + g", ROWS, frequencies="f")))
    expected = regression.linear("y ~ x + g", WRITTEN)
    new = {"x": [1.5], "g": ["b"]}
    for question in (
        lambda fit: fit.anova(),
        lambda fit: fit.means("g"),
        lambda fit: fit.predict(new, "observation", replications=2000),
    ):
        pd.testing.assert_frame_equal(question(found), question(expected), rtol=1e-5)
    assert_allclose(found.residuals(), expected.residuals(), atol=1e-6)
    studies = [fit.infer("x").calibrate(500).coverage() for fit in (found, expected)]
    pd.testing.assert_frame_equal(*studies)


@pytest.mark.medium
def test_totals_are_simulated_in_the_law_of_the_rows():
    table = {"y": [1, 0, 1, 0], "x": [0, 0, 1, 1], "n": [9, 21, 16, 9]}
    found = glm.logistic("y ~ x", table, "x", frequencies="n")
    # Under the hypothesis, the two counts are binomial with the pooled chance.
    a, b = np.ogrid[:31, :26]

    def root(a, b):
        def fitted(k, n, chance):
            return stats.binom.logpmf(k, n, chance)

        pooled = fitted(a, 30, (a + b) / 55) + fitted(b, 25, (a + b) / 55)
        gain = fitted(a, 30, a / 30) + fitted(b, 25, b / 25) - pooled
        return np.sign(b / 25 - a / 30) * np.sqrt(2 * np.maximum(gain, 0))

    masses = stats.binom.pmf(a, 30, 25 / 55) * stats.binom.pmf(b, 25, 25 / 55)
    exact = 2 * masses[root(a, b) >= root(9, 16)].sum()
    assert found.pvalue(0, method=tg.Bootstrap(40_000)) == pytest.approx(exact, abs=0.003)


@pytest.mark.parametrize("scale", [10**6, 10**9])
def test_a_table_of_millions_needs_no_memory(scale):
    counts = scale * np.array([1, 2, 3, 4])
    table = {"y": [1, 0, 1, 0], "x": [0, 0, 1, 1], "n": counts}
    glm.logistic("y ~ x", table | {"n": [10, 20, 30, 40]}, "x", frequencies="n")  # traces
    tracemalloc.start()
    fit = glm.logistic("y ~ x", table, frequencies="n")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10**7
    error = np.sqrt((1 / counts).sum())  # Woolf's, which is exact enough at this size
    limits = np.log(1.5) + error * stats.norm.ppf([0.025, 0.975])
    assert_allclose(fit.infer("x").confidence_interval(), limits, 0, 2e-3 * error)
    assert fit.log_likelihood == pytest.approx(counts @ np.log([1 / 3, 2 / 3, 3 / 7, 4 / 7]))
    assert fit.bic == pytest.approx(2 * np.log(counts.sum()) - 2 * fit.log_likelihood, abs=1e-3)


@pytest.mark.parametrize("scale", [10**4, 3 * 10**8])
def test_a_normal_regression_of_millions(scale):
    fit = regression.linear("y ~ x", ROWS, "x", frequencies=scale * ROWS.f)
    assert fit.route == "pivot"
    line, n = stats.linregress(WRITTEN.x, WRITTEN.y), scale * len(WRITTEN)
    error = line.stderr * np.sqrt((len(WRITTEN) - 2) / (n - 2))
    limits = line.slope + error * stats.t.ppf([0.025, 0.975], n - 2)
    assert_allclose(fit.confidence_interval(), limits, 0, 2e-3 * error)


@pytest.mark.medium
def test_a_pivot_is_derived_for_repeated_rows():
    bare = tg.Model(normal.model.log_density, params=normal.model.params)
    y, frequencies = np.array([0.3, -1.2, 0.8, 2.1]), np.array([1, 3, 2, 1])
    found = tg.infer(bare, y, "mu", covariates=tg.Repeated(None, frequencies))
    expected = tg.infer(normal.model, y.repeat(frequencies), "mu")
    assert found.route == "quadrature"
    assert_allclose(found.confidence_interval(), expected.confidence_interval(), rtol=1e-6)


def test_a_false_pivot_is_still_found_among_repeated_rows():
    false = tg.Model(
        normal.model.log_density,
        lambda y, theta: y - theta["mu"] * theta["sigma"] ** 2 + y**3 * theta["sigma"],
        params=normal.model.params,
    )
    y, frequencies = ROWS.y.to_numpy(), np.arange(1, 13)
    found = tg.infer(false, y, "mu", covariates=tg.Repeated(None, frequencies))
    expected = tg.infer(normal.model, y.repeat(frequencies), "mu")
    assert found.route == "quadrature"
    assert_allclose(found.confidence_interval(), expected.confidence_interval(), rtol=1e-6)


def test_what_repeated_rows_refuse():
    for frequencies, cause in (([1, 0], "from 1"), ([1.5, 2], "whole"), ([1], "one length")):
        with pytest.raises(tg.DataError, match=cause):
            tg.fit(exponential.model, [1.0, 3.0], tg.Repeated(None, frequencies))
    with pytest.raises(tg.DataError, match="limit is 10,000,000"):
        tg.fit(exponential.model, [1.0, 3.0], tg.Repeated(None, [10**8, 1])).residuals()
    with pytest.raises(tg.ModelError, match="Repeated"):
        tg.simulate(
            exponential.model,
            {"rate": 1.0},
            "rate",
            n=2,
            replications=10,
            seed=0,
            covariates=tg.Repeated(None, [2, 3]),
        )
