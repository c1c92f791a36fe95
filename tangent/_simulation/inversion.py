"""A sampler derived from the log-density, by tabulating each observation's quantile function."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from .._base.compiler import quickly
from .._base.errors import DataError, ModelError
from .._base.limits import MOST_TABULATED
from .._base.tolerances import TINY
from .._method.routes.quadrature import free_log_density, is_independent
from .._model.data import Data
from .._model.model import Model
from .._model.problem import Problem, bind
from .._model.ranges import Range, constrain

# The table holds quantiles at these normal scores, so its tails are as fine as its centre.
_SCORES = np.linspace(-7.0, 7.0, 2801)
_GRID = np.linspace(-40.0, 40.0, 8001)  # in the arcsinh of the distance from the mode, in scales
_POWERS = 2.0 ** np.arange(-70, 71)[:, None]
_AT_THE_MODE = 1e-3  # a gain in the log-density that is not worth a move
_ALIKE = 1e-14  # the relative gap between the terms of identically distributed observations
# Shares of the mass: between the odd and the even points of a smooth density, and at its ends.
_ROUGH, _VANISHED = 1e-4, 1e-8
_BALANCED = 1e-3  # the mean of a score, as a share of its mean size
_LEAST_TAIL = 1e-15  # that keeps a normal score finite

Density = Callable[[np.ndarray], np.ndarray]


def _refusal(reason: str) -> ModelError:
    return ModelError(
        f"The model has no sampler, and one cannot be derived: {reason}. That needs independent, "
        "continuous, scalar observations and the right `support`. Supply `sample(key, theta, n)`."
    )


def _mode_and_scale(density: Density, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Found by trying every magnitude, so they may be of any size."""
    moves = np.vstack([[0.0], _POWERS, -_POWERS])
    mode = np.zeros(count)
    for _ in range(100):
        logs = density(mode + moves)
        if (logs.max(axis=0) < logs[0] + _AT_THE_MODE).all():
            break
        mode = mode + moves[logs.argmax(axis=0), 0]
    fallen = (logs[1:] < logs[0] - 0.5).reshape(2, len(_POWERS), count)
    if not np.isfinite(logs[0]).all() or not fallen.any(axis=1).all():
        raise _refusal("the density has no peak")
    return mode, _POWERS[fallen.argmax(axis=1).max(axis=0), 0]


def _programs(problem: Problem) -> tuple[Callable[..., Any], ...]:
    def with_slope(x: jax.Array, data: Data, free: jax.Array) -> Any:
        density = partial(free_log_density, problem, data, free=free)
        return jax.jvp(density, (x,), (jnp.cos(jnp.arange(x.size)),))

    return quickly(jax.vmap(with_slope, (None, None, 0))), quickly(partial(is_independent, problem))


def _bound(model: Model, data: Data) -> Problem:
    try:
        problem = bind(model, data)
    except (ModelError, DataError) as error:
        raise _refusal(f"y cannot be one array of n values ({error})") from error
    if model.discrete or not problem.has_scalar_terms():
        raise _refusal("the observations are discrete, or not one to a term")
    return problem


def quantile_table(model: Model, x: np.ndarray, n: Any, covariates: Any) -> np.ndarray:
    """A row of quantiles on the unconstrained scale for each observation, or one for all."""
    if isinstance(n, tuple):
        raise _refusal("there are several samples")
    data = Data(np.zeros(n), covariates)
    problem = _bound(model, data)
    program, independent = problem.cached(_programs)
    spread = np.linspace(0.0, 1.0, n)
    if not independent(data._replace(y=constrain(problem.support, spread, np)), x):
        probed = np.asarray(program(x, data, spread[None])[0])
        if np.isfinite(probed).all():
            raise _refusal("the observations are dependent")

    def everywhere(points: np.ndarray) -> np.ndarray:
        logs, slopes = (np.asarray(a) for a in program(x, data, points))
        finite = np.isfinite(logs)
        return np.stack([np.where(finite, logs, -np.inf), np.where(finite, slopes, 0.0)])

    def shared(points: np.ndarray) -> np.ndarray:
        laid_out = np.resize(points, (-(-points.size // n), n))
        return everywhere(laid_out).reshape(2, -1, 1)[:, : points.size]

    probe = everywhere(np.repeat(np.array([[-1e3], [-0.7], [0.3], [2.1], [1e3]]), n, axis=1))[0]
    alike = np.isfinite(probe).any() and np.allclose(probe, probe[:, :1], rtol=_ALIKE, atol=0)
    evaluate = shared if alike and covariates is None else everywhere
    if evaluate is everywhere and n > MOST_TABULATED:
        raise _refusal(f"its limit is {MOST_TABULATED:,} observations whose laws differ")
    mode, scale = _mode_and_scale(lambda p: evaluate(p)[0], 1 if evaluate is shared else n)
    points = mode + scale * np.sinh(_GRID)[:, None]
    logs, scores = evaluate(points)
    table = _invert(points, np.exp(logs - logs.max(axis=0)) * np.cosh(_GRID)[:, None], scores)
    # This comes last, as a pole that was taken for the mode would fail it too.
    if not independent(data._replace(y=constrain(problem.support, mode + scale * spread, np)), x):
        raise _refusal("the observations are dependent")
    return table


def _invert(points: np.ndarray, weights: np.ndarray, scores: np.ndarray) -> np.ndarray:
    weights = weights / weights.sum(axis=0)
    rough = np.abs(weights[::2].sum(axis=0) - 0.5) > _ROUGH
    if rough.any() or weights[[0, -1]].max() > _VANISHED:
        raise _refusal("the density jumps, or does not fall to zero")
    pulls = np.where(weights > TINY, np.nan_to_num(scores), 0.0) * weights
    if (np.abs(pulls.sum(axis=0)) > _BALANCED * np.abs(pulls).sum(axis=0)).any():
        raise _refusal("the terms do not integrate to a constant")
    scores_at = scipy.special.ndtri(
        np.clip(np.cumsum(weights, axis=0) - weights / 2, _LEAST_TAIL, 1 - _LEAST_TAIL)
    )
    columns = zip(scores_at.T, points.T, strict=True)
    return np.array([np.interp(_SCORES, z, quantiles) for z, quantiles in columns])


def draw_from_table(key: jax.Array, table: jax.Array, n: Any, support: Range) -> jax.Array:
    """One data set."""
    place = (jax.random.normal(key, (n,)) - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
    left = jnp.clip(place.astype(int), 0, len(_SCORES) - 2)
    rows = np.arange(n) % len(table)
    low, high = table[rows, left], table[rows, left + 1]
    return constrain(support, low + (place - left) * (high - low))
