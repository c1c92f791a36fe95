"""An interest or a prior with its derivatives, on NumPy rows. A named one compiles nothing."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._method.arrays import along
from .._method.linalg import dot
from .._model.data import Load
from .._model.estimand import Code, Contrasts, Estimand
from .._model.params import Layout
from .._model.ranges import Range, constrain, slopes_of
from .._runtime.rows import RowProgram
from .._runtime.use import IN_EVERY_PASS

# A step along the imaginary axis gives a first derivative with no cancellation (Squire and Trapp,
# 1998), and central differences of that give the second to about 1e-10.
_IMAGINARY, _DIFFERENCE = 1e-100, 1e-5

# The values; a gradient for each; and the Hessian of a weighted sum, as a function of the weights.
Expansion = tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], np.ndarray]]


def _program(layout: Layout, code: Code, is_prior: bool, has_members: bool) -> RowProgram:
    """A row is one entry of the interest. It is differentiated just as ℓ is, so JAX reuses what it
    has traced of the parameters' own transformations."""

    def derivatives(numbers: Any, member: Any, entry: Any, x: jax.Array) -> Any:
        def value(x: jax.Array) -> jax.Array:
            found = code.evaluate(layout, numbers, member if has_members else None, x)
            if is_prior:
                return found.sum() + layout.log_jacobian(x)
            if code.dimension > 1:
                found = jnp.where(np.arange(code.dimension) == entry, found, 0.0)
            return found.sum()

        (found, gradient), (_, hessian) = along(jax.value_and_grad(value), x, np.eye(x.size))
        return found, gradient, hessian

    count = 1 if is_prior else code.dimension
    use = IN_EVERY_PASS._replace(
        rows=count * IN_EVERY_PASS.rows, each=count * IN_EVERY_PASS.each // 2
    )
    return RowProgram(derivatives, layout.size**2, use)


def _entry(layout: Layout, place: int, x: np.ndarray) -> tuple[Any, slice, Any, Any]:
    """An entry of θ, the coordinates that it depends on, and its derivatives in those."""
    within, coordinates, own = layout.source_of(place)
    if within._is_entrywise() and place in layout.free_entries:
        j, ends = layout.free_entries.index(place), Range(*layout.entry_ends[place])
        slope, bend = slopes_of(ends, x[:, j, None], np)
        return constrain(ends, x[:, j], np), slice(j, j + 1), slope, bend[..., None]

    def entry(points: np.ndarray) -> np.ndarray:
        return within._value(points, np).reshape(*points.shape[:-1], -1)[..., own]

    def gradient(points: np.ndarray) -> np.ndarray:
        return entry(points[..., None, :] + 1j * _IMAGINARY * axes).imag / _IMAGINARY

    block = x[:, coordinates]
    axes = np.eye(block.shape[1])
    above, below = (gradient(block[:, None] + sign * _DIFFERENCE * axes) for sign in (1, -1))
    return entry(block), coordinates, gradient(block), (above - below) / (2 * _DIFFERENCE)


def _named(layout: Layout, places: np.ndarray, x: np.ndarray) -> Expansion:
    """``places`` has a row for each row of ``x``, or one for all."""
    (count, size), dimension = x.shape, places.shape[1]
    values, slopes, parts = np.empty((count, dimension)), np.zeros((count, dimension, size)), []
    for k, column in enumerate(places.T):
        for place in set(column.tolist()):
            rows: Any = slice(None) if len(places) == 1 else np.flatnonzero(column == place)
            values[rows, k], own, slopes[rows, k, own], bend = _entry(layout, place, x[rows])
            parts.append((rows, k, own, bend))

    def weighted(weights: np.ndarray) -> np.ndarray:
        total = np.zeros((count, size, size))
        for rows, k, own, bend in parts:
            total[rows, own, own] += weights[rows, k, None, None] * bend
        return total

    return values, slopes, weighted


def _weighted(hessians: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return dot(hessians.transpose(0, 2, 3, 1), weights[:, None])


def expand_interest(estimand: Estimand, rows: np.ndarray, x: np.ndarray, load: Load) -> Expansion:
    """Along the axes. ``rows`` choose among the members of a family."""
    layout, members = estimand.layout, estimand.members
    if isinstance(estimand, Contrasts):
        weights = estimand.weights[rows, None]
        return dot(weights, x), weights, lambda _: np.zeros((*x.shape, x.shape[1]))
    if estimand.is_named:
        assert members is not None
        return _named(layout, members[rows] if len(members) > 1 else members, x)
    options = (estimand.is_prior, members is not None)
    program = layout.cached(_program, layout, estimand.code, *options)
    own = rows if members is None else members.take(rows, 0, mode="clip")
    count = 1 if estimand.is_prior else estimand.dimension
    entries = np.arange(count * len(x)) % count
    found = program(estimand.numbers, own.repeat(count, 0), entries, x.repeat(count, 0), load=load)
    values, slopes, hessians = (a.reshape(len(x), count, *a.shape[1:]) for a in found)
    return values, slopes, partial(_weighted, hessians)
