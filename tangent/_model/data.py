"""Turning what users pass into pytrees of arrays, and refusing what cannot be data."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.errors import DataError
from .._base.limits import MOST_OBSERVATIONS, MOST_VALUES
from .._base.tolerances import SAME_VALUES


class Load(NamedTuple):
    """The size of a whole job. It decides what is worth compiling."""

    fits: int  # each with the full search
    replications: int = 0  # each with one ascent for each maximum


ONE_FIT, MANY_FITS = Load(1), Load(400)


class Data(NamedTuple):
    """All that may change from one fit to the next without compiling again."""

    y: Any
    covariates: Any = None
    lengths: Any = None  # of each array of y, if they are padded

    def at(self, y: Any) -> "Data":
        """With the values of y from one vector."""
        return self._replace(y=unravel(y, self.y))


class Call(NamedTuple):
    """What a model's functions are about to be given."""

    y: Any  # None in a study, where the sampler decides
    covariates: Any
    sizes: tuple[Any, ...]  # that the sampler's ``n`` may be


def call_with(data: Data) -> Call:
    """That of one data set. The last of its sizes is for data that are one draw of a vector."""
    lengths = tuple(leaf.shape[0] if leaf.shape else 1 for leaf in jax.tree.leaves(data.y))
    return Call(data.y, data.covariates, (lengths[0], lengths, sum(lengths), ()))


class Datasets(NamedTuple):
    """Data sets of one shape, along a first axis. ``shared`` covariates have no such axis."""

    data: Data
    shared: bool
    load: Load = MANY_FITS  # of the job that these are part of

    @property
    def size(self) -> int:
        """How many there are."""
        return len(jax.tree.leaves(self.data.y)[0])

    def stacked(self) -> Data:
        """With the covariates repeated for each."""
        if not self.shared:
            return self.data
        repeated = jax.tree.map(
            lambda a: np.broadcast_to(a, (self.size, *a.shape)), self.data.covariates
        )
        return self.data._replace(covariates=repeated)

    def one(self, number: int = 0) -> Data:
        """One of them."""
        return take(self.stacked(), number)


def alone(data: Data) -> Datasets:
    """The data set of a single fit."""
    y, lengths = stack([(data.y, data.lengths)])
    return Datasets(Data(y, data.covariates, lengths), shared=True, load=ONE_FIT)


def is_array(node: Any) -> bool:
    """Whether a list or a tuple is one array, and not several."""
    if not isinstance(node, list | tuple):
        return False
    if all(np.isscalar(entry) or getattr(entry, "ndim", 1) == 0 or entry is None for entry in node):
        return True
    # A list of equal lists is a matrix; a tuple, or a list of arrays, holds several samples.
    return (
        isinstance(node, list)
        and all(isinstance(entry, list) for entry in node)
        and len({len(entry) for entry in node}) == 1
    )


def _widened(whole: Any) -> Any:
    """So that no small type wraps around, and no unsigned one below zero."""
    is_huge = isinstance(whole, np.ndarray) and whole.max(initial=0) > np.iinfo(np.int64).max
    return whole.astype(np.float64 if is_huge else np.int64)


def as_arrays(tree: Any, role: str, *, keep_integers: bool = False, most: int = MOST_VALUES) -> Any:
    """Float64 arrays in the same structure, of at ``most`` so many values each. Traced values stay
    traced."""

    def convert(path: Any, leaf: Any) -> Any:
        name = role + jax.tree_util.keystr(path)
        count = len(leaf) if isinstance(leaf, range) else math.prod(getattr(leaf, "shape", ()))
        if count > most:
            raise DataError(f"{name} has {count:,} values, and the limit is {most:,}.")
        if np.ma.is_masked(leaf):
            raise DataError(f"{name} has masked values; remove or fill them.")
        try:
            array: Any = np.array(leaf)
        except jax.errors.TracerArrayConversionError:
            array = jnp.asarray(leaf)
        except ValueError as error:
            raise DataError(f"{name} is not a rectangular array: {error}") from None
        if keep_integers and array.dtype.kind in "biu":
            return array if array.dtype.kind == "b" else _widened(array)
        try:
            if array.dtype.kind not in "cmMSU":
                return array.astype(np.float64)
        except (TypeError, ValueError):
            pass
        raise DataError(f"{name} must hold real numbers only, with none missing.")

    if isinstance(tree, Mapping):
        tree = dict(tree)
    return jax.tree_util.tree_map_with_path(convert, tree, is_leaf=is_array)


def first_position(tree: Any, flags: Any, role: str) -> str | None:
    """The first flagged entry, such as ``y[3] is nan``."""
    named = jax.tree_util.tree_leaves_with_path(tree)
    for (path, leaf), flagged in zip(named, jax.tree.leaves(flags), strict=True):
        if np.any(flagged):
            index = tuple(np.argwhere(flagged)[0].tolist())
            place = str(list(index)) if index else ""
            return f"{role}{jax.tree_util.keystr(path)}{place} is {leaf[index]}"
    return None


def require_enough(y: Any, parameters: int) -> None:
    """Refuse empty data, and fewer values than parameters."""
    sizes = [leaf.size for leaf in jax.tree.leaves(y)]
    if not sizes or min(sizes) == 0:
        raise DataError("There are no observations: y, or one of its samples, is empty.")
    if sum(sizes) < parameters:
        raise DataError(
            f"Too few observations: {sum(sizes)} cannot determine {parameters} parameters."
        )


def require_finite(tree: Any, role: str) -> None:
    """Refuse NaN and infinity, naming the first."""
    if all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)):
        return
    found = first_position(tree, jax.tree.map(lambda a: ~np.isfinite(a), tree), role)
    raise DataError(f"{found}: the data must be finite. Remove or replace NaN and infinite values.")


def clean_covariates(covariates: Any) -> Any:
    """Finite arrays. Integers stay whole, since they may be indices."""
    covariates = as_arrays(covariates, "covariates", keep_integers=True)
    require_finite(covariates, "covariates")
    return covariates


def clean(y: Any, covariates: Any, parameters: int, *, finite: bool = True) -> Data:
    """One concrete data set, converted and checked."""
    y = as_arrays(y, "y", most=MOST_OBSERVATIONS)
    require_enough(y, parameters)
    if finite:
        require_finite(y, "y")
    return Data(y, clean_covariates(covariates))


def ravel(tree: Any) -> jax.Array:
    """All values of a pytree in one vector."""
    return jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(tree)])


def flat_rows(tree: Any, count: int) -> np.ndarray:
    """The same for each of a stack of NumPy pytrees, as floats."""
    parts = [leaf.reshape(count, -1) for leaf in jax.tree.leaves(tree)]
    return np.concatenate([np.zeros((count, 0)), *parts], axis=1)


def total(summands: Any) -> jax.Array:
    """The sum of every value in a pytree."""
    first, *others = map(jnp.sum, jax.tree.leaves(summands))
    return sum(others, first)


def unravel(values: Any, like: Any) -> Any:
    """The inverse of `ravel` along the last axis, with the shapes and types of ``like``."""
    leaves, structure = jax.tree.flatten(like)
    parts, begin, rows = [], 0, values.shape[:-1]
    for leaf in leaves:
        if shape := leaf.shape:
            part = values[..., begin : (begin := begin + math.prod(shape))].reshape(rows + shape)
        else:
            part, begin = values[..., begin], begin + 1
        parts.append(part if part.dtype == leaf.dtype else part.astype(leaf.dtype))
    return jax.tree.unflatten(structure, parts)


def is_constant(array: Any, xp: Any = jnp) -> Any:
    """Whether the values differ by no more than accumulated rounding."""
    size = xp.max(xp.abs(array))
    return xp.isfinite(size) & (xp.max(array) - xp.min(array) <= SAME_VALUES * size)


def take(tree: Any, rows: Any) -> Any:
    """Some rows of every array."""
    return jax.tree.map(lambda array: array[rows], tree)


def stack(trees: list[Any]) -> Any:
    """Trees of one shape, joined along a new first axis."""
    return jax.tree.map(lambda *arrays: np.array(arrays), *trees)


def put(tree: Any, rows: Any, values: Any) -> None:
    """Overwrite some rows of every array."""
    for array, new in zip(jax.tree.leaves(tree), jax.tree.leaves(values), strict=True):
        array[rows] = new


def shapes_of(tree: Any) -> Any:
    """The shapes and types of a pytree's arrays."""
    return jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), tree)


def shape_key(tree: Any) -> Any:
    """A key that is equal for trees that can be stacked, or can share compiled code."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)


def shapes_from(key: Any) -> Any:
    """`shapes_of` the tree that has this `shape_key`."""
    return key[0].unflatten(jax.ShapeDtypeStruct(*leaf) for leaf in key[1])
