"""Shifted and scaled columns, wide ranges, and data with no noise."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import norm
from numpy.testing import assert_allclose
from scipy import optimize, stats

import tangent as tg
from tangent_models import mixed, multivariate_normal, normal, regression

_RANDOM = np.random.default_rng(3)
TABLE = pd.DataFrame({"g": np.repeat(range(8), 5), "h": np.tile(range(5), 8)})
TABLE["x"] = np.round(64 * _RANDOM.normal(size=40)) / 64  # so that a shift is exact
_EFFECTS = _RANDOM.normal(size=(2, 8))[:, TABLE.g]
_VARYING = _EFFECTS[0] + _EFFECTS[1] * TABLE.x
TABLE["y"] = 1 + TABLE.x + _VARYING + 0.4 * _RANDOM.normal(size=40) + 0.5 * np.cos(2 * TABLE.h)
TABLE["k"] = _RANDOM.poisson(np.exp(2 + 0.3 * TABLE.x + 0.5 * _VARYING))
Y = np.array([0.3, -1.2, 0.8, 2.1, 0.4, 1.1, -0.2, 0.9])


def _moved(shift, scale):
    """The table with another x, and the matrix that carries an intercept and a slope there."""
    return TABLE.assign(x=scale * TABLE.x + shift), np.array([[1, -shift / scale], [0, 1 / scale]])


def _require_same(fit, plain, matrix, name="covariance", factor=None):
    assert list(fit.params) == list(plain.params)
    assert fit.at_boundary == plain.at_boundary == ()
    assert_allclose(fit.log_likelihood, plain.log_likelihood, atol=1e-5)
    found, expected = ([own.params["Intercept"], own.params["x"]] for own in (fit, plain))
    assert_allclose(found, matrix @ expected, rtol=1e-4)
    assert_allclose(fit.params[name], matrix @ plain.params[name] @ matrix.T, rtol=1e-4)
    expected = plain.group_effects(factor).to_numpy() @ matrix.T
    assert_allclose(fit.group_effects(factor), expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("shift", "scale"),
    [(1e6, 1.0), (0.0, 1e9), pytest.param(1.7e9, 64.0, marks=pytest.mark.medium)],
)
@pytest.mark.medium
def test_a_linear_random_slope(shift, scale):
    table, matrix = _moved(shift, scale)
    fit, plain = (mixed.linear("y ~ x + (x | g)", own) for own in (table, TABLE))
    _require_same(fit, plain, matrix)
    assert not fit.cautions
    for interest, factor in [("x", scale), ("covariance[1, 1]", scale**2)]:
        found, expected = (
            own.infer(interest).confidence_interval(method="rstar") for own in (fit, plain)
        )
        assert_allclose(np.multiply(found, factor), expected, rtol=1e-5)


@pytest.mark.medium
def test_interests_are_in_the_users_own_columns():
    table, matrix = _moved(1e6, 1.0)
    plain = mixed.linear("y ~ x + (x | g)", TABLE)
    expected = plain.infer(lambda theta: matrix[0] @ theta["covariance"] @ matrix[0] / 1e12)
    for interest in ("covariance[0, 0]", lambda theta: theta["covariance"][0, 0]):
        found = mixed.linear("y ~ x + (x | g)", table, interest)
        assert list(found.params) == list(plain.params)
        limits = np.divide(found.confidence_interval(method="rstar"), 1e12)
        assert_allclose(limits, expected.confidence_interval(method="rstar"), rtol=1e-5)


@pytest.mark.medium
def test_a_shifted_slope_beside_a_crossed_factor():
    table, matrix = _moved(1e6, 1.0)
    fit, plain = (mixed.linear("y ~ x + (x | g) + (1 | h)", own) for own in (table, TABLE))
    _require_same(fit, plain, matrix, "covariance_g", "g")


@pytest.mark.medium
def test_a_shifted_slope_for_counts():
    table, matrix = _moved(1e6, 1.0)
    fit, plain = (mixed.poisson("k ~ x + (x | g)", own) for own in (table, TABLE))
    _require_same(fit, plain, matrix)
    found, expected = (own.infer("x").confidence_interval(method="r") for own in (fit, plain))
    assert_allclose(found, expected, rtol=1e-4)


def test_independent_effects_are_not_centred():
    table = TABLE.assign(x=1e9 * (TABLE.x + 2))
    z = np.column_stack([np.ones(40), TABLE.x + 2])
    together = np.equal.outer(*[TABLE.g.to_numpy()] * 2)

    def deviance(p):
        covariance = together * (z * np.exp(p[2:4]) @ z.T) + np.exp(p[4]) * np.eye(40)
        return -stats.multivariate_normal.logpdf(TABLE.y, z @ p[:2], covariance)

    best, fit = optimize.minimize(deviance, np.zeros(5)), mixed.linear("y ~ x + (x || g)", table)
    assert_allclose(fit.log_likelihood, -best.fun, atol=1e-6)
    assert_allclose(fit.params["tau2"] * [1, 1e18], np.exp(best.x[2:4]), rtol=1e-3)


def test_a_covariance_with_a_basis():
    basis, rows = np.array([[1.0, -1e7], [0.0, 2.0]]), TABLE[["x", "y"]].to_numpy()
    plain = multivariate_normal.model(2)
    model = tg.Model(
        lambda y, theta: plain.log_density(y, {"mean": jnp.zeros(2), "covariance": theta["s"]}),
        params={"c": tg.covariance(2, basis=basis, inner="s"), "unused": tg.real()},
    ).fix(unused=0.0)
    with pytest.warns(tg.TangentWarning, match="Only Wald and r"):
        found = tg.fit(model, rows).params
    assert_allclose(found["s"], rows.T @ rows / 40, rtol=1e-6)
    assert_allclose(found["c"], basis @ rows.T @ rows @ basis.T / 40, rtol=1e-6)


def test_a_held_covariance_with_a_basis():
    spread = tg.covariance(2, basis=[[1.0, -3.0], [0.0, 1.0]], inner="s")
    model = tg.Model(
        lambda y, theta: norm.logpdf(y, theta["mu"], jnp.sqrt(theta["s"][0, 0])),
        params={"mu": tg.real(), "c": spread},
    ).fix(c=[[13.0, -3.0], [-3.0, 1.0]])  # the inner variances are 4 and 1
    assert_allclose(tg.infer(model, Y, "mu").standard_error, 2 / 8**0.5)


@pytest.mark.parametrize(
    ("basis", "inner"), [(np.ones((2, 2)), "s"), (np.eye(3), "s"), (np.eye(2), None), (None, "s")]
)
def test_a_bad_basis(basis, inner):
    with pytest.raises(tg.ModelError, match="invertible 2 x 2"):
        tg.covariance(2, basis=basis, inner=inner)


@pytest.mark.parametrize("ends", [(-1e12, 1e12), (-1e12, 10), (-1e12, 1e4)])
def test_a_wide_range(ends):
    params = {"mu": tg.between(*ends), "sigma": tg.between(0, 1e12)}
    model = tg.Model(normal.model.log_density, normal.model.pivot, params=params, start={"mu": 0.1})
    found = tg.infer(model, Y, "mu")
    assert_allclose([found.estimate, found.params["sigma"]], [Y.mean(), Y.std()], rtol=1e-8)
    reach = Y.std() * np.sqrt(np.expm1(stats.chi2.ppf(0.95, 1) / len(Y)))
    assert_allclose(
        found.confidence_interval(method="r"), Y.mean() + np.array([-reach, reach]), 1e-6
    )


@pytest.mark.parametrize(
    "ask",
    [
        lambda: regression.linear("y ~ x", {"x": [0, 1, 2], "y": [1, 2, 3]}),
        lambda: regression.linear("y ~ x", {"x": [-1, 0, 1], "y": [0, 1, 2]}),
        lambda: mixed.linear("y ~ x + (1 | g)", TABLE.assign(y=0.1 * TABLE.x + TABLE.g**2)),
    ],
)
@pytest.mark.medium
def test_a_perfect_fit(ask):
    with pytest.raises(tg.DataError, match=r"data exactly.* as sigma tends to 0\."):
        ask()
