"""Structured, circular and fixed parameters."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from jax.scipy import special, stats
from numpy.testing import assert_allclose

import tangent as tg
from tangent._model.params import Layout
from tangent_models import bivariate_normal, normal, regression

from ..examples import FUND, MARKET, cautioned


@pytest.mark.parametrize(
    "within",
    [
        tg.covariance(3),
        tg.simplex(4),
        tg.ordered(3),
        tg.between(2, 5, shape=2),
        tg.between(-np.inf, 1),
    ],
    ids=repr,
)
def test_maps_invert_and_have_the_right_jacobian(within):
    layout = Layout({"a": within})
    points = np.random.default_rng(0).normal(size=(3, layout.size))
    with jax.enable_x64(True):
        slopes = jax.jit(jax.vmap(jax.jacfwd(layout.natural)))(points)
        gaps = np.linalg.slogdet(slopes)[1] - np.asarray(
            jax.jit(jax.vmap(layout.log_jacobian))(points)
        )
    assert np.ptp(gaps) < 1e-10
    for x in points:
        assert_allclose(layout.checked_vector(layout.theta(x, np), "theta"), x, atol=1e-10)


def _whitened(y, t):
    return jax.scipy.linalg.solve_triangular(
        jnp.linalg.cholesky(t["c"]), (y - t["m"]).T, lower=True
    ).T


vectors = tg.Model(
    lambda y, t: stats.multivariate_normal.logpdf(y, t["m"], t["c"]),
    _whitened,
    params={"m": tg.real(shape=2), "c": tg.covariance(2)},
    sample=lambda key, t, n: jax.random.multivariate_normal(key, t["m"], t["c"], (n,)),
)


@pytest.mark.slow
def test_a_covariance_matrix_by_name():
    y = np.column_stack([FUND, MARKET])
    fit = tg.infer(vectors, y, "c[0, 1]")
    assert_allclose(fit.params["c"], np.cov(y.T, bias=True), rtol=1e-8)
    by_hand = tg.infer(
        bivariate_normal.model,
        (FUND, MARKET),
        lambda t: t["rho"] * t["a"]["sigma"] * t["b"]["sigma"],
    )
    assert_allclose(fit.confidence_interval(), by_hand.confidence_interval(), rtol=1e-7)


@pytest.mark.slow
def test_a_cholesky_pivot_is_safe_in_batches():
    truth = {"m": [0.0, 1.0], "c": [[1.0, 0.5], [0.5, 2.0]]}
    options = {"n": 12, "replications": 8000, "seed": 0, "methods": ["wald", "rstar"]}
    table = tg.simulate(vectors, truth, "m[0]", **options).coverage()
    exact = 1 - 2 * scipy.stats.t.sf(1.959964 * (11 / 12) ** 0.5, 11)
    assert_allclose(table.loc[["wald", "rstar"], "coverage"], [exact, 0.95], atol=0.011)


def test_an_order_that_the_data_reverse():
    model = tg.Model(
        lambda y, t: stats.norm.logpdf(y, t["m"]),
        lambda y, t: y - t["m"],
        params={"m": tg.ordered(3)},
    )
    fit = cautioned("boundary", tg.infer, model, [1.0, 0.0, 9.0], "m[0]")
    assert_allclose(fit.params["m"], [0.5, 0.5, 9.0], atol=1e-6)
    assert fit.confidence_interval(method="r").high == pytest.approx(
        0.5 + 1.959964 / 2**0.5, abs=1e-5
    )


def _von_mises(y, t):
    return t["kappa"] * (jnp.cos(y - t["mu"]) - 1) - jnp.log(2 * jnp.pi * special.i0e(t["kappa"]))


directions = tg.Model(
    _von_mises, params={"mu": tg.angle(), "kappa": tg.positive()}, support=tg.angle()
)
ANGLES = np.array([3, -3.1, 2.8, -2.9, 3.1, 2.6, -2.7, 2.95])


@pytest.mark.slow
def test_directions_turn_with_the_data():
    fit = tg.infer(directions, ANGLES, "mu")
    low, high = fit.confidence_interval()
    assert fit.estimate == pytest.approx(scipy.stats.circmean(ANGLES))
    assert low < np.pi < high
    assert fit.pvalue(high - 2 * np.pi) == pytest.approx(0.05)
    for turn in (0.2, -2.0, 3.3, 40.0):
        turned = tg.infer(directions, ANGLES + turn, "mu")
        assert -np.pi < turned.estimate <= np.pi
        assert_allclose(
            np.subtract(turned.confidence_interval(), turned.estimate),
            np.subtract([low, high], fit.estimate),
            atol=1e-7,
        )


@pytest.mark.slow
def test_a_simulated_angle_may_wrap():
    study = tg.simulate(directions, {"mu": 3.1, "kappa": 5.0}, "mu", n=8, replications=4000, seed=0)
    assert_allclose(study.coverage().loc["rstar", ["lower_error", "upper_error"]], 0.025, atol=0.01)


def test_a_fixed_intercept():
    model = regression.model("ab").fix(a=0.0)
    y = [0.3, 0.9, 2.4, 2.8, 4.5, 4.6, 6.6, 6.7]
    fit = tg.infer(model, y, "b", covariates=np.column_stack([np.ones(8), np.arange(8)]))
    assert (fit.estimate, fit.params["a"]) == (pytest.approx(1.011429, abs=6e-7), 0.0)
    assert_allclose(fit.confidence_interval(method="r"), [0.94053, 1.08233], atol=6e-6)
    assert list(fit.parameter_table().index) == ["b", "sigma"]


def test_a_fixed_entry_or_member():
    y = np.column_stack([FUND, MARKET])
    fit = tg.infer(vectors.fix(c=np.eye(2), **{"m[0]": 0.0}), y, "m[1]")
    assert_allclose(
        fit.confidence_interval(), scipy.stats.norm.interval(0.95, MARKET.mean(), 12**-0.5)
    )
    assert repr(bivariate_normal.model.fix(a={"mu": 1.0}).params["a"]["mu"]).endswith(
        "held at (1.0,)"
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: normal.model.fix(tau=1.0), "No parameter"),
        (lambda: normal.model.fix(sigma=-1.0), "outside its range"),
        (lambda: normal.model.fix(sigma=1.0, mu=0.0), "nothing to estimate"),
        (lambda: vectors.fix(**{"c[0, 0]": 1.0}), "only as a whole"),
        (lambda: tg.infer(normal.model.fix(sigma=1.0), FUND, "sigma"), "held fixed"),
        (
            lambda: tg.check(normal.model.fix(sigma=1.0), {"mu": 0.0, "sigma": 2.0}, n=5),
            "holds fixed",
        ),
        (lambda: tg.check(vectors, {"m": 0.0, "c": [[1, 2], [2, 1]]}, n=5), "outside its range"),
        (lambda: tg.simplex(1), "at least 2"),
    ],
)
def test_bad_declarations(call, cause):
    with pytest.raises(tg.ModelError, match=cause):
        call()
