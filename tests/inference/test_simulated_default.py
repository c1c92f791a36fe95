"""The default where no formula holds, against enumerations and simulations done here."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import special, stats

import tangent as tg
from tangent._runtime.scope import in_float64
from tangent._stepwise.refits import vanishing_values
from tangent_models import counting, glm, meta_analysis, mixed

pytestmark = pytest.mark.filterwarnings("ignore::tangent.TangentWarning")


@pytest.mark.parametrize("method", [None, "bootstrap"])
def test_no_counts_at_all_have_the_mid_p_limit(method):
    found = counting.on_off(0, 0, 1).confidence_interval(0.9, method, alternative="less")
    assert found.high == pytest.approx(-np.log(0.2), abs=0.005)


def _on_off_root(on, off, ratio, signal):
    def loglik(s, b):
        return special.xlogy(on, s + b) - s - b + special.xlogy(off, ratio * b) - ratio * b

    def background(s):
        gap = on + off - (1 + ratio) * s
        return (gap + np.sqrt(gap**2 + 4 * (1 + ratio) * off * s)) / (2 + 2 * ratio)

    best = np.maximum(on - off / ratio, 0.0)
    deviance = 2 * (loglik(best, background(best)) - loglik(signal, background(signal)))
    return np.sign(best - signal) * np.sqrt(np.maximum(deviance, 0.0)), background(signal)


def test_a_signal_of_zero_has_the_limit_that_enumeration_gives():
    on, off = np.indices((50, 50)).reshape(2, -1)

    def significance(signal):
        seen, b = _on_off_root(1, 3, 3.0, signal)
        masses = stats.poisson.pmf(on, signal + b) * stats.poisson.pmf(off, 3 * b)
        gaps = np.round(_on_off_root(on, off, 3.0, signal)[0] - seen, 9)
        return masses @ (1 - np.sign(gaps)) / 2

    fit = counting.on_off(1, 3, 3.0)
    found = fit.confidence_interval(alternative="less")
    assert found.method == "bootstrap"
    assert not found.fell_back
    assert significance(found.high) == pytest.approx(0.05, abs=0.004)
    assert fit.pvalue(found.high, "less") == pytest.approx(0.05, abs=1e-6)


def test_counts_far_below_the_background_do_not_give_an_empty_interval():
    assert counting.on_off(0, 5, 1).confidence_interval().high >= stats.chi2.ppf(0.95, 1) / 2 - 1e-6


def _groups(spread):
    """Five groups of four. The variance's estimate leaves zero where ``spread`` passes one."""
    within = np.tile([-1.5, -0.5, 0.5, 1.5], 5) / np.sqrt(5 / 3)
    means = np.linspace(-1, 1, 5) * np.sqrt(spread / 2)
    return {"y": within + means.repeat(4), "g": np.arange(5).repeat(4)}


@pytest.mark.medium
def test_the_limit_of_a_variance_does_not_jump_where_its_estimate_reaches_zero():
    fits = [mixed.linear("y ~ 1 + (1 | g)", _groups(own), "tau2") for own in (0.999, 1.001)]
    assert fits[0].estimate == 0 < fits[1].estimate
    # The mean squares' ratio is 1.25, and is (1 + 4 τ² / σ²) times an F variable; σ̂² is one.
    expected = (1.25 / stats.f.ppf(0.025, 4, 15) - 1) / 4
    assert fits[0].confidence_interval(method="r").high < 0.5 * expected
    for fit in fits:
        assert fit.confidence_interval().high == pytest.approx(expected, rel=0.2)


@pytest.mark.medium
def test_a_batch_of_unequal_lengths_simulates_as_each_data_set_does():
    rng = np.random.default_rng(0)
    variances = [np.linspace(0.5, 1.5, size) for size in (4, 5, 6)]
    samples = [0.7 * stats.zscore(rng.normal(size=len(own))) for own in variances]
    batch = tg.infer_many(meta_analysis.model, samples, "tau2", covariates=variances)
    table = batch.summary()
    assert set(table["method"]) == {"bootstrap"}
    assert table["high"][1] == pytest.approx(batch[1].confidence_interval().high, rel=0.01)


def test_r_stays_where_there_are_many_data_for_each_parameter():
    rng = np.random.default_rng(0)
    y = 0.9 * stats.zscore(rng.normal(size=400))
    fit = tg.infer(meta_analysis.model, y, "tau2", covariates=np.ones(400))
    assert fit.confidence_interval().method == "r"


_WIDTH, _SIZE = 0.04, 60


def _bump_sample(key, t, n):
    keys = jax.random.split(key, 3)
    peak = t["m"] + _WIDTH * jax.random.normal(keys[0], (n,))
    is_peak = jax.random.uniform(keys[1], (n,)) < t["f"]
    return jnp.where(is_peak, peak, jax.random.uniform(keys[2], (n,)))


BUMP = tg.Model(
    lambda y, t: jnp.log(1 - t["f"] + t["f"] * norm.pdf(y, t["m"], _WIDTH)),
    lambda y, t: (1 - t["f"]) * y + t["f"] * norm.cdf(y, t["m"], _WIDTH),
    params={"f": tg.between(0, 1), "m": tg.between(0.15, 0.85)},
    sample=_bump_sample,
)


def _bump_deviance(y):
    """By a grid."""
    excess = stats.norm.pdf(y, np.linspace(0.15, 0.85, 60)[:, None], _WIDTH) - 1
    return 2 * np.log1p(np.linspace(0, 0.3, 25)[:, None, None] * excess).sum(axis=2).max()


@pytest.mark.medium
def test_a_bump_of_free_place_is_tested_against_the_best_bump_in_noise():
    rng = np.random.default_rng(0)
    noise = rng.uniform(size=(1500, _SIZE))
    deviances = np.array(list(map(_bump_deviance, noise)))
    y = noise[np.argsort(deviances)[int(0.85 * len(noise))]]
    fit = tg.infer(BUMP, y, "f")
    assert fit.pvalue(0, "greater", "r") < 0.025
    assert fit.pvalue(0, "greater") == pytest.approx(0.15, abs=0.06)  # three standard errors
    assert fit.confidence_interval(method="r").low > 0
    assert fit.confidence_interval().low == 0
    assert tg.infer(BUMP, noise[np.argsort(deviances)[30]], "f").pvalue(0) == 1


@pytest.mark.medium
def test_a_term_with_an_infinite_level_has_the_p_value_of_an_enumeration():
    counts = np.indices((22,) * 3).reshape(3, -1).T

    def deviance(y):
        return 2 * special.xlogy(y, y / np.fmax(y.mean(-1, keepdims=True), 1e-9)).sum(-1)

    seen = np.array([0, 3, 5])
    gaps = np.round(deviance(counts) - deviance(seen), 9)
    expected = stats.poisson.pmf(counts, seen.mean()).prod(axis=1) @ (1 + np.sign(gaps)) / 2
    row = glm.poisson("y ~ g", {"y": seen, "g": list("abc")}).anova().loc["g"]
    assert row["method"] == "bootstrap"
    assert row["pvalue"] == pytest.approx(expected, rel=0.02)


def test_a_bound_at_which_the_likelihood_is_zero_is_not_searched():
    """As Student's df falls to zero its scale drops out, but so does the likelihood."""
    model = tg.Model(
        lambda y, t: jax.scipy.stats.t.logpdf(y, t["df"], scale=t["sigma"]),
        params={"sigma": tg.positive(), "df": tg.positive()},
    )
    fit = tg.infer(model, stats.t.ppf(np.arange(1, 41) / 41, 2), "df")
    assert np.isnan(in_float64(vanishing_values)(fit._batch)).all()


@pytest.mark.medium
def test_a_table_of_large_frequencies_is_not_written_out():
    table = {"y": [1, 2, 3], "rows": [10**8, 2 * 10**8, 10**8]}
    fit = glm.negative_binomial("y ~ 1", table, "dispersion", frequencies="rows")
    assert fit.confidence_interval() == fit.confidence_interval(method="r")
