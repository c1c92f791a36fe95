"""The JAX settings that the engine relies on, for one call and one thread."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from . import host
from .progress import clock

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


@contextmanager
def conventions() -> Iterator[None]:
    """All of them but float64."""
    with (
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),  # a rejected trial point may well be NaN, or infinite
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.threefry_partitionable(True),
    ):
        yield


def in_float64(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Run ``function`` in float64 and under those conventions."""

    @wraps(function)
    def scoped(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        # What has no value is NaN, and gets a status.
        with (
            jax.enable_x64(True),
            conventions(),
            np.errstate(all="ignore"),
            host.by_default(),
            clock(),
        ):
            return function(*args, **kwargs)

    return scoped


def packed(value: Any) -> bytes:
    """Bytes for another process. Unlike the standard pickle, they can hold lambdas."""
    import cloudpickle

    return bytes(cloudpickle.dumps(value))


@in_float64
def unpacked(stored: bytes) -> Any:
    """The inverse. Outside float64, JAX would round the arrays that it restores."""
    return pickle.loads(stored)


class Portable:
    """A result that can be pickled, whatever functions its model is made of."""

    _transient: tuple[str, ...] = ()  # caches, which are dicts

    def __getstate__(self) -> bytes:
        return packed(vars(self) | {name: {} for name in self._transient})

    def __setstate__(self, stored: bytes) -> None:
        vars(self).update(unpacked(stored))

    def __copy__(self) -> Any:
        copy = object.__new__(type(self))
        vars(copy).update(vars(self))
        return copy
