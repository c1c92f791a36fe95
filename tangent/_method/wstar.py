"""w and w*, for a vector interest.

In their `Deviates`, r is √w, and r + adjustment is ±√w*. ``nuisance`` is the part of log γ that
arises where the variance grows unevenly between the constraints; it is NaN where w* is not sound.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.status import Status
from .arrays import Array, Namespace, code, smooth_step
from .ascent import Peak
from .linalg import dot, inner, solve, vecdot, whiten
from .newton import normals_of
from .rstar import Deviates, FullFit, blank_failures, is_on_plateau, verdict

# The relative errors in G between which the adjustment fades out.
_SOUND, _UNSOUND = 0.02, 0.3
_FULL_WEIGHT = 0.9
# Where data cannot be moved, the share of G's drift that counts as its error; and the gap between
# the observed and the expected information from which it counts in full.
_SHARE_OF_DRIFT, _CURVED = 0.05, 0.1


class Frame(NamedTuple):
    """The interest at the estimate."""

    estimate: Array
    slopes: Array  # a row for each entry, along the fit's basis
    normals: Array
    mixing: Array  # turns a change in the interest into independent standard errors


def frame_of(xp: Namespace, estimate: Array, slopes: Array) -> Frame:
    """From the interest and its derivatives along the fit's basis."""
    return Frame(estimate, slopes, *normals_of(xp, slopes))


def first_guess(
    xp: Namespace, fit: FullFit, frame: Frame, value: Array, bounded: np.ndarray
) -> tuple[Array, Array]:
    """Newton's step from the estimate to the hypothesis, and the root of Wald's statistic."""
    distance = dot(frame.mixing, value - frame.estimate)
    step = dot(fit.basis, dot(frame.normals.mT, distance))
    longest = xp.maximum(1.0, (xp.abs(step) * bounded).max(axis=-1))
    return fit.x + step / longest[..., None], xp.sqrt(vecdot(distance, distance))


class Null(NamedTuple):
    """The constrained fit, with derivatives along the full fit's basis."""

    normals: Array
    phi: Array
    phi_slopes: Array
    phi_bend: Callable[[Array], Array]  # the Hessian of uᵀφ, given u


class Tilt(NamedTuple):
    """The u that carries some data to those expected under the hypothesis."""

    score: Array
    u: Array
    phi_determinant: Array
    information: Array  # for those expected data


def tilt_of(xp: Namespace, null: Null, score: Array, hessian: Array, pivoting: bool = True) -> Tilt:
    """u = φ_θ⁻ᵀ ℓ_θ, and the information −ℓ_θθ + (uᵀφ)_θθ of the likelihood ℓ − uᵀφ."""
    u, determinant = solve(xp, null.phi_slopes, score, pivoting=pivoting)
    return Tilt(score, u, determinant, null.phi_bend(u) - hessian)


def _size(xp: Namespace, matrix: Array) -> Array:
    return xp.sqrt((matrix * matrix).sum(axis=(-2, -1)))


def _tilt_error(xp: Namespace, whitening: Array, tilt: Tilt, moved: Tilt, r: Array) -> Array:
    """The error of a tilt over the whole way, times the share of it that the move has left."""
    change = inner(inner(whitening.mT, moved.information - tilt.information), whitening.mT)
    error = _size(xp, change) * xp.sqrt(vecdot(moved.score, moved.score)) / r
    return xp.where(xp.isfinite(moved.information).all(axis=(-2, -1)), error, 0.0)


def _drift_error(xp: Namespace, whitening: Array, fit: FullFit, r: Array) -> Array:
    """A share of the change in G⁻¹ for each standard error, unless the family is exponential."""
    gap = fit.phi_slope - fit.heading
    curvature = xp.sqrt(vecdot(gap, gap)) + xp.abs(fit.phi_determinant - 1)
    drift = _size(xp, inner(whitening, whitening) - np.eye(gap.shape[-1])) / r
    return _SHARE_OF_DRIFT * drift * smooth_step(xp, curvature / _CURVED)


def modified_deviance(
    xp: Namespace,
    fit: FullFit,
    wald: Array,
    peak: Peak,
    null: Null,
    tilt: Tilt,
    moved: Tilt,
    bounded: np.ndarray,
    pivoting: bool = True,
    immovable: bool = False,
) -> Deviates:
    """Skovgaard's (2001) w* = w (1 − log γ / w)², where with M = ψ_θ G⁻¹ ψ_θᵀ

        γ = det φ_θ(θ̂) / det φ_θ(θ̃) · √(|det K| / (det ĵ |det M|))
            · |αᵀMα|^(d/2) / (w^(d/2 − 1) uᵀ(φ(θ̂) − φ(θ̃))).

    G is the information of data whose estimate would be θ̃. A tilt stands in for a move of the
    data only over a short way, so G comes from ``moved``: the tilt of data that were first carried
    to θ̃ along their pivot. In an exponential family that changes nothing. Data are ``immovable``
    if they are counts, or have no pivot.

    For d > 1, log γ has a weight. It falls to 0 at the estimate, where log γ / √w has a different
    limit in each direction; and before G or uᵀ(φ(θ̂) − φ(θ̃)) is singular, where log γ is infinite.
    Neither can be singular in an exponential family, so there the weight is 1 for all w > 1.
    """
    w, dimension = xp.maximum(2 * (fit.loglik - peak.loglik), 0.0), null.normals.shape[-2]
    usable = xp.isfinite(moved.information).all(axis=(-2, -1))[..., None, None]
    information = xp.where(usable, moved.information, tilt.information)
    pull = dot(null.normals, tilt.score)
    spread = inner(null.normals, solve(xp, information, null.normals.mT, pivoting=pivoting)[0].mT)
    score_statistic = xp.abs(vecdot(pull, dot(spread, pull)))
    spread_volume = xp.abs(solve(xp, spread, pull, pivoting=pivoting)[1])
    volume = peak.determinant / spread_volume
    uneven = xp.log((score_statistic / vecdot(pull, pull)) ** dimension / spread_volume) / 2
    scale = fit.phi_determinant / tilt.phi_determinant * xp.sqrt(volume)
    distance, r = vecdot(tilt.u, fit.phi - null.phi), xp.sqrt(w)
    gamma = scale * (score_statistic / w) ** (dimension / 2) * w / distance

    adjustment = -xp.log(gamma) / r
    if dimension > 1:
        whitening, _, least_pivot = whiten(xp, information)
        if immovable:
            error = _drift_error(xp, whitening, fit, r)
        else:
            error = _tilt_error(xp, whitening, tilt, moved, r)
        # An exponential family's ℓ is concave in φ, so its distance is at least w / 2.
        weight = smooth_step(xp, 2 * xp.abs(distance) / w)
        weight *= smooth_step(xp, (_UNSOUND - error) / (_UNSOUND - _SOUND))
        holds = (weight > 0) & (gamma > 0) & (least_pivot > 0)
        adjustment = xp.where(holds, xp.maximum(smooth_step(xp, r) * weight * adjustment, -r), 0.0)
        uneven = xp.where(holds & (weight > _FULL_WEIGHT), uneven, np.nan)
    status = code(xp, ~xp.isfinite(adjustment), Status.OPPOSITE_SIGNS)
    status = code(xp, ~xp.isfinite(scale + null.phi[..., 0]), Status.NO_DIRECTIONS, status)
    found = Deviates(
        wald=wald,
        r=r,
        adjustment=adjustment,
        nuisance=uneven,
        slope=xp.zeros_like(w),
        x=peak.x,
        status=verdict(xp, fit, peak, status),
        doubtful=is_on_plateau(xp, peak.basis, bounded),
    )
    return blank_failures(xp, found, fit)
