"""Parameter ranges, and the map between named parameters and one unconstrained vector."""

import math
import operator
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._base.errors import ModelError

Theta = dict[str, Any]


@dataclass(frozen=True)
class Range:
    """An open interval and an array shape. Make one with `real`, `positive` or `between`."""

    low: float
    high: float
    shape: tuple[int, ...] = ()

    def __repr__(self) -> str:
        return f"({self.low:g}, {self.high:g})" + (f" x {self.shape}" if self.shape else "")


def between(low: float, high: float, *, shape: int | Sequence[int] = ()) -> Range:
    """Values strictly between ``low`` and ``high``, either of which may be infinite."""
    if np.ndim(low) or np.ndim(high) or not low < high:
        raise ModelError(f"between() needs two numbers with low < high, not {low} and {high}.")
    sizes = tuple(map(operator.index, shape if isinstance(shape, Sequence) else (shape,)))
    if any(size < 1 for size in sizes):
        raise ModelError(f"A parameter's shape must be positive, not {shape}.")
    return Range(float(low), float(high), sizes)


def real(*, shape: int | Sequence[int] = ()) -> Range:
    """Any real value."""
    return between(-math.inf, math.inf, shape=shape)


def positive(*, shape: int | Sequence[int] = ()) -> Range:
    """Values above zero."""
    return between(0.0, math.inf, shape=shape)


def constrain(within: Range, x: Any, xp: Any = jnp) -> Any:
    """Map the real line onto a range, increasingly."""
    if math.isinf(within.low):
        return x if math.isinf(within.high) else within.high - xp.exp(-x)
    if math.isinf(within.high):
        return within.low + xp.exp(x) if within.low else xp.exp(x)
    # The clip keeps exp finite, and so the derivatives too.
    floor = -200.0 if xp is jnp else -np.inf
    with np.errstate(over="ignore"):
        return within.low + (within.high - within.low) / (1 + xp.exp(-xp.maximum(x, floor)))


def unconstrain(within: Range, value: Any, xp: Any = jnp) -> Any:
    """The inverse of `constrain`."""
    if math.isinf(within.low):
        return value if math.isinf(within.high) else -xp.log(within.high - value)
    above = xp.log(value - within.low)
    return above if math.isinf(within.high) else above - xp.log(within.high - value)


def freeze(params: Any) -> Mapping[str, Any]:
    """A read-only copy of a `params` declaration, checked."""
    if not isinstance(params, Mapping) or not params:
        raise ModelError('`params` must name the parameters, as in {"mu": tangent.real()}.')
    for name, entry in params.items():
        if not isinstance(name, str) or not isinstance(entry, Range | Mapping):
            raise ModelError(
                f"params[{name!r}] must be real(), positive() or between(low, high), not {entry!r}."
            )
    return MappingProxyType(
        {name: e if isinstance(e, Range) else freeze(e) for name, e in params.items()}
    )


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


class Layout:
    """Where each named parameter lies in the unconstrained vector."""

    def __init__(self, params: Mapping[str, Any]) -> None:
        self._entries: dict[tuple[str, ...], Range] = dict(flatten(params))
        self.names: list[str] = []
        self.ranges: list[Range] = []
        for path, within in self._entries.items():
            for index in np.ndindex(within.shape):
                self.names.append(".".join(path) + (str(list(index)) if index else ""))
                self.ranges.append(within)
        self.size = len(self.names)
        self.ends = np.array([(r.low, r.high) for r in self.ranges]).T
        self.bounded = np.isfinite(self.ends).any(axis=0)

    def _blocks(self, x: Any, xp: Any) -> Iterator[Any]:
        offset = 0
        for within in self._entries.values():
            end = offset + math.prod(within.shape)
            if isinstance(x, list):  # of scalars, so that JAX can follow each one separately
                block = xp.stack(x[offset:end]).reshape(within.shape) if within.shape else x[offset]
            else:
                block = x[..., offset:end].reshape(x.shape[:-1] + within.shape)
            yield constrain(within, block, xp)
            offset = end

    def theta(self, x: Any, xp: Any = jnp) -> Theta:
        """The named parameters on their natural scale; ``x`` may have leading axes."""
        theta: Theta = {}
        for path, block in zip(self._entries, self._blocks(x, xp), strict=True):
            group = theta
            for name in path[:-1]:
                group = group.setdefault(name, {})
            group[path[-1]] = block
        return theta

    def wrapped(self, x: Any) -> Any:
        """The one vector that stands for all those with the same parameters."""
        return x

    def natural(self, x: Any, xp: Any = jnp) -> Any:
        """The parameters on their natural scale, as one vector."""
        return xp.concatenate([xp.ravel(block) for block in self._blocks(x, xp)])

    def vector(self, theta: Any, role: str, xp: Any = jnp, *, partial: bool = False) -> Any:
        """The unconstrained vector of ``theta``; if ``partial``, a missing entry is zero."""
        if not isinstance(theta, Mapping):
            raise ModelError(f"{role} must be a dict of the parameters, not {theta!r}.")
        given = dict(flatten(theta))
        if given.keys() - self._entries.keys() or not (partial or len(given) == len(self._entries)):
            have, want = ([".".join(map(str, p)) for p in ps] for ps in (given, self._entries))
            raise ModelError(f"{role} names {have}, but the model's parameters are {want}.")
        blocks = []
        for path, within in self._entries.items():
            value = xp.asarray(given.get(path, 0.0), dtype=float)
            if value.shape not in ((), within.shape):
                raise ModelError(
                    f"{role} gives {'.'.join(path)} the shape {value.shape}, not {within.shape}."
                )
            free = unconstrain(within, value, xp) if path in given else value
            blocks.append(xp.broadcast_to(free, within.shape).ravel())
        return xp.concatenate(blocks)

    def checked_vector(
        self, theta: Any, role: str, *, partial: bool = False, closed: bool = False
    ) -> np.ndarray:
        """`vector` for concrete values, which must lie in their open or ``closed`` ranges."""
        with np.errstate(all="ignore"):
            x: np.ndarray = self.vector(theta, role, np, partial=partial)
        for position in np.flatnonzero(~np.isfinite(x) & ~(closed & self.bounded & np.isinf(x))):
            within = self.ranges[position]
            raise ModelError(
                f"{role} puts {self.names[position]} outside its range "
                f"({within.low:g}, {within.high:g})."
            )
        return x

    def at_ends(self, ends: np.ndarray) -> tuple[str, ...]:
        """The names of the parameters whose coordinates are at an end."""
        return tuple(self.names[j] for j in np.flatnonzero(ends))

    def described_end(self, position: int, side: int) -> str:
        """An end of a coordinate's range, for a message."""
        return f"{self.names[position]} = {self.ends[int(side > 0), position]:g}"

    def listed(self, flags: Any) -> str:
        """The flagged names, for a message."""
        return ", ".join(np.array(self.names)[flags])

    def position(self, name: str) -> int:
        """The place of a scalar parameter such as ``"mu"`` or ``"beta[1]"``."""
        compact = [known.replace(" ", "") for known in self.names]
        if name.replace(" ", "") not in compact:
            raise ModelError(f"No scalar parameter is named {name!r}; choose from {self.names}.")
        return compact.index(name.replace(" ", ""))
