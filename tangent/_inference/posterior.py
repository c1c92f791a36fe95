"""`posterior`: the marginal posterior of a scalar interest, without sampling."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from .._base.cautions import Caution, warn
from .._base.errors import ArgumentError, ConvergenceError, DataError, ModelError
from .._base.options import probability
from .._base.results import ConfidenceInterval, shaped
from .._base.status import OK, Status
from .._display import figures
from .._display.report import Cells, Report, Reported, number
from .._fitting.batch import Batch
from .._fitting.curves import significance
from .._fitting.diagnose import failure_of
from .._fitting.likelihood_curve import LikelihoodCurve
from .._fitting.limits import find_limits
from .._model.data import stack, take
from .._model.memory import interest_of, memory_of
from .._model.model import Interest, Model
from .._model.problem import admit, bind, settled
from .._runtime.scope import Portable, in_float64
from .door import name_of, require_fit, theta_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEP = 1e-3  # of the difference that gives the density, in standard errors
_EXTREME = 7.5  # as a normal quantile; what lies beyond is below 1e-13


class Posterior(Reported, Portable):
    """The marginal posterior of one interest, to third order. Made by `posterior`.

    It has the methods of a SciPy distribution, and each takes a number or an array.

    Attributes
    ----------
    name, params
        The interest's name, and the mode of ``theta`` on the unconstrained scale.
    cautions
        Sentences that a reader of this result should see.
    """

    def __init__(self, batch: Batch, name: str, cautions: list[Caution]) -> None:
        self._batch, self._curve = batch, LikelihoodCurve(batch, "rstar")
        self.name, self.cautions = name, tuple(cautions)
        self.params = theta_of(batch, batch.fit.x[0])

    def _failure(self, where: str, status: int) -> ConvergenceError:
        cause = Status(status).explanation.partition(";")[0]
        return ConvergenceError(
            f"The posterior of {self.name} cannot be approximated {where}: {cause}."
        )

    @cached_property
    def _extremes(self) -> np.ndarray:
        found = find_limits(self._curve, np.zeros(2, int), np.array([_EXTREME, -_EXTREME]))
        return found.value

    def _scores(self, values: np.ndarray) -> np.ndarray:
        """The normal quantile of the probability above each value."""
        low, high = self._curve.bounds
        scores, inside = np.where(values <= low, np.inf, -np.inf), (values > low) & (values < high)
        if inside.any():
            found = significance(self._curve, np.zeros(inside.sum(), int), values[inside])
            scores[inside] = found.statistic
            for place, status in zip(np.flatnonzero(inside), found.status, strict=True):
                # A function of the parameters has a range too, which only its tails reveal.
                if status != OK and values[place] <= self._extremes[0]:
                    scores[place] = np.inf
                elif status != OK and values[place] >= self._extremes[1]:
                    scores[place] = -np.inf
                elif status != OK:
                    raise self._failure(f"at {values[place]:g}", status)
        return scores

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
    def sf(self, value: Any) -> Any:
        """The probability that the interest exceeds ``value``."""
        values = self._numbers(value, "value")
        return shaped(scipy.special.ndtr(self._scores(values.ravel())), values)

    @in_float64
    def cdf(self, value: Any) -> Any:
        """The probability that it does not."""
        values = self._numbers(value, "value")
        return shaped(scipy.special.ndtr(-self._scores(values.ravel())), values)

    @in_float64
    @np.errstate(invalid="ignore")
    def pdf(self, value: Any) -> Any:
        """The slope of `cdf`."""
        values = self._numbers(value, "value")
        flat, (low, high) = values.ravel(), self._curve.bounds
        room = np.abs(np.fmin(flat - low, high - flat))
        step = _STEP * np.fmin(self._batch.fit.standard_error[0], room)
        below, above = self._scores(np.concatenate([flat - step, flat + step])).reshape(2, -1)
        density = (
            np.exp(-((below + above) ** 2) / 8) / np.sqrt(2 * np.pi) * (below - above) / (2 * step)
        )
        if (density < 0).any():
            raise self._failure(f"at {flat[np.argmax(density < 0)]:g}", Status.OPPOSITE_SIGNS)
        return shaped(np.where(np.isinf(below) | np.isinf(above), 0.0, density), values)

    @in_float64
    def ppf(self, q: Any) -> Any:
        """The inverse of `cdf`."""
        shares = self._numbers(q, "q")
        if ((shares < 0) | (shares > 1)).any():
            raise ArgumentError(f"`q` must be a probability, not {q!r}.")
        targets = -scipy.special.ndtri(shares.ravel())
        values, inside = np.where(targets > 0, *self._curve.bounds), np.isfinite(targets)
        found = find_limits(self._curve, np.zeros(inside.sum(), int), targets[inside])
        for place in np.flatnonzero(found.status):
            raise self._failure(
                f"at the quantile {shares.ravel()[inside][place]:g}", found.status[place]
            )
        if found.at_edge.any():
            raise ConvergenceError(
                f"The posterior of {self.name} has no such quantile; it may be improper."
            )
        values[inside] = found.value
        return shaped(values, shares)

    def median(self) -> float:
        """The posterior median."""
        return float(self.ppf(0.5))

    def credible_interval(self, probability_level: float = 0.95) -> ConfidenceInterval:
        """The equal-tailed interval, as ``(low, high)``."""
        tail = (1 - probability(probability_level, "probability_level")) / 2
        return ConfidenceInterval(*self.ppf([tail, 1 - tail]))

    def plot(self, probability_level: float = 0.95, *, ax: Axes | None = None) -> Axes:
        """The density, with the credible interval shaded."""
        grid = np.linspace(*self.credible_interval(1 - (1 - probability_level) / 12), 201)
        interval = self.credible_interval(probability_level)
        return figures.density(grid, self.pdf(grid), interval, probability_level, self.name, ax)

    def _report(self) -> Report:
        scale, cells, notes = self._batch.fit.standard_error[0], {}, []
        for title, share in (("2.5%", 0.025), ("median", 0.5), ("97.5%", 0.975)):
            try:
                cells[title] = [number(self.ppf(share), scale)]
            except ConvergenceError as error:
                cells[title] = ["none"]
                notes.append(str(error))
        notes += [f"Caution: {caution}" for caution in self.cautions]
        return Report(f"Posterior of {self.name}, to third order", Cells(cells, [self.name]), notes)


def _no_mode(batch: Batch) -> Exception:
    error = failure_of(batch.problem, take(batch.data, 0), take(batch.fit, 0))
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
    """The marginal posterior of a scalar interest, from two maximisations for each value.

    Parameters
    ----------
    model, y, interest, covariates
        As in `infer`. The model needs no pivot.
    log_prior
        ``log_prior(theta)``: a smooth log-density of the parameters on their natural scale, which
        may be improper. For a simplex it is that of all but the last entry, and for a covariance
        that of one triangle.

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
    model = settled(model, covariates)
    function, position = interest_of(model, interest)
    data = admit(model, y, covariates, position, determined=False)
    prior = memory_of(model).current(log_prior, "log_prior")
    batch = Batch(bind(model, function, data, "none", prior), stack([data]))
    if batch.fit.status[0] != OK:
        raise _no_mode(batch)
    cautions = [
        Caution(
            "The posterior has several modes, and this approximation sees only the highest.", c.kind
        )
        if c.kind == "several maxima"
        else c
        for c in require_fit(batch, y, covariates)
    ]
    for caution in cautions:
        warn(caution)
    return Posterior(batch, name_of(interest), cautions)
