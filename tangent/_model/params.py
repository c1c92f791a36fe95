"""The map between named parameters and one unconstrained vector."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.errors import ModelError
from .._base.limits import MOST_PARAMETERS
from .._base.recent import Recent
from .ranges import Range, constrain
from .structured import Angle, Held, Simplex, wrap

Theta = dict[str, Any]

_MOST_INTERESTS = 64  # whose compiled code is kept


def freeze(params: Any) -> Mapping[str, Any]:
    """A read-only copy of a `params` declaration, checked."""
    if not isinstance(params, Mapping) or not params:
        raise ModelError('`params` must name the parameters, as in {"mu": tangent.real()}.')
    for name, entry in params.items():
        if not isinstance(name, str) or not isinstance(entry, Range | Mapping):
            raise ModelError(
                f"params[{name!r}] must be a range such as real() or positive(), not {entry!r}."
            )
    frozen = {name: e if isinstance(e, Range) else freeze(e) for name, e in params.items()}
    if (count := sum(math.prod(within.shape) for _, within in flatten(frozen))) > MOST_PARAMETERS:
        raise ModelError(f"`params` has {count:,} entries, and the limit is {MOST_PARAMETERS:,}.")
    return MappingProxyType(frozen)


def thaw(params: Mapping[str, Any]) -> dict[str, Any]:
    """Plain nested dicts, which can be pickled."""
    return {name: thaw(e) if isinstance(e, Mapping) else e for name, e in params.items()}


def flatten(tree: Mapping[str, Any], path: tuple[str, ...] = ()) -> Iterator[tuple[Any, Any]]:
    """The paths and leaves of nested mappings, in the order they were written."""
    for name, entry in tree.items():
        if isinstance(entry, Mapping):
            yield from flatten(entry, (*path, name))
        else:
            yield (*path, name), entry


class _Block(NamedTuple):
    path: tuple[str, ...]
    within: Range
    place: slice  # of its coordinates
    first_entry: int

    @property
    def name(self) -> str:
        return ".".join(self.path)


def _compact(name: str) -> str:
    return name.replace(" ", "")


class Layout:
    """Where each named parameter lies in the unconstrained vector.

    Attributes
    ----------
    entries, entry_ends, is_angle
        For each scalar in ``theta``: its name, its range, and whether it wraps around.
    free_entries, names, ends, bounded
        For each coordinate: the entry that it mainly governs, that entry's name, the interval
        that the coordinate stands for, and whether that has a finite end.
    """

    def __init__(self, params: Mapping[str, Any]) -> None:
        self._params, self.cached = params, Recent(_MOST_INTERESTS).get
        self._blocks: list[_Block] = []
        self.entries: list[str] = []
        self.entry_ends: list[tuple[float, float]] = []
        self.free_entries: list[int] = []
        ends: list[Any] = []
        angles: list[Any] = []
        for path, within in flatten(params):
            own, first = within._coordinates(), len(self.entries)
            self._blocks.append(_Block(path, within, slice(len(ends), len(ends) + len(own)), first))
            self.entries += [
                ".".join(path) + (str(list(i)) if i else "") for i in np.ndindex(within.shape)
            ]
            self.entry_ends += within._entry_ends()
            self.free_entries += [first + entry for entry in within._free_entries()]
            angles += [isinstance(getattr(within, "base", within), Angle)] * (
                len(self.entries) - first
            )
            ends += own
        # The values in theta, each with the number of the block that has its coordinates.
        self._leaves = [(block.path, block.within, k) for k, block in enumerate(self._blocks)]
        for k, block in enumerate(self._blocks):
            for name, within in block.within._companions().items():
                path = (*block.path[:-1], name)
                if any(other[: len(path)] == path for other, _, _ in self._leaves):
                    raise ModelError(f"Two values in `theta` would be named {name!r}.")
                self._leaves.append((path, within, k))
        if not ends:
            raise ModelError("Every parameter is fixed, so there is nothing to estimate.")
        self.names = [self.entries[entry] for entry in self.free_entries]
        self.size, self.ends, self.is_angle = len(ends), np.array(ends).T, np.array(angles)
        self.bounded = np.isfinite(self.ends).any(axis=0)
        self._traced: dict[Any, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Layout, (thaw(self._params),)

    @cached_property
    def shapes(self) -> Theta:
        """The shapes of ``theta``, for tracing."""
        theta = self.theta(np.zeros(self.size), np)
        return jax.tree.map(lambda a: jax.ShapeDtypeStruct(np.shape(a), np.float64), theta)

    @cached_property
    def spans(self) -> list[tuple[float, float]]:
        """For each leaf of ``theta``, two numbers between which all its entries lie."""
        ranges = jax.tree.leaves(self._nested(within for _, within, _ in self._leaves))
        return [(r.low, r.high) if type(r) is Range else (-np.inf, np.inf) for r in ranges]

    def _values(self, x: Any, xp: Any) -> Iterator[Any]:
        if isinstance(x, list):
            parts: list[Any] = [x[block.place] for block in self._blocks]
        elif xp is jnp:  # the gradient of a split is one join; that of each slice is a padding
            parts = jnp.split(x, [block.place.start for block in self._blocks[1:]], axis=-1)
        else:
            parts = [x[..., block.place] for block in self._blocks]
        for path, within, block in self._leaves:
            part, value = parts[block], partial(within._value, xp=xp)
            if xp is jnp and type(within) is not Range:  # these take long enough to trace once only
                value = self._traced.get(path) or self._traced.setdefault(path, jax.jit(value))
            if not isinstance(x, list):
                yield value(part)
            elif type(within) is Range and not within.shape:  # so that JAX can follow each scalar
                yield constrain(within, part[0], xp)
            else:
                yield value(xp.stack(part) if part else xp.zeros(0))

    def theta(self, x: Any, xp: Any = jnp) -> Theta:
        """The named parameters on their natural scale; ``x`` may have leading axes."""
        return self._nested(self._values(x, xp))

    def _nested(self, values: Iterable[Any]) -> Theta:
        theta: Theta = {}
        for (path, _, _), value in zip(self._leaves, values, strict=True):
            group = theta
            for name in path[:-1]:
                group = group.setdefault(name, {})
            group[path[-1]] = value
        return theta

    def flat(self, theta: Theta, xp: Any = jnp) -> Any:
        """All the entries of ``theta``, as one vector."""
        given = dict(flatten(theta))
        return xp.concatenate([xp.ravel(given[block.path]) for block in self._blocks])

    def natural(self, x: Any, xp: Any = jnp) -> Any:
        """The free entries, one for each coordinate."""
        entries = self.flat(self.theta(x, xp), xp)
        return entries if len(self.entries) == self.size else entries[np.array(self.free_entries)]

    def wrapped(self, x: Any, xp: Any = jnp) -> Any:
        """The one vector that stands for all those with the same directions."""
        angles = self.is_angle[self.free_entries]
        return xp.where(angles, wrap(x, xp), x) if angles.any() else x

    def log_jacobian(self, x: Any) -> Any:
        """Of `natural`, up to a constant."""
        x = jnp.stack(x) if isinstance(x, list) else x
        return sum(block.within._log_jacobian(x[block.place]) for block in self._blocks)

    def vector(self, theta: Any, role: str, xp: Any = jnp, *, partial: bool = False) -> Any:
        """The unconstrained vector of ``theta``; if ``partial``, a missing entry is zero."""
        if not isinstance(theta, Mapping):
            raise ModelError(f"{role} must be a dict of the parameters, not {theta!r}.")
        given, paths = dict(flatten(theta)), [block.path for block in self._blocks]
        needed = {b.path for b in self._blocks if b.place.stop > b.place.start and not partial}
        if not needed <= given.keys() <= {path for path, _, _ in self._leaves}:
            have, want = ([".".join(map(str, p)) for p in ps] for ps in (given, paths))
            raise ModelError(f"{role} names {have}, but the model's parameters are {want}.")
        parts = []
        for block in self._blocks:
            within, value = block.within, xp.asarray(given.get(block.path, 0.0), dtype=float)
            if value.shape not in ((), within.shape):
                raise ModelError(
                    f"{role} gives {block.name} the shape {value.shape}, not {within.shape}."
                )
            if block.path not in given:
                parts.append(xp.zeros(block.place.stop - block.place.start))
                continue
            value = xp.broadcast_to(value, within.shape)
            if isinstance(within, Held) and not partial:
                fixed = np.array(within.values, float)
                if not (np.isclose(value.ravel(), fixed, atol=0) | np.isnan(fixed)).all():
                    raise ModelError(f"{role} changes {block.name}, which the model holds fixed.")
            parts.append(within._unconstrained(value, xp))
        return xp.concatenate(parts)

    def checked_vector(
        self, theta: Any, role: str, *, partial: bool = False, closed: bool = False
    ) -> np.ndarray:
        """`vector` for concrete values, which must lie in their open or ``closed`` ranges."""
        with np.errstate(all="ignore"):
            x: np.ndarray = self.vector(theta, role, np, partial=partial)
        for position in np.flatnonzero(~np.isfinite(x) & ~(closed & self.bounded & np.isinf(x))):
            within = self._block_of(position).within
            shown = f"({within.low:g}, {within.high:g})" if type(within) is Range else repr(within)
            raise ModelError(f"{role} puts {self.names[position]} outside its range {shown}.")
        return x

    def _block_of(self, coordinate: int | np.integer) -> _Block:
        return next(block for block in self._blocks if block.place.stop > coordinate)

    def source_of(self, entry: int) -> tuple[Range, slice, int]:
        """The range that an entry belongs to, that range's coordinates, and its place in it."""
        block = next(block for block in self._blocks[::-1] if block.first_entry <= entry)
        return block.within, block.place, entry - block.first_entry

    def at_ends(self, ends: np.ndarray) -> dict[str, str]:
        """The parameters whose coordinates are at an end, each with how, such as ``"= 0"``."""
        found = {}
        for j in np.flatnonzero(ends).tolist():
            block = self._block_of(j)
            entry, how = block.within._at_end(j - block.place.start, int(ends[j]))
            found[block.name if entry is None else self.entries[block.first_entry + entry]] = how
        return found

    def listed(self, flags: Any) -> str:
        """The names of the flagged coordinates, for a message."""
        return ", ".join(np.array(self.names)[flags])

    def estimated(self) -> list[int]:
        """The entries that are not fixed; of a symmetric matrix, one triangle."""
        last = [
            b.first_entry + b.place.stop - b.place.start
            for b in self._blocks
            if isinstance(b.within, Simplex)
        ]
        return sorted(self.free_entries + last)

    def position(self, name: str) -> int:
        """The place among the entries of a scalar such as ``"mu"`` or ``"beta[1]"``."""
        compact = list(map(_compact, self.entries))
        if _compact(name) not in compact:
            choices = [self.entries[entry] for entry in self.estimated()]
            raise ModelError(f"No scalar parameter is named {name!r}; choose from {choices}.")
        place = compact.index(_compact(name))
        within, _, own = self.source_of(place)
        if isinstance(within, Held) and within.values[own] is not None:
            raise ModelError(f"{name} is held fixed, so it cannot be the interest.")
        return place

    def group(self, name: str) -> list[int]:
        """The entries that a name covers: itself, an array's, or all those of a formula's term."""
        own = [_compact(entry) for entry in self.entries]
        stems = [re.sub(r"\[[^]]*\]", "", entry) for entry in own]
        for known in (own, stems, [re.sub(r"C\((\w+)[^)]*\)+", r"\1", stem) for stem in stems]):
            if found := [place for place, entry in enumerate(known) if entry == _compact(name)]:
                return found
        return [self.position(name)]
