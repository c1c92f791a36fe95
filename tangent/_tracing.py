"""Calling users' functions under JAX, with its errors put into plain words."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import subjaxprs

from ._errors import DataError, ModelError, TangentError


def _first_line(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"


@contextmanager
def explained(role: str, y: Any = None) -> Iterator[None]:
    """Turn a failure inside the user's ``role`` function into a `ModelError`."""
    try:
        yield
    except TangentError:
        raise
    except jax.errors.TracerBoolConversionError:
        raise ModelError(
            f"`{role}` branches on a value with Python's `if`, `min` or `max`, which JAX cannot "
            "differentiate. Use jax.numpy.where."
        ) from None
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError):
        raise ModelError(
            f"`{role}` calls numpy, scipy.stats or math on its arguments, which JAX cannot "
            "differentiate. Use jax.numpy and jax.scipy.stats instead."
        ) from None
    except KeyError as error:
        raise ModelError(f"`{role}` asks for {error}, which is not in `params` or data.") from error
    except Exception as error:
        lengths = [leaf.shape[0] for leaf in jax.tree.leaves(y) if leaf.ndim]
        if len(set(lengths)) > 1 and "shape" in str(error).lower():
            raise DataError(
                f"The arrays have unequal lengths {lengths}, and `{role}` cannot pair them "
                f"({_first_line(error)})"
            ) from error
        hint = " With covariates, and only then, it takes them as a last argument."
        hint = hint if "positional argument" in str(error) and role != "interest" else ""
        raise ModelError(f"`{role}` failed with {_first_line(error)}.{hint}") from error


@contextmanager
def differentiating(role: str, remedy: str) -> Iterator[None]:
    """Report a derivative that JAX lacks as a `ModelError`."""
    try:
        yield
    except (NotImplementedError, ValueError) as error:
        if isinstance(error, TangentError):
            raise
        raise ModelError(
            f"JAX cannot differentiate {role} ({_first_line(error)}). {remedy}"
        ) from error


def trailing(covariates: Any) -> tuple[Any, ...]:
    """The extra argument of a model's functions, if there is one."""
    return () if covariates is None else (covariates,)


@lru_cache(maxsize=256)
def traced_once(function: Callable[..., Any], role: str) -> Callable[..., Any]:
    """``function(first, *rest)`` with float results, traced once for each shape."""

    def call(*arguments: Any) -> Any:
        with explained(role, None if role == "interest" else arguments[::2]):
            result = function(*arguments)
            return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=float), result)

    return jax.jit(call)


def uses_first_argument(function: Any, *arguments: Any) -> bool:
    """Whether any result of a `traced_once` function is computed from its first argument."""
    jaxpr = function.trace(*arguments).jaxpr.jaxpr
    own = jaxpr.invars[-len(jax.tree.leaves(arguments)) :]  # closed-over tracers come first
    reached = set(map(id, own[: len(jax.tree.leaves(arguments[0]))]))
    for equation in jaxpr.eqns:
        if any(id(variable) in reached for variable in equation.invars):
            reached.update(map(id, equation.outvars))
    return any(id(variable) in reached for variable in jaxpr.outvars)


def primitives_of(jaxpr: Any) -> set[str]:
    """The names of the operations in a traced function, at any depth."""
    own = {equation.primitive.name for equation in jaxpr.eqns}
    return own.union(*map(primitives_of, subjaxprs(jaxpr)))
