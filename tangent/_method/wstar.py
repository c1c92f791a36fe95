"""w and w*, for a vector interest. In their `Deviates`, r is √w, and r + adjustment is ±√w*."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.status import Status
from .arrays import Array, Namespace, code
from .ascent import Peak
from .linalg import dot, inner, solve, vecdot
from .newton import normals_of
from .rstar import Deviates, FullFit, blank_failures, is_on_plateau, verdict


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
) -> Deviates:
    """Skovgaard's (2001) w* = w (1 − log γ / w)², where with M = ψ_θ G⁻¹ ψ_θᵀ

        γ = det φ_θ(θ̂) / det φ_θ(θ̃) · √(|det K| / (det ĵ |det M|))
            · |αᵀMα|^(d/2) / (w^(d/2 − 1) uᵀ(φ(θ̂) − φ(θ̃))).

    G is the information of data whose estimate would be θ̃. A tilt stands in for a move of the
    data only over a short way, so G comes from ``moved``: the tilt of data that were first carried
    to θ̃ along their pivot. In an exponential family that changes nothing.
    """
    w, dimension = xp.maximum(2 * (fit.loglik - peak.loglik), 0.0), null.normals.shape[-2]
    usable = xp.isfinite(moved.information).all(axis=(-2, -1))[..., None, None]
    information = xp.where(usable, moved.information, tilt.information)
    pull = dot(null.normals, tilt.score)
    spread = inner(null.normals, solve(xp, information, null.normals.mT, pivoting=pivoting)[0].mT)
    score_statistic = xp.abs(vecdot(pull, dot(spread, pull)))
    volume = peak.determinant / xp.abs(solve(xp, spread, pull, pivoting=pivoting)[1])
    scale = fit.phi_determinant / tilt.phi_determinant * xp.sqrt(volume)
    distance = vecdot(tilt.u, fit.phi - null.phi)
    gamma = scale * (score_statistic / w) ** (dimension / 2) * w / distance

    status = code(xp, ~(gamma > 0), Status.OPPOSITE_SIGNS)
    status = code(xp, ~xp.isfinite(scale + null.phi[..., 0]), Status.NO_DIRECTIONS, status)
    found = Deviates(
        wald=wald,
        r=xp.sqrt(w),
        adjustment=-xp.log(gamma) / xp.sqrt(w),
        nuisance=xp.zeros_like(w),
        slope=xp.zeros_like(w),
        x=peak.x,
        status=verdict(xp, fit, peak, status),
        doubtful=is_on_plateau(xp, peak.basis, bounded),
    )
    return blank_failures(xp, found, fit)
