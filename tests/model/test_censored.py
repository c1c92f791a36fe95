import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from numpy.testing import assert_allclose

import tangent as tg
from tangent_models import beta, cauchy, gamma, lognormal, normal, weibull

from ..examples import reference

TIMES = np.array([1.2, 3.4, 0.7, 5, 2.2, 5, 4.1, 1.9, 5, 2.8, 0.9, 3.1])
LIMITS = TIMES, np.where(TIMES == 5, np.inf, TIMES)
censored_gamma = tg.censored(gamma.model)


@pytest.mark.slow
def test_a_censored_gamma():
    fit = tg.infer(censored_gamma, LIMITS, "shape")
    assert (fit.estimate, fit.route, fit.order) == (pytest.approx(2.0035, abs=6e-5), "censored", 2)
    assert_allclose(fit.confidence_interval(method="r"), [0.76420, 4.3476], atol=6e-5)


@pytest.mark.slow
def test_with_nothing_censored_it_is_the_plain_model():
    plain = tg.infer(gamma.model, TIMES, "shape").confidence_interval()
    assert_allclose(
        tg.infer(censored_gamma, (TIMES, TIMES), "shape").confidence_interval(), plain, atol=1e-7
    )


@pytest.mark.parametrize(
    ("model", "theta", "law"),
    [
        (beta.model, {"a": 0.01, "b": 0.05}, scipy.stats.beta(0.01, 0.05)),
        (gamma.model, {"mean": 0.006, "shape": 0.002}, scipy.stats.gamma(0.002, scale=3)),
        (lognormal.model, {"mu": 2.0, "sigma": 900.0}, scipy.stats.lognorm(900, scale=np.e**2)),
    ],
)
def test_mass_beyond_the_reach_of_floats(model, theta, law):
    low, high = np.array([0.0, 0.9]), np.array([0.1, model.support.high])
    with jax.enable_x64(True):
        found = jax.jit(tg.censored(model).log_density)((low, high), theta)
    assert_allclose(found, [law.logcdf(0.1), law.logsf(0.9)], atol=2e-6)


@pytest.mark.medium
def test_a_censored_beta_with_a_pole_at_one():
    y = scipy.stats.beta(0.6, 0.25).rvs(25, random_state=0)
    fit = tg.infer(tg.censored(beta.model), (np.minimum(y, 0.95), np.where(y > 0.95, 1, y)), "b")

    def least(b):
        def deviance(a):
            law = scipy.stats.beta(a, b)
            return -2 * np.where(y > 0.95, law.logsf(0.95), law.logpdf(y)).sum()

        return scipy.optimize.minimize_scalar(deviance, bounds=(0.01, 10)).fun

    deviances = [least(b) - least(fit.estimate) for b in fit.confidence_interval(method="r")]
    assert_allclose(deviances, scipy.stats.chi2(1).ppf(0.95), atol=1e-4)


@pytest.mark.parametrize(
    ("model", "theta", "law"),
    [
        (normal.model, {"mu": 1e6, "sigma": 1e-2}, scipy.stats.norm(1e6, 1e-2)),
        (cauchy.model, {"mu": -3.0, "sigma": 1e-9}, scipy.stats.cauchy(-3, 1e-9)),
        (gamma.model, {"mean": 3e4, "shape": 0.2}, scipy.stats.gamma(0.2, scale=1.5e5)),
        (weibull.model, {"scale": 2.0, "shape": 30.0}, scipy.stats.weibull_min(30, scale=2)),
        (beta.model, {"a": 0.5, "b": 40.0}, scipy.stats.beta(0.5, 40)),
    ],
)
def test_probabilities_are_scipys(model, theta, law):
    shares = np.array(
        [
            [0, 1e-6],
            [0, 0.3],
            [0, 0.9999],
            [0.001, 1],
            [0.5, 1],
            [0.9999, 1],
            [0.2, 0.21],
            [0.01, 0.99],
            [0, 1],
        ]
    )
    low, high = law.ppf(shares.T)
    with jax.enable_x64(True):
        found = jax.jit(tg.censored(model).log_density)((low, high), theta)
    assert_allclose(found, np.log(law.cdf(high) - law.cdf(low)), atol=2e-6)


@pytest.mark.slow
def test_against_likelihoodasy():
    case = reference("peers/censored_weibull")
    time, event, x = (np.array(case["data"][name], float) for name in ("t", "event", "x"))

    def log_density(y, t, x):
        z = t["shape"] * (jnp.log(y) - t["a"] - t["b"] * x)
        return z + jnp.log(t["shape"] / y) - jnp.exp(z)

    model = tg.Model(
        log_density,
        params={"a": tg.real(), "b": tg.real(), "shape": tg.positive()},
        support=tg.positive(),
    )
    fit = tg.infer(tg.censored(model), (time, np.where(event, time, np.inf)), "b", covariates=x)
    expected = case["recomputed"]["ci95"]
    assert_allclose(fit.confidence_interval(method="r"), expected["r"], atol=1e-6)
    # Two second-order methods need agree only in the main part of their correction to r.
    corrections = np.subtract([fit.confidence_interval(), expected["rstar"]], expected["r"])
    assert_allclose(*corrections, rtol=1 / 3)


@pytest.mark.slow
def test_a_common_limit_is_imitated():
    seen = []
    spy = tg.Method("spy", lambda y: seen.append(y) or tg.Approximation(y[0].mean(1), y[0].std(1)))
    fit = tg.infer(censored_gamma, LIMITS, "shape", methods=[spy])
    fit.calibrate(5000, methods=["spy"])
    low, high = (np.concatenate(part) for part in zip(*seen, strict=True))
    assert (low[np.isinf(high)] == 5).all()
    assert (low == high)[np.isfinite(high)].all()
    chance = scipy.stats.gamma.sf(5, fit.estimate, scale=fit.params["mean"] / fit.estimate)
    assert np.isinf(high).mean() == pytest.approx(chance, abs=0.007)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scheme",
    [
        lambda key, y: (jnp.minimum(y, 0.6), jnp.where(y > 0.6, jnp.inf, y)),
        lambda key, y: (jnp.floor(2 * y) / 2, jnp.floor(2 * y) / 2 + 0.5),
    ],
    ids=["right", "grouped"],
)
def test_coverage_under_a_scheme(scheme):
    model = tg.censored(normal.model, scheme=scheme)
    options = {"n": 12, "replications": 4000, "seed": 0, "methods": ["r", "rstar"]}
    table = tg.simulate(model, {"mu": 0.0, "sigma": 1.0}, "sigma", **options).coverage(0.9)
    assert_allclose(table.loc["rstar", ["lower_error", "upper_error"]], 0.05, atol=0.014)
    assert table.loc["r", "upper_error"] > 0.07


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        (TIMES, r"\(low, high\)"),
        (([1.0, 3.0], [2.0, 2.0]), "Observation 1.*in order"),
        (([1.0, np.nan], [2.0, 2.0]), "NaN"),
        (([1.0, -np.inf], [2.0, -1.0]), "support"),
    ],
)
def test_bad_limits(y, cause):
    with pytest.raises(tg.DataError, match=cause):
        tg.infer(censored_gamma, y, "shape")
