"""Nested and crossed effects, by Laplace's approximation. The peers are glmmTMB and lme4."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tangent as tg
from tangent._model import laplace
from tangent_models import _mixed_dense, families, mixed, normal, regress

from .test_regress import PEERS, TABLE, agrees

INFLATED = families.zero_inflated


@pytest.mark.medium
def test_nested_counts():
    fit = mixed.poisson("nested ~ x + (1 | site/plot)", TABLE)
    agrees(fit, "nested")
    assert list(fit.params)[2:] == ["tau2_site", "tau2_site:plot"]
    assert_allclose(fit.group_effects("site")["Intercept"], PEERS["nested"]["effects"], atol=1e-4)
    assert (fit.route, fit.order, fit.cautions) == ("modes", 2, ())
    assert pickle.loads(pickle.dumps(fit)).observations == 120


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "family", "formula", "zero"),
    [
        (
            "crossed",
            families.binomial,
            "cbind(crossed, n - crossed) ~ x + (1|site) + (1|rater)",
            "",
        ),
        ("crossed_beta", families.beta, "part ~ x + (1 | site) + (1 | rater)", ""),
        ("nested_zeros", INFLATED(families.negative_binomial), "extra ~ x + (1|site/plot)", "~ x"),
        ("random_zeros", INFLATED(families.poisson), "absent ~ x + (1 | site)", "~ (1 | rater)"),
    ],
)
def test_other_families(name, family, formula, zero):
    fit = regress(family, formula, TABLE, formulas={"zero": zero} if zero else {})
    agrees(fit, name, 5e-4)
    assert fit.order == 2


@pytest.mark.slow
def test_the_sparse_linear_model_is_the_dense_one(monkeypatch):
    formula = "level ~ x + (1 + x | site) + (1 | rater)"
    dense = mixed.linear(formula, TABLE, weights="w")
    monkeypatch.setattr(_mixed_dense, "MOST_ROWS", 0)
    agrees(sparse := mixed.linear(formula, TABLE, weights="w"), "weighted_crossed")
    assert (dense.route, sparse.route) == ("pivot", "modes")
    assert_allclose(sparse.covariance, dense.covariance, atol=1e-7)
    assert_allclose(sparse.group_effects(), dense.group_effects(), atol=1e-6)
    found, expected = (
        fit.infer("x").confidence_interval(method="rstar") for fit in (sparse, dense)
    )
    assert_allclose(found, expected, atol=0.01 * np.ptp(expected))


@pytest.mark.slow
def test_many_balanced_rows_have_the_t_interval_of_the_outer_means():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": np.arange(1200) // 200, "b": np.arange(1200) // 4})
    table["y"] = np.cos(2.0 * table.a) + rng.normal(size=300)[table.b] + rng.normal(size=1200)
    means = table.groupby("a")["y"].mean()
    found = mixed.linear("y ~ 1 + (1 | a/b)", table, "Intercept").confidence_interval()
    exact = stats.t.interval(0.95, 5, means.mean(), means.sem())
    assert_allclose(found, exact, atol=0.07 * means.sem())


@pytest.mark.slow
def test_the_route_for_censored_rows_agrees_where_none_is_censored():
    terms = "~ x + (1 | site) + (1 | rater)"
    fit = regress(families.normal, f"Surv(level) {terms}", TABLE)
    exact = mixed.linear(f"level {terms}", TABLE, "Intercept")
    assert fit.log_likelihood == pytest.approx(exact.log_likelihood)
    found, expected = (
        own.confidence_interval(method="rstar") for own in (fit.infer("Intercept"), exact)
    )
    assert_allclose(found, expected, atol=0.01 * np.ptp(expected))


def _crossed(first, second):
    model = tg.random_effects(normal.model, "mu", first, name="first")
    return tg.random_effects(model, "mu", second, name="second")


@pytest.mark.medium
def test_derivatives_and_draws_are_those_of_the_dense_normal_law(monkeypatch):
    """In clusters of unequal shapes, one of which is large enough to be inverted by halves."""
    monkeypatch.setattr(laplace, "_MOST_SWEPT", 3)
    rng = np.random.default_rng(0)
    a = np.concatenate([rng.integers(7, size=25), [7, 7, 8, 9, 9]])
    b = np.concatenate([rng.integers(5, size=25), [5, 6, 6, 7, 7]])
    model, y = _crossed(a, b), rng.normal(size=30)
    parts = np.array([np.eye(30), a[:, None] == a, b[:, None] == b])
    names, point = ("mu", "sigma", "first", "second"), np.array([0.3, 0.8, 0.5, 2.0])

    def sparse(t):
        return model.log_density(y, dict(zip(names, t, strict=True))).sum()

    def dense(t):
        covariance = jnp.tensordot(t[1:].at[0].power(2), parts, 1)
        return jax.scipy.stats.multivariate_normal.logpdf(y, jnp.full(30, t[0]), covariance)

    with jax.enable_x64(True):
        found, expected = (
            jax.jit(lambda t, f=f: jax.jvp(jax.value_and_grad(f), (t,), (t,)))(point)
            for f in (sparse, dense)
        )
        theta, keys = (
            dict(zip(names, point, strict=True)),
            jax.random.split(jax.random.key(0), 8000),
        )
        draws = jax.jit(jax.vmap(lambda key: model.sample(key, theta, 30)))(keys)
    for own, wanted in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        assert_allclose(own, wanted, 1e-7)
    covariance = np.tensordot([0.64, 0.5, 2.0], parts, 1)
    assert_allclose(np.cov(draws[:, -8:].T), covariance[-8:, -8:], atol=0.15)


def test_refusals(monkeypatch):
    with pytest.raises(tg.ModelError, match="another `name`"):
        tg.random_effects(tg.random_effects(normal.model, "mu", [0, 1]), "mu", [1, 0])
    with pytest.raises(tg.DataError, match="same rows"):
        _crossed([0, 1], [0, 1, 1])
    monkeypatch.setattr(laplace, "MOST_DENSE", 5)
    with pytest.raises(tg.DataError, match="8 random effects are crossed with 6"):
        mixed.poisson("nested ~ (1 | site) + (1 | rater)", TABLE)
