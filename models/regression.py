"""Linear regression, y = Xβ + sigma ε, with normal or other errors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import stats

import tangent as tg

from . import _formula
from ._formula.predictor import Names, coefficients, predictor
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

    def place(theta: Theta, x: Any) -> tuple[Array, Array]:
        if not isinstance(x, tuple):
            return predictor(theta, names, x), theta["sigma"]
        return predictor(theta, names, x[0]), theta["sigma"] / jnp.sqrt(x[1])

    def pivot(y: Array, theta: Theta, x: Any) -> Array:
        centre, scale = place(theta, x)
        return (y - centre) / scale

    def sample(key: Array, theta: Theta, n: int, x: Any) -> Array:
        centre, scale = place(theta, x)
        return centre + scale * draw(key, (n,))

    return tg.Model(
        lambda y, theta, x: log_density(pivot(y, theta, x)) - jnp.log(place(theta, x)[1]),
        pivot,
        params=coefficients(names, ["sigma"]),
        sample=sample,
    )


def model(names: Sequence[str], errors: str = "normal", df: float | None = None) -> tg.Model:
    """The regression with these coefficients and ``sigma``.

    Parameters
    ----------
    names
        Of the coefficients, one for each column of the design matrix.
    errors
        ``"normal"``, ``"student"``, ``"logistic"`` or ``"extreme-value"``. The last is the law of a
        minimum, the log of a Weibull time.
    df
        The degrees of freedom, for ``"student"``.

    Returns
    -------
    tangent.Model
        Its covariates are the design matrix, or a tuple of that and the weights.
    """
    return _model(tuple(names), errors, df)


def _mean_of_a_minimum(theta: Theta, eta: Array) -> Array:
    return eta - np.euler_gamma * theta["sigma"]


def linear(
    formula: str,
    data: Any,
    interest: Any = None,
    *,
    errors: str = "normal",
    df: float | None = None,
    weights: Any = None,
    missing: str = "raise",
    frequencies: Any = None,
) -> _formula.Answer:
    """Linear regression by a formula, with normal or other errors.

    Parameters
    ----------
    formula
        In R's notation, such as ``"y ~ a * b + x"``.
    data
        A pandas, polars or pyarrow table, or a dict of columns.
    interest
        A coefficient, named as its column is, or a function of ``theta``. The name of a factor, or
        a list of names, asks for the test that they are zero.
    errors, df
        As in `model`.
    weights
        As in R, a row's variance is inversely proportional to its weight, and a weight of 0 drops
        it.
    missing
        ``"raise"``, or ``"drop"`` to leave out incomplete rows.
    frequencies
        How many times each row counts. The results are those of the rows written out.

    Returns
    -------
    FormulaFit, tangent.Inference or tangent.JointTest
        With no interest, for one interest, and for several.

    References
    ----------
    Fraser, Wong and Wu (1999), *Journal of the American Statistical Association* 94.

    Examples
    --------
    >>> from tangent_models import regression
    >>> data = {"x": [1, 2, 3, 4, 5], "y": [1.1, 1.9, 3.2, 3.9, 5.2]}
    >>> round(regression.linear("y ~ x", data, "x").estimate, 3)
    1.02
    """
    design = _formula.Design(formula, data, missing, frequencies, extras={"weights": weights})

    def problem(names: Names, matrix: np.ndarray) -> tuple[tg.Model, Any, Any]:
        covariates = matrix if weights is None else (matrix, design.numbers("weights"))
        return model(names, errors, df), design.response, design.repeated(covariates)

    mean = _mean_of_a_minimum if errors == "extreme-value" else None
    family = _formula.Family(
        problem, mean=mean, extra="weights", is_pooled=True, is_normal=errors == "normal"
    )
    return _formula.analyse(design, family, interest)
