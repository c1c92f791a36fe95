"""The interest, the tested value and the methods of a study, checked."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from .._base.errors import ArgumentError, ModelError
from .._base.methods import AUTO, JOINT_METHODS, LIKELIHOOD_METHODS, Method, unknown_method
from .._base.options import finite_values
from .._fitting.joint import require_independent
from .._model.data import ravel
from .._model.memory import interest_of, joint_interest_of, memory_of
from .._model.model import Model
from .._model.tracing import Traced


def checked_methods(methods: Sequence[str | Method], joint: bool) -> tuple[str | Method, ...]:
    """As a tuple. For a vector interest, the default stands for its own three."""
    if joint and methods is LIKELIHOOD_METHODS:
        return JOINT_METHODS
    methods = (methods,) if isinstance(methods, str | Method) else tuple(methods)
    known = JOINT_METHODS if joint else (*LIKELIHOOD_METHODS, AUTO)
    for method in methods:
        if (joint or not isinstance(method, Method)) and method not in known:
            raise unknown_method(method, known if joint else (*known, "a tangent.Method"))
    if not methods or len({getattr(m, "name", m) for m in methods}) < len(methods):
        raise ArgumentError("`methods` must list one or more methods, each once.")
    return methods


def _is_vector(model: Model, interest: Any) -> bool:
    layout = memory_of(model).layout
    if isinstance(interest, str):
        return len(layout.group(interest)) > 1
    if not callable(interest):
        return isinstance(interest, list | tuple)
    function = memory_of(model).current(interest, "interest")
    shapes = function.trace(jax.eval_shape(layout.theta, np.zeros(layout.size))).out_avals
    return sum(shape.size for shape in shapes) > 1


def joint_value(value: Any, count: int, kept: np.ndarray | None) -> np.ndarray:
    """One tested value for each constraint."""
    values = finite_values(value).ravel()
    if kept is not None and values.size == kept.size:
        values = values[kept]
    if values.size not in (1, count):
        raise ArgumentError(f"`value` must be one number or {count}, not {values.size}.")
    return np.broadcast_to(values, count).copy()


def question_of(
    model: Model, interest: Any, x: np.ndarray | None, value: Any
) -> tuple[Traced | None, np.ndarray | None, np.ndarray]:
    """The interest's function or place, and the value to test: by default, that at ``x``."""
    if value is None and x is None:
        raise ArgumentError("With a `generator`, give `value`: the interest's true value.")
    layout = memory_of(model).layout
    if _is_vector(model, interest):
        vector, names, kept = joint_interest_of(model, interest)
        if x is not None and np.isfinite(x).all():
            require_independent(
                np.asarray(jax.jacfwd(lambda x: ravel(vector(layout.theta(x))))(x)), names
            )
        value = ravel(vector(layout.theta(x, np))) if value is None else value
        return vector, None, joint_value(value, len(names), kept)
    function, position = interest_of(model, interest)
    if value is None:
        theta = layout.theta(x, np)
        value = layout.flat(theta, np)[position] if function is None else function(theta)
        if np.size(value) != 1 or not np.isfinite(value).all():
            raise ModelError(f"`interest` must give one finite number at the truth, not {value}.")
    if np.size(value) != 1:
        raise ArgumentError("`value` must be one number.")
    return function, position, finite_values(value).reshape(())
