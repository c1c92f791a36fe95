"""`check`: do a model's log-density, pivot and sampler describe the same distribution?"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.compiler import quickly
from .._base.errors import ModelError
from .._base.options import sample_size
from .._fitting.diagnose import nan_derivative
from .._kernel.routes import quadrature, summation
from .._model.censored import Censored
from .._model.data import Data, clean, clean_covariates, ravel, take, unravel
from .._model.model import Model
from .._model.params import Theta
from .._model.problem import Problem, bind, require_model, settled, what_rstar_needs
from .._model.ranges import constrain, real
from .._model.tracing import differentiating
from .._runtime.scope import in_float64
from .._simulation.design import Design, Inputs, Job
from .._simulation.drawing import state_of
from .._simulation.runner import runner_for

_DRAWS = 4000
_ALARM = 5.0  # Monte Carlo standard errors
_LARGEST_DENSE = 2000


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


def _is_biased(values: np.ndarray) -> np.ndarray:
    error = values.std(axis=0) / np.sqrt(len(values))
    return np.asarray(~(np.abs(values.mean(axis=0)) <= _ALARM * error + 1e-12))


def _derivative_problem(problem: Problem, data: Data, x: np.ndarray) -> str | None:
    if not np.isfinite(problem.log_likelihood(jnp.asarray(x), data)):
        return "The log-density is not finite for data drawn at theta."
    with differentiating("`log_density` twice", "Rewrite it without that function."):
        return nan_derivative(problem, data, x)


def _pivot_problem(problem: Problem, data: Data, x: np.ndarray) -> str | None:
    """A pivot's own density, f(y) / |det z_y|, is constant as θ and y move together along V."""

    def pivot(x: jax.Array, y: jax.Array) -> jax.Array:
        return problem.pivot(x, data._replace(y=unravel(y, data.y)))

    def parts(x: jax.Array, y: jax.Array) -> tuple[jax.Array, jax.Array]:
        height = problem.log_likelihood(x, data._replace(y=unravel(y, data.y)))
        return height, jax.jacfwd(pivot, 1)(x, y)

    y = ravel(data.y)
    with differentiating("`pivot`", "Leave it out, and V is derived from the log-density."):
        in_theta, in_y = (np.asarray(a) for a in quickly(jax.jacfwd(pivot, (0, 1)))(x, y))
    if not (np.isfinite(in_theta).all() and np.isfinite(in_y).all()):
        return "A derivative of the pivot is NaN or infinite."
    try:
        inverse = np.linalg.inv(in_y)
    except np.linalg.LinAlgError:
        return "The pivot does not determine y: its Jacobian in y is singular."
    moved = quickly(lambda dx, dy: jax.jvp(parts, (x, y), (dx, dy))[1])
    wrong = []
    for axis, direction in zip(np.eye(x.size), -(inverse @ in_theta).T, strict=True):
        own, _ = moved(axis, 0 * direction)
        height, jacobian = moved(axis, direction)
        stretch = np.sum(inverse.T * np.asarray(jacobian))
        wrong.append(
            not abs(height - stretch) <= 1e-6 * (abs(own) + abs(height) + abs(stretch)) + 1e-9
        )
    if any(wrong):
        return (
            "The pivot and the log-density disagree: the pivot's distribution changes with "
            f"{problem.layout.listed(np.array(wrong))}."
        )
    return None


def _over_draws(function: Any, draws: Data) -> Any:
    return jax.tree.map(np.asarray, quickly(partial(jax.lax.map, function))(draws))


def _mean_problem(problem: Problem, draws: Data, x: np.ndarray) -> str | None:
    residuals = _over_draws(lambda data: problem.pivot(jnp.asarray(x), data), draws)
    if _is_biased(residuals.sum(axis=1)) or _is_biased(residuals).mean() > 0.2:
        return "The pivot and the sampler disagree: y - mean(theta) does not average to zero."
    return None


def _sampler_problem(problem: Problem, draws: Data, x: np.ndarray) -> str | None:
    """Bartlett's identities: the score has mean zero, and variance equal to the information."""

    def moments(data: Data) -> jax.Array:
        score = jax.grad(problem.log_likelihood)(x, data)
        return jnp.stack([score, score**2 + jnp.diag(jax.hessian(problem.log_likelihood)(x, data))])

    wrong = _is_biased(_over_draws(moments, draws)).any(axis=0)
    if wrong.any():
        return (
            "The sampler and the log-density disagree: the score in "
            f"{problem.layout.listed(wrong)} has the wrong mean or variance, or is not finite."
        )
    return None


def _draws(model: Model, theta: Theta, x: np.ndarray, n: Any, covariates: Any) -> Data:
    position = np.array(0, np.int32)
    state = state_of(model, theta, n, covariates)
    inputs = Inputs(np.zeros(2, np.uint32), state, covariates, position, x[0])
    runner = runner_for(Job(Design(model, None, model, n, ()), inputs, ()))
    return runner.data(inputs, np.arange(min(_DRAWS, max(runner.capacity // 4, 128))))


@in_float64
def check(
    model: Model, theta: Theta, *, n: Any, covariates: Any = None, y: Any = None
) -> CheckReport:
    """Test a model at ``theta`` before trusting it.

    The pivot is checked against the log-density by an exact identity, at one data set of size
    ``n`` (or at ``y``). The sampler is checked by simulation.
    """
    model = settled(model, covariates)
    if isinstance(model, Censored):  # its probabilities are derived, so only the base can be wrong
        return check(model.uncensored(), theta, n=n, covariates=covariates)
    layout, n = require_model(model), sample_size(n)
    x, covariates = layout.checked_vector(theta, "`theta`"), clean_covariates(covariates)
    draws = None
    try:
        draws = _draws(model, theta, x, n, covariates)
    except ModelError:
        if model.sample is not None:
            raise
    if y is None and draws is None:
        made_up = [np.cos(np.arange(size) ** 2.0) for size in np.ravel(n)]
        made_up = [constrain(model.support or real(), values, np) for values in made_up]
        made_up = [np.round(np.abs(values)) if model.discrete else values for values in made_up]
        y = tuple(made_up) if isinstance(n, tuple) else made_up[0]
    data = clean(take(draws, 0).y if y is None else y, covariates, 0)
    results: dict[str, str | None] = {}
    skipped = []
    try:
        problem = bind(model, None, data)
        results["the log-density has finite derivatives"] = _derivative_problem(problem, data, x)
        if problem.route == "pivot" and problem.size <= _LARGEST_DENSE:
            results["the pivot matches the log-density"] = _pivot_problem(problem, data, x)
        elif problem.route == "pivot":
            skipped.append(f"the pivot, which is checked only up to n = {_LARGEST_DENSE}")
        elif problem.route == "discrete" and draws is not None:
            results["the pivot matches the sampler"] = _mean_problem(problem, draws, x)
        elif problem.route == "quadrature" and model.sample is None:
            derive = quickly(partial(quadrature.directions, problem, careful=True))
            valid = np.isfinite(derive(data, x, np.eye(x.size))).all()
            results["a pivot can be derived"] = None if valid else "A pivot cannot be derived."
        elif problem.route == "summation":
            valid = np.isfinite(quickly(partial(summation.extent, problem))(data, x)).all()
            if valid or model.sample is None:
                results["the masses sum to one"] = None if valid else what_rstar_needs(model)
        elif problem.route == "none":
            results["r* is available"] = what_rstar_needs(model)
        if model.sample is not None and draws is not None:
            results["the sampler matches the log-density"] = _sampler_problem(problem, draws, x)
        else:
            skipped.append("the sampler, since the model has none of its own")
    except ModelError as error:
        results["the model can be used"] = str(error)
    passed = tuple(name for name, found in results.items() if found is None)
    return CheckReport(passed, tuple(filter(None, results.values())), tuple(skipped))
