"""From the command's options to the excess returns to analyse."""

import argparse
import io
import sys
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import tangent as tg

from ... import datasets
from .._calendar import rate_per_period
from .._families import SERIAL_MODELS
from .._plausible import LARGEST_DECLARED_YIELD, is_implausible_rate
from .._reader import Returns, read_returns
from .._reader.cells import key, to_number
from .._reader.errors import Refusal
from .._reader.roles import find_name

_READER_OPTIONS = (
    "kind percent date_column day_first newest_first allow_gaps decimal delimiter encoding sheet "
    "periods_per_year start end"
)


class Question(NamedTuple):
    """One series or a comparison: the excess returns of each, or why there are none."""

    name: str
    series: dict[str, pd.Series]
    error: str | None = None


class Input(NamedTuple):
    """A file as read, with the risk-free rate as a number or a series."""

    source: str
    returns: Returns
    risk_free: Any
    notes: list[str]


def _rate(text: str | None) -> float | None:
    """The number in a flag for the rate, unless it names a column."""
    number = to_number(text or "0", ".") or to_number(text or "0", ",")
    return None if number is None else number.value / (100 if number.percent else 1)


def _from_annual(name: str, text: str, rate: float, periods: float | None) -> float:
    if periods is None:
        raise tg.DataError(f"{name}: the dates show no frequency; give --periods-per-year.")
    if abs(rate) > LARGEST_DECLARED_YIELD and "%" not in text:
        raise tg.DataError(
            f"--annual-risk-free {text} would be {rate:.0%} a year; write 5% or 0.05."
        )
    return float(rate_per_period(rate, periods))


def _require_plausible_rate(
    name: str, returns: Returns, typical: float, options: argparse.Namespace
) -> None:
    if options.risk_free is None or options.trust_risk_free:
        return
    periods = returns.periods_per_year or options.periods_per_year
    values = returns.table.iloc[:, :1].dropna().to_numpy()
    if values.size and is_implausible_rate(typical, values, periods):
        raise tg.DataError(
            f"{name}: --risk-free {options.risk_free} would be {100 * typical:.3g}% a period. Give "
            "the rate per period, as 0.003 or 0.3%; for a column in percent, pass --percent; for "
            "an annual rate, use --annual-risk-free; or pass --trust-risk-free if it is right."
        )


def read(options: argparse.Namespace) -> Input:
    """Read the file, and check that the rate is plausible."""
    source: Any = sys.stdin.buffer if options.file == "-" else options.file
    name = "standard input" if options.file == "-" else options.file
    flag = "risk_free" if options.annual_risk_free is None else "annual_risk_free"
    given = getattr(options, flag)
    rate = _rate(given)
    if options.example:
        data, name = datasets.liu2012_returns(), "the example of Liu, Rekkas and Wong (2012)"
        if rate is not None:
            rate = data["cash"].mean() if given is None else rate
            data = data if options.risk_free else data.drop(columns="cash")
        source = io.BytesIO(data.to_csv().encode())
    columns = options.column and [*options.column, *filter(None, [options.versus])]
    settings = {option: getattr(options, option) for option in _READER_OPTIONS.split()}
    settings[flag] = given if rate is None else None
    returns = read_returns(source, columns, errors="report", **settings)
    if rate is not None and options.annual_risk_free is not None:
        rate = _from_annual(name, given, rate, options.periods_per_year or returns.periods_per_year)
    risk_free: Any = rate if returns.risk_free is None else returns.risk_free
    typical = abs(pd.Series(risk_free).median())
    _require_plausible_rate(name, returns, typical, options)
    notes = []
    if typical and any(key(series).endswith("-rf") for series in returns.table):
        notes.append("Caution: a series like Mkt-RF is already in excess of the risk-free rate.")
    return Input(name, returns, risk_free, [*returns.notes, *notes])


def _on_open_days(returns: Returns, name: str, beside: Sequence[str]) -> pd.Series:
    """The returns between the days on which all these markets were open."""
    series = returns.table[name]
    if returns.closed is None:
        return series
    is_open = ~returns.closed[[name, *beside]].any(axis=1).to_numpy()
    growth = np.log1p(series.mask(returns.closed[name], 0.0).to_numpy())
    ends = np.flatnonzero(is_open)
    if not ends.size:
        return series[is_open]
    spans = np.add.reduceat(growth[: ends[-1] + 1], np.append(0, ends[:-1] + 1))
    return series[is_open].where(np.diff(ends, prepend=-1) == 1, np.expm1(spans))


def _excess(
    given: Input, name: str, options: argparse.Namespace, beside: Sequence[str] = ()
) -> pd.Series:
    if name in given.returns.problems:
        raise tg.DataError(given.returns.problems[name])
    series, place = _on_open_days(given.returns, name, beside), f"{given.source}, column {name!r}"
    rate = given.risk_free
    excess = series - (rate.loc[series.index] if isinstance(rate, pd.Series) else rate)
    if not options.allow_gaps and (lacking := series.index[series.notna() & excess.isna()]).size:
        raise tg.DataError(
            f"{place}: there is no risk-free rate for {label(lacking[0])}. Fill it, or pass "
            "--allow-gaps."
        )
    present = np.flatnonzero(excess.notna())
    if options.model in SERIAL_MODELS and (np.diff(present) > 1).any():
        raise tg.DataError(
            f"{place}: --model {options.model} cannot skip a gap; use --model normal."
        )
    return excess.iloc[present]


def together(given: Input, names: Sequence[str], options: argparse.Namespace) -> pd.DataFrame:
    """Excess returns on the series' common dates."""
    series = {name: _excess(given, name, options, names) for name in names}
    return pd.concat(series, axis=1, join="inner")


def label(time: Any) -> str:
    """A date, or a period's number."""
    if not isinstance(time, pd.Timestamp):
        return str(time)
    return str(time.strftime("%Y-%m-%d" if time == time.normalize() else "%Y-%m-%d %H:%M"))


def questions(given: Input, options: argparse.Namespace) -> Iterator[Question]:
    """Each series, or with ``--versus`` each comparison."""
    try:
        versus = options.versus and find_name(given.returns.names, options.versus)
    except Refusal as refusal:
        raise refusal.in_file(given.source) from None
    names = [name for name in given.returns.names if name != versus]
    if not names:
        raise tg.DataError(f"{given.source}: there is no other series to compare with {versus!r}.")
    other = {versus: _excess(given, versus, options)} if versus else {}
    for name in names:
        title = f"{name} - {versus}" if versus else name
        try:
            if not versus or options.independent:
                series = {name: _excess(given, name, options), **other}
            else:
                common = together(given, [name, versus], options)
                if len(common) < 3:
                    raise tg.DataError(
                        f"{given.source}: {name!r} and {versus!r} have only {len(common)} dates in "
                        "common; pass --independent to compare different periods."
                    )
                series = dict(common.items())
            yield Question(title, series)
        except tg.DataError as error:
            yield Question(title, {}, str(error))
