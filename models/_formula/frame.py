"""R's model frame: each variable of a formula, evaluated on every row, before any is dropped."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

import tangent as tg

from .columns import categories, column_of, is_labels, joined, numbers
from .expression import Variable
from .functions import Coded
from .limits import require_rows
from .table import Table

_UNCHANGED = 1e-9  # relative, for the value of a fitted row beside new ones


def _picked(values: Any, rows: Any) -> Any:
    return values.iloc[rows].reset_index(drop=True)


def _are_equal(old: Any, new: Any) -> bool:
    if is_labels(old) or is_labels(new):
        old, new = old.astype(object), new.astype(object)
        return bool(((old == new) | (old.isna() & new.isna())).all())
    old, new = np.asarray(numbers(old)), np.asarray(numbers(new))
    size = np.abs(old[np.isfinite(old)]).max(initial=0)
    return old.shape == new.shape and np.allclose(old, new, 0, _UNCHANGED * size, equal_nan=True)


def absent_in(values: Any) -> np.ndarray:
    """Which rows of a column or a matrix have a missing value."""
    return np.asarray(values.isna().to_numpy().reshape(len(values), -1).any(axis=1))


def require_present(
    table: Table, rows: np.ndarray, name: str, values: Any, reads: Iterable[str], advice: str = ""
) -> None:
    """Refuse a missing value among these rows, and name the column from which it came."""
    for row in rows[absent_in(values)][:1]:
        sources = [own for own in reads if pd.isna(table[own].iloc[row])]
        subject = f"The column {sources[0]!r}" if sources else name
        raise tg.DataError(f"{subject} has a missing value in {table.row_name(row)}.{advice}")


class Frame:
    """The values of some variables in some rows of a table, each of which may stand for several.

    Attributes
    ----------
    columns, values
        What the variables read, by name; and a column or a matrix for each variable.
    codings
        The contrasts that were asked for, by variable.
    """

    def __init__(
        self, table: Table, variables: Iterable[Variable], rows: np.ndarray, counts: Any
    ) -> None:
        variables = list(dict.fromkeys(variables))
        names = dict.fromkeys(name for variable in variables for name in variable.reads)
        self.columns = {name: _picked(table[name], rows) for name in names}
        self.codings: dict[Variable, dict[str, Any]] = {}
        self._memory: dict[Variable, dict[Any, Any]] = {}
        self.values = {
            variable: self._evaluated(variable, self.columns, len(rows))
            if counts is None or variable.is_by_row
            else self._written_out(variable, counts)
            for variable in variables
        }

    def _evaluated(self, variable: Variable, columns: Mapping[str, Any], size: int) -> Any:
        found = variable.evaluate(columns, self._memory.setdefault(variable, {}))
        if isinstance(found, Coded):
            found, self.codings[variable] = found
        if np.shape(found)[:1] != (size,) or np.ndim(found) > 2:
            raise tg.ModelError(f"{variable.label} must have a value for every row.")
        if np.ndim(found) == 2:
            return pd.DataFrame(found).astype(float)
        return column_of(found).rename(variable.label)

    def _written_out(self, variable: Variable, counts: np.ndarray) -> Any:
        """A mean, a knot or a rank is that of all the observations."""
        require_rows(counts.sum(), f"To find {variable.label}, the frequencies must be written as")
        rows = np.repeat(np.arange(len(counts)), counts.astype(int))
        columns = {name: _picked(self.columns[name], rows) for name in variable.reads}
        found = self._evaluated(variable, columns, len(rows))
        ends = np.cumsum(counts).astype(int)
        first = _picked(found, ends - counts.astype(int))
        if not _are_equal(first, _picked(found, ends - 1)):
            raise tg.ModelError(f"{variable.label} differs between the repeats of one row.")
        return first

    def at(self, variable: Variable, new: Mapping[str, pd.Series] | Table) -> Any:
        """Its values in new rows. They follow the old, which shows if it depends on other rows."""
        old, columns = self.values[variable], {}
        for name in variable.reads:
            try:
                columns[name] = joined(self.columns[name], new[name])
            except (TypeError, ValueError) as error:
                raise tg.DataError(f"The new values of {name!r} do not suit: {error}") from None
        found = self._evaluated(variable, columns, len(columns[variable.reads[0]]))
        if not _are_equal(old, _picked(found, slice(len(old)))):
            raise tg.DataError(
                f"{variable.label} depends on the other rows, so a new row cannot be encoded as "
                "they were. Use `center(x)` or `scale(x)`, which remember the fitted data, or add "
                "the column to the table."
            )
        return _picked(found, slice(len(old), None))


def as_predictor(values: Any) -> Any:
    """Numbers; or a factor, with the levels that occur. A logical one always has both."""
    if isinstance(values, pd.Series) and values.dtype.kind == "b":
        return values.astype(bool).astype(pd.CategoricalDtype([False, True]))
    return (
        categories(values).cat.remove_unused_categories() if is_labels(values) else numbers(values)
    )


def as_fitted(values: Any, fitted: Any) -> Any:
    """New values of a predictor, with the levels of the fitted ones."""
    if not is_labels(fitted):
        return numbers(values)
    places = {level: place for place, level in enumerate(fitted.cat.categories)}
    for value in (value for value in values.drop_duplicates() if value not in places):
        raise tg.DataError(
            f"The new covariates do not suit the formula: {fitted.name} has no level "
            f"{categories(pd.Series([value])).iloc[0]!r} in the fitted data."
        )
    codes = values.astype(object).map(places).to_numpy(int)
    return pd.Series(pd.Categorical.from_codes(codes, dtype=fitted.dtype), name=fitted.name)
