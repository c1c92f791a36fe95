"""The sources of the canonical parameter φ. Nothing else differs between kinds of model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import Array

from ..._model.censored import Censored
from ..._model.data import Data, ravel
from ..._model.model import Route as Name
from ..._model.problem import Problem
from ..arrays import along
from ..linalg import dot, inner
from . import censoring, groups, pivot, quadrature, skovgaard, summation

_NODES_PER_INTEGRAL = 64


class Route(NamedTuple):
    """How φ is found, in two traced functions of one data set.

    ``directions(problem, data, x, basis, careful)`` is what φ needs of the estimate ``x``, or NaN
    on failure. ``canonical(problem, data, estimate, basis, directions, x)`` is φ at ``x``, and a
    row of derivatives for each column of ``basis``.
    """

    name: Name
    order: int
    description: str
    directions: Callable[..., Array] | None
    canonical: Callable[..., tuple[Array, Array]] | None
    has_v: bool = False  # the directions are V, transposed
    uses_pivot: bool = False
    is_derived: bool = False  # only the data can show whether this route is open
    is_continuous: bool = False  # the data can be moved along V
    cost: Callable[[Problem], int] = lambda _: 1  # how many times over φ handles each value

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (self.name,)


def _along_v(
    problem: Problem, data: Data, fitted: Array, basis: Array, directions: Array, x: Array
) -> tuple[Array, Array]:
    """φ(θ) = ℓ_y(θ) V (Fraser and Reid, 1995)."""

    def in_y(x: Array) -> Array:
        return ravel(jax.grad(lambda y: problem.log_likelihood(x, data._replace(y=y)))(data.y))

    gradient, mixed = along(in_y, x, basis)
    return dot(directions, gradient), inner(mixed, directions)


def _extent(problem: Problem, data: Data, x: Array, *_: Any) -> Array:
    return summation.extent(problem, data, x)


PIVOT = Route(
    "pivot",
    3,
    "third order, from the pivot",
    pivot.directions,
    _along_v,
    has_v=True,
    uses_pivot=True,
    is_continuous=True,
)
DISCRETE = PIVOT._replace(
    name="discrete",
    order=2,
    description="second order, for discrete responses",
    is_continuous=False,
)
QUADRATURE = PIVOT._replace(
    name="quadrature",
    description="third order, from a pivot derived by quadrature",
    directions=quadrature.directions,
    uses_pivot=False,
    is_derived=True,
)
SUMMATION = Route(
    "summation",
    2,
    "second order, by sums over the counts",
    _extent,
    summation.canonical,
    is_derived=True,
    cost=lambda _: 8 * summation.BLOCK,
)
CENSORED = Route(
    "censored",
    2,
    "second order, for censored data",
    censoring.directions,
    censoring.canonical,
    is_derived=True,
    is_continuous=True,
)
SKOVGAARD = Route(
    "skovgaard",
    2,
    "second order, by Skovgaard's approximation",
    None,
    skovgaard.canonical,
    cost=lambda problem: problem.model.skovgaard_draws,
)
GROUPS = Route(
    "groups",
    2,
    "second order, by Skovgaard's approximation within each group",
    groups.directions,
    groups.canonical,
    cost=groups.draw_count,
)
NONE = Route("none", 1, "not available", None, None)

_ROUTES = (PIVOT, DISCRETE, QUADRATURE, SUMMATION, CENSORED, SKOVGAARD, GROUPS, NONE)


def _named(name: str) -> Route:
    return next(route for route in _ROUTES if route.name == name)


def best_route(problem: Problem) -> Route:
    """The one to try first."""
    return _named(problem.route)


def fallback_route(problem: Problem) -> Route:
    """The one to take if the data show that φ cannot be derived."""
    return NONE if problem.model.sample is None else SKOVGAARD


def cost_of(problem: Problem) -> int:
    """About how many values one derivative of the log-likelihood handles."""
    grouping, censored = problem.model._grouping(), isinstance(problem.model, Censored)
    nodes = grouping.nodes ** len(grouping.varying) if grouping else 1
    return int(problem.work * nodes * (_NODES_PER_INTEGRAL if censored else 1))
