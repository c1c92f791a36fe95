"""NumPyro's distributions."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from jax.scipy import stats
from numpy.testing import assert_allclose

import tangent as tg
from tangent_models import beta, glm

from ..examples import FUND, LOCATION_SCALE, normal, standardised

SHARES = np.array([0.12, 0.4, 0.33, 0.08, 0.21, 0.56, 0.27, 0.3])


def test_its_distribution_function_is_the_pivot():
    model = tg.from_distribution(lambda t: dist.Gumbel(t["mu"], t["sigma"]), params=LOCATION_SCALE)
    by_hand = tg.Model(
        lambda y, t: -(z := standardised(y, t)) - jnp.exp(-z) - jnp.log(t["sigma"]),
        standardised,
        params=LOCATION_SCALE,
    )
    fit = tg.infer(model, FUND, "mu")
    assert (fit.route, fit.order) == ("pivot", 3)
    assert_allclose(fit.confidence_interval(), tg.infer(by_hand, FUND, "mu").confidence_interval())
    assert tg.check(model, fit.params, n=12).passed[-1] == "the sampler matches the log-density"


@pytest.mark.slow
def test_its_support_serves_when_the_distribution_function_cannot():
    model = tg.from_distribution(lambda t: dist.Beta(t["a"], t["b"]), params=beta.model.params)
    fit = tg.infer(model, SHARES, "a")
    assert fit.route == "quadrature"
    assert_allclose(
        fit.confidence_interval(),
        tg.infer(beta.model, SHARES, "a").confidence_interval(),
        rtol=1e-6,
    )


@pytest.mark.medium
def test_counts_with_covariates():
    x, y = np.linspace(-1, 1, 12), np.array([0, 0, 1, 0, 0, 1, 0, 1, 1, 0, 1, 1])
    model = tg.from_distribution(
        lambda t, x: dist.Bernoulli(logits=t["a"] + t["b"] * x),
        params={"a": tg.real(), "b": tg.real()},
    )
    expected = glm.logistic("y ~ x", {"x": x, "y": y}, "x").confidence_interval()
    assert_allclose(
        tg.infer(model, y, "b", covariates=x).confidence_interval(), expected, atol=1e-7
    )


def test_any_object_with_log_prob():
    class Bare:
        def __init__(self, theta):
            self.log_prob = lambda y: stats.norm.logpdf(y, theta["mu"], theta["sigma"])

    found = tg.infer(tg.from_distribution(Bare, params=LOCATION_SCALE), FUND, "mu")
    assert_allclose(found.confidence_interval(), tg.infer(normal, FUND, "mu").confidence_interval())
    with pytest.raises(tg.ModelError, match="log_prob"):
        tg.from_distribution(lambda t: t, params=LOCATION_SCALE)


@pytest.mark.parametrize("n", [3, 4])
def test_a_batch_shape_equal_to_n_keeps_its_meaning(n):
    model = tg.from_distribution(
        lambda t: dist.Normal(t["mu"], 1.0), params={"mu": tg.real(shape=3)}
    )
    options = {"n": n, "replications": 4000, "seed": 0, "lengths": 0.95, "methods": ["wald"]}
    study = tg.simulate(model, {"mu": np.zeros(3)}, "mu[0]", **options)
    assert_allclose(study.length(0.95).iloc[0, 0], 2 * 1.959964 / n**0.5, rtol=1e-5)


def test_data_that_are_one_draw_of_a_vector():
    model = tg.from_distribution(
        lambda t: dist.Normal(t["mu"], 1.0), params={"mu": tg.real(shape=3)}
    )
    fit = tg.infer(model, [0.2, 1.0, -0.7], "mu[1]")
    assert fit.significance(0.0, tg.Bootstrap(20_000)) == pytest.approx(0.8413, abs=0.01)
