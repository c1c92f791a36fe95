"""A user's table, from any library, and the columns that are passed beside it."""

from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

import tangent as tg

from .columns import column_of
from .limits import require_rows


def _named_columns(data: Any) -> list[tuple[Any, Any]]:
    if isinstance(data, Mapping):
        return [(k, pd.Series(own) if isinstance(own, dict) else own) for k, own in data.items()]
    if isinstance(data, pd.DataFrame):  # narwhals refuses a repeated name, even if it is unused
        return list(data.items())
    table = nw.from_native(data, pass_through=True)
    if table is data and hasattr(data, "__arrow_c_stream__") and nw.dependencies.get_pyarrow():
        table = nw.from_arrow(data, backend="pyarrow")  # such as a batch of records
    table = table.collect() if isinstance(table, nw.LazyFrame) else table
    if isinstance(table, nw.DataFrame):
        return [(name, table.get_column(name).to_native()) for name in table.columns]
    try:
        return list(pd.DataFrame(data).items())
    except (TypeError, ValueError) as error:
        raise tg.DataError(f"The data must be a table, or a dict of columns: {error}") from None


def _length(values: Any) -> int | None:
    is_single = isinstance(values, str) or getattr(values, "ndim", 1) == 0
    return None if is_single or not hasattr(values, "__len__") else len(values)


class Table:
    """Columns by name. Each is converted when it is first read, so unused ones cost nothing.

    ``labels`` are those of the first pandas object seen. Any other is aligned with them.
    """

    def __init__(self, data: Any) -> None:
        pairs = _named_columns(data)
        self._given = {str(name): values for name, values in pairs}
        self.names = [str(name) for name, _ in pairs]
        lengths = {_length(values) for _, values in pairs} - {None}
        if len(lengths - {1}) > 1:
            raise tg.DataError("The data must be a table, with columns of one length.")
        self.size: int = next(iter(lengths - {1}), None) or int(0 not in lengths)
        require_rows(self.size)
        indexed = (own for _, own in pairs if isinstance(own, pd.Series) and len(own) == self.size)
        self.labels = next((own.index for own in indexed), None)
        self._read: dict[str, pd.Series] = {}

    def __getitem__(self, name: str) -> pd.Series:
        if name not in self._read:
            if self.names.count(name) > 1:
                raise tg.DataError(f"The table has more than one column named {name!r}.")
            self._read[name] = self._for_each_row(self._given[name], name)
        return self._read[name]

    def beside(self, given: Any, role: str) -> pd.Series:
        """A value for each row, given as a column's name, an array or one value."""
        if not isinstance(given, str):
            return self._for_each_row(given, role)
        if given not in self.names:
            raise tg.DataError(f"There is no column {given!r} for `{role}`.")
        return self[given]

    def _for_each_row(self, values: Any, name: str) -> pd.Series:
        if _length(values) is None:
            values = [values.item() if getattr(values, "ndim", 1) == 0 else values]
        if len(getattr(values, "shape", ())) > 1 or len(values) not in (1, self.size):
            raise tg.DataError(f"`{name}` must be one column, with a value for every row.")
        if isinstance(values, pd.Series):
            values = self._aligned(values, name)
        try:
            column = column_of(values).rename(name)
        except (TypeError, ValueError) as error:
            raise tg.DataError(f"The column {name!r} cannot be read: {error}") from None
        return column if len(column) == self.size else column_of(column.repeat(self.size))

    def _aligned(self, values: pd.Series, name: str) -> pd.Series:
        self.labels = values.index if self.labels is None else self.labels
        if len(values) == self.size and values.index.equals(self.labels):
            return values
        if len(values) == self.size and values.index.is_unique and self.labels.is_unique:
            places = values.index.get_indexer(self.labels)
            if (places >= 0).all():
                return values.iloc[places]
        shown = [", ".join(map(str, index[:4])) for index in (values.index, self.labels)]
        raise tg.DataError(
            f"The labels of `{name}` ({shown[0]}, ...) cannot be aligned with those of the table "
            f"({shown[1]}, ...). To match the rows by position, pass `.to_numpy()`."
        )

    def row_name(self, place: int | np.integer) -> str:
        """By its position, and by its label if that is something else."""
        label = str(place if self.labels is None else self.labels[place])
        return f"row {place} (counting from 0" + f", labelled {label}" * (label != str(place)) + ")"
