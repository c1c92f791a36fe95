"""For each model of one series: its Sharpe ratio, and the classical methods that apply."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import tangent as tg

from .. import ar1, arma, garch, lognormal, normal, student_t
from .._types import Theta
from . import _approximations as approximate
from . import _autoregressive, _exact, _garch, _influence
from ._influence import Classical, Influence, annualised, independent_returns, newey_west

MODELS = ("normal", "ar1", "student", "arma", "garch")
SERIAL_MODELS = ("ar1", "arma", "garch")


class Family(NamedTuple):
    """A model of one series. ``additive`` methods have a variance, so two samples can be joined."""

    model: tg.Model
    ratio: Callable[[Theta], Any]
    additive: dict[str, Classical]
    single: dict[str, Classical]
    delta_method: str  # the customary one for returns of any distribution
    influence: Influence  # of the ratio, on its annual scale


def _general_methods() -> dict[str, Classical]:
    methods: dict[str, Classical] = {
        "lo": approximate.lo,
        "jobson-korkie": partial(approximate.lo, ddof=1),
        "mertens": approximate.mertens,
        "mertens-ddof1": partial(approximate.mertens, ddof=1),
        "opdyke": approximate.opdyke,
        "abramowitz-stegun": approximate.abramowitz_stegun,
        "abramowitz-stegun-ddof1": partial(approximate.abramowitz_stegun, ddof=1),
        "hac": newey_west(partial(_influence.of_ratio, ddof=1)),
    }
    for law in _garch.KURTOSIS:
        methods[f"garch-hybrid-{law}"] = partial(_garch.interval, innovations=law, hybrid=True)
        methods[f"garch-ml-{law}"] = partial(_garch.interval, innovations=law, hybrid=False)
    return methods


@cache
def _student_model() -> tg.Model:
    base = student_t.model
    params = {**base.params, "df": tg.between(2, np.inf)}  # so that the variance exists
    return tg.Model(base.log_density, params=params, start=base.start, sample=base.sample)


def _uncorrelated(model: str, periods: float, df: Any) -> Family:
    def ratio(theta: Theta) -> Any:
        shrinkage = (1 - 2 / theta.get("df", df)) ** 0.5 if model == "student" else 1.0
        return periods**0.5 * shrinkage * theta["mu"] / theta["sigma"]

    if model == "student":
        chosen = _student_model() if df is None else student_t.with_df(df)
    else:
        chosen = normal.model if model == "normal" else garch.model
    exact: dict[str, Classical] = (
        {"exact": _exact.noncentral_t, "akahira": approximate.akahira} if model == "normal" else {}
    )
    return Family(
        chosen,
        ratio,
        annualised(_general_methods(), periods),
        annualised(exact, periods),
        "hac" if model == "garch" else "mertens",
        _influence.scaled(_influence.of_ratio, periods**0.5),
    )


def _autoregression(periods: int) -> Family:
    def ratio(theta: Theta) -> Any:
        factor = _autoregressive.aggregation(theta["rho"], periods)
        return factor * theta["mu"] / ar1.marginal_deviation(theta)

    influence = partial(_autoregressive.aggregated_influence, periods=periods)
    expected = partial(_autoregressive.lo, periods=periods, observed=False)
    methods: dict[str, Classical] = {
        "lo": expected,
        "lo-expected": expected,
        "lo-observed": partial(_autoregressive.lo, periods=periods, observed=True),
        "van-belle": partial(_autoregressive.van_belle, periods=periods),
        "hac": newey_west(influence),
    }
    return Family(ar1.model, ratio, methods, {}, "hac", influence)


def _arma(order: tuple[int, int], periods: int) -> Family:
    weights = np.append(periods, 2 * (periods - np.arange(1, periods)))

    def ratio(theta: Theta) -> Any:
        return periods * theta["mu"] / jnp.sqrt(weights @ arma.autocovariances(theta, periods))

    influence = partial(_influence.of_sum, periods=periods)
    return Family(arma.model(*order), ratio, {"hac": newey_west(influence)}, {}, "hac", influence)


def family(model: str, periods: float, df: float | None, order: tuple[int, int] | None) -> Family:
    """The family of a model's name, for the ratio of the sum of ``periods`` returns."""
    if model not in MODELS:
        raise tg.ArgumentError(f"`model` must be one of {MODELS}, not {model!r}.")
    if (df is not None and model != "student") or (order is not None and model != "arma"):
        raise tg.ArgumentError('`df` goes with model="student", and `order` with model="arma".')
    if df is not None and not df > 2:
        raise tg.ArgumentError(f"`df` must exceed 2 for the variance to exist, not {df}.")
    if model not in ("ar1", "arma"):
        return _uncorrelated(model, periods, df)
    if periods != int(periods):
        raise tg.ArgumentError(f"Under {model}, `periods_per_year` must be a whole number.")
    return _autoregression(int(periods)) if model == "ar1" else _arma(order or (1, 1), int(periods))


def ks_family(periods: float) -> Family:
    """The KS ratio: the mean of a lognormal gross return over its standard deviation.

    Compounding over ``periods`` multiplies the variance of the log return by that number.
    """
    influence = partial(_influence.of_ks_ratio, periods=periods)
    methods = {"sandwich": independent_returns(influence), "hac": newey_west(influence)}
    return Family(
        lognormal.model,
        lambda theta: jnp.expm1(periods * theta["sigma"] ** 2) ** -0.5,
        methods,
        {"exact": partial(_exact.chi_square, periods=periods)},
        "sandwich",
        influence,
    )
