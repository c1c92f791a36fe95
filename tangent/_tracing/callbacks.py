"""Passing float64 through a user's host callback.

XLA may call it on a thread of its own. Our float64 scope does not reach there, so JAX would round
its arguments and then refuse its results. They cross as pairs of 32-bit words instead.
"""

from functools import partial
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.experimental import io_callback

from .jaxprs import apply, called, interpret, primitives_within, run_inside

CALLBACKS: dict[str, Any] = {"pure_callback": jax.pure_callback, "io_callback": io_callback}


def _is_wide(aval: Any) -> bool:
    return aval.dtype in (np.float64, np.int64, np.uint64)


def _called(equation: Any, *words: Any) -> list[np.ndarray]:
    arguments = [
        np.array(own).view(v.aval.dtype).reshape(v.aval.shape)
        for own, v in zip(words, equation.invars, strict=True)
    ]
    with jax.enable_x64(True):
        results = equation.params["callback"](*jax.device_put(arguments))
    return [
        np.array(own, v.aval.dtype, order="C")[..., None].view(np.uint32)
        if _is_wide(v.aval)
        else own
        for own, v in zip(results, equation.outvars, strict=True)
    ]


def _step(equation: Any, values: list[Any]) -> list[Any]:
    if (call := CALLBACKS.get(equation.primitive.name)) is None:
        if primitives_within(equation).isdisjoint(CALLBACKS):
            return apply(equation, values)
        if (inner := called(equation, custom=True)) is not None:
            return run_in_words(inner, values)
        return run_inside(run_in_words, equation, values) or apply(equation, values)
    words = [
        lax.bitcast_convert_type(own, np.uint32) if _is_wide(v.aval) else own
        for own, v in zip(values, equation.invars, strict=True)
    ]
    avals = [variable.aval for variable in equation.outvars]
    shapes = [((*a.shape, 2), np.uint32) if _is_wide(a) else (a.shape, a.dtype) for a in avals]
    found = call(partial(_called, equation), [jax.ShapeDtypeStruct(*own) for own in shapes], *words)
    return [
        lax.bitcast_convert_type(own, aval.dtype) if _is_wide(aval) else own
        for own, aval in zip(found, avals, strict=True)
    ]


def run_in_words(closed: Any, arguments: list[Any]) -> list[Any]:
    """Run a traced function that will be neither mapped nor differentiated further."""
    return interpret(closed, arguments, _step)
