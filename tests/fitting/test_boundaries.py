"""Estimates and tested values on a boundary. Expected values are from dense profiles in SciPy."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from jax.scipy import stats
from numpy.testing import assert_allclose

import tangent as tg
from tangent_models import glm, meta_analysis, nonlinear, student_t
from tangent_models import sharpe as returns

from ..examples import FUND, cautioned, normal

STUDIES = np.array([0.21, 0.35, 0.12, 0.28, 0.4, 0.18, 0.3, 0.25, 0.1, 0.33])
VARIANCES = np.array([0.04, 0.03, 0.05, 0.02, 0.06, 0.03, 0.04, 0.02, 0.05, 0.03])


def _means(t):
    return jnp.stack([t["s"] + t["b"], 3 * t["b"]])


counting = tg.Model(
    lambda y, t: stats.poisson.logpmf(y, _means(t)),
    lambda y, t: y - _means(t),
    params={"s": tg.positive(), "b": tg.positive()},
    discrete=True,
)


@pytest.mark.parametrize("scale", [1.0, 1e-9, 1e9])
def test_no_heterogeneity(scale):
    fit = cautioned("boundary", meta_analysis.pool, STUDIES * scale, VARIANCES * scale**2)
    assert (fit.at_boundary, fit.params["tau2"], fit.order) == (("tau2",), 0.0, 1)
    assert fit.standard_error / scale == pytest.approx(np.sum(1 / VARIANCES) ** -0.5, rel=1e-5)
    interval = fit.confidence_interval(method="r")
    assert_allclose(np.array(interval) / scale, [0.14563, 0.36948], atol=6e-6)
    variance = cautioned(
        "boundary", meta_analysis.pool, STUDIES * scale, VARIANCES * scale**2, "tau2"
    )
    low, high = interval = variance.confidence_interval(method="r")
    assert (variance.estimate, low, interval.low_at_edge) == (0.0, 0.0, True)
    assert high / scale**2 == pytest.approx(0.018776, abs=6e-7)
    assert variance.pvalue(0.0, "greater") == 0.5


@pytest.mark.medium
def test_the_result_says_that_it_simulated():
    fit = cautioned("boundary", meta_analysis.pool, STUDIES, VARIANCES, "tau2")
    table = fit.summary()
    assert table["status"].to_dict() == {
        "wald": "estimate on boundary",
        "r": "ok",
        "rstar": "estimate on boundary",
        "auto": "ok",
    }
    assert "is a seeded bootstrap" in repr(fit)
    assert "nan" not in repr(fit)
    assert pickle.loads(pickle.dumps(fit)).cautions[0].kind == "boundary"
    with pytest.raises(tg.ConvergenceError, match="lies on a boundary"):
        fit.confidence_interval(method="rstar")


@pytest.mark.parametrize(
    ("counts", "ends", "expected"),
    [
        ((2, 9), ("s",), (0, 3.6864)),
        ((0, 9), ("s",), (0, 1.9207)),
        ((6, 0), ("b",), (2.3848, 12.1582)),
    ],
)
def test_signal_over_background(counts, ends, expected):
    fit = cautioned("boundary", tg.infer, counting, list(counts), "s")
    assert fit.at_boundary == ends
    assert_allclose(fit.confidence_interval(method="r"), expected, atol=6e-5)


@pytest.mark.medium
@pytest.mark.parametrize("interest", ["s", lambda t: t["s"]], ids=["name", "function"])
def test_no_signal_can_be_tested(interest):
    fit = tg.infer(counting, [12, 9], interest)
    assert fit.pvalue(0.0, "greater", "r") == pytest.approx(0.000888, abs=6e-7)
    # Given the total, the count is binomial; r* approximates its mid-p value.
    law = scipy.stats.binom(21, 0.25)
    assert fit.pvalue(0.0, "greater") == pytest.approx(law.sf(12) + law.pmf(12) / 2, rel=0.15)


def test_an_end_where_the_likelihood_vanishes_cannot_be_tested():
    with pytest.raises(tg.ArgumentError, match="no limit at 0"):
        tg.infer(normal, FUND, "sigma").pvalue(0.0)


@pytest.mark.parametrize("outcome", [0, 1])
def test_all_trials_alike(outcome):
    model = tg.Model(
        lambda y, t: y * jnp.log(t["p"]) + (1 - y) * jnp.log1p(-t["p"]),
        lambda y, t: y - t["p"],
        params={"p": tg.between(0, 1)},
        discrete=True,
    )
    fit = cautioned("boundary", tg.infer, model, np.full(20, outcome), "p")
    assert fit.estimate == outcome
    assert_allclose(
        sorted(abs(outcome - np.array(fit.confidence_interval(method="r")))),
        [0, 0.091569],
        atol=6e-7,
    )


def _student_deviance(y, df):
    def loss(x):
        return -scipy.stats.t.logpdf(y, df, x[0], np.exp(x[1])).sum()

    best = scipy.optimize.minimize(
        loss, [y.mean(), np.log(y.std())], method="Nelder-Mead", tol=1e-10
    )
    return 2 * (best.fun + scipy.stats.norm.logpdf(y, y.mean(), y.std()).sum())


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        student_t.model,
        tg.Model(
            lambda y, t: stats.t.logpdf(y, t["df"], t["mu"], t["sigma"]),
            params=student_t.model.params,
        ),
    ],
    ids=["library", "noisy at a large df"],
)
def test_light_tails_have_infinite_degrees_of_freedom(model):
    y = np.random.default_rng(2).uniform(-0.05, 0.06, 18)
    fit = cautioned("boundary", tg.infer, model, y, "mu")
    assert (fit.at_boundary, fit.params["df"]) == (("df",), np.inf)
    half = y.std() * np.sqrt(np.expm1(scipy.stats.chi2.ppf(0.95, 1) / 18))
    found = fit.confidence_interval(method="r")
    assert_allclose(found, y.mean() + np.array([-half, half]), atol=1e-4 * half)
    exact = scipy.stats.ttest_1samp(y, 0).confidence_interval()
    assert_allclose(fit.confidence_interval(), exact, atol=0.002 * half)
    low, high = cautioned("boundary", tg.infer, model, y, "df").confidence_interval()
    assert high == np.inf
    assert _student_deviance(y, low) == pytest.approx(scipy.stats.chi2.ppf(0.95, 1), abs=1e-3)


@pytest.mark.medium
def test_a_parameter_held_near_its_end_gains_nothing_from_that_end():
    y, values = np.random.default_rng(2).uniform(size=30), [5e3, 2e4, 1e5, 1e6]
    fit = cautioned("boundary", tg.infer, student_t.model, y, "df")
    expected = scipy.stats.chi2.sf([_student_deviance(y, df) for df in values], 1)
    assert_allclose(fit.pvalue(values, method="r"), expected, atol=2e-5)


DOSES = np.repeat([0, 0.1, 0.3, 1, 3, 10, 30, 100], 2)
RESPONSES = [
    101,
    102.5,
    99.4,
    94.5,
    96.9,
    95.5,
    77.7,
    81.1,
    52.1,
    51.9,
    20.8,
    22.3,
    5.6,
    7.3,
    2,
    5.2,
]


def _dose_rstar(midpoint):
    """Fraser, Reid and Wu's formula, with the interest as the first parameter."""
    y, doses = np.array(RESPONSES), np.maximum(DOSES, 1e-30)

    def moments(t):
        mean = t[2] + (t[1] - t[2]) / (1 + (doses / t[0]) ** t[3])
        return mean, t[4] * mean ** (t[5] / 2)

    def loglik(t, y):
        return jax.scipy.stats.norm.logpdf(y, *moments(t)).sum()

    def fitted(*held):
        loss = jax.jit(jax.value_and_grad(lambda t: -loglik(jnp.append(jnp.array(held), t), y)))
        start = np.array([3.0, 100.0, 1.5, 1.2, 1.3, 0.2])[len(held) :]
        return np.append(held, scipy.optimize.minimize(loss, start, jac=True, tol=1e-9).x)

    full, held = fitted(), fitted(midpoint)
    errors = (y - moments(full)[0]) / moments(full)[1]
    v = jax.jacfwd(lambda t: moments(t)[0] + moments(t)[1] * errors)(full)

    def phi(t):
        return jax.grad(loglik, 1)(t, y) @ v

    slopes, hessian, det = jax.jit(jax.jacfwd(phi)), jax.jit(jax.hessian(loglik)), np.linalg.det
    q = det(np.column_stack([phi(full) - phi(held), slopes(held)[:, 1:]])) / det(slopes(full))
    q *= np.sqrt(det(-hessian(full, y)) / det(-hessian(held, y)[1:, 1:]))
    r = np.sqrt(2 * (loglik(full, y) - loglik(held, y)))
    return float(r + np.log(q / r) / r)


@pytest.mark.slow
def test_a_nuisance_parameter_reaches_its_boundary():
    fit = tg.infer(nonlinear.dose_response, RESPONSES, "midpoint", covariates=DOSES)
    assert_allclose(fit.confidence_interval(method="r"), [2.82, 3.38], atol=0.006)
    low = fit.confidence_interval(0.975, "rstar", alternative="greater").low
    with jax.enable_x64(True):
        assert _dose_rstar(low) == pytest.approx(scipy.stats.norm.ppf(0.975), abs=1e-4)
    # At the upper limit the final response has run to zero, so there is no r*.
    interval = fit.confidence_interval()
    assert (interval.method, interval.low) == ("integrated", pytest.approx(low, abs=0.01))
    assert interval.high > 3.38


def test_logged_doses_are_refused():
    with pytest.raises(tg.DataError, match=r"dose at position 0 is -4\.6"):
        tg.infer(nonlinear.dose_response, RESPONSES, "midpoint", covariates=np.log(DOSES + 0.01))


def _meta_root(y, value):
    """r for the mean, from a dense grid of variances."""
    total = VARIANCES + np.append(0, np.geomspace(1e-6, 2, 20_000))[:, None]
    best = (y / total).sum(1, keepdims=True) / (1 / total).sum(1, keepdims=True)
    full, held = (-(np.log(total) + (y - m) ** 2 / total).sum(1).min() / 2 for m in (best, value))
    return np.sqrt(2 * (full - held))


def test_a_peak_too_near_an_end_to_tell_from_it():
    y, variances = np.array([0.69376851, -0.89136798, -0.20321276]), np.geomspace(0.25, 2, 3)
    fit = cautioned("boundary", meta_analysis.pool, y, variances)
    mean = np.average(y, weights=1 / variances)
    height = scipy.stats.norm.logpdf(y, mean, np.sqrt(variances)).sum()
    assert (fit.estimate, fit.log_likelihood) == pytest.approx((mean, height), abs=5e-5)


@pytest.mark.slow
def test_many_data_sets_all_have_answers():
    samples = np.random.default_rng(1).normal(0, np.sqrt(VARIANCES + 0.01), (60, 10))
    batch = tg.infer_many(meta_analysis.model, samples, "mu", covariates=[VARIANCES] * 60)
    table, by_r = batch.summary(), batch.summary(method="r")
    assert (table["status"] == "ok").all()
    on_boundary = np.array(list(map(bool, batch.at_boundary)))
    assert 10 < on_boundary.sum() < 50
    assert (table["method"][on_boundary] == "integrated").all()
    roots = [
        _meta_root(y, limit)
        for y, *ends in zip(samples, by_r["low"], by_r["high"], strict=True)
        for limit in ends
    ]
    assert_allclose(roots, scipy.stats.norm.ppf(0.975), atol=1e-5)


@pytest.mark.slow
def test_the_default_is_simulated_as_a_user_would_get_it():
    seen = []
    spy = tg.Method("spy", lambda y, _: seen.append(y) or tg.Approximation(y[:, 0], y[:, 0] ** 2))
    options = {"n": 10, "replications": 500, "seed": 0, "covariates": VARIANCES}
    with ThreadPoolExecutor(1) as executor:
        study = tg.simulate(
            meta_analysis.model,
            {"mu": 0.0, "tau2": 0.0},
            "mu",
            methods=["auto", "rstar", spy],
            executor=executor,
            **options,
        )
    table = study.coverage(0.8)
    assert table.loc["auto", "failures"] == 0
    assert table.loc["rstar", "failures"] > 250
    batch = tg.infer_many(meta_analysis.model, np.vstack(seen), "mu", covariates=[VARIANCES] * 500)
    with pytest.warns(tg.TangentWarning, match="from r"):
        assert table.loc["auto", "coverage"] == pytest.approx(np.mean(batch.pvalue(0.0) > 0.2))


@pytest.mark.parametrize("excess", [-1e-2, -1e-3, -1e-5, 1e-3])
def test_a_slight_slope_at_the_boundary(excess):
    y = (STUDIES - STUDIES.mean()) / STUDIES.std() * np.sqrt(1 + excess)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tg.TangentWarning)
        fit = meta_analysis.pool(y, np.ones(10))
    assert fit.params["tau2"] == pytest.approx(max(excess, 0.0), abs=1e-6)
    # With equal variances, the profile at a mean of one has the variance 2 + excess.
    deviance = 10 * (np.log((2 + excess) / max(1, 1 + excess)) - min(excess, 0))
    assert fit.pvalue(1.0, method="r") == pytest.approx(scipy.stats.chi2.sf(deviance, 1), rel=1e-5)


@pytest.mark.slow
def test_counts_that_are_all_but_poisson():
    y = np.array([5, 6, 7, 14, 10, 6, 10, 6, 2, 10, 7, 8, 8, 7, 8, 13, 8, 12, 7, 15])
    x = np.linspace(-1, 1, 20)
    fit = cautioned("boundary", glm.negative_binomial, "y ~ x", {"y": y, "x": x}, "x")
    slope = scipy.optimize.brentq(
        lambda b: np.average(x, weights=np.exp(b * x)) - x @ y / y.sum(), 0, 1
    )
    assert (fit.at_boundary, fit.estimate) == (("dispersion",), pytest.approx(slope, abs=1e-6))


@pytest.mark.slow
def test_an_interest_whose_slope_is_infinite_at_the_end():
    """With two degrees of freedom the variance is infinite, and so the Sharpe ratio is zero."""
    y = 0.01 + 0.01 * scipy.stats.t.ppf(17 * np.arange(1, 41) % 41 / 41, 1.3)
    fit = cautioned("boundary", returns.ratio, y, model="student")
    assert (fit.at_boundary, fit.estimate) == (("df",), 0.0)
    high = fit.confidence_interval(method="r").high

    def loss(x):
        df, sigma = 2 + np.exp(x[0]), np.exp(x[1])
        return -scipy.stats.t.logpdf(y, df, high * sigma * np.sqrt(df / (df - 2)), sigma).sum()

    held = scipy.optimize.minimize(loss, [-1.0, -4.0], method="Nelder-Mead", tol=1e-10).fun
    assert 2 * (fit.log_likelihood + held) == pytest.approx(scipy.stats.chi2.ppf(0.95, 1), abs=1e-4)
