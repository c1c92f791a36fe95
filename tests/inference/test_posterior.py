import pickle

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from jax.scipy import stats
from numpy.testing import assert_allclose

import tangent as tg
from tangent_models import glm

from ..examples import FUND, gamma, normal


def _reference_prior(t):
    return -jnp.log(t["sigma"])


def test_the_normal_mean_is_students():
    y = FUND[:8]
    post = tg.posterior(normal, y, "mu", log_prior=_reference_prior)
    exact = scipy.stats.t(7, y.mean(), scipy.stats.sem(y))
    values = exact.ppf([0.01, 0.025, 0.5, 0.975])
    assert_allclose(post.cdf(values), exact.cdf(values), atol=0.002)
    assert_allclose(post.sf(values) + post.cdf(values), 1)
    assert_allclose(post.pdf(values), exact.pdf(values), rtol=0.04)
    assert_allclose(post.cdf(post.credible_interval(0.9)), [0.05, 0.95], atol=1e-8)
    assert pickle.loads(pickle.dumps(post)).median() == pytest.approx(y.mean())
    assert "97.5%" in repr(post)
    ax = post.plot()
    assert np.trapezoid(*ax.lines[0].get_data()[::-1]) == pytest.approx(1 - 0.05 / 12, abs=1e-3)
    plt.close(ax.figure)


@pytest.mark.parametrize("successes", [0, 7])
def test_beta_binomial(successes):
    model = tg.Model(
        lambda y, t: stats.binom.logpmf(y, 20, t["p"]),
        params={"p": tg.between(0, 1)},
        discrete=True,
    )
    post = tg.posterior(
        model, [successes], "p", log_prior=lambda t: stats.beta.logpdf(t["p"], 0.5, 0.5)
    )
    exact = scipy.stats.beta(successes + 0.5, 20.5 - successes)
    assert post.sf(exact.isf(0.025)) == pytest.approx(0.025, abs=0.0012)
    assert (list(post.cdf([-1, 0, 1, np.inf])), post.pdf(2.0), post.ppf(0)) == ([0, 0, 1, 1], 0, 0)


@pytest.mark.slow
def test_gamma_poisson_for_a_function():
    model = tg.Model(
        lambda y, t: stats.poisson.logpmf(y, t["mean"]),
        params={"mean": tg.positive()},
        discrete=True,
    )
    post = tg.posterior(
        model,
        [2, 0, 3, 1],
        lambda t: jnp.exp(-t["mean"]),
        log_prior=lambda t: stats.gamma.logpdf(t["mean"], 2.0),
    )
    assert_allclose(
        post.ppf([0.025, 0.5, 0.975]),
        np.exp(-scipy.stats.gamma(8, scale=0.2).isf([0.025, 0.5, 0.975])),
        rtol=1e-3,
    )
    assert list(post.cdf([-0.5, 1.5])) == [0, 1]


def test_against_integration_in_two_dimensions():
    y = np.array([1.2, 3.4, 0.7, 5, 2.2, 6, 4.1, 1.9, 2.8, 0.9])
    post = tg.posterior(gamma, y, "a", log_prior=lambda t: -jnp.log(t["mu"]) - t["a"] / 10)
    shapes, means = (
        np.linspace(0.005, 20, 2000)[:, None, None],
        np.geomspace(0.3, 100, 300)[:, None],
    )
    weights = np.exp(
        scipy.stats.gamma.logpdf(y, shapes, scale=means / shapes).sum(-1) - shapes[..., 0] / 10
    ).sum(1)
    below = (weights.cumsum() - weights / 2) / weights.sum()
    assert_allclose(
        post.cdf(np.interp([0.025, 0.5, 0.975], below, shapes.ravel())),
        [0.025, 0.5, 0.975],
        atol=0.002,
    )


def test_separation_needs_a_proper_prior():
    x, y = np.arange(6.0) - 2.5, np.repeat([0, 1], 3)
    options = {"covariates": (np.column_stack([np.ones(6), x]), np.ones(6))}
    model = glm.logistic_model("ab")
    post = tg.posterior(
        model, y, "b", log_prior=lambda t: -(t["a"] ** 2 + t["b"] ** 2) / 12.5, **options
    )

    # By symmetry the intercept's mode is 0 for every slope, so the marginal can be had by hand.
    def density(b):
        p = scipy.special.expit(b * x)
        loglik = -np.logaddexp(0, -b * np.abs(x)).sum() - b * b / 12.5
        return np.exp(loglik) / np.sqrt(np.sum(p * (1 - p)) + 0.16)

    below, above = (scipy.integrate.quad(density, *ends)[0] for ends in ((-20, 0.8), (0.8, 30)))
    assert post.sf(0.8) == pytest.approx(above / (below + above))
    with pytest.raises(tg.ConvergenceError, match="no mode"):
        tg.posterior(model, y, "b", log_prior=lambda t: 0.0, **options)


def test_a_skew_posterior_keeps_its_tails():
    x, y = np.arange(8.0) - 3.5, np.repeat([0, 1], 4)
    post = tg.posterior(
        glm.logistic_model("ab"),
        y,
        "b",
        log_prior=lambda t: -(t["a"] ** 2 + t["b"] ** 2) / 12.5,
        covariates=(np.column_stack([np.ones(8), x]), np.ones(8)),
    )
    # The exact 5% and 95% points, by integration in two dimensions.
    assert_allclose([post.cdf(1.114), post.sf(6.071)], 0.05, atol=0.004)
    area = scipy.integrate.quad(post.pdf, *post.ppf([0.1, 0.7]))[0]
    assert area == pytest.approx(0.6, abs=1e-7)


def test_one_parameter_is_exact_however_heavy_the_tails():
    model = tg.Model(lambda y, t: stats.cauchy.logpdf(y - t["mu"]), params={"mu": tg.real()})
    post, shares = tg.posterior(model, [2.0], "mu", log_prior=lambda t: 0.0), [1e-6, 0.05, 0.8]
    assert_allclose(post.ppf(shares), scipy.stats.cauchy(2.0).ppf(shares), rtol=1e-5)


def test_an_improper_posterior_with_a_mode_is_refused():
    model = tg.Model(lambda y, t: stats.cauchy.logpdf(y - t["mu"]) / 4, params={"mu": tg.real()})
    with pytest.raises(tg.ConvergenceError, match="improper"):
        tg.posterior(model, [2.0], "mu", log_prior=lambda t: 0.0).median()
