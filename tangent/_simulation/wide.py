"""`wide_table`: a grid of studies, laid out for a paper."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import ArgumentError
from .._base.options import probability, whole_number
from .._display.journal import WideTable, designs_of
from .estimates import MEASURES
from .grid import tidy_rows
from .study import Study

if TYPE_CHECKING:
    import pandas as pd

_TITLES = {
    "coverage": "coverage",
    "lower_error": "lower error",
    "upper_error": "upper error",
    "rejection_rate": "rejection rate",
    "length": "mean length",
    "bias": "bias",
    "median_bias": "median bias",
    "below": "share below the truth",
    "sd": "standard deviation",
    "rmse": "RMSE",
    "mean_standard_error": "mean standard error",
}


def _tidy(studies: Any, level: float | None) -> pd.DataFrame:
    """With one level."""
    import pandas as pd

    if isinstance(studies, Mapping) and all(isinstance(own, Study) for own in studies.values()):
        rows = (tidy_rows({"design": k}, own, [level or 0.95]) for k, own in studies.items())
        studies = pd.DataFrame([row for own in rows for row in own])
    if not {"method", "confidence_level", "replications"} <= {*getattr(studies, "columns", ())}:
        raise ArgumentError("`studies` must come from `simulate_grid`, or be a dict of studies.")
    if level is None and studies["confidence_level"].nunique() == 1:
        return studies
    if (table := studies[studies["confidence_level"] == level]).empty:
        levels = studies["confidence_level"].unique().tolist()
        raise ArgumentError(f"Give `confidence_level` as one of {levels}.")
    return table


def _span(counts: Any) -> str:
    return " to ".join(f"{int(own):,}" for own in sorted({counts.min(), counts.max()}))


def _title(measures: list[str], level: float) -> str:
    title = " and ".join(_TITLES[measure] for measure in measures)
    if "rejection_rate" in measures:
        title += f" at level {1 - level:g}"
    elif not {*measures} <= {*MEASURES}:
        title += f" of {100 * level:g}% intervals"
    return title[0].upper() + title[1:]


def _note(table: pd.DataFrame, measures: list[str], across: str, digits: int) -> str:
    """The largest error of each measure, and whatever the figures leave out."""
    errors = {_TITLES[own]: table[f"{own}_se"].max() for own in measures}
    bounds = [
        f"{np.ceil(error * 10**digits) / 10**digits:.{digits}f}" + f" ({name})" * (len(errors) > 1)
        for name, error in errors.items()
        if not np.isnan(error)
    ]
    notes = [f"From {_span(table['replications'])} replications of each design."]
    notes += [f"Monte Carlo standard errors are at most {', '.join(bounds)}."] * bool(bounds)
    is_estimator = across == "estimator"
    counted = {"estimate_failures" if is_estimator else "failures": "failed samples"}
    counted |= {"infinite_estimates": "infinite estimates"} if is_estimator else {}
    counted |= {"infinite": "infinite intervals"} if "length" in measures else {}
    for column, what in counted.items():
        most = table.groupby(across, sort=False)[column].max()
        if listed := ", ".join(f"{name} {int(count):,}" for name, count in most[most > 0].items()):
            notes.append(f"The most {what} in a design: {listed}.")
    return " ".join(notes)


def wide_table(
    studies: pd.DataFrame | Mapping[Any, Study],
    measure: str | Sequence[str] = "coverage",
    *,
    methods: Sequence[str] | None = None,
    confidence_level: float | None = None,
    digits: int | None = None,
) -> WideTable:
    """One table with the designs down, the methods across and the Monte Carlo errors in a note.

    Parameters
    ----------
    studies
        From `simulate_grid`; or a dict from the name of each design to its `Study`.
    measure
        One or more of ``"coverage"``, ``"lower_error"``, ``"upper_error"``, ``"rejection_rate"``
        and ``"length"``; or of the measures in `Study.estimates`, whose columns are estimators.
    methods
        The columns to show, in order; by default all.
    confidence_level
        Needed if the grid has several. For a dict it is 0.95 by default.
    digits
        Decimals. By default they reach the first digit of the largest Monte Carlo error.

    Returns
    -------
    WideTable
        It prints, and has ``to_latex``, ``to_markdown`` and ``to_frame``.

    Examples
    --------
    >>> import tangent as tg
    >>> from tangent_models import exponential
    >>> options = {"sizes": [3, 6], "replications": 500, "seed": 0, "methods": ["wald", "rstar"]}
    >>> grid = tg.simulate_grid(exponential.model, {"rate": 1.0}, "rate", **options)
    >>> tg.wide_table(grid).to_frame().shape
    (2, 2)
    """
    table = _tidy(studies, None if confidence_level is None else probability(confidence_level))
    measures = [measure] if isinstance(measure, str) else list(measure)
    known = [own for own in _TITLES if own in table]
    if not measures or not {*measures} <= {*known}:
        raise ArgumentError(f"`measure` must be among {known}, not {measure!r}.")
    across, (table, designs) = (
        "estimator" if {*measures} <= {*MEASURES} else "method",
        designs_of(table),
    )
    names = table[across].dropna().unique().tolist()
    if not {*(methods or names)} <= {*names}:
        raise ArgumentError(f"`methods` must be among {names}, not {methods!r}.")
    names = list(methods or names)
    table = table[table[across].isin(names)]
    if table.duplicated([*designs, "method"]).any():
        raise ArgumentError("Two designs look alike. Give each its name in a column `design`.")
    rows = table.drop_duplicates([*designs, across]).set_index([*designs, across])

    def spread(suffix: str) -> pd.DataFrame:
        wide = rows[[own + suffix for own in measures]].set_axis(measures, axis=1).unstack(across)
        wide = wide.swaplevel(axis=1)[[(name, own) for name in names for own in measures]]
        wide = wide.reindex(rows.index.droplevel(across).unique())
        return wide if len(measures) > 1 else wide.droplevel(1, axis=1)

    values, errors = spread(""), spread("_se")
    if digits is None:
        error = min(
            (own for own in table[[f"{m}_se" for m in measures]].max() if own > 0), default=1e-3
        )
        digits = max(0, -math.floor(math.log10(error)))
    digits = whole_number(digits, "digits", least=0, most=300)
    title = _title(measures, table["confidence_level"].iloc[0])
    return WideTable(values, errors, title, _note(table, measures, across, digits), digits)
