"""`posterior`: the marginal posterior of a scalar interest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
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
from .._stepwise.posterior import Checked, checked_marginal, mode_near_data
from .._stepwise.prior_support import support_advice
from .single import fit_cautions, maximise, name_of, theta_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SAMPLED = (
    "Laplace's approximation fails here, so these come from seeded draws. Their Monte Carlo error "
    "is about {:.2f} standard deviations, and tails below 0.001 are extrapolated."
)


class Posterior(Reported, Portable):
    """The marginal posterior of one interest. Made by `posterior`.

    It is Laplace's approximation if seeded draws from the posterior confirm that, and otherwise
    comes from the draws; the printout says which.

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
    @in_float64
    def _checked(self) -> Checked:
        return checked_marginal(self._batch, self.name)

    @property
    def _marginal(self) -> Marginal:
        return self._checked.marginal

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
        title, notes = f"Posterior of {self.name}", []
        try:
            error, scale = self._checked.error, self._batch.fit.standard_error[0]
            shown = [number(value, scale) for value in np.ravel(self.ppf([0.025, 0.5, 0.975]))]
            title += ", by Laplace's approximation" if error is None else ", by Monte Carlo"
            notes += [] if error is None else [_SAMPLED.format(error)]
        except ConvergenceError as failure:
            shown, notes = ["none"] * 3, [str(failure)]
        cells = {k: [text] for k, text in zip(("2.5%", "median", "97.5%"), shown, strict=True)}
        notes += [f"Caution: {caution}" for caution in self.cautions]
        return Report(title, Cells(cells, [self.name]), notes)


def _no_mode(batch: Batch) -> Exception:
    error = failure_of(batch)
    if isinstance(error, DataError) or batch.fit.status[0] == Status.FLAT_INTEREST:
        return error
    if advice := support_advice(batch):
        return ModelError(f"The posterior has no smooth mode. {advice}")
    return (ModelError if isinstance(error, ModelError) else ConvergenceError)(
        "The posterior has no mode, and may be improper; a proper, smooth `log_prior` gives it "
        "one. In a hierarchy, write each effect as `mean + scale * z`, with a standard prior on z. "
        f"Taken as a likelihood: {error}"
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
    """The marginal posterior of a scalar interest, by Laplace's method checked by sampling.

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
        It has the methods of a SciPy distribution. They raise a `ConvergenceError` if it cannot be
        integrated.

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
    if batch.maxima.status[0] != OK and (x := mode_near_data(batch.likelihood)) is not None:
        batch = Batch(maximise(replace(model, start=theta_of(batch, x)), data, prior), estimand)
    if batch.fit.status[0] != OK:
        raise _no_mode(batch)
    # The marginal takes in every mode.
    cautions = [own for own in fit_cautions(batch) if own.kind != "several maxima"]
    warn(*cautions)
    return Posterior(batch, name_of(estimand), cautions)
