"""Draws from a log-density alone, against SciPy's quantiles."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats as jstats
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import tangent as tg
from tangent._model.law import Law

SHARES = np.array([[0.01], [0.2], [0.5], [0.93]])


def _quantiles(log_density, parameters, **options):
    model = tg.Model(lambda y, t: y, params={"a": tg.real()}, **options)
    with jax.enable_x64(True):
        shares = jnp.asarray(SHARES + 0 * parameters)
        return np.asarray(Law.of(model, log_density, parameters).quantiles(shares))


def test_counts_of_any_size():
    means = np.array([1e-3, 4.0, 200.0, 700.0, 1e5, 1e11])
    found = _quantiles(jstats.poisson.logpmf, means, discrete=True)
    assert_array_equal(found[:, :3], stats.poisson.ppf(SHARES, means[:3]))
    deviates = stats.norm.ppf(stats.poisson.cdf(found[:, 3:], means[3:]))
    assert_allclose(deviates - stats.norm.ppf(SHARES), 0, atol=0.05)


@pytest.mark.medium
def test_narrow_laws_far_from_zero_and_skewed_ones():
    centres = np.array([0.0, -3.0, 1e7])
    found = _quantiles(lambda y, m: jstats.norm.logpdf(y, m, 1e-3), centres)
    assert_allclose((found - centres) / 1e-3 - stats.norm.ppf(SHARES), 0, atol=0.02)
    scales = np.array([1e-9, 1.0, 1e12])
    found = _quantiles(lambda y, s: jstats.expon.logpdf(y, 0, s), scales, support=tg.positive())
    assert_allclose(stats.expon.cdf(found / scales) - SHARES, 0, atol=0.01)


def test_a_law_that_the_grid_misses_has_no_quantiles():
    def mixture(y, gap):
        return jnp.logaddexp(jstats.norm.logpdf(y), jstats.norm.logpdf(y, gap)) - np.log(2)

    found = _quantiles(mixture, np.array([2.0, 1e4]))
    assert found[2, 0] == pytest.approx(1.0, abs=0.01)
    assert np.isnan(found[:, 1]).all()


@pytest.mark.medium
def test_a_draw_finds_a_mode_at_any_distance():
    model = tg.Model(
        lambda y, t: jnp.log(t["rate"]) - t["rate"] * y,
        params={"rate": tg.positive()},
        support=tg.positive(),
    )
    with jax.enable_x64(True):
        key, rates = jax.random.key(0), 10.0 ** np.array([-30, -7, 0, 20])
        draws = jax.vmap(lambda rate: Law.of(model, model.log_density, {"rate": rate}).draw(key))(
            rates
        )
        expected = stats.expon.ppf(float(jax.random.uniform(key)))
    assert_allclose(np.asarray(draws) * rates, expected, rtol=1e-2)


def test_mid_p_values_of_counts_that_begin_at_one():
    means, counts = np.array([0.3, 4.0, 60.0]), np.array([1.0, 9.0, 48.0])
    law = Law(lambda y, m: jstats.poisson.logpmf(y - 1, m), means, tg.between(1, np.inf), 1.0)
    with jax.enable_x64(True):
        found = np.asarray(law.mid_p(jnp.asarray(counts)))
    exact = stats.poisson(means, loc=1)
    assert_allclose(found, exact.cdf(counts) - exact.pmf(counts) / 2, rtol=1e-12)
