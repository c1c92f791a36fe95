"""Summaries of curves, as plain columns and rows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .._display.report import frame, labels
from .._stepwise.curves import Curve, Limits
from .._stepwise.limits import joint_status

if TYPE_CHECKING:
    import pandas as pd


def interval_columns(curve: Curve, low: Limits, high: Limits) -> dict[str, Any]:
    """The summary of each data set of a curve."""
    return {
        "estimate": curve.estimate,
        "standard_error": curve.standard_error,
        "low": low.value,
        "high": high.value,
        "low_at_edge": low.at_edge,
        "high_at_edge": high.at_edge,
        "status": labels(joint_status(low, high)),
    }


def interval_row(curve: Curve, low: Limits, high: Limits) -> dict[str, Any]:
    """The summary of a curve's only data set."""
    return {name: column[0] for name, column in interval_columns(curve, low, high).items()}


def row_table(rows: Mapping[str, Mapping[str, Any]], index_name: str) -> pd.DataFrame:
    """Named rows as a table."""
    return frame(list(rows.values()), list(rows), index_name)
