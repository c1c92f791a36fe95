"""Copies of users' functions that no longer share their values with the rest of the program.

Each call traces such a copy, because a trace of the function itself would not do:

- JAX converts a NumPy array once, at the precision then in force. We would see the user's float32,
  and their own code would then fail on our float64.
- JAX keeps its trace of a `jit` or a loop's body, even after the values that it read change.
- A result traces its sampler, or one more observation, long after its call. It is also pickled,
  which a trace cannot be.

Objects are copied by the protocol that `copy` and `pickle` use, so no list of types is needed.
Whatever refuses to be copied, such as a lock or a file, is shared.
"""

import dis
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields
from functools import lru_cache, partial
from itertools import pairwise
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np

from .._base.methods import Method
from .model import Model

_FIXED = (sys.stdlib_module_names - {"__main__"}) | {
    "jax",
    "numpy",
    "scipy",
    "tangent",
    "tangent_models",
}
_IMMUTABLE = (bool, int, float, complex, str, bytes, np.generic, np.dtype, type(None), jax.Array)


class _Usage(NamedTuple):
    names: tuple[str, ...]  # the globals and attributes that some code mentions
    assigned: frozenset[str]  # the outer variables that it changes, such as a counter or a log
    needs_own_globals: bool


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


@lru_cache(maxsize=512)
def _usage(code: CodeType) -> _Usage:
    names = tuple(dict.fromkeys(name for part in _with_nested(code) for name in part.co_names))
    steps = [step for part in _with_nested(code) for step in dis.get_instructions(part)]
    outer = (*names, *code.co_freevars)
    assigned = frozenset(step.argval for step in steps if step.opname == "STORE_DEREF")
    assigned |= {a.argval for a, b in pairwise(steps) if b.argval == "append" and a.argval in outer}
    dynamic = any(step.opname == "STORE_GLOBAL" for step in steps) or {"globals", "eval"} & {*names}
    return _Usage(names, assigned, bool(dynamic))


def _root(module: str | None) -> str:
    return (module or "").partition(".")[0]


@lru_cache(maxsize=512)
def _is_installed(module: str | None) -> bool:
    place = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    return module != "__main__" and ("site-packages" in place or "dist-packages" in place)


def _packages_of(given: Any) -> set[str]:
    """Those that wrote the functions given to us, which are the user's wherever they lie."""
    if isinstance(given, Model | Method):
        parts = [getattr(given, field.name) for field in fields(given)]
    elif isinstance(given, partial):
        parts = [given.func, *given.args, *given.keywords.values()]
    elif isinstance(given, dict):
        parts = list(given.values())
    else:
        return {_root(getattr(given, "__module__", None))} if callable(given) else set()
    return set().union(*map(_packages_of, parts))


def _is_set(cell: CellType) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return False
    return True


class _Module:
    """A module with some of its attributes replaced."""

    def __init__(self, module: ModuleType) -> None:
        self.__module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith(("__", "_Module")):
            raise AttributeError(name)
        return getattr(self.__module, name)


class _Copier:
    def __init__(self, packages: set[str]) -> None:
        self._packages = packages
        self._done: dict[int, tuple[Any, Any]] = {}  # the original is held, so its id stays its own

    def _is_users(self, module: str | None) -> bool:
        root = _root(module)
        return root not in _FIXED and (root in self._packages or not _is_installed(module))

    def __call__(self, value: Any, names: tuple[str, ...] = ()) -> Any:
        if isinstance(value, _IMMUTABLE):
            return value
        if id(value) not in self._done:
            self._remember(value, value)  # a cycle, or a failure, leaves the original
            try:
                self._remember(value, self._copy(value))
            except Exception:  # an object's own code may raise anything
                self._remember(value, value)
        copy = self._done[id(value)][1]
        if isinstance(copy, _Module) and copy is not value:  # only what is mentioned, on demand
            for name in (vars(value).keys() & names) - vars(copy).keys():
                vars(copy)[name] = vars(value)[name]
                vars(copy)[name] = self(vars(value)[name], names)
        return copy

    def _remember(self, value: Any, copy: Any) -> Any:
        self._done[id(value)] = value, copy
        return copy

    def _copy(self, value: Any) -> Any:
        kind = type(value)
        if kind is FunctionType:
            return self._function(value)
        if kind is MethodType:
            return MethodType(self(value.__func__), self(value.__self__))
        if kind is tuple:  # its own recipe would be itself
            return tuple(map(self, value))
        if kind is np.ndarray and not value.dtype.hasobject:
            return value.copy()
        if isinstance(value, ModuleType):
            return _Module(value) if self._is_users(value.__name__) else value
        if isinstance(value, type):
            return self._class(value) if self._is_users(value.__module__) else value
        if isinstance(value, jax.stages.Wrapped):  # its own trace may be out of date
            inner = getattr(value, "__wrapped__", None)
            return (
                self(inner) if inner and self._is_users(getattr(inner, "__module__", "")) else value
            )
        if isinstance(value, staticmethod | classmethod):
            return kind(self(value.__func__))
        if kind is property:
            return property(self(value.fget), value.fset, value.fdel)
        # Our results do not change, and a bare object has nothing but its identity.
        is_ours = _root(kind.__module__) == "tangent" and not isinstance(value, Model | Method)
        return value if is_ours or kind is object else self._rebuilt(value)

    def _rebuilt(self, value: Any) -> Any:
        recipe = value.__reduce_ex__(4)
        if isinstance(recipe, str):
            return value
        build, arguments, state, items, pairs, set_state = (*recipe, None, None, None, None)[:6]
        kind, is_empty = type(value), all(part is None for part in (state, items, pairs))
        if (
            is_empty
            and list(map(id, recipe[1])) == [id(kind)]
            and not self._is_users(kind.__module__)
        ):
            return value  # a library knows its markers by their identity
        copy = self._remember(value, self(build)(*self(arguments)))
        if copy is value:
            return value
        if state is not None:
            state = self(state)
            if set_state or (set_state := getattr(type(copy), "__setstate__", None)):
                set_state(copy, state)
            else:
                state, slots = state if isinstance(state, tuple) else (state, {})
                if state:
                    vars(copy).update(state)
                for name, part in slots.items():
                    object.__setattr__(copy, name, part)
        for item in items or ():
            copy.append(self(item))
        for key, item in pairs or ():
            copy[key] = self(item)
        return copy

    def _class(self, kind: type) -> type:
        """A subclass that overrides the attributes and methods with copies."""
        own = {
            name: part
            for base in reversed(kind.__mro__)
            if self._is_users(base.__module__)
            for name, part in vars(base).items()
            if name == "__call__" or not name.startswith(("__", "_abc_"))
        }
        # JAX knows a pytree by its exact class.
        with suppress(TypeError):
            if not jax.tree_util.is_tree_node(kind):
                copy = type(kind)(kind.__name__, (kind,), {"__module__": kind.__module__})
                self._remember(kind, copy)
                for name, part in own.items():
                    setattr(copy, name, self(part))
                return copy
        return kind

    def _function(self, function: FunctionType) -> FunctionType:
        code, scope = function.__code__, function.__globals__
        is_users = self._is_users(scope.get("__name__"))
        if not is_users and not function.__closure__:
            return function
        usage, fill = _usage(code), []
        if is_users and not usage.needs_own_globals:
            scope = {k: v for k, v in scope.items() if k in usage.names or k.startswith("__")}
            fill = [name for name in scope if not (name.startswith("__") or name in usage.assigned)]
        pairs = list(zip(code.co_freevars, function.__closure__ or (), strict=True))
        shared = {*usage.assigned, "__class__"}  # `super` needs the class that it was written in
        cells = [cell if name in shared else CellType() for name, cell in pairs]
        copy = FunctionType(code, scope, function.__name__, None, tuple(cells))
        self._remember(function, copy)
        copy.__defaults__ = self(function.__defaults__)
        copy.__kwdefaults__ = self(function.__kwdefaults__)
        vars(copy).update(self(vars(function)) if is_users else vars(function))
        scope.update({name: self(scope[name], usage.names) for name in fill})
        for (_, old), new in zip(pairs, cells, strict=True):
            if new is not old and _is_set(old):
                new.cell_contents = self(old.cell_contents, usage.names)
        return copy


def snapshot(original: Any) -> Any:
    """Functions, models or data, with their own copies of all the values that they read."""
    return _Copier(_packages_of(original))(original)
