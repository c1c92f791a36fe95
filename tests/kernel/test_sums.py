"""With its sums taken out, a log-likelihood must be the same function."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats
from numpy.testing import assert_allclose

import tangent as tg
import tangent_models as models
from tangent._fused.likelihood import form_of
from tangent._model.data import Data
from tangent._model.problem import bind

from ..examples import LOCATION_SCALE, gamma, normal, sharpe, standardised

Y = np.random.default_rng(0).uniform(0.1, 0.9, 14)
logistic = tg.Model(
    lambda y, t: stats.logistic.logpdf(y, t["mu"], t["sigma"]), standardised, params=LOCATION_SCALE
)


@pytest.mark.parametrize(
    ("model", "is_summed"),
    [(normal, True), (gamma, True), (models.beta.model, True), (logistic, False)],
)
def test_the_rewritten_likelihood_is_the_plain_one(model, is_summed):
    data, x = Data(Y), np.array([0.3, -0.4, 0.6])[: len(model.params)]
    with jax.enable_x64(True):
        problem = bind(model, data)
        quick = form_of(problem)

        def total(x):
            return sum(map(jnp.sum, jax.tree.leaves(quick.summands(x, quick.summarise(data)))))

        found = jax.jit(total)(x)
        expected = jnp.sum(model.log_density(Y, problem.layout.theta(x)))
    assert quick.is_summed == is_summed
    assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.slow
def test_data_far_from_zero_lose_no_digits():
    def table(mean):
        study = tg.simulate(
            normal,
            {"mu": mean, "sigma": 1.0},
            "sigma",
            n=12,
            replications=20_000,
            seed=1,
            kernel="fused",
        )
        assert study.failures == 0
        return study.coverage()[["lower_error", "upper_error"]]

    assert_allclose(table(1e6), table(0.0), atol=1e-4)


@pytest.mark.medium
def test_the_first_pass_agrees_with_the_full_search():
    options = {
        "truth": {"mu": 0.5, "sigma": 1.0},
        "n": 12,
        "replications": 3000,
        "seed": 2,
        "kernel": "fused",
    }
    quick = tg.simulate(normal, interest=sharpe, **options)
    thorough = tg.simulate(normal, interest=sharpe, search="global", **options | {"kernel": "auto"})
    assert_allclose(quick.coverage(), thorough.coverage(), atol=1e-9)
