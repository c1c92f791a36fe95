"""The highest maximum, and integrals that check themselves."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from jax.scipy import stats
from numpy.testing import assert_allclose

import tangent as tg
from tangent_models import gamma, lognormal

from ..examples import cautioned

pytestmark = pytest.mark.filterwarnings("ignore::tangent.TangentWarning")

MIXED = [-0.8, -0.5, 12.2, 0.7, 12.7, -0.1, 12.1, 0, 0.8, 11, 12.6, -1.9, 0.5, 0.3, 12, -2.1, 1.6]
MIXED += [0.9, 0, 0.5]


def _mixture(y, weight, first, second):
    first, second = stats.norm.logpdf(y, *first), stats.norm.logpdf(y, *second)
    return jnp.logaddexp(jnp.log(weight) + first, jnp.log1p(-weight) + second)


def _draw(key, t, n):
    first, second = jax.random.split(key)
    centres = jnp.where(jax.random.bernoulli(first, 0.7, (n,)), t["a"], t["b"])
    return centres + jax.random.normal(second, (n,))


unequal = tg.Model(
    lambda y, t: _mixture(y, 0.7, [t["a"]], [t["b"]]),
    params={"a": tg.real(), "b": tg.real()},
    sample=_draw,
    skovgaard_draws=200,
)


@pytest.mark.medium
def test_parameters_that_play_like_roles_are_exchanged():
    assert tg.infer(unequal, MIXED, "b").estimate == pytest.approx(12.1)
    rng = np.random.default_rng(0)
    far = rng.uniform(size=(400, 20)) < 0.3
    far = far[(far.sum(axis=1) > 0) & (far.sum(axis=1) < 10)]
    y = rng.normal(size=far.shape) + 12 * far
    found = tg.maximum_likelihood(unequal, y).params["b"]
    assert_allclose(found, (y * far).sum(axis=1) / far.sum(axis=1), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["stepwise", "fused"])
def test_a_pilot_notices_the_other_mode(kernel):
    options = {"n": 20, "replications": 2000, "seed": 0, "methods": ["r"], "kernel": kernel}
    found, expected = (
        tg.simulate(unequal, {"a": 0.0, "b": 12.0}, "b", search=search, **options).coverage()
        for search in ("auto", "global")
    )
    assert_allclose(found, expected, atol=1e-3)


@pytest.mark.medium
def test_a_mixture_with_no_start():
    rng = np.random.default_rng(1)
    y = np.append(rng.normal(54, 6, 50), rng.normal(80, 6, 90)).round()
    params = {"w": tg.between(0, 1), "m": tg.real(shape=2), "s": tg.positive(shape=2)}
    model = tg.Model(
        lambda y, t: _mixture(y, t["w"], *zip(t["m"], t["s"], strict=True)), params=params
    )

    def loss(x):
        parts = scipy.stats.norm.pdf(y[:, None], x[1:3], x[3:]) @ [x[0], 1 - x[0]]
        return -np.log(parts).sum()

    best = scipy.optimize.minimize(loss, [0.36, 54, 80, 6, 6], method="Nelder-Mead", tol=1e-9)
    fit = cautioned("several maxima", tg.infer, model, y, "m[0]")
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-5)


def test_a_mode_where_the_data_are_however_far():
    model = tg.Model(
        lambda y, t: stats.cauchy.logpdf(y - t["m"]),
        lambda y, t: y - t["m"],
        params={"m": tg.real()},
    )
    y = [0.1, -0.2, 0.3, 51234.5, 51234.6, 51234.4, 51234.7, -9e4]
    assert tg.infer(model, y, "m").estimate == pytest.approx(51234.55, abs=0.01)


@pytest.mark.medium
@pytest.mark.parametrize("distance", [8.0, 100.0])
def test_a_censored_probability_with_a_distant_mode(distance):
    rows = tg.Model(
        lambda y, t: _mixture(y, t["w"], [0.0], [distance]), params={"w": tg.between(0, 1)}
    )
    exact = [-0.3, 0.5, 1.1, distance - 0.4, distance + 0.8]
    try:
        fit = tg.infer(tg.censored(rows), (exact + [1] * 3, exact + [np.inf] * 3), "w")
    except tg.ConvergenceError as error:
        assert "integral" in str(error)  # noqa: PT017
    else:
        assert fit.estimate == pytest.approx(0.412601, abs=1e-6)


@pytest.mark.slow
def test_a_narrow_peak():
    y = np.random.default_rng(0).gamma(500, 0.01, 12)
    derived = tg.Model(gamma.model.log_density, params=gamma.model.params, support=tg.positive())
    expected = tg.infer(gamma.model, y, "shape").confidence_interval()
    assert_allclose(tg.infer(derived, y, "shape").confidence_interval(), expected, rtol=1e-5)
    limit = np.sort(y)[[1, -3]]
    low, high = (
        np.where(y < limit[0], 0, np.minimum(y, limit[1])),
        np.where(y > limit[1], np.inf, np.maximum(y, limit[0])),
    )
    fit = tg.infer(tg.censored(gamma.model), (low, high), "mean")
    law = scipy.stats.gamma(fit.params["shape"], scale=fit.estimate / fit.params["shape"])
    terms = np.where(low == high, law.pdf(low), law.cdf(high) - law.cdf(low))
    assert (fit.log_likelihood, fit.order) == (pytest.approx(np.log(terms).sum()), 2)


@pytest.mark.slow
def test_a_profile_that_levels_off():
    low, high = [0, 1, 0, 3, 0, 0, 6, 0], [2, np.inf, 2.5, np.inf, 4, 7, np.inf, 9]
    fit = tg.infer(tg.censored(lognormal.model), (low, high), "mu")
    assert fit.confidence_interval(method="r") == (-np.inf, np.inf)


@pytest.mark.parametrize("mean", [20, 1e3, 1e7])
def test_sums_over_large_counts(mean):
    y, options = np.round(mean + mean**0.5 * np.array([-1, 0.5, 1.2])), {"discrete": True}
    options["params"] = {"m": tg.positive()}
    summed, given = (
        tg.infer(tg.Model(lambda y, t: stats.poisson.logpmf(y, t["m"]), pivot, **options), y, "m")
        for pivot in (None, lambda y, t: y - t["m"])
    )
    assert summed.route == "summation"
    tolerance = 1e-7 * given.standard_error
    assert_allclose(summed.confidence_interval(), given.confidence_interval(), 0, tolerance)


def test_q_and_r_have_opposite_signs_on_the_way_up_to_a_second_mode():
    model = tg.Model(
        lambda y, t: stats.cauchy.logpdf(y - t["mu"]),
        lambda y, t: y - t["mu"],
        params={"mu": tg.real()},
    )
    fit = cautioned("several maxima", tg.infer, model, [-5, -4.8, 5, 5.3], "mu")
    with pytest.raises(tg.ConvergenceError, match="opposite signs"):
        fit.statistics(4.0)


def test_a_tested_value_on_a_hidden_spike_is_a_higher_maximum():
    def log_density(y, t):
        return stats.norm.logpdf(y, t["mu"]) + 50 * jnp.exp(-1e10 * (t["mu"] - 2.345) ** 2)

    model = tg.Model(log_density, lambda y, t: y - t["mu"], params={"mu": tg.real()})
    fit = tg.infer(model, [0.3, -0.4, 0.8], "mu")
    with pytest.raises(tg.ConvergenceError, match="higher maximum"):
        fit.statistics(2.345)
