"""Arrays written as Σ coefficient × monomial, and arithmetic on that form.

A coefficient is a scalar, and may involve θ. A monomial is a product of atoms: arrays that
involve the data alone.
"""

from collections.abc import Callable, Hashable, Iterable
from functools import partial, reduce
from itertools import product
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from .graph import Graph, Node

Monomial = tuple[Node, ...]
Terms = dict[Monomial, Node]

# Past this the coefficients take longer to compile than the sums save.
MOST_TERMS = 28


class Expansion(NamedTuple):
    """The terms, plus an array that does not separate, if any."""

    terms: Terms
    rest: Node | None = None

    @property
    def is_uniform(self) -> bool:
        """Whether the array holds one value throughout."""
        return self.rest is None and self.terms.keys() == {()}


def _mean(array: Any) -> Any:
    return lax.stop_gradient(lax.reduce_sum(array, tuple(range(array.ndim))) * (1 / array.size))


def _broadcast(shape: tuple[int, ...], array: Any) -> Any:
    return lax.broadcast_in_dim(array, shape, tuple(range(np.ndim(array))))


def _sum(array: Any) -> Any:
    return lax.reduce_sum(array, tuple(range(array.ndim)))


class Algebra(Graph):
    """Arithmetic on expansions."""

    def __init__(self) -> None:
        super().__init__()
        self.zero, self.one = self.number(0.0), self.number(1.0)
        self._as_given: set[Node] = set()  # atoms not to centre
        # Atoms from different parts of one whole, as in a concatenation, never overlap.
        self._parts: dict[Node, dict[Hashable, int]] = {}

    def number(self, value: float) -> Node:
        """A constant coefficient."""
        return self.constant(np.float64(value))

    def binary(self, function: Callable[..., Any], a: Node, b: Node) -> Node:
        """An elementwise function of two nodes."""
        return self.node(function, a, b, shape=np.broadcast_shapes(a.shape, b.shape))

    def times(self, a: Node, b: Node) -> Node:
        """The product of two nodes."""
        return b if a is self.one else a if b is self.one else self.binary(lax.mul, *sorted((a, b)))

    def filled(self, node: Node, shape: tuple[int, ...]) -> Node:
        """The node, broadcast."""
        if node.shape == shape:
            return node
        return self.node(partial(_broadcast, shape), node, shape=shape, name="broadcast")

    def array(self, monomial: Monomial, shape: tuple[int, ...]) -> Node:
        """The monomial, multiplied out."""
        return self.filled(reduce(self.times, monomial, self.one), shape)

    def part(self, atom: Node, whole: Hashable, place: int) -> Node:
        """Record that an atom is zero outside this part of the whole."""
        self._parts.setdefault(atom, {})[whole] = place
        self._as_given.add(atom)
        return atom

    def moved(self, atom: Node, origin: Monomial) -> Node:
        """Record that an atom is a rearrangement of another, and as well centred."""
        if len(origin) != 1 or origin[0] in self._as_given:
            self._as_given.add(atom)
        return atom

    def collect(self, terms: Iterable[tuple[Monomial, Node]]) -> Terms:
        """Add the coefficients of equal monomials."""
        found: Terms = {}
        for monomial, c in terms:
            found[monomial] = self.binary(lax.add, found[monomial], c) if monomial in found else c
        return found

    def _centred(self, terms: Terms) -> Iterable[tuple[Monomial, Node]]:
        """With each mean moved to the constant term, so that powers keep their digits."""
        for monomial, coefficient in terms.items():
            if not monomial or self._as_given.intersection(monomial):
                yield monomial, coefficient
                continue
            atom = reduce(self.times, monomial)
            centre = self.node(_mean, atom, smooth=False)
            deviation = self.binary(lax.sub, atom, centre)
            self._as_given.add(deviation)
            yield (deviation,), coefficient
            yield (), self.times(coefficient, centre)

    def add(self, a: Expansion, b: Expansion) -> Expansion:
        """The sum."""
        terms = self.collect([*self._centred(a.terms), *self._centred(b.terms)])
        if a.rest is None or b.rest is None:
            return Expansion(terms, a.rest or b.rest)
        return Expansion(terms, self.binary(lax.add, a.rest, b.rest))

    def scale(self, a: Expansion, factor: Node) -> Expansion:
        """The product with a scalar."""
        terms = {monomial: self.times(c, factor) for monomial, c in a.terms.items()}
        return Expansion(terms, a.rest and self.times(a.rest, factor))

    def _vanishes(self, monomial: Monomial) -> bool:
        places: dict[Hashable, int] = {}
        return any(
            places.setdefault(whole, place) != place
            for atom in monomial
            for whole, place in self._parts.get(atom, {}).items()
        )

    def multiply(self, a: Expansion, b: Expansion) -> Expansion | None:
        """The product, if it separates."""
        if a.is_uniform or b.is_uniform:
            return self.scale(b, a.terms[()]) if a.is_uniform else self.scale(a, b.terms[()])
        if a.rest or b.rest:
            return None
        pairs = product(a.terms.items(), b.terms.items())
        terms = ((tuple(sorted(j + k)), self.times(c, d)) for (j, c), (k, d) in pairs)
        return Expansion(self.collect(term for term in terms if not self._vanishes(term[0])))

    def total(self, a: Expansion, shape: tuple[int, ...]) -> Node:
        """The sum of all entries, in which the data appear only in sums of their own."""
        size = self.number(float(np.prod(shape)))
        parts = [
            self.times(c, self.node(_sum, self.array(monomial, shape)) if monomial else size)
            for monomial, c in a.terms.items()
        ]
        if a.rest:
            parts.append(self.node(_sum, self.filled(a.rest, shape)))
        return reduce(partial(self.binary, lax.add), parts) if parts else self.zero

    def entries(self, array: Node) -> Expansion:
        """A small array of parameters, as a coefficient times an indicator for each entry."""
        terms: Terms = {}
        for place, index in enumerate(np.ndindex(array.shape)):
            flags = np.zeros(array.shape)
            flags[index] = 1.0
            indicator = self.node(
                partial(jnp.asarray, flags), shape=array.shape, name=("at", index)
            )
            entry = self.node(lambda a, index=index: a[index], array, name=("entry", index))
            terms[(self.part(indicator, array.shape, place),)] = entry
        return Expansion(terms)
