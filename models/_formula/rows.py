"""The rows of a table that an analysis uses, and the columns that go with them."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

import tangent as tg

_MOST_ROWS = 10**8


def table_of(data: Any) -> Any:
    """A DataFrame in which text is text, and a category has only the levels that occur."""
    import pandas as pd

    def tidy(values: Any) -> Any:
        if isinstance(values.dtype, pd.CategoricalDtype):
            return values.cat.remove_unused_categories()
        if values.dtype != object and pd.api.types.is_string_dtype(values.dtype):
            return values.astype(object)
        # pandas' own types, and a column that has lost its missing values
        is_plain = isinstance(values.dtype, np.dtype) and values.dtype != object
        if not is_plain and pd.api.types.infer_dtype(values, skipna=False) == "boolean":
            return values if values.isna().any() else values.astype(bool)
        return values

    try:
        table = pd.DataFrame(data).copy()
    except ValueError as error:
        raise tg.DataError(
            f"The data must be a table, with columns of one length: {error}"
        ) from None
    for place in range(table.shape[1]):
        table.isetitem(place, tidy(table.iloc[:, place]))
    return table


def column(table: Any, given: Any, role: str) -> Any:
    """A Series with a value for each row, given as a column's name, an array or one value."""
    import pandas as pd

    if isinstance(given, str):
        if given not in table:
            raise tg.DataError(f"There is no column {given!r} for `{role}`.")
        return table[given]
    if np.ndim(given) > 1 or np.size(given) not in (1, len(table)):
        raise tg.DataError(f"`{role}` must be a column's name, or have a value for every row.")
    if isinstance(given, pd.Series) and not given.index.equals(table.index):
        shown = [", ".join(map(str, part.index[:4])) for part in (given, table)]
        text = (
            f"The index of {given.name or role} ({shown[0]}, ...) differs from the index of "
            f"the table ({shown[1]}, ...). They were matched by position."
        )
        warnings.warn(tg.Caution(text, "index mismatch"), tg.TangentWarning, stacklevel=6)
    values = pd.Series(given if np.ndim(given) else [given])
    return values.iloc[np.arange(len(table)) % len(values)].set_axis(table.index).rename(role)


def numbers(values: Any) -> np.ndarray:
    """A column as floats."""
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError):
        raise tg.DataError(f"Expected a numeric column, not {values.name!r}.") from None


def _row_name(table: Any, place: Any) -> str:
    """By its position, and by its label if that is something else."""
    label = table.index[place]
    return f"row {place} (counting from 0" + (")" if label == place else f", labelled {label})")


def require(valid: np.ndarray, rule: str, origins: np.ndarray | None = None) -> None:
    """Name the first row that breaks a rule. ``origins`` are the rows' places in the table."""
    if not valid.all():
        row = valid.argmin() if origins is None else origins[valid.argmin()]
        raise tg.DataError(f"Row {row} (counting from 0) is not valid: {rule}.")


def complete_rows(table: Any, columns: Mapping[Any, Any], missing: str | None) -> np.ndarray:
    """Which rows have every value. With ``missing=None``, no option would help."""
    if missing not in ("raise", "drop", None):
        raise tg.ArgumentError(f'`missing` must be "raise" or "drop", not {missing!r}.')
    complete = np.ones(len(table), bool)
    for name, values in columns.items():
        absent = np.asarray(values.isna())
        if absent.any() and missing != "drop":
            advice = ' Fill it, or pass missing="drop" to leave such rows out.' * bool(missing)
            where = _row_name(table, absent.argmax())
            raise tg.DataError(f"The column {name!r} has a missing value in {where}.{advice}")
        complete &= ~absent
    if len(table) and not complete.any():
        raise tg.DataError("Every row has a missing value.")
    return complete


def written_out(origins: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The places of the rows, each as often as it occurred."""
    whole = (frequencies >= 0) & (frequencies % 1 == 0)
    require(whole, "a frequency must be a whole number from 0", origins)
    if frequencies.sum() > _MOST_ROWS:
        raise tg.DataError(f"The frequencies add up to more than {_MOST_ROWS:,} rows.")
    return np.repeat(origins, frequencies.astype(int))
