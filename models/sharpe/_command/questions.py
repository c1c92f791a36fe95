"""From the command's options to the excess returns to analyse."""

import argparse
import io
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import tangent as tg

from ... import datasets
from .._families import SERIAL_MODELS
from .._reader import Returns, read_returns
from .._reader.cells import key, to_number
from .._reader.returns import find_name

_READER_OPTIONS = (
    "kind percent date_column day_first newest_first allow_gaps decimal delimiter encoding sheet"
)
_LARGEST_ANNUAL_RATE = 0.2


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
    """The number in ``--risk-free``, unless it names a column."""
    number = to_number(text or "0", ".") or to_number(text or "0", ",")
    return None if number is None else number.value / (100 if number.percent else 1)


def read(options: argparse.Namespace) -> Input:
    """Read the file, and check that the rate is plausible."""
    source: Any = sys.stdin.buffer if options.file == "-" else options.file
    name, rate = "standard input" if options.file == "-" else options.file, _rate(options.risk_free)
    if options.example:
        data, name = datasets.liu2012_returns(), "the example of Liu, Rekkas and Wong (2012)"
        if options.risk_free is None:
            rate, data = data["cash"].mean(), data.drop(columns="cash")
        source = io.BytesIO(data.to_csv().encode())
    columns = options.column and [*options.column, *filter(None, [options.versus])]
    settings = {option: getattr(options, option) for option in _READER_OPTIONS.split()}
    column = options.risk_free if rate is None else None
    returns = read_returns(source, columns, risk_free=column, errors="report", **settings)
    risk_free: Any = rate if returns.risk_free is None else returns.risk_free
    typical, notes = abs(np.nanmedian(risk_free)), list(returns.notes)
    if typical > _LARGEST_ANNUAL_RATE:
        raise tg.DataError(
            f"{name}: --risk-free {options.risk_free} would be {typical:.0%} a period. Give the "
            "rate per period, as 0.003 or 0.3%; for a column in percent, pass --percent."
        )
    if typical * (returns.periods_per_year or 1) > _LARGEST_ANNUAL_RATE:
        notes.append(
            f"Caution: the risk-free rate is {typical:.2%} per period; an annual rate must "
            "be divided first."
        )
    if typical and any(key(series).endswith("-rf") for series in returns.table):
        notes.append("Caution: a series like Mkt-RF is already in excess of the risk-free rate.")
    return Input(name, returns, risk_free, notes)


def _excess(given: Input, name: str, options: argparse.Namespace) -> pd.Series:
    if name in given.returns.problems:
        raise tg.DataError(given.returns.problems[name])
    series, place = given.returns.table[name], f"{given.source}, column {name!r}"
    excess = series - given.risk_free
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


def label(time: Any) -> str:
    """A date, or a period's number."""
    return time.strftime("%Y-%m-%d") if isinstance(time, pd.Timestamp) else str(time)


def questions(given: Input, options: argparse.Namespace) -> Iterator[Question]:
    """Each series, or with ``--versus`` each comparison."""
    versus = options.versus and find_name(given.source, given.returns.names, options.versus)
    names = [name for name in given.returns.names if name != versus]
    if not names:
        raise tg.DataError(f"{given.source}: there is no other series to compare with {versus!r}.")
    other = {versus: _excess(given, versus, options)} if versus else {}
    for name in names:
        title = f"{name} - {versus}" if versus else name
        try:
            series = {name: _excess(given, name, options), **other}
            if versus and not options.independent:
                common = series[name].index.intersection(series[versus].index)
                if len(common) < 3:
                    raise tg.DataError(
                        f"{given.source}: {name!r} and {versus!r} have only {len(common)} dates in "
                        "common; pass --independent to compare different periods."
                    )
                series = {own: values.loc[common] for own, values in series.items()}
            yield Question(title, series)
        except tg.DataError as error:
            yield Question(title, {}, str(error))
