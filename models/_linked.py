"""Any model of independent rows, with linear predictors in place of some of its parameters.

Its covariates are a matrix for each predictor, and then any column that the model itself takes.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import tangent as tg

from ._formula.predictor import Names, predictor, require_distinct
from ._links import HALF_LINKS, is_unusual, link_for
from ._types import Theta
from .families import Family


class Predictor(NamedTuple):
    """The parameter that it stands for, its coefficients, and its link if that is not the usual."""

    parameter: str
    names: Names
    link: str | None = None


Predictors = tuple[Predictor, ...]


def _may_leave(model: tg.Model, own: Predictor) -> bool:
    """Whether the link takes some values of the predictor out of the parameter's range."""
    within = model.params[own.parameter]
    low, high = link_for(within, own.link).ends
    return bool(own.link) and (low < within.low or high > within.high or own.link in HALF_LINKS)


def with_links(model: tg.Model, predictors: Predictors, theta: Theta, *etas: Array) -> Theta:
    """The model's own parameters, where the predictors have these values."""
    coefficients = {name for own in predictors for name in own.names}
    found = {name: value for name, value in theta.items() if name not in coefficients}
    for own, eta in zip(predictors, etas, strict=True):
        name, within = own.parameter, model.params[own.parameter]
        value = (link := link_for(within, own.link)).inverse(jnp, eta)
        if _may_leave(model, own):
            value = jnp.where((value > within.low) & (value < within.high), value, np.nan)
        found[name] = value
        if isinstance(model, Family):
            found.update(zip((f"log {name}", f"log not {name}"), link.logs(eta), strict=False))
    return found


def _parts(predictors: Predictors, x: Any) -> tuple[Sequence[Any], Sequence[Any]]:
    x = x if isinstance(x, tuple | list) else (x,)
    return x[: len(predictors)], x[len(predictors) :]


def _over_rows(
    model: tg.Model, predictors: Predictors, function: Any, first: Any, theta: Theta, x: Any
) -> Any:
    """``function(first, the rows' theta, *their column)``. Only a family is known to take a value
    for each row; any other model is given its rows one at a time."""
    matrices, column = _parts(predictors, x)
    etas = [predictor(theta, own.names, m) for own, m in zip(predictors, matrices, strict=True)]
    if isinstance(model, Family):
        return function(first, with_links(model, predictors, theta, *etas), *column)

    def of_row(first: Any, etas: list[Array], column: list[Array]) -> Array:
        found = function(first, with_links(model, predictors, theta, *etas), *column)
        if np.size(found) != 1:
            raise tg.ModelError("For a formula, a model must have one term for each row.")
        return jnp.reshape(found, ())

    return jax.vmap(of_row)(first, etas, [own[:, None] for own in column])


def _at_data(
    model: tg.Model, predictors: Predictors, role: str, y: Array, theta: Theta, x: Any
) -> Any:
    rows = y if isinstance(model, Family) else y[:, None]
    return _over_rows(model, predictors, getattr(model, role), rows, theta, x)


def _sample(model: Any, predictors: Predictors, key: Array, theta: Theta, n: int, x: Any) -> Any:
    keys, size = (key, n) if isinstance(model, Family) else (jax.random.split(key, n), 1)

    def draw(key: Array, theta: Theta, *column: Array) -> Array:
        return model.sample(key, theta, size, *column)

    return _over_rows(model, predictors, draw, keys, theta, x)


def _start(model: tg.Model, predictors: Predictors, y: Array, x: Any) -> Theta:
    """The model's own start, as nearly as may be in every row."""
    matrices, column = _parts(predictors, x)
    given = dict(model.start(y, *column) if callable(model.start) else model.start or {})
    for (name, names, chosen), matrix in zip(predictors, matrices, strict=True):
        value = given.pop(name, link_for(model.params[name], None).inverse(np, 0.0))
        level = link_for(model.params[name], chosen).forward(value)
        level -= matrix[:, -1].mean() if matrix.shape[1] > len(names) else 0.0
        if intercepts := {"Intercept", f"{name}:Intercept"} & {*names}:
            given[intercepts.pop()] = level
        else:  # right for the levels of a factor, and harmless for any other columns
            sums = matrix[:, : len(names)].sum(axis=1)
            given |= dict.fromkeys(names, level * sums.mean() / (sums**2).mean())
    return given


def _validate(model: Any, predictors: Predictors, y: Any, x: Any) -> None:
    model.validate(y, *_parts(predictors, x)[1])


def _params(model: tg.Model, predictors: Predictors) -> dict[str, Any]:
    names, pairs = {own.parameter: own.names for own in predictors}, list[Any]()
    for name, within in model.params.items():
        pairs += [(own, tg.real()) for own in names[name]] if name in names else [(name, within)]
    require_distinct(name for name, _ in pairs)
    return dict(pairs)


@lru_cache(maxsize=64)
def _linked(model: tg.Model, predictors: Predictors) -> tg.Model:
    def bound(function: Callable[..., Any], is_there: Any, *role: str) -> Any:
        return partial(function, model, predictors, *role) if is_there else None

    has_start = model.start or any(_may_leave(model, own) for own in predictors)
    return tg.Model(
        bound(_at_data, True, "log_density"),
        bound(_at_data, model.pivot, "pivot"),
        params=_params(model, predictors),
        start=bound(_start, has_start),
        sample=bound(_sample, model.sample),
        support=model.support,
        discrete=model.discrete,
        skovgaard=model.skovgaard,
        skovgaard_draws=model.skovgaard_draws,
        skovgaard_seed=model.skovgaard_seed,
        validate=bound(_validate, model.validate),
    )


@lru_cache(maxsize=64)
def _censored(model: tg.Model, predictors: Predictors) -> tg.Model:
    has_tails = getattr(model, "log_tails", None)
    tails = partial(_at_data, model, predictors, "log_tails") if has_tails else None
    return tg.censored(_linked(model, predictors), log_tails=tails)


def linked(model: tg.Model, *predictors: Predictor, is_censored: bool = False) -> tg.Model:
    """Equal calls give one object, and so share their compiled code."""
    return (_censored if is_censored else _linked)(model, predictors)


def with_matrix(model: tg.Model, names: Sequence[str], link: str | None = None) -> tg.Model:
    """With a predictor for the first parameter only."""
    first, within = next(iter(model.params.items()))
    return linked(model, Predictor(first, tuple(names), link if is_unusual(within, link) else None))
