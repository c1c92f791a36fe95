"""An interest is never said to exclude a value that it takes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import special, stats

import tangent as tg
from tangent._model.estimand import Estimand
from tangent._model.params import Layout

INF = np.inf
LAYOUT = Layout(
    {"s": tg.positive(), "a": tg.real(), "p": tg.between(0, 1, shape=3), "r": tg.between(-2, 1)}
)


@pytest.mark.parametrize(
    ("function", "low", "high"),
    [
        (lambda t: stats.norm.cdf(t["a"] / t["s"]), 0, 1),
        (lambda t: special.expit(t["a"]), 0, 1),
        (lambda t: jnp.exp(-((2 / t["s"]) ** t["s"])), 0, 1),
        (lambda t: 1 / (1 + t["a"] ** 2), 0, 1),
        (lambda t: jnp.sum(t["p"]) - jnp.abs(t["r"]), -2, 3),
        (lambda t: t["r"] ** 3 * t["p"][1], -8, 1),
        (lambda t: 1 / (t["r"] - 1), -INF, -1 / 3),
        (lambda t: jnp.log(t["p"][0]) - jnp.sqrt(t["s"]), -INF, 0),
        (lambda t: jnp.where(t["a"] > 0, t["r"], jnp.maximum(t["r"], 2.0)), -2, 2),
        (lambda t: t["s"] / t["r"], -INF, INF),
        (lambda t: t["r"] ** -2, 1 / 4, INF),
    ],
)
def test_a_range_known_by_hand(function, low, high):
    with jax.enable_x64(True):
        estimand = Estimand(LAYOUT, function)
        points = np.random.default_rng(0).normal(0, 4, (2000, LAYOUT.size))
        taken = np.asarray(jax.jit(jax.vmap(estimand))(points))
    assert not estimand.excludes(np.append(taken, [low, high])).any()
    beyond = np.array([low - 1e-9, high + 1e-9])
    assert estimand.excludes(beyond).tolist() == np.isfinite(beyond).tolist()


def test_an_unknown_operation_excludes_nothing():
    with jax.enable_x64(True):
        estimand = Estimand(LAYOUT, lambda t: jnp.tan(t["s"]))
    assert not estimand.excludes(np.array([-1e300, 1e300])).any()
