"""The statistics of one data set with no return to Python, for the user's own traced code."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.status import OK, Status
from .._method import bridge, start
from .._method.arrays import code, select
from .._method.ascent import Budget, Objective, Peak, climb
from .._method.rstar import Deviates, blank_deviates, blank_failures
from .._model.data import is_constant, ravel
from .fit import Tangent, deviates_at, held_at, objective_of, tangent_at
from .likelihood import Replication


def _best_of(objective: Objective, count: Any, plan: Any, x: Array) -> Peak:
    """Of ``count`` ascents. ``plan(k, best)`` gives the start and the basis of each, and whether
    it only refines the best so far."""

    def ascend(k: Array, best: Peak) -> Peak:
        x, basis, refines = plan(k, best)
        budget = Budget(start.RESTART_STEPS, jnp.where(best.status == OK, best.loglik, -np.inf))
        peak = climb(jnp, objective, x, basis, budget)
        wins = (k == 0) | start.is_better(jnp, peak, best) | (refines & (peak.status == OK))
        return select(jnp, wins, peak, best)

    zero, status = jnp.zeros(()), jnp.int32(Status.NOT_FINITE)
    nothing = Peak(x, zero, jnp.eye(x.size), zero, zero, status, status, zero > 0)
    return lax.fori_loop(0, count, ascend, nothing)


def _full_fit(one: Replication) -> Tangent:
    problem, y, bounded = one.problem, ravel(one.data.y), one.problem.layout.bounded

    def logliks(points: Array, _: Any) -> Array:
        return lax.map(one.loglik, points)

    given = problem.start(one.data)
    rough = start.rough_start(jnp, logliks, given, bounded, y)

    def plan(k: Array, best: Peak) -> tuple[Array, Array, Array]:
        found = best.status == OK
        errors = jnp.where(found, best.basis, start.guessed_basis(jnp, rough, bounded))
        around = jnp.where(found, best.x, rough) + start.jumps(jnp, errors, bounded)
        own_basis = (k == 1) | (found & (k > 2))
        x = jnp.vstack([rough, best.x, given, around])[k]
        return x, jnp.where(own_basis, best.basis, jnp.eye(x.size)), k == 1

    peak = _best_of(objective_of(one), 3 + start.RESTARTS, plan, rough)
    on_ridge = (peak.status == OK) & ~start.is_isolated(jnp, logliks, peak)
    status = code(jnp, on_ridge, Status.NO_INTERIOR_MAXIMUM, peak.status)
    missing = problem.model._is_missing(y, jnp)
    constant = ravel([is_constant(leaf) for leaf in jax.tree.leaves(one.data.y)]).any()
    status = code(jnp, missing.any() | ((status != OK) & constant), Status.BAD_DATA, status)
    return tangent_at(one, peak._replace(status=status))


def _deviates(one: Replication, tangent: Tangent, value: Array) -> Deviates:
    fit, bounded = tangent.fit, one.problem.layout.bounded
    values = jnp.append(value, jax.vmap(one.psi)(bridge.node_points(jnp, fit)))
    starts = fit.x + jnp.vstack([0 * fit.x, start.jumps(jnp, fit.basis, bounded)])
    restarts = start.CONSTRAINED_RESTARTS * (fit.x.size > 1)

    def visit(state: tuple[Array, Deviates]) -> tuple[Array, Deviates]:
        k, table = state
        objective, count = held_at(one, fit, values[k]), 1 + restarts * (k == 0)
        peak = _best_of(objective, count, lambda j, _: (starts[j], fit.basis, False), fit.x)
        found = deviates_at(one, tangent, values[k], peak)
        return k + 1, jax.tree.map(lambda column, new: column.at[k].set(new), table, found)

    def first(table: Deviates) -> Deviates:
        return jax.tree.map(lambda column: column[0], table)

    def unfinished(state: tuple[Array, Deviates]) -> Array:
        k, table = state
        return (k < len(values)) & bridge.is_near(jnp, first(table), fit) & (fit.status == OK)

    empty = jax.tree.map(lambda a: jnp.stack([a] * len(values)), blank_deviates(jnp, fit))
    _, table = lax.while_loop(unfinished, visit, (jnp.zeros((), int), empty))
    direct, nodes = first(table), jax.tree.map(lambda column: column[1:], table)
    smooth = bridge.bridged(jnp, direct, nodes, fit)
    return blank_failures(jnp, select(jnp, bridge.is_near(jnp, direct, fit), smooth, direct), fit)


def traced_deviates(one: Replication, values: Array) -> Deviates:
    """At each of a vector of values, with restarts for both maxima."""
    tangent = _full_fit(one)
    return lax.map(lambda value: _deviates(one, tangent, value), values)
