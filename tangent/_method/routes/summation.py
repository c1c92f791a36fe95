"""φ for independent counts: Skovgaard's covariance, as a sum over the support.

The sum is taken in panels of 16 counts each. Far from zero a mass function is usually smooth, so
there a panel's counts are spread out and weighted, as in Gauss's rule. The masses must then still
sum to one; if they do not, the panels are shortened, in the end until no count is left out.
"""

import math
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._base.tolerances import SUM_ROUNDING, TOTAL_MASS
from ..._model.data import Data, ravel
from ..._model.frequencies import weighted
from ..._model.law import least_count
from ..._model.problem import Problem
from ..arrays import along
from ..linalg import MOST_UNROLLED

NEEDS = (
    "The counts must be independent, with one term each, and their mass function must sum to "
    "one over a `support` that is not too wide (262,144 values). Supply the pivot "
    "`y - mean(theta)`, or `sample`."
)
BLOCK, MOST_BLOCKS = 16, 2**14
# Masses: of a tail to leave out, and of a count that cannot occur.
_NEGLIGIBLE, _NEVER = 1e-12, 1e-28
_SMOOTH = 2e-8  # the error of the total, when some counts are left out
_LEVELS = 36  # of the lengths of panels, each twice the one before
# A panel's length over its distance from zero, which is quartered at each try.
_TRIES, _FIRST_GROWTH = 7, 2.0
_SPREAD = 8  # how many such panels the masses may reach below the least count


@cache
def _rules() -> tuple[np.ndarray, np.ndarray]:
    """For each level, whole offsets near Gauss's nodes, and weights exact for polynomials."""
    offsets, weights, degrees = [], [], np.arange(1, BLOCK)
    for length in BLOCK * 2.0 ** np.arange(_LEVELS):
        # The recurrence of the polynomials that are orthonormal on 0, ..., length - 1.
        steps = degrees * np.sqrt((length**2 - degrees**2) / (4 * degrees**2 - 1)) / 2
        centre = (length - 1) / 2
        nodes = np.rint(np.linalg.eigvalsh(np.diag(steps, -1)) + centre)
        values = [np.zeros(BLOCK), np.ones(BLOCK)]
        for before, step in zip([0.0, *steps], steps, strict=False):
            values.append(((nodes - centre) * values[-1] - before * values[-2]) / step)
        offsets.append(nodes)
        weights.append(np.linalg.solve(values[1:], length * np.eye(BLOCK)[0]))
    return np.array(offsets), np.array(weights)


def _panel(start: Array, growth: Array) -> tuple[Array, Array, Array]:
    """Its steps from the start of the support, their weights, and where the next panel starts."""
    lengths = BLOCK * 2.0 ** np.arange(_LEVELS)
    longest = jnp.maximum(growth * start, BLOCK)
    chosen = (lengths <= longest) & (longest < np.append(lengths[1:], np.inf))
    # As a product, which NumPy can run too. The barrier keeps XLA from a slow way of doing it.
    rule = lax.optimization_barrier(chosen.astype(float)) @ np.column_stack([*_rules(), lengths])
    return start + rule[:BLOCK], rule[BLOCK:-1], start + rule[-1]


def _counts_at(problem: Problem, steps: Any, xp: Any = jnp) -> Any:
    """With no lower end to the support, the counts alternate in sign."""
    if math.isinf(least_count(problem.model)):
        return xp.where(steps % 2 == 1, -(steps + 1) / 2, steps / 2)
    return steps + least_count(problem.model)


def counts_in(problem: Problem, block: Any, xp: Any = jnp) -> Any:
    """The values of one block of consecutive counts."""
    return _counts_at(problem, (block * BLOCK + np.arange(BLOCK)).astype(float), xp)


def _raw_masses(problem: Problem, data: Data, counts: Array, x: Array) -> Array:
    return jax.vmap(lambda k: problem.flat_terms(data, jnp.full(problem.size, k), x))(counts)


def log_masses(problem: Problem, data: Data, counts: Array, x: Array) -> Array:
    """For each of these counts, that of each observation."""
    found = _raw_masses(problem, data, counts, x)
    return jnp.where((counts <= problem.support.high)[:, None] & ~jnp.isnan(found), found, -jnp.inf)


def is_independent(problem: Problem, data: Data, x: Array) -> Array:
    """Whether each term stays as it is when other counts change, and they sum to the total."""
    y, index = ravel(data.y), np.arange(problem.size)
    unmoved = np.stack([index >= 0, index % 2 == 0, index % 2 == 1, index % 3 == 0])
    moved = jnp.where(unmoved, y, jnp.where(y > jnp.min(y), y - 1, y + 1))
    terms = jax.vmap(lambda y: problem.flat_terms(data, y, x))(moved)
    same = ~unmoved | (jnp.abs(terms - terms[0]) <= SUM_ROUNDING * (1 + jnp.abs(terms[0])))
    gap = jnp.sum(weighted(terms[0], data)) - problem.log_likelihood(x, data)
    size = jnp.sum(weighted(1 + jnp.abs(terms[0]), data))
    return jnp.all(same) & (jnp.abs(gap) <= SUM_ROUNDING * size)


def _attempt(
    problem: Problem, data: Data, x: Array, start: Array, growth: Array
) -> tuple[Array, ...]:
    """Where the masses begin to matter, where they end, and the largest error of their totals.
    That is infinite only if they do not end."""
    furthest = 2 * jnp.max(
        jnp.abs(ravel(data.y) - np.nan_to_num(least_count(problem.model), neginf=0.0))
    )

    def add(state: tuple[Array, ...]) -> tuple[Array, ...]:
        first, start, total, count, _ = state
        steps, weights, end = _panel(start, growth)
        logs = log_masses(problem, data, _counts_at(problem, steps), x)
        total = total + jnp.sum(weights[:, None] * jnp.exp(logs), axis=0)
        fading = jnp.all((jnp.exp(logs[-2:]) * end < _NEGLIGIBLE) & (logs[-1] <= logs[-3]))
        # Once the terms have died away, a zero may still be followed by a distant mode.
        complete = (jnp.min(total) > 1 - TOTAL_MASS) | ((growth > 0) & (end > furthest))
        ended = (fading & complete) | (_counts_at(problem, end) > problem.support.high)
        ended |= ~(jnp.max(total) < 1 + TOTAL_MASS)
        return jnp.where(jnp.max(total) < _NEVER, end, first), end, total, count + 1, ended

    begin: tuple[Array, ...] = (start, start, jnp.zeros(problem.size), jnp.zeros(()), start < 0)
    first, end, total, _, ended = lax.while_loop(lambda s: ~s[4] & (s[3] < MOST_BLOCKS), add, begin)
    return first, end, jnp.where(ended, jnp.fmin(jnp.max(jnp.abs(total - 1)), 1.0), np.inf)


def extent(problem: Problem, data: Data, x: Array, *_: Any) -> Array:
    """The steps between which to sum, and the growth of the panels; NaN unless the masses sum to
    one."""
    origin = least_count(problem.model)
    least = jnp.min(ravel(data.y)) - origin if math.isfinite(origin) else 0.0

    def attempt(state: tuple[Array, ...]) -> tuple[Array, ...]:
        tries = state[0]
        growth = jnp.where(tries < _TRIES, _FIRST_GROWTH / 4.0**tries, 0.0)
        start = jnp.where(
            growth > 0, jnp.floor(least * jnp.maximum(1 - _SPREAD * growth, 0.0)), 0.0
        )
        first, end, error = _attempt(problem, data, x, start, growth)
        whole = (growth * end < 2 * BLOCK) & (start == 0)
        valid = error < jnp.where(whole, TOTAL_MASS, _SMOOTH)
        # If no count was left out, only the last try can do better.
        following = jnp.where(whole, jnp.maximum(tries + 1, _TRIES), tries + 1)
        # Shorter panels would end even sooner.
        following = jnp.where(jnp.isinf(error), _TRIES + 1, following)
        return following, valid, jnp.stack([first, end, growth])

    begin: Any = (jnp.zeros(()), jnp.array(False), jnp.zeros(3))
    _, valid, found = lax.while_loop(lambda s: ~s[1] & (s[0] <= _TRIES), attempt, begin)
    return jnp.where(valid & is_independent(problem, data, x), found, jnp.nan)


def _products(left: Array, right: Array) -> Array:
    """Of each pair of tables, summed. XLA vectorises a sum over the first axis of a table."""
    if len(right) > MOST_UNROLLED:
        return jnp.tensordot(left, right, ((1, 2), (1, 2)))
    return lax.optimization_barrier(jnp.sum(left[:, None] * right, axis=2)).sum(axis=2)


def canonical(
    problem: Problem, data: Data, fitted: Array, basis: Array, reach: Array, x: Array
) -> tuple[Array, Array]:
    """φ(θ) = Σ f(y; θ̂) (ℓ(θ; y) − ℓ(θ̂; y)) ℓ_θ(θ̂; y) (Skovgaard, 1996), and its derivatives.

    The sum is over the observations, and over the counts within this `extent`. The two points
    may have a basis each.
    """

    def expanded(counts: Array, x: Array, basis: Array) -> tuple[Array, Array]:
        return along(partial(_raw_masses, problem, data, counts), x, basis)

    def add(state: tuple[Array, ...]) -> tuple[Array, ...]:
        steps, weights, following = _panel(state[0], reach[2])
        counts = _counts_at(problem, steps)
        # As one batch, the two take half as long to trace and to compile.
        (logs, others), (scores, slopes) = jax.vmap(expanded, axes)(counts, points, basis)
        used = (counts <= problem.support.high)[:, None] & (logs > math.log(_NEVER))
        masses = weighted(weights[:, None] * jnp.exp(logs), data)
        moments, gains, slopes = (
            jnp.where(used, part, 0.0) for part in (masses * scores, others - logs, slopes)
        )
        phi, products = _products(gains[None], moments)[0], _products(slopes, moments)
        return following, state[1] + phi, state[2] + products

    points, size = jnp.stack([fitted, x]), basis.shape[-1]
    axes = None, 0, 0 if basis.ndim > 2 else None
    zero = 0 * reach[0]  # NaN if there is no extent
    start: tuple[Array, ...] = reach[0], jnp.full(size, zero), jnp.full((size, size), zero)
    _, phi, slopes = lax.while_loop(lambda state: state[0] < reach[1], add, start)
    return phi, slopes
