"""The engine against papers, peers and exact distributions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tangent as tg
from tangent_models import datasets

from ..examples import (
    FUND,
    MARKET,
    ar1,
    exponential,
    gamma,
    normal,
    reference,
    sharpe,
    student_rstar,
)


@pytest.mark.parametrize(
    ("name", "y", "interval"),
    [("fund", FUND, (-0.23185, 0.93827)), ("market", MARKET, (-0.11212, 1.09239))],
)
def test_liu_rekkas_wong(name, y, interval):
    fit = tg.infer(normal, y, sharpe)
    assert_allclose(fit.confidence_interval(0.95), interval, atol=5e-6)
    paper = reference("papers/liu2012_one_sample")
    for row in (row for row in paper["likelihood_statistics"] if row["series"] == name):
        found = fit.statistics(row["psi"])
        assert_allclose(found[1:4], [row["r"], row["q"], row["rstar"]], atol=1e-7)
        assert_allclose(fit.significance(row["psi"]), row["phi_rstar"], atol=1e-8)
        assert_allclose(
            fit.significance(row["psi"], "lugannani-rice"), row["lugannani_rice"], atol=1e-8
        )


@pytest.mark.medium
@pytest.mark.parametrize(
    ("case", "model", "interest"),
    [("gamma_mean", gamma, "mu"), ("normal_sharpe", normal, sharpe), ("ar1", ar1, "rho")],
)
def test_peers_with_user_models(case, model, interest):
    case = reference(f"peers/{case}")
    fit, exact = tg.infer(model, case["data"]["y"], interest), case["recomputed"]
    values = [point["psi"] for point in exact["points"]]
    assert_allclose(fit.statistics(values).rstar, [p["rstar"] for p in exact["points"]], atol=1e-7)
    assert_allclose(fit.confidence_interval(), exact["ci95"]["rstar"], atol=1e-7)
    peer = case["references"][0]
    assert_allclose(
        fit.confidence_interval(), peer["ci95"]["rstar"], atol=peer["tolerance"]["ci_rstar_abs"]
    )


def test_thesis_exponential_tables():
    samples = datasets.qi2016_exponential_samples()["y"]
    methods = {
        "Signed log-likelihood ratio": "r",
        "Wald statistic": "wald",
        "Lugannani and Rice": "lugannani-rice",
        "Barndorff-Nielsen": "rstar",
    }
    batch = tg.infer_many(
        exponential, {f"data set {k}": samples.loc[[k]] for k in (1, 2, 3)}, "rate"
    )
    tables = {name: batch.summary(0.95, method) for name, method in methods.items()}
    figures = [
        f for f in reference("papers/qi2016_exponential_rate")["figures"] if f["method"] in methods
    ]
    assert len(figures) == 24
    for figure in figures:
        end = {"lower": "low", "upper": "high"}[figure["quantity"]]
        assert_allclose(
            tables[figure["method"]].loc[figure["series"], end], figure["recomputed"], rtol=1e-8
        )


def test_exact_tails():
    n, s = len(FUND), FUND.std(ddof=1)
    means, deviations, ratios = np.array([[-0.004, 0.012], [0.008, 0.02], [-0.25, 1.0]])
    exact = {
        "mu": (means, stats.t.cdf((FUND.mean() - means) / s * n**0.5, n - 1)),
        "sigma": (deviations, stats.chi2.cdf((n - 1) * s**2 / deviations**2, n - 1)),
        sharpe: (ratios, stats.nct.cdf(FUND.mean() / s * n**0.5, n - 1, ratios * n**0.5)),
    }
    for interest, (values, tails) in exact.items():
        fit = tg.infer(normal, FUND, interest)
        # Third-order error is relative, and of size n^(-3/2) = 0.024; r misses by far more.
        assert_allclose(fit.pvalue(values), 2 * np.minimum(tails, 1 - tails), rtol=0.05)
        assert not np.allclose(
            fit.pvalue(values, method="r"), 2 * np.minimum(tails, 1 - tails), rtol=0.15
        )


def test_limits_are_roots_of_the_hand_derived_statistic():
    fit = tg.infer(normal, FUND, "mu")
    for level in (0.5, 0.95, 0.999999):
        z = stats.norm.isf((1 - level) / 2)
        assert_allclose(
            student_rstar(FUND, np.array(fit.confidence_interval(level))), [z, -z], atol=1e-9
        )


def test_adjustments_and_modified_profile_match_likelihoodasy():
    case = reference("peers/gamma_mean")
    points = case["references"][1]["points"]
    parts = tg.infer(gamma, case["data"]["y"], "mu").adjustments([p["psi"] for p in points])
    assert_allclose(parts.nuisance, [p["NP"] for p in points], atol=2e-4)
    assert_allclose(parts.information, [p["INF"] for p in points], atol=2e-4)


def test_modified_profile_of_a_variance_is_the_marginal_likelihood():
    fit, sigma = tg.infer(normal, FUND, "sigma"), np.array([0.008, 0.015])
    n, ratio = len(FUND), FUND.std() / sigma
    fall = n * (1 - ratio**2) / 2
    assert_allclose(fit.profile_log_likelihood(sigma), n * np.log(ratio) + fall)
    assert_allclose(
        fit.profile_log_likelihood(sigma, modified=True), (n - 1) * np.log(ratio) + fall
    )


def test_median_unbiased_estimate():
    exact = FUND.std() * np.sqrt(len(FUND) / stats.chi2.median(len(FUND) - 1))
    assert tg.infer(normal, FUND, "sigma").median_unbiased_estimate() == pytest.approx(
        exact, rel=2e-3
    )


def test_tangent_model_matches_hand_formulas():
    pieces = tg.infer(normal, FUND, sharpe).tangent_model()
    n, s = len(FUND), FUND.std()
    assert_allclose(
        pieces.directions, np.column_stack([np.ones(n), (FUND - FUND.mean()) / s]), atol=1e-9
    )
    assert_allclose(pieces.information, np.diag([n, 2 * n]) / s**2, atol=1e-3)
    theta, gap = {"mu": 0.001, "sigma": 0.02}, 0.001 - FUND.mean()
    assert_allclose(pieces.phi(theta), n * np.array([gap, -s]) / 0.02**2)
    jacobian = n * np.array([[1, -2 * gap / 0.02], [0, 2 * s / 0.02]]) / 0.02**2
    assert_allclose(pieces.phi_jacobian(theta), jacobian, atol=1e-4)


@pytest.mark.slow
def test_bootstrap_reproduces_the_t_test():
    fit, options = tg.infer(normal, FUND, "mu"), tg.Bootstrap(replications=40_000, seed=1)
    exact = stats.ttest_1samp(FUND, 0.0)
    assert fit.pvalue(0.0, method=options) == pytest.approx(exact.pvalue, abs=0.012)  # 4 errors
    assert_allclose(
        fit.confidence_interval(0.9, options),
        exact.confidence_interval(0.9),
        atol=0.05 * fit.standard_error,
    )
    with pytest.raises(tg.ArgumentError, match="cannot resolve"):
        fit.confidence_interval(0.99999, "bootstrap")
