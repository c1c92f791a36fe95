"""Newton's step, with or without the constraint that holds the interest at a value."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .arrays import Array, Namespace
from .linalg import dot, inner, rsqrt, vecdot, whiten

_LEAST_WEIGHT = 1e-100  # keeps a matrix of zeros factorable


class Quadratic(NamedTuple):
    """The log-likelihood and any constraint near a point. Derivatives are along a basis."""

    loglik: Array
    score: Array
    information: Callable[[Array], Array]  # −ℓ_θθ − αψ_θθ, given the multiplier α or None
    gap: Array = None  # ψ − ψ₀, in any units
    slopes: Array = None  # a row for each entry of the gap


class Step(NamedTuple):
    """A Newton step from ``x``, and the quadratic model behind it."""

    x: Array
    loglik: Array
    move: Array
    length: Array  # in standard errors
    slope: Array  # of the Lagrangian along the move
    curvature: Array
    whitening: Array
    pivots: Array
    least_pivot: Array
    gap: Array = None
    mixing: Array = None  # turns the gap into distances in standard errors
    multiplier: Array = None
    stride: Array = None  # the move's length along the basis


def normals_of(xp: Namespace, slopes: Array) -> tuple[Array, Array]:
    """Orthonormal rows that span the constraints' gradients, and the matrix that makes them."""
    gram = inner(slopes, slopes)
    mixing = rsqrt(xp, gram) if gram.shape[-1] == 1 else whiten(xp, gram)[0].mT
    return inner(mixing, slopes.mT), mixing


def _free_step(xp: Namespace, x: Array, near: Quadratic) -> Step:
    whitening, pivots, least = whiten(xp, near.information(None))
    whitened = dot(whitening.mT, near.score)
    gain = vecdot(whitened, whitened)
    move = dot(whitening, whitened)
    return Step(x, near.loglik, move, xp.sqrt(gain), gain, gain, whitening, pivots, least)


def _constrained_step(xp: Namespace, x: Array, near: Quadratic) -> Step:
    normals, mixing = normals_of(xp, near.slopes)
    pull = dot(normals, near.score)
    multiplier = -dot(mixing.mT, pull)
    tilted = near.information(multiplier)

    # The tilted information need be positive only along the constraint. Replacing its normal
    # part by a positive weight gives a matrix that `whiten` can judge and solve.
    bend = inner(normals, tilted)
    normal_bend = inner(normals, bend)
    weight = xp.abs(tilted).max(axis=(-2, -1))[..., None] + _LEAST_WEIGHT
    sideways_bend = bend - inner(normal_bend, normals.mT)
    shift = 0.5 * (bend + sideways_bend - weight[..., None] * normals)
    correction = inner(shift.mT, normals.mT)
    whitening, pivots, least = whiten(xp, tilted - correction - correction.mT)
    pivots = pivots * xp.where(np.arange(x.shape[-1]) < pull.shape[-1], 1 / weight, 1.0)

    across = -dot(mixing, near.gap)
    residual = near.score - dot(normals.mT, pull)
    whitened = dot(whitening.mT, residual - dot(sideways_bend.mT, across))
    sideways = dot(whitening, whitened)
    move = sideways + dot(normals.mT, across - dot(normals, sideways))
    gain = vecdot(whitened, whitened)
    return Step(
        x=x,
        loglik=near.loglik,
        move=move,
        length=xp.sqrt(gain + vecdot(across, across)),
        slope=vecdot(residual, move),
        curvature=gain + vecdot(across, 2 * dot(bend, move) - dot(normal_bend, across)),
        whitening=whitening,
        pivots=pivots,
        least_pivot=least,
        gap=near.gap,
        mixing=mixing,
        multiplier=multiplier,
        stride=xp.sqrt(vecdot(move, move)),
    )


def newton_step(xp: Namespace, x: Array, basis: Array | None, near: Quadratic) -> Step:
    """The move to the maximum of the quadratic: ĵ⁻¹ℓ_θ, or with a constraint the solution of

        K (move, ·) = (ℓ_θ, ψ₀ − ψ),    K = [[−ℓ_θθ − αψ_θθ, ψ_θᵀ], [ψ_θ, 0]].

    Where the information is not positive definite it is made so, and the move still climbs.
    """
    step = (_free_step if near.gap is None else _constrained_step)(xp, x, near)
    return step if basis is None else step._replace(move=dot(basis, step.move))
