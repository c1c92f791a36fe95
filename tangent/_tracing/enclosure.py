"""Interval arithmetic on a traced function: two numbers between which all its results lie."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy
from jax.scipy.special import ndtr

from .interpreter import operations
from .jaxprs import called, interpret
from .recognition import is_call_of

Span = tuple[float, float]  # of every entry of an array

ANYTHING = (-math.inf, math.inf)
_NOT_NEGATIVE = (0.0, math.inf)
# Where each is defined.
_MONOTONE = dict.fromkeys(
    "asinh atan cbrt erf erfc exp expm1 logistic neg sinh tanh".split(), ANYTHING
) | {"log": _NOT_NEGATIVE, "log1p": (-1.0, math.inf), "sqrt": _NOT_NEGATIVE}
_MOVING = frozenset(
    """broadcast_in_dim concatenate copy reduce_max reduce_min reshape rev slice split squeeze stack
    transpose unstack""".split()
)


def _hull(numbers: Any) -> Span:
    return ANYTHING if np.isnan(numbers).any() else (np.min(numbers), np.max(numbers))


def _product(a: Span, b: Span) -> Span:
    return _hull([x * y if x and y else 0.0 for x in a for y in b])


def _reciprocal(a: Span) -> Span:
    if a[0] >= 0:
        return np.divide(1, a[1]), np.divide(1, abs(a[0]))
    return _product(_reciprocal((-a[1], -a[0])), (-1, -1)) if a[1] <= 0 else ANYTHING


def _size(a: Span) -> Span:
    return max(a[0], -a[1], 0.0), max(-a[0], a[1])


def _whole_power(a: Span, exponent: int) -> Span:
    found = _hull(np.power(a if exponent % 2 else _size(a), float(abs(exponent))))
    return found if exponent >= 0 else _reciprocal(found)


_RULES: dict[str, Callable[..., Span]] = {
    "abs": _size,
    "add": lambda a, b: _hull(np.add(a, b)),
    "div": lambda a, b: _product(a, _reciprocal(b)),
    "max": lambda a, b: _hull(np.maximum(a, b)),
    "min": lambda a, b: _hull(np.minimum(a, b)),
    "mul": _product,
    "pow": lambda a, b: _hull(np.power.outer(np.abs(a), b)) if a[0] >= 0 else ANYTHING,
    "select_n": lambda _, *cases: _hull(cases),
    "square": lambda a: _whole_power(a, 2),
    "sub": lambda a, b: _hull(np.subtract(a, b[::-1])),
}


def _span(equation: Any, spans: list[Span]) -> Span:
    name, result = equation.primitive.name, equation.outvars[0].aval
    if result.dtype != np.float64 or not result.size:
        return ANYTHING
    if name in _MOVING or name == "convert_element_type":
        return _hull(spans)
    if name in _MONOTONE and (function := operations.elementwise(equation)) is not None:
        return _hull(function(np.clip(spans[0], *_MONOTONE[name])))
    if name == "integer_pow":
        return _whole_power(spans[0], equation.params["y"])
    if name == "reduce_sum":
        return _product(spans[0], (equation.invars[0].aval.size / result.size,) * 2)
    return _RULES[name](*spans) if name in _RULES else ANYTHING


def _step(equation: Any, spans: list[Span]) -> list[Span]:
    if (inner := called(equation, custom=True)) is not None:
        if is_call_of(equation, ndtr, 1):  # JAX 0.12 builds it from polynomials
            return [_hull(scipy.special.ndtr(spans[0]))]
        return interpret(inner, spans, _step, _constant)
    return [_span(equation, spans)] * len(equation.outvars)


def _constant(value: Any) -> Span:
    kind = getattr(value, "dtype", np.dtype(float))
    is_real = isinstance(kind, np.dtype) and kind.kind in "biuf"
    return _hull(np.asarray(value, float)) if is_real and np.size(value) else ANYTHING


def enclosure(closed: Any, arguments: Sequence[Span]) -> Span:
    """It holds to rounding, but may be far wider than the function's range."""
    with np.errstate(all="ignore"):
        return _hull(interpret(closed, arguments, _step, _constant))
