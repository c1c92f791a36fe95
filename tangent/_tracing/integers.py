"""Integer covariates, which are float64 in arithmetic and stay whole only to serve as indices."""

import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .jaxprs import apply, called, interpret, rerun

# Operations that mean the same for floats. Those that pick values do so from their first argument.
_PICKING = frozenset({"dynamic_slice", "gather"})
_COMPARING = frozenset({"eq", "ge", "gt", "le", "lt", "ne"})
_EXACT = _COMPARING | frozenset(
    """abs add broadcast_in_dim concatenate convert_element_type cumprod cumsum dot_general
    integer_pow max min mul neg pad reduce_max reduce_min reduce_prod reduce_sum reshape rev slice
    split square squeeze stack sub transpose unstack""".split()
)
_filtering = threading.RLock()  # Python's warning filters belong to the whole process


def _is_whole(value: Any) -> bool:
    return bool(jnp.issubdtype(jax.typeof(value).dtype, np.signedinteger))


def _in_floats(equation: Any, values: list[Any], twins: list[Any]) -> list[Any]:
    """The operation on its arguments' float twins."""
    name, params = equation.primitive.name, dict(equation.params)
    places = {"select_n": range(1, len(values))}.get(name, range(len(values)))
    places = range(1) if name in _PICKING else places
    given = list(values)
    for k in places:
        given[k] = jnp.asarray(values[k], float) if twins[k] is None else twins[k]
    if name == "convert_element_type":
        return given
    if name == "dot_general":
        params["preferred_element_type"] = np.dtype(float)
    return apply(equation.replace(params=params), given)


def _step(equation: Any, pairs: list[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    """Each value comes with a float twin, if it is a whole number that may have overflowed."""
    values, twins = [value for value, _ in pairs], [twin for _, twin in pairs]
    name, kinds = equation.primitive.name, [v.aval.dtype for v in equation.outvars]
    has_twin = any(twin is not None for twin in twins)
    if has_twin and (inner := called(equation)) is not None:
        return interpret(inner, pairs, _step, lambda constant: (constant, None))
    results = apply(equation, values)
    if has_twin and name in _EXACT | _PICKING | {"select_n"}:
        if name in _COMPARING or kinds == [np.float64]:
            return [(own, None) for own in _in_floats(equation, values, twins)]
        if all(map(_is_whole, results)):
            return list(zip(results, _in_floats(equation, values, twins), strict=True))
    return [(own, own.astype(float) if has_twin and _is_whole(own) else None) for own in results]


def _with_twins(closed: Any, leaves: list[Any]) -> list[Any]:
    pairs = [(a, jnp.asarray(a, float) if _is_whole(a) else None) for a in leaves]
    return [value for value, _ in interpret(closed, pairs, _step, lambda c: (c, None))]


def with_float_arithmetic(function: Callable[..., Any], *arguments: Any) -> Any:
    """``function(*arguments)``, in traced code."""
    if not any(map(_is_whole, jax.tree.leaves(arguments))):
        return function(*arguments)
    floats = jax.tree.map(lambda a: jnp.asarray(a, float) if _is_whole(a) else a, arguments)
    # A function that needs an integer fails in its own way, or is warned against floats.
    strictly = warnings.catch_warnings(action="error", category=DeprecationWarning)
    with _filtering, suppress(Exception), strictly:
        return function(*floats)
    return rerun(lambda *own: function(*own), arguments, _with_twins)
