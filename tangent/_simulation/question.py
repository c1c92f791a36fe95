"""The interest, the tested value and the methods of a study, checked."""

from typing import Any

import numpy as np

from .._base.errors import ArgumentError, ModelError
from .._base.methods import (
    AUTO,
    JOINT_METHODS,
    LIKELIHOOD_METHODS,
    MLE,
    PATH_METHODS,
    STUDIED,
    Bootstrap,
    Method,
    unknown_method,
)
from .._base.options import finite_values, whole_number
from .._model.data import ONE_FIT
from .._model.estimand import Estimand, joint_estimand, require_scalar, scalar_estimand
from .._model.params import Layout
from .._stepwise.interest import expand_interest
from .._stepwise.joint import require_independent

_TAKEN = {MLE, "estimate", "standard_error", "status"}


def checked_methods(methods: Any, joint: bool) -> tuple[str | Method | Bootstrap, ...]:
    """As a tuple. For a vector interest, the default stands for its own."""
    if joint and methods is STUDIED:
        return (*JOINT_METHODS, AUTO)
    methods = (methods,) if isinstance(methods, str | Method | Bootstrap) else tuple(methods)
    known = (*(JOINT_METHODS if joint else (*LIKELIHOOD_METHODS, "bootstrap")), *PATH_METHODS)
    for method in methods:
        if (joint or not isinstance(method, Method | Bootstrap)) and method not in known:
            raise unknown_method(method, known if joint else (*known, "a tangent.Method"))
        whole_number(getattr(method, "seed", 0), "seed", least=0)
    if not methods or len({getattr(m, "name", m) for m in methods}) < len(methods):
        raise ArgumentError("`methods` must list one or more methods, each once.")
    for name in {getattr(method, "name", "") for method in methods} & _TAKEN:
        raise ArgumentError(f"A study has another use for the name {name!r}; rename the method.")
    return tuple(Bootstrap() if method == "bootstrap" else method for method in methods)


def joint_value(value: Any, count: int, free: np.ndarray | None) -> np.ndarray:
    """One tested value for each constraint."""
    values = finite_values(value).ravel()
    if free is not None and values.size == free.size:
        values = values[free]
    if values.size not in (1, count):
        raise ArgumentError(f"`value` must be one number or {count}, not {values.size}.")
    return np.broadcast_to(values, count).copy()


def _estimand_of(layout: Layout, interest: Any) -> tuple[Estimand, list[str], np.ndarray | None]:
    if callable(interest):
        estimand = Estimand(layout, interest)
        if estimand.dimension <= 1:
            return require_scalar(estimand), [], None
    elif len(layout.group(interest)) == 1 if isinstance(interest, str) else not np.ndim(interest):
        return scalar_estimand(layout, interest), [], None
    return joint_estimand(layout, interest)


def question_of(
    layout: Layout, interest: Any, x: np.ndarray | None, value: Any
) -> tuple[Estimand, np.ndarray, float | None]:
    """The interest; the value to test, by default that at ``x``; and a scalar's true value."""
    if value is None and x is None:
        raise ArgumentError("With a `generator`, give `value`: the interest's true value.")
    estimand, names, free = _estimand_of(layout, interest)
    if x is not None:
        (truth,), (slopes,), _ = expand_interest(estimand, np.zeros(1, int), x[None], ONE_FIT)
    if estimand.is_joint:
        if x is not None and np.isfinite(x).all():
            require_independent(slopes, names)
        return estimand, joint_value(truth if value is None else value, len(names), free), None
    if value is None:
        value = truth[0]
        if np.size(value) != 1 or not np.isfinite(value).all():
            raise ModelError(f"`interest` must give one finite number at the truth, not {value}.")
    if np.size(value) != 1:
        raise ArgumentError("`value` must be one number.")
    value = finite_values(value).reshape(())
    true_value = float(value if x is None else truth[0])
    return estimand, value, true_value if np.isfinite(true_value) else None
