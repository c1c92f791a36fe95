"""The result of fitting many data sets."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .._base.cautions import Caution, as_caution, warn
from .._base.errors import ArgumentError, DataError
from .._base.methods import (
    AUTO,
    INTEGRATED,
    LIKELIHOOD_METHODS,
    PATH_METHODS,
    Method,
    unknown_method,
)
from .._base.options import finite_values, require_alternative
from .._base.status import Status
from .._display.report import Report, Reported, frame, labels
from .._method.routes import NONE
from .._model.data import Data, put, stack
from .._model.labels import aligned, is_labelled
from .._model.params import Theta
from .._runtime.scope import Portable, in_float64
from .._simulation.default import curve_of
from .._stepwise import curves
from .._stepwise.batch import Batch
from .._stepwise.limits import find_intervals
from . import plotting
from .cautions import FELL_BACK, MAYBE_PIECES, STRAINED, cautions_of, marks_of
from .result import Inference
from .tables import interval_columns

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Parts = list[tuple[np.ndarray, Batch]]  # batches, each with the numbers of its data sets


class InferenceBatch(Reported, Portable):
    """Inference for many data sets. Made by `infer_many`.

    A data set that fails has NaN results and a status; ``batch[i]`` analyses the i-th alone,
    and so raises an error that names its trouble.

    Attributes
    ----------
    names
        The keys or column names of the data sets, or their positions.
    estimate, standard_error, status
        Arrays with an entry for each data set; ``status`` holds `Status` codes.
    """

    _transient = ("_curves",)

    def __init__(
        self,
        names: list[Any],
        name: str,
        parts: Parts,
        groups: list[dict[int, Data]],
        plug_ins: dict[str, Method],
        alone: Any,
    ) -> None:
        self.names, self.name = names, name
        self._parts, self._groups, self._plug_ins, self._alone = parts, groups, plug_ins, alone
        self._curves: dict[str | None, curves.Curve] = {}
        plain = self._curve("r")
        self.estimate, self.standard_error = plain.estimate, plain.standard_error
        self.status = plain.status

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, position: int) -> Inference:
        return self._alone[position]()

    @property
    def params(self) -> Theta:
        """The estimates of ``theta``, with a first axis over the data sets; NaN where none."""
        if not self._parts:
            raise DataError("No data set could be analysed.")
        layout = self._parts[0][1].problem.layout
        theta = layout.theta(np.full((len(self), layout.size), np.nan), np)
        theta = {name: jax.tree.map(np.array, own) for name, own in theta.items()}
        for members, batch in self._parts:
            if (rows := np.flatnonzero(batch.fit.status == Status.OK)).size:
                put(theta, members[rows], batch.maxima.theta(rows))
        return theta

    def _curve(self, method: str | None) -> curves.Curve:
        if method not in self._curves:
            parts: list[tuple[np.ndarray, curves.Curve]]
            if method in self._plug_ins:
                plug_in = partial(curves.PlugInCurve, self._plug_ins[method])
                parts = [
                    (np.array(list(group)), plug_in(stack(list(group.values())), len(group)))
                    for group in self._groups
                ]
            elif method in (*LIKELIHOOD_METHODS, *PATH_METHODS, None):
                parts = [(rows, curve_of(b, method or AUTO)) for rows, b in self._parts]
            else:
                raise unknown_method(method, (*LIKELIHOOD_METHODS, INTEGRATED, *self._plug_ins))
            self._curves[method] = curves.JoinedCurve(parts, len(self))
        return self._curves[method]

    @cached_property
    @in_float64
    def cautions(self) -> list[tuple[Caution, ...]]:
        """For each data set, the cautions about its fit."""
        found: list[tuple[Caution, ...]] = [()] * len(self)
        for members, batch in self._parts:
            for number, own in zip(members, cautions_of(batch), strict=True):
                found[number] = tuple(own)
        return found

    @property
    def at_boundary(self) -> list[tuple[str, ...]]:
        """For each data set, the parameters whose estimates are ends of their ranges."""
        found: list[tuple[str, ...]] = [()] * len(self)
        for members, batch in self._parts:
            for row in np.flatnonzero(batch.on_boundary):
                found[members[row]] = tuple(batch.maxima.at_ends(int(row)))
        return found

    def _caution_texts(self, method: str | None, flagged: dict[str, np.ndarray]) -> list[str]:
        own = [[] if method in self._plug_ins else list(found) for found in self.cautions]
        for text, flags in (dict(self._curve(method).cautions) | flagged).items():
            for number in np.flatnonzero(flags):
                own[number].append(as_caution(text))
        return list(map(" ".join, own))

    def _pvalues(self, value: Any, alternative: str, method: str | None) -> tuple[np.ndarray, Any]:
        require_alternative(alternative)
        if is_labelled(value):
            value = aligned(frame({}, self.names, "dataset"), value)[1]
        values = finite_values(value)
        if values.shape not in ((), (len(self),)):
            raise ArgumentError("`value` must be one number, or one for each data set.")
        values = np.broadcast_to(values, len(self))
        return curves.pvalues(self._curve(method), np.arange(len(self)), values, alternative)

    @in_float64
    def pvalue(
        self, value: Any, alternative: str = "two-sided", method: str | None = None
    ) -> np.ndarray:
        """A p-value for each data set, with a warning if any is missing.

        Parameters
        ----------
        value, alternative, method
            As in `Inference.pvalue`.

        Returns
        -------
        numpy.ndarray
            NaN for a data set that failed.
        """
        pvalues, found = self._pvalues(value, alternative, method)
        if found.status.any():
            text = (
                f"{np.count_nonzero(found.status)} of {len(self)} p-values are NaN; "
                "`summary(value=...)` gives the status of each."
            )
            warn(text)
        marks = marks_of(found)
        if count := np.count_nonzero(marks[STRAINED]):
            warn(Caution(f"For {count} of {len(self)} data sets: {STRAINED}", STRAINED.kind))
        if count := np.count_nonzero(marks[FELL_BACK]):
            warn(
                Caution(
                    f"{count} of {len(self)} p-values are from r, which is only first order.",
                    "fallback",
                )
            )
        return pvalues

    @in_float64
    def summary(
        self,
        confidence_level: float = 0.95,
        method: str | None = None,
        *,
        value: Any = None,
        alternative: str = "two-sided",
    ) -> pd.DataFrame:
        """A table of intervals, with a row for each data set.

        Parameters
        ----------
        confidence_level, method
            As in `Inference.confidence_interval`.
        value, alternative
            A value to test, and against what.

        Returns
        -------
        pandas.DataFrame
            Columns ``estimate``, ``low``, ``high``, ``status`` and any caution; with ``value``,
            also ``pvalue``. If the default is not r* in every row, the column ``method`` says
            what it is.
        """
        curve = self._curve(method)
        low, high = find_intervals(curve, confidence_level)
        columns = interval_columns(curve, low, high)
        results: list[Any] = [low, high]
        if value is not None:
            columns["pvalue"], found = self._pvalues(value, alternative, method)
            earlier, tests = columns.pop("status"), labels(found.status)
            columns["status"] = [b if a == "ok" else a for a, b in zip(earlier, tests, strict=True)]
            results.append(found)
        marks, no_rstar = marks_of(*results), np.zeros(len(self), bool)
        for members, batch in self._parts:
            no_rstar[members] = batch.route is NONE
        is_function = method not in self._plug_ins and np.isinf(curve.bounds).all()
        one_open = (
            (np.isinf(low.value) ^ np.isinf(high.value)) & is_function & np.isfinite(curve.estimate)
        )
        fell_back = marks[FELL_BACK]
        flagged: dict[str, np.ndarray] = {
            FELL_BACK: fell_back & ~no_rstar,
            STRAINED: marks[STRAINED],
            MAYBE_PIECES: one_open,
        }
        columns["caution"] = self._caution_texts(method, flagged)
        used = np.where(no_rstar, "r", curves.methods_of(*results))
        if method in (AUTO, None) and (used != "rstar").any():
            columns["method"] = used
        return frame(columns, self.names, "dataset")

    def plot(self, *, ax: Axes | None = None, **options: Any) -> Axes:
        """A forest plot.

        Parameters
        ----------
        ax, **options
            As in `tangent.plots.forest`.

        Returns
        -------
        matplotlib.axes.Axes
            Those that were drawn on.
        """
        return plotting.forest(self, ax=ax, **options)

    def _report(self) -> Report:
        table = self.summary().filter(["estimate", "low", "high", "status", "method"])
        kind = "" if "method" in table else "r* "
        heading = f"{self.name}: 95% {kind}intervals for {len(self):,} data sets"
        notes = ["The first 20 are shown; `summary()` has them all."] * (len(self) > 20)
        return Report(heading, table.head(20), notes)
