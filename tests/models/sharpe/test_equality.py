"""The test that several ratios are equal holds its level."""

import numpy as np
import pytest
from scipy import stats

import tangent as tg
from tangent_models import sharpe
from tangent_models.sharpe import _wright


def _returns(rng, count, n, correlation=0.6, ratio=0.3, freedom=None):
    shocks = rng.normal(size=(count + 1, n))
    if freedom:
        shocks *= np.sqrt((freedom - 2) / rng.chisquare(freedom, n))
    return (ratio + correlation**0.5 * shocks[0] + (1 - correlation) ** 0.5 * shocks[1:]) / 25


@pytest.mark.parametrize(
    ("count", "n", "paired", "design"),
    [
        pytest.param(2, 4, True, {}, marks=pytest.mark.medium),
        pytest.param(5, 12, True, {}, marks=pytest.mark.medium),
        pytest.param(3, 6, False, {"correlation": 0}, marks=pytest.mark.medium),
        pytest.param(5, 60, True, {"freedom": 5}, marks=pytest.mark.slow),
        pytest.param(20, 60, True, {}, marks=pytest.mark.slow),
    ],
)
def test_the_size(count, n, paired, design):
    """With 19 draws of its own for each sample, in place of thousands."""
    rng, rejected = np.random.default_rng(0), []
    for seed in range(1, 3001):
        y = _returns(rng, count, n, **design)
        rejected.append(_wright.pvalue([y] if paired else list(y[:, None]), 19, seed) <= 0.05)
    assert 0.035 < np.mean(rejected) < 0.065


def test_long_series_have_the_chi_square_p_value():
    a, b = _returns(np.random.default_rng(1), 2, 50_000) + np.array([[0.0003], [0]])
    first, second, rho = a.mean() / a.std(), b.mean() / b.std(), np.corrcoef(a, b)[0, 1]
    memmel = 2 - 2 * rho + (first**2 + second**2) / 2 - rho**2 * first * second
    test = sharpe.equality_test({"a": a, "b": b})
    assert test.statistic == pytest.approx(len(a) * (first - second) ** 2 / memmel, rel=0.02)
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1), rel=0.01)


def test_near_a_ratio_of_zero_it_is_hotellings_test():
    z = stats.zscore(_returns(np.random.default_rng(2), 4, 40), axis=1)
    y = (z + np.array([[-0.2], [-0.05], [0.05], [0.2]])) / 25
    gaps = np.diff(y, axis=0)
    square = 40 * gaps.mean(1) @ np.linalg.solve(np.cov(gaps), gaps.mean(1))
    expected = stats.f.sf(square * 37 / (39 * 3), 3, 37)
    assert sharpe.equality_test(y.T).pvalue == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize("paired", [True, False])
def test_the_order_and_the_units_of_the_columns_are_immaterial(paired):
    y = _returns(np.random.default_rng(3), 4, 12).T
    other = y[:, [2, 0, 3, 1]] * [1, 2, 0.5, 3]
    expected = sharpe.equality_test(y, paired=paired)
    assert sharpe.equality_test(other, paired=paired) == pytest.approx(expected)


def test_a_large_difference_is_found():
    y = _returns(np.random.default_rng(4), 3, 60) + np.array([[0.04], [0], [0]])
    assert 0 < sharpe.equality_test(y.T).pvalue < 1e-5


@pytest.mark.parametrize(
    ("shape", "options", "cause"),
    [
        ((5, 5), {}, "more periods than series"),
        ((3, 11), {"method": "wstar"}, "needs 12 periods"),
        ((3, 5), {"method": "directional", "paired": False}, "needs 6 periods"),
        ((3, 60), {"method": "wald"}, "must be one of"),
        ((501, 4), {}, "up to 500"),
    ],
)
def test_what_cannot_hold_its_level_is_refused(shape, options, cause):
    with pytest.raises(tg.TangentError, match=cause):
        sharpe.equality_test(_returns(np.random.default_rng(5), *shape).T, **options)
