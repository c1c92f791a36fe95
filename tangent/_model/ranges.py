"""The sets that a parameter may lie in, and their maps from unconstrained coordinates."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._base.errors import ModelError

Ends = tuple[float, float]
_FAR_END = 1e3  # a small value that is measured from an end beyond this loses too many digits


@dataclass(frozen=True)
class Range:
    """An open interval and an array shape. Make one with `real`, `positive` or `between`."""

    low: float
    high: float
    shape: tuple[int, ...] = ()

    def __repr__(self) -> str:
        return f"({self.low:g}, {self.high:g})" + (f" x {self.shape}" if self.shape else "")

    def _is_entrywise(self) -> bool:
        """Whether each free entry is `constrain` of its own coordinate alone."""
        return type(self) is Range

    def _coordinates(self) -> list[Ends]:
        """The interval that each unconstrained coordinate stands for."""
        return [(self.low, self.high)] * math.prod(self.shape)

    def _entry_ends(self) -> list[Ends]:
        return [(self.low, self.high)] * math.prod(self.shape)

    def _free_entries(self) -> list[int]:
        """The entries that determine the rest, one for each coordinate."""
        return list(range(len(self._coordinates())))

    def _value(self, x: Any, xp: Any) -> Any:
        """The parameter, from coordinates along a last axis."""
        return constrain(self, x.reshape(x.shape[:-1] + self.shape), xp)

    def _unconstrained(self, value: Any, xp: Any) -> Any:
        """The inverse, for one value."""
        return unconstrain(self, value, xp).ravel()

    def _log_jacobian(self, x: Any) -> Any:
        """Of the map from the coordinates to the free entries, up to a constant."""
        return jnp.sum(log_slope(self, x))

    def _at_end(self, coordinate: int, side: int) -> tuple[int | None, str]:
        """The entry, if any one, that is on the boundary with a coordinate, and in what way."""
        return self._free_entries()[coordinate], f"= {self.high if side > 0 else self.low:g}"

    def _companions(self) -> dict[str, "Range"]:
        """Further values in ``theta`` that come from the same coordinates, by name."""
        return {}


def between(low: float, high: float, *, shape: int | Sequence[int] = ()) -> Range:
    """Values strictly between two ends.

    Parameters
    ----------
    low, high
        Either may be infinite.
    shape
        Of an array parameter; by default it is a scalar.

    Returns
    -------
    Range
        An entry for the ``params`` of a `Model`.

    Examples
    --------
    >>> import tangent as tg
    >>> params = {"correlation": tg.between(-1, 1)}
    """
    if np.ndim(low) or np.ndim(high) or not low < high:
        raise ModelError(f"between() needs two numbers with low < high, not {low} and {high}.")
    sizes = tuple(map(operator.index, shape if isinstance(shape, Sequence) else (shape,)))
    if any(size < 1 for size in sizes):
        raise ModelError(f"A parameter's shape must be positive, not {shape}.")
    return Range(float(low), float(high), sizes)


def real(*, shape: int | Sequence[int] = ()) -> Range:
    """Any real value.

    Parameters
    ----------
    shape
        Of an array parameter; by default it is a scalar.

    Returns
    -------
    Range
        An entry for the ``params`` of a `Model`.

    Examples
    --------
    >>> import tangent as tg
    >>> params = {"mu": tg.real(), "beta": tg.real(shape=3)}
    """
    return between(-math.inf, math.inf, shape=shape)


def positive(*, shape: int | Sequence[int] = ()) -> Range:
    """Values above zero.

    Parameters
    ----------
    shape
        Of an array parameter; by default it is a scalar.

    Returns
    -------
    Range
        An entry for the ``params`` of a `Model`.

    Examples
    --------
    >>> import tangent as tg
    >>> params = {"sigma": tg.positive()}
    """
    return between(0.0, math.inf, shape=shape)


def constrain(within: Range, x: Any, xp: Any = jnp) -> Any:
    """Map the real line onto a range, increasingly."""
    if math.isinf(within.low):
        return x if math.isinf(within.high) else within.high - xp.exp(-x)
    if math.isinf(within.high):
        return within.low + xp.exp(x) if within.low else xp.exp(x)
    low, high = within.low, within.high
    end, other, away = (high, low, -x) if -low > max(high, _FAR_END) else (low, high, x)
    # The clip keeps exp finite, and so the derivatives too.
    floor = -200.0 if xp is jnp else -np.inf
    with np.errstate(over="ignore"):
        value = end + (other - end) / (1 + xp.exp(-xp.maximum(away, floor)))
    if min(-low, high) <= _FAR_END:
        return value
    return xp.where(xp.abs(x) < 1, (low + high) / 2 + (high - low) / 2 * xp.tanh(x / 2), value)


def slopes_of(within: Range, x: Any, xp: Any = jnp) -> tuple[Any, Any]:
    """The first and second derivatives of `constrain`."""
    if math.isinf(within.low) and math.isinf(within.high):
        return xp.ones_like(x), xp.zeros_like(x)
    if math.isinf(within.low) or math.isinf(within.high):
        sign = -1.0 if math.isinf(within.low) else 1.0
        return xp.exp(sign * x), sign * xp.exp(sign * x)
    slope = (within.high - within.low) / (2 * xp.cosh(x / 2)) ** 2
    return slope, -slope * xp.tanh(x / 2)


def log_slope(within: Range, x: Any) -> Any:
    """The logarithm of the first, with no overflow."""
    if math.isinf(within.low):
        return 0.0 if math.isinf(within.high) else -x
    if math.isinf(within.high):
        return x
    return math.log(within.high - within.low) + x - 2 * jnp.logaddexp(0.0, x)


def unconstrain(within: Range, value: Any, xp: Any = jnp) -> Any:
    """The inverse of `constrain`."""
    if math.isinf(within.low):
        return value if math.isinf(within.high) else -xp.log(within.high - value)
    low, high = within.low, within.high
    if math.isinf(high):
        return xp.log(value - low)
    odds = xp.log(value - low) - xp.log(high - value)
    if min(-low, high) > _FAR_END:
        is_central = xp.abs(odds) < 1
        share = xp.where(is_central, (value - (low + high) / 2) / ((high - low) / 2), 0.0)
        return xp.where(is_central, xp.log1p(share) - xp.log1p(-share), odds)
    return odds
