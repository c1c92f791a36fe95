"""`infer_many`: intervals and p-values for many data sets, in batches."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from . import _curves, _display, plots
from ._batch import Batch, fit_batch, lacks_directions
from ._data import Data, clean, stack, take
from ._diagnose import failure_of
from ._errors import ArgumentError, DataError, ModelError, TangentWarning
from ._infer import RIVALS, infer, name_of
from ._inference import Inference
from ._kernel.tails import LIKELIHOOD_METHODS
from ._methods import Method, by_name, unknown_method
from ._model import Interest, Model
from ._options import finite_values, require_alternative
from ._padding import group_by_shape, pad, padded_problem, padding_is_harmless
from ._params import Theta
from ._precision import in_float64
from ._problem import bind, position_of, require_model
from ._status import Status

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_Parts = list[tuple[np.ndarray, Batch]]

_MOST_SHAPES_UNPADDED = 2
_MANY_COMPILATIONS = 8


def _length(data: Data) -> int:
    return sum(leaf.size for leaf in jax.tree.leaves(data.y))


def _fit_groups(model: Model, interest: Interest, groups: list[dict[int, Data]]) -> _Parts:
    parts = []
    for group in groups:
        datasets = list(group.values())
        try:
            problem = bind(model, interest, datasets[0])
        except DataError:  # arrays that cannot be paired
            continue
        parts.append((np.array(list(group)), fit_batch(problem, stack(datasets))))
    return parts


def _fit_padded(model: Model, interest: Interest, valid: dict[int, Data]) -> _Parts | None:
    """Fits of padded data, or ``None`` if padding would change this model's answers."""
    by_length = sorted(valid.values(), key=_length)
    uneven = [d for d in by_length if len({a.shape[:1] for a in jax.tree.leaves(d.y)}) > 1]
    try:
        sample = uneven[-1] if uneven else by_length[-1]
        if padded_problem(bind(model, interest, sample), sample) is None:
            return None
    except DataError:  # the arrays must be equally long, so the uneven data sets are bad
        bad = set(map(id, uneven))
        even = {number: data for number, data in valid.items() if id(data) not in bad}
        return _fit_padded(model, interest, even) if even and bad else []
    parts = _fit_groups(model, interest, group_by_shape((i, pad(d)) for i, d in valid.items()))
    for members, batch in parts:
        fitted = np.flatnonzero(batch.fit.status == Status.OK)
        if batch.problem.route == "skovgaard":
            return None
        own = [valid[number] for number in members.tolist()]
        row = min(fitted.tolist(), key=lambda row: _length(own[row]), default=0)
        data, fit = own[row], take(batch.fit, row)
        x, step = (fit.x, fit.basis.mean(axis=1)) if fitted.size else (0 * fit.x + 0.3, 0.1)
        plain = bind(model, interest, data)
        if not padding_is_harmless(plain, batch.problem, data, np.array([x, x + 0.1 * step])):
            return None
    return parts


class InferenceBatch:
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

    def __init__(
        self,
        names: list[Any],
        name: str,
        parts: _Parts,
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
        columns = _display.interval_columns(self._curve(method), confidence_level)
        if value is not None:
            columns["pvalue"], found = self._pvalues(value, alternative, method)
            earlier = columns.pop("status")
            tests = _display.labels(found.status)
            columns["status"] = [b if a == "ok" else a for a, b in zip(earlier, tests, strict=True)]
        return _display.frame(columns | {"caution": self._cautions(method)}, self.names, "dataset")

    def plot(self, *, ax: Axes | None = None, **options: Any) -> Axes:
        """A forest plot; see `tangent.plots.forest`."""
        return plots.forest(self, ax=ax, **options)

    def _report(self) -> _display.Report:
        table = self.summary()[["estimate", "low", "high", "status"]]
        heading = f"{self.name}: 95% r* intervals for {len(self):,} data sets"
        notes = ["The first 20 are shown; `summary()` has them all."] * (len(self) > 20)
        return _display.Report(heading, table.head(20), notes)

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


@in_float64
def infer_many(
    model: Model,
    datasets: Any,
    interest: Interest,
    *,
    covariates: Sequence[Any] | None = None,
    methods: Sequence[Method] = (),
) -> InferenceBatch:
    """Fit one model to many data sets, which may differ in length.

    Series are padded to a few standard lengths and the padding is masked, provided that each
    log-density term and pivot value depends only on its own and earlier observations. This is
    checked; any other model is compiled once for each length.

    Parameters
    ----------
    datasets
        A sequence of data sets (the rows of an array), or a mapping from names to data sets
        (the columns of a DataFrame).
    covariates
        A sequence with the covariates of each data set.
    methods
        As in `infer`.
    """
    size, position = require_model(model).size, position_of(model, interest)
    named = list(datasets.items() if hasattr(datasets, "items") else enumerate(datasets))
    if not named:
        raise DataError("There are no data sets.")
    if covariates is not None and (
        isinstance(covariates, Mapping) or len(covariates) != len(named)
    ):
        raise ArgumentError("`covariates` must be a sequence with an entry for each data set.")
    valid, alone = {}, []
    for number, (_, y) in enumerate(named):
        own = None if covariates is None else covariates[number]
        alone.append(partial(infer, model, y, interest, covariates=own, methods=methods))
        try:
            valid[number] = clean(y, own, size)._replace(position=position)
        except DataError:
            continue  # left out of every batch, which gives it the status BAD_DATA
    groups = group_by_shape(valid.items())
    parts = _fit_padded(model, interest, valid) if len(groups) > _MOST_SHAPES_UNPADDED else None
    if parts is None:
        if len(groups) > _MANY_COMPILATIONS:
            text = (
                "This model cannot be padded, so it is compiled for each of "
                f"{len(groups)} lengths. "
                "To avoid that, return one log-density term per observation, without using len(y)."
            )
            warnings.warn(text, TangentWarning, stacklevel=3)
        parts = _fit_groups(model, interest, groups)
    _refuse_broken_model(parts)
    fitted = {number for members, _ in parts for number in members.tolist()}
    groups = [group for group in groups if next(iter(group)) in fitted]
    names = [name for name, _ in named]
    return InferenceBatch(names, name_of(interest), parts, groups, by_name(methods), alone)


def _refuse_broken_model(parts: _Parts) -> None:
    """If nothing could be fitted and the model is to blame, say so instead of listing failures."""
    fits = [batch.fit for _, batch in parts]
    if fits and all(((fit.status != Status.OK) | lacks_directions(fit)).all() for fit in fits):
        batch = parts[0][1]
        error = failure_of(batch.problem, take(batch.data, 0), take(batch.fit, 0))
        if isinstance(error, ModelError):
            raise error
