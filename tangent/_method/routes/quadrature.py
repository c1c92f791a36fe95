"""V from the log-density alone: the pivot is the distribution function.

Row i is -∫ ∂f/∂θ / f(yᵢ) over the lower tail, or the same without the sign over the upper.
Both are integrated by a double-exponential rule, in units of the density's local scale. They
must cancel if f is a density, and the one with the smaller error estimate is used.
"""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._base.tolerances import SUM_ROUNDING
from ..._model.data import Data, ravel
from ..._model.frequencies import weighted
from ..._model.problem import Problem
from ..._model.ranges import constrain, unconstrain
from ..._model.tails import edges_from, slope_of
from ..arrays import along
from . import pivot
from .pivot import gradient_in_y

NEEDS = (
    "A pivot can be derived only for independent, continuous observations with one smooth "
    "log-density term each and the right `support`. Supply `pivot`; or `discrete=True` for "
    "counts; or `sample`, for Skovgaard's approximation."
)
_STEP, _CAREFUL_STEP = 1 / 16, 1 / 128
# The estimate is the error of a rule with twice the step; that of the rule used is near its square.
_TOLERANCE = 1e-4
# Shares of an integral's mass: an error that still lets the two tails be compared, and nothing.
_RELIABLE, _NEGLIGIBLE = 1e-2, 1e-6
_SEPARATE = 1e-8  # the relative slope of a term in other observations, if that is rounding


def free_log_density(problem: Problem, data: Data, x: Array, free: Array) -> Array:
    """Each observation's log-density, after its support is mapped to the real line."""
    y, stretch = slope_of(partial(constrain, problem.support), free)
    return problem.flat_terms(data, y, x) + jnp.log(stretch)


def is_independent(problem: Problem, data: Data, x: Array) -> Array:
    """Whether each term depends on its own observation alone, and they sum to the total."""
    weights = np.random.default_rng(0).uniform(1, 2, problem.size)
    terms = partial(problem.flat_terms, data, x=x)
    values, (plain, uneven) = along(terms, ravel(data.y), np.stack([weights**0, weights], 1))
    separate = jnp.all(jnp.abs(uneven - weights * plain) <= _SEPARATE * jnp.mean(jnp.abs(plain)))
    total = problem.log_likelihood(x, data._replace(lengths=None))
    values, sizes = weighted((values, 1 + jnp.abs(values)), data)
    return separate & (jnp.abs(jnp.sum(values) - total) <= SUM_ROUNDING * jnp.sum(sizes))


def directions(problem: Problem, data: Data, x: Array, basis: Array, care: int) -> Array:
    """V = −F_θ / f at the estimate (Fraser and Reid, 1995), transposed.

    It is NaN if the terms are not independent, smooth densities.
    """
    density = partial(free_log_density, problem, data)
    free = unconstrain(problem.support, ravel(data.y))
    (own, slope), (_, bend) = slope_of(partial(slope_of, partial(density, x)), free)
    scale = lax.rsqrt(slope**2 + jnp.abs(bend))
    spread = jnp.max(free) - jnp.min(free)
    scale = jnp.where(spread > 0, jnp.fmin(scale, spread), scale)

    step = _CAREFUL_STEP if care else _STEP
    t = np.arange(-3.5, 5.25, step)
    distances = np.exp(np.pi / 2 * np.sinh(t))
    weights = step * np.pi / 2 * np.cosh(t) * distances
    signs = np.resize([1.0, -1.0], len(t))

    edges, is_near = edges_from(problem.support, free)

    def tail(task: tuple[Array, Array]) -> tuple[Array, ...]:
        side, edge = task

        def expanded(distance: Array, x: Array) -> Array:
            return density(x, free + side * distance)

        def continued(distance: Array, x: Array) -> Array:
            """As a power law, where floats are too coarse to come nearer an end."""
            inside = expanded(jnp.minimum(distance, edge), x)
            slope = expanded(edge, x) - expanded(edge - 1, x)
            return inside + jnp.where(distance > edge, (distance - edge) * slope, 0.0)

        def add(sums: tuple[Array, ...], node: Any) -> tuple[tuple[Array, ...], None]:
            distance, weight, sign = node
            function = partial(continued if is_near.any() else expanded, scale * distance)
            log_f, scores = along(function, x, basis)
            # Relative to f(yᵢ), an outlier's far tail overflows; its error estimate then says so.
            term = weight * jnp.exp(log_f - own) * scores
            term = jnp.where(jnp.isfinite(log_f) & jnp.isfinite(scores), term, 0.0)
            size = jnp.sum(jnp.abs(term), axis=0)
            return (sums[0] + term, sums[1] + sign * term, sums[2] + size, size), None

        zeros = jnp.zeros((basis.shape[1], free.size))
        start: tuple[Array, ...] = (zeros, zeros, zeros[0], zeros[0])
        integral, difference, mass, last = lax.scan(add, start, (distances, weights, signs))[0]
        return side * integral, jnp.sum(jnp.abs(difference), axis=0), mass, last

    sides = jnp.array([-1.0, 1.0]), jnp.where(is_near, edges, np.inf)
    integrals, errors, masses, lasts = lax.map(tail, sides)
    # Rounding spoils a tail that holds much more mass than its integral.
    doubts = jnp.nan_to_num(errors + SUM_ROUNDING * masses, nan=jnp.inf)
    lower = doubts[0] <= doubts[1]
    accurate = jnp.min(doubts, axis=0) <= _TOLERANCE * jnp.where(lower, masses[0], masses[1])
    imbalance = jnp.sum(jnp.abs(integrals[0] - integrals[1]), axis=0)
    reliable = jnp.sum(errors, axis=0) < _RELIABLE * jnp.sum(masses, axis=0)
    unbalanced = reliable & (
        imbalance > 10 * jnp.sum(errors, axis=0) + _NEGLIGIBLE * jnp.sum(masses, 0)
    )
    diverges = jnp.any(lasts > _NEGLIGIBLE * masses)
    valid = jnp.all(accurate & ~unbalanced) & jnp.any(reliable) & ~diverges
    _, stretch = slope_of(partial(constrain, problem.support), free)
    solution = jnp.where(lower, integrals[0], integrals[1]) * scale * stretch
    return jnp.where(valid & is_independent(problem, data, x), solution, jnp.nan)


def mixed_directions(problem: Problem, data: Data, x: Array, basis: Array, care: int) -> Array:
    """ℓ_θy, which serves as V in a full exponential family: there every V of full rank gives the
    same r*. Each observation has the same weight, to keep φ well conditioned."""
    if care:
        full = directions if problem.model.pivot is None else pivot.directions
        return full(problem, data, x, basis, care)
    mixed = along(partial(gradient_in_y, problem, data), x, basis)[1]
    squares = jnp.sum(mixed * mixed, axis=0)
    return mixed / jnp.where(squares > 0, squares, 1.0)
