"""r, q and r*, from the full and the constrained maximum."""

from typing import NamedTuple

import numpy as np

from .._base.status import OK, Status
from .._base.tolerances import is_higher
from .arrays import Array, Namespace, code
from .ascent import Peak
from .linalg import dot, rsqrt, solve, vecdot

# A standard error this large on a log or logit scale may be rounding noise on a plateau.
PLATEAU = 30.0
_WORST_CONDITION = 1e8  # of φ_θ at the estimate; past it, V has lost a dimension
_NEGLIGIBLE = 1e-6  # q as a share of r
_FAILED, _ABOVE = int(Status.CONSTRAINED_FIT_FAILED), int(Status.HIGHER_MAXIMUM)


class FullFit(NamedTuple):
    """The maximum likelihood fit. Derivatives are along ``basis``, where ĵ is the identity."""

    x: Array
    loglik: Array
    basis: Array
    estimate: Array
    standard_error: Array
    heading: Array  # the unit vector along which the interest grows fastest
    phi: Array
    phi_slope: Array  # of φ along the heading
    phi_determinant: Array  # NaN if there is no usable φ
    magnitude: Array  # of the numbers that were added to give the log-likelihood
    status: Array


class Deviates(NamedTuple):
    """The statistics at a tested value. Whatever could not be computed is NaN."""

    wald: Array
    r: Array
    adjustment: Array  # r* − r
    nuisance: Array  # the part of the adjustment due to the nuisance parameters
    slope: Array  # of the interest at the constrained fit, relative to that at the estimate
    x: Array
    status: Array
    doubtful: Array  # the maximum may be rounding noise, or an ascent that failed went higher


def standard_error_of(xp: Namespace, basis: Array, gradient: Array) -> tuple[Array, Array]:
    """√(ψ_θ ĵ⁻¹ ψ_θᵀ), and the heading."""
    slope = dot(basis.mT, gradient)
    # Scaling first keeps the squares of a huge or tiny interest finite.
    largest = xp.abs(slope).max(axis=-1)
    scaled = slope / largest[..., None]
    error = largest * xp.sqrt(vecdot(scaled, scaled))
    return error, slope / error[..., None]


def regular_determinant(xp: Namespace, phi_slopes: Array, pivoting: bool = True) -> Array:
    """det φ_θ at the estimate, or NaN. In the fit's basis that matrix is near the identity."""
    probe = xp.broadcast_to(np.cos(np.arange(phi_slopes.shape[-1])), phi_slopes.shape[:-1])
    column, determinant = solve(xp, phi_slopes, probe, pivoting=pivoting)
    condition = xp.abs(column).max(axis=-1) * xp.abs(phi_slopes).max(axis=(-2, -1))
    return xp.where(condition < _WORST_CONDITION, determinant, np.nan)


def is_on_plateau(xp: Namespace, basis: Array, bounded: np.ndarray) -> Array:
    """Whether a bounded parameter has so large a standard error that it may be at an end."""
    return xp.where(bounded, vecdot(basis, basis), 0.0).max(axis=-1) > PLATEAU**2


def likelihood_root(xp: Namespace, fit: FullFit, value: Array, loglik: Array) -> Array:
    """r = sign(ψ̂ − ψ₀) √(2(ℓ(θ̂) − ℓ(θ̃))), given the constrained log-likelihood."""
    deviance = xp.maximum(2 * (fit.loglik - loglik), 0.0)
    return xp.where(fit.estimate < value, -1.0, 1.0) * xp.sqrt(deviance)


def across(
    xp: Namespace, determinant: Array, normal: Array, phi_slopes: Array, pivoting: bool = True
) -> Array:
    """ψ_θ φ_θ⁻¹ det φ_θ / √(−det K) at the constrained fit. ``normal`` is ψ_θ scaled to length one,
    so that −det K is the ``determinant`` along the constraint."""
    contrast, volume = solve(xp, phi_slopes, normal, pivoting=pivoting)
    return contrast * (volume * rsqrt(xp, determinant))[..., None]


def departure(
    xp: Namespace,
    fit: FullFit,
    peak: Peak,
    normal: Array,
    phi: Array,
    phi_slopes: Array,
    pivoting: bool = True,
) -> tuple[Array, Array]:
    """q, the standardised distance between the two fits in the canonical parameter φ.

        q = ψ_θ φ_θ⁻¹(θ̃) (φ(θ̂) − φ(θ̃)) · det φ_θ(θ̃) / det φ_θ(θ̂) · √(det ĵ / −det K)

    This is the q of Fraser, Reid and Wu (1999); det ĵ is one. The second result is the factor of q
    that the nuisance parameters contribute (Pierce and Peters, 1992).
    """
    contrast, scale = (
        across(xp, peak.determinant, normal, phi_slopes, pivoting),
        fit.phi_determinant,
    )
    return vecdot(contrast, fit.phi - phi) / scale, vecdot(contrast, fit.phi_slope) / scale


def modified_root(
    xp: Namespace,
    fit: FullFit,
    value: Array,
    peak: Peak,
    gradient: Array,
    canonical: tuple[Array, Array],
    bounded: np.ndarray,
    pivoting: bool = True,
) -> Deviates:
    """Barndorff-Nielsen's (1986) r* = r + log(q / r) / r, with Wald's statistic and r.

    ``gradient`` is ψ_θ at the constrained maximum ``peak``, and ``canonical`` is φ with its
    derivatives there.
    """
    wald = (fit.estimate - value) / fit.standard_error
    r = likelihood_root(xp, fit, value, peak.loglik)
    normal = dot(fit.basis.mT, gradient) / fit.standard_error[..., None]
    slope = xp.sqrt(vecdot(normal, normal))
    normal = normal * (1 / slope)[..., None]
    q, nuisance = departure(xp, fit, peak, normal, *canonical, pivoting)
    # Beyond a pole, as of a ratio, the interest falls on the way to larger values; q follows that.
    q_over_r = xp.where(vecdot(gradient, peak.x - fit.x) * wald > 0, xp.abs(q / r), q / r)

    # Where φ_θ is singular, as a skew-normal's is at no slant, q is zero but for rounding.
    is_singular = xp.isnan(regular_determinant(xp, canonical[1], pivoting))
    status = code(xp, ~(q_over_r > xp.where(is_singular, _NEGLIGIBLE, 0.0)), Status.OPPOSITE_SIGNS)
    status = code(xp, ~xp.isfinite(q), Status.NO_DIRECTIONS, status)
    return Deviates(
        wald=wald,
        r=r,
        adjustment=xp.log(q_over_r) / r,
        nuisance=xp.log(xp.abs(nuisance)) / r,
        slope=slope,
        x=peak.x,
        status=verdict(xp, fit, peak, status),
        doubtful=is_on_plateau(xp, peak.basis, bounded),
    )


def verdict(xp: Namespace, fit: FullFit, peak: Peak, status: Array) -> Array:
    """The status, with any failure of the constrained fit first."""
    status = code(xp, peak.status != OK, _FAILED, status)
    stalled = peak.status == int(Status.NO_INTERIOR_MAXIMUM)
    status = code(xp, stalled, Status.CONSTRAINED_BOUNDARY, status)
    return code(xp, has_r(status) & is_higher(peak.loglik, fit.loglik), _ABOVE, status)


def strain_of(found: Deviates, xp: Namespace = np) -> Array:
    """Above one, the adjustment swamps r, as where a profile flattens out or turns. One that is due
    to the nuisance parameters alone may be large and still right."""
    information = found.adjustment - found.nuisance
    size = xp.minimum(xp.abs(found.adjustment), 2 * xp.abs(information))
    return size / xp.fmax(xp.abs(found.r), 1.0)


def is_beaten(loglik: Array, highest: Array, full_loglik: Array) -> Array:
    """Whether a constrained maximum is not the highest. Above the estimate lie only spikes."""
    is_spike = is_higher(highest, full_loglik, converged=False)
    return is_higher(highest, loglik, converged=False) & ~is_spike


def has_r(status: Array) -> Array:
    """Whether the constrained maximum stands."""
    return (status != _FAILED) & (status != _ABOVE)


def blank_deviates(xp: Namespace, fit: FullFit) -> Deviates:
    """Zeros at the estimate, to start a loop with."""
    zero = xp.zeros_like(fit.loglik)
    return Deviates(zero, zero, zero, zero, zero, fit.x, xp.zeros_like(fit.status), zero > 0)


def blank_failures(xp: Namespace, found: Deviates, fit: FullFit) -> Deviates:
    """NaN in place of whatever a status has spoilt."""
    fitted = fit.status == OK
    complete = fitted & (found.status == OK)
    return found._replace(
        wald=xp.where(fitted, found.wald, np.nan),
        r=xp.where(fitted & has_r(found.status), found.r, np.nan),
        adjustment=xp.where(complete, found.adjustment, np.nan),
        nuisance=xp.where(complete, found.nuisance, np.nan),
        status=xp.where(fitted, found.status, fit.status),
    )
