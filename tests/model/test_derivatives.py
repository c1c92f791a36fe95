"""Functions whose derivatives in JAX are not their slopes, against the same in closed form."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy import stats
from numpy.testing import assert_allclose

import tangent as tg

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


plain, TRUTH = curve(jnp.sqrt), {"a": 1.0, "b": 0.0, "sigma": 0.1}


def draw(key, t, n, x=X):
    return t["b"] + jnp.sqrt(t["a"] * x) + t["sigma"] * jax.random.normal(key, (n,))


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
    for ask, y in ((tg.infer, Y), (tg.infer_many, [Y, 2 * Y])):
        with pytest.raises(tg.ModelError, match="derivatives of the log-density"):
            ask(model, y, "b")


def test_a_false_curvature_of_an_interest_or_a_prior():
    with pytest.raises(tg.ModelError, match="derivatives of the interest"):
        tg.infer(plain, Y, lambda t: newton_steps(1)(t["a"]))
    with pytest.raises(tg.ModelError, match="derivatives of the interest"):
        tg.fit(plain, Y).infer_each(lambda t, row: newton_steps(1)(row * t["a"]), [1.0, 2.0])
    with pytest.raises(tg.ModelError, match="or the prior"):
        tg.posterior(plain, Y, "b", log_prior=lambda t: -20 * newton_steps(1)(t["a"]))


@pytest.mark.medium
def test_false_derivatives_in_a_study():
    def study(root, interest="b"):
        model = replace(curve(root), sample=draw)
        return tg.simulate(model, TRUTH, interest, n=10, replications=60, seed=0)

    assert study(newton_steps(2)).failures == 0
    with pytest.raises(tg.ModelError, match="derivatives of the log-density"):
        study(newton_steps(1))
    with pytest.raises(tg.ModelError, match="derivatives of the interest"):
        study(jnp.sqrt, lambda t: newton_steps(1)(t["a"]))


@pytest.mark.medium
def test_false_derivatives_under_random_effects():
    def grouped(root):
        rows = tg.Model(
            lambda y, t, x: stats.norm.logpdf(y, t["b"] + root(t["a"] * x), t["sigma"]),
            params=plain.params,
            sample=draw,
        )
        return tg.random_effects(rows, "b", np.repeat(np.arange(4), 10))

    y = np.add.outer([0.0, 0.4, -0.3, 0.2], Y).ravel()
    options = {"interest": "a", "covariates": np.tile(X, 4)}
    assert tg.infer(grouped(newton_steps(2)), y, **options).cautions == ()
    with pytest.raises(tg.ModelError, match="derivatives of the log-density"):
        tg.infer(grouped(newton_steps(1)), y, **options)


def test_a_bisection_is_named_as_the_cause():
    with pytest.raises(tg.ModelError, match=r"in a is not its slope.*bisection"):
        tg.infer(curve(bisected), Y, "b")
