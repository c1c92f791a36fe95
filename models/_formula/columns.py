"""The few kinds of column that a formula computes with, whatever library held the values.

A column is a pandas Series of float64, booleans, text, categories, times or durations. Integers
stay integers only if float64 would merge them, as it would long identifiers.
"""

import datetime
from collections.abc import Hashable
from numbers import Number
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

import tangent as tg

_EXACT = 2**53
_DAY = pd.Timedelta(days=1).as_unit("s")


def _in_pandas(values: Any) -> pd.Series:
    if isinstance(values, pd.Series) and not isinstance(values.dtype, pd.ArrowDtype):
        return values
    series = nw.from_native(values, series_only=True, pass_through=True)
    if not isinstance(series, nw.Series):
        if hasattr(values, "to_pylist"):  # an Arrow array, which narwhals takes only in chunks
            return _in_pandas(nw.dependencies.get_pyarrow().chunked_array([values]))
        is_plain = hasattr(values, "__array__") and not hasattr(values, "isna")
        return pd.Series(np.asanyarray(values) if is_plain else values)
    if series.dtype in (nw.Categorical, nw.Enum) and not series.implementation.is_polars():
        return series.to_arrow().to_pandas()
    if isinstance(series.dtype, nw.Enum):
        levels = list(series.dtype.categories)
        return pd.Series(pd.Categorical(series.to_list(), levels, ordered=True))
    if series.dtype.is_float() or (series.dtype.is_integer() and not series.null_count()):
        return pd.Series(series.to_numpy())
    return pd.Series(series.to_list(), dtype=object)


def _from_objects(values: pd.Series) -> pd.Series:
    values = values.astype(object).where(values.notna(), None)
    kinds = set(map(type, values)) - {type(None)}

    def are(*wanted: type) -> bool:
        return all(issubclass(kind, wanted) for kind in kinds)

    if kinds and are(bool, np.bool_):
        return values.astype("boolean")
    if are(datetime.timedelta, np.timedelta64) and kinds:
        return pd.to_timedelta(values)
    if are(Number):
        floats = values.astype(float)
        is_long = are(int, np.integer) and floats.abs().max() >= _EXACT
        return pd.Series(pd.array(values.tolist())) if is_long else floats
    if are(datetime.date, np.datetime64):
        return pd.to_datetime(values, utc=bool(getattr(values.dropna().iloc[0], "tzinfo", None)))
    if not are(Hashable):
        raise tg.DataError("A column holds lists or arrays; it must hold one value in each row.")
    return values


def column_of(values: Any) -> pd.Series:
    """Any library's series, an array or a list, by position."""
    column = _in_pandas(values).reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.start_time
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if column.dtype.kind == "c":
        raise tg.DataError("A column holds complex numbers; it must hold real ones.")
    if column.dtype.kind not in "biufmM":
        column = _from_objects(column)
    if column.dtype.kind == "b":
        return column.astype("boolean" if column.hasnans else bool)
    if column.dtype.kind not in "iuf":
        return column
    floats = pd.Series(column.to_numpy(float, na_value=np.nan))
    return column if column.dtype.kind != "f" and floats.abs().max() >= _EXACT else floats


def is_labels(values: Any) -> bool:
    """Whether these are text or categories."""
    return isinstance(values, str) or (isinstance(values, pd.Series) and values.dtype.kind == "O")


def numbers(values: Any) -> Any:
    """A column, a matrix or a constant in float64. Times are days from 1970, as in R."""
    if is_labels(values):
        name = values if isinstance(values, str) else values.name
        raise tg.DataError(f"Expected a numeric column, not {name or 'labels'!r}.")
    if isinstance(values, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64):
        return numbers(column_of([values]))[0]
    if not isinstance(values, pd.Series):
        return values if isinstance(values, pd.DataFrame) else np.asarray(values, float)[()]
    if values.dtype.kind == "M":
        values = values - pd.Timestamp(0, unit="s", tz=values.dt.tz)
    if values.dtype.kind == "m":
        values = values / _DAY
    return pd.Series(values.to_numpy(float, na_value=np.nan), values.index, name=values.name)


def whole(value: Any) -> Any:
    """A whole number as an int, so that a level reads ``2`` however it was stored."""
    return int(value) if isinstance(value, float) and value % 1 == 0 else value


def text(values: Any) -> Any:
    """A column or a constant as R writes it. R compares a number with a label as text."""
    if isinstance(values, pd.Series):
        return values.astype(object).map(text, "ignore").astype(object)
    return str(values).upper() if isinstance(values, bool | np.bool_) else str(whole(values))


def categories(values: pd.Series) -> pd.Series:
    """As a factor. Categories keep their order, and other values are sorted."""
    factor = values.astype("category")
    if factor.cat.categories.dtype.kind != "f":
        return factor
    return factor.cat.rename_categories(pd.Index(map(whole, factor.cat.categories), object))


def joined(old: pd.Series, new: pd.Series) -> pd.Series:
    """A fitted column followed by new values, which are read as its own kind."""
    if isinstance(new.dtype, pd.CategoricalDtype):
        new = column_of(new.astype(object)).rename(new.name)
    if isinstance(old.dtype, pd.CategoricalDtype):
        levels = list(dict.fromkeys([*old.cat.categories, *new.dropna()]))
        old = old.cat.set_categories(levels)
        new = new.astype(object).astype(old.dtype)
    elif old.dtype.kind in "mM" and not is_labels(new):
        start = pd.Timestamp(0, unit="s", tz=old.dt.tz) if old.dtype.kind == "M" else 0 * _DAY
        new = start + pd.to_timedelta((numbers(new) * 86_400e6).round(), "us")
    elif old.dtype.kind in "bmM" or is_labels(old):
        new = new.astype("boolean" if old.dtype.kind == "b" else old.dtype)
    elif old.dtype.kind == "f":
        new = numbers(new)
    else:
        old, new = old.astype(object), new.map(whole, "ignore").astype(object)
    return column_of(pd.concat([old, new])).rename(old.name)
