"""A model as it stands at one call.

Each call copies the user's functions and traces the copy. An earlier version that traced to the
same is used in its place, and with it all of that version's compiled code.
"""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import jax
import numpy as np

from .._base.errors import ModelError, TangentError
from .._tracing.traced import Traced, trailing
from .data import Call, shapes_of
from .model import Model
from .programs import programs_of
from .sampler import key_shape
from .snapshot import snapshot


def _trace(function: Traced | None, *arguments: Any) -> Any:
    """None if there is none. Whatever needs the function says why it cannot be traced."""
    with suppress(TangentError):
        return function and function.recorded(*arguments)


def _draw(model: Model, call: Call) -> Any:
    programs, key = programs_of(model), key_shape()
    arguments = key, programs.layout.shapes
    traces = (
        _trace(programs.sample, *arguments, n, *trailing(call.covariates)) for n in call.sizes
    )
    return next(filter(None, traces), None)


def traces_of(model: Model, call: Call, *, whole: bool = False) -> list[Any]:
    """Of the log-density and the pivot; if ``whole``, also of what a result may need later."""
    own, call = model._elementary(call)
    programs, y, extra = programs_of(own), call.y, trailing(call.covariates)
    if y is None:
        drawn, length = _draw(own, call), int(np.sum(call.sizes[0]))
        y = drawn.shapes if drawn else jax.ShapeDtypeStruct((length,), np.float64)
    theta = programs.layout.shapes
    found = [
        _trace(function, y, theta, *extra) for function in (programs.log_density, programs.pivot)
    ]
    if whole:
        key, scheme = key_shape(), programs_of(model).scheme
        found += [_draw(own, call), _trace(programs.start, y, *extra)]
        found += [_trace(scheme, key, y, *extra)]
    return found


def _agree(version: Model, copy: Model, call: Call, *, whole: bool) -> bool:
    def keys(model: Model) -> list[Hashable]:
        return [trace and trace.key for trace in traces_of(model, call, whole=whole)]

    return keys(version) == keys(copy)


def _stands_for(version: Model, copy: Model) -> bool:
    """At the version's first call, whose traces cannot have seen any later value."""
    return _agree(version, copy, programs_of(version).first_call, whole=False)


def frozen(model: Model, call: Call) -> Model:
    """The version of a model to compute with. No later change to the user's values reaches it."""
    call = call._replace(y=shapes_of(call.y), covariates=shapes_of(call.covariates))
    versions, copy = programs_of(model).versions, snapshot(model)
    for version in reversed(list(versions)):
        if _stands_for(version, copy) and _agree(version, copy, call, whole=True):
            return version
    programs_of(copy).first_call = call
    traces_of(copy, call)
    # A result's model is such a copy, and may be given to another call.
    programs_of(copy).versions.append(copy)
    versions.append(copy)
    return copy


def require_unchanged(model: Model) -> None:
    """Before a result's functions are traced anew. They may read what could not be copied."""
    first_call = programs_of(model).first_call
    if first_call is not None and not _stands_for(model, snapshot(model)):
        raise ModelError(
            "A value that the model reads from another package has changed since this result was "
            "made, and this question needs the old one. Restore it, or fit the model again."
        )
