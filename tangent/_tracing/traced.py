"""Calling users' functions under JAX, with its errors put into plain words."""

import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from .._base.errors import DataError, ModelError, TangentError
from .._base.repeated import Repeated
from .adapters import ONE_WAY, differentiated_solvers, two_way, with_integers
from .formula import key_of, own_rules
from .integers import with_float_arithmetic
from .jaxprs import primitives_of, reached
from .substitution import SUBSTITUTED, with_substitutes
from .tidy import CHECK, is_traced, tidied

_DIFFERENTIATED = ("log_density", "pivot")


def first_line(error: Exception) -> str:
    """Of an error from elsewhere, to quote in one of ours."""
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
                f"({first_line(error)})"
            ) from error
        hint = " With covariates, and only then, it takes them as a last argument."
        hint = hint if "positional argument" in str(error) and role != "interest" else ""
        raise ModelError(f"`{role}` failed with {first_line(error)}.{hint}") from error


@contextmanager
def differentiating(role: str, remedy: str) -> Iterator[None]:
    """Report a derivative that JAX lacks as a `ModelError`."""
    try:
        yield
    except (NotImplementedError, ValueError, TypeError, RuntimeError) as error:
        one_way = re.search("custom_vjp|forward-mode|autodiff|differentia", str(error), re.I)
        if isinstance(error, TangentError) or not (
            one_way or isinstance(error, NotImplementedError | ValueError)
        ):
            raise
        raise ModelError(
            f"JAX cannot differentiate {role} ({first_line(error)}). {remedy}"
        ) from error


differentiating_twice = partial(
    differentiating, "the model or the interest twice", "Rewrite it without that function."
)


def raise_callback_error(error: Exception) -> None:
    """JAX reports an error in a callback, such as a solver's check, within pages of its own."""
    causes = re.findall(r"^[\w.]*(?:Error|Exception): (.+(?:\n\w.*)*)", str(error), re.M)
    if causes and "callback" in str(error).lower():
        cause = " ".join(causes[-1].split())
        raise ModelError(f"A check or a callback inside the model failed: {cause}") from error


def trailing(covariates: Any) -> tuple[Any, ...]:
    """The extra argument of a model's functions, if there is one."""
    covariates = covariates.covariates if isinstance(covariates, Repeated) else covariates
    return () if covariates is None else (covariates,)


def _as_floats(function: Callable[..., Any], *arguments: Any) -> Any:
    found = function(*arguments)
    found = dict(found) if isinstance(found, Mapping) else found
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=float), found)


def _is_differentiable(function: Any, place: int, *arguments: Any) -> bool:
    """Twice, in the way that the kernel does it."""

    def value(*arguments: Any) -> Any:
        return sum(map(jnp.sum, jax.tree.leaves(function(*arguments))))

    try:
        jax.eval_shape(jax.jacfwd(jax.grad(value, place), place), *arguments)
    except Exception:  # each library has its own error for this
        return False
    return True


def _rewritten(
    function: Any, operations: set[str], place: int, forward_only: bool, *arguments: Any
) -> Any:
    """``function(*arguments)``, fit to differentiate in the parameters, which have this place."""
    if operations & SUBSTITUTED:
        function = jax.jit(partial(with_substitutes, function), inline=True)
    solvers: set[str] = set()
    if operations & ONE_WAY:
        flags = [k == place for k, part in enumerate(arguments) for _ in jax.tree.leaves(part)]
        solvers = differentiated_solvers(jax.make_jaxpr(function)(*arguments), flags)
    if not solvers:
        return tidied(function, *arguments) if CHECK in operations else function(*arguments)
    if forward_only or "while" not in operations:
        return tidied(function, *arguments)
    # Trying takes seconds, and these are known to go one way only.
    if solvers & ONE_WAY or not _is_differentiable(function, place, *arguments):
        return two_way(function, *arguments)
    return function(*arguments)


class Recording:
    """One trace of a user's function, with its own copies of the arrays that the function read."""

    def __init__(self, function: Callable[..., Any], role: str, *arguments: Any) -> None:
        closed, self.shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        constants = _precise(closed, role).consts
        copies = [own if isinstance(own, jax.Array) else np.array(own) for own in constants]
        self.closed = ClosedJaxpr(closed.jaxpr, copies)

    @cached_property
    def key(self) -> Hashable:
        """Equal for traces that compute the same."""
        # A model that is made inside the user's own `jit` may read its tracers.
        tracers = tuple(id(own) for own in self.closed.consts if is_traced(own))
        return key_of(self.closed), own_rules(self.closed), jax.tree.structure(self.shapes), tracers

    def __call__(self, *arguments: Any) -> Any:
        results = jaxpr_as_fun(self.closed)(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(self.shapes), results)


class Traced:
    """A user's function, with float results. It runs once for each shape of its arguments.

    If it ``adapts``, it is also rewritten as its role needs.
    """

    def __init__(self, function: Callable[..., Any], role: str, adapts: bool = True) -> None:
        self.function, self.role, self._adapts = function, role, adapts
        self._recordings: dict[Hashable, Recording] = {}
        self._jitted = jax.jit(self._call, static_argnums=2 if role == "sample" else ())

    def __reduce__(self) -> tuple[Any, ...]:
        return Traced, (self.function, self.role, self._adapts)

    def _varying(self, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
        """All but a sampler's size."""
        return arguments[:2] + arguments[3:] if self.role == "sample" else arguments

    def recorded(self, *arguments: Any) -> Recording:
        """What it does with arguments of these shapes."""
        size = arguments[2:3] if self.role == "sample" else ()
        leaves, structure = jax.tree.flatten(self._varying(arguments))
        shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
        if (key := (size, structure, shapes)) not in self._recordings:
            data = arguments[::2] if self.role in _DIFFERENTIATED else None
            with explained(self.role, data):
                self._recordings.setdefault(
                    key, self._record(size, *jax.tree.unflatten(structure, shapes))
                )
        return self._recordings[key]

    def _record(self, size: tuple[Any, ...], *shapes: Any) -> Recording:
        def plain(*arguments: Any) -> Any:
            return _as_floats(self.function, *arguments[:2], *size, *arguments[2:])

        def record(function: Callable[..., Any]) -> Recording:
            adapted = partial(with_float_arithmetic, function) if self._adapts else function
            return Recording(adapted, self.role, *shapes)

        try:
            return record(plain)
        except (TypeError, ValueError, IndexError) as error:
            wants_integers = self.role == "log_density" and re.search(r"\binteger", str(error))
            if not (wants_integers and self._adapts):
                raise
            try:
                return record(partial(with_integers, plain))
            except (TypeError, ValueError, IndexError):
                raise error from None

    def _call(self, *arguments: Any) -> Any:
        recording, arguments = self.recorded(*arguments), self._varying(arguments)
        if not (self._adapts and self.role in _DIFFERENTIATED):
            return recording(*arguments)
        with explained(self.role):
            operations = primitives_of(recording.closed)
            return _rewritten(recording, operations, 1, self.role == "pivot", *arguments)

    def __call__(self, *arguments: Any) -> Any:
        return self._jitted(*arguments)

    def trace(self, *arguments: Any) -> Any:
        """Its jaxpr, as rewritten."""
        return self._jitted.trace(*arguments).jaxpr


def _precise(closed: Any, role: str) -> Any:
    for variable, constant in zip(closed.jaxpr.constvars, closed.consts, strict=True):
        if variable.aval.dtype != getattr(constant, "dtype", variable.aval.dtype):
            raise ModelError(
                f"`{role}` reads a NumPy array of which JAX keeps a 32-bit copy, from an "
                "earlier use. Give it a copy of the array, or pass that in `covariates`."
            )
    return closed


def trace(function: Callable[..., Any], role: str, *arguments: Any) -> Any:
    """A new jaxpr of a user's function, with float results."""
    with explained(role):
        return Recording(partial(_as_floats, function), role, *arguments).closed


def trace_to_differentiate(function: Callable[..., Any], role: str, *arguments: Any) -> Any:
    """The same for a function of the parameters, rewritten as a log-density is."""
    closed = trace(function, role, *arguments)
    if not (operations := primitives_of(closed)) & {*SUBSTITUTED, *ONE_WAY, CHECK}:
        return closed

    def traced(*arguments: Any) -> Any:
        return jaxpr_as_fun(closed)(*jax.tree.leaves(arguments))

    return trace(partial(_rewritten, traced, operations, 0, False), role, *arguments)


def uses_first_argument(function: Traced, *arguments: Any) -> bool:
    """Whether any result is computed from the first argument."""
    closed = function.trace(*arguments)
    own, first = (len(jax.tree.leaves(part)) for part in (arguments, arguments[0]))
    hidden = len(closed.jaxpr.invars) - own  # closed-over tracers come first
    return any(reached(closed, [0 <= i - hidden < first for i in range(hidden + own)]))
