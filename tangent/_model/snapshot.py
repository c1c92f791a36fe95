"""Copies of users' functions that no longer share their values with the rest of the program.

JAX converts a NumPy array once, at the precision then in force, and reuses that for as long as
any trace holds it. A model must therefore trace copies of the arrays that it closes over, or it
would see the user's float32, and the user would see its float64.
"""

import dataclasses
import dis
import sys
import zlib
from collections.abc import Hashable, Iterator
from functools import lru_cache, partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import jax
import numpy as np

_NUMBERS = (bool, int, float, complex, str, np.generic, type(None))


class _Usage(NamedTuple):
    names: tuple[str, ...]  # the globals and attributes that some code mentions
    assigned: frozenset[str]  # the outer variables that it changes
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
    assigned = frozenset(step.argval for step in steps if step.opname == "STORE_DEREF")
    dynamic = any(step.opname == "STORE_GLOBAL" for step in steps) or {"globals", "eval"} & {*names}
    return _Usage(names, assigned, bool(dynamic))


@lru_cache(maxsize=512)
def _is_users(module: str | None) -> bool:
    """Whether a module is neither an installed package, the standard library nor the engine."""
    root = (module or "").partition(".")[0]
    place = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    installed = "site-packages" in place or "dist-packages" in place
    return root == "__main__" or not (installed or root in {*sys.stdlib_module_names, "tangent"})


def _is_set(cell: CellType) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return False
    return True


def _is_pandas(value: Any) -> bool:
    return type(value).__module__.startswith("pandas") and hasattr(value, "to_numpy")


def _has_state(value: Any) -> bool:
    """Whether its attributes may hold the user's arrays or functions."""
    known = isinstance(value, SimpleNamespace | jax.custom_jvp | jax.custom_vjp)
    holder = known or dataclasses.is_dataclass(value) or _is_users(type(value).__module__)
    return holder and hasattr(value, "__dict__") and not isinstance(value, type | ModuleType)


def _unjitted(value: Any) -> Any:
    """The user's function inside ``jax.jit``, whose own trace may be out of date."""
    inner = getattr(value, "__wrapped__", None) if isinstance(value, jax.stages.Wrapped) else None
    return inner if inner is not None and _is_users(getattr(inner, "__module__", "")) else value


class _Module:
    """A module with some of its attributes replaced."""

    def __init__(self, module: ModuleType, replaced: dict[str, Any]) -> None:
        vars(self).update(replaced, _Module__module=module)

    def __getattr__(self, name: str) -> Any:
        if name.startswith(("__", "_Module")):
            raise AttributeError(name)
        return getattr(self.__module, name)


class _Copier:
    def __init__(self) -> None:
        self._done: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any, names: tuple[str, ...] = ()) -> Any:
        if isinstance(value, _NUMBERS):
            return value
        if isinstance(value, ModuleType) and _is_users(value.__name__):
            own = {k: v for k, v in vars(value).items() if k in names and v is not value}
            return _Module(value, {k: self(v) for k, v in own.items()}) if own else value
        if id(value) not in self._done:
            self._done[id(value)] = value, value  # a cycle leads back to the original
            self._done[id(value)] = value, self._copy(value)
        return self._done[id(value)][1]

    def _changed(self, values: Any) -> list[Any] | None:
        copies = list(map(self, values))
        return copies if any(a is not b for a, b in zip(copies, values, strict=True)) else None

    def _copy(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) or _is_pandas(value):
            return value.copy()
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, MethodType):
            return MethodType(self(value.__func__), self(value.__self__))
        if type(value) is partial:
            return partial(self(value.func), *self(value.args), **self(value.keywords))
        if isinstance(value, tuple | list) and (copies := self._changed(value)):
            return getattr(value, "_make", type(value))(copies)
        if isinstance(value, dict) and (copies := self._changed(value.values())):
            copy = value.copy()
            copy.update(zip(value, copies, strict=True))
            return copy
        if (inner := _unjitted(value)) is not value:
            return self(inner)
        return self._object(value) if _has_state(value) else value

    def _object(self, value: Any) -> Any:
        state = {name: part for name, part in vars(value).items() if name != "_memory"}
        copies = self._changed(state.values())
        if copies is None and not dataclasses.is_dataclass(value):
            return value
        try:
            kind: Any = type(value)
            copy = kind.__new__(kind)
        except TypeError:
            return value
        vars(copy).update(zip(state, copies or state.values(), strict=True))
        return copy

    def _function(self, function: FunctionType) -> FunctionType:
        code, scope = function.__code__, function.__globals__
        is_users = _is_users(scope.get("__name__"))
        if not is_users and not function.__closure__:
            return function
        usage, fill = _usage(code), []
        if is_users and not usage.needs_own_globals:
            scope = {k: v for k, v in scope.items() if k in usage.names or k.startswith("__")}
            fill = [name for name in scope if not name.startswith("__")]
        pairs = list(zip(code.co_freevars, function.__closure__ or (), strict=True))
        cells = [cell if name in usage.assigned else CellType() for name, cell in pairs]
        copy = FunctionType(code, scope, function.__name__, None, tuple(cells))
        self._done[id(function)] = function, copy
        copy.__defaults__, copy.__kwdefaults__ = self(
            (function.__defaults__, function.__kwdefaults__)
        )
        vars(copy).update(vars(function))
        scope.update({name: self(scope[name], usage.names) for name in fill})
        for (_, old), new in zip(pairs, cells, strict=True):
            if new is not old and _is_set(old):
                new.cell_contents = self(old.cell_contents, usage.names)
        return copy


def snapshot(function: Any) -> Any:
    """The function with its own copies of the arrays and variables that it reads."""
    copier = _Copier()
    call = getattr(type(function), "__call__", None)  # noqa: B004
    if isinstance(call, FunctionType) and _is_users(call.__module__):
        return partial(copier(call), copier(function))
    return copier(function)


def _of_jax_array(array: jax.Array) -> Hashable:
    is_key = jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)
    return fingerprint(np.asarray(jax.random.key_data(array) if is_key else array))


def fingerprint(value: Any, seen: frozenset[int] = frozenset()) -> Hashable:
    """Something that changes when the numbers that a function reads do."""
    if isinstance(value, _NUMBERS):
        return repr(value)
    if id(value) in seen or isinstance(value, type):
        return None
    if isinstance(value, np.ndarray) or _is_pandas(value):
        array = np.ascontiguousarray(value)
        return array.shape, id(value) if array.dtype.hasobject else zlib.crc32(array.tobytes())
    parts: Any = ()
    if isinstance(value, FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or () if _is_set(cell)]
        parts = [*cells, *(value.__defaults__ or ())]
        if _is_users(value.__globals__.get("__name__")):
            names = _usage(value.__code__).names
            parts += [value.__globals__.get(name) for name in names]
            modules = [m for m in parts if isinstance(m, ModuleType) and _is_users(m.__name__)]
            parts += [vars(module).get(name) for module in modules for name in names]
    elif isinstance(value, MethodType | partial):
        parts = [getattr(value, k, None) for k in "__func__ __self__ func args keywords".split()]
    elif isinstance(value, tuple | list | dict):
        parts = [*value, *value.values()] if isinstance(value, dict) else value
    elif isinstance(value, jax.Array):
        return id(value) if isinstance(value, jax.core.Tracer) else _of_jax_array(value)
    elif _has_state(value):
        parts = [part for name, part in vars(value).items() if name != "_memory"]
        parts.append(getattr(type(value), "__call__", None))  # noqa: B004
    elif (inner := _unjitted(value)) is not value:
        parts = [inner]
    below = seen | {id(value)}
    return getattr(value, "__code__", None), *(fingerprint(part, below) for part in parts)
