"""`check`: do a model's log-density, pivot and sampler describe the same distribution?"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np

from .._base.compiler import quickly
from .._base.errors import ModelError
from .._base.options import sample_size
from .._method.routes import (
    DISCRETE,
    NONE,
    PIVOT,
    QUADRATURE,
    SUMMATION,
    best_route,
    quadrature,
    summation,
    what_rstar_needs,
)
from .._model.admission import settled
from .._model.data import Call, Data, Datasets, alone, as_arrays, clean, clean_covariates
from .._model.frozen import frozen
from .._model.labels import aligned
from .._model.model import Model
from .._model.params import Theta
from .._model.problem import Problem, bind, require_model
from .._model.ranges import constrain, real
from .._runtime.rows import Indexed
from .._runtime.scope import in_float64
from .._simulation.design import Inputs
from .._simulation.drawing import state_of
from .._simulation.replications import sampler_for
from .._stepwise.diagnose import nan_derivative
from .._stepwise.directions import LARGEST_DENSE, imbalance, linearise
from .._stepwise.likelihood import Likelihood
from .._stepwise.validity import breaks_bartlett, draws_to_test, is_biased

_EXACT = 1e-5  # the pivot's identity, for a move of a standard error, as far as differences show it


class _Skipped(Exception):
    """A check that cannot be made."""


@dataclass(frozen=True)
class CheckReport:
    """What `check` found. It is true if there are no ``problems``."""

    passed: tuple[str, ...]
    problems: tuple[str, ...]
    skipped: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """Whether no check failed."""
        return not self.problems

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        kinds = (("FAILED", self.problems), ("ok", self.passed), ("skipped", self.skipped))
        return "\n".join(f"{kind}: {text}" for kind, texts in kinds for text in texts)


def _derivative_problem(problem: Problem, data: Data, x: np.ndarray) -> str | None:
    likelihood = Likelihood(problem, alone(data), NONE)
    if not np.isfinite(likelihood.values(x[None, None], np.zeros(1, int))).all():
        return "The log-density is not finite for data drawn at theta."
    return nan_derivative(likelihood, x)


def _pivot_problem(problem: Problem, data: Data, x: np.ndarray) -> str | None:
    """A pivot's own density, f(y) / |det z_y|, is constant as θ and y move together along V."""

    likelihood, sets, axes = Likelihood(problem, alone(data)), np.zeros(1, int), np.eye(x.size)
    _, (gradient,), (hessian,) = likelihood.derivatives(sets, x[None], axes[None])
    curvature = np.abs(hessian.diagonal())
    moves = axes / np.sqrt(np.where(curvature > 0, curvature, 1.0))
    found = linearise(likelihood, sets, x[None], moves[None], determinant=True)
    if np.isneginf(found.log_determinant[0]):
        return "The pivot does not determine y: its Jacobian in y is singular."
    if not np.isfinite(found.directions).all():
        return "A derivative of the pivot is NaN or infinite."
    if np.isnan(found.log_determinant[0]):
        raise _Skipped(f"the pivot, whose Jacobian is checked only up to n = {LARGEST_DENSE}")
    fit = tuple(Indexed(part, sets) for part in (x[None], moves[None], found.directions))
    change = likelihood.phi(sets, fit, x[None])[0][0] + moves @ gradient
    points, velocities = np.tile(x, (x.size, 1)), found.directions[0]
    gaps = imbalance(likelihood, sets.repeat(x.size), points, moves, velocities, change, _EXACT)
    wrong = ~(gaps <= _EXACT)
    if any(wrong):
        return (
            "The pivot and the log-density disagree: the pivot's distribution changes with "
            f"{problem.layout.listed(np.array(wrong))}."
        )
    return None


def _residuals(problem: Problem, data: Data, x: jax.Array) -> jax.Array:
    return problem.pivot(x, data)


def _mean_problem(problem: Problem, draws: Datasets, x: np.ndarray) -> str | None:
    sets, points = np.arange(draws.size), np.tile(x, (draws.size, 1))
    residuals = Likelihood(problem, draws, NONE).run(_residuals, sets, points)
    if is_biased(residuals.sum(axis=1)) or is_biased(residuals).mean() > 0.2:
        return "The pivot and the sampler disagree: y - mean(theta) does not average to zero."
    return None


def _sampler_problem(problem: Problem, draws: Datasets, x: np.ndarray) -> str | None:
    wrong = breaks_bartlett(Likelihood(problem, draws, NONE), np.arange(draws.size), x)
    if wrong.any():
        return (
            "The sampler and the log-density disagree: the score in "
            f"{problem.layout.listed(wrong)} has the wrong mean or variance, or is not finite."
        )
    return None


def _draws(model: Model, theta: Theta, n: Any, covariates: Any) -> Datasets:
    inputs = Inputs(np.zeros(2, np.uint32), state_of(model, theta, n, covariates), covariates, None)
    sampler = sampler_for(model, model, n, inputs)
    count = draws_to_test(sampler.problem.work)
    return Datasets(Data(sampler(inputs, np.arange(count)), covariates), shared=True)


@in_float64
def check(
    model: Model, theta: Theta, *, n: Any, covariates: Any = None, y: Any = None
) -> CheckReport:
    """Test a model at ``theta`` before trusting it.

    The pivot is checked against the log-density by an exact identity, at one data set. The sampler
    is checked by simulation, against Bartlett's identities for the score.

    Parameters
    ----------
    model, covariates
        As in `infer`.
    theta
        Plausible values of the parameters.
    n
        The sample size, as in `simulate`.
    y
        The data set to check the pivot at; by default one is drawn.

    Returns
    -------
    CheckReport
        True if no check failed. It prints each of them.

    References
    ----------
    Bartlett (1953), *Biometrika* 40.

    Examples
    --------
    >>> import tangent as tg
    >>> from tangent_models import normal
    >>> tg.check(normal.model, {"mu": 0.0, "sigma": 1.0}, n=10).ok
    True
    """
    model = settled(model, covariates)
    if model._complete() is not model:  # what is derived from it cannot be wrong by itself
        return check(model._complete(), theta, n=n, covariates=covariates)
    layout, n = require_model(model), sample_size(n)
    y, covariates = aligned(y, covariates)
    x, covariates = layout.checked_vector(theta, "`theta`"), clean_covariates(covariates)
    model = frozen(model, Call(None if y is None else as_arrays(y, "y"), covariates, (n,)))
    draws = None
    try:
        draws = _draws(model, theta, n, covariates)
    except ModelError:
        if model.sample is not None:
            raise
    if y is None and draws is None:
        made_up = [np.cos(np.arange(size) ** 2.0) for size in np.ravel(n)]
        made_up = [constrain(model.support or real(), values, np) for values in made_up]
        made_up = [np.round(np.abs(values)) if model.discrete else values for values in made_up]
        y = tuple(made_up) if isinstance(n, tuple) else made_up[0]
    data = clean(draws.one().y if y is None and draws else y, covariates, 0)
    results: dict[str, str | None] = {}
    skipped = []
    try:
        problem = bind(model, data)
        results["the log-density has finite derivatives"] = _derivative_problem(problem, data, x)
        if (route := best_route(problem)) is PIVOT:
            try:
                results["the pivot matches the log-density"] = _pivot_problem(problem, data, x)
            except _Skipped as reason:
                skipped.append(str(reason))
        elif route is DISCRETE and draws is not None:
            results["the pivot matches the sampler"] = _mean_problem(problem, draws, x)
        elif route is QUADRATURE and model.sample is None:
            derive = quickly(partial(quadrature.directions, problem, care=1))
            valid = np.isfinite(derive(data, x, np.eye(x.size))).all()
            results["a pivot can be derived"] = None if valid else "A pivot cannot be derived."
        elif route is SUMMATION:
            valid = np.isfinite(quickly(partial(summation.extent, problem))(data, x)).all()
            if valid or model.sample is None:
                results["the masses sum to one"] = None if valid else what_rstar_needs(model)
        elif route is NONE:
            results["r* is available"] = what_rstar_needs(model)
        if model.sample is not None and draws is not None:
            results["the sampler matches the log-density"] = _sampler_problem(problem, draws, x)
        else:
            skipped.append("the sampler, since the model has none of its own")
    except ModelError as error:
        results["the model can be used"] = str(error)
    passed = tuple(name for name, found in results.items() if found is None)
    return CheckReport(passed, tuple(filter(None, results.values())), tuple(skipped))
