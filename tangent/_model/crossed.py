"""Any model of independent rows, with random effects of nested or crossed factors."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._tracing.jaxprs import sealed
from .censored import Censored
from .data import Data
from .grouped import (
    Grouped,
    Grouping,
    Varying,
    assembled,
    draw_row,
    over_rows,
    require_size,
    term_of,
)
from .laplace import Integrand, Mode, Pattern, followed, log_integral, mode_of, pattern_of
from .model import Model
from .params import Theta, thaw
from .programs import programs_of
from .ranges import real

_EVALUATIONS = 20  # of the rows, in the search for the mode and the steps from it
MOVES = "moves of the effects"


@dataclass(frozen=True, eq=False)
class Crossing:
    """Several groupings of the same rows. It answers for them as one `Grouping` would."""

    terms: tuple[Grouping, ...]

    # Laplace's approximation has one node, and the rule that would check it is itself.
    nodes: ClassVar[int] = 1
    refinement: ClassVar[int] = 0
    refinements: ClassVar[int] = 1

    @property
    def codes(self) -> np.ndarray:
        """Of the first."""
        return self.terms[0].codes

    @property
    def index(self) -> Any:
        """That of any which came as a pandas Series."""
        return next((own.index for own in self.terms if own.index is not None), None)

    @property
    def varying(self) -> Varying:
        """In any of them."""
        return tuple(dict.fromkeys(entry for own in self.terms for entry in own.varying))

    @property
    def labels(self) -> list[Any]:
        """Of every group, with the name of its variance."""
        return [(own.spread, label) for own in self.terms for label in own.labels]

    @cached_property
    def ordered(self) -> list[Grouping]:
        """That with the most effects is first."""
        return sorted(self.terms, key=lambda own: -own.count * len(own.varying))

    @cached_property
    def pattern(self) -> Pattern:
        """Of their effects."""
        return pattern_of([t.codes for t in self.ordered], [len(t.varying) for t in self.ordered])

    def loadings(self, theta: Theta) -> Array:
        """A row for each standardised effect: how far it moves each parameter that varies."""
        blocks = []
        for own in self.ordered:
            factor = jnp.stack(own.effects(theta, list(np.eye(len(own.varying)))), axis=1)
            blocks.append(
                factor @ np.eye(len(self.varying))[[*map(self.varying.index, own.varying)]]
            )
        return jnp.concatenate(blocks)

    def over_rows(self, function: Any, theta: Theta, shifts: Array, own: Any, x: tuple) -> Any:
        """``function(entry of own, its theta, *its covariates)`` for each row."""
        spreads = [term.spread for term in self.terms]
        fixed = {name: value for name, value in theta.items() if name not in (*spreads, MOVES)}
        return over_rows(function, self.varying, fixed, list(shifts), own, x)

    def shifts(self, theta: Theta, u: Array) -> Array:
        """Of each row's parameters."""
        return self.loadings(theta).T @ self.pattern.of_rows(u)


def _integrand(rows: Model, crossing: Crossing, y: Any, x: tuple, theta: Theta) -> Integrand:
    crossing.terms[0].require_rows(y)
    terms = partial(crossing.over_rows, partial(term_of, rows), theta, own=y, x=x)
    return Integrand(crossing.pattern, crossing.loadings(theta), terms)


def _at_mode(
    rows: Model, crossing: Crossing, y: Any, theta: Theta, *x: Any
) -> tuple[Integrand, Mode]:
    theta = jax.tree.map(partial(jnp.asarray, dtype=float), theta)

    def search(*arguments: Any) -> Mode:
        return mode_of(_integrand(rows, crossing, *arguments))

    traced = programs_of(rows).variants.under(crossing, partial(sealed, search))
    return _integrand(rows, crossing, y, x, theta), traced(*lax.stop_gradient((y, x, theta)))


def _log_density(rows: Model, crossing: Crossing, y: Any, theta: Theta, *x: Any) -> Array:
    return log_integral(*_at_mode(rows, crossing, y, theta, *x))


def _sample(rows: Model, crossing: Crossing, key: Array, theta: Theta, n: Any, *x: Any) -> Any:
    require_size(crossing.terms[0], n)
    first, second = jax.random.split(key)
    shifts = crossing.shifts(theta, jax.random.normal(first, crossing.pattern.shape))
    return crossing.over_rows(
        partial(draw_row, rows), theta, shifts, jax.random.split(second, n), x
    )


def _given(function: Any, crossing: Crossing, y: Any, theta: Theta, covariates: Any) -> Array:
    table, *x = covariates
    shifts = crossing.shifts(theta, jnp.tensordot(theta[MOVES], table, 1))
    return crossing.over_rows(function, theta, shifts, y, tuple(x))


def _pivot_of(rows: Model, own: Any, theta: Theta, *x: Any) -> Array:
    return programs_of(rows).pivot(own[None], theta, *x).reshape(())


def _conditional(rows: Model, crossing: Crossing, params: Any) -> Model:
    density = partial(_given, partial(term_of, rows), crossing)
    if isinstance(rows, Censored):
        base = _conditional(rows._complete(), crossing, params)
        return Censored(density, params=params, base=base, log_tails=rows.log_tails)
    # The pivot of counts is their mean. Any other would have to be tested, so it is derived.
    pivot = partial(_given, partial(_pivot_of, rows), crossing) if rows.pivot else None
    pivot = pivot if rows.discrete else None
    return Model(density, pivot, params=params, support=rows.support, discrete=rows.discrete)


@dataclass(frozen=True, eq=False, kw_only=True)
class Crossed(Grouped):
    """Made by `random_effects`, when it is applied again."""

    grouping: Any  # a `Crossing`

    _route = "modes"

    def _evaluations(self) -> int:
        return super()._evaluations() * _EVALUATIONS

    def _sorted(self, data: Data) -> tuple[Model, Data]:
        return self, data

    def _settled(self, covariates: Any) -> Model:
        rows = self.rows._settled(covariates)
        return self if rows is self.rows else crossed(rows, self.grouping, self.params)

    def without_effects(self, y: Any, theta: Theta, *x: Any) -> Array:
        """Each row's log-likelihood, if its effects are zero."""
        zeros = jnp.zeros((len(self.grouping.varying), len(self.grouping.codes)))
        return _integrand(self.rows, self.grouping, y, x, theta).terms(zeros)

    def mode(self, y: Any, theta: Theta, *x: Any) -> Array:
        """The most probable standardised effects, with their derivatives."""
        return followed(*_at_mode(self.rows, self.grouping, y, theta, *x))

    def conditional(self, moves: int) -> Model:
        """The model of the rows given their standardised effects. Those are a last parameter, of so
        many ``moves``, times a table that comes before the covariates."""
        return _conditional(
            self.rows, self.grouping, thaw(self.params) | {MOVES: real(shape=moves)}
        )

    def _effects(self, y: Any, theta: Theta, *x: Any) -> Array:
        crossing, tables = self.grouping, {}
        ends = np.cumsum([len(own.varying) for own in crossing.ordered])[:-1]
        parts = crossing.pattern.of_rows(self.mode(y, theta, *x)), crossing.loadings(theta)
        for own, u, loadings in zip(
            crossing.ordered, *(jnp.split(a, ends) for a in parts), strict=True
        ):
            tables[own] = u[:, np.unique(own.codes, return_index=True)[1]].T @ loadings
        return jnp.concatenate([tables[own] for own in crossing.terms])


@dataclass(frozen=True, eq=False, kw_only=True)
class _CrossedCensored(Crossed, Censored):
    """Its ``base`` is the crossed model of complete data."""


crossed = partial(assembled, (Crossed, _CrossedCensored), _log_density, _sample)
