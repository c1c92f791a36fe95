"""The integral over a group's random effects, by adaptive Gauss-Hermite quadrature.

With b = Lu and Σ = LLᵀ, a variance of zero is no special case. The nodes are centred on the mode
in u and scaled by its curvature (Liu and Pierce, 1994). Both move with the parameters to first
order, so a gradient is that of the sum itself, however rough. The integral does not depend on where
the nodes lie, so a Hessian needs no more.

Vectors and matrices are lists of arrays with an entry for each group. Axes of length one to three
would make each operation slower, and add more of them.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .data import ravel, unravel

Vector = list[Any]
Triangle = list[Vector]  # the rows of a lower triangular matrix, each up to the diagonal
# Given the parameters and u, each group's log-likelihood.
Conditional = Callable[[Any, Vector], Array]

_JITTER = 1e-12  # of a diagonal entry, so that a singular matrix has a factor with derivatives
_FLATTEST = 0.25  # the least curvature that is believed; the effects' own density has one
_MOST_STEPS = 40
_LAST_STEP, _OFF_CENTRE = 1e-4, 1e-2  # gains that a step promises; the last needs no check
_ROUNDING = 1e-8
_MOST_HERMITE, _LAST_TIME = 50, 5.0  # nodes; the arcsinh of the last of any more
_FURTHEST = 10.0  # from the mode, in u; nothing beyond matters, and it may overflow
_CREEPING = 0.9  # a step as a share of the one before


def dot(left: Vector, right: Vector) -> Any:
    """As far as the shorter one goes."""
    return reduce(operator.add, map(operator.mul, left, right))


def _less(value: Any, left: Vector, right: Vector) -> Any:
    return value - dot(left, right) if left and right else value


def cholesky(matrix: Any, least: float = 0.0) -> Triangle:
    """The lower factor, with pivots ``least`` or more."""
    lower: Triangle = []
    for k in range(len(matrix)):
        row: Vector = []
        for j, above in enumerate(lower):
            row.append(_less(matrix[k][j], row, above) / jnp.where(above[j] > 0, above[j], 1.0))
        diagonal = matrix[k][k] * (1 + _JITTER) if k else matrix[k][k]
        lower.append([*row, lax.sqrt(lax.max(_less(diagonal, row, row), least))])
    return lower


def whitened(lower: Triangle, vector: Vector) -> Vector:
    """L⁻¹ times the vector."""
    found: Vector = []
    for row, entry in zip(lower, vector, strict=True):
        found.append(_less(entry, row, found) / row[-1])
    return found


def coloured(lower: Triangle, vector: Vector) -> Vector:
    """L⁻ᵀ times the vector."""
    found: Vector = []
    for k in reversed(range(len(lower))):
        column = [row[k] for row in lower[k + 1 :]]
        found.insert(0, _less(vector[k], column, found) / lower[k][k])
    return found


def _joint(values: Array, u: Vector) -> Array:
    return values - 0.5 * dot(u, u)


def _expansion(conditional: Conditional, theta: Any, u: Vector) -> tuple[Array, Vector, Triangle]:
    """`_joint`, its slope in u, and the factor of its curvature."""
    size = len(u)
    axes = [[lax.full_like(own, j == k) for j, own in enumerate(u)] for k in range(size)]

    @partial(jax.jit, inline=True)
    def along(first: Vector, second: Vector) -> tuple[Array, Array, Array]:
        def once(u: Vector) -> tuple[Array, Array]:
            return jax.jvp(partial(conditional, theta), (u,), (first,))

        (value, slope), (_, bend) = jax.jvp(once, (u,), (second,))
        return value, slope, bend

    slopes, curvature = [], []
    for k, axis in enumerate(axes):
        (value, *_), (slope, *_), bends = zip(
            *(along(axis, own) for own in axes[: k + 1]), strict=True
        )
        slopes.append(slope - u[k])
        curvature.append([float(j == k) - bend for j, bend in enumerate(bends)])
    return _joint(value, u), slopes, cholesky(curvature, _FLATTEST)


class Modes(NamedTuple):
    """Of each group's u."""

    centre: Vector
    factor: Triangle  # of the curvature there


class _Search(NamedTuple):
    u: Any
    value: Any
    step: Any  # Newton's
    gain: Any  # that it promises
    multiple: Any  # of it, to try next


def _inner(left: Vector, right: Vector) -> Array:
    product = dot(left, right)
    return product if product.ndim == 1 else jnp.sum(product, axis=0)


def _chosen(flags: Array, new: Array, old: Array) -> Array:
    return lax.select(lax.broadcast(flags, old.shape[:-1]), new, old)


def _advised(expand: Callable[[Vector], Any], u: Vector) -> tuple[Array, Vector, Array]:
    value, slope, factor = expand(u)
    standard = whitened(factor, slope)
    return value, coloured(factor, standard), dot(standard, standard)


def searched(advise: Callable[[Vector], Any], zeros: Vector, last: float = _LAST_STEP) -> Vector:
    """The modes of groups that lie along a last axis, by safeguarded Newton steps. ``advise`` gives
    the value, the step and the gain that it promises."""
    ones = np.ones(zeros[0].shape[-1])

    def advance(state: tuple[_Search, Any]) -> tuple[_Search, Any]:
        old, count = state
        u = [own + old.multiple * step for own, step in zip(old.u, old.step, strict=True)]
        value, step, gain = advise(u)
        rose = value >= old.value - _ROUNDING * (1 + lax.abs(value))
        rose |= (gain < old.gain) & (old.gain < _OFF_CENTRE)  # rounding may hide the rise
        # Down the side of an exponential Newton's steps are all of one length, and far too short.
        creeps = _inner(step, old.step) > _CREEPING * _inner(old.step, old.step)
        new = _Search(u, value, step, gain, lax.max(2 * old.multiple * creeps, 1.0))
        # With no finite value even at the start, the group is given up.
        old = old._replace(gain=old.gain * (count > 0), multiple=old.multiple / 4)
        choose = partial(_chosen, rose & lax.is_finite(value + gain))
        return jax.tree.map(choose, new, old), count + 1

    def unfinished(state: tuple[_Search, Any]) -> Array:
        return jnp.any(state[0].gain * state[0].multiple > last) & (state[1] < _MOST_STEPS)

    start = _Search(zeros, -np.inf * ones, zeros, ones, ones)
    end, _ = lax.while_loop(unfinished, advance, (start, np.zeros((), int)))
    found, share = end.gain * end.multiple < _OFF_CENTRE, lax.min(end.multiple, 1.0)
    pairs = zip(end.u, end.step, strict=True)
    return [_chosen(found, own + share * step, np.nan * zeros[0]) for own, step in pairs]


def modes(conditional: Conditional, theta: Any, groups: int, size: int) -> tuple[Modes, Modes]:
    """With their drifts: a row of derivatives for each value of the parameters.

    NaN where one was not found, since nodes anywhere else would give a wrong integral.
    """
    expand = jax.jit(partial(_expansion, conditional))
    centre = searched(partial(_advised, partial(expand, theta)), [np.zeros(groups)] * size)

    def change(axis: Any) -> Any:
        along_u = [jnp.full(groups, axis[count + k]) for k in range(size)]
        at, changes = jax.jvp(expand, (theta, centre), (unravel(axis, theta), along_u))
        return at[2], *changes[1:]

    count = sum(leaf.size for leaf in jax.tree.leaves(theta))
    factor, slopes, factors = jax.vmap(change, out_axes=(None, 0, 0))(np.eye(count + size))
    move = coloured(factor, whitened(factor, [own[:count] for own in slopes]))
    stretch = jax.tree.map(lambda a: a[:count] + dot(list(a[count:]), move), factors)
    # A parameter that is held at an end, as a variance of zero, has no derivative.
    return Modes(centre, factor), jax.tree.map(
        lambda a: lax.select(lax.is_finite(a), a, lax.full_like(a, 0)), Modes(move, stretch)
    )


def _rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """The points, and the logarithms of weights that sum a standard normal's kernel to one."""
    if nodes <= _MOST_HERMITE:
        points, weights = np.polynomial.hermite_e.hermegauss(nodes)
        return points, np.log(weights / weights.sum()) + points**2 / 2
    # What needs so many has a cliff beside its mode and a long tail beyond, as for a group of
    # zeros. The trapezoidal rule on this scale resolves both, with a hundredth of Hermite's error.
    times, step = np.linspace(-_LAST_TIME, _LAST_TIME, nodes, retstep=True)
    return np.sinh(times), np.log(step * np.cosh(times) / np.sqrt(2 * np.pi))


def log_integrals(
    conditional: Conditional, theta: Any, found: Modes, drifts: Modes, nodes: int
) -> Array:
    """log ∫ exp(conditional(θ, u)) N(u; 0, I) du for each group, with ``nodes`` in each dimension.

    No derivatives may pass through the `modes`.
    """
    # This shift has no length, but its derivatives make the nodes follow the mode. Around fixed
    # nodes, the information of a group with much data is a difference of huge numbers.
    shift = (flat := ravel(theta)) - lax.stop_gradient(flat)
    centre, factor = jax.tree.map(lambda own, drift: own + shift @ drift, found, drifts)
    points, logs = _rule(nodes)
    grid = np.array(list(product(points, repeat=len(centre)))).T[..., None]
    log_weights = np.array([sum(own) for own in product(logs, repeat=len(centre))])[:, None]
    offsets = coloured(factor, list(grid))
    if nodes > _MOST_HERMITE:
        offsets = [jnp.clip(own, -_FURTHEST, _FURTHEST) for own in offsets]
    u = list(map(operator.add, offsets, centre))
    terms = _joint(jax.vmap(partial(conditional, theta))(u), u) + log_weights
    top = jnp.max(lax.stop_gradient(terms), axis=0)
    log_determinant = reduce(operator.add, (lax.log(row[-1]) for row in factor))
    return lax.log(jnp.sum(lax.exp(terms - top), axis=0)) + (top - log_determinant)
