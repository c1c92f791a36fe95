"""The result of one fit."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from .._base.cautions import Caution, as_caution, collected, warn
from .._base.errors import ArgumentError, ConvergenceError
from .._base.methods import AUTO, STUDIED, Bootstrap, Method, unknown_method
from .._base.options import require_alternative
from .._base.results import Adjustments, ConfidenceInterval, Statistics, Values, shaped
from .._base.status import Status
from .._display.report import Report, Reported, frame, interval_cells, number
from .._method import tails
from .._method.rstar import Deviates
from .._model.estimand import named
from .._model.model import Model
from .._model.params import Theta
from .._runtime.scope import Portable, in_float64
from .._simulation.default import curve_of
from .._simulation.replications import job_at
from .._simulation.running import studied
from .._simulation.study import Study
from .._stepwise import curves
from .._stepwise.batch import Batch
from .._stepwise.likelihood_curve import corrected, median_unbiased
from .._stepwise.limits import find_limits
from . import plotting
from .cautions import PIECES, accuracy_of
from .family import family_intervals
from .link import Link
from .planning import options_of
from .prediction import prediction_interval
from .questions import Choice, Interval, Questions
from .single import theta_of
from .tables import interval_columns, interval_row, row_table
from .tangent_model import TangentModel

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Inference(Reported, Portable):
    """Intervals and tests for one interest from one data set. Made by `infer`.

    ``method`` is ``"rstar"``, ``"integrated"``, ``"lugannani-rice"``, ``"r"``, ``"wald"``,
    ``"bootstrap"`` (or a `Bootstrap`), or the name of a plug-in `Method`. The default is r* where
    that is as good as the integral; then the integral; then a seeded bootstrap; and last r, with a
    warning. A ``value`` is a number or an array.

    Attributes
    ----------
    estimate, standard_error
        The maximum likelihood estimate of the interest, and its error from observed information.
    params
        The maximum likelihood estimate of ``theta``.
    at_boundary
        The names of the parameters whose estimates are ends of their ranges. If the interest
        depends on those alone, ``standard_error`` is only a rough scale, and Wald is undefined.
    log_likelihood
        Its log-likelihood.
    route, order
        The source of φ (``"pivot"``, ``"quadrature"``, ``"discrete"``, ``"summation"``,
        ``"censored"``, ``"skovgaard"``, ``"groups"``, ``"modes"`` or ``"none"``), and
        the order of accuracy, 3 or 2, that r* then has if the model is right; 1 if there is no r*.
    cautions
        Sentences that a reader of this result should see. Each is a `Caution`, with a ``kind``.

    Examples
    --------
    >>> import tangent as tg
    >>> from tangent_models import normal
    >>> y = [0.3, -1.2, 0.8, 2.1, 0.4, 1.1, -0.2, 0.9]
    >>> fit = tg.infer(normal.model, y, lambda theta: theta["mu"] / theta["sigma"])
    >>> round(fit.estimate, 3), fit.order
    (0.578, 3)
    """

    def __init__(
        self,
        batch: Batch,
        name: str,
        plug_ins: dict[str, Method],
        lattice: float,
        cautions: tuple[Caution, ...],
        link: Link | None = None,
    ) -> None:
        self._batch, self._questions = batch, Questions(batch, plug_ins, lattice, link)
        self._shown: tuple[str, ...] = ("wald", "r", "rstar")
        self._tabulated: tuple[str, ...] = ()
        self._notes: tuple[str, ...] = ()
        self._encode: Callable[[Any], Any] | None = None
        self.name = name
        self.cautions = cautions
        self.model: Model = batch.problem.model
        self.estimate = float(self._questions.outer(batch.estimate[0]))
        self.standard_error = float(batch.fit.standard_error[0])
        if link is not None:
            ends = link.forward(batch.estimate[0] + self.standard_error * np.array([-1.0, 1.0]))
            self.standard_error = float(ends[1] - ends[0]) / 2
        self.log_likelihood = float(batch.fit.loglik[0])
        self.params = theta_of(self._batch)
        self.at_boundary = tuple(batch.maxima.at_ends(0))
        self.route = batch.route.name
        self.order = 1 if self._questions.has_no_rstar else batch.route.order

    @property
    def methods(self) -> tuple[str, ...]:
        """The names that ``method=`` accepts."""
        return self._questions.methods

    def _deviates(self, value: Any, needed: str = "adjustment") -> tuple[Deviates, np.ndarray]:
        return self._questions.deviates(value, self.name, needed)

    @in_float64
    def statistics(self, value: Any) -> Statistics:
        """Wald, r, q and r* at ``value``.

        Parameters
        ----------
        value
            A value of the interest, or an array of them.

        Returns
        -------
        Statistics
            Each entry has the shape of ``value``.

        References
        ----------
        Fraser, Reid and Wu (1999), *Biometrika* 86.
        """
        root, values = self._deviates(value)
        if self._questions.lattice:
            side = np.where(root.wald < 0, -1.0, 1.0)
            root = corrected(
                root, side * self._questions.lattice * self._batch.fit.standard_error[0]
            )
        found = Statistics._make(shaped(column, values) for column in tails.as_statistics(root, np))
        return found if values.ndim else found._replace(status=Status(found.status))

    @in_float64
    def significance(self, value: Any, method: Choice = None) -> Values:
        """The chance of an estimate below the one seen, if the interest is ``value``.

        Parameters
        ----------
        value
            A value of the interest, or an array of them.
        method
            As described for the class.

        Returns
        -------
        float or numpy.ndarray
            In the shape of ``value``.
        """
        curve = self._questions.curve(method)
        values = self._questions.tested(value, self.name, curve)
        found = curves.significance(curve, np.zeros(values.size, int), values.ravel())
        self._questions.accept(found, values, method, self.name)
        return shaped(scipy.special.ndtr(found.statistic), values)

    @in_float64
    def pvalue(self, value: Any, alternative: str = "two-sided", method: Choice = None) -> Values:
        """The p-value for interest = ``value``.

        Parameters
        ----------
        value
            A number or an array. It may be an end of the interest's range, if the likelihood is
            finite there.
        alternative
            ``"two-sided"``, ``"less"``, or ``"greater"`` to test against larger values.
        method
            As described for the class.

        Returns
        -------
        float or numpy.ndarray
            In the shape of ``value``.

        Examples
        --------
        >>> import tangent as tg
        >>> from tangent_models import normal
        >>> y = [0.3, -1.2, 0.8, 2.1, 0.4, 1.1, -0.2, 0.9]
        >>> round(tg.infer(normal.model, y, "mu").pvalue(0), 2)  # Student's is 0.170
        0.17
        """
        require_alternative(alternative)
        curve = self._questions.curve(method)
        values = self._questions.tested(value, self.name, curve)
        rows = np.zeros(values.size, int)
        pvalues, found = curves.pvalues(curve, rows, values.ravel(), alternative)
        self._questions.accept(found, values, method, self.name)
        return shaped(pvalues, values)

    @in_float64
    def confidence_interval(
        self,
        confidence_level: float = 0.95,
        method: Choice = None,
        *,
        alternative: str = "two-sided",
    ) -> ConfidenceInterval:
        """The equal-tailed interval, or with ``alternative`` a one-sided one.

        If the confidence set has other pieces, a warning says so.

        Parameters
        ----------
        confidence_level
            A probability, such as 0.95.
        method
            As described for the class.
        alternative
            ``"two-sided"``, ``"less"`` or ``"greater"``, as in SciPy.

        Returns
        -------
        ConfidenceInterval
            A ``(low, high)`` tuple, which also marks a limit that is only the edge of the range.
        """
        return self._questions.public(
            self._questions.interval(method, confidence_level, alternative), method
        )

    @in_float64
    def confidence_set(
        self, confidence_level: float = 0.95, method: Choice = None
    ) -> list[ConfidenceInterval]:
        """All the values that a two-sided test accepts.

        Parameters
        ----------
        confidence_level
            A probability, such as 0.95.
        method
            As described for the class.

        Returns
        -------
        list of ConfidenceInterval
            The pieces, in increasing order.
        """
        pieces = self._questions.intervals(method, confidence_level)
        return sorted(self._questions.public(piece, method) for piece in pieces)

    @in_float64
    def median_unbiased_estimate(self) -> float:
        """The value at which the significance is one half: as likely above the truth as below it.

        If the estimate is infinite, it is the value at which data so extreme have a chance of one
        half.

        Returns
        -------
        float
            On the interest's scale.
        """
        if self._questions.default == AUTO:
            found = median_unbiased(curve_of(self._batch, AUTO))
        else:
            found = find_limits(self._questions.curve(None), self._batch.rows, np.zeros(1))
        if found.status[0]:
            cause = Status(found.status[0]).explanation
            raise ConvergenceError(f"There is no median-unbiased estimate: {cause}.")
        self._questions.warn_of(found)
        return float(self._questions.outer(found.value[0]))

    @in_float64
    def adjustments(self, value: Any) -> Adjustments:
        """The parts of r* - r due to the nuisance parameters and to the information's shape.

        A large nuisance part is why r needs correcting. An information part beyond about 0.2
        warns that r* itself may be rough.

        Parameters
        ----------
        value
            A value of the interest, or an array of them.

        Returns
        -------
        Adjustments
            ``nuisance`` and ``information``, in the shape of ``value``.

        References
        ----------
        Pierce and Peters (1992), *Journal of the Royal Statistical Society B* 54.
        """
        root, values = self._deviates(value)
        parts = (root.nuisance, root.adjustment - root.nuisance)
        return Adjustments(*(shaped(part, values) for part in parts))

    @in_float64
    def profile_log_likelihood(self, value: Any, *, modified: bool = False) -> Values:
        """The profile log-likelihood, which is zero at the estimate.

        Parameters
        ----------
        value
            A value of the interest, or an array of them.
        modified
            Give Barndorff-Nielsen's modified profile instead.

        Returns
        -------
        float or numpy.ndarray
            In the shape of ``value``.

        References
        ----------
        Barndorff-Nielsen (1983), *Biometrika* 70.
        """
        root, values = self._deviates(value, "adjustment" if modified else "r")
        return shaped(-root.r * (root.r / 2 + (root.nuisance if modified else 0.0)), values)

    @in_float64
    def constrained_params(self, value: float) -> Theta:
        """The maximum likelihood estimate of ``theta`` with the interest held at ``value``.

        Parameters
        ----------
        value
            A value of the interest.

        Returns
        -------
        dict
            Like ``params``.
        """
        root, values = self._deviates(value, "r")
        return theta_of(self._batch, root.x.reshape(*values.shape, -1))

    def tangent_model(self) -> TangentModel:
        """V, φ and the information, for inspection.

        Returns
        -------
        TangentModel
            In the model's own parameters.
        """
        if self._questions.has_no_rstar:
            raise ConvergenceError(f"There is no tangent model. {self.cautions[0]}")
        return TangentModel(self._batch.maxima)

    @in_float64
    def calibrate(
        self,
        replications: int = 10_000,
        *,
        seed: int = 0,
        methods: Sequence[str | Method | Bootstrap] = STUDIED,
        **options: Any,
    ) -> Study:
        """Simulate at the fitted parameters, for each method's tail errors at this sample size.

        If this result has a continuity correction, so has each sample's.

        Parameters
        ----------
        replications, seed, **options
            As in `Fit.simulate`.
        methods
            Names from `methods`, ``"auto"`` for the default, and `Method` or `Bootstrap` objects.

        Returns
        -------
        Study
            Its `Study.coverage` has the tail errors.
        """
        if np.isinf(self.estimate):
            raise ConvergenceError(
                f"The estimate of {self.name} is infinite, so there is no truth to simulate at. "
                "Give `simulate` finite parameters, such as `constrained_params` at a limit."
            )
        x, estimate = self._batch.fit.x[0], float(self._batch.fit.estimate[0])
        chosen = options_of(self._questions, replications, seed, methods, options)
        job = job_at(self._batch, x, estimate, seed)._replace(lattice=self._questions.lattice)
        return studied(job._replace(true_value=estimate), self.params, x, chosen)

    @in_float64
    def prediction_interval(
        self,
        confidence_level: float = 0.95,
        *,
        covariates: Any = None,
        replications: int = 50_000,
        seed: int = 0,
    ) -> ConfidenceInterval:
        """The equal-tailed interval for one more observation, calibrated by the bootstrap.

        For a time series that is the next one.

        Parameters
        ----------
        confidence_level
            A probability, such as 0.95.
        covariates
            The new observation's: one row of each array, or for a formula, a dict of its variables.
        replications, seed
            Of the bootstrap.

        Returns
        -------
        ConfidenceInterval
            For counts, the limits are included.

        References
        ----------
        Beran (1990), *Journal of the American Statistical Association* 85.
        """
        if covariates is not None and self._encode is not None:
            covariates = self._encode(covariates)
        maxima = self._batch.maxima
        return prediction_interval(maxima, confidence_level, covariates, replications, seed)

    def _row(self, method: Choice, interval: Interval) -> dict[str, Any]:
        row = interval_row(self._questions.curve(method), *interval)
        if self._questions.link is not None and method not in self._questions.plug_ins:
            row |= {"estimate": self.estimate, "standard_error": self.standard_error}
        return row

    def _intervals(self, level: float, methods: Sequence[str]) -> dict[str, Interval]:
        """With the default's, unless that is r*'s."""
        found = {method: self._questions.interval(method, level) for method in methods}
        if not self._questions.is_default(found["rstar"]):
            found[AUTO] = self._questions.interval(None, level)
        return found

    @in_float64
    def summary(
        self, confidence_level: float = 0.95, methods: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """A table of intervals, with a row for each method.

        Parameters
        ----------
        confidence_level
            A probability, such as 0.95.
        methods
            Their names. By default they are Wald, r and r*; and ``"auto"``, the default, if that is
            not r*.

        Returns
        -------
        pandas.DataFrame
            Columns ``estimate``, ``low``, ``high``, their edge marks and ``status``.
        """
        if methods is None:
            listed = (*self._shown[:3], *self._tabulated, *self._shown[3:])
            found = self._intervals(confidence_level, listed)
        else:
            found = {own: self._questions.interval(own, confidence_level) for own in methods}
        return row_table({own: self._row(own, found[own]) for own in found}, "method")

    @in_float64
    def parameter_table(
        self, confidence_level: float = 0.95, method: str | None = None
    ) -> pd.DataFrame:
        """A table of intervals, with a row for every parameter of the model.

        Parameters
        ----------
        confidence_level
            A probability, such as 0.95.
        method
            One likelihood method.

        Returns
        -------
        pandas.DataFrame
            With the columns of `summary`.
        """
        layout, lattice = self._batch.problem.layout, self._questions.lattice
        batch = Batch(self._batch.maxima, named(layout, layout.estimated()))
        curve, low, high, broken = family_intervals(batch, confidence_level, method, lattice)
        if broken:
            warn(PIECES)
        self._questions.warn_of(low, high)
        names = [layout.entries[place] for place in layout.estimated()]
        return frame(interval_columns(curve, low, high), names, "parameter")

    def annotated(
        self,
        *,
        name: str | None = None,
        show: Sequence[str] = (),
        tabulate: Sequence[str] = (),
        cautions: Sequence[str] = (),
        encode: Callable[[Any], Any] | None = None,
        notes: Sequence[str] = (),
        default: str | None = None,
    ) -> Inference:
        """A copy that prints under another name, with further methods, cautions and notes.

        Parameters
        ----------
        name
            Of the interest.
        show, tabulate
            Further methods: to print, and to be rows of `summary` alone.
        cautions, notes
            Sentences to print under the table.
        encode
            Turns what is given to `prediction_interval` into the model's covariates.
        default
            A plug-in method that is exact, to serve as the default.

        Returns
        -------
        Inference
            It shares the fit.
        """
        for method in {*show, *tabulate, default} - {*self.methods, None}:
            raise unknown_method(method, self.methods)
        other = copy.copy(self)
        if default:
            other._questions = self._questions.with_default(default)
        other.name, other._encode = name or self.name, encode or self._encode
        other._shown = tuple(dict.fromkeys((*self._shown, *show)))
        other._tabulated = (*self._tabulated, *tabulate)
        other.cautions = (*self.cautions, *map(as_caution, cautions))
        other._notes = (*self._notes, *notes)
        return other

    def plot(self, kind: str = "significance", *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the interest's significance function, roots or profile.

        Parameters
        ----------
        kind
            ``"significance"``, ``"roots"`` or ``"profile"``.
        ax, **options
            As in the function of that name in `tangent.plots`.

        Returns
        -------
        matplotlib.axes.Axes
            Those that were drawn on.
        """
        kinds = ("significance", "roots", "profile")
        if kind not in kinds:
            raise ArgumentError(f"`kind` must be one of {kinds}, not {kind!r}.")
        return getattr(plotting, kind)(self, ax=ax, **options)

    @in_float64
    def _report(self) -> Report:
        with collected() as raised:
            found = self._intervals(0.95, self._shown)
            rows = {method: self._row(method, found[method]) for method in found}
        used = self._questions.name_of(None, found[AUTO]) if AUTO in found else "rstar"
        notes, explained = [*accuracy_of(self._batch, [used]), *self._notes], self.order == 1
        for method, row in rows.items():
            status = Status[row["status"].upper().replace(" ", "_")]
            if status != Status.OK and not (explained and method in ("wald", "rstar")):
                notes.append(f"A limit by {method} is missing: {status.explanation}.")
        cautions = dict.fromkeys([*self.cautions, *(str(warning.message) for warning in raised)])
        scale = self.standard_error
        error = (
            "on the boundary"
            if self._batch.is_pinned[0]
            else f"standard error {number(scale, scale)}"
        )
        widths = [r["high"] - r["low"] for r in rows.values() if r["low"] < r["high"] < np.inf]
        if self._batch.is_pinned[0] or self._questions.link is not None:
            scale = min(widths, default=4 * scale) / 4
        return Report(
            f"{self.name} = {number(self.estimate, scale)} ({error})",
            interval_cells(rows, scale),
            notes + [f"Caution: {caution}" for caution in cautions],
        )
