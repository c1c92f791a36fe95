"""Tables and reports, for a terminal and for Jupyter."""

from __future__ import annotations

import html
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ._curves import Curve
from ._errors import TangentWarning
from ._limits import find_intervals, joint_status
from ._status import Status

if TYPE_CHECKING:
    import pandas as pd

    from ._inference import Inference

_WIDTH = 88
_ROUTES = {
    "pivot": "third order, from the pivot",
    "quadrature": "third order, from a pivot derived by quadrature",
    "discrete": "second order, for discrete responses",
    "skovgaard": "second order, by Skovgaard's approximation",
}


class Report(NamedTuple):
    """A heading, a table of formatted cells, and notes."""

    heading: str
    table: pd.DataFrame
    notes: Sequence[str] = ()

    def text(self) -> str:
        notes = [textwrap.fill(note, _WIDTH) for note in self.notes]
        return "\n".join([self.heading, self.table.to_string(index_names=False), *notes])

    def html(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        table = self.table.to_html(index_names=False, escape=True)
        return f"<div><p><strong>{html.escape(self.heading)}</strong></p>{table}{notes}</div>"


def frame(columns: Any, index: Sequence[Any], index_name: str) -> pd.DataFrame:
    """A table. pandas is imported here, so that an interval alone does not wait for it."""
    import pandas as pd

    return pd.DataFrame(columns, index=pd.Index(index, name=index_name, tupleize_cols=False))


def labels(status: np.ndarray) -> list[str]:
    """Status codes in words."""
    return [Status(code).label for code in status]


def interval_columns(curve: Curve, confidence_level: float) -> dict[str, Any]:
    """The summary of each data set of a curve."""
    low, high = find_intervals(curve, confidence_level)
    return {
        "estimate": curve.estimate,
        "standard_error": curve.standard_error,
        "low": low.value,
        "high": high.value,
        "low_at_edge": low.at_edge,
        "high_at_edge": high.at_edge,
        "status": labels(joint_status(low, high)),
    }


def curve_table(curves: Mapping[str, Curve], index_name: str, level: float) -> pd.DataFrame:
    """A row for each curve of a single data set."""
    rows = [interval_columns(curve, level) for curve in curves.values()]
    return frame([{k: v[0] for k, v in row.items()} for row in rows], list(curves), index_name)


def _decimals(standard_error: float) -> int:
    return max(0, 4 - int(np.floor(np.log10(standard_error))))


def number(value: float, standard_error: float) -> str:
    """A value to the digits that its standard error deserves."""
    if 1e-6 < standard_error < 1e8:
        return f"{value:.{_decimals(standard_error)}f}"
    return f"{value:.6g}"


def inference_report(fit: Inference) -> Report:
    """The estimate, the intervals side by side, and any cautions."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", TangentWarning)
        summary = fit.summary()
    notes = [f"r* is {_ROUTES[fit.route]}."]
    cells: dict[str, list[str]] = {"95% low": [], "95% high": []}
    for method, row in summary.iterrows():
        for end in ("low", "high"):
            shown = "none" if np.isnan(row[end]) else number(row[end], fit.standard_error)
            cells[f"95% {end}"].append(shown + (" (edge)" if row[f"{end}_at_edge"] else ""))
        if row["status"] != "ok":
            status = Status[row["status"].upper().replace(" ", "_")]
            notes.append(f"A limit by {method} is missing: {status.explanation}.")
    cautions = [*fit.cautions, *(str(warning.message) for warning in raised)]
    estimate, error = (number(v, fit.standard_error) for v in (fit.estimate, fit.standard_error))
    return Report(
        f"{fit.name} = {estimate} (standard error {error})",
        frame(cells, list(summary.index), "method"),
        notes + [f"Caution: {caution}" for caution in cautions],
    )
