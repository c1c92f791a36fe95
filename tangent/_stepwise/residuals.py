"""Normal quantile residuals, Φ⁻¹(F(y)), at a maximum (Dunn and Smyth, 1996)."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from .._base.errors import ModelError
from .._method.routes import NONE, PIVOT, pivot, quadrature, summation
from .._model.data import Data, alone, ravel, unravel
from .._model.frequencies import frequencies_of, written_out
from .._model.law import Law
from .._model.problem import Problem, bind
from .._model.ranges import Range, between, positive
from .._model.tails import slope_of
from .directions import linearise
from .likelihood import Likelihood
from .maxima import Maxima

_EXACT = 1e-7  # for each observation, in an identity between log-densities
_NORMALISED = 1e-4  # the spread of the logarithms of the totals
_LONGEST_SERIES = 2000  # for which each value is integrated by itself, in time n²
_MOST_COUNTS = 2**27  # masses to add
_ONE = np.zeros(1, int)
_SHARES_MOVED = np.array([0.0, 0.01, 0.02, 0.03])  # of the way to a neighbour, to probe a pivot


def _none(reason: str) -> ModelError:
    return ModelError(f"This model has no quantile residuals: {reason}.")


def _scores(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """From the two tails, which need not sum to one. The nearer keeps its digits."""
    total = np.logaddexp(below, above)
    nearer = scipy.special.ndtri_exp(np.minimum(below, above) - total)
    return np.where(below < above, nearer, -nearer)


def _diagonal(problem: Problem, data: Data, x: jax.Array) -> jax.Array:
    return slope_of(partial(pivot.of_data, problem, data, x), ravel(data.y))[1]


def _from_the_pivot(likelihood: Likelihood, x: np.ndarray) -> np.ndarray | None:
    """If its own density, f / |det z_y|, shows it to be standard normal, or uniform."""
    (y,), sets = likelihood.y, np.zeros(4, int)
    # Data between neighbouring observations of a series stay in its support.
    shares = _SHARES_MOVED[:, None] * np.cos(np.arange(y.size)) ** 2
    others, points = y + shares * (np.roll(y, 1) - y), np.tile(x, (len(sets), 1))
    axes = np.tile(np.eye(x.size), (len(sets), 1, 1))
    found = linearise(likelihood, sets, points, axes, others, determinant=True)
    density = likelihood.derivatives(sets, points, axes, others)[0] - found.log_determinant
    z, tolerance = found.values, _EXACT * np.sqrt(y.size)
    if np.ptp(density + (z * z).sum(axis=1) / 2) < tolerance < np.ptp(density):
        scores = z[0]
    elif np.ptp(density) < tolerance and ((z >= 0) & (z <= 1)).all():
        scores = scipy.special.ndtri(z[0])
    else:
        return None
    falls = (likelihood.run(_diagonal, _ONE, x[None])[0] < 0).mean() > 0.9
    return (-scores if falls else scores) if np.isfinite(scores).all() else None


def _independent_tails(support: Range, problem: Problem, data: Data, x: Any, *ends: Any) -> Any:
    return problem.law(data, x)._replace(support=support).log_probability(*ends)


def _conditional_tails(support: Range, problem: Problem, data: Data, x: Any, *ends: Any) -> Any:
    """Of each value with the others held, if its term is its density given the past."""
    y, index = ravel(data.y), jnp.arange(problem.size)
    whole = partial(problem.flat_terms, data, x=x)

    def one(row: tuple[jax.Array, ...]) -> jax.Array:
        place, low, high = row

        def term(value: jax.Array, _: Any) -> jax.Array:
            return whole(jnp.where(index == place, value, y))[place][None]

        looks_ahead = jax.jvp(whole, (y,), (jnp.where(index > place, 1.0, 0.0),))[1][place] != 0
        found = Law(term, x, support).log_probability(low[None], high[None])[0]
        return jnp.where(looks_ahead, jnp.nan, found)

    return jax.lax.map(one, (index, *ends))


def _continuous(likelihood: Likelihood, x: np.ndarray, low: Any, high: Any) -> np.ndarray:
    """The logarithms of the masses below, between and above the limits."""
    problem, y = likelihood.problem, likelihood.y[0]
    independent = likelihood.run(quadrature.is_independent, _ONE, x[None])[0]
    if not independent and problem.size > _LONGEST_SERIES:
        raise _none(f"a series with no normal pivot may have up to {_LONGEST_SERIES} values")
    tails = _independent_tails if independent else _conditional_tails
    guesses = [
        own for own in (positive(), between(0, 1)) if own.low < y.min() and y.max() < own.high
    ]
    ends = np.array([0 * y - np.inf, low, high, 0 * y + np.inf])
    for support in [problem.support, *guesses * (problem.model.support is None)]:
        points, sets = np.tile(x, (3, 1)), np.zeros(3, int)
        masses = likelihood.run(tails, sets, points, ends[:-1], ends[1:], options=(support,))
        clipped = np.clip(ends, support.low, support.high)
        masses = np.where(clipped[:-1] == clipped[1:], -np.inf, masses)
        totals = scipy.special.logsumexp(masses, axis=0)
        if np.isfinite(totals).all() and (independent or np.ptp(totals) < _NORMALISED):
            return masses
    raise _none("its terms are not smooth densities of one value each, over the `support`")


def _sums(problem: Problem, data: Data, x: jax.Array, block: jax.Array) -> jax.Array:
    counts = summation.counts_in(problem, block)
    masses, sides = jnp.exp(summation.log_masses(problem, data, counts, x)), counts[:, None]
    chosen = jnp.stack([sides < ravel(data.y), sides == ravel(data.y), sides > ravel(data.y)])
    return jnp.sum(jnp.where(chosen, masses, 0.0), axis=1)


def _counts(likelihood: Likelihood, x: np.ndarray) -> np.ndarray:
    """The logarithms of the masses below, at and above each count."""
    model, data = likelihood.problem.model, likelihood.datasets.one()
    (first, end, _), size = likelihood.run(summation.extent, _ONE, x[None])[0], likelihood.y.size
    if np.isnan(end) and model.support is None and np.isin(likelihood.y, (0, 1)).all():
        binary = bind(replace(model, support=between(0, 1)), data)
        return _counts(Likelihood(binary, alone(data), NONE), x)
    if np.isnan(end):
        raise _none("its terms are not those of independent counts, with masses that sum to one")
    if (end - first) * size > _MOST_COUNTS:
        raise _none("the counts spread over too many values to add")
    blocks = np.arange(first // summation.BLOCK, end // summation.BLOCK + 1)
    run = partial(likelihood.run, _sums, cost=summation.BLOCK)
    parts = np.array_split(blocks, -(-len(blocks) * size // 2**20))
    sums = [run(0 * own.astype(int), np.tile(x, (len(own), 1)), own).sum(0) for own in parts]
    return np.log(np.maximum(np.sum(sums, 0), np.array([[0.0], [np.finfo(float).tiny], [0.0]])))


def quantile_residuals(maxima: Maxima, seed: int) -> Any:
    """Of the one data set, shaped like it."""
    likelihood, problem, x = maxima.likelihood, maxima.problem, maxima.x[0]
    data, model = likelihood.datasets.one(), problem.model
    if frequencies_of(data) is not None:
        problem = bind(model, data := written_out(data))
        likelihood = Likelihood(problem, alone(data), likelihood.route)
    if model._no_residuals:
        raise _none(model._no_residuals)
    if likelihood.route is PIVOT and (scores := _from_the_pivot(likelihood, x)) is not None:
        return unravel(scores, data.y)
    y, low, high = model._bracketed(data.y)
    problem, data = problem.complete, data._replace(y=y)
    likelihood = Likelihood(problem, alone(data), NONE)
    if not problem.has_scalar_terms():
        raise _none("its log-density has not one term for each value, and it has no normal pivot")
    masses = _counts(likelihood, x) if model.discrete else _continuous(likelihood, x, low, high)
    shares = np.random.default_rng(seed).uniform(size=problem.size)
    below, above = (
        np.logaddexp(masses[k], masses[1] + np.log(s)) for k, s in ((0, shares), (2, 1 - shares))
    )
    return unravel(_scores(below, above), data.y)
