"""Intervals for many interests of one fit, found together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.cautions import Caution
from .._base.methods import AUTO, INTEGRATED, LIKELIHOOD_METHODS, PATH_METHODS, unknown_method
from .._base.status import OK, Status
from .._display.report import frame
from .._method.routes import NONE
from .._model.data import put, take
from .._simulation.default import curve_of
from .._stepwise.batch import Batch
from .._stepwise.curves import Limits, Reading, methods_of, pvalues, reading
from .._stepwise.likelihood_curve import LikelihoodCurve, median_unbiased
from .._stepwise.limits import find_intervals, joint_status
from .._stepwise.pieces import may_have_pieces, sets_of
from .cautions import PIECES, marks_of

if TYPE_CHECKING:
    import pandas as pd

_MOST_NAMED = 8


def family_intervals(
    batch: Batch, level: float, method: Any = None, lattice: float = 0.0
) -> tuple[LikelihoodCurve, Limits, Limits, list[int]]:
    """The curve; the limits around each estimate; and the rows whose sets have other pieces."""
    if method not in (*LIKELIHOOD_METHODS, *PATH_METHODS, None):
        raise unknown_method(method, (*LIKELIHOOD_METHODS, INTEGRATED))
    curve, broken = curve_of(batch, method or AUTO, lattice), []
    interval = find_intervals(curve, level)
    for row in batch.rows[may_have_pieces(batch, interval) & (not curve.linear)].tolist():
        first, *others = sets_of(curve, level, take(interval, [row]), row)
        put(interval, [row], first)
        broken += [row] * bool(others)
    return curve, *interval, broken


def family_table(
    batch: Batch,
    labels: Sequence[Any],
    level: float,
    values: np.ndarray | None,
    *,
    median: bool = False,
) -> tuple[pd.DataFrame, list[Caution]]:
    """By the default method, with a p-value wherever ``values`` is not NaN; and what to warn of."""
    curve, low, high, broken = family_intervals(batch, level)
    status = joint_status(low, high)
    results: list[Limits | Reading] = [low, high]
    columns = {
        "estimate": curve.estimate,
        "standard_error": np.where(batch.is_pinned, np.nan, curve.standard_error),
        "low": low.value,
        "high": high.value,
    }
    if values is not None:
        columns["pvalue"] = np.full(len(values), np.nan)
        if (rows := np.flatnonzero(~np.isnan(values))).size:
            columns["pvalue"][rows], found = pvalues(curve, rows, values[rows], "two-sided")
            results.append(reading(np.full(len(values), np.nan), Status.METHOD_UNDEFINED))
            put(results[-1], rows, found)
            status[rows] = np.where(status[rows], status[rows], found.status)
    columns["method"] = np.where(batch.route is NONE, "r", methods_of(*results))
    if median:
        middle = median_unbiased(curve)
        columns["median_unbiased"], status = middle.value, np.where(status, status, middle.status)

    def about(rows: Any, caution: Caution) -> list[Caution]:
        listed = ", ".join(str(labels[row]) for row in rows[:_MOST_NAMED])
        more = " and others" * (len(rows) > _MOST_NAMED)
        return [Caution(f"For {listed}{more}: {caution}", caution.kind)] * bool(len(rows))

    cautions = about(broken, PIECES)
    for caution, flags in marks_of(*results).items():
        cautions += about(np.flatnonzero(flags & ~batch.has_no_phi), caution)
    for code in np.unique(status[status != OK]):
        text = f"A limit or p-value is missing, since {Status(code).explanation}."
        cautions += about(np.flatnonzero(status == code), Caution(text, "interval missing"))
    return frame(columns, labels, "row"), cautions
