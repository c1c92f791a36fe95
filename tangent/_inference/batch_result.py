"""The result of fitting many data sets."""

from __future__ import annotations

import warnings
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import ArgumentError, DataError, TangentWarning
from .._base.methods import LIKELIHOOD_METHODS, Method, unknown_method
from .._base.options import finite_values, require_alternative
from .._base.status import Status
from .._display.report import Report, Reported, frame, labels
from .._fitting import curves as _curves
from .._fitting.batch import Batch
from .._model.data import Data, stack
from .._model.params import Theta
from .._runtime.scope import Portable, in_float64
from . import plotting
from .infer import RIVALS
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
        self._curves: dict[str, _curves.Curve] = {}
        wald = self._curve("wald")
        self.estimate, self.standard_error = wald.estimate, wald.standard_error
        self.status = wald.status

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
        x = np.full((len(self), layout.size), np.nan)
        for members, batch in self._parts:
            x[members] = np.where(batch.fit.status[:, None] == Status.OK, batch.fit.x, np.nan)
        return layout.theta(x, np)

    def _curve(self, method: str) -> _curves.Curve:
        if method not in self._curves:
            parts: list[tuple[np.ndarray, _curves.Curve]]
            if method in LIKELIHOOD_METHODS:
                parts = [
                    (rows, _curves.LikelihoodCurve(batch, method)) for rows, batch in self._parts
                ]
            elif method in self._plug_ins:
                plug_in = partial(_curves.PlugInCurve, self._plug_ins[method])
                parts = [
                    (np.array(list(group)), plug_in(stack(list(group.values())), len(group)))
                    for group in self._groups
                ]
            else:
                raise unknown_method(method, (*LIKELIHOOD_METHODS, *self._plug_ins))
            self._curves[method] = _curves.JoinedCurve(parts, len(self))
        return self._curves[method]

    def _cautions(self, method: str) -> list[str]:
        texts = [""] * len(self)
        for members, batch in self._parts if method in LIKELIHOOD_METHODS else ():
            for row in np.flatnonzero(batch.fit.rival * (batch.fit.status == Status.OK)):
                texts[members[row]] = RIVALS[batch.fit.rival[row]]
        for text, flags in self._curve(method).cautions.items():
            for number in np.flatnonzero(flags):
                texts[number] = f"{texts[number]} {text}".strip()
        return texts

    def _pvalues(self, value: Any, alternative: str, method: str) -> tuple[np.ndarray, Any]:
        require_alternative(alternative)
        values = finite_values(value)
        if values.shape not in ((), (len(self),)):
            raise ArgumentError("`value` must be one number, or one for each data set.")
        values = np.broadcast_to(values, len(self))
        return _curves.pvalues(self._curve(method), np.arange(len(self)), values, alternative)

    @in_float64
    def pvalue(
        self, value: Any, alternative: str = "two-sided", method: str = "rstar"
    ) -> np.ndarray:
        """A p-value for each data set, with a warning if any is missing."""
        pvalues, found = self._pvalues(value, alternative, method)
        if found.status.any():
            text = (
                f"{np.count_nonzero(found.status)} of {len(self)} p-values are NaN; "
                "`summary(value=...)` gives the status of each."
            )
            warnings.warn(text, TangentWarning, stacklevel=3)
        return pvalues

    @in_float64
    def summary(
        self,
        confidence_level: float = 0.95,
        method: str = "rstar",
        *,
        value: Any = None,
        alternative: str = "two-sided",
    ) -> pd.DataFrame:
        """A row for each data set: ``estimate``, ``low``, ``high``, ``status`` and any caution.

        With ``value``, also the ``pvalue`` for it.
        """
        columns = interval_columns(self._curve(method), confidence_level)
        if value is not None:
            columns["pvalue"], found = self._pvalues(value, alternative, method)
            earlier = columns.pop("status")
            tests = labels(found.status)
            columns["status"] = [b if a == "ok" else a for a, b in zip(earlier, tests, strict=True)]
        return frame(columns | {"caution": self._cautions(method)}, self.names, "dataset")

    def plot(self, *, ax: Axes | None = None, **options: Any) -> Axes:
        """A forest plot; see `tangent.plots.forest`."""
        return plotting.forest(self, ax=ax, **options)

    def _report(self) -> Report:
        table = self.summary()[["estimate", "low", "high", "status"]]
        heading = f"{self.name}: 95% r* intervals for {len(self):,} data sets"
        notes = ["The first 20 are shown; `summary()` has them all."] * (len(self) > 20)
        return Report(heading, table.head(20), notes)
