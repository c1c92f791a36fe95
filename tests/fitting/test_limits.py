"""Every finite limit is a root of the best profile, and no piece of a set is dropped."""

import warnings
from statistics import NormalDist

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from jax.scipy import special, stats
from numpy.testing import assert_allclose

import tangent as tg
from tangent_models import student_t

from ..examples import cautioned, normal

Z = scipy.stats.norm.ppf(0.975)
TIMES = np.arange(1, 21) / 2
DECAY = [-2.56, -2.8, -2.85, -3.04, -2.98, -2.95, -3.15, -2.84, -2.93, -2.58]
DECAY += [-2.62, -2.65, -2.47, -2.37, -2.26, -2.05, -2.04, -1.83, -1.84, -1.84]


def _decay_pivot(y, t):
    mean = t["a1"] * jnp.exp(-TIMES / t["t1"]) + t["a2"] * jnp.exp(-TIMES / t["t2"])
    return (y - mean) / t["sigma"]


decay = tg.Model(
    lambda y, t: stats.norm.logpdf(_decay_pivot(y, t)) - jnp.log(t["sigma"]),
    _decay_pivot,
    params={
        "a1": tg.real(),
        "a2": tg.real(),
        **dict.fromkeys(["t1", "t2", "sigma"], tg.positive()),
    },
    start={"a1": 5.0, "a2": -5.0, "t1": 2.0, "t2": 5.0},
)


@pytest.mark.slow
def test_a_ridge_to_infinity_is_no_crossing():
    fit = cautioned("several maxima", tg.infer, decay, DECAY, "a1")
    assert fit.profile_log_likelihood(32.39) == pytest.approx(-(1.207**2) / 2, abs=0.02)
    with pytest.warns(tg.TangentWarning, match="several pieces"):
        low, high = interval = fit.confidence_interval(method="r")
    assert (low, high, interval.high_at_edge) == (pytest.approx(2.0812, abs=6e-5), np.inf, True)
    with warnings.catch_warnings(action="ignore", category=tg.TangentWarning):
        other = tg.infer(decay, DECAY, "t2")
        low, high = other.confidence_interval()
    assert low < other.estimate < high


truncated = tg.Model(
    lambda y, t: stats.norm.logpdf(y, t["mu"], t["sigma"]) - special.log_ndtr(t["mu"] / t["sigma"]),
    params={"mu": tg.real(), "sigma": tg.positive()},
    support=tg.positive(),
)


def _truncated_profile(y, mu):
    def loss(s):
        sigma = np.exp(s)
        return -np.sum(scipy.stats.norm.logpdf(y, mu, sigma) - scipy.special.log_ndtr(mu / sigma))

    return -scipy.optimize.minimize_scalar(loss, bounds=(-5, 12), options={"xatol": 1e-9}).fun


def test_truncated_normal():
    fit = tg.infer(truncated, [0.4, 1.9, 0.8, 2.7, 1.2, 0.3, 1.6, 3.4, 0.9, 2.1], "mu")
    assert fit.confidence_interval(method="r") == (-np.inf, pytest.approx(2.0674, abs=6e-5))


@pytest.mark.filterwarnings("ignore::tangent.TangentWarning")
@pytest.mark.slow
def test_flat_likelihoods_against_a_dense_profile():
    """As the location falls the law becomes exponential, which decides if there is a limit."""
    rng, kinds = np.random.default_rng(0), []
    for _ in range(50):
        y = scipy.stats.truncnorm.rvs(-1.2, np.inf, 1.2, size=10, random_state=rng)
        if y.std() > 0.9 * y.mean():
            continue  # the estimate itself is infinite, or nearly so
        fit = tg.infer(truncated, y, "mu")
        low, high = fit.confidence_interval(method="r")
        limiting = 2 * (fit.log_likelihood + 10 * (np.log(y.mean()) + 1))
        assert np.isinf(low) == (limiting < Z**2)
        kinds.append(np.isinf(low))
        for limit in [high] if np.isinf(low) else [low, high]:
            assert 2 * (fit.log_likelihood - _truncated_profile(y, limit)) == pytest.approx(
                Z**2, abs=1e-5
            )
    assert 5 < sum(kinds) < len(kinds) - 5


def _saturation_pivot(y, t):
    return (y - t["top"] * TIMES / (t["half"] + TIMES)) / t["sigma"]


saturation = tg.Model(
    lambda y, t: stats.norm.logpdf(_saturation_pivot(y, t)) - jnp.log(t["sigma"]),
    _saturation_pivot,
    params={"top": tg.real(), "half": tg.positive(), "sigma": tg.positive()},
)


@pytest.mark.filterwarnings("ignore::tangent.TangentWarning")
@pytest.mark.slow
def test_ridges_against_a_dense_profile():
    """The top and the half-way point grow together, toward a straight line."""
    rng, kinds = np.random.default_rng(1), []
    shapes = TIMES / (np.geomspace(1e-2, 1e7, 200_001)[:, None] + TIMES)
    for _ in range(30):
        y = 10 * TIMES / (25 + TIMES) + rng.normal(0, 0.4, 20)
        least = (y @ y - (shapes @ y) ** 2 / (shapes**2).sum(1)).min()
        straight = 20 * np.log((y @ y - (TIMES @ y) ** 2 / (TIMES @ TIMES)) / least)
        if straight < 0.05:
            continue
        low, high = tg.infer(saturation, y, "top").confidence_interval(method="r")
        assert np.isinf(high) == (straight < Z**2)
        kinds.append(np.isinf(high))
        for limit in [low] if np.isinf(high) else [low, high]:
            deviance = 20 * np.log(((y - limit * shapes) ** 2).sum(1).min() / least)
            assert deviance == pytest.approx(Z**2, abs=1e-4)
    assert 3 < sum(kinds) < len(kinds) - 3


def _two_pivots(y, t):
    return (y[0] - t["a"]) / t["sigma"], (y[1] - t["b"]) / t["sigma"]


two_means = tg.Model(
    lambda y, t: [stats.norm.logpdf(z) - jnp.log(t["sigma"]) for z in _two_pivots(y, t)],
    _two_pivots,
    params={"a": tg.real(), "b": tg.real(), "sigma": tg.positive()},
)


def ratio(t):
    return t["a"] / t["b"]


@pytest.mark.slow
def test_fiellers_two_pieces():
    y = np.array([4.1, 5.2, 3.8, 4.9, 4.5]), np.array([0.6, -0.5, 0.9, -0.2, 0.4])
    fit = tg.infer(two_means, y, ratio)
    assert_allclose(
        fit.confidence_set(method="r"), [(-np.inf, -17.486), (6.0544, np.inf)], atol=6e-4
    )
    # Fieller's exact set solves a quadratic.
    margin = scipy.stats.t.ppf(0.975, 8) ** 2 * (y[0].var() + y[1].var()) / 8
    a, b = y[0].mean(), y[1].mean()
    exact = np.sort(np.roots([b * b - margin, -2 * a * b, a * a - margin]))
    first, second = fit.confidence_set()
    assert_allclose([first.high, second.low], exact, rtol=0.03)
    with pytest.warns(tg.TangentWarning, match="confidence_set"):
        assert fit.confidence_interval() == second
    assert "several pieces" in repr(fit)


@pytest.mark.medium
@pytest.mark.filterwarnings("ignore:Neither r. nor the integral")
@pytest.mark.parametrize("method", ["r", None])
def test_fiellers_whole_line(method):
    fit = tg.infer(two_means, ([0.5, -0.3, 0.8, -0.6, 0.4], [0.6, -0.5, 0.9, -0.2, -0.4]), ratio)
    assert fit.confidence_set(method=method) == [(-np.inf, np.inf)]


def test_two_modes_give_two_pieces():
    y = np.array([-5, -4.8, 5, 5.3])
    model = tg.Model(
        lambda y, t: stats.cauchy.logpdf(y - t["mu"]),
        lambda y, t: y - t["mu"],
        params={"mu": tg.real()},
    )
    fit = cautioned("several maxima", tg.infer, model, y, "mu")
    grid = np.linspace(-9, 9, 180_001)
    heights = scipy.stats.cauchy.logpdf(y - grid[:, None]).sum(1)
    crossings = grid[np.flatnonzero(np.diff(heights > heights.max() - Z**2 / 2))]
    assert_allclose(np.ravel(fit.confidence_set(method="r")), crossings, atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_a_probability_that_rounds_to_one(sign):
    def chance(t):
        return 0.5 + sign * (stats.norm.cdf((t["b"] - t["a"]) / (t["sigma"] * 2**0.5)) - 0.5)

    fit = tg.infer(two_means, ([0.3, -0.8, 1.1, 0.2, -0.4], [9.1, 10.4, 9.7, 8.8, 10.2]), chance)
    near, far = fit.confidence_interval()[::sign]
    assert fit.estimate == far == (1 + sign) / 2
    assert scipy.stats.norm.isf(abs(far - near)) == pytest.approx(4.9745, abs=1e-4)
    assert fit.pvalue(near) == pytest.approx(0.05, abs=1e-6)
    assert "nan" not in repr(fit)


@pytest.mark.slow
@pytest.mark.parametrize(("a", "b"), [(38.9, -0.124), (38.4, 0.07), (-3.65, 0.02)])
def test_a_gap_far_narrower_than_a_standard_error(a, b):
    """Fieller's set for the ratio of two normal means of unit variance is two rays."""

    def errors(y, theta):
        return y - jnp.stack([theta["a"], theta["b"]])

    params = {"a": tg.real(), "b": tg.real()}
    model = tg.Model(lambda y, theta: -(errors(y, theta) ** 2) / 2, errors, params=params)
    square = NormalDist().inv_cdf(0.975) ** 2
    low, high = sorted(np.roots([b * b - square, -2 * a * b, a * a - square]))
    pieces = tg.infer(model, [a, b], lambda t: t["a"] / t["b"]).confidence_set(method="r")
    assert_allclose(pieces, [(-np.inf, low), (high, np.inf)], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tangent.TangentWarning")
def test_a_ratio_with_a_pole_has_the_set_of_its_reciprocal():
    y = np.random.default_rng(0).standard_t(4, 20) + 0.5
    low, high = tg.infer(student_t.model, y, lambda t: t["mu"] / t["sigma"]).confidence_interval(
        0.95, "r"
    )
    fit = tg.infer(student_t.model, y, lambda t: t["sigma"] / t["mu"])
    assert_allclose(fit.confidence_set(0.95, "r"), [(-np.inf, 1 / low), (1 / high, np.inf)], 1e-6)


def test_a_tail_probability_has_the_limits_of_its_normal_score():
    y = np.random.default_rng(1).normal(size=5)

    def score(t):
        return (2 - t["mu"]) / t["sigma"]

    expected = scipy.stats.norm.sf(tg.infer(normal, y, score).confidence_interval())[::-1]
    found = tg.infer(normal, y, lambda t: stats.norm.cdf(-score(t))).confidence_interval()
    assert_allclose(found, expected, rtol=1e-6)
