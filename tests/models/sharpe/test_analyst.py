"""The robust interval, the guards, annual rates and prediction."""

import json
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats
from statsmodels.stats.multitest import multipletests

import tangent as tg
from tangent_models import sharpe
from tangent_models._holm import holm
from tangent_models.sharpe._command import main

A, B = np.random.default_rng(1).normal(0.01, 0.04, (2, 36))


def influence(y):
    ratio, z = y.mean() / y.std(), stats.zscore(y)
    return ratio, z - ratio * (z**2 - 1) / 2


def cosine_variance(x):
    n = len(x)
    orders = np.arange(1, int(0.4 * n ** (2 / 3)) + 1)[:, None]
    sums = (2 / n) ** 0.5 * np.cos(np.pi * orders * (np.arange(n) + 0.5) / n) @ x
    return np.mean(sums**2) / n


@pytest.mark.medium
def test_cosine_interval_by_its_definition():
    (a, x), (b, y) = influence(A), influence(B)
    fit = sharpe.ratio(A, periods_per_year=12)
    expected = stats.t.interval(0.95, 4, a, cosine_variance(x) ** 0.5)
    assert_allclose(fit.confidence_interval(method="cosine"), 12**0.5 * np.array(expected))
    assert "cosine" in repr(fit)
    assert "mertens" not in repr(fit)
    assert "mertens" in fit.summary().index
    paired = sharpe.difference(A, B, paired=True).confidence_interval(method="cosine")
    assert_allclose(paired, stats.t.interval(0.95, 4, a - b, cosine_variance(x - y) ** 0.5))
    u, v = cosine_variance(x), cosine_variance(y)
    welch = stats.t.interval(0.95, 4 * (u + v) ** 2 / (u * u + v * v), a - b, (u + v) ** 0.5)
    apart = sharpe.difference(A, B, paired=False)
    assert_allclose(apart.confidence_interval(method="cosine"), welch)


def test_cosine_interval_covers():
    y = 0.2 + np.random.default_rng(2).standard_t(5, (20_000, 60)) * 0.6**0.5
    found = sharpe.analysis().methods["cosine"].function(y)
    scores = found.statistic(np.full(len(y), 0.2), np.arange(len(y)))
    assert 0.94 < np.mean(np.abs(scores) < 1.959964) < 0.96


PRICES = 100 * np.cumprod(1 + A)


@pytest.mark.parametrize(
    ("returns", "options", "cause"),
    [
        (A / 4, {"risk_free": 0.05}, "annual rate"),
        (A, {"risk_free": 0.004, "periods_per_year": 252}, "annual rate"),
        (A, {"annual_risk_free": 5, "periods_per_year": 12}, "write 5% as 0.05"),
        (PRICES, {}, "prices"),
        (PRICES / 5000, {}, "prices"),
        (np.cumsum(A + 0.02) - 0.1, {}, "cumulative"),
        (100 * A, {"risk_free": 0.003}, "percentages"),
        (100 * A, {"annual_risk_free": 0.04, "periods_per_year": 12}, "percentages"),
    ],
)
def test_what_would_be_misread_is_refused(returns, options, cause):
    with pytest.raises(tg.DataError, match=f"{cause}.*check_input=False"):
        sharpe.ratio(returns, **options)
    assert np.isfinite(sharpe.ratio(returns, **options, check_input=False).estimate)


@pytest.mark.parametrize(
    "ask",
    [
        sharpe.unbiased_estimate,
        sharpe.bias_corrected_estimate,
        partial(sharpe.prediction_interval, periods=6),
        partial(sharpe.difference, B, paired=True),
        partial(sharpe.difference, B, paired=False),
        sharpe.ks_ratio,
        partial(sharpe.ks_difference, B),
        partial(sharpe.ks_quotient, B),
        lambda y, **options: sharpe.covariance({"a": y, "b": B}, **options),
        lambda y, **options: sharpe.equality_test({"a": y, "b": B}, **options),
    ],
)
def test_every_function_refuses_prices_unless_told(ask):
    with pytest.raises(tg.DataError, match="look like prices"):
        ask(PRICES)
    ask(PRICES, check_input=False)


def test_the_ks_ratio_needs_fractions():
    with pytest.raises(tg.DataError, match="percentages"):
        sharpe.ks_ratio(100 * np.abs(A) - 0.5)


def test_ordinary_returns_are_not_refused():
    rng = np.random.default_rng(6)
    for n, (mean, deviation), rho in product(
        (6, 12, 36, 250), ((0.01, 0.04), (0.004, 0.005), (0.0005, 0.03)), (0, 0.4)
    ):
        for _ in range(5):
            y = mean + deviation * signal.lfilter([1], [1, -rho], rng.standard_t(5, n))
            fraction = sharpe.unbiased_estimate(y, risk_free=0.003)
            assert sharpe.unbiased_estimate(y - 0.003) == pytest.approx(fraction)
    in_percent = sharpe.ratio(100 * A, risk_free=0.3).estimate
    assert in_percent == pytest.approx((A.mean() - 0.003) / A.std())


def test_the_command_asks_for_the_order_of_undated_prices(capsys, tmp_path):
    pd.DataFrame({"fund": PRICES}).to_csv(path := tmp_path / "prices.csv", index=False)
    assert main([str(path), "--prices"]) == 2
    assert "--oldest-first or --newest-first" in capsys.readouterr().err
    for flag, returns in (("--oldest-first", A[1:]), ("--newest-first", 1 / (1 + A[1:]) - 1)):
        assert main([str(path), "--prices", flag, "--json"]) == 0
        (record,) = json.loads(capsys.readouterr().out)
        assert record["estimate"] == pytest.approx(returns.mean() / returns.std())


def test_the_command_refuses_an_annual_rate_per_period(capsys, tmp_path):
    dates = pd.date_range("2020-01-31", periods=36, freq="ME")
    pd.DataFrame({"fund": A}, dates).to_csv(path := tmp_path / "fund.csv")
    assert main([str(path), "--risk-free", "4%"]) == 2
    assert "--annual-risk-free" in capsys.readouterr().err
    assert main([str(path), "--risk-free", "4%", "--trust-risk-free"]) == 0


def test_annual_rate():
    dated = pd.Series(A, pd.date_range("2020-01-31", periods=36, freq="ME"))
    expected = (A.mean() - (1.05 ** (1 / 12) - 1)) / A.std()
    assert sharpe.ratio(dated, annual_risk_free=0.05).estimate == pytest.approx(expected)
    annual = sharpe.ratio(A, annual_risk_free=0.05, periods_per_year=12)
    assert annual.estimate == pytest.approx(12**0.5 * expected)
    with pytest.raises(tg.ArgumentError, match="periods_per_year"):
        sharpe.ratio(A, annual_risk_free=0.05)


def test_prediction_is_students_at_a_ratio_of_zero():
    limit = stats.t.ppf(0.975, 11) * (1 / 36 + 1 / 12) ** 0.5
    assert_allclose(sharpe.prediction_interval(A - A.mean(), 12), [-limit, limit])


def test_prediction_covers():
    y = np.random.default_rng(3).normal(0.01, 0.02, (40_000, 18))
    past, future = (x.mean(1) / x.std(1, ddof=1) for x in (y[:, :12], y[:, 12:]))
    grid, z = np.linspace(-1, 3, 21), stats.zscore(A[:12], ddof=1)
    limits = np.array([sharpe.prediction_interval((z + h) / 100, 6) for h in grid[:-8]])
    inside = past < grid[-9]
    low, high = (np.interp(past, grid[:-8], own) for own in limits.T)
    assert 0.943 < np.mean(((low < future) & (future < high))[inside]) < 0.957


def test_holm():
    pvalues = np.random.default_rng(5).uniform(0, 0.2, 9)
    assert_allclose(holm(pvalues), multipletests(pvalues, method="holm")[1])


@pytest.mark.slow
def test_the_command_reports_what_an_analyst_expects(capsys, tmp_path):
    table = pd.DataFrame({"A": A, "B": B}, pd.date_range("2020-01-31", periods=36, freq="ME"))
    table.to_csv(path := tmp_path / "funds.csv")
    flags = [str(path), "--from", "2022", "--annual-risk-free", "3%", "--predict", "6"]
    assert main([*flags, "--json"]) == 0
    first, second = json.loads(capsys.readouterr().out)
    excess = table["2022":] - (1.03 ** (1 / 12) - 1)
    assert_allclose([first["mean"], first["volatility"]], [excess["A"].mean(), A[24:].std()])
    assert {"mertens", "hac", "cosine"} < set(first["intervals"])
    smaller = min(first, second, key=lambda record: record["pvalue"])
    assert smaller["holm_pvalue"] == pytest.approx(min(1, 2 * smaller["pvalue"]))
    # For two series, w* and the paired r* test the same hypothesis.
    paired = sharpe.difference(excess["A"], excess["B"], paired=True).pvalue(0.0)
    assert first["equality_test"]["pvalue"] == pytest.approx(paired, abs=1e-3)
    assert main(flags) == 0
    text = capsys.readouterr().out
    assert all(word in text for word in ("Holm", "divides by n", "next 6 periods", "are equal"))
