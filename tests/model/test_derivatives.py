"""Functions whose derivatives in JAX are not their slopes, against the same in closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy import stats
from numpy.testing import assert_allclose

import tangent as tg

from ..examples import cautioned

X = np.linspace(0.5, 4.0, 10)
Y = np.array([0.62, 0.71, 1.05, 1.02, 1.31, 1.33, 1.58, 1.55, 1.83, 1.80])


def curve(root):
    def residual(y, t):
        return (y - t["b"] - root(t["a"] * X)) / t["sigma"]

    return tg.Model(
        lambda y, t: stats.norm.logpdf(residual(y, t)) - jnp.log(t["sigma"]),
        residual,
        params={"a": tg.positive(), "b": tg.real(), "sigma": tg.positive()},
    )


plain = curve(jnp.sqrt)


def bisected(v):
    def halve(_, ends):
        middle = (ends[0] + ends[1]) / 2
        above = middle**2 > v
        return jnp.where(above, ends[0], middle), jnp.where(above, middle, ends[1])

    return lax.fori_loop(0, 70, halve, (0 * v, 0 * v + 1000))[0]


def newton_steps(count):
    """After one, the root has the right first derivative; after two, the second too."""

    def root(v):
        found = lax.stop_gradient(jnp.sqrt(v))
        for _ in range(count):
            found = (found + v / found) / 2
        return found

    return root


def with_rule(factor):
    root = jax.custom_jvp(bisected)
    root.defjvps(lambda tangent, found, _: factor * tangent / (2 * found))
    return root


@pytest.mark.parametrize("root", [newton_steps(2), with_rule(1.0)], ids=["two steps", "rule"])
def test_true_derivatives_pass(root):
    found, expected = (tg.infer(model, Y, "b") for model in (curve(root), plain))
    assert found.cautions == ()
    assert_allclose(found.confidence_interval(), expected.confidence_interval(), atol=1e-8)


@pytest.mark.parametrize("root", [newton_steps(1), with_rule(0.99)], ids=["one step", "rule"])
def test_false_derivatives_of_a_log_density(root):
    model = curve(root)
    cautioned("false derivatives", tg.infer, model, Y, "b")
    assert "log-density" in tg.infer_many(model, [Y, 2 * Y], "b").cautions[1][0]


def test_a_false_curvature_of_an_interest_or_a_prior():
    fit = cautioned("false derivatives", tg.infer, plain, Y, lambda t: newton_steps(1)(t["a"]))
    assert "the interest" in fit.cautions[0]
    prior = {"log_prior": lambda t: -20 * newton_steps(1)(t["a"])}
    cautioned("false derivatives", tg.posterior, plain, Y, "b", **prior)


def test_a_bisection_is_named_as_the_cause():
    with pytest.raises(tg.ModelError, match=r"in a is not its slope.*bisection"):
        tg.infer(curve(bisected), Y, "b")
