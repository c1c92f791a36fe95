"""An interval for one more observation, calibrated by the parametric bootstrap.

Let z be an increasing pivot for the new value. Data and a new value are drawn from the fit, and z
is recorded at the estimate from those data. Its quantiles, carried back through z at the real
estimate, are the limits (Beran, 1990). They are exact when that record is itself a pivot.
"""

import hashlib
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.compiler import quickly
from .._base.errors import ArgumentError, ConvergenceError, DataError, ModelError
from .._base.limits import MOST_KEPT_DRAWS
from .._base.options import probability, whole_number
from .._base.recent import Recent
from .._base.results import ConfidenceInterval
from .._base.status import OK
from .._method.routes import PIVOT, best_route, summation
from .._model.data import Data, clean_covariates
from .._model.estimand import named
from .._model.frequencies import to_simulate
from .._model.frozen import require_unchanged
from .._model.law import Law, least_count
from .._model.problem import Problem, bind
from .._model.ranges import constrain, unconstrain
from .._model.sampler import seed_words, size_argument
from .._runtime.devices import spread
from .._simulation import pilot
from .._simulation.bootstrap import require_few_losses
from .._simulation.design import Inputs
from .._simulation.drawing import state_at
from .._simulation.replications import capacity_of, fitted, job_at, sampler_for
from .._stepwise.batch import Batch
from .._stepwise.maxima import Maxima
from .._tracing.formula import key_of

_ROWS_PER_CALL = 512
_MOVES = np.concatenate([-(2.0 ** np.arange(200, -56, -1)), 2.0 ** np.arange(-55, 201)])
_UNCHANGED = 1e-8  # relative: the earlier terms, when an observation is added


def _meaningless(reason: str) -> ModelError:
    return ModelError(f"One more observation has no meaning for this model: {reason}.")


def _extended(covariates: Any, new: Any, n: int) -> Any:
    """With one more row in each array that has a row for each observation."""
    if not any(leaf.shape[:1] == (n,) for leaf in jax.tree.leaves(covariates)):
        if new is not None:
            raise ArgumentError("The model has no covariates that differ between observations.")
        return covariates
    if new is None:
        raise ArgumentError("Give the new observation's `covariates`.")

    def extend(old: np.ndarray, row: Any) -> np.ndarray:
        if old.shape[:1] != (n,):
            return old
        row = clean_covariates(row)
        if np.shape(row) not in (old.shape[1:], (1, *old.shape[1:])):
            raise DataError(
                f"The new row must have the shape {old.shape[1:]}, not {np.shape(row)}."
            )
        return np.concatenate([old, np.reshape(row, (1, *old.shape[1:]))])

    try:
        return jax.tree.map(extend, covariates, new)
    except ValueError as error:
        if isinstance(error, DataError):
            raise
        raise DataError("The new covariates must have the structure of the old.") from None


def _score(problem: Problem, covariates: Any, x: jax.Array, y: jax.Array) -> jax.Array:
    """A monotone pivot for the last of the values."""
    data = Data(y, covariates)
    if best_route(problem) is PIVOT:
        return problem.pivot(x, data)[-1]

    def terms(last: jax.Array, x: jax.Array) -> jax.Array:
        return problem.flat_terms(data, y.at[-1:].set(last), x)[-1:]

    law = Law.of(problem.model, terms, x)
    if problem.model.discrete:
        return law.mid_p(y[-1:])[0]
    limits = jnp.array([[-np.inf, y[-1]], [y[-1], np.inf]])[..., None]
    below, above = jax.vmap(law.log_probability)(*limits)
    return (below - above)[0]


def _program(problem: Problem) -> Any:
    return quickly(
        lambda covariates, *rows: jax.lax.map(lambda row: _score(problem, covariates, *row), rows)
    )


def _scores(problem: Problem, covariates: Any, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    x, parts = np.broadcast_to(x, (len(y), problem.layout.size)), []
    for begin in range(0, len(y), _ROWS_PER_CALL):
        rows = np.minimum(begin + np.arange(_ROWS_PER_CALL), len(y) - 1)
        parts.append(problem.cached(_program)(covariates, x[rows], y[rows]))
    return np.concatenate(parts)[: len(y)]


def _longer(batch: Batch, covariates: Any) -> tuple[Problem, Data]:
    """The problem with one more observation, if the model allows one."""
    data = to_simulate(batch.likelihood.datasets.one())
    problem = bind(batch.problem.model, data)
    if problem.model._no_next:
        raise _meaningless(problem.model._no_next)
    if not isinstance(data.y, np.ndarray) or data.y.ndim != 1:
        raise _meaningless("the data are not one series of numbers")
    if batch.route.directions is None:
        raise _meaningless("there is no pivot or distribution function for it")
    y = np.append(data.y, np.median(data.y) if not problem.model.discrete else data.y.min())
    longer = Data(y, _extended(data.covariates, covariates, len(data.y)))
    try:
        other = bind(problem.model, longer)
    except (ModelError, DataError) as error:
        raise _meaningless(f"its functions do not take {len(y)} values ({error})") from error
    x, route = batch.fit.x[0], best_route(problem)
    if route is PIVOT or other.has_scalar_terms():
        function = Problem.pivot if route is PIVOT else Problem.terms
        before, after = (
            quickly(partial(function, p))(x, d) for p, d in ((problem, data), (other, longer))
        )
        if np.allclose(before, after[:-1], rtol=_UNCHANGED, atol=_UNCHANGED * np.abs(before).max()):
            return other, longer
    raise _meaningless("adding one would change the law of the others")


def _recent(_: Problem) -> Recent:
    return Recent(1)


def _refits(batch: Batch, y: np.ndarray, seed: int) -> np.ndarray:
    """The estimates from the rows of ``y``; NaN where there is none."""
    start = batch.fit.x[0]
    job = job_at(batch, start, batch.fit.estimate[0], seed, ["r"])
    job = pilot.planned(job, start, len(y), "auto", "stepwise")

    def estimates(rows: np.ndarray) -> np.ndarray:
        maxima = fitted(job, y[rows], local=True).maxima
        return np.where(maxima.status[:, None] == OK, maxima.x, np.nan)

    parts = np.array_split(np.arange(len(y)), -(-len(y) // capacity_of(job)))
    return np.concatenate(list(spread(estimates, parts)))


def _inverse(problem: Problem, data: Data, x: np.ndarray, target: float) -> float:
    """The least new value whose score reaches the target, or for a falling score, falls to it."""

    def misses(free: np.ndarray) -> np.ndarray:
        y = np.tile(data.y, (len(free), 1))
        y[:, -1] = free if problem.model.discrete else constrain(problem.support, free, np)
        return _scores(problem, data.covariates, x, y) - target

    if problem.model.discrete:
        for block in range(0, summation.MOST_BLOCKS, _ROWS_PER_CALL // summation.BLOCK):
            counts = summation.counts_in(problem, block, np)[0] + np.arange(_ROWS_PER_CALL)
            if (reached := misses(counts) >= 0).any():
                count = counts[reached.argmax()]
                # No mid-p value reaches one, so the first that does is of an impossible count.
                own, following = misses(np.array([count, count + 1]))
                return float(count - (own == following))
        raise ConvergenceError("A prediction limit lies beyond the counts that can be summed.")
    free = unconstrain(problem.support, data.y, np)
    grid = free[-1] + _MOVES * (np.ptp(free) or 1.0)
    for _ in range(7):
        found = misses(grid)
        crossings = np.flatnonzero(np.sign(found[:-1]) * np.sign(found[1:]) <= 0)
        if not crossings.size:
            raise ConvergenceError("The new value's pivot never reaches a prediction limit.")
        cell = crossings[np.argmin(np.abs(crossings - len(grid) / 2))]
        grid = np.linspace(grid[cell], grid[cell + 1], _ROWS_PER_CALL)
    return float(constrain(problem.support, grid[0], np))


def prediction_interval(
    maxima: Maxima, level: float, covariates: Any, replications: int, seed: int
) -> ConfidenceInterval:
    """For one data set."""
    tail, replications = (1 - probability(level)) / 2, whole_number(replications, "replications")
    layout = maxima.problem.layout
    batch = Batch(maxima, named(layout, layout.estimated()[:1]))  # any interest serves for refits
    if tail * replications < 5:
        raise ArgumentError(f"{replications} replications cannot resolve a level of {level}.")
    if replications * batch.problem.size > MOST_KEPT_DRAWS:
        raise ArgumentError(
            f"{replications:,} replications of {batch.problem.size:,} values are past a "
            f"prediction's limit of {MOST_KEPT_DRAWS:,} values in all. Lower `replications`."
        )
    require_unchanged(batch.problem.model)
    problem, data = _longer(batch, covariates)
    if problem.model.discrete and np.isinf(least_count(problem.model)):
        raise ModelError("A prediction interval needs counts that have a least value.")
    x = batch.fit.x[0]
    model, n, words = (
        problem.model,
        problem.cached(size_argument),
        seed_words(whole_number(seed, "seed", least=0)),
    )
    inputs = Inputs(words, state_at(model, x, n, data.covariates), data.covariates, None)
    y = sampler_for(model, model, n, inputs)(inputs, np.arange(replications))
    # The earlier values are usually the same draws for any new row, and so are their fits.
    earlier = np.ascontiguousarray(y[:, :-1])
    key = (
        hashlib.sha256(earlier.data).digest(),
        x.tobytes(),
        key_of(jax.tree.leaves(batch.likelihood.datasets.data)),
    )
    estimates = batch.problem.cached(_recent).under(key, partial(_refits, batch, earlier, seed))
    solved = ~np.isnan(estimates[:, 0])
    scores = _scores(problem, data.covariates, estimates[solved], y[solved])
    scores = scores[~np.isnan(scores)]
    require_few_losses(lost := replications - len(scores), replications)
    share = (tail * replications - lost) / len(scores)
    if share <= 0:
        raise ConvergenceError(
            f"{lost} bootstrap samples could not be fitted, as many as a tail has."
        )
    targets = np.quantile(scores, [share, 1 - share], method="inverted_cdf")
    low, high = sorted(_inverse(problem, data, x, target) for target in targets)
    return ConfidenceInterval(low, high)
