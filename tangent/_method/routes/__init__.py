"""The sources of the canonical parameter φ. Nothing else differs between kinds of model."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from jax import Array

from ..._model.model import Model
from ..._model.problem import Problem
from . import censoring, groups, modes, pivot, quadrature, skovgaard, summation


class Route(NamedTuple):
    """How φ is found, in two traced functions of one data set.

    A new route is a file with those two, and an entry in `_ROUTES`.

    ``directions(problem, data, x, basis, care)`` is what φ needs of the estimate ``x``, or NaN on
    failure; it is then tried with more care, which counts from zero. ``canonical(problem, data,
    estimate, basis, directions, x)`` is φ at ``x``, and a row of derivatives for each column of
    ``basis``.
    """

    name: str
    order: int
    description: str
    suits: Callable[[Problem], bool]
    directions: Callable[..., Array] | None
    canonical: Callable[..., tuple[Array, Array]] | None
    has_v: bool = False  # the directions are V, transposed
    uses_pivot: bool = False
    is_derived: bool = False  # only the data can show whether this route is open
    is_continuous: bool = False  # the data can be moved along V
    is_partial: bool = False  # at the first try, the directions refuse some ordinary data
    tries: Callable[[Problem], int] = lambda _: 2
    cost: Callable[[Problem], int] = lambda _: 1  # how many times over φ handles each value

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (self.name,)


def _has_terms(discrete: bool, problem: Problem) -> bool:
    return problem.model.discrete == discrete and problem.has_scalar_terms()


PIVOT = Route(
    "pivot",
    3,
    "third order, from the pivot",
    lambda problem: problem.model.pivot is not None and not problem.model.discrete,
    pivot.directions,
    pivot.canonical,
    has_v=True,
    uses_pivot=True,
    is_continuous=True,
)
DISCRETE = PIVOT._replace(
    name="discrete",
    order=2,
    description="second order, for discrete responses",
    suits=lambda problem: problem.model.pivot is not None and problem.model.discrete,
    is_continuous=False,
)
QUADRATURE = PIVOT._replace(
    name="quadrature",
    description="third order, from a pivot derived by quadrature",
    suits=partial(_has_terms, False),
    directions=quadrature.directions,
    uses_pivot=False,
    is_derived=True,
)
# A study's pilot puts this in the place of a costly V, if the two give the same r*.
EXPONENTIAL = QUADRATURE._replace(
    name="exponential",
    suits=lambda _: False,
    directions=quadrature.mixed_directions,
    is_continuous=False,
)
SUMMATION = Route(
    "summation",
    2,
    "second order, by sums over the counts",
    partial(_has_terms, True),
    summation.extent,
    summation.canonical,
    is_derived=True,
    tries=lambda _: 1,
    cost=lambda _: 8 * summation.BLOCK,
)
CENSORED = Route(
    "censored",
    2,
    "second order, for censored data",
    lambda problem: problem.model._route == "censored",
    censoring.directions,
    censoring.canonical,
    is_derived=True,
    is_continuous=True,
)
SKOVGAARD = Route(
    "skovgaard",
    2,
    "second order, by Skovgaard's approximation",
    lambda problem: problem.model.skovgaard,
    None,
    skovgaard.canonical,
    tries=lambda _: 1,
    cost=lambda problem: problem.model.skovgaard_draws,
)
GROUPS = Route(
    "groups",
    2,
    "second order, by Skovgaard's approximation within each group",
    lambda problem: problem.model._route == "groups",
    groups.directions,
    groups.canonical,
    is_partial=True,
    tries=groups.tries,
    cost=groups.draw_count,
)
MODES = Route(
    "modes",
    2,
    "second order, given the most probable random effects",
    modes.suits,
    modes.directions,
    modes.canonical,
    tries=modes.tries,
)
NONE = Route("none", 1, "not available", lambda _: False, None, None)

# A model takes the first that suits it.
_ROUTES = (
    GROUPS,
    MODES,
    SKOVGAARD,
    PIVOT,
    DISCRETE,
    CENSORED,
    SUMMATION,
    QUADRATURE,
    EXPONENTIAL,
    NONE,
)


def _named(name: str) -> Route:
    return next(route for route in _ROUTES if route.name == name)


def _best(problem: Problem) -> Route:
    route = next((own for own in _ROUTES if own.suits(problem)), fallback_route(problem))
    if route.uses_pivot:
        problem.check_pivot()
    return route


def best_route(problem: Problem) -> Route:
    """The one to try first."""
    return problem.cached(_best)


def fallback_route(problem: Problem) -> Route:
    """The one to take if φ cannot be derived."""
    return NONE if problem.model.sample is None else SKOVGAARD


def what_rstar_needs(model: Model) -> str:
    """For a model that has no φ."""
    derived = summation if model.discrete else quadrature
    return str({"censored": censoring}.get(model._route or "", derived).NEEDS)


def cost_of(problem: Problem) -> int:
    """About how many values one derivative of the log-likelihood handles."""
    return problem.work * problem.model._evaluations()
