"""`posterior`: the marginal posterior of a scalar interest, without sampling."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.cautions import Caution, warn
from .._base.errors import ArgumentError, ConvergenceError, DataError, ModelError
from .._base.options import probability
from .._base.results import ConfidenceInterval, Values, shaped
from .._base.status import OK, Status
from .._display import figures
from .._display.report import Cells, Report, Reported, number
from .._model.admission import admitted
from .._model.estimand import Estimand, scalar_estimand
from .._model.model import Interest, Model
from .._model.problem import require_model
from .._runtime.scope import Portable, in_float64
from .._stepwise.batch import Batch
from .._stepwise.diagnose import failure_of
from .._stepwise.marginal import Marginal
from .single import fit_cautions, maximise, name_of, theta_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Posterior(Reported, Portable):
    """The marginal posterior of one interest, by Laplace's approximation. Made by `posterior`.

    It has the methods of a SciPy distribution, and each takes a number or an array.

    Attributes
    ----------
    name, params
        The interest's name, and the mode of ``theta`` on the unconstrained scale.
    cautions
        Sentences that a reader of this result should see.
    """

    def __init__(self, batch: Batch, name: str, cautions: list[Caution]) -> None:
        self._batch = batch
        self.name, self.cautions = name, tuple(cautions)
        self.params = theta_of(batch, batch.fit.x[0])

    @cached_property
    def _marginal(self) -> Marginal:
        return Marginal(self._batch, self.name)

    @staticmethod
    def _numbers(value: Any, name: str) -> np.ndarray:
        try:
            values = np.asarray(value, float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if np.isnan(values).any():
            raise ArgumentError(f"`{name}` must be a number or an array of them, not {value!r}.")
        return values

    @in_float64
    def sf(self, value: Any) -> Values:
        """The probability that the interest exceeds ``value``.

        Parameters
        ----------
        value
            A value of the interest, or an array of them.

        Returns
        -------
        float or numpy.ndarray
            In the shape of ``value``.
        """
        values = self._numbers(value, "value")
        return shaped(self._marginal.tails(values.ravel())[1], values)

    @in_float64
    def cdf(self, value: Any) -> Values:
        """The probability that the interest does not exceed ``value``.

        Parameters
        ----------
        value
            A value of the interest, or an array of them.

        Returns
        -------
        float or numpy.ndarray
            In the shape of ``value``.
        """
        values = self._numbers(value, "value")
        return shaped(self._marginal.tails(values.ravel())[0], values)

    @in_float64
    def pdf(self, value: Any) -> Values:
        """The slope of `cdf`.

        Parameters
        ----------
        value
            A value of the interest, or an array of them.

        Returns
        -------
        float or numpy.ndarray
            In the shape of ``value``.
        """
        values = self._numbers(value, "value")
        return shaped(self._marginal.density(values.ravel()), values)

    @in_float64
    def ppf(self, q: Any) -> Values:
        """The inverse of `cdf`.

        Parameters
        ----------
        q
            A probability, or an array of them.

        Returns
        -------
        float or numpy.ndarray
            In the shape of ``q``.
        """
        shares = self._numbers(q, "q")
        if ((shares < 0) | (shares > 1)).any():
            raise ArgumentError(f"`q` must be a probability, not {q!r}.")
        flat, (low, high) = shares.ravel(), self._batch.bounds[:, 0]
        values = np.where(flat == 0, low, np.where(flat == 1, high, self._marginal.quantiles(flat)))
        return shaped(values, shares)

    def median(self) -> float:
        """The posterior median."""
        return float(self.ppf(0.5))

    def credible_interval(self, probability_level: float = 0.95) -> ConfidenceInterval:
        """The equal-tailed interval.

        Parameters
        ----------
        probability_level
            Its posterior probability.

        Returns
        -------
        ConfidenceInterval
            A ``(low, high)`` tuple.
        """
        tail = (1 - probability(probability_level, "probability_level")) / 2
        return ConfidenceInterval(*np.ravel(self.ppf([tail, 1 - tail])))

    def plot(self, probability_level: float = 0.95, *, ax: Axes | None = None) -> Axes:
        """The density, with the credible interval shaded.

        Parameters
        ----------
        probability_level
            Of that interval.
        ax
            The axes to draw on; by default new ones.

        Returns
        -------
        matplotlib.axes.Axes
            Those that were drawn on.
        """
        grid = np.linspace(*self.credible_interval(1 - (1 - probability_level) / 12), 201)
        interval = self.credible_interval(probability_level)
        return figures.density(
            grid, np.ravel(self.pdf(grid)), interval, probability_level, self.name, ax
        )

    def _report(self) -> Report:
        scale, cells, notes = self._batch.fit.standard_error[0], {}, []
        for title, share in (("2.5%", 0.025), ("median", 0.5), ("97.5%", 0.975)):
            try:
                cells[title] = [number(float(self.ppf(share)), scale)]
            except ConvergenceError as error:
                cells[title] = ["none"]
                notes.append(str(error))
        notes += [f"Caution: {caution}" for caution in self.cautions]
        return Report(
            f"Posterior of {self.name}, by Laplace's approximation",
            Cells(cells, [self.name]),
            notes,
        )


def _no_mode(batch: Batch) -> Exception:
    error = failure_of(batch)
    if isinstance(error, DataError) or batch.fit.status[0] == Status.FLAT_INTEREST:
        return error
    return (ModelError if isinstance(error, ModelError) else ConvergenceError)(
        "The posterior has no mode, and may be improper; a proper, smooth `log_prior` gives it "
        f"one. Taken as a likelihood: {error}"
    )


@in_float64
def posterior(
    model: Model,
    y: Any,
    interest: Interest,
    *,
    log_prior: Callable[..., Any],
    covariates: Any = None,
) -> Posterior:
    """The marginal posterior of a scalar interest, from constrained maxima along a grid.

    Parameters
    ----------
    model, y, interest, covariates
        As in `infer`. The model needs no pivot.
    log_prior
        ``log_prior(theta)``: a smooth log-density of the parameters on their natural scale, which
        may be improper. For a simplex it is that of all but the last entry, and for a covariance
        that of one triangle.

    Returns
    -------
    Posterior
        It has the methods of a SciPy distribution.

    References
    ----------
    Tierney and Kadane (1986), *Journal of the American Statistical Association* 81.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> import tangent as tg
    >>> from tangent_models import exponential
    >>> y = [0.3, 1.1, 0.6, 2.4, 0.9]
    >>> post = tg.posterior(exponential.model, y, "rate", log_prior=lambda t: -jnp.log(t["rate"]))
    >>> round(post.cdf(1 / 3), 3)  # exactly, 0.034
    0.034
    """
    if not callable(log_prior):
        raise ModelError(f"`log_prior` must be a function of theta, not {log_prior!r}.")
    model, data = admitted(model, y, covariates, determined=False)
    layout = require_model(model)
    estimand, prior = (
        scalar_estimand(layout, interest),
        Estimand(layout, log_prior, role="log_prior"),
    )
    batch = Batch(maximise(model, data, prior), estimand)
    if batch.fit.status[0] != OK:
        raise _no_mode(batch)
    cautions = [
        Caution(
            "The posterior has several modes, and this approximation sees only the highest.", c.kind
        )
        if c.kind == "several maxima"
        else c
        for c in fit_cautions(batch)
    ]
    for caution in cautions:
        warn(caution)
    return Posterior(batch, name_of(estimand), cautions)
