"""From lists, arrays and pandas Series to aligned arrays of excess returns."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import tangent as tg

_POLICIES = ("raise", "omit", "propagate")


class Aligned(NamedTuple):
    """Excess returns with a column for each series, and what was left out."""

    columns: tuple[np.ndarray, ...]
    notes: list[str]

    @property
    def has_nan(self) -> bool:
        """Whether missing values remain, as ``nan_policy="propagate"`` leaves them."""
        return any(np.isnan(column).any() for column in self.columns)


def _labelled(series: dict[str, pd.Series], indexed: set[str]) -> dict[str, pd.Series]:
    """Those whose index means something: 0, 1, 2, ... does if another shares its labels."""
    plain = {name for name, s in series.items() if s.index.equals(pd.RangeIndex(len(s)))}
    numbered = [
        s.index for k, s in series.items() if k not in plain and s.index.dtype.kind in "iuf"
    ]
    return {
        name: own
        for name, own in series.items()
        if name not in plain or (name in indexed and any(own.index.isin(i).any() for i in numbered))
    }


def as_series(values: Any, name: str) -> pd.Series:
    """One series of floats, keeping its index."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    try:
        if np.ndim(values) != 1:
            raise tg.DataError(
                f"`{name}` must be one series, not an array of shape {np.shape(values)}."
            )
        series = pd.Series(values)
        if series.dtype.kind in "cmM":
            raise TypeError(f"they are of type {series.dtype}")
        return pd.Series(series.to_numpy(float, na_value=np.nan), series.index)
    except tg.DataError:
        raise
    except (TypeError, ValueError) as error:
        raise tg.DataError(f"`{name}` must hold numbers: {error}") from None


def _join(named: dict[str, pd.Series], rate: pd.Series | None, indexed: set[str]) -> pd.DataFrame:
    """Match on the index if every series has a real one, and otherwise by position."""
    everything = named if rate is None else {**named, "risk_free": rate}
    labelled = _labelled(everything, indexed)
    index = next(iter(labelled.values())).index if labelled else None
    if all(series.index.equals(index) for series in labelled.values()):
        lengths = {name: len(series) for name, series in everything.items()}
        if len(set(lengths.values())) > 1:
            raise tg.DataError(
                f"The series have unequal lengths, and no dates to match on: {lengths}."
            )
        return pd.DataFrame({name: series.to_numpy() for name, series in everything.items()}, index)
    if len(labelled) < len(everything):
        raise tg.DataError(
            "Some series have differing indexes and others have none; index them all."
        )
    for name, series in labelled.items():
        if series.index.has_duplicates:
            raise tg.DataError(
                f"`{name}` repeats the index {series.index[series.index.duplicated()][0]}."
            )
    table = pd.concat(named, axis=1, join="inner")
    if table.empty:
        raise tg.DataError("The series have no index values in common.")
    if any(series.index.equals(pd.RangeIndex(len(series))) for series in labelled.values()):
        table = table.sort_index()  # the order in which they were observed
    return table if rate is None else table.assign(risk_free=rate.reindex(table.index))


def align(
    named: dict[str, Any], risk_free: Any, nan_policy: str, *, ordered: bool = False
) -> Aligned:
    """Series observed together, less the risk-free rate. An ``ordered`` model allows no gaps."""
    if nan_policy not in _POLICIES:
        raise tg.ArgumentError(f"`nan_policy` must be one of {_POLICIES}, not {nan_policy!r}.")
    series = {name: as_series(values, name) for name, values in named.items()}
    constant = np.ndim(risk_free) == 0
    if constant and not (
        isinstance(risk_free, int | float | np.number | np.ndarray) and np.isfinite(risk_free)
    ):
        raise tg.DataError(f"`risk_free` must be a finite rate or a series, not {risk_free!r}.")
    given = {**named, "risk_free": risk_free}
    indexed = {
        name for name, values in given.items() if isinstance(values, pd.Series | pd.DataFrame)
    }
    table = _join(series, None if constant else as_series(risk_free, "risk_free"), indexed)
    if isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex):
        table = table.sort_index(kind="stable")
    values = table.to_numpy(float)
    refused = np.isinf(values) | (np.isnan(values) & (nan_policy == "raise"))
    for row, column in np.argwhere(refused)[:1]:
        remedy = (
            'Remove it, or pass nan_policy="omit".'
            if np.isnan(values[row, column])
            else "Remove it."
        )
        raise tg.DataError(
            f"`{table.columns[column]}` is {values[row, column]} at {table.index[row]}: the data "
            f"must be finite, with no NaN or infinity. {remedy}"
        )
    if nan_policy == "omit":
        complete = np.flatnonzero(~np.isnan(values).any(axis=1))
        if ordered and (np.diff(complete) > 1).any():
            gap = table.index[complete[np.argmax(np.diff(complete) > 1)] + 1]
            raise tg.DataError(
                f"A time series model cannot skip the gap at {gap}; use one side of it."
            )
        values = values[complete]
    excess = values - risk_free if constant else values[:, :-1] - values[:, -1:]
    unmatched = max(map(len, series.values())) > len(table)
    notes = [f"Only the {len(table)} periods that the series share are used."] * unmatched
    return Aligned(tuple(excess.T), notes)
