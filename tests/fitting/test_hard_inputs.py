"""Inputs that break comparable tools."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from jax.scipy import stats
from numpy.testing import assert_allclose

import tangent as tg
from tangent_models import bivariate_normal, generalized_pareto, gev, meta_analysis

from ..examples import (
    FUND,
    LOCATION_SCALE,
    cautioned,
    gamma,
    normal,
    normal_density,
    sharpe,
    standardised,
    student_rstar,
)

LIFETIMES = [0.3, 1.1, 0.6, 2.4, 0.9]


@pytest.mark.parametrize(
    ("within", "mean"),
    [(tg.positive(), lambda a: a), (tg.positive(), lambda a: 1 / a), (tg.real(), jnp.exp)],
)
def test_exponential_tail_in_any_parameterisation(within, mean):
    model = tg.Model(
        lambda y, t: stats.expon.logpdf(y, scale=mean(t["a"])),
        lambda y, t: y / mean(t["a"]),
        params={"a": within},
    )
    fit = tg.infer(model, LIFETIMES, lambda t: mean(t["a"]))
    assert fit.significance(3.0) == pytest.approx(0.034025, abs=5e-7)


def test_smooth_through_the_estimate():
    fit = tg.infer(normal, FUND, sharpe)
    offsets = 10.0 ** np.arange(-12, -1)
    values = fit.estimate + np.concatenate([-offsets[::-1], [0], offsets])
    assert (np.diff(fit.statistics(values).rstar) < 0).all()
    assert fit.statistics(list(values)).rstar[11] == fit.statistics(fit.estimate).rstar
    dense = fit.estimate + np.linspace(-0.02, 0.02, 401)
    assert np.abs(np.diff(fit.statistics(dense).rstar, 2)).max() < 1e-8
    assert (np.diff(fit.significance(dense, "lugannani-rice")) < 0).all()


def test_bridge_agrees_with_the_hand_formula():
    fit = tg.infer(normal, FUND, "mu")
    values = fit.estimate + fit.standard_error * np.array([-0.03, -0.012, 1e-3, 0.008])
    assert_allclose(fit.statistics(values).rstar, student_rstar(FUND, values), atol=1e-8)


@pytest.mark.parametrize(
    ("scale", "shift"), [(1e-9, 0), (1e9, 0), (100, 1e6), (100, -1e6), (1e-30, 0)]
)
def test_units_do_not_matter(scale, shift):
    expected = np.array(tg.infer(normal, FUND, "mu").confidence_interval())
    found = np.array(tg.infer(normal, FUND * scale + shift, "mu").confidence_interval())
    assert_allclose((found - shift) / scale, expected, atol=1e-10)


@pytest.mark.parametrize(
    "law", [stats.cauchy.logpdf, stats.logistic.logpdf, lambda z: -z - jnp.exp(-z)]
)
def test_units_do_not_matter_with_other_tails(law):
    model = tg.Model(
        lambda y, t: law(standardised(y, t)) - jnp.log(t["sigma"]),
        standardised,
        params=LOCATION_SCALE,
    )
    expected = np.array(tg.infer(model, FUND, "mu").confidence_interval())
    for scale, shift in [(1e-9, 0), (1e9, 0), (100, 1e6), (100, -1e6)]:
        found = np.array(tg.infer(model, FUND * scale + shift, "mu").confidence_interval())
        assert_allclose((found - shift) / scale, expected, atol=1e-9)


def _line(theta, x):
    return theta["beta"][0] + theta["beta"][1] * x


logistic = tg.Model(
    lambda y, t, x: y * _line(t, x) - jnp.logaddexp(0, _line(t, x)),
    lambda y, t, x: y - jax.nn.sigmoid(_line(t, x)),
    params={"beta": tg.real(shape=2)},
    discrete=True,
)


@pytest.mark.medium
def test_covariate_shifted_or_rescaled():
    linear = tg.Model(
        lambda y, t, x: stats.t.logpdf(y, 5, _line(t, x), jnp.exp(t["log_sigma"])),
        lambda y, t, x: (y - _line(t, x)) / jnp.exp(t["log_sigma"]),
        params={"beta": tg.real(shape=2), "log_sigma": tg.real()},
    )
    x = np.arange(6.0)
    for model, y in ((linear, FUND[:6]), (linear, 1e9 * FUND[:6]), (logistic, [0, 1, 0, 0, 1, 1])):
        expected = tg.infer(model, y, "beta[1]", covariates=x).confidence_interval()
        for scale, shift in [(1, 2000), (1, 1e6), (1e9, 0), (1e-9, 0)]:
            fit = tg.infer(model, y, "beta[1]", covariates=x * scale + shift)
            assert_allclose(np.array(fit.confidence_interval()) * scale, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        ([0.001] * 250, "constant"),
        (np.diff(1.001 ** np.arange(251)) / 1.001 ** np.arange(250), "constant"),
        ([0.01], "Too few"),
        ([], "no observations"),
        ([0.1, np.nan, 0.2], r"y\[1\] is nan"),
        ([0.1, 0.2, np.inf], r"y\[2\] is inf"),
        (["a", "b"], "real numbers"),
        (np.ma.masked_invalid([0.1, np.nan, 0.3]), "masked"),
    ],
)
def test_bad_data(y, cause):
    with pytest.raises(tg.DataError, match=cause):
        tg.infer(normal, y, sharpe)


@pytest.mark.medium
def test_bad_pairs():
    with pytest.raises(tg.DataError, match="identical"):
        tg.infer(bivariate_normal.model, (FUND, FUND), "a.mu")
    with pytest.raises(tg.DataError, match="unequal lengths"):
        tg.infer(bivariate_normal.model, (FUND, FUND[1:]), "a.mu")


def test_outside_the_support():
    with pytest.raises(tg.DataError, match=r"y\[3\] is -0.5, outside"):
        tg.infer(gamma, [1, 2, 3, -0.5, 2, 1, 4, 2, 3, 1], "mu")


def test_several_modes():
    model = tg.Model(
        lambda y, t: stats.cauchy.logpdf(y - t["mu"]),
        lambda y, t: y - t["mu"],
        params={"mu": tg.real()},
        start={"mu": 5.0},
    )
    with pytest.warns(tg.TangentWarning, match="several"):
        fit = tg.infer(model, [-5, -4.8, 5, 5.3], "mu")
    assert fit.estimate == pytest.approx(-4.80, abs=0.005)
    assert (fit.profile_log_likelihood(np.linspace(-8, 8, 33)) <= 0).all()


@pytest.mark.parametrize(
    ("x", "top"), [([1.0, 2, 3, 4, 5, 6], 0), ([1.0, 2, 3, 3, 5, 6], -np.log(4))]
)
def test_separation(x, top):
    fit = cautioned("boundary", tg.infer, logistic, [0, 0, 0, 1, 1, 1], "beta[1]", covariates=x)
    assert (fit.estimate, fit.log_likelihood) == (np.inf, pytest.approx(top, abs=1e-7))


own_pareto = tg.Model(
    lambda y, t: -jnp.log(t["sigma"]) - (1 + 1 / t["xi"]) * jnp.log1p(t["xi"] * y / t["sigma"]),
    lambda y, t: jnp.log1p(t["xi"] * y / t["sigma"]) / t["xi"],
    params={"sigma": tg.positive(), "xi": tg.real()},
)


@pytest.mark.medium
def test_estimate_on_the_boundary():
    """Past a shape of -1 the likelihood has no bound. At -1 the law is uniform."""
    y = np.arange(1, 11) / 10
    with pytest.raises(tg.ConvergenceError, match="boundary"):
        tg.infer(own_pareto, y, "xi")
    fit = cautioned("boundary", tg.infer, generalized_pareto.model, y, "xi")
    assert (fit.estimate, fit.log_likelihood) == (-1, pytest.approx(0, abs=1e-5))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Neither r. nor the integral")
def test_interval_reaching_an_edge():
    y, variances = np.array([-1.3, 0.2, 1.6, 0.9, -1.4]), np.ones(5)
    for interest, edge in (("tau2", 0.0), (lambda t: 2 + jnp.sqrt(t["tau2"]), 2.0)):
        fit = meta_analysis.pool(y, variances, interest)
        interval = fit.confidence_interval()
        assert (interval.low, interval.low_at_edge, interval.high_at_edge) == (edge, True, False)
        assert "(edge)" in repr(fit)


@pytest.mark.medium
def test_unbounded_interval():
    # The mean could be zero, so its reciprocal has no upper limit (Fieller's problem).
    fit = tg.infer(normal, FUND, lambda t: 1 / t["mu"])
    with pytest.warns(tg.TangentWarning, match="several pieces"):
        low, high = interval = fit.confidence_interval()
    assert (high, interval.high_at_edge) == (np.inf, True)
    assert low == pytest.approx(1 / tg.infer(normal, FUND, "mu").confidence_interval().high)


@pytest.mark.parametrize(
    ("mean", "names"),
    [
        (lambda t: t["a"], "b"),
        (lambda t: t["a"] + t["b"], "a, b"),
        (lambda t: t["a"] * t["b"], "a, b"),
    ],
)
def test_unidentified_parameters(mean, names):
    model = tg.Model(
        lambda y, t: stats.norm.logpdf(y, mean(t), t["s"]),
        lambda y, t: (y - mean(t)) / t["s"],
        params={"a": tg.real(), "b": tg.real(), "s": tg.positive()},
    )
    with pytest.raises(tg.ModelError, match=rf"not identified: {names}\."):
        tg.infer(model, FUND, "a")


@pytest.mark.parametrize(
    ("log_density", "pivot", "cause"),
    [
        (normal_density, lambda y, t: y.mean() - t["mu"], "wrong size"),
        (normal_density, lambda y, t: jnp.ones_like(y) * t["mu"], "does not involve y"),
        (normal_density, lambda y, t: y - t["mu"], "does not involve sigma"),
        (lambda y, t: scipy.stats.norm.logpdf(y, t["mu"], t["sigma"]), standardised, "scipy.stats"),
        (normal_density, lambda y, t: np.exp(y - t["mu"]), "numpy"),
        (lambda y, t: y if t["mu"] > 0 else -y, standardised, "jax.numpy.where"),
        (lambda y, t: y * t["tau"], standardised, "tau"),
        (
            normal_density,
            lambda y, t: jax.scipy.special.betainc(t["sigma"], 2.0, y),
            "cannot differentiate `pivot`",
        ),
    ],
)
def test_broken_models(log_density, pivot, cause):
    with pytest.raises(tg.ModelError, match=cause):
        tg.infer(tg.Model(log_density, pivot, params=LOCATION_SCALE), FUND, "mu")


def test_nan_derivative_is_named():
    def mean(t, x):
        return (x / t["b"]) ** t["c"]

    model = tg.Model(
        lambda y, t, x: stats.norm.logpdf(y, mean(t, x)),
        lambda y, t, x: y - mean(t, x),
        params={"b": tg.positive(), "c": tg.positive()},
    )
    with pytest.raises(tg.ModelError, match=r"derivative of `log_density` in b.* is NaN"):
        tg.infer(model, [0.1, 0.8, 1.1, 1.3, 1.6], "c", covariates=np.arange(5.0))


def test_gev_at_shape_zero():
    assert tg.check(gev.model, {"mu": 1.0, "sigma": 2.0, "xi": 0.0}, n=20).problems == ()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda fit: fit.confidence_interval(95), "between 0 and 1"),
        (lambda fit: fit.pvalue(0.01, "bigger"), "alternative"),
        (lambda fit: fit.pvalue(np.nan), "finite"),
        (lambda fit: fit.pvalue(-1.0), "range of sigma"),
        (lambda fit: fit.confidence_interval(method="r*"), "choose from wald"),
    ],
)
def test_bad_options(call, cause):
    with pytest.raises(tg.ArgumentError, match=cause):
        call(tg.infer(normal, FUND, "sigma"))
