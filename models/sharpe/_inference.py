"""Sharpe ratio inference for one series or two."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import tangent as tg

from ._analysis import Analysis, analysis
from ._cautions import review
from ._excess import Rate, excess
from ._families import SERIAL_MODELS
from ._series import Aligned
from ._undefined import Undefined

_SIMPLER = {
    "student": 'Give a fixed `df`, or use model="normal" if the tails are not heavy.',
    "arma": 'Try a lower `order`, or model="ar1".',
    "garch": (
        'GARCH needs some hundreds of returns; the normal model has method="garch-hybrid-gaussian".'
    ),
}


def _infer(
    question: Analysis, model: str, returns: Aligned, *, gross: bool = False
) -> tg.Inference:
    if returns.has_nan:
        return Undefined(question.name)
    columns = returns.columns
    if gross:
        for column in columns:
            for place in np.flatnonzero(column <= -1)[:1]:
                raise tg.DataError(
                    f"The return at position {place} is {column[place]}; it must exceed -1."
                )
    y = tuple(column + gross for column in columns)
    methods = list(question.methods.values())
    try:
        fit = tg.infer(
            question.model, y if len(y) > 1 else y[0], question.interest, methods=methods
        )
    except tg.ConvergenceError as error:
        raise tg.ConvergenceError(f"{error} {_SIMPLER.get(model, '')}".strip()) from None
    noun = "log returns" if gross else "returns"
    subjects = (
        [f"The {noun}"] if len(y) == 1 else [f"The {k} series' {noun}" for k in ("first", "second")]
    )
    tested = dict(zip(subjects, map(np.log1p, columns) if gross else columns, strict=True))
    cautions = review(tested, model)
    serial = any(caution.kind == "autocorrelated" for caution in cautions)
    return fit.annotated(
        name=question.name,
        show=[question.robust],
        tabulate=[question._delta_method, *["hac"] * serial],
        cautions=[*returns.notes, *cautions],
    )


def _separately(
    a: Any, b: Any, rate: Rate, nan_policy: str, check_input: bool, **options: bool
) -> Aligned:
    first, second = (
        excess({name: series}, own, nan_policy, check_input, **options)
        for name, series, own in zip("ab", (a, b), rate.for_each_of_two(), strict=True)
    )
    return Aligned(first.columns + second.columns, [])


def ratio(
    returns: Any,
    model: str = "normal",
    risk_free: Any = 0.0,
    periods_per_year: float | None = None,
    *,
    nan_policy: str = "raise",
    df: float | None = None,
    order: Sequence[int] | None = None,
    annual_risk_free: Any = None,
    check_input: bool = True,
) -> tg.Inference:
    """Inference for the mean excess return over its standard deviation.

    Parameters
    ----------
    returns
        Simple returns (0.01 is 1%), oldest first: a list, an array or a pandas Series. A Series
        indexed by dates is put in their order.
    model
        ``"normal"`` (independent), ``"ar1"``, ``"student"``, ``"arma"`` or ``"garch"``.
    risk_free
        The rate per period: a number, or a series, which is matched on its index if it has one.
    periods_per_year
        Gives the ratio of the sum of this many returns. Estimate, limits and tested values are
        all on that scale. The factor is the square root, except under ``"ar1"`` and ``"arma"``.
    nan_policy
        ``"raise"``, ``"omit"`` or ``"propagate"``, as in SciPy.
    df
        For ``"student"``: fixed degrees of freedom. By default they are estimated.
    order
        For ``"arma"``: ``(p, q)``, by default ``(1, 1)``.
    annual_risk_free
        In place of ``risk_free``: an annual rate y, or a series of them, which becomes
        (1 + y)^(1/q) - 1. q is ``periods_per_year``, or else is found from the returns' dates.
    check_input
        Whether to refuse what looks like prices, running totals, an annual rate given per period,
        or percentages where fractions are needed.

    Returns
    -------
    tangent.Inference
        Its ``methods`` list the classical methods that ``method=`` also takes.

    References
    ----------
    Liu, Rekkas and Wong (2012), *Journal of Probability and Statistics*.

    Examples
    --------
    >>> from tangent_models import datasets, sharpe
    >>> data = datasets.liu2012_returns()
    >>> fit = sharpe.ratio(data["fund"], risk_free=data["cash"].mean())
    >>> [round(limit, 3) for limit in fit.confidence_interval(method="exact")]
    [-0.232, 0.938]
    """
    question = analysis("ratio", model, periods_per_year=periods_per_year, df=df, order=order)
    rate = Rate(risk_free, annual_risk_free, periods_per_year)
    aligned = excess(
        {"returns": returns}, rate, nan_policy, check_input, ordered=model in SERIAL_MODELS
    )
    return _infer(question, model, aligned)


def difference(
    a: Any,
    b: Any,
    *,
    paired: bool,
    model: str = "normal",
    risk_free: Any = 0.0,
    periods_per_year: float | None = None,
    nan_policy: str = "raise",
    df: float | None = None,
    order: Sequence[int] | None = None,
    annual_risk_free: Any = None,
    check_input: bool = True,
) -> tg.Inference:
    """Inference for the ratio of ``a`` less that of ``b``.

    Parameters
    ----------
    a, b
        Simple returns, as in `ratio`.
    paired
        Whether the series cover the same periods. If so, their correlation is modelled, and pandas
        Series are matched on their index. Otherwise they are independent, may differ in length, and
        may each have a rate, as ``risk_free=(for_a, for_b)``.
    model, risk_free, periods_per_year, nan_policy, df, order, annual_risk_free, check_input
        As in `ratio`.

    Returns
    -------
    tangent.Inference
        As from `ratio`.

    References
    ----------
    Liu, Rekkas and Wong (2012), *Journal of Probability and Statistics*.

    Examples
    --------
    >>> from tangent_models import datasets, sharpe
    >>> data = datasets.liu2012_returns()
    >>> fit = sharpe.difference(data["fund"], data["market"], paired=True)
    >>> fit.order
    3
    """
    if not isinstance(paired, bool | np.bool_):
        raise tg.ArgumentError(f"`paired` must be True or False, not {paired!r}.")
    kind = "paired" if paired else "difference"
    question = analysis(kind, model, periods_per_year=periods_per_year, df=df, order=order)
    rate = Rate(risk_free, annual_risk_free, periods_per_year)
    if paired:
        return _infer(question, model, excess({"a": a, "b": b}, rate, nan_policy, check_input))
    return _infer(
        question,
        model,
        _separately(a, b, rate, nan_policy, check_input, ordered=model in SERIAL_MODELS),
    )


def ks_ratio(
    returns: Any,
    *,
    periods_per_year: float | None = None,
    nan_policy: str = "raise",
    check_input: bool = True,
) -> tg.Inference:
    """Inference for Knight and Satchell's ratio, 1 / √(exp(σ²) - 1).

    σ is the standard deviation of the log gross return, taken as normal.

    Parameters
    ----------
    returns, nan_policy, check_input
        As in `ratio`.
    periods_per_year
        Gives the ratio of the return compounded over a year.

    Returns
    -------
    tangent.Inference
        As from `ratio`.

    References
    ----------
    Knight and Satchell (2005), *Applied Mathematical Finance* 12.

    Examples
    --------
    >>> from tangent_models import sharpe
    >>> round(sharpe.ks_ratio([0.1, -0.1, 0.1, -0.1]).estimate, 2)
    9.94
    """
    question = analysis("ks_ratio", periods_per_year=periods_per_year)
    aligned = excess({"returns": returns}, Rate(0.0), nan_policy, check_input, compounded=True)
    return _infer(question, "normal", aligned, gross=True)


def ks_difference(
    a: Any,
    b: Any,
    *,
    periods_per_year: float | None = None,
    nan_policy: str = "raise",
    check_input: bool = True,
) -> tg.Inference:
    """Inference for the KS ratio of ``a`` less that of the independent series ``b``.

    Parameters
    ----------
    a, b, periods_per_year, nan_policy, check_input
        As in `ks_ratio`.

    Returns
    -------
    tangent.Inference
        As from `ratio`.

    Examples
    --------
    >>> from tangent_models import datasets, sharpe
    >>> data = datasets.liu2012_returns()
    >>> "rstar" in sharpe.ks_difference(data["fund"], data["market"]).methods
    True
    """
    question = analysis("ks_difference", periods_per_year=periods_per_year)
    aligned = _separately(a, b, Rate(0.0), nan_policy, check_input, compounded=True)
    return _infer(question, "normal", aligned, gross=True)


def ks_quotient(
    a: Any,
    b: Any,
    *,
    periods_per_year: float | None = None,
    nan_policy: str = "raise",
    check_input: bool = True,
) -> tg.Inference:
    """Inference for the KS ratio of ``a`` divided by that of the independent series ``b``.

    Parameters
    ----------
    a, b, periods_per_year, nan_policy, check_input
        As in `ks_ratio`.

    Returns
    -------
    tangent.Inference
        As from `ratio`.

    Examples
    --------
    >>> from tangent_models import datasets, sharpe
    >>> data = datasets.liu2012_returns()
    >>> round(sharpe.ks_quotient(data["fund"], data["fund"].to_numpy()[::-1]).estimate, 6)
    1.0
    """
    question = analysis("ks_quotient", periods_per_year=periods_per_year)
    aligned = _separately(a, b, Rate(0.0), nan_policy, check_input, compounded=True)
    return _infer(question, "normal", aligned, gross=True)
