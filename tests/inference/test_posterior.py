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
@pytest.mark.medium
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


SHARES = np.array([0.025, 0.16, 0.5, 0.84, 0.975])


def _assert_marginal(post, grid, weights):
    """Against weights on an even grid, to a twentieth of a standard deviation."""
    limits = np.interp(SHARES, (weights.cumsum() - weights / 2) / weights.sum(), grid)
    assert_allclose(scipy.special.ndtri(post.cdf(limits)), scipy.special.ndtri(SHARES), atol=0.05)


def _hierarchy(y, errors, *, centred, scale):
    """The posterior of the mean, and its weights with the effects integrated out by hand."""
    model = tg.Model(
        lambda y, t: stats.norm.logpdf(
            y, t["z"] if centred else t["mu"] + t["tau"] * t["z"], errors
        ),
        params={"mu": tg.real(), "tau": tg.positive(), "z": tg.real(shape=len(y))},
    )

    def log_prior(t):
        effects = stats.norm.logpdf(t["z"], *((t["mu"], t["tau"]) if centred else ()))
        return effects.sum() + stats.norm.logpdf(t["tau"] / scale)

    grid, taus = np.linspace(-4, 4, 801) * scale, np.linspace(0.005, 5, 500) * scale
    spreads = np.hypot(errors, taus[:, None])
    logs = scipy.stats.norm.logpdf(y, grid[:, None, None], spreads).sum(axis=2)
    weights = np.exp(logs) @ scipy.stats.norm.pdf(taus / scale)
    return tg.posterior(model, y, "mu", log_prior=log_prior), grid, weights


@pytest.mark.medium
def test_laplace_fails_for_standardised_effects_and_is_replaced():
    y, errors = np.array([[0.3, 0.1, 0.45, 0.2, -0.1, 0.35], [0.2, 0.25, 0.3, 0.2, 0.3, 0.25]])
    post, grid, weights = _hierarchy(y, errors, centred=False, scale=1.0)
    _assert_marginal(post, grid, weights)
    assert_allclose(post.credible_interval(), [-0.030, 0.475], atol=0.006)
    assert "Monte Carlo" in repr(post)


@pytest.mark.medium
def test_a_centred_hierarchy_has_a_mode_beside_its_funnel():
    y = np.array([-41.0, 12, 3, 55, -18, 27, -6, 34])
    _assert_marginal(*_hierarchy(y, np.full(8, 10.0), centred=True, scale=30.0))


@pytest.mark.parametrize("y", [[-5.0, 5.0], [-400, -399, -400.3, 600, 601.5, 600.5]])
def test_every_mode_counts(y):
    model = tg.Model(lambda y, t: stats.cauchy.logpdf(y - t["mu"]), params={"mu": tg.real()})
    post, grid = tg.posterior(model, y, "mu", log_prior=lambda t: 0.0), np.arange(-900, 900, 0.01)
    _assert_marginal(post, grid, scipy.stats.cauchy.pdf(y, grid[:, None]).prod(axis=1))
    assert not post.cautions


def test_both_branches_of_a_square_count():
    model = tg.Model(lambda y, t: stats.norm.logpdf(y, t["mu"]), params={"mu": tg.real()})
    post, again = (
        tg.posterior(model, [1.0], lambda t: t["mu"] ** 2, log_prior=lambda t: 0.0) for _ in "ab"
    )
    exact = scipy.stats.ncx2(1, 1)
    assert_allclose(post.cdf(exact.ppf(SHARES)), SHARES, rtol=0.08, atol=0.002)
    assert_allclose(post.pdf([1.0, 3.0]), exact.pdf([1.0, 3.0]), rtol=0.15)
    assert_allclose(post.cdf(post.ppf(SHARES)), SHARES, atol=1e-8)
    area = scipy.integrate.simpson(post.pdf(x := np.linspace(*post.ppf([0.3, 0.9]), 2001)), x=x)
    assert area == pytest.approx(0.6, abs=1e-4)
    assert pickle.loads(pickle.dumps(post)).median() == again.median()


def test_an_exact_marginal_is_not_replaced_by_draws():
    y = FUND[:5]
    post = tg.posterior(normal, y, "mu", log_prior=_reference_prior)
    exact = scipy.stats.t(4, y.mean(), scipy.stats.sem(y))
    assert_allclose(post.cdf(exact.ppf(SHARES)), SHARES, rtol=1e-5)


@pytest.mark.medium
def test_a_uniform_prior_that_ends_inside_the_range():
    def log_prior(t):
        return stats.uniform.logpdf(t["sigma"], 0, 50)

    y, grid = np.array([-12.0, 31, 4, 20]), np.linspace(0.01, 50, 5000)
    weights = np.exp(-len(y) * y.var() / 2 / grid**2) / grid ** (len(y) - 1)
    _assert_marginal(tg.posterior(normal, y, "sigma", log_prior=log_prior), grid, weights)
    with pytest.raises(tg.ModelError, match=r"sigma as `tg.between\(0, 50\)`"):
        tg.posterior(normal, 10 * y, "sigma", log_prior=log_prior)
