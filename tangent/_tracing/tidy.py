"""A solver's trace without its bookkeeping, and with NaN where it would raise an error.

Most operations in a solver from Diffrax or Optimistix are copies, constants and guards, and every
derivative would trace and compile them again. Such a solver also raises an error when it gives up,
as it must at some of the absurd points that a search tries.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .interpreter import operations
from .jaxprs import apply, called, interpret, primitives_within, rerun, run_inside

# Equinox's own operations. Outside `vmap` the first kind only pass an argument on.
_PASSING = {"copy": 0, "nonbatchable": 0, "select_if_vmap": 1}
_SPELT_OUT = frozenset({"maybe_set", "unvmap_all", "unvmap_any", "unvmap_max"})
# Lineax's solve, alone or under `vmap`, has its own derivative and hides a check.
_SPELT_OUT_LAST = frozenset({"linear_solve", "vprim"})
CHECK = "pure_callback"  # by which Equinox raises an error
MAY_RAISE = _SPELT_OUT_LAST | {CHECK}
_NEUTRAL = {"and": True, "or": False}


def is_traced(value: Any) -> bool:
    """Whether it is not known until the program runs."""
    return isinstance(value, jax.core.Tracer)


def _folded(equation: Any, values: list[Any]) -> list[Any] | None:
    """The result of an operation on constants, unless it is larger than they are."""
    given, results = [v.aval for v in equation.invars], [v.aval for v in equation.outvars]
    if not all(aval.dtype in operations.KINDS for aval in given + results):
        return None
    if equation.primitive.multiple_results or results[0].size > max(a.size for a in given):
        return None
    if (operation := operations.elementwise(equation) or operations.structural(equation)) is None:
        return None
    arrays = [np.asarray(value, aval.dtype) for value, aval in zip(values, given, strict=True)]
    with np.errstate(all="ignore"):
        return [np.asarray(operation(*arrays), results[0].dtype)]


def _passed_on(equation: Any, values: list[Any]) -> int | None:
    """Which argument is the result, if one always is."""
    name, result = equation.primitive.name, equation.outvars[0].aval
    known = [v if np.ndim(v) == 0 and not is_traced(v) else None for v in values]
    if name == "convert_element_type":
        return 0 if equation.invars[0].aval.dtype == result.dtype else None
    if name == "select_n" and known[0] is not None:
        return 1 + int(known[0])
    if name in _NEUTRAL and result.dtype == bool:
        neutral = [v is not None and bool(v) == _NEUTRAL[name] for v in known]
        return 1 - neutral.index(True) if any(neutral) else None
    return _PASSING.get(name)


def _is_check(equation: Any) -> bool:
    """Whether this is the choice in Equinox's ``error_if``."""
    origin = equation.params["branches"][-1].jaxpr.debug_info
    is_named = origin.func_name == "handle_error" and "equinox" in (origin.func_filename or "")
    return (
        is_named and len(equation.params["branches"]) == 2 and CHECK in primitives_within(equation)
    )


def _is_only_a_check(closed: Any) -> bool:
    steps = [own for own in closed.jaxpr.eqns if own.primitive.name != "convert_element_type"]
    return len(steps) == 1 and steps[0].primitive.name == "cond" and _is_check(steps[0])


def _step(final: bool, failures: list[Any] | None, equation: Any, values: list[Any]) -> list[Any]:
    """A check adds its verdict to the ``failures``, if there is anywhere to report them."""
    name, params = equation.primitive.name, equation.params
    step, run = partial(_step, final, failures), partial(run_tidily, final=final)
    constant = not any(map(is_traced, values))
    if (inner := called(equation, custom=True)) is not None:
        inlined = name != "custom_jvp_call" or final or constant or _is_only_a_check(inner)
        return interpret(inner, values, step) if inlined else apply(equation, values)
    if name == "cond":
        index, *given = values
        if not is_traced(index):  # so a check that fails for any parameters keeps its message
            return interpret(params["branches"][int(index)], given, step)
        if failures is not None and _is_check(equation):
            failures.append(index)
            return interpret(params["branches"][0], given, step)
    if (results := run_inside(run, equation, values)) is not None:
        return results
    if name in _SPELT_OUT or (final and name in _SPELT_OUT_LAST):
        plain = jax.make_jaxpr(partial(equation.primitive.impl, **params))(*values)
        return interpret(plain, values, step)
    place = _passed_on(equation, values)
    if place is not None and np.shape(values[place]) == equation.outvars[0].aval.shape:
        return [values[place]]
    folded = _folded(equation, values) if constant and values else None
    return folded or apply(equation, values)


def run_tidily(closed: Any, arguments: list[Any], final: bool = False) -> list[Any]:
    """For forward mode alone, so it drops the rules for reverse mode; if ``final``, all rules."""
    floats = [jnp.issubdtype(aval.dtype, np.floating) for aval in closed.out_avals]
    failures: list[Any] | None = [] if any(floats) else None
    results = interpret(closed, arguments, partial(_step, final, failures))
    if not failures:
        return results
    pairs, failed = zip(results, floats, strict=True), reduce(jnp.logical_or, failures)
    return [jnp.where(failed, np.nan, own) if is_float else own for own, is_float in pairs]


def tidied(function: Callable[..., Any], *arguments: Any, final: bool = False) -> Any:
    """``function(*arguments)``, by `run_tidily`."""
    return rerun(function, arguments, partial(run_tidily, final=final))


def finally_tidied(closed: Any) -> Any:
    """The same for a trace that will be differentiated no further."""
    return jax.make_jaxpr(partial(run_tidily, closed, final=True))(closed.in_avals)
