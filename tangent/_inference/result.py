"""The result of one fit."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import scipy

from .._base.errors import ArgumentError, ConvergenceError, TangentWarning
from .._base.methods import LIKELIHOOD_METHODS, Bootstrap, Method, unknown_method
from .._base.options import finite_values, require_alternative, whole_number
from .._base.results import Adjustments, ConfidenceInterval, Statistics, shaped
from .._base.status import Status
from .._display.report import Report, Reported, interval_cells, number
from .._fitting import curves as _curves
from .._fitting.batch import Batch
from .._fitting.limits import find_intervals, find_limits, joint_status
from .._kernel import routes, tails
from .._kernel.root import Root
from .._model.data import take
from .._model.model import Model, Route
from .._model.params import Theta
from .._runtime.scope import Portable, in_float64
from .._simulation.simulate import job_at, study_of
from .._simulation.study import Study
from . import plotting
from .bootstrap import BootstrapCurve
from .tables import interval_row, row_table
from .tangent_model import TangentModel

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


_ROUTES = {
    "pivot": "third order, from the pivot",
    "quadrature": "third order, from a pivot derived by quadrature",
    "discrete": "second order, for discrete responses",
    "skovgaard": "second order, by Skovgaard's approximation",
}


class Inference(Reported, Portable):
    """Intervals and tests for one interest from one data set. Made by `infer`.

    ``method`` is ``"rstar"``, ``"lugannani-rice"``, ``"r"``, ``"wald"``, ``"bootstrap"`` (or a
    `Bootstrap`), or the name of a plug-in `Method`. A ``value`` is a number or an array.

    Attributes
    ----------
    estimate, standard_error
        The maximum likelihood estimate of the interest, and its error from observed information.
    params
        The maximum likelihood estimate of ``theta``.
    log_likelihood
        Its log-likelihood.
    route, order
        The source of φ (``"pivot"``, ``"quadrature"``, ``"discrete"`` or ``"skovgaard"``), and
        the order of accuracy, 3 or 2, that r* then has if the model is right.
    cautions
        Sentences that a reader of this result should see.
    """

    _transient = ("_curves",)

    def __init__(
        self,
        batch: Batch,
        name: str,
        plug_ins: dict[str, Method],
        lattice: float,
        cautions: tuple[str, ...],
    ) -> None:
        self._batch, self._plug_ins, self._lattice = batch, plug_ins, lattice
        self._shown: tuple[str, ...] = ("wald", "r", "rstar")
        self._curves: dict[Any, _curves.Curve] = {}
        self.name = name
        self.cautions = cautions
        self.model: Model = batch.problem.model
        self.estimate = float(batch.fit.estimate[0])
        self.standard_error = float(batch.fit.standard_error[0])
        self.log_likelihood = float(batch.fit.height[0])
        self.params = self._theta(batch.fit.x[0].copy())
        self.route: Route = batch.problem.route
        self.order = routes.ORDER[self.route]

    @property
    def methods(self) -> tuple[str, ...]:
        """The names that ``method=`` accepts."""
        return (*LIKELIHOOD_METHODS, "bootstrap", *self._plug_ins)

    def _theta(self, x: np.ndarray) -> Theta:
        theta = self._batch.problem.layout.theta(x, np)
        return jax.tree.map(lambda a: a if a.ndim else float(a), theta)

    def _curve(self, method: str | Bootstrap) -> _curves.Curve:
        if method not in self.methods and not isinstance(method, Bootstrap):
            raise unknown_method(method, self.methods)
        if method not in self._curves:
            curve: _curves.Curve
            if isinstance(method, Bootstrap) or method == "bootstrap":
                curve = BootstrapCurve(
                    self._batch, Bootstrap() if isinstance(method, str) else method
                )
            elif method in self._plug_ins:
                curve = _curves.PlugInCurve(self._plug_ins[method], self._batch.data, 1)
            else:
                curve = _curves.LikelihoodCurve(self._batch, method, self._lattice)
            for text in (text for text, flags in curve.cautions.items() if flags[0]):
                warnings.warn(text, TangentWarning, stacklevel=4)
            self._curves[method] = curve
        return self._curves[method]

    def _tested(self, value: Any, any_range: bool = False) -> tuple[np.ndarray, np.ndarray]:
        values = finite_values(value)
        low, high = _curves.bounds_of(self._batch)
        if not values.size:
            raise ArgumentError("`value` is empty.")
        if not any_range and not ((values > low) & (values < high)).all():
            raise ArgumentError(
                f"`value` must lie inside ({low:g}, {high:g}), the range of {self.name}."
            )
        return np.zeros(values.size, int), values

    def _require(self, status: np.ndarray, values: np.ndarray) -> None:
        for place in np.flatnonzero(status):
            raise ConvergenceError(
                f"No result at {self.name} = {values.flat[place]:g}: "
                f"{Status(status[place]).explanation}."
            )

    def _accept(self, found: _curves.Reading, values: np.ndarray, method: Any) -> None:
        self._require(found.status, values)
        if method == "lugannani-rice" and np.isinf(found.statistic).any():
            text = (
                "The Lugannani-Rice formula reaches or leaves 0 or 1 here, and is clipped; use r*."
            )
            warnings.warn(text, TangentWarning, stacklevel=4)

    def _roots(self, value: Any, needed: str = "adjustment") -> tuple[Root, np.ndarray]:
        rows, values = self._tested(value)
        root = self._batch.roots(rows, values.ravel())
        self._require(root.status * np.isnan(getattr(root, needed)), values)
        return root, values

    @in_float64
    def statistics(self, value: Any) -> Statistics:
        """Wald, r, q and r* at ``value``."""
        root, values = self._roots(value)
        if self._lattice:
            side = np.where(root.wald < 0, -1.0, 1.0)
            root = _curves.corrected(root, side * self._lattice * self.standard_error)
        found = Statistics._make(shaped(column, values) for column in tails.as_statistics(root, np))
        return found if values.ndim else found._replace(status=Status(found.status))

    @in_float64
    def significance(self, value: Any, method: str | Bootstrap = "rstar") -> Any:
        """Φ(r*): the chance of an estimate below the one seen, if the interest is ``value``."""
        curve = self._curve(method)
        rows, values = self._tested(value, curve.linear)
        found = _curves.significance(curve, rows, values.ravel())
        self._accept(found, values, method)
        return shaped(scipy.special.ndtr(found.statistic), values)

    @in_float64
    def pvalue(
        self, value: Any, alternative: str = "two-sided", method: str | Bootstrap = "rstar"
    ) -> Any:
        """The p-value for interest = ``value``; ``"greater"`` tests against larger values."""
        require_alternative(alternative)
        curve = self._curve(method)
        rows, values = self._tested(value, curve.linear)
        pvalues, found = _curves.pvalues(curve, rows, values.ravel(), alternative)
        self._accept(found, values, method)
        return shaped(pvalues, values)

    @in_float64
    def confidence_interval(
        self,
        confidence_level: float = 0.95,
        method: str | Bootstrap = "rstar",
        *,
        alternative: str = "two-sided",
    ) -> ConfidenceInterval:
        """The equal-tailed interval, or with ``alternative`` a one-sided one."""
        curve = self._curve(method)
        if isinstance(curve, BootstrapCurve):
            curve.require_resolution(confidence_level)
        low, high = find_intervals(curve, confidence_level, alternative)
        if status := Status(joint_status(low, high)[0]):
            end = "lower" if low.status[0] else "upper"
            raise ConvergenceError(f"No {end} limit by method {method!r}: {status.explanation}.")
        return ConfidenceInterval(low.value[0], high.value[0], low.at_edge[0], high.at_edge[0])

    @in_float64
    def median_unbiased_estimate(self) -> float:
        """The value at which r* is zero: as likely to fall above the truth as below it."""
        curve = _curves.LikelihoodCurve(self._batch, "rstar")
        found = find_limits(curve, self._batch.rows, np.zeros(1))
        if found.status[0]:
            raise ConvergenceError(f"r* has no zero: {Status(found.status[0]).explanation}.")
        return float(found.value[0])

    @in_float64
    def adjustments(self, value: Any) -> Adjustments:
        """The parts of r* - r due to the nuisance parameters and to the information's shape.

        A large nuisance part is why r needs correcting. An information part beyond about 0.2
        warns that r* itself may be rough.
        """
        root, values = self._roots(value)
        parts = (root.nuisance, root.adjustment - root.nuisance)
        return Adjustments(*(shaped(part, values) for part in parts))

    @in_float64
    def profile_log_likelihood(self, value: Any, *, modified: bool = False) -> Any:
        """The profile log-likelihood, or Barndorff-Nielsen's modified one; zero at the estimate."""
        root, values = self._roots(value, "adjustment" if modified else "r")
        return shaped(-root.r * (root.r / 2 + (root.nuisance if modified else 0.0)), values)

    @in_float64
    def constrained_params(self, value: float) -> Theta:
        """The maximum likelihood estimate of ``theta`` with the interest held at ``value``."""
        root, values = self._roots(value, "r")
        return self._theta(root.x.reshape(*values.shape, -1))

    def tangent_model(self) -> TangentModel:
        """V, φ and the information, for inspection."""
        return TangentModel(
            self._batch.problem, take(self._batch.data, 0), take(self._batch.fit, 0)
        )

    @in_float64
    def calibrate(
        self,
        replications: int = 10_000,
        *,
        seed: int = 0,
        methods: Sequence[str] = LIKELIHOOD_METHODS,
    ) -> Study:
        """Simulate at the fitted parameters, for each method's tail errors at this sample size."""
        problem, data = self._batch.problem, take(self._batch.data, 0)
        x, chosen = self._batch.fit.x[0], [self._plug_ins.get(name, name) for name in methods]
        total = whole_number(replications, "replications", most=2**32)
        return study_of(job_at(problem, data, x, self.estimate, seed, chosen), x, total, shown=True)

    @in_float64
    def summary(
        self, confidence_level: float = 0.95, methods: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """A row for each method: ``estimate``, ``low``, ``high``, their edge marks, ``status``."""
        chosen = self._shown if methods is None else methods
        return row_table(
            {m: interval_row(self._curve(m), confidence_level) for m in chosen}, "method"
        )

    @in_float64
    def parameter_table(
        self, confidence_level: float = 0.95, method: str = "rstar"
    ) -> pd.DataFrame:
        """The same for every parameter of the model, by one likelihood method."""
        if method not in LIKELIHOOD_METHODS:
            raise unknown_method(method, LIKELIHOOD_METHODS)
        names = self._batch.problem.layout.names
        curves = (
            _curves.LikelihoodCurve(self._batch.for_parameter(j), method, self._lattice)
            for j in range(len(names))
        )
        rows = (interval_row(curve, confidence_level) for curve in curves)
        return row_table(dict(zip(names, rows, strict=True)), "parameter")

    def annotated(
        self, *, name: str | None = None, show: Sequence[str] = (), cautions: Sequence[str] = ()
    ) -> Inference:
        """A copy that prints under another name, with further methods and cautions."""
        for method in set(show) - set(self.methods):
            raise unknown_method(method, self.methods)
        other = copy.copy(self)
        other.name = name or self.name
        other._shown = tuple(dict.fromkeys((*self._shown, *show)))
        other.cautions = (*self.cautions, *cautions)
        return other

    def plot(self, kind: str = "significance", *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw ``"significance"``, ``"roots"`` or ``"profile"``; see `tangent.plots`."""
        kinds = ("significance", "roots", "profile")
        if kind not in kinds:
            raise ArgumentError(f"`kind` must be one of {kinds}, not {kind!r}.")
        return getattr(plotting, kind)(self, ax=ax, **options)

    @in_float64
    def _report(self) -> Report:
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always", TangentWarning)
            rows = {method: interval_row(self._curve(method), 0.95) for method in self._shown}
        notes = [f"r* is {_ROUTES[self.route]}."]
        for method, row in rows.items():
            if row["status"] != "ok":
                status = Status[row["status"].upper().replace(" ", "_")]
                notes.append(f"A limit by {method} is missing: {status.explanation}.")
        cautions = [*self.cautions, *(str(warning.message) for warning in raised)]
        scale = self.standard_error
        return Report(
            f"{self.name} = {number(self.estimate, scale)} (standard error {number(scale, scale)})",
            interval_cells(rows, scale),
            notes + [f"Caution: {caution}" for caution in cautions],
        )
