"""A traced function, split into its operations and its numbers.

Two functions with the same operations share compiled code, whatever numbers they hold and however
they came by them.
"""

import os
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from .jaxprs import Step, apply, called, equations_of, interpret

# A derivative rule is a new object at each trace; `own_rules` compares those that may change.
_RULES = frozenset({"jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees"})


def _is_number(constant: Any) -> bool:
    return isinstance(constant, jax.core.Tracer | float) or (
        isinstance(getattr(constant, "dtype", None), np.dtype) and constant.dtype == np.float64
    )


def _jaxpr_key(closed: Any) -> Hashable:
    jaxpr = getattr(closed, "jaxpr", closed)
    places: dict[int, Any] = {id(v): k for k, v in enumerate((*jaxpr.constvars, *jaxpr.invars))}

    def named(variables: Sequence[Any]) -> Hashable:
        return tuple(key_of(v.val) if isinstance(v, Literal) else places[id(v)] for v in variables)

    steps = []
    for equation in jaxpr.eqns:
        steps.append((operation_key(equation), named(equation.invars)))
        places.update({id(v): (len(steps), k) for k, v in enumerate(equation.outvars)})
    constants, origin = tuple(getattr(closed, "consts", ())), jaxpr.debug_info.func_src_info
    return tuple(steps), named(jaxpr.outvars), key_of(constants), origin


def operation_key(equation: Any) -> Hashable:
    """Equal for operations that do the same to their arguments."""
    settings = tuple((k, key_of(v)) for k, v in equation.params.items() if k not in _RULES)
    return equation.primitive, settings, tuple(v.aval for v in equation.outvars)


def key_of(value: Any) -> Hashable:
    """Equal for arrays, traced functions and settings that are equal."""
    if isinstance(value, tuple | list):
        return tuple(map(key_of, value))
    if hasattr(value, "eqns"):
        return _jaxpr_key(value)
    if isinstance(value, jax.core.Tracer):  # left in a solver's settings; its value is an argument
        return value.aval
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    if hasattr(value, "shape") and hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)
        return array.shape, array.dtype, array.tobytes()
    return (type(value), value) if isinstance(value, Hashable) else id(value)


def _rule_key(equation: Any) -> Hashable:
    def derivative(*values: Any) -> Any:
        places = [k for k, value in enumerate(values) if value.dtype == np.float64]
        places = [k for k in places if k >= equation.params["num_consts"]]

        def moved(own: dict[int, Any]) -> Any:
            return apply(equation, [own.get(k, value) for k, value in enumerate(values)])

        point = {k: values[k] for k in places}
        return jax.jvp(moved, (point,), (point,))

    return key_of(jax.make_jaxpr(derivative)(*(v.aval for v in equation.invars)))


def own_rules(closed: Any) -> Hashable:
    """A key for the derivatives that a user has written, and may correct."""

    def is_own(equation: Any) -> bool:
        origin = called(equation, custom=True).jaxpr.debug_info.func_filename or ""
        return "-packages" not in origin and not origin.startswith(os.path.dirname(__file__))

    ruled = (own for own in equations_of(closed) if own.primitive.name == "custom_jvp_call")
    return tuple(map(_rule_key, filter(is_own, ruled)))


def _run(closed: Any, arguments: Sequence[Any], operate: Step, read: Callable[[Any], Any]) -> Any:
    def step(equation: Any, values: list[Any]) -> Sequence[Any]:
        inner = called(equation)
        return operate(equation, values) if inner is None else interpret(inner, values, step, read)

    return interpret(closed, arguments, step, read)


class Formula:
    """The operations of a traced function. Get one from `split`."""

    def __init__(self, closed: Any, key: Hashable) -> None:
        self.closed, self._key, self._hash = closed, key, hash(key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self._key == other._key

    def __call__(self, numbers: Sequence[Any], *arguments: Any) -> list[Any]:
        """The leaves of the result."""
        supply = iter(numbers)

        def read(constant: Any) -> Any:
            return next(supply) if _is_number(constant) else constant

        return _run(self.closed, jax.tree.leaves(arguments), apply, read)


def split(closed: Any) -> tuple[Formula, list[Any]]:
    """The formula of a traced function, and the numbers to call it with."""
    numbers: list[Any] = []
    steps: list[Hashable] = []

    def read(constant: Any) -> Hashable:
        if not _is_number(constant):
            return key_of(constant)
        numbers.append(constant if isinstance(constant, jax.core.Tracer) else np.array(constant))
        return "number", len(numbers), np.shape(constant)

    def record(equation: Any, values: list[Any]) -> list[Hashable]:
        steps.append((operation_key(equation), tuple(values)))
        return [("result", len(steps), k) for k in range(len(equation.outvars))]

    results = _run(closed, list(enumerate(closed.in_avals)), record, read)
    return Formula(closed, (tuple(steps), tuple(results), own_rules(closed))), numbers
