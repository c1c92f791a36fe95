"""Laplace's approximation over nested or crossed effects, which have no product form.

With b = Lu, the curvature in u is H = I + LᵀZᵀWZL. Rows that share no effect fall into separate
clusters. In each, the term with the most effects has a block for each of its groups, and those are
eliminated first. Only the rest is dense: one number for two nested factors, and the smaller of two
crossed ones.

No derivative passes through a search or an inverse. From the mode, each Newton step with a fixed H
is right to one more order in the parameters, and log det H is a series about that H.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax

from .._base.errors import DataError
from .hermite import Triangle, Vector, cholesky, coloured, searched, whitened

MOST_DENSE, MOST_COUPLED = 2000, 2 * 10**7  # effects in a cluster's rest; entries of H
_FLATTEST = 0.05  # the least curvature that is believed; the effects' own density has one
_LAST_STEP, _AT_MODE = 1e-6, 1e-7  # gains that a step promises
_MOST_SWEPT = 48  # rows of a matrix; a larger one is inverted by halves


class Pattern(NamedTuple):
    """Where the effects lie in u, which has a row for each cluster: first the leading term's, by
    effect and then by group, and then the rest. Unused places have only their own density."""

    clusters: np.ndarray  # of each row of the data
    places: np.ndarray  # by effect and row of the data
    leading: int  # effects of the leading term
    groups: int  # of that term, in a cluster
    rest: int

    @property
    def shape(self) -> tuple[int, int]:
        """Of u."""
        return int(self.clusters.max()) + 1, self.leading * self.groups + self.rest

    def of_rows(self, u: Array) -> Array:
        """By effect and row of the data."""
        return u.ravel()[self.clusters * u.shape[1] + self.places]

    def totals(self, values: Array, shape: tuple[int, ...], *places: Any) -> Array:
        """Values with the rows on their last axis, added up at these places in each cluster."""
        shape = (self.shape[0], *shape)
        flat = np.ravel_multi_index((self.clusters, *places), shape)
        return (
            jnp.zeros(np.prod(shape)).at[flat].add(values, mode="promise_in_bounds").reshape(shape)
        )

    def split(self, u: Array) -> tuple[Vector, Array]:
        """The leading term's part, and the rest."""
        *leading, rest = jnp.split(u, self.groups * np.arange(1, self.leading + 1), axis=1)
        return leading, rest


def pattern_of(codes: list[np.ndarray], sizes: list[int]) -> Pattern:
    """For terms with these groups and numbers of effects, of which the first leads."""
    firsts = np.cumsum([0, *(own.max() + 1 for own in codes)])
    nodes = np.array(codes) + firsts[:-1, None]
    links = np.ones(nodes.size), (np.tile(nodes[0], len(codes)), nodes.ravel())
    graph = scipy.sparse.coo_array(links, shape=(firsts[-1],) * 2)
    count, labels = scipy.sparse.csgraph.connected_components(graph, directed=False)
    clusters, places, used, groups = labels[nodes[0]], [], np.zeros(count, int), 0
    for own, owners, size in zip(codes, np.split(labels, firsts[1:-1]), sizes, strict=True):
        counts = np.bincount(owners, minlength=count)
        ranks = owners.argsort(kind="stable").argsort() - (counts.cumsum() - counts)[owners]
        if not groups:
            groups = int(counts.max())
            counts[:] = groups
        places += [used[clusters] + k * counts[clusters] + ranks[own] for k in range(size)]
        used += size * counts
    rest = max(int(used.max()) - sizes[0] * groups, 1)
    if rest > MOST_DENSE or count * (sizes[0] * groups + rest) * rest > MOST_COUPLED:
        raise DataError(
            f"{sizes[0] * groups:,} random effects are crossed with {rest:,} others. The limits "
            f"are {MOST_DENSE:,} for the second number, and {MOST_COUPLED:,} pairs in all."
        )
    return Pattern(clusters, np.array(places), sizes[0], groups, rest)


class Integrand(NamedTuple):
    """At one value of the parameters."""

    pattern: Pattern
    loadings: Array  # by effect, its shift of each parameter that varies
    terms: Callable[[Array], Array]  # each row's, given a row of shifts for each such parameter

    def expanded(self, u: Array, order: int) -> list[Array]:
        """The rows' terms, and their derivatives in their own effects, with the rows last."""
        shifts = self.loadings.T @ self.pattern.of_rows(u)
        function: Any = lambda step: [self.terms(shifts + step[:, None])]  # noqa: E731
        for _ in range(order):
            function = partial(_with_one_more, function)
        terms, *derivatives = function(jnp.zeros(len(shifts)))
        formulas = "ks,sn->kn", "ks,lt,stn->kln"
        return [terms] + [
            jnp.einsum(formulas[k], *[self.loadings] * (k + 1), own)
            for k, own in enumerate(derivatives)
        ]

    def value(self, u: Array, terms: Array) -> Array:
        """Its logarithm, for each cluster."""
        return self.pattern.totals(terms, ()) - jnp.sum(u * u, axis=1) / 2

    def slope(self, u: Array, slopes: Array) -> Array:
        """Of that."""
        return self.pattern.totals(slopes, u.shape[1:], self.pattern.places) - u


def _with_one_more(function: Any, step: Array) -> list[Array]:
    def along(axis: Any) -> tuple[Any, Array]:
        values, changes = jax.jvp(function, (step,), (axis,))
        return values, changes[-1]

    values, last = jax.vmap(along, out_axes=(None, 0))(np.eye(len(step)))
    return [*values, last]


def _inverted(matrices: Array) -> tuple[Array, Array]:
    """With their log-determinants. LAPACK could deadlock in a batch."""
    if (size := matrices.shape[-1]) > _MOST_SWEPT:
        (a, b), (_, d) = (
            jnp.split(own, [size // 2], 2) for own in jnp.split(matrices, [size // 2], 1)
        )
        first, one = _inverted(a)
        second, other = _inverted(d - b.mT @ (solved := first @ b))
        corner = -solved @ second
        return jnp.block([[first - corner @ solved.mT, corner], [corner.mT, second]]), one + other

    if size == 1:
        return 1 / (pivots := lax.max(matrices, _FLATTEST)), lax.log(pivots[:, 0, 0])

    def sweep(table: Array, axis: Any) -> tuple[Array, Array]:
        column = table @ axis
        pivot = lax.max(column @ axis, _FLATTEST)[:, None]
        column, others = jnp.where(axis > 0, -1.0, column), 1 - axis
        change = column[:, :, None] * (column / pivot)[:, None]
        return table * (others[:, None] * others) - change, lax.log(pivot[:, 0])

    swept, logs = lax.scan(sweep, matrices, np.eye(size))
    return -swept, jnp.sum(logs, axis=0)


class Factor(NamedTuple):
    """Of H: the leading blocks' Cholesky factors, their whitened coupling to the rest, and what
    their elimination leaves of the rest's matrix."""

    lower: Triangle
    coupling: Vector
    left: Any

    @classmethod
    def of(cls, pattern: Pattern, bends: Array) -> "Factor":
        """From the rows' second derivatives."""
        size, groups, rest = pattern[2:]
        own, others = pattern.places[0], pattern.places[size:] - size * groups
        blocks = [
            [float(j == k) - pattern.totals(bends[k, j], (groups,), own) for j in range(k + 1)]
            for k in range(size)
        ]
        lower = cholesky(blocks, _FLATTEST)
        coupling = [
            -pattern.totals(row[size:], (groups, rest), own, others) for row in bends[:size]
        ]
        coupling = whitened(jax.tree.map(lambda a: a[..., None], lower), coupling)
        left = np.eye(rest) - pattern.totals(
            bends[size:, size:], (rest,) * 2, others[:, None], others
        )
        return cls(lower, coupling, left - sum(part.mT @ part for part in coupling))


class Mode(NamedTuple):
    """With H there, and the inverse and the log-determinant of what is left of it."""

    u: Array
    factor: Factor
    inverse: Array
    log_determinant: Array

    def step(self, pattern: Pattern, slope: Array) -> Array:
        """H⁻¹ times a slope."""
        (lower, coupling, _), (leading, rest) = self.factor, pattern.split(slope)
        pairs = list(zip(whitened(lower, leading), coupling, strict=True))
        rest = rest - sum(jnp.einsum("cg,cgr->cr", *pair) for pair in pairs)
        rest = jnp.einsum("crs,cs->cr", self.inverse, rest)
        leading = [own - jnp.einsum("cgr,cr->cg", part, rest) for own, part in pairs]
        return jnp.concatenate([*coloured(lower, leading), rest], axis=1)


def mode_of(integrand: Integrand) -> Mode:
    """NaN for a cluster whose mode was not found. No derivatives may pass through it."""
    pattern = integrand.pattern

    @jax.jit
    def expand(u: Array) -> tuple[Mode, Array, Array, Array]:
        terms, slopes, bends = integrand.expanded(u, 2)
        factor, slope = Factor.of(pattern, bends), integrand.slope(u, slopes)
        step = (here := Mode(u, factor, *_inverted(factor.left))).step(pattern, slope)
        return here, integrand.value(u, terms), step, jnp.sum(step * slope, axis=1)

    def advise(u: Vector) -> tuple[Array, Vector, Array]:
        _, value, step, gain = expand(u[0].T)
        return value, [step.T], gain

    found, _, _, gain = expand(searched(advise, [np.zeros(pattern.shape[::-1])], _LAST_STEP)[0].T)
    return found._replace(u=jnp.where(gain[:, None] < _AT_MODE, found.u, np.nan))


def followed(integrand: Integrand, mode: Mode) -> Array:
    """The mode again, with its first two derivatives in the parameters."""

    @jax.jit
    def advance(u: Array) -> Array:
        return u + mode.step(integrand.pattern, integrand.slope(u, integrand.expanded(u, 1)[1]))

    return advance(advance(mode.u))


def log_integral(integrand: Integrand, mode: Mode) -> Array:
    """Its two terms: the logarithm of the integrand at the mode, and −½ log det H."""
    terms, _, bends = integrand.expanded(u := followed(integrand, mode), 2)
    factor = Factor.of(integrand.pattern, bends)
    change = mode.inverse @ (factor.left - mode.factor.left)
    logs = jnp.sum(mode.log_determinant) + jnp.sum(
        change * (np.eye(change.shape[1]) - change.mT / 2)
    )
    leading = sum(jnp.sum(lax.log(row[-1])) for row in factor.lower)
    return jnp.stack([jnp.sum(integrand.value(u, terms)), -leading - logs / 2])
