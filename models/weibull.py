"""Weibull lifetimes, 1 - F(t) = exp(-(t / scale)^shape), complete or censored on the right."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import tangent as tg

from . import _formula
from ._formula.predictor import Names, coefficients, predictor
from ._types import Theta


def terms(time: Array, event: Array | float, log_scale: Array, shape: Array) -> Array:
    """The log-density of a failure, or the log-probability of surviving a censored time."""
    z = shape * (jnp.log(time) - log_scale)
    return event * (z + jnp.log(shape / time)) - jnp.exp(z)


def _draw(key: Array, log_scale: Array, shape: Array, n: int) -> Array:
    return jnp.exp(log_scale - jax.random.gumbel(key, (n,)) / shape)


model = tg.Model(
    lambda y, theta: terms(y, 1.0, jnp.log(theta["scale"]), theta["shape"]),
    lambda y, theta: theta["shape"] * jnp.log(y / theta["scale"]),
    params={"scale": tg.positive(), "shape": tg.positive()},
    start=lambda y: {"scale": y.mean(), "shape": 1.28 / jnp.log(y).std()},
    sample=lambda key, theta, n: _draw(key, jnp.log(theta["scale"]), theta["shape"], n),
    support=tg.positive(),
)


@cache
def _censored(names: Names) -> tg.Model:
    def log_density(y: tuple[Array, Array], theta: Theta, x: dict[str, Array]) -> Array:
        return terms(*y, predictor(theta, names, x["matrix"]), theta["shape"])

    def sample(key: Array, theta: Theta, n: int, x: dict[str, Array]) -> tuple[Array, Array]:
        first, second = jax.random.split(key)
        time = _draw(first, predictor(theta, names, x["matrix"]), theta["shape"], n)
        limit = x["limits"]
        if "chances" in x:
            limit = jax.random.choice(second, jnp.ravel(limit), (n,), p=jnp.ravel(x["chances"]))
        return jnp.minimum(time, limit), time < limit

    return tg.Model(
        log_density, params=coefficients(names, ["shape"]), sample=sample, skovgaard=True
    )


def censored_model(names: Sequence[str]) -> tg.Model:
    """Regression for the log scale, on data ``(time, event)``, by Skovgaard's r*.

    The covariates are a dict: the design ``"matrix"``, and each unit's censoring time in
    ``"limits"``; or, with ``"chances"`` too, the distribution that censoring times come from.
    """
    return _censored(tuple(names))


def _censoring_law(time: np.ndarray, event: np.ndarray, frequencies: Any) -> dict[str, np.ndarray]:
    """The Kaplan-Meier estimate with the roles of failure and censoring exchanged.

    Each array is a matrix of one row, so that its entries are never taken for the units'.
    """
    times, places = np.unique(time, return_inverse=True)
    counts = np.ones(len(time)) if frequencies is None else frequencies
    at_risk = np.cumsum(np.bincount(places, counts)[::-1])[::-1]
    uncensored = np.cumprod(1 - np.bincount(places, counts * (1 - event)) / at_risk)
    return {
        "limits": np.append(times, np.finfo(float).max)[None],
        "chances": np.diff(1 - uncensored, prepend=0.0, append=1.0)[None],
    }


def mean_time(theta: Theta, log_scale: Array) -> Array:
    """With this logarithm of the scale."""
    return jnp.exp(log_scale + jax.scipy.special.gammaln(1 + 1 / theta["shape"]))


def censored(
    formula: str,
    data: Any,
    interest: Any = None,
    *,
    event: Any,
    limits: Any = None,
    missing: str = "raise",
    frequencies: Any = None,
) -> _formula.Answer:
    """Accelerated failure time regression, such as ``"time ~ group"`` or ``"time ~ 1"``.

    Parameters
    ----------
    formula, data, interest, missing, frequencies
        As in `regression.linear`.
    event
        1 for a failure and 0 for a censored time: a column's name, an array or a number.
    limits
        When each unit was, or would have been, censored, in the same forms. If unknown, censoring
        is taken as random and its law estimated.

    Returns
    -------
    FormulaFit, tangent.Inference or tangent.JointTest
        As from `regression.linear`.

    References
    ----------
    Pierce and Bellio (2017), *International Statistical Review* 85.

    Examples
    --------
    >>> from tangent_models import weibull
    >>> data = {"time": [3.1, 5.2, 6.0, 7.4, 9.0, 9.0], "failed": [1, 1, 1, 1, 0, 0]}
    >>> weibull.censored("time ~ 1", data, event="failed", limits=9.0).order
    2
    """
    design = _formula.Design(
        formula, data, missing, frequencies, extras={"event": event, "limits": limits}
    )
    time, event = design.response, design.numbers("event")
    design.require(time > 0, "a time must be positive")
    design.require((event == 0) | (event == 1), "`event` must be 0 or 1")
    if limits is None:
        law = _censoring_law(time, event, design.frequencies)
    else:
        limits = np.minimum(design.numbers("limits"), np.finfo(float).max)
        consistent = np.where(event == 1, time <= limits, np.isclose(time, limits, atol=0))
        design.require(consistent, "a failure must precede its limit, and a censored time equal it")
        law = {"limits": limits}

    def problem(names: Names, matrix: np.ndarray) -> tuple[tg.Model, Any, Any]:
        return censored_model(names), (time, event), design.repeated({"matrix": matrix, **law})

    family = _formula.Family(problem, mean=mean_time, no_new_rows="it would be a time and an event")
    return _formula.analyse(design, family, interest)
