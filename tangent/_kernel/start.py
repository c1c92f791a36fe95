"""A starting point of the right order of magnitude, found without derivatives."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .derivatives import Function

_POWERS = 4.0 ** np.arange(-22, 23)
_FREE_MOVES = np.concatenate([[0.0], _POWERS, -_POWERS])
_LOG_MOVES = 0.25 * np.arange(1, len(_POWERS) + 1) ** 1.45
_BOUNDED_MOVES = np.concatenate([[0.0], _LOG_MOVES, -_LOG_MOVES])
SWEEPS = 6


def _reachable(scores: Array) -> Array:
    """Which moves can be walked to without crossing a valley, or a plateau's worth of tolls."""
    sides = scores[1:-1].reshape(2, -1)
    record = lax.cummax(jnp.maximum(sides, scores[0]), axis=1)
    blocked = jnp.cumsum(sides < record - 0.5, axis=1) > 0
    return jnp.concatenate([jnp.array([True]), ~blocked.ravel(), jnp.array([False])])


def knees(log_likelihood: Function, x: Array, bounded: np.ndarray) -> Array:
    """For each bounded coordinate that lies on a plateau, the nearest value that matters."""
    moves, level = _BOUNDED_MOVES, log_likelihood(x)

    def knee(axis: Array) -> Array:
        heights = lax.map(lambda move: log_likelihood(x + move * axis), moves)
        # A change further out on the plateau is more likely to be rounding.
        lengths = np.abs(moves) * jnp.where(moves * jnp.sum(x * axis) > 0, 3.0, 1.0)
        nearest = jnp.argmin(jnp.where(jnp.abs(heights - level) > 0.5, lengths, jnp.inf))
        move = jnp.asarray(moves)[nearest]
        return jnp.where(jnp.abs(move) > 2, move, 0.0) * axis

    return x + jnp.sum(lax.map(knee, np.eye(x.size)[bounded]), axis=0)


def rough_start(
    log_likelihood: Function,
    x: Array,
    bounded: np.ndarray,
    y: Array,
    sweeps: Array | int = SWEEPS,
    *,
    cautious: bool = False,
) -> Array:
    """Move one coordinate at a time by the best of many magnitudes, or to the data's centre.

    Far out on a plateau a log-density may be mere rounding. A ``cautious`` search stays away.
    """
    centre = jnp.mean(y, where=jnp.isfinite(y))
    index = jnp.arange(x.size)
    moves = np.stack([_FREE_MOVES, _BOUNDED_MOVES])
    # A toll on long moves keeps the search off plateaus, where Newton's method sees no slope.
    tolls = np.stack([0.02 * np.log1p(np.abs(_FREE_MOVES)), 0.1 * np.abs(_BOUNDED_MOVES)])
    kinds = jnp.asarray(bounded, np.int32)

    def height(point: Array) -> Array:
        value = log_likelihood(point)
        return jnp.where(jnp.isfinite(value), value, -jnp.inf)

    def move(state: tuple[Array, ...]) -> tuple[Array, ...]:
        point, best, count, last_gain = state
        j = count % x.size
        kind = kinds[j]
        # If no single move has given a finite value, set the other free coordinates too.
        lost = (count >= x.size) & jnp.isinf(best)
        point = jnp.where(lost & ~bounded, jnp.where(count // x.size % 2, 1.0, 0.1), point)
        values = jnp.append(point[j] + jnp.asarray(moves)[kind], jnp.where(kind, 0.0, centre))
        heights = lax.map(lambda v: height(jnp.where(index == j, v, point)), values)
        scores = heights - jnp.append(jnp.asarray(tolls)[kind], 0.02)
        if cautious:
            scores = jnp.where((kind == 0) | _reachable(scores), scores, -jnp.inf)
        choice = jnp.argmax(scores)
        settled = heights[choice] - heights[0] < 1.0
        return (
            jnp.where(index == j, values[choice], point),
            heights[choice],
            count + 1,
            jnp.where(settled, last_gain, count),
        )

    def unsettled(state: tuple[Array, ...]) -> Array:
        _, _, count, last_gain = state
        return (count < sweeps * x.size) & (count <= last_gain + x.size)

    start: tuple[Array, ...] = (
        x,
        jnp.full((), -jnp.inf),
        jnp.zeros((), int),
        jnp.full((), -1, int),
    )
    return lax.while_loop(unsettled, move, start)[0]
