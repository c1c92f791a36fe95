"""`fit`: one maximisation, and any number of questions about it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.cautions import Caution, as_caution, collected, warn
from .._base.errors import ArgumentError, ModelError
from .._base.methods import STUDIED, Bootstrap, Method, by_name
from .._base.options import finite_values, probability, whole_number
from .._base.results import ConfidenceInterval
from .._base.status import OK, Status
from .._display import figures
from .._display.report import Report, Reported, frame, parameter_cells
from .._model.admission import admitted
from .._model.data import Data
from .._model.estimand import Estimand, joint_estimand, named, require_scalar, scalar_estimand
from .._model.frequencies import further_rows
from .._model.model import Interest, Model
from .._model.params import Layout
from .._model.problem import require_model
from .._model.snapshot import snapshot
from .._runtime.rows import RowProgram
from .._runtime.scope import Portable, in_float64
from .._runtime.use import ONCE
from .._simulation.question import joint_value
from .._simulation.study import Study
from .._stepwise.batch import Batch
from .._stepwise.differences import require_true_derivatives
from .._stepwise.joint import frames, require_independent
from .._stepwise.maxima import Maxima
from .._stepwise.residuals import quantile_residuals
from .._tracing.traced import trailing
from .cautions import accuracy_of
from .family import family_table
from .joint import JointTest
from .link import unsaturated
from .planning import study_like
from .prediction import prediction_interval
from .result import Inference
from .single import fit_cautions, maximise, name_of, theta_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_ENVELOPE_DRAWS = 2000


def _effects(model: Model, shared: tuple[Data, Any], _: Any) -> Any:
    data, theta = shared
    return model._effects(data.y, theta, *trailing(data.covariates))


class Fit(Reported, Portable):
    """A model at its maximum. Made by `fit`; no method maximises the likelihood again.

    A subclass may pass further ``cautions``, and ``notes`` to print under the table.

    Attributes
    ----------
    params, at_boundary
        The estimate of ``theta``, and the names of the parameters at an end of their range.
    log_likelihood, observations
        Its greatest value, and their number.
    route, order
        As in `Inference`.
    cautions
        Sentences that a reader of this result should see.
    """

    @in_float64
    def __init__(
        self,
        model: Model,
        y: Any,
        covariates: Any = None,
        *,
        cautions: Sequence[str] = (),
        notes: Sequence[str] = (),
    ) -> None:
        self._admit(model, y, covariates)
        self._own, self._notes = list(map(as_caution, cautions)), tuple(notes)
        maxima, layout = self._maxima, self._layout
        self._batch = Batch(maxima, named(layout, layout.estimated()))
        self._names = [layout.entries[place] for place in layout.estimated()]
        self._summaries: dict[float, Any] = {}
        self.params = theta_of(self._batch)
        self.at_boundary = tuple(maxima.at_ends(0))
        self.log_likelihood = float(maxima.loglik[0])
        self.observations = maxima.problem.observations + int(further_rows(self._data))
        self.route = self._batch.route.name
        self.order = 1 if self._batch.has_no_phi[0] else self._batch.route.order
        self.cautions = self._warned(self._batch, self._names)

    def _admit(self, model: Model, y: Any, covariates: Any) -> None:
        self.model, self._data = admitted(model, y, covariates)
        self._own = []

    @classmethod
    def _deferred(cls, model: Model, y: Any, covariates: Any) -> Fit:
        """For one question. It is fitted once that has been checked, and has no table."""
        fit = cls.__new__(cls)
        fit._admit(model, y, covariates)
        return fit

    @property
    def _layout(self) -> Layout:
        return require_model(self.model)

    @cached_property
    def _maxima(self) -> Maxima:
        return maximise(self.model, self._data)

    def _warned(self, batch: Batch, names: Sequence[str] = ()) -> tuple[Caution, ...]:
        """The cautions about some interests of this fit, once they are issued."""
        cautions = (*fit_cautions(batch, names), *self._own)
        warn(*cautions)
        return cautions

    @property
    def aic(self) -> float:
        """Akaike's criterion, which counts every free parameter."""
        return 2 * (self._layout.size - self.log_likelihood)

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return self.aic + float(np.log(self.observations) - 2) * self._layout.size

    @cached_property
    @in_float64
    def covariance(self) -> pd.DataFrame:
        """The inverse observed information, on the parameters' natural scale.

        A parameter at an end of its range is held there, and so has a variance of zero.
        """
        batch = self._batch
        root = batch.psi(batch.rows, batch.fit.x)[1] @ self._maxima.basis[0]
        root[batch.is_pinned] = 0.0
        return frame(dict(zip(self._names, root @ root.T, strict=True)), self._names, "parameter")

    @in_float64
    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """A table of every parameter, with its limits and p-value.

        Parameters
        ----------
        confidence_level
            A probability, such as 0.95.

        Returns
        -------
        pandas.DataFrame
            Columns ``estimate``, ``standard_error``, ``low``, ``high``, ``pvalue``, ``method`` and
            ``median_unbiased``. The p-value is two-sided against 0, and empty where 0 is not inside
            the parameter's range. ``method`` names what the default used.
        """
        level, (low, high) = probability(confidence_level), self._batch.bounds
        if level not in self._summaries:
            values = np.where((low < 0) & (high > 0), 0.0, np.nan)
            self._summaries[level] = family_table(
                self._batch, self._names, level, values, median=True
            )
        table, cautions = self._summaries[level]
        warn(*cautions)
        return table.rename_axis("parameter")

    @in_float64
    def infer(
        self,
        interest: Interest,
        *,
        methods: Sequence[Method] = (),
        continuity_correction: bool | float = False,
    ) -> Inference:
        """`tangent.infer`, from this maximum.

        Parameters
        ----------
        interest, methods, continuity_correction
            As in `infer`.

        Returns
        -------
        Inference
            With the fit's cautions.
        """
        lattice = float(continuity_correction)  # the step of the sufficient statistic
        if not 0 <= lattice < np.inf or (lattice and not self.model.discrete):
            raise ArgumentError(
                "`continuity_correction` needs a model with `discrete=True`, and a positive step."
            )
        estimand, plug_ins = scalar_estimand(self._layout, interest), snapshot(by_name(methods))
        batch, link = unsaturated(Batch(self._maxima, estimand))
        return Inference(batch, name_of(estimand), plug_ins, lattice, self._warned(batch), link)

    @in_float64
    def joint_test(self, interest: Interest | Sequence[str], value: Any = 0.0) -> JointTest:
        """`tangent.joint_test`, from this maximum.

        Parameters
        ----------
        interest, value
            As in `joint_test`.

        Returns
        -------
        JointTest
            With the fit's cautions.
        """
        estimand, names, free = joint_estimand(self._layout, interest)
        values = joint_value(value, len(names), free)
        batch = Batch(self._maxima, estimand)
        if batch.fit.status[0] in (OK, Status.FLAT_INTEREST):
            require_independent(frames(batch, batch.rows).slopes[0], names)
        return JointTest(batch, names, values, self._warned(batch))

    @in_float64
    def infer_each(
        self,
        interest: Callable[..., Any],
        rows: Any,
        confidence_level: float = 0.95,
        *,
        value: Any = None,
    ) -> pd.DataFrame:
        """Like `summary`, for ``interest(theta, row)`` at each of the ``rows``, in one batch.

        Parameters
        ----------
        interest
            A smooth function of ``theta`` and one row.
        rows
            An array with a row for each question.
        confidence_level
            A probability, such as 0.95.
        value
            To test: one number, or one for each row.

        Returns
        -------
        pandas.DataFrame
            A row for each of the ``rows``. With ``value``, it has a two-sided ``pvalue``.

        Examples
        --------
        >>> import tangent as tg
        >>> from tangent_models import normal
        >>> fit = tg.fit(normal.model, [0.3, -1.2, 0.8, 2.1, 0.4, 1.1, -0.2, 0.9])
        >>> table = fit.infer_each(lambda t, z: t["mu"] + z * t["sigma"], [-1.0, 0.0, 1.0])
        >>> table["estimate"].round(3).tolist()
        [-0.383, 0.525, 1.433]
        """
        members = finite_values(rows, "rows")
        if not callable(interest):
            raise ModelError(f"`interest` must be a function of theta and a row, not {interest!r}.")
        if not members.ndim or not len(members):
            raise ArgumentError("`rows` must have one or more rows.")
        if value is not None and (value := finite_values(value)).shape not in ((), (len(members),)):
            raise ArgumentError("`value` must be one number, or one for each row.")
        estimand = require_scalar(Estimand(self._layout, interest, members))
        values = None if value is None else np.broadcast_to(value, len(members))
        labels, level = list(range(len(members))), probability(confidence_level)
        require_true_derivatives(batch := Batch(self._maxima, estimand))
        table, cautions = family_table(batch, labels, level, values)
        warn(*cautions)
        return table

    @in_float64
    def simulate(
        self,
        interest: Interest | Sequence[str],
        *,
        replications: int,
        seed: int,
        truth: Mapping[str, Any] | None = None,
        value: Any = None,
        methods: Sequence[str | Method | Bootstrap] = STUDIED,
        **options: Any,
    ) -> Study:
        """`tangent.simulate` of this fit's own design: its size, covariates, groups and censoring.

        Parameters
        ----------
        interest
            As in `infer` or `joint_test`.
        replications, seed, methods
            As in `simulate`.
        truth
            The parameters to draw at, named as in `summary` or `params`. Any that are left out keep
            their estimates.
        value
            The value to test: by default the true one. At another, `Study.rejection_rate` is the
            power.
        **options
            ``lengths``, ``keep``, ``executor``, ``checkpoint``, ``search``, ``kernel`` and
            ``progress``, as in `simulate`.

        Returns
        -------
        Study
            Its ``"auto"`` is what this fit's `infer` would give on each sample.

        Examples
        --------
        >>> import tangent as tg
        >>> from tangent_models import normal
        >>> fit = tg.fit(normal.model, [0.3, -1.2, 0.8, 2.1, 0.4, 1.1, -0.2, 0.9])
        >>> study = fit.simulate("mu", replications=2000, seed=0, truth={"mu": 1.0}, value=0.0)
        >>> round(study.rejection_rate().loc["auto", "rejection_rate"].item(), 1)
        0.8
        """
        arguments = replications, seed, methods, options
        return study_like(self._batch, self.infer, interest, truth, value, *arguments)

    @in_float64
    def prediction_interval(
        self,
        confidence_level: float = 0.95,
        *,
        covariates: Any = None,
        replications: int = 50_000,
        seed: int = 0,
    ) -> ConfidenceInterval:
        """The equal-tailed interval for one more observation.

        Parameters
        ----------
        confidence_level, covariates, replications, seed
            As in `Inference.prediction_interval`.

        Returns
        -------
        ConfidenceInterval
            For counts, the limits are included.
        """
        return prediction_interval(self._maxima, confidence_level, covariates, replications, seed)

    @in_float64
    def residuals(
        self, *, seed: int = 0
    ) -> np.ndarray | Sequence[np.ndarray] | dict[str, np.ndarray]:
        """Normal quantile residuals, Φ⁻¹(F(y)), which are standard normal if the model is right.

        For a series, F is conditional on the past, so these are its innovations.

        Parameters
        ----------
        seed
            For counts and censored values, whose F(y) is drawn from its range.

        Returns
        -------
        numpy.ndarray
            Shaped like ``y``; for several samples, a tuple or a dict as ``y`` is.

        Raises
        ------
        ModelError
            If the model has no distribution function; the message says why.

        References
        ----------
        Dunn and Smyth (1996), *Journal of Computational and Graphical Statistics* 5.
        """
        return quantile_residuals(self._maxima, whole_number(seed, "seed", least=0))

    @in_float64
    def group_effects(self) -> pd.DataFrame:
        """For a model from `random_effects`: each group's most probable effects, given the fit.

        Returns
        -------
        pandas.DataFrame
            A row for each group, and a column for each parameter that varies, on its unconstrained
            scale.
        """
        model = self.model
        theta = self._layout.theta(self._maxima.x[0], np)
        effects = RowProgram(partial(_effects, model), 1, ONCE)((self._data, theta), np.zeros(1))[0]
        names = [".".join(path) for path, _ in model._grouping().varying]
        return frame(
            dict(zip(names, effects.T, strict=True)), list(model._grouping().labels), "group"
        )

    def plot(
        self, confidence_level: float = 0.95, *, seed: int = 0, ax: Axes | None = None
    ) -> Axes:
        """A QQ plot of the residuals, in the pointwise envelope of simulated normal samples.

        Parameters
        ----------
        confidence_level
            Of the envelope.
        seed
            For the envelope and the `residuals`.
        ax
            The axes to draw on; by default new ones.

        Returns
        -------
        matplotlib.axes.Axes
            Those that were drawn on.
        """
        residuals = self.residuals(seed=seed)
        parts = residuals.values() if isinstance(residuals, dict) else residuals
        ordered = np.sort(np.concatenate([np.ravel(part) for part in parts]))
        count = min(_ENVELOPE_DRAWS, max(200, 10**7 // ordered.size))
        draws = np.sort(np.random.default_rng(seed).normal(size=(count, ordered.size)), axis=1)
        tail = (1 - probability(confidence_level)) / 2
        return figures.residuals(ordered, np.quantile(draws, [tail, 1 - tail], axis=0), ax)

    def _report(self) -> Report:
        with collected() as raised:
            table = self.summary()
        said = (str(warning.message) for warning in raised)
        notes = [
            f"Log-likelihood {self.log_likelihood:.4f}; AIC {self.aic:.4f}.",
            *accuracy_of(self._batch, set(table["method"])),
            *self._notes,
            *(f"Caution: {caution}" for caution in dict.fromkeys([*self.cautions, *said])),
        ]
        heading = f"Maximum likelihood fit to {self.observations:,} observations"
        return Report(heading, parameter_cells(table), notes)


def fit(model: Model, y: Any, covariates: Any = None) -> Fit:
    """Fit a model once, to read its table, check its residuals and ask further questions.

    Parameters
    ----------
    model, y, covariates
        As in `infer`.

    Returns
    -------
    Fit
        It prints as a table of every parameter, with limits and p-values.

    References
    ----------
    Fraser, Reid and Wu (1999), *Biometrika* 86.

    Examples
    --------
    >>> import tangent as tg
    >>> from tangent_models import normal
    >>> fit = tg.fit(normal.model, [0.3, -1.2, 0.8, 2.1, 0.4, 1.1, -0.2, 0.9])
    >>> round(fit.summary().loc["mu", "estimate"].item(), 3)
    0.525
    """
    return Fit(model, y, covariates)
