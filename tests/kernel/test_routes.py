"""Models that give less than a pivot: quadrature, discrete responses and Skovgaard's r*."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from jax.scipy import stats
from numpy.testing import assert_allclose

import tangent as tg
from tangent_models import beta, glm, student_t

from ..examples import FUND, LOCATION_SCALE, ar1, cautioned, gamma, reference, standardised


def _student(y, theta):
    return stats.t.logpdf(y, 3, theta["mu"], theta["sigma"])


def test_derived_pivot_at_any_location_and_scale():
    given = tg.Model(_student, standardised, params=LOCATION_SCALE)
    derived = tg.Model(lambda y, t: _student(y, t).sum(), params=LOCATION_SCALE)
    y, values = np.append(FUND[:-1], 3.0), np.array([-0.004, 0.012])
    expected = tg.infer(given, y, "mu").statistics(values).rstar
    for scale, shift in [(1, 0), (1e-9, 0), (1e9, 0), (100, 1e6)]:
        fit = tg.infer(derived, y * scale + shift, "mu")
        assert_allclose(fit.statistics(values * scale + shift).rstar, expected, atol=1e-6)
    assert (fit.route, fit.order) == ("quadrature", 3)


def _numerical_directions(law, y, params):
    columns = []
    for step in 1e-5 * np.diag(params):
        columns.append((law(*params - step).cdf(y) - law(*params + step).cdf(y)) / (2 * step.sum()))
    return np.column_stack(columns) / law(*params).pdf(y)[:, None]


@pytest.mark.parametrize(
    ("model", "law", "truth"),
    [
        (beta.model, scipy.stats.beta, (2.0, 5.0)),
        (beta.model, scipy.stats.beta, (0.3, 0.4)),
        (beta.model, scipy.stats.beta, (0.6, 0.2)),
        (beta.model, scipy.stats.beta, (900.0, 300.0)),
        (student_t.model, lambda mu, s, df: scipy.stats.t(df, mu, s), (50.0, 0.5, 2.0)),
    ],
)
def test_directions_where_jax_has_no_distribution_function(model, law, truth):
    y = law(*truth).rvs(25, random_state=3)
    fit = tg.infer(model, y, next(iter(model.params)))
    expected = _numerical_directions(law, y, np.array([fit.params[name] for name in model.params]))
    assert_allclose(fit.tangent_model().directions, expected, rtol=2e-5, atol=1e-9)


@pytest.mark.slow
def test_derived_pivot_with_covariates():
    def density(y, t, x):
        return stats.gamma.logpdf(y, t["a"], scale=jnp.exp(t["b"] * x))

    def pivot(y, t, x):
        return jax.scipy.special.gammainc(t["a"], y * jnp.exp(-t["b"] * x))

    x, params = np.linspace(-1, 2, 10), {"a": tg.positive(), "b": tg.real()}
    y = np.random.default_rng(4).gamma(0.7, np.exp(x))
    given, derived = (
        tg.infer(model, y, "b", covariates=x).statistics([0.2, 1.7]).rstar
        for model in (
            tg.Model(density, pivot, params=params),
            tg.Model(density, params=params, support=tg.positive()),
        )
    )
    assert_allclose(derived, given, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (tg.Model(ar1.log_density, params=ar1.params), FUND),
        (
            tg.Model(lambda y, t: stats.poisson.logpmf(y, t["mu"]), params={"mu": tg.positive()}),
            [1, 0, 4],
        ),
        (
            tg.Model(
                lambda y, t: y * t["mu"] - jnp.logaddexp(0, t["mu"]), params={"mu": tg.real()}
            ),
            [1, 0, 1],
        ),
    ],
)
def test_pivot_that_cannot_be_derived(model, y):
    fit = cautioned("no pivot", tg.infer, model, y, "mu")
    with pytest.raises(tg.ModelError, match="Supply `pivot`"):
        fit.confidence_interval(method="rstar")


@pytest.mark.slow
def test_censoring_falls_back_to_skovgaard():
    model = tg.Model(
        lambda y, t: jnp.where(y < 2, jnp.log(t["rate"]), 0.0) - t["rate"] * y,
        params={"rate": tg.positive()},
        sample=lambda key, t, n: jnp.minimum(jax.random.exponential(key, (n,)) / t["rate"], 2.0),
        support=tg.positive(),
    )
    y = np.array([0.3, 1.1, 0.6, 2.0, 0.9, 2.0])
    fit = tg.infer(model, y, "rate")
    assert (fit.route, fit.order) == ("skovgaard", 2)
    # With d the event and t the time of one unit, φ = cov(d log λ - λ t, d / λ̂ - t) exactly.
    rate, value = fit.estimate, 0.2
    p = 1 - np.exp(-2 * rate)
    with_event = (p * (1 - p)) / rate - ((p - 2 * rate * (1 - p)) / rate - p * p / rate)
    with_time = with_event / rate - p / rate**2
    q = (np.log(rate / value) * with_event - (rate - value) * with_time) / (p / rate**2) * 2 / rate
    assert fit.statistics(value).q == pytest.approx(q, rel=0.01)
    assert fit.statistics(value) == tg.infer(model, y, "rate").statistics(value)


def test_skovgaard_is_exact_in_an_exponential_family():
    case = reference("peers/gamma_mean")
    model = tg.Model(
        gamma.log_density,
        params=gamma.params,
        sample=lambda key, t, n: jax.random.exponential(key, (n,)),  # any draws will do here
        skovgaard=True,
        skovgaard_draws=200,
    )
    interval = tg.infer(model, case["data"]["y"], "mu").confidence_interval()
    assert_allclose(interval, case["recomputed"]["ci95"]["rstar"], atol=1e-7)


@pytest.mark.medium
def test_skovgaard_draws_are_the_same_when_a_single_fit_keeps_them():
    def sample(key, t, n):
        return t["mu"] + t["sigma"] * jax.random.logistic(key, (n,))

    def density(y, t):
        return stats.logistic.logpdf(y, t["mu"], t["sigma"])

    model = tg.Model(
        density, params=LOCATION_SCALE, sample=sample, skovgaard=True, skovgaard_draws=500
    )
    # A study comes first, since it leaves the model a φ that draws for itself.
    tg.simulate(model, {"mu": 0.0, "sigma": 1.0}, "mu", n=len(FUND), replications=4, seed=0)
    redrawn = tg.infer_many(model, [FUND, FUND[::-1]], "mu").summary()[["low", "high"]]
    assert_allclose(tg.infer(model, FUND, "mu").confidence_interval(), redrawn.iloc[0], rtol=1e-7)


def test_counts_approximate_mid_p_and_corrected_the_exact_p():
    counts = {"y": [12]}
    plain = glm.poisson("y ~ 1", counts, "Intercept")
    corrected = glm.poisson("y ~ 1", counts, "Intercept", continuity_correction=True)
    assert (plain.route, plain.order) == ("discrete", 2)
    for mean in (7.0, 12.0, 19.0):
        law = scipy.stats.poisson(mean)
        assert corrected.pvalue(np.log(mean), "greater") == pytest.approx(law.sf(11), rel=0.01)
        assert corrected.pvalue(np.log(mean), "less") == pytest.approx(law.cdf(12), rel=0.01)
        assert plain.significance(np.log(mean)) == pytest.approx(
            law.cdf(11) + law.pmf(12) / 2, abs=0.002
        )
