"""Checks on the options that several calls share."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from .errors import ArgumentError
from .limits import MOST_SIMULATED

ALTERNATIVES = ("two-sided", "less", "greater")


def probability(value: Any, name: str = "confidence_level") -> float:
    """A number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ArgumentError(f"`{name}` must be a probability between 0 and 1, not {value!r}.")
    return float(value)


def whole_number(value: Any, name: str, least: int = 1, most: int = 2**63 - 1) -> int:
    """An integer in a range; ``1e6`` is accepted for a million."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not least <= int(value) <= most:
        limit = f"from {least} to {most:,}" if most < 2**63 - 1 else f"of at least {least}"
        raise ArgumentError(f"`{name}` must be a whole number {limit}, not {value!r}.")
    return int(value)


def sample_size(n: Any) -> int | tuple[int, ...]:
    """One size, or one for each sample."""
    sizes = [whole_number(size, "n") for size in (n if isinstance(n, tuple | list) else [n])]
    if sum(sizes) > MOST_SIMULATED:
        raise ArgumentError(
            f"`n` is {sum(sizes):,}, and a simulation's limit is {MOST_SIMULATED:,}."
        )
    return tuple(sizes) if isinstance(n, tuple | list) else sizes[0]


def require_alternative(alternative: str) -> None:
    """One of SciPy's three names."""
    if alternative not in ALTERNATIVES:
        raise ArgumentError(f"`alternative` must be one of {ALTERNATIVES}, not {alternative!r}.")


def finite_values(value: Any, name: str = "value") -> np.ndarray:
    """A finite number, or an array of them."""
    try:
        values = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise ArgumentError(f"`{name}` must be a finite number or an array of them, not {value!r}.")
    return values
