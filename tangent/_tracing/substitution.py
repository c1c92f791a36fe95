"""Finding some of JAX's special functions in a user's code, to put ours in their place."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import betaln, log_ndtr

from .jaxprs import apply, called, interpret, primitives_within, rerun, run_inside, run_plainly
from .recognition import Terms, is_call_of
from .special import incomplete_gamma, log_beta, log_gamma, log_normal_cdf

SUBSTITUTED = frozenset({"lgamma", "igamma", "igammac", "erfc"})


def _inlined_betalns(jaxpr: Any) -> dict[int, int]:
    """In JAX 0.10 betaln leaves no call in a trace, and begins with the lesser of its arguments.
    This maps the id of its last operation to that of its first."""
    if not {"min", "lgamma"} <= {equation.primitive.name for equation in jaxpr.eqns}:
        return {}
    terms, scalars = Terms(), [jax.ShapeDtypeStruct((), np.float64)] * 2
    known, starts, found = dict[int, int](), dict[Any, int](), {}
    for equation in jaxpr.eqns:
        given = [known[id(v)] if id(v) in known else terms.unknown(v) for v in equation.invars]
        results = terms.of_results(equation, given)
        known.update(zip(map(id, equation.outvars), results, strict=True))
        shapes = tuple(variable.aval.shape for variable in equation.outvars)
        if equation.primitive.name == "min":
            starts[*terms.of_call(betaln, scalars, given), shapes] = id(equation)
        elif (*results, shapes) in starts:
            found[id(equation)] = starts.pop((*results, shapes))
    return found


def _ours(equation: Any) -> Callable[..., Any] | None:
    name = equation.primitive.name
    if name == "lgamma":
        return log_gamma
    if name in ("igamma", "igammac"):
        return lambda *given: incomplete_gamma(name == "igammac", *jnp.broadcast_arrays(*given))
    if name == "custom_jvp_call" and is_call_of(equation, log_ndtr, 1):
        return log_normal_cdf
    return log_beta if is_call_of(equation, betaln, 2) else None


def _substituted(closed: Any, arguments: list[Any]) -> list[Any]:
    starts, minima = _inlined_betalns(closed.jaxpr), {}

    def step(equation: Any, values: list[Any]) -> list[Any]:
        if equation.primitive.name == "min":
            minima[id(equation)] = values
        double = [variable.aval.dtype for variable in equation.outvars] == [np.float64]
        given = minima.get(starts.get(id(equation), 0), values)
        if double and (ours := _ours(equation) if given is values else log_beta):
            return [ours(*(jnp.asarray(value, float) for value in given))]
        if SUBSTITUTED & primitives_within(equation):
            if (inner := called(equation)) is not None:
                return _substituted(inner, values)
            return run_inside(_substituted, equation, values) or apply(equation, values)
        return apply(equation, values)

    return interpret(closed, arguments, step)


def with_substitutes(function: Callable[..., Any], *arguments: Any) -> Any:
    """``function(*arguments)``, with the functions of `special` in place of JAX's."""
    substituted = partial(rerun, function, run=_substituted)
    # A second run drops the operations that were replaced.
    return rerun(lambda *a: substituted(a), arguments, run_plainly)
