"""A result depends on its arguments alone, and leaves the user's JAX as it was."""

import gc
import pickle
import weakref
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy import stats
from numpy.testing import assert_allclose

import tangent as tg
import tangent_models as models
from tangent_models import sharpe as ratios

from ..examples import FUND, LOCATION_SCALE, MARKET, normal, sharpe

SETTINGS = {"shift": 0.0}
NOISE = np.random.default_rng(0).normal(size=12)


def test_an_array_that_the_user_has_also_traced_in_single_precision():
    times = 1.7e9 + 37.0 * np.arange(12)
    own = jax.jit(lambda scale: scale * times)
    own(1.0)
    model = tg.Model(
        lambda y, t: stats.norm.logpdf(y, t["mu"] * (times - 1.7e9 + 0 * t["mu"]), t["sigma"]),
        lambda y, t: (y - t["mu"] * (jnp.asarray(times) - 1.7e9)) / t["sigma"],
        params=LOCATION_SCALE,
    )
    x = times - 1.7e9
    y = 0.01 * x + NOISE
    assert tg.infer(model, y, "mu").estimate == pytest.approx(x @ y / (x @ x), rel=1e-9)
    assert jnp.sin(times).dtype == own(2.0).dtype == jnp.float32


def test_data_that_change_in_place_between_questions():
    model, x, y = models.regression.model("b"), np.linspace(1, 2, 12)[:, None], NOISE.copy()

    def check(x, y):
        fit, (slope, squares, *_) = tg.infer(model, y, "b", covariates=x), np.linalg.lstsq(x, y)
        half = 2.201 * np.sqrt(squares[0] / 11 / (x * x).sum())  # Student's
        assert fit.estimate == pytest.approx(slope[0])
        assert_allclose(fit.confidence_interval(), slope + half * np.array([-1, 1]), atol=half / 50)

    for changed in (y, x):
        check(x, y)
        before = x.copy(), y.copy()
        changed[0] += 5
        check(*before)
        check(x, y)


def test_an_array_stays_usable_after_a_fit():
    x = np.linspace(1, 2, 12)
    model = tg.Model(
        lambda y, t: stats.norm.logpdf(y, t["mu"] * jnp.sin(x), t["sigma"]),
        lambda y, t: (y - t["mu"] * jnp.sin(x)) / t["sigma"],
        params=LOCATION_SCALE,
    )
    fit = tg.infer(model, NOISE, "mu")
    assert_allclose(jnp.sin(x), np.sin(x), rtol=1e-6)
    assert fit.estimate == pytest.approx(np.sin(x) @ NOISE / (np.sin(x) @ np.sin(x)))


@pytest.mark.slow
def test_dropped_models_are_freed():
    def fitted():
        model = tg.Model(shifted_density, shifted_pivot, params={"mu": tg.real()})
        tg.infer(model, NOISE, "mu")
        return weakref.ref(model)

    references = [fitted() for _ in range(5)]
    # JAX lets go of its latest traces only when it makes others.
    for _ in range(3):
        gc.collect()
        fitted()
    gc.collect()
    assert [reference() for reference in references] == [None] * 5


def shifted_pivot(y, theta):
    return y - theta["mu"] - SETTINGS["shift"]


def shifted_density(y, theta):
    return stats.norm.logpdf(shifted_pivot(y, theta))


def test_a_new_model_sees_todays_globals(monkeypatch):
    for shift in (0.0, 5.0):
        monkeypatch.setitem(SETTINGS, "shift", shift)
        model = tg.Model(shifted_density, shifted_pivot, params={"mu": tg.real()})
        assert tg.infer(model, NOISE, "mu").estimate == pytest.approx(NOISE.mean() - shift)


def test_series_numbered_from_zero_are_paired_on_their_index():
    a, b = pd.Series(FUND), pd.Series(MARKET)
    expected = ratios.difference(FUND, MARKET, paired=True).confidence_interval()
    found = ratios.difference(a, b.sort_values(), paired=True).confidence_interval()
    assert_allclose(found, expected, atol=1e-9)


def test_digits_in_a_string_column_are_categories():
    table = pd.DataFrame({"y": NOISE, "g": pd.array(["1", "2", "3"] * 4, dtype="string")})
    fit = models.regression.linear("y ~ g", table, "g[T.3]")
    assert fit.estimate == pytest.approx(NOISE[2::3].mean() - NOISE[::3].mean())


@dataclass
class Multiple:
    factor: float

    def __call__(self, theta):
        return self.factor * sharpe(theta)


def test_a_dataclass_as_interest_and_a_pickled_result():
    interest = Multiple(2.0)
    fit = tg.infer(normal, FUND, interest)
    expected = 2 * np.array(tg.infer(normal, FUND, sharpe).confidence_interval())
    assert_allclose(pickle.loads(pickle.dumps(fit)).confidence_interval(), expected, atol=1e-8)
    interest.factor = 3.0
    assert tg.infer(normal, FUND, interest).estimate == pytest.approx(1.5 * fit.estimate)


def test_with_jit_disabled():
    with jax.disable_jit():
        found = tg.infer(normal, FUND[:11], sharpe).estimate
    assert found == pytest.approx(FUND[:11].mean() / FUND[:11].std())
