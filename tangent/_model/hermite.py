"""The integral over a group's random effects, by adaptive Gauss-Hermite quadrature.

With b = Lu and Σ = LLᵀ, a variance of zero is no special case. The nodes are centred on the mode
in u and scaled by its curvature (Liu and Pierce, 1994). The integral does not depend on where they
lie, so with enough of them the scale needs no derivatives, and the centre only rough ones.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Given u for each group, each group's log-likelihood.
Conditional = Callable[[Array], Array]

_JITTER = 1e-12  # of a diagonal entry, so that a singular matrix has a smooth factor
_FLATTEST = 0.25  # the least curvature that is believed; the effects' own density has one
_MOST_STEPS = 40
_CENTRED, _OFF_CENTRE = 1e-8, 1e-2  # gains that a further step promises
_CREEPING = 0.9  # a step as a share of the one before


def cholesky(matrix: Array, least: float = 0.0) -> Array:
    """The lower factor of small matrices on the last two axes, with pivots ``least`` or more."""
    size, rest, columns = matrix.shape[-1], matrix, []
    for k in range(size):
        floor = least + _JITTER * jnp.abs(matrix[..., k, k]) * bool(k)
        pivot = jnp.sqrt(jnp.maximum(rest[..., k, k], floor))[..., None]
        column = jnp.where(
            np.arange(size) > k, rest[..., k] / jnp.where(pivot > 0, pivot, 1.0), 0.0
        )
        columns.append(jnp.where(np.arange(size) == k, pivot, column))
        rest = rest - column[..., None] * column[..., None, :]
    return jnp.stack(columns, axis=-1)


def _whitening(curvature: Array) -> Array:
    """W with W Wᵀ the inverse of each matrix."""
    lower, size = cholesky(curvature, _FLATTEST), curvature.shape[-1]
    rows: list[Array] = []
    for k in range(size):
        known = sum(lower[..., k, j, None] * rows[j] for j in range(k))
        rows.append((np.eye(size)[k] - known) / lower[..., k, k, None])
    return jnp.stack(rows, axis=-1)


def _times(matrix: Array, vector: Array) -> Array:
    return jnp.sum(matrix * vector[..., None, :], axis=-1)


class _Search(NamedTuple):
    u: Any
    value: Any
    whitening: Any
    step: Any  # Newton's
    multiple: Any  # of it, to try next
    gain: Any  # that it promises
    count: Any


def modes(conditional: Conditional, groups: int, size: int) -> tuple[Array, Array]:
    """The mode of each group's u, and the whitening there, by safeguarded Newton steps.

    It is NaN where it was not found, since nodes anywhere else would give a wrong integral.
    """

    def joint(u: Array) -> tuple[Array, Array]:
        values = conditional(u) - jnp.sum(u * u, axis=-1) / 2
        return jnp.sum(values), values

    def advance(state: _Search) -> _Search:
        def along(axis: Any) -> Any:
            tangent = jnp.broadcast_to(axis, trial.shape)
            return jax.jvp(jax.grad(joint, has_aux=True), (trial,), (tangent,))

        trial = state.u + state.multiple[:, None] * state.step
        (slope, value), (bends, _) = jax.vmap(along, out_axes=(None, 1))(np.eye(size))
        whitening = _whitening(-bends)
        whitened = _times(whitening.mT, slope)
        step, promise = _times(whitening, whitened), jnp.sum(whitened * whitened, axis=-1)
        rose = value >= state.value - _CENTRED * (1 + jnp.abs(value))
        rose |= (promise < state.gain) & (state.gain < _OFF_CENTRE)  # rounding may hide the rise
        rose &= jnp.isfinite(value + promise)
        # Down the side of an exponential Newton's steps are all of one length, and far too short.
        creeps = jnp.sum((step - _CREEPING * state.step) * state.step, axis=-1) > 0
        return _Search(
            u=jnp.where(rose[:, None], trial, state.u),
            value=jnp.where(rose, value, state.value),
            whitening=jnp.where(rose[:, None, None], whitening, state.whitening),
            step=jnp.where(rose[:, None], step, state.step),
            multiple=jnp.where(
                rose,
                jnp.where(creeps, 2 * jnp.maximum(state.multiple, 0.5), 1.0),
                state.multiple / 4,
            ),
            # With no finite value even at the start, the group is given up.
            gain=jnp.where(rose, promise, state.gain * (state.count > 0)),
            count=state.count + 1,
        )

    def unfinished(state: _Search) -> Array:
        return jnp.any(state.gain * state.multiple > _CENTRED) & (state.count < _MOST_STEPS)

    zeros, ones = np.zeros((groups, size)), np.ones(groups)
    identity = np.tile(np.eye(size), (groups, 1, 1))
    start = _Search(zeros, -np.inf * ones, identity, zeros, ones, ones, np.zeros((), int))
    end = lax.while_loop(unfinished, advance, start)
    return jnp.where((end.gain * end.multiple < _OFF_CENTRE)[:, None], end.u, np.nan), end.whitening


def log_integrals(conditional: Conditional, centre: Array, whitening: Array, nodes: int) -> Array:
    """log ∫ exp(conditional(u)) N(u; 0, I) du for each group, with ``nodes`` in each dimension."""
    size = centre.shape[-1]
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    grid = np.array(list(product(points, repeat=size)))
    logs = np.log(weights / weights.sum()) + points**2 / 2
    log_weights = np.array([sum(own) for own in product(logs, repeat=size)])

    def joint(u: Array) -> Array:
        return conditional(u) - jnp.sum(u * u, axis=-1) / 2

    # This Newton step has no length, but its derivatives make the nodes follow the mode. Around
    # fixed nodes, the information of a group with much data is a difference of huge numbers.
    slope = jax.grad(lambda u: jnp.sum(joint(u)))(centre)
    centre = centre + _times(whitening, _times(whitening.mT, slope - lax.stop_gradient(slope)))
    terms = jax.vmap(lambda point: joint(centre + _times(whitening, point)))(grid)
    terms = terms + log_weights[:, None]
    top = lax.stop_gradient(jnp.max(terms, axis=0))
    volume = sum(jnp.log(whitening[:, k, k]) for k in range(size))
    return top + jnp.log(jnp.sum(jnp.exp(terms - top), axis=0)) + volume
