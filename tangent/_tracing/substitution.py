"""Finding some of JAX's special functions in a user's code, to put ours in their place."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal
from jax.scipy.special import betaln

from .jaxprs import apply, called, interpret, is_jax_function, primitives_within, rerun, run_inside
from .special import incomplete_gamma, log_beta, log_gamma, log_normal_cdf

SUBSTITUTED = frozenset({"lgamma", "igamma", "igammac", "erfc"})


def _makers(jaxpr: Any) -> dict[int, Any]:
    return {id(result): equation for equation in jaxpr.eqns for result in equation.outvars}


def _start_of_betaln(last: Any, makers: dict[int, Any]) -> Any:
    """Where JAX's betaln, if it ends in ``last``, takes the lesser of its two arguments.

    In JAX 0.10 it leaves no name in a trace, so it is recognised by its operations.
    """
    (result,) = last.outvars
    pattern = jax.make_jaxpr(betaln)(*[jax.ShapeDtypeStruct(result.aval.shape, float)] * 2).jaxpr
    expected, pending, start = _makers(pattern), [(pattern.outvars[0], result)], None
    seen = set()
    while pending:
        wanted, found = pending.pop()
        model, own = expected.get(id(wanted)), makers.get(id(found))
        if isinstance(wanted, Literal):
            if not (isinstance(found, Literal) and wanted.val == found.val):
                return None
        elif own is None or model is None or own.primitive is not model.primitive:
            return None
        elif own.primitive.name == "min":
            start = own
        elif own.primitive.name != "max" and id(own) not in seen:
            seen.add(id(own))
            pending += zip(model.invars, own.invars, strict=False)
    return start


def _log_beta(values: list[Any]) -> Any:
    return log_beta(*(jnp.asarray(value, float) for value in values))


def _substituted(closed: Any, arguments: list[Any]) -> list[Any]:
    makers, minima = _makers(closed.jaxpr), {}

    def step(equation: Any, values: list[Any]) -> list[Any]:
        name, inner = equation.primitive.name, called(equation)
        double = [variable.aval.dtype for variable in equation.outvars] == [np.float64]
        if name == "min":
            minima[id(equation)] = values
        if double and name == "lgamma":
            return [log_gamma(jnp.asarray(values[0], float))]
        if double and name in ("igamma", "igammac"):
            given = jnp.broadcast_arrays(*(jnp.asarray(value, float) for value in values))
            return [incomplete_gamma(name == "igammac", *given)]
        if double and inner is not None and is_jax_function(inner, "betaln", "_betaln"):
            return [_log_beta(values)]
        has_rule = double and name == "custom_jvp_call"
        if has_rule and is_jax_function(called(equation, custom=True), "log_ndtr"):
            return [log_normal_cdf(jnp.asarray(values[0], float))]
        if SUBSTITUTED & primitives_within(equation):
            if inner is not None:
                return _substituted(inner, values)
            return run_inside(_substituted, equation, values) or apply(equation, values)
        chooses = double and inner is not None and is_jax_function(inner, "_where")
        if chooses and minima and (start := _start_of_betaln(equation, makers)):
            return [_log_beta(minima[id(start)])]
        return apply(equation, values)

    return interpret(closed, arguments, step)


def with_substitutes(function: Callable[..., Any], *arguments: Any) -> Any:
    """``function(*arguments)``, with the functions of `special` in place of JAX's."""
    substituted = partial(rerun, function, run=_substituted)
    # A second run drops the operations that were replaced.
    return rerun(lambda *a: substituted(a), arguments, partial(interpret, step=apply))
