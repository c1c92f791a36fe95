"""Functions that JAX cannot differentiate as they are written, rewritten so that it can."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from .jaxprs import apply, called, interpret, primitives_within, reached, rerun
from .tidy import is_traced, tidied

ONE_WAY = {"while", "custom_vjp_call"}  # differentiable only forward, and only in reverse


def with_integers(function: Callable[..., Any], y: Any, *others: Any) -> Any:
    """``function`` of whole numbers. Where it turns them back into floats, it gets ``y`` again,
    so that derivatives in y survive. A term is NaN if any value is not whole."""
    whole = jax.tree.map(lambda a: jnp.round(a).astype(np.int64), y)
    originals = dict(zip(map(id, jax.tree.leaves(whole)), jax.tree.leaves(y), strict=True))

    def step(equation: Any, values: list[Any]) -> list[Any]:
        if (inner := called(equation)) is not None:
            return interpret(inner, values, step)
        if equation.primitive.name == "convert_element_type" and id(values[0]) in originals:
            kind = equation.outvars[0].aval.dtype
            if kind in (np.float64, np.int64):
                return [originals[id(values[0])] if kind == np.float64 else values[0]]
        return apply(equation, values)

    terms = rerun(function, (whole, *others), partial(interpret, step=step))
    exact = jnp.all(jnp.stack([jnp.all(a == jnp.round(a)) for a in jax.tree.leaves(y)]))
    return jax.tree.map(lambda term: jnp.where(exact, term, jnp.nan), terms)


def _by_jacobian(equation: Any, given: list[Any]) -> list[Any]:
    """The operation, with a derivative that is an explicit Jacobian, and so works both ways."""

    def untidy(*traced: Any) -> list[Any]:
        rest = iter(traced)
        return apply(equation, [next(rest) if v is None else v for v in constants])

    constants = [None if is_traced(value) else value for value in given]
    plain = jax.jit(partial(tidied, untidy))
    operation = jax.custom_jvp(plain)

    @partial(operation.defjvp, symbolic_zeros=True)
    def rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[list[Any], list[Any]]:
        moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]
        moving = [i for i in moving if tangents[i].dtype != jax.dtypes.float0]
        ends = np.cumsum([np.size(primals[i]) for i in moving])

        def moved(shift: Any) -> tuple[list[Any], list[Any]]:
            values = list(primals)
            for i, part in zip(moving, jnp.split(shift, ends[:-1]), strict=True):
                values[i] = values[i] + part.reshape(np.shape(values[i]))
            results = plain(*values)
            return [r for r in results if jnp.issubdtype(jnp.result_type(r), np.floating)], results

        jacobians, results = jax.jacfwd(moved, has_aux=True)(jnp.zeros(ends[-1]))
        change, slopes = jnp.concatenate([jnp.ravel(tangents[i]) for i in moving]), iter(jacobians)
        return results, [
            jnp.sum(next(slopes) * change, axis=-1)
            if jnp.issubdtype(jnp.result_type(result), np.floating)
            else np.zeros(np.shape(result), jax.dtypes.float0)
            for result in results
        ]

    return operation(*filter(is_traced, given))


def _is_solver(equation: Any) -> bool:
    return not ONE_WAY.isdisjoint([equation.primitive.name, *primitives_within(equation)])


def _two_way_step(equation: Any, values: list[Any]) -> list[Any]:
    return _by_jacobian(equation, values) if _is_solver(equation) else apply(equation, values)


def two_way(function: Callable[..., Any], *arguments: Any) -> Any:
    """``function(*arguments)``, with each solver in it differentiated forward, step by step."""
    return rerun(function, arguments, partial(interpret, step=_two_way_step))


def differentiated_solvers(closed: Any, flags: list[bool]) -> set[str]:
    """The operations, one-way or with one inside, that derivatives in these arguments meet."""
    found = set()

    def visit(equation: Any) -> bool:
        if _is_solver(equation):
            found.add(equation.primitive.name)
        return equation.primitive.name != "stop_gradient"

    reached(closed, flags, visit)
    return found
