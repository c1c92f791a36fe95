"""Tables and reports, for a terminal and for Jupyter."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.status import Status

if TYPE_CHECKING:
    import pandas as pd

_WIDTH = 88
_LEAST_FIXED, _MOST_FIXED = 1e-6, 1e8  # the standard errors that need no exponent


class Cells(NamedTuple):
    """A table of text. Printing one does not wait for pandas to load."""

    columns: Mapping[str, Sequence[str]]
    labels: Sequence[str]

    def text(self) -> str:
        """Laid out as pandas would."""
        width = max(map(len, self.labels))
        lines = [name.ljust(width) for name in ("", *self.labels)]
        for name, cells in self.columns.items():
            width = max(len(name), 1 + max(map(len, cells)))
            lines = [f"{a} {b.rjust(width)}" for a, b in zip(lines, (name, *cells), strict=True)]
        return "\n".join(lines)


class Report(NamedTuple):
    """A heading, a table, and notes."""

    heading: str
    table: pd.DataFrame | Cells
    notes: Sequence[str] = ()

    def text(self) -> str:
        table, notes = self.table, [textwrap.fill(note, _WIDTH) for note in self.notes]
        body = table.text() if isinstance(table, Cells) else table.to_string(index_names=False)
        return "\n".join([self.heading, body, *notes])

    def html(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        table = frame(*self.table, "") if isinstance(self.table, Cells) else self.table
        body = table.to_html(index_names=False, escape=True)
        return f"<div><p><strong>{html.escape(self.heading)}</strong></p>{body}{notes}</div>"


class Reported:
    """A result that prints, and displays in a notebook, as its report."""

    def _report(self) -> Report:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def frame(columns: Any, index: Sequence[Any], index_name: str) -> pd.DataFrame:
    """A table. pandas is imported here, so that an interval alone does not wait for it."""
    import pandas as pd

    return pd.DataFrame(columns, index=pd.Index(index, name=index_name, tupleize_cols=False))


def labels(status: np.ndarray) -> list[str]:
    """Status codes in words."""
    words = {code: Status(code).label for code in np.unique(status).tolist()}
    return [words[code] for code in status.tolist()]


def number(value: float, standard_error: float) -> str:
    """A value to the digits that its standard error deserves."""
    if _LEAST_FIXED < standard_error < _MOST_FIXED:
        return f"{value:.{max(0, 4 - int(np.floor(np.log10(standard_error))))}f}"
    return f"{value:.6g}"


def interval_cells(rows: Mapping[str, Mapping[str, Any]], scale: float) -> Cells:
    """The 95% intervals of some methods, from their rows of a summary."""

    def cell(row: Mapping[str, Any], end: str) -> str:
        shown = "none" if np.isnan(row[end]) else number(row[end], scale)
        return shown + (" (edge)" if row[f"{end}_at_edge"] else "")

    columns = {f"95% {end}": [cell(row, end) for row in rows.values()] for end in ("low", "high")}
    return Cells(columns, list(rows))


def parameter_cells(table: pd.DataFrame) -> Cells:
    """The summary of a fit. The median-unbiased estimates are shown where r* did not suffice."""
    spans = (table["high"] - table["low"]).where(np.isfinite, table["estimate"].abs()) / 4
    scales = table["standard_error"].fillna(spans).fillna(1.0)

    def cells(column: str, missing: str) -> list[str]:
        pairs = zip(table[column], scales, strict=True)
        return [missing if np.isnan(value) else number(value, 10 * scale) for value, scale in pairs]

    columns = {
        "estimate": cells("estimate", "none"),
        "std. error": cells("standard_error", ""),
        "95% low": cells("low", "none"),
        "95% high": cells("high", "none"),
        "p-value": ["" if np.isnan(p) else f"{p:.3g}" for p in table["pvalue"]],
        "method": [method.replace("rstar", "r*") for method in table["method"]],
    }
    if (table["method"] == "integrated").any():
        columns["median unbiased"] = cells("median_unbiased", "none")
    return Cells(columns, list(table.index))
