"""Methods and options that no paper tabulates, against independent derivations."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, signal, stats

import tangent as tg
from benchmarks import paper_tables
from tangent_models import datasets, sharpe
from tangent_models.sharpe._approximations import h_statistics

from ...examples import FUND, MARKET

JANUARY = datasets.qi2016_ge_january()["log_return"].to_numpy()
MONTHS = pd.period_range("2020-01", periods=12, freq="M")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "place", "replications", "failures"),
    [
        ("liu2012-5", 0, 50_000, 1e-4),
        ("qi2016-3.11", 0, 30_000, 1e-4),
        ("qi2016-3.15", 0, 30_000, 1e-4),
        ("qi2016-3.21", 0, 30_000, 1e-4),
        ("qi2020-4", 0, 30_000, 1e-4),
        ("qi2016-4.3", 0, 10_000, 1e-3),
        ("decapitani2010-1,4", 20, 10_000, 0),
        ("decapitani2010-2,3", 2, 2_500, 1e-3),
        ("opdyke2006-level-power", 33, 10_000, 0),
    ],
)
def test_cells_of_each_family_of_tables(table, place, replications, failures):
    design = [d for d in paper_tables.designs() if d["table"] == table][place]
    cells = paper_tables.compare(design, replications)
    # Some GARCH intervals are unbounded, and so is their mean length.
    assert cells["gap"][np.isfinite(cells["ours"])].abs().max() < 4
    assert cells["failure_rate"].max() <= failures


def test_annualising_rescales_everything():
    monthly, yearly = sharpe.ratio(FUND), sharpe.ratio(FUND, periods_per_year=12)
    for method in ("rstar", "exact", "akahira", "mertens", "hac", "nonparametric-bootstrap"):
        assert_allclose(
            yearly.confidence_interval(0.9, method),
            np.multiply(monthly.confidence_interval(0.9, method), 12**0.5),
        )
        assert yearly.pvalue(0.2 * 12**0.5, method=method) == pytest.approx(
            monthly.pvalue(0.2, method=method)
        )


@pytest.mark.slow
def test_annualising_under_ar1_uses_the_aggregated_return():
    fit = sharpe.ratio(JANUARY, "ar1", periods_per_year=12)
    mu, sigma, rho = (fit.params[name] for name in ("mu", "sigma", "rho"))
    variance = linalg.toeplitz(rho ** np.arange(12)).sum() * sigma**2 / (1 - rho**2)
    assert fit.estimate == pytest.approx(12 * mu / variance**0.5)
    assert_allclose(
        fit.confidence_interval(method="lo-observed"), fit.confidence_interval(method="wald")
    )
    arma = sharpe.ratio(JANUARY, "arma", order=(1, 0), periods_per_year=12)
    assert_allclose(arma.confidence_interval(), fit.confidence_interval(), atol=1e-7)


@pytest.mark.parametrize("model", ["ar1", "arma"])
def test_robust_interval_for_an_aggregated_ratio(model):
    y = (
        0.3
        + signal.lfilter([1], [1, -0.4], np.random.default_rng(0).normal(size=(1000, 2100)))[
            :, 100:
        ]
    )
    found = sharpe.analysis(model=model, periods_per_year=4).methods["hac"].function(y)
    truth = 4 * 0.3 / (linalg.toeplitz(0.4 ** np.arange(4)).sum() / 0.84) ** 0.5
    assert found.estimate.mean() == pytest.approx(truth, rel=0.015)
    assert found.standard_error.mean() == pytest.approx(found.estimate.std(), rel=0.1)


@pytest.mark.slow
def test_ks_quotient_tests_equality_as_the_f_test_does():
    fit = sharpe.ks_quotient(FUND, MARKET)
    exact = stats.f.cdf(np.log1p(MARKET).var() / np.log1p(FUND).var(), 11, 11)
    assert fit.significance(1.0) == pytest.approx(exact, abs=1e-3)
    assert fit.significance(1.0) == pytest.approx(
        sharpe.ks_difference(FUND, MARKET).significance(0.0)
    )


def test_power_and_sample_size():
    # Cohen's tables for the one-sample t test: an effect of 0.5 needs 34, or 27 one-sided.
    assert sharpe.sample_size(0.5) == 34
    assert sharpe.sample_size(-0.5 * 12**0.5, alternative="less", periods_per_year=12) == 27
    assert sharpe.power(0.3, 20, value=0.3, alpha=0.1) == pytest.approx(0.1)
    assert sharpe.power(0.4, 20, alternative="greater") == pytest.approx(
        stats.nct.sf(stats.t.isf(0.05, 19), 19, 0.4 * 20**0.5)
    )
    with pytest.raises(tg.ArgumentError, match="No sample"):
        sharpe.sample_size(0.0)


def test_estimates_with_less_bias():
    sample = FUND.mean() / FUND.std(ddof=1)
    assert sharpe.unbiased_estimate(FUND) == pytest.approx(sample / stats.nct.mean(11, 1.0))
    bias = (3 * sample * (stats.kurtosis(FUND) + 2) / 8 - stats.skew(FUND) / 2) / 12
    assert sharpe.bias_corrected_estimate(FUND) == pytest.approx(sample - bias)


def test_h_statistics_are_unbiased():
    population = np.array([[0.0, 1.0], [1.0, 3.0], [4.0, 2.0]])
    samples = population[list(itertools.product(range(3), repeat=5))]
    a, b = (samples - samples.mean(axis=1, keepdims=True)).transpose(2, 0, 1)
    x, y = (population - population.mean(axis=0)).T
    moments = [np.mean(x**i * y**j) for i, j in ((1, 1), (2, 1), (1, 2), (2, 2))]
    assert_allclose(np.mean(h_statistics(a, b), axis=1), moments)


def test_paired_methods_agree_with_memmel_for_long_normal_series():
    a, b = (
        np.random.default_rng(1)
        .multivariate_normal([1, 0.5], [[1, 0.6], [0.6, 1]], (1, 200_000))
        .transpose(2, 0, 1)
    )
    exact = ((2 - 2 * 0.6 + (1 + 0.25 - 2 * 0.5 * 0.36) / 2) / 200_000) ** 0.5
    for name in ("memmel", "wright", "opdyke", "hac"):
        assert sharpe.analysis("paired").methods[name].function(
            (a, b)
        ).standard_error == pytest.approx(exact, rel=0.03)


def test_joint_covariance():
    table = pd.DataFrame({"fund": FUND, "market": MARKET})
    mertens = sharpe.ratio(FUND).summary(methods=["mertens"])["standard_error"].item()
    assert sharpe.covariance(table).loc["fund", "fund"] == pytest.approx(mertens**2)


def test_garch_fit_at_the_edge_says_so():
    # Volatility that keeps growing has no finite fourth moment.
    y = (0.1 + np.random.default_rng(0).normal(size=250)) * np.exp(np.linspace(0, 4, 250))
    fit = sharpe.ratio(y)
    with pytest.warns(tg.TangentWarning, match="fourth moment is infinite"):
        assert fit.confidence_interval(method="garch-ml-gaussian") == (-np.inf, np.inf)


@pytest.mark.medium
@pytest.mark.parametrize(
    ("generator", "extra", "skewness"),
    [
        (sharpe.generators.student_t, {"df": 12.0}, 0),
        (sharpe.generators.gamma, {"shape": 4.0}, 1),
        (sharpe.generators.ar1, {"rho": 0.5}, 0),
        (sharpe.generators.garch("student"), {"alpha": 0.02, "beta": 0.5}, None),
        (sharpe.generators.AsymmetricPower(0.7, 1.35).sample, {}, -0.9753),
    ],
)
def test_generators_have_the_stated_moments(generator, extra, skewness):
    with jax.enable_x64(True):
        y = np.asarray(
            jax.jit(generator, static_argnums=2)(
                jax.random.key(0), {"mean": 1.0, "sd": 2.0, **extra}, 200_000
            )
        )
    assert_allclose([y.mean(), y.std()], [1, 2], atol=0.035)
    assert skewness is None or stats.skew(y) == pytest.approx(skewness, abs=0.05)


@pytest.mark.medium
def test_nonparametric_bootstrap_covers_for_skewed_returns():
    truth = {"mean": 0.5, "sd": 1.0, "shape": 1.0}
    study = sharpe.analysis().simulate(
        truth,
        generator=sharpe.generators.gamma,
        value=0.5,
        n=60,
        replications=1500,
        seed=0,
        methods=["nonparametric-bootstrap"],
    )
    assert study.coverage(0.9)["coverage"].item() == pytest.approx(0.9, abs=0.031)  # 4 errors


def test_printed_result_is_honest():
    assert "cosine" in repr(sharpe.ratio(FUND))
    assert "Caution" not in repr(sharpe.ratio(FUND))
    assert "look non-normal" in repr(sharpe.ratio(np.append(FUND[1:], -0.3)))
    trending = repr(sharpe.ratio(np.linspace(-0.01, 0.03, 12)))
    assert "look autocorrelated" in trending
    assert "\ncosine " in trending
    assert "\nhac " not in trending


def test_series_are_matched_on_their_index():
    fund, market = pd.Series(FUND, MONTHS), pd.Series(MARKET, MONTHS)
    longer = pd.concat([pd.Series([0.5], MONTHS[:1] - 1), market]).iloc[::-1]
    fit = sharpe.difference(fund, longer, paired=True)
    assert fit.estimate == pytest.approx(FUND.mean() / FUND.std() - MARKET.mean() / MARKET.std())
    assert "12 periods" in fit.cautions[0]
    assert (
        sharpe.ratio(fund, risk_free=longer).estimate == sharpe.ratio(list(FUND - MARKET)).estimate
    )
    with pytest.raises(tg.DataError, match="`risk_free` is nan at 2020-01"):
        sharpe.ratio(fund, risk_free=market.iloc[1:])


def test_nan_policy():
    gappy = np.insert(FUND, 3, np.nan)
    with pytest.raises(tg.DataError, match="nan at 3"):
        sharpe.ratio(gappy)
    assert sharpe.ratio(gappy, nan_policy="omit").estimate == sharpe.ratio(FUND).estimate
    undefined = sharpe.ratio(gappy, nan_policy="propagate")
    assert np.isnan(
        [undefined.estimate, undefined.pvalue(0), *undefined.confidence_interval()]
    ).all()
    with pytest.raises(tg.DataError, match="gap"):
        sharpe.ratio(gappy, "ar1", nan_policy="omit")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sharpe.ratio([0.001] * 250), "constant"),
        (lambda: sharpe.ratio([]), "no observations"),
        (lambda: sharpe.ratio(np.ones((5, 2))), "one series"),
        (lambda: sharpe.ratio(FUND, model="levy"), "must be one of"),
        (lambda: sharpe.ratio(FUND, periods_per_year=0), "positive"),
        (lambda: sharpe.difference(FUND, FUND, paired=True), "identical"),
        (lambda: sharpe.difference(FUND, FUND[1:], paired=True), "unequal"),
        (lambda: sharpe.difference(FUND, MARKET, paired=True, model="ar1"), "only model"),
        (lambda: sharpe.ks_ratio([0.1, -1.2, 0.3], check_input=False), "position 1"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(tg.TangentError, match=cause):
        call()


def _ar1_profiles(y, ratio):
    """On a grid of ρ: the free profile log-likelihood, and that with the ratio held."""
    n, rho = len(y), np.tanh(np.linspace(-5, 5, 4001))[:, None]
    root = np.sqrt(1 - rho**2)
    w = np.hstack([root * y[0], y[1:] - rho * y[:-1]])
    u = np.hstack([root, np.repeat(1 - rho, n - 1, axis=1)])
    ww, wu, uu, c = (w * w).sum(1), (w * u).sum(1), (u * u).sum(1), ratio / root[:, 0]
    precision = (c * wu + np.sqrt((c * wu) ** 2 + 4 * ww * n)) / (2 * ww)
    held = n * np.log(precision) - (ww * precision**2 - 2 * c * wu * precision + c * c * uu) / 2
    free = -n / 2 * (np.log((ww - wu**2 / uu) / n) + 1)
    return free + np.log(root[:, 0]), held + np.log(root[:, 0])


@pytest.mark.slow
def test_ar1_takes_the_higher_of_two_constrained_maxima():
    noise = np.random.default_rng(0).normal(size=(100, 76))
    series, ratio = 1 + signal.lfilter([1], [1, -0.9], noise)[:, 50:], 0.19**0.5
    question = sharpe.analysis("ratio", "ar1")
    tails = tg.infer_many(question.model, series, question.interest).pvalue(ratio, "less", "r")
    free, held = np.stack([_ar1_profiles(y, ratio) for y in series], axis=1)
    assert sum(len(signal.argrelmax(row)[0]) > 1 for row in held) > 10
    assert_allclose(stats.norm.ppf(tails) ** 2, 2 * (free.max(1) - held.max(1)), atol=1e-3)
