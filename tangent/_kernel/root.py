"""r and its adjustment r* - r at one value of the interest."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._base.status import Status
from . import bridge, routes
from .fit import PLATEAU, Fit, objective_of
from .likelihood import Sample
from .linalg import dot, solve
from .newton import Objective, Peak, code, select
from .search import maximise_constrained


class Root(NamedTuple):
    """The statistics at a tested value. Whatever could not be computed is NaN."""

    wald: Any
    r: Any
    adjustment: Any  # r* - r
    nuisance: Any  # the part of the adjustment due to the nuisance parameters
    slope: Any  # of the interest at the constrained fit, relative to that at the estimate
    x: Any
    status: Any
    doubtful: Any  # the maximum may be rounding noise, or an ascent that failed went higher


def blank_root(fit: Fit) -> Root:
    """Zeros of the right shapes, to start a loop with."""
    zero = jnp.zeros(())
    return Root(
        zero, zero, zero, zero, zero, jnp.zeros_like(fit.x), jnp.zeros_like(fit.status), zero > 0
    )


def constrained_objective(sample: Sample, fit: Fit, value: Array, quick: bool = False) -> Objective:
    """The log-likelihood, with the interest held at ``value``."""
    return objective_of(sample, quick=quick)._replace(
        gap=lambda x: (sample.psi(x)[None] - value) * (1 / fit.standard_error)
    )


def verdict(sample: Sample, fit: Fit, peak: Peak, status: Array) -> tuple[Array, Array]:
    """The status, with any failure of the constrained fit first, and whether it is doubtful."""
    status = code(peak.status != Status.OK, Status.CONSTRAINED_FIT_FAILED, status)
    status = code(peak.status == Status.NO_INTERIOR_MAXIMUM, Status.CONSTRAINED_BOUNDARY, status)
    higher = has_r(status) & (fit.height - peak.height < -5e-7 - 5e-12 * jnp.abs(fit.height))
    variances = jnp.where(sample.problem.layout.bounded, dot(peak.basis, peak.basis), 0.0)
    return code(higher, Status.HIGHER_MAXIMUM, status), jnp.max(variances) > PLATEAU**2


def root_at(sample: Sample, fit: Fit, value: Array, peak: Peak, *, quick: bool = False) -> Root:
    """The statistics from a constrained maximum."""
    wald = (fit.estimate - value) / fit.standard_error
    deviance = 2 * (fit.height - peak.height)
    r = jnp.where(wald < 0, -1.0, 1.0) * jnp.sqrt(jnp.maximum(deviance, 0.0))
    raw_gradient = jax.grad(sample.psi)(peak.x)
    gradient = dot(fit.basis.T, raw_gradient) / fit.standard_error
    slope = jnp.sqrt(dot(gradient, gradient))
    phi, jacobian = routes.canonical(sample, fit.x, fit.basis, fit.directions, peak.x)
    # With a unit gradient, -det K is the determinant along the constraint; det ĵ is one.
    contrast, determinant = solve(jacobian, gradient * (1 / slope), pivoting=not quick)
    scale = determinant / fit.phi_determinant * lax.rsqrt(peak.determinant)
    ratio = scale * dot(contrast, fit.phi - phi) / r
    if sample.problem.prior is not None:  # for a posterior, q is a score and needs no φ
        score = dot(dot(fit.basis.T, jax.grad(sample.height)(peak.x)), gradient) / slope
        ratio, phi = score * jnp.sqrt(peak.determinant) / r, fit.x
    # Beyond a pole, as of a ratio, the interest falls on the way to larger values; q follows that.
    ratio = jnp.where(dot(raw_gradient, peak.x - fit.x) * wald > 0, jnp.abs(ratio), ratio)
    status = code(~(ratio > 0), Status.OPPOSITE_SIGNS)
    status = code(~jnp.isfinite(scale + phi[0]), Status.NO_DIRECTIONS, status)
    status, doubtful = verdict(sample, fit, peak, status)
    nuisance = jnp.log(jnp.abs(scale * dot(contrast, fit.phi_slope))) / r
    return Root(wald, r, jnp.log(ratio) / r, nuisance, slope, peak.x, status, doubtful)


def is_beaten(height: Any, highest: Any, full_height: Any) -> Any:
    """Whether a constrained maximum is not the highest. Above the estimate lie only spikes."""
    return (highest > height + 1e-4) & (highest < full_height + 1e-4)


def has_r(status: Array) -> Array:
    """Whether the constrained maximum stands."""
    return (status != Status.CONSTRAINED_FIT_FAILED) & (status != Status.HIGHER_MAXIMUM)


def blank_failures(root: Root, fit: Fit) -> Root:
    """NaN in place of whatever a status has spoilt."""
    fitted = fit.status == Status.OK
    complete = fitted & (root.status == Status.OK)
    return root._replace(
        wald=jnp.where(fitted, root.wald, jnp.nan),
        r=jnp.where(fitted & has_r(root.status), root.r, jnp.nan),
        adjustment=jnp.where(complete, root.adjustment, jnp.nan),
        nuisance=jnp.where(complete, root.nuisance, jnp.nan),
        status=jnp.where(fitted, root.status, fit.status),
    )


def root(sample: Sample, fit: Fit, value: Array, restarts: Array, start: Array) -> Root:
    """The statistics at ``value``, smooth through the estimate; the ascent is from ``start``."""
    window = bridge.window(fit.magnitude)
    # Values that the interest is known to take, at about the bridge's nodes in r.
    points = fit.x - window * bridge.NODES[:, None] * dot(fit.basis, fit.heading)
    values = jnp.append(value, jax.vmap(sample.psi)(points))

    def visit(state: tuple[Array, Root]) -> tuple[Array, Root]:
        k, roots = state
        objective = constrained_objective(sample, fit, values[k])
        tries = jnp.where(k == 0, restarts, 0)
        first = jnp.where(k == 0, start, fit.x)
        peak, highest = maximise_constrained(objective, first, fit.x, fit.basis, tries)
        found = root_at(sample, fit, values[k], peak)
        found = found._replace(
            doubtful=found.doubtful | is_beaten(peak.height, highest, fit.height)
        )
        put = lax.dynamic_update_index_in_dim
        return k + 1, jax.tree.map(lambda table, new: put(table, new, k, 0), roots, found)

    def is_near(roots: Root) -> Array:
        return (jnp.abs(roots.r[0]) < window) & has_r(roots.status[0])

    def more(state: tuple[Array, Root]) -> Array:
        k, roots = state
        return (k < len(values)) & is_near(roots) & (fit.status == Status.OK)

    blank = jax.tree.map(lambda a: jnp.zeros((len(values), *a.shape), a.dtype), blank_root(fit))
    _, roots = lax.while_loop(more, visit, (jnp.zeros((), int), blank))
    direct = jax.tree.map(lambda table: table[0], roots)
    nodes = jax.tree.map(lambda table: table[1:], roots)
    return blank_failures(select(is_near(roots), _bridged(direct, nodes, window), direct), fit)


def _bridged(direct: Root, nodes: Root, window: Array) -> Root:
    # r itself is the root of a rounding error at the very centre; r / wald is smooth there.
    r = direct.wald * bridge.interpolate(nodes.wald, nodes.r / nodes.wald, direct.wald)
    r = bridge.blend(r, direct.r, jnp.abs(direct.r) / (bridge.CORE * window))
    # Another branch of the constraint may pass as high as the estimate, yet far from it.
    central = jnp.abs(direct.wald) <= jnp.max(jnp.abs(nodes.wald))

    def across(node_values: Array, own: Array) -> Array:
        return bridge.blend(bridge.interpolate(nodes.r, node_values, r), own, jnp.abs(r) / window)

    fitted = jnp.all(has_r(nodes.status))
    bridged = direct._replace(
        r=r,
        adjustment=across(nodes.adjustment, direct.adjustment),
        nuisance=across(nodes.nuisance, direct.nuisance),
        status=code(~fitted, Status.CONSTRAINED_FIT_FAILED, jnp.max(nodes.status)),
    )
    return select(central, bridged, direct)
