"""Tests of a vector interest. They reuse `Root`: r is √w, and r + adjustment is ±√w*."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.status import Status
from . import routes
from .derivatives import along, jacobian
from .fit import Fit, objective_of
from .likelihood import Sample
from .linalg import dot, inner, solve
from .newton import Budget, Objective, Peak, climb, code, normals_of
from .root import Root, blank_failures, is_beaten, verdict
from .routes import contour
from .search import constrained_restarts, maximise_constrained


class Frame(NamedTuple):
    """The interest at the estimate."""

    estimate: Array
    slopes: Array  # a row for each entry, along the fit's basis
    normals: Array
    mixing: Array  # turns a change in the interest into independent standard errors


def frame_of(sample: Sample, fit: Fit) -> Frame:
    """From the full fit."""
    estimate, slopes = jacobian(sample.constraints, fit.x, fit.basis, False)
    return Frame(estimate, slopes, *normals_of(slopes))


def constrained(
    sample: Sample, fit: Fit, value: Array, quick: bool
) -> tuple[Objective, Array, Array]:
    """The objective, the first Newton step from the estimate, and the root of Wald's statistic."""
    frame = frame_of(sample, fit)
    objective = objective_of(sample, quick=quick)._replace(
        gap=lambda x: dot(frame.mixing, sample.constraints(x) - value), constraints=value.size
    )
    distance = dot(frame.mixing, value - frame.estimate)
    step = dot(fit.basis, dot(frame.normals.T, distance))
    start = fit.x + step / jnp.maximum(1.0, jnp.max(jnp.abs(step) * objective.bounded))
    return objective, start, jnp.sqrt(dot(distance, distance))


class Null(NamedTuple):
    """The constrained fit, along the full fit's basis."""

    normals: Array
    pull: Array  # the score along them
    tilt: Array  # u, which carries the observed data to those expected under the hypothesis
    phi: Array
    phi_determinant: Array
    expected_information: Array  # for those expected data
    phi_slopes: Array
    phi_bends: Array


def _phi(sample: Sample, fit: Fit, x: Array) -> tuple[Array, Array]:
    return routes.canonical(sample, fit.x, fit.basis, fit.directions, x)


def _tilted(sample: Sample, fit: Fit, x: Array, *phi: Array, quick: bool) -> tuple[Array, ...]:
    """The score, the tilt that cancels it, det φ_θ, and the information after that tilt."""
    slopes, bends = phi
    score, hessian = along(lambda x: dot(fit.basis.T, jax.grad(sample.height)(x)), x, fit.basis)
    tilt, determinant = solve(slopes, score, pivoting=not quick)
    return score, tilt, determinant, dot(bends, tilt) - hessian


def null_at(sample: Sample, fit: Fit, x: Array, quick: bool = False) -> Null:
    """What w* and the directional test need of a constrained maximum."""
    (phi, slopes), (_, bends) = along(partial(_phi, sample, fit), x, fit.basis)
    score, tilt, determinant, information = _tilted(sample, fit, x, slopes, bends, quick=quick)
    normals = normals_of(jacobian(sample.constraints, x, fit.basis, False)[1])[0]
    return Null(normals, dot(normals, score), tilt, phi, determinant, information, slopes, bends)


def _null_information(sample: Sample, fit: Fit, x: Array, null: Null, quick: bool) -> Array:
    """That of data whose estimate would be ``x``.

    A tilt stands in for a move of the data only over a short way, so the data are moved first.
    In an exponential family that changes nothing.
    """
    if sample.problem.route not in contour.CONTINUOUS or sample.likelihood.is_exponential:
        return null.expected_information
    moved = sample.likelihood.of(contour.moved(sample.problem, sample.data, fit.x, x))
    found = _tilted(moved, fit, x, null.phi_slopes, null.phi_bends, quick=quick)[-1]
    return jnp.where(jnp.all(jnp.isfinite(found)), found, null.expected_information)


def joint_at(sample: Sample, fit: Fit, wald: Array, peak: Peak, *, quick: bool = False) -> Root:
    """Skovgaard's w* = (√w - log γ / √w)², from a constrained maximum."""
    null, d = null_at(sample, fit, peak.x, quick), sample.problem.dimension
    w = jnp.maximum(2 * (fit.height - peak.height), 0.0)
    information = _null_information(sample, fit, peak.x, null, quick)
    inverse = solve(information, null.normals.T, pivoting=not quick)[0]
    spread = inner(null.normals, inverse.T)
    score = jnp.abs(dot(null.pull, dot(spread, null.pull)))
    volume = peak.determinant / jnp.abs(solve(spread, null.pull, pivoting=not quick)[1])
    scale = fit.phi_determinant / null.phi_determinant * jnp.sqrt(volume)
    gamma = scale * (score / w) ** (d / 2) * w / dot(null.tilt, fit.phi - null.phi)
    status = code(~(gamma > 0), Status.OPPOSITE_SIGNS)
    status = code(~jnp.isfinite(scale + null.phi[0]), Status.NO_DIRECTIONS, status)
    status, doubtful = verdict(sample, fit, peak, status)
    r, zero = jnp.sqrt(w), jnp.zeros(())
    return blank_failures(
        Root(wald, r, -jnp.log(gamma) / r, zero, zero, peak.x, status, doubtful), fit
    )


def joint_root(sample: Sample, fit: Fit, value: Array, start: Array) -> Root:
    """The statistics at ``value``, by the full search; a finite ``start`` is tried first."""
    objective, first, wald = constrained(sample, fit, value, False)
    start, restarts = jnp.where(jnp.isnan(start), first, start), constrained_restarts(start.size)
    peak, highest = maximise_constrained(objective, start, fit.x, fit.basis, jnp.array(restarts))
    found = joint_at(sample, fit, wald, peak)
    return found._replace(doubtful=found.doubtful | is_beaten(peak.height, highest, fit.height))


class Tilted(NamedTuple):
    """The free maximum for data part of the way from the expected to the observed."""

    shift: Array  # from the constrained fit, along the full fit's basis
    log_weight: Array  # the part of the directional density that needs this maximum
    status: Array


def tilted_fit(sample: Sample, fit: Fit, x: Array, tilt: Array, t: Array, start: Array) -> Tilted:
    """Maximise ℓ - (1 - t) uᵀφ from ``start``, where ``x`` is the constrained fit."""

    def point(shift: Array) -> Array:
        return x + dot(fit.basis, shift)

    # Some routes have no reverse derivative, but each gives φ's own.
    @jax.custom_jvp
    def lean(shift: Array) -> Array:
        return dot(tilt, _phi(sample, fit, point(shift))[0])

    @lean.defjvp
    def lean_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        phi, slopes = _phi(sample, fit, point(*primals))
        return dot(tilt, phi), dot(dot(slopes, tilt), *tangents)

    objective = Objective(
        lambda s: sample.height(point(s)) - (1 - t) * lean(s), np.zeros(x.size, bool)
    )
    peak = climb(objective, start, None, Budget(30, tolerance=1e-9))
    phis, slopes = jax.vmap(lambda x: _phi(sample, fit, x))(jnp.stack([x, point(peak.x)]))
    drop = sample.height(x) - (1 - t) * dot(tilt, phis[0]) - peak.height
    volume = jnp.abs(solve(slopes[1], tilt)[1])
    return Tilted(peak.x, drop + jnp.log(volume) - jnp.log(peak.determinant) / 2, peak.status)


def line_of(sample: Sample, fit: Fit, x: Array) -> tuple[Null, Array]:
    """The `Null`, and the information of the Lagrangian for the observed data."""
    null = null_at(sample, fit, x)
    multiplier = -dot(
        normals_of(jacobian(sample.constraints, x, fit.basis, False)[1])[1].T, null.pull
    )
    slope = jax.grad(lambda x: sample.height(x) + dot(multiplier, sample.constraints(x)))
    return null, -inner(along(slope, x, fit.basis)[1], fit.basis.T)
