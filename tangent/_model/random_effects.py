"""Any model of independent rows, with parameters that vary between groups."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.errors import ArgumentError, DataError, ModelError
from .._tracing.jaxprs import sealed
from .censored import Censored
from .data import Call, Data, flat_rows, ravel
from .hermite import Modes, Vector, cholesky, dot, log_integrals, modes
from .inverse_draws import draw_by_inversion
from .labels import is_labelled
from .model import Model
from .params import Theta, flatten, thaw
from .programs import programs_of
from .ranges import Range, constrain, positive, unconstrain
from .structured import Held, covariance

# In each dimension, for one, two and three effects. Each rule checks the one before.
_NODES = {1: (15, 41, 121, 241, 721), 2: (9, 17, 31, 61, 121), 3: (7, 11, 15, 23, 35)}


@dataclass(frozen=True, eq=False)
class Grouping:
    """Which parameters vary, and the number of each row's group."""

    varying: tuple[tuple[tuple[str, ...], Range], ...]  # the path and the range of each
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
        return _NODES[len(self.varying)][self.refinement]

    @property
    def refinements(self) -> int:
        """How many rules there are."""
        return len(_NODES[len(self.varying)])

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
        leaves, structure = jax.tree.flatten(covariates)
        axes = [0 if np.shape(leaf)[:1] == self.codes.shape else None for leaf in leaves]

        def of_row(own: Any, effect: Vector, leaves: list[Any]) -> Any:
            moved = thaw({name: value for name, value in theta.items() if name != self.spread})
            for k, (path, within) in enumerate(self.varying):
                group = moved
                for name in path[:-1]:
                    group = group[name]
                group[path[-1]] = constrain(
                    within, unconstrain(within, group[path[-1]]) + effect[k]
                )
            parts = [a if axis is None else a[None] for a, axis in zip(leaves, axes, strict=True)]
            return function(own, moved, *jax.tree.unflatten(structure, parts))

        return jax.vmap(of_row, (0, 0, axes))(own, effects, leaves)


def _term(rows: Model, own: Any, theta: Theta, *x: Any) -> Array:
    terms = ravel(programs_of(rows).log_density(jax.tree.map(lambda a: a[None], own), theta, *x))
    if terms.size != 1:
        raise ModelError("For random effects, the log-density must have one term for each row.")
    return terms.reshape(())


def _conditional(
    rows: Model, grouping: Grouping, y: Any, x: tuple, theta: Theta, u: Vector
) -> Array:
    grouping.require_rows(y)
    return grouping.totals(grouping.over_rows(partial(_term, rows), theta, u, y, x))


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


def _draw(rows: Model, grouping: Grouping, key: Array, theta: Theta, x: tuple, u: Array) -> Any:
    def draw(key: Array, theta: Theta, *x: Any) -> Any:
        if rows.sample is None:
            return draw_by_inversion(rows, key, theta, *x)
        return jax.tree.map(lambda a: a[0], programs_of(rows).sample(key, theta, 1, *x))

    return grouping.over_rows(draw, theta, list(u.T), jax.random.split(key, len(grouping.codes)), x)


def _sample(rows: Model, grouping: Grouping, key: Array, theta: Theta, n: Any, *x: Any) -> Any:
    if n != len(grouping.codes):
        raise ModelError(f"`n` must be {len(grouping.codes)}, the number of labels in `groups`.")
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
        return self if rows is self.rows else _grouped(rows, self.grouping, self.params)

    def regrouped(self, **changes: Any) -> Model:
        """With these changes to its `Grouping`. Equal changes share their programs."""
        grouping = replace(self.grouping, index=None, **changes)
        key = grouping.codes.tobytes(), grouping.refinement
        build = partial(_grouped, self.rows, grouping, self.params)
        return programs_of(self).variants.under(key, build)

    def draw_given(self, key: Array, theta: Theta, x: tuple, u: Array) -> Any:
        """A data set with these standardised effects."""
        return _draw(self.rows, self.grouping, key, theta, x, u)

    def terms_given(self, y: Array, theta: Theta, x: tuple, u: Array) -> Array:
        """Each row's, with these standardised effects. A scalar ``y`` stands for every row's."""

        def term(own: Array | None, theta: Theta, *x: Any) -> Array:
            return _term(self.rows, y if own is None else own, theta, *x)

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


def _grouped(rows: Model, grouping: Grouping, params: Any) -> Grouped:
    options = {"params": params, "start": rows.start, "validate": rows.validate}
    options |= {"rows": rows, "grouping": grouping, "skovgaard_seed": rows.skovgaard_seed}
    density = partial(_log_density, rows, grouping)
    if isinstance(rows, Censored):
        base = _grouped(rows._complete(), grouping, params)
        return _GroupedCensored(density, base=base, scheme=rows.scheme, **options)
    sample = partial(_sample, rows, grouping)
    return Grouped(density, sample=sample, support=rows.support, discrete=rows.discrete, **options)


def _codes(groups: Any) -> tuple[np.ndarray, list[Any]]:
    """Groups are numbered as they first appear, whatever their labels."""
    import pandas as pd

    if np.ndim(groups) != 1 or isinstance(groups, str):
        raise ArgumentError("`groups` must be a sequence with a label for each row.")
    codes, labels = pd.factorize(pd.Series(groups))
    if (codes < 0).any():
        raise DataError(f"Row {np.argmax(codes < 0)} (counting from 0) has no group.")
    if codes.max(initial=0) < 1:
        raise DataError("There must be two or more groups.")
    return np.asarray(codes), list(labels)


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


def random_effects(
    model: Model, varying: str | Sequence[str], groups: Any, *, correlated: bool = True
) -> Model:
    """The model whose named parameters vary between groups, normally on their unconstrained scale.

    A group's likelihood is ∫ Πᵢ f(yᵢ; θ + b) N(b; 0, Σ) db, by adaptive Gauss-Hermite quadrature.
    r* is second order, from Skovgaard's (1996) covariances, summed group by group.

    Parameters
    ----------
    model
        Of independent rows, with one log-density term for each; it may be `censored`. A covariate
        with a row for each observation goes with its row.
    varying
        The names of up to three scalar parameters. A positive one becomes lognormal.
    groups
        A label for each row.
    correlated
        Whether several effects have a full covariance, or only variances.

    Returns
    -------
    Model
        With the further parameter ``"tau2"``, or for several correlated effects ``"covariance"``.

    References
    ----------
    Liu and Pierce (1994), *Biometrika* 81.
    Skovgaard (1996), *Bernoulli* 2.

    Examples
    --------
    >>> import tangent as tg
    >>> from tangent_models import exponential
    >>> frailty = tg.random_effects(exponential.model, "rate", ["a", "a", "b", "b", "c"])
    >>> list(frailty.params)
    ['rate', 'tau2']
    """
    if not isinstance(model, Model) or model._grouping() is not None:
        raise ModelError("random_effects() takes a tangent.Model of independent rows.")
    names = [varying] if isinstance(varying, str) else list(varying)
    if not 0 < len(set(names)) == len(names) <= len(_NODES):
        raise ModelError(
            f"`varying` must name one, two or three parameters, each once, not {names}. The "
            "quadrature is too slow in more dimensions."
        )
    known = {".".join(path): (path, within) for path, within in flatten(model.params)}
    scalars = [k for k, (_, own) in known.items() if type(own) in (Range, Held) and not own.shape]
    for name in (name for name in names if name not in scalars):
        raise ModelError(f"No scalar parameter is named {name!r}; choose from {scalars}.")
    size = len(names)
    name = "covariance" if correlated and size > 1 else "tau2"
    if name in model.params:
        raise ModelError(f"The model already has a parameter named {name!r}; rename it.")
    spread = covariance(size) if name == "covariance" else positive(shape=size if size > 1 else ())
    index = groups.index if is_labelled(groups) else None
    grouping = Grouping(tuple(known[name] for name in names), *_codes(groups), name, index=index)
    return _grouped(model, grouping, thaw(model.params) | {name: spread})
