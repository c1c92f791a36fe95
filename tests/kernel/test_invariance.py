"""Properties that r* has whatever the data."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.scipy import stats
from numpy.testing import assert_allclose

import tangent as tg

from ..examples import FUND, LOCATION_SCALE, normal, sharpe, standardised

seeded = settings(max_examples=20, derandomize=True, deadline=None, database=None)
samples = st.integers(0, 2**32 - 1).map(
    lambda seed: np.random.default_rng(seed).logistic(0.5, 1, 12)
)
values = st.floats(-0.5, 1.5)


def _density(y, theta):
    return stats.logistic.logpdf(y, theta["mu"], theta["sigma"])


def _original(theta):
    return {"mu": theta["psi"] / theta["precision"] ** 0.5, "sigma": theta["precision"] ** -0.5}


# Not an exponential family, so V matters.
logistic = tg.Model(_density, standardised, params=LOCATION_SCALE)
reparameterised = tg.Model(
    lambda y, t: _density(y, _original(t)),
    lambda y, t: standardised(y, _original(t)),
    params={"precision": tg.positive(), "psi": tg.real()},
)
squashed = tg.Model(_density, lambda y, t: -jnp.arcsinh(standardised(y, t)), params=LOCATION_SCALE)


def _falling(theta):
    return jnp.exp(-sharpe(theta))


@pytest.mark.medium
@seeded
@given(samples, values, st.floats(-9, 9))
def test_invariance(y, value, magnitude):
    expected = tg.infer(logistic, y, sharpe).statistics(value).rstar
    others = [
        tg.infer(reparameterised, y, "psi").statistics(value).rstar,
        tg.infer(squashed, y, sharpe).statistics(value).rstar,
        tg.infer(logistic, y * 10**magnitude, sharpe).statistics(value).rstar,
        -tg.infer(logistic, y, _falling).statistics(np.exp(-value)).rstar,
    ]
    assert_allclose(others, expected, atol=1e-7)


@seeded
@given(st.lists(samples, min_size=2, max_size=4), values)
@pytest.mark.slow
def test_batches_agree_with_single_fits(datasets, value):
    table = tg.infer_many(logistic, datasets, sharpe).summary(0.9, value=value)
    fits = [tg.infer(logistic, y, sharpe) for y in datasets]
    assert_allclose(
        table[["low", "high"]], [fit.confidence_interval(0.9) for fit in fits], atol=1e-9
    )
    assert_allclose(table["pvalue"], [fit.pvalue(value) for fit in fits], atol=1e-10)


@pytest.mark.medium
def test_statistics_under_jit_and_vmap():
    y = np.random.default_rng(0).normal(1, 1, (6, 12))
    y[3], y[4, 2], y[5] = 0.25, np.nan, y[5] * 1e9
    with jax.enable_x64(True):
        found = jax.jit(jax.vmap(lambda y: tg.statistics(normal, y, sharpe, 0.5)))(y)
        found = jax.tree.map(np.asarray, found)
    good = [0, 1, 2, 5]
    expected = [tg.infer(normal, y[i], sharpe).statistics(0.5) for i in good]
    assert_allclose(np.array(found).T[good], expected, atol=1e-9)
    assert list(found.status[3:5]) == [tg.Status.BAD_DATA] * 2
    assert np.isnan(np.array(found[:4])[:, 3:5]).all()


def test_statistics_needs_float64():
    with pytest.raises(tg.TangentError, match="jax_enable_x64"):
        tg.statistics(normal, FUND, sharpe, 0.0)


@pytest.mark.medium
def test_import_changes_nothing():
    code = (
        "import jax; before = dict(jax.config.values); import tangent, tangent_models as m;"
        "[getattr(m, name) for name in m.__all__]; m.sharpe.ratio;"
        "assert before.items() <= jax.config.values.items(); assert not jax.live_arrays()"
    )
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)


def test_results_are_plain_float64():
    fit = tg.infer(normal, FUND.astype(np.float32), sharpe)
    assert {type(fit.estimate), type(fit.params["mu"]), type(fit.pvalue(0))} == {float}
    assert fit.significance([0.0, 0.1]).dtype == np.float64
    assert not jax.config.jax_enable_x64
