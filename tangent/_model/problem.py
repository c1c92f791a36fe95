"""A model bound to one shape of data: everything that its compiled code fixes."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.errors import ModelError
from .._tracing.broadcasts import check_broadcasts
from .._tracing.jaxprs import may_mislead, primitives_of
from .._tracing.traced import trailing, uses_first_argument
from .data import (
    Data,
    ravel,
    shape_key,
    shapes_from,
    shapes_of,
    total,
)
from .frequencies import frequencies_of, weighted
from .law import Law
from .model import Model
from .params import Layout, Theta
from .programs import programs_of
from .ranges import Range, real


class Problem:
    """Functions of the unconstrained vector ``x`` and the data. Get one from `bind`."""

    def __init__(self, model: Model, shapes: Data) -> None:
        self.model, self.shapes = model, shapes
        self.programs = programs_of(model)
        self.layout = self.programs.layout
        self.support: Range = model.support or real()
        self.size = sum(leaf.size for leaf in jax.tree.leaves(shapes.y))
        # About how many values one derivative of one data set handles.
        self.work: int = (self.size + self.layout.size) * self.layout.size
        self.work += sum(leaf.size for leaf in jax.tree.leaves(shapes.covariates))
        self._cache: dict[Any, Any] = {}

        self._x = jax.ShapeDtypeStruct((self.layout.size,), np.float64)
        self._theta = self.layout.shapes
        terms = self.programs.log_density.trace(shapes.y, self._theta, *trailing(shapes.covariates))
        self.term_count = sum(leaf.size for leaf in terms.out_avals)
        if not self.term_count:
            raise ModelError("`log_density` returned nothing.")
        if (frequencies := frequencies_of(shapes)) is not None and (
            {leaf.shape for leaf in terms.out_avals} != {frequencies.shape}
            or model._evaluations() > 1
        ):
            raise ModelError(
                "`Repeated` needs a log-density with one term for each row, in a model that is "
                "not from `censored` or `random_effects`."
            )
        check_broadcasts(terms, shapes.y, *trailing(shapes.covariates) or [None])
        self._density_operations = primitives_of(terms)
        if model._grouping() is not None:
            terms = jax.make_jaxpr(self.without_effects)(self._x, shapes)
        self.may_mislead = may_mislead(terms)

    def __reduce__(self) -> tuple[Any, ...]:
        blank = jax.tree.map(lambda s: np.zeros(s.shape, s.dtype), self.shapes)
        return bind, (self.model, blank)

    def cached(self, build: Callable[..., Any], *options: Any) -> Any:
        """``build(self, *options)``, computed once and kept for as long as this problem."""
        key = (build, options)
        if key not in self._cache:
            self._cache.setdefault(key, build(self, *options))
        return self._cache[key]

    def _call(self, role: str, theta: Theta, data: Data) -> Any:
        return getattr(self.programs, role)(data.y, theta, *trailing(data.covariates))

    def _raw_terms(self, theta: Theta, data: Data) -> Any:
        return self._call("log_density", theta, data)

    @property
    def is_total(self) -> bool:
        """Whether the log-density returns only a total, for one array of several observations."""
        leaves = jax.tree.leaves(self.shapes.y)
        return self.term_count == 1 and len(leaves) == 1 and math.prod(leaves[0].shape[:1]) > 1

    @property
    def observations(self) -> int:
        """How many there are, as BIC counts them."""
        if (grouping := self.model._grouping()) is not None:
            return len(grouping.codes)
        lengths = [math.prod(leaf.shape[:1]) for leaf in jax.tree.leaves(self.shapes.y)]
        return int(self.term_count if self.term_count > 1 else sum(lengths))

    @cached_property
    def complete_shapes(self) -> Data:
        """Of the same data, were they observed exactly."""
        blank = jax.tree.map(lambda s: np.zeros(s.shape), self.shapes.y)
        return self.shapes._replace(y=shapes_of(self.model._bracketed(blank)[0]))

    @cached_property
    def complete(self) -> "Problem":
        """The problem of such data."""
        return bind(self.model._complete(), self.complete_shapes)

    def terms(self, x: Array, data: Data) -> Any:
        """One term per observation. A total is split by passing the observations singly."""
        return self._terms_at(self.layout.theta(x), data)

    def flat_terms(self, data: Data, y: Array, x: Array) -> Array:
        """The same in one vector, for other values of y."""
        return ravel(self.terms(x, data.at(y)))

    def law(self, data: Data, x: Array) -> Law:
        """Of the values of y, if they are independent and have a term each."""
        return Law.of(self.model, partial(self.flat_terms, data), x)

    def _terms_at(self, theta: Theta, data: Data) -> Any:
        if not self.is_total:
            return self._raw_terms(theta, data)
        length = jax.tree.leaves(data.y)[0].shape[0]

        def single(row: Array) -> Array:
            parts = jax.tree.map(
                lambda a: jnp.asarray(a)[row][None] if a.shape[:1] == (length,) else a,
                (data.y, data.covariates),
            )
            return jnp.sum(ravel(self._raw_terms(theta, Data(*parts))))

        return jax.vmap(single)(jnp.arange(length))

    def summands(self, x: Any, data: Data) -> Any:
        """What the log-density returns, times any frequencies, with zeros for any padding."""
        return self.summands_at(self.layout.theta(x), data)

    def summands_at(self, theta: Theta, data: Data) -> Any:
        """The same, from the named parameters."""
        if data.lengths is None:
            return weighted(self._raw_terms(theta, data), data)
        return [
            jnp.where(jnp.arange(len(term)) < data.lengths[i], term.T, 0.0)
            for i, term in enumerate(jax.tree.leaves(self._terms_at(theta, data)))
        ]

    def is_real(self, lengths: Any, xp: Any = jnp) -> Any:
        """Which values of y are not padding, for each row of its arrays' ``lengths``."""
        if lengths is None:
            return np.ones(self.size, bool)
        rows = [np.indices(leaf.shape)[0].ravel() for leaf in jax.tree.leaves(self.shapes.y)]
        return xp.concatenate([own < lengths[..., k, None] for k, own in enumerate(rows)], axis=-1)

    def log_likelihood(self, x: Array, data: Data) -> Array:
        """The total."""
        return total(self.summands(x, data))

    def without_effects(self, x: Array, data: Data) -> Array:
        """Of a grouped model, with its effects at zero. That leaves the user's own derivatives;
        those of the integrals have their own tests, and a curvature that is only near."""
        theta, covariates = self.layout.theta(x), trailing(data.covariates)
        model: Any = self.model
        return total(model.without_effects(data.y, theta, *covariates))

    @cached_property
    def operations(self) -> set[str]:
        """The names of the JAX operations in the log-density and the pivot."""
        if self.programs.pivot is None:
            return self._density_operations
        closed = self.programs.pivot.trace(
            self.shapes.y, self._theta, *trailing(self.shapes.covariates)
        )
        return self._density_operations | primitives_of(closed)

    def pivot(self, x: Array, data: Data) -> Array:
        """The pivot, as one vector."""
        return ravel(self._call("pivot", self.layout.theta(x), data))

    def start(self, data: Data) -> Array:
        """The model's starting values, or the origin where it gives none."""
        given = self.model.start or {}
        if not callable(given):
            return jnp.asarray(self.layout.checked_vector(given, "`start`", partial=True))
        given = self.programs.start(data.y, *trailing(data.covariates))
        x = self.layout.vector(given, "`start`", partial=True)
        return jnp.where(jnp.isfinite(x), x, 0.0)

    def has_scalar_terms(self) -> bool:
        """Whether there is one term for each value of the data."""
        try:
            terms = jax.eval_shape(self.terms, self._x, self.shapes)
        except ModelError:
            return False
        return bool(sum(leaf.size for leaf in jax.tree.leaves(terms)) == self.size)

    def check_pivot(self) -> None:
        """Refuse one of the wrong size, or one that ignores the data."""
        pivot: Any = self.programs.pivot
        arguments = (self.shapes.y, self._theta, *trailing(self.shapes.covariates))
        count = sum(leaf.size for leaf in jax.tree.leaves(jax.eval_shape(pivot, *arguments)))
        if count != self.size:
            raise ModelError(
                f"`pivot` has the wrong size: it returns {count} values, but y has {self.size}. "
                "It must return one for each."
            )
        if not uses_first_argument(pivot, *arguments):
            raise ModelError("`pivot` does not involve y; it must depend on every observation.")


def _problem(model: Model, key: Any) -> Problem:
    return Problem(model, shapes_from(key))


def require_model(model: Any) -> Layout:
    """The layout of a model's parameters, after checking that it is a model."""
    return programs_of(model).layout


def bind(model: Model, data: Data) -> Problem:
    """The problem for data of this shape."""
    return programs_of(model).cached(_problem, model, shape_key(data))
