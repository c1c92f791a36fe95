"""Linear regression, y = Xβ + sigma ε, with normal or other errors."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy import stats

import tangent as tg

from ._formula import Names, coefficients, design, predictor
from ._types import Theta


def _error_law(errors: str, df: Any) -> tuple[Callable[..., Array], Callable[..., Array]]:
    """The standard log-density and sampler."""
    laws: dict[str, Any] = {
        "normal": (stats.norm.logpdf, jax.random.normal),
        "student": (
            lambda z: stats.t.logpdf(z, df),
            lambda key, shape: jax.random.t(key, df, shape),
        ),
        "logistic": (lambda z: -z - 2 * jax.nn.softplus(-z), jax.random.logistic),
        "extreme-value": (
            lambda z: z - jnp.exp(z),
            lambda key, shape: -jax.random.gumbel(key, shape),
        ),
    }
    if errors not in laws:
        raise tg.ArgumentError(f"`errors` must be one of {list(laws)}, not {errors!r}.")
    if (errors == "student") != (df is not None) or not (df is None or df > 0):
        raise tg.ArgumentError('A positive `df` goes with errors="student", and only with them.')
    return laws[errors]


@cache
def _model(names: Names, errors: str, df: float | None) -> tg.Model:
    log_density, draw = _error_law(errors, df)

    def pivot(y: Array, theta: Theta, matrix: Array) -> Array:
        return (y - predictor(theta, names, matrix)) / theta["sigma"]

    def sample(key: Array, theta: Theta, n: int, matrix: Array) -> Array:
        return predictor(theta, names, matrix) + theta["sigma"] * draw(key, (n,))

    return tg.Model(
        lambda y, theta, matrix: log_density(pivot(y, theta, matrix)) - jnp.log(theta["sigma"]),
        pivot,
        params=coefficients(names, ["sigma"]),
        sample=sample,
    )


def model(names: Sequence[str], errors: str = "normal", df: float | None = None) -> tg.Model:
    """The model with these coefficients and ``sigma``; its covariates are the design matrix.

    ``errors`` is ``"normal"``, ``"student"`` (with ``df``), ``"logistic"`` or
    ``"extreme-value"``. The last is the law of a minimum, the log of a Weibull time.
    """
    return _model(tuple(names), errors, df)


def linear(
    formula: str, data: Any, interest: Any, *, errors: str = "normal", df: float | None = None
) -> tg.Inference:
    """Inference for a coefficient, named as its column is, or for a function of them.

    Examples
    --------
    >>> from tangent_models import regression
    >>> data = {"x": [1, 2, 3, 4, 5], "y": [1.1, 1.9, 3.2, 3.9, 5.2]}
    >>> round(regression.linear("y ~ x", data, "x").estimate, 3)
    1.02
    """
    y, matrix, names = design(formula, data)
    return tg.infer(model(names, errors, df), y, interest, covariates=matrix)
