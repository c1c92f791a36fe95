"""Any model of independent rows, with parameters that vary between the groups of one factor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.errors import DataError, ModelError
from .._tracing.jaxprs import sealed
from .censored import Censored
from .data import Call, Data, flat_rows, ravel
from .hermite import Modes, Vector, cholesky, dot, log_integrals, modes
from .law import Law
from .model import Model
from .params import Theta, thaw
from .programs import programs_of
from .ranges import Range, constrain, unconstrain

Varying = tuple[tuple[tuple[str, ...], Range], ...]  # the path and the range of each parameter

# In each dimension, for one, two and three effects. Each rule checks the one before.
NODES = {1: (15, 41, 121, 241, 721), 2: (9, 17, 31, 61, 121), 3: (7, 11, 15, 23, 35)}


@dataclass(frozen=True, eq=False)
class Grouping:
    """Which parameters vary, and the number of each row's group."""

    varying: Varying
    codes: np.ndarray
    labels: Sequence[Any]
    spread: str  # the name of the variances or the covariance
    refinement: int = 0
    index: Any = None  # of the groups, if they came as a pandas Series

    @property
    def count(self) -> int:
        """Of the groups."""
        return int(self.codes.max()) + 1

    @property
    def nodes(self) -> int:
        """In each dimension."""
        return NODES[len(self.varying)][self.refinement]

    @property
    def refinements(self) -> int:
        """How many rules there are."""
        return len(NODES[len(self.varying)])

    @property
    def run(self) -> int:
        """The size of the groups if they are equal and consecutive, which is quicker; else 0."""
        size = len(self.codes) // self.count
        return size * np.array_equal(self.codes, np.arange(self.count).repeat(size))

    def require_rows(self, y: Any) -> None:
        """One for each label."""
        if {np.shape(leaf)[:1] for leaf in jax.tree.leaves(y)} != {self.codes.shape}:
            raise DataError(
                f"`groups` has {len(self.codes)} labels, and y must have a row for each."
            )

    def totals(self, terms: Array) -> Array:
        """Of each group's rows."""
        if self.run:
            return terms.reshape(self.count, self.run).sum(axis=1)
        return jnp.zeros(self.count).at[self.codes].add(terms, mode="promise_in_bounds")

    def effects(self, theta: Theta, u: Vector) -> Vector:
        """Lu, where LLᵀ is the covariance of the effects."""
        spread = jnp.asarray(theta[self.spread])
        if spread.ndim == 2:
            return [dot(row, u) for row in cholesky(spread)]
        variances = list(spread) if spread.ndim else [spread]
        return [lax.sqrt(variance) * own for variance, own in zip(variances, u, strict=True)]

    def _of_rows(self, values: Array) -> Array:
        return values.repeat(self.run) if self.run else values[self.codes]

    def over_rows(
        self, function: Callable[..., Any], theta: Theta, u: Vector, own: Any, covariates: tuple
    ) -> Any:
        """``function(entry of own, its theta, *its covariates)`` for each row."""
        effects = list(map(self._of_rows, self.effects(theta, u)))
        fixed = {name: value for name, value in theta.items() if name != self.spread}
        return over_rows(function, self.varying, fixed, effects, own, covariates)


def over_rows(
    function: Any, varying: Varying, theta: Theta, effects: Vector, own: Any, covariates: tuple
) -> Any:
    """The same, where each row's parameters are moved by these effects."""
    leaves, structure = jax.tree.flatten(covariates)
    axes = [0 if np.shape(leaf)[:1] == effects[0].shape else None for leaf in leaves]

    def of_row(own: Any, effect: Vector, leaves: list[Any]) -> Any:
        moved = thaw(theta)
        for k, (path, within) in enumerate(varying):
            group = moved
            for name in path[:-1]:
                group = group[name]
            group[path[-1]] = constrain(within, unconstrain(within, group[path[-1]]) + effect[k])
        parts = [a if axis is None else a[None] for a, axis in zip(leaves, axes, strict=True)]
        return function(own, moved, *jax.tree.unflatten(structure, parts))

    return jax.vmap(of_row, (0, 0, axes))(own, effects, leaves)


def term_of(rows: Model, own: Any, theta: Theta, *x: Any) -> Array:
    """Of one row."""
    terms = ravel(programs_of(rows).log_density(jax.tree.map(lambda a: a[None], own), theta, *x))
    if terms.size != 1:
        raise ModelError("For random effects, the log-density must have one term for each row.")
    return terms.reshape(())


def _conditional(
    rows: Model, grouping: Grouping, y: Any, x: tuple, theta: Theta, u: Vector
) -> Array:
    grouping.require_rows(y)
    return grouping.totals(grouping.over_rows(partial(term_of, rows), theta, u, y, x))


def _modes(rows: Model, grouping: Grouping, y: Any, x: tuple, theta: Theta) -> tuple[Modes, Modes]:
    def search(y: Any, x: tuple, theta: Theta) -> tuple[Modes, Modes]:
        conditional = partial(_conditional, rows, grouping, y, x)
        return modes(conditional, theta, grouping.count, len(grouping.varying))

    # Rules with any number of nodes share one trace, which derivatives then pass over as a whole.
    key = grouping.codes.tobytes(), grouping.varying, grouping.spread
    traced = programs_of(rows).variants.under(key, partial(sealed, search))
    return traced(*lax.stop_gradient((y, x, theta)))


def _log_density(rows: Model, grouping: Grouping, y: Any, theta: Theta, *x: Any) -> Array:
    theta = jax.tree.map(partial(jnp.asarray, dtype=float), theta)
    found, drifts = _modes(rows, grouping, y, x, theta)
    conditional = partial(_conditional, rows, grouping, y, x)
    return log_integrals(conditional, theta, found, drifts, grouping.nodes)


def draw_row(rows: Model, key: Array, theta: Theta, *x: Any) -> Any:
    """One, with these parameters."""

    def terms(y: Array, theta: Theta) -> Array:
        return ravel(programs_of(rows).log_density(y, theta, *x))

    if rows.sample is None:
        return Law.of(rows, terms, theta).draw(key)
    return jax.tree.map(lambda a: a[0], programs_of(rows).sample(key, theta, 1, *x))


def _draw(rows: Model, grouping: Grouping, key: Array, theta: Theta, x: tuple, u: Array) -> Any:
    keys = jax.random.split(key, len(grouping.codes))
    return grouping.over_rows(partial(draw_row, rows), theta, list(u.T), keys, x)


def require_size(grouping: Grouping, n: Any) -> None:
    """Of a sample."""
    if n != len(grouping.codes):
        raise ModelError(f"`n` must be {len(grouping.codes)}, the number of labels in `groups`.")


def _sample(rows: Model, grouping: Grouping, key: Array, theta: Theta, n: Any, *x: Any) -> Any:
    require_size(grouping, n)
    first, second = jax.random.split(key)
    u = jax.random.normal(first, (grouping.count, len(grouping.varying)))
    return _draw(rows, grouping, second, theta, x, u)


@dataclass(frozen=True, eq=False, kw_only=True)
class Grouped(Model):
    """Made by `random_effects`."""

    rows: Model
    grouping: Grouping

    _route = "groups"
    _no_next = "it depends on its group"
    _no_residuals = "the rows of a group depend on each other, and have no order to condition on"

    def _evaluations(self) -> int:
        return int(super()._evaluations() * self.grouping.nodes ** len(self.grouping.varying))

    def _sorted(self, data: Data) -> tuple[Model, Data]:
        codes, data = _in_canonical_order(self.grouping, data)
        return self.regrouped(codes=codes), data

    def _grouping(self) -> Grouping:
        return self.grouping

    def _elementary(self, call: Call) -> tuple[Model, Call]:
        def one_row(a: Any) -> Any:
            is_rowed = a.shape[:1] == self.grouping.codes.shape
            return jax.ShapeDtypeStruct((1, *a.shape[1:]), a.dtype) if is_rowed else a

        y, covariates = jax.tree.map(one_row, (call.y, call.covariates))
        return self.rows._elementary(Call(y, covariates, (1,)))

    def _settled(self, covariates: Any) -> Model:
        rows = self.rows._settled(covariates)
        return self if rows is self.rows else grouped(rows, self.grouping, self.params)

    def regrouped(self, **changes: Any) -> Model:
        """With these changes to its `Grouping`. Equal changes share their programs."""
        grouping = replace(self.grouping, index=None, **changes)
        key = grouping.codes.tobytes(), grouping.refinement
        build = partial(grouped, self.rows, grouping, self.params)
        return programs_of(self).variants.under(key, build)

    def draw_given(self, key: Array, theta: Theta, x: tuple, u: Array) -> Any:
        """A data set with these standardised effects."""
        return _draw(self.rows, self.grouping, key, theta, x, u)

    def terms_given(self, y: Array, theta: Theta, x: tuple, u: Array) -> Array:
        """Each row's, with these standardised effects. A scalar ``y`` stands for every row's."""

        def term(own: Array | None, theta: Theta, *x: Any) -> Array:
            return term_of(self.rows, y if own is None else own, theta, *x)

        return self.grouping.over_rows(term, theta, list(u.T), y if y.ndim else None, x)

    def without_effects(self, y: Any, theta: Theta, *x: Any) -> Array:
        """Each group's log-likelihood, if its effects are zero."""
        zeros = [jnp.zeros(self.grouping.count)] * len(self.grouping.varying)
        return _conditional(self.rows, self.grouping, y, x, theta, zeros)

    def _effects(self, y: Any, theta: Theta, *x: Any) -> Array:
        u = _modes(self.rows, self.grouping, y, x, theta)[0].centre
        return jnp.stack(self.grouping.effects(theta, u), axis=1)


@dataclass(frozen=True, eq=False, kw_only=True)
class _GroupedCensored(Grouped, Censored):
    """Its ``base`` is the grouped model of complete data."""


def assembled(
    kinds: Any, log_density: Any, sample: Any, rows: Model, grouping: Any, params: Any
) -> Any:
    """The first of two ``kinds``, or for censored rows the second. The ``params`` include the
    variances."""
    options = {"params": params, "start": rows.start, "validate": rows.validate}
    options |= {"rows": rows, "grouping": grouping, "skovgaard_seed": rows.skovgaard_seed}
    density = partial(log_density, rows, grouping)
    if isinstance(rows, Censored):
        base = assembled(kinds, log_density, sample, rows._complete(), grouping, params)
        return kinds[1](density, base=base, scheme=rows.scheme, log_tails=rows.log_tails, **options)
    options |= {"support": rows.support, "discrete": rows.discrete}
    return kinds[0](density, sample=partial(sample, rows, grouping), **options)


grouped = partial(assembled, (Grouped, _GroupedCensored), _log_density, _sample)


def _in_canonical_order(grouping: Grouping, data: Data) -> tuple[np.ndarray, Data]:
    """The codes and the data, sorted by their contents. The draws behind φ go by position, and
    then depend on neither the order of the rows nor the labels."""
    grouping.require_rows(data.y)
    count = len(grouping.codes)
    rowed = [a for a in jax.tree.leaves((data.covariates, data.y)) if a.shape[:1] == (count,)]
    ranks = np.unique(flat_rows(rowed, count), axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort((ranks, grouping.codes))
    groups = np.split(order, np.cumsum(np.bincount(grouping.codes))[:-1])
    groups.sort(key=lambda own: (len(own), ranks[own].tolist()))
    order, sizes = np.concatenate(groups), list(map(len, groups))
    sorted_data = jax.tree.map(lambda a: a[order] if a.shape[:1] == (count,) else a, data)
    return np.repeat(np.arange(len(groups)), sizes), sorted_data
