"""The row "auto" is what `infer` gives on each sample."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from jax.scipy.stats import binom
from numpy.testing import assert_allclose
from scipy.special import ndtri

import tangent as tg
from tangent_models import glm, meta_analysis

from ..examples import normal

TRUTH = {"mu": 1.0, "sigma": 1.0}
_X = np.column_stack([np.ones(12), np.cos(np.arange(12.0))])
logistic = glm.logistic_model("ab")
DESIGNS = {
    # Separation makes some slopes infinite, and some estimates of tau2 are zero.
    "separated": (logistic, {"a": 0.0, "b": 2.0}, "b", (_X, np.ones(12)), 12),
    "boundary": (meta_analysis.model, {"mu": 0.0, "tau2": 0.8}, "mu", np.arange(1.0, 9.0) / 8, 8),
}


def samples_of(model, truth, interest, **options):
    seen = []

    def spy(y):
        seen.append(y)
        return 0, 1

    methods = [tg.Method.from_interval("spy", spy)]
    tg.simulate(model, truth, interest, **options | {"replications": 64, "methods": methods})
    return seen


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_each_sample_in_both_kernels(name):
    model, truth, interest, covariates, n = DESIGNS[name]
    options = {"n": n, "covariates": covariates, "seed": 0, "replications": 64}
    with warnings.catch_warnings(action="ignore", category=tg.TangentWarning):
        fits = [
            tg.infer(model, y, interest, covariates=covariates)
            for y in samples_of(model, truth, interest, **options)[:24]
        ]
        significances = [fit.significance(truth[interest]) for fit in fits]
        methods = {fit.confidence_interval().method for fit in fits}
    assert methods == {"rstar", "integrated"}
    assert any(fit.at_boundary for fit in fits)
    for kernel in ("stepwise", "fused"):
        study = tg.simulate(model, truth, interest, kernel=kernel, keep=True, **options)
        rows = study.to_frame()
        assert study.kernel == kernel
        assert_allclose(rows["auto"][:24], significances, atol=1e-4)
        assert_allclose(rows["estimate"][:24], [fit.estimate for fit in fits], atol=1e-6)
        assert study.estimates().loc["mle", "infinite"] == np.isinf(rows["estimate"]).sum()


@pytest.mark.slow
def test_its_lengths_in_the_fused_kernel():
    model, truth, interest, covariates, n = DESIGNS["boundary"]
    options = {"n": n, "covariates": covariates, "seed": 0, "replications": 40, "lengths": 0.9}
    fused, stepwise = (
        tg.simulate(model, truth, interest, kernel=kernel, **options)
        for kernel in ("fused", "stepwise")
    )
    assert "limits" in fused.rewrites
    assert_allclose(fused.length(0.9), stepwise.length(0.9), rtol=1e-4)


@pytest.mark.medium
def test_rstar_settles_a_regular_sample_in_the_fused_kernel(monkeypatch):
    monkeypatch.setattr("tangent._stepwise.integral.Integral.prepare", None)
    study = tg.simulate(normal, TRUTH, "mu", n=12, replications=5000, seed=0, kernel="fused")
    table = study.coverage()
    assert (table.loc["auto"] == table.loc["rstar"]).all()


@pytest.mark.medium
def test_a_slow_default_sees_only_the_first_samples_unless_it_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr("tangent._simulation.running._MOST_INTEGRALS", 25)
    monkeypatch.setattr("tangent._simulation.running._ENOUGH_WITH_AUTO", 1)
    options = {"n": 3, "replications": 100, "seed": 0, "keep": True}
    whole = tg.simulate(normal, TRUTH, "mu", methods=["auto"], **options).to_frame()
    # The integral is Student's t, whose statistic is √(2/3) of Wald's.
    t = (whole["estimate"] - 1) / whole["standard_error"] * (2 / 3) ** 0.5
    assert_allclose(whole["auto"], 0.5 + t / (2 * np.sqrt(2 + t * t)), atol=2e-3)
    for _ in range(2):
        study = tg.simulate(normal, TRUTH, "mu", checkpoint=tmp_path / "study.json", **options)
        assert_allclose(study.to_frame()["auto"].dropna(), whole["auto"][:20])
        assert "In 80 replications, auto was left out" in repr(study)
        coverage, error = study.coverage(0.5).loc["auto", ["coverage", "coverage_se"]]
        assert error == pytest.approx(np.sqrt(coverage * (1 - coverage) / 20))
        assert study.failures == 0


def test_calibrate_has_the_default():
    y = np.asarray(jax.random.normal(jax.random.key(0), (12,)))
    assert tg.infer(normal, y, "mu").calibrate(100).methods[-1] == "auto"


@pytest.mark.medium
def test_the_default_of_a_joint_test():
    options = {"n": 6, "seed": 0, "replications": 64}
    study = tg.simulate(normal, TRUTH, ["mu", "sigma"], keep=True, **options)
    samples = samples_of(normal, TRUTH, "mu", **options)[:5]
    pvalues = [tg.joint_test(normal, y, ["mu", "sigma"], 1.0).pvalue() for y in samples]
    assert_allclose(1 - study.to_frame()["auto"][:5], pvalues, atol=1e-4)


@pytest.mark.slow
def test_a_vanishing_parameter_leaves_nothing_to_the_fused_kernel(monkeypatch):
    # The real bootstrap takes many seconds for each sample, and has its own tests.
    monkeypatch.setattr("tangent._simulation.resampling.Resampler.score", lambda *_, **__: 1.0)
    x = np.linspace(0.0, 2.0, 15)

    def mean(t):
        return t["height"] * jnp.exp(-t["rate"] * x)

    decay = tg.Model(
        lambda y, t: -((y - mean(t)) ** 2) / 2,
        lambda y, t: y - mean(t),
        params={"height": tg.real(), "rate": tg.real()},
        sample=lambda key, t, n: mean(t) + jax.random.normal(key, (n,)),
    )
    truth, options = {"height": 1.0, "rate": 0.3}, {"n": 15, "seed": 0, "replications": 2}
    study = tg.simulate(decay, truth, "height", value=0.3, kernel="fused", keep=True, **options)
    with warnings.catch_warnings(action="ignore", category=tg.TangentWarning):
        samples = samples_of(decay, truth, "height", **options)[:2]
        expected = [tg.infer(decay, y, "height").significance(0.3) for y in samples]
    scores = ndtri(study.to_frame()[["auto", "rstar"]].to_numpy().T)
    assert_allclose(scores[0], ndtri(expected), atol=1e-3)
    assert np.nanmax(np.abs(scores[0] - scores[1])) > 0.01


@pytest.mark.medium
def test_calibrate_keeps_a_continuity_correction(tmp_path):
    trials, chance, counts = 20, 0.35, np.arange(21)
    model = tg.Model(
        lambda y, theta: binom.logpmf(y, trials, jax.nn.sigmoid(theta["logit"])),
        params={"logit": tg.real()},
        discrete=True,
    )
    options = {"methods": ["rstar", "auto"], "checkpoint": tmp_path / "study"}
    study = tg.infer(model, [7], "logit", continuity_correction=True).calibrate(4000, **options)
    # Clopper and Pearson's 90% interval misses 2.0 and 4.4%; the mid-p one, 5.3 and 4.4%.
    law = scipy.stats.binom(trials, chance)
    exact = [law.pmf(counts) @ (tail < 0.05) for tail in (law.sf(counts - 1), law.cdf(counts))]
    assert_allclose(study.coverage(0.9)[["lower_error", "upper_error"]], [exact] * 2, atol=0.008)
    with pytest.raises(tg.CheckpointError, match="methods"):
        tg.infer(model, [7], "logit").calibrate(4000, **options)
