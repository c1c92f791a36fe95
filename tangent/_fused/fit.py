"""One ascent to each maximum, and the statistics from them, for one traced data set."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.status import OK, Status
from .._method import rstar, wstar
from .._method.arrays import along, code
from .._method.ascent import Objective, Peak
from .._method.linalg import MOST_UNROLLED, dot, inner
from .._method.newton import Quadratic, normals_of
from .._method.routes import CENSORED, QUADRATURE, contour, pivot
from .._method.rstar import Deviates, FullFit
from .._model.data import Data, ravel
from .derivatives import hessian_in_basis, jacobian, value_gradient_hessian
from .likelihood import Replication

# XLA would repeat these for each unrolled derivative, and forward mode cannot pass the last.
_UNSHARED = {"scan", "while", "cond", "cholesky", "lu", "custom_vjp_call"}


class Tangent(NamedTuple):
    """A full fit, with what its φ needs."""

    fit: FullFit
    directions: Array  # for a route with V, how the summary of the data moves along it
    is_precise: Array  # whether the likelihood's form gave enough digits


def objective_of(
    one: Replication, gap: Callable[[Any], Array] | None = None, constraints: int = 0
) -> Objective:
    """The log-likelihood, to maximise where ``gap`` is zero."""
    problem = one.problem
    unrolled = problem.layout.size <= MOST_UNROLLED and not problem.operations & _UNSHARED
    unrolled &= one.is_hot

    def expand(x: Array, basis: Array | None, _: Any) -> Quadratic:
        derivatives = partial(value_gradient_hessian, x=x, basis=basis, unrolled=unrolled)
        in_basis = partial(hessian_in_basis, basis=basis, unrolled=unrolled)
        loglik, score, hessian = derivatives(one.summands)
        if gap is None:
            return Quadratic(loglik, score, lambda _: -in_basis(hessian))

        def information(multiplier: Array) -> Array:
            return in_basis(-hessian - derivatives(lambda x: multiplier * gap(x))[2])

        return Quadratic(loglik, score, information, *jacobian(gap, x, basis, unrolled))

    return Objective(expand, problem.layout.bounded, constraints)


def held_at(one: Replication, fit: FullFit, value: Array) -> Objective:
    """The same, with a scalar interest held at ``value``."""
    return objective_of(one, lambda x: (one.interest(x) - value) * (1 / fit.standard_error), 1)


def _directions(one: Replication, x: Array, basis: Array, exponential: Array | None) -> Array:
    """In a full exponential family every V of full rank gives the same r*. If ``exponential`` says
    that this is one, the mixed derivative of the log-likelihood serves at less cost."""
    form, route = one.form, one.route
    if route.directions is None:
        return jnp.zeros(0)
    derive = partial(route.directions, one.problem, one.data, x, basis)
    if route.is_partial and not one.is_hot:  # there is no other kernel to hand a failure to
        found = derive(0)
        for care in range(1, route.tries(one.problem)):
            found = lax.cond(jnp.isnan(found).any(), lambda _, k=care: derive(k), jnp.copy, found)
        return found
    derive = partial(derive, 0)
    if not route.has_v or exponential is None:
        return form.carried(one.data, derive()) if route.has_v else derive()

    def mixed() -> Array:
        return along(one.slopes, x, basis)[1]

    if form.is_exponential and route is not QUADRATURE:
        # Equal weights for the sums, whatever their units, keep φ well conditioned.
        slopes = mixed()
        return slopes / jnp.sum(slopes * slopes, axis=0)
    in_y = lax.cond(exponential, lambda: form.pulled(one.data, mixed()), derive)
    return form.carried(one.data, in_y)


def _canonical(one: Replication, fitted: Array, basis: Array, directions: Array, x: Array) -> Any:
    if one.route.canonical is None:
        return jnp.full(x.size, jnp.nan), jnp.eye(x.size)
    if not one.route.has_v:
        return one.route.canonical(one.problem, one.data, fitted, basis, directions, x)
    gradient, mixed = along(one.slopes, x, basis)
    return dot(directions, gradient), inner(mixed, directions)


def _phi(one: Replication, tangent: Tangent, x: Array) -> tuple[Array, Array]:
    return _canonical(one, tangent.fit.x, tangent.fit.basis, tangent.directions, x)


def tangent_at(one: Replication, peak: Peak, exponential: Array | None = None) -> Tangent:
    """Add the interest, V and φ to a maximum."""
    x, basis = one.problem.layout.wrapped(peak.x), peak.basis
    estimate, gradient = jax.value_and_grad(one.psi)(x)
    error, heading = rstar.standard_error_of(jnp, basis, gradient)
    directions = _directions(one, x, basis, exponential)
    phi, slopes = _canonical(one, x, basis, directions, x)
    flat = (peak.status == OK) & ~jnp.isfinite(estimate + error)
    magnitude, is_precise = one.precision(x, peak.loglik)
    fit = FullFit(
        x=x,
        loglik=peak.loglik,
        basis=basis,
        estimate=estimate,
        standard_error=error,
        heading=heading,
        phi=phi,
        phi_slope=dot(slopes.T, heading),
        phi_determinant=rstar.regular_determinant(jnp, slopes, not one.is_hot),
        magnitude=magnitude,
        status=code(jnp, flat, Status.FLAT_INTEREST, peak.status),
    )
    return Tangent(fit, directions, is_precise)


def deviates_at(one: Replication, tangent: Tangent, value: Array, peak: Peak) -> Deviates:
    """The statistics from a constrained maximum."""
    gradient, canonical = jax.grad(one.psi)(peak.x), _phi(one, tangent, peak.x)
    options = (one.problem.layout.bounded, not one.is_hot)
    return rstar.modified_root(jnp, tangent.fit, value, peak, gradient, canonical, *options)


def _moved(one: Replication, origin: Array, x: Array) -> Data:
    """`_stepwise.directions.moved_data`, in traced code."""
    problem, data, y = one.problem, one.data, ravel(one.data.y)

    def newton(y: Array, _: Any) -> tuple[Array, Array]:
        values, solve = pivot.linearised(problem, data.at(y), x, False)
        return goal - values, solve((goal - values)[None])[0]

    def velocity(y: Array, time: Array) -> Array:
        assert one.route.directions is not None
        line = (x - origin)[:, None]
        return one.route.directions(problem, data.at(y), origin + time * line[:, 0], line, False)[0]

    if one.route.uses_pivot:
        goal = problem.pivot(origin, data)
        return data.at(contour.solved(jnp, newton, y))
    if one.route is CENSORED:
        support = problem.complete.support
        return data.at(contour.followed_limits(jnp, velocity, support, y))
    return data.at(contour.followed(jnp, velocity, problem.support, y))


def joint_deviates_at(one: Replication, tangent: Tangent, wald: Array, peak: Peak) -> Deviates:
    """The same for a vector interest."""
    fit, x = tangent.fit, peak.x
    (phi, slopes), (_, bends) = along(partial(_phi, one, tangent), x, fit.basis)
    normals = normals_of(jnp, jacobian(one.interest, x, fit.basis, False)[1])[0]
    null = wstar.Null(normals, phi, slopes, partial(dot, bends))

    def tilt_of(own: Replication) -> wstar.Tilt:
        derivatives = along(lambda x: dot(fit.basis.T, jax.grad(own.loglik)(x)), x, fit.basis)
        return wstar.tilt_of(jnp, null, *derivatives, pivoting=False)

    moved = tilt = tilt_of(one)
    if one.route.is_continuous and not one.form.is_exponential:
        data = _moved(one, fit.x, x)
        moved = tilt_of(one._replace(data=data, summary=one.form.summarise(data)))
    bounded = np.asarray(one.problem.layout.bounded)
    immovable = not (one.route.is_continuous or one.form.is_exponential)
    options = (bounded, False, immovable)
    return wstar.modified_deviance(jnp, fit, wald, peak, null, tilt, moved, *options)
