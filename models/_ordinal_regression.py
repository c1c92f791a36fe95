"""Proportional odds: P(Y ≤ k) = expit(cutpoints[k] − xβ), for levels numbered from 0."""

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


@cache
def _model(names: Names, levels: int) -> tg.Model:
    def distances(theta: Theta, x: Array) -> Array:
        return theta["cutpoints"] - predictor(theta, names, x)[:, None]

    def log_mass(y: Array, theta: Theta, x: Array) -> Array:
        # expit(b) − expit(a) = expit(b) expit(−a) (1 − exp(a − b)), which cannot cancel.
        to_cut, below = distances(theta, x), y[:, None] - np.arange(levels - 1)
        upper = jnp.where(below == 0, -jax.nn.softplus(-to_cut), 0.0)
        lower = jnp.where(below == 1, -jax.nn.softplus(to_cut), 0.0)
        gaps = jnp.log(-jnp.expm1(-jnp.diff(theta["cutpoints"])))
        return jnp.sum(upper + lower, axis=1) + jnp.where(below[:, 1:] == 0, gaps, 0.0).sum(axis=1)

    def sample(key: Array, theta: Theta, n: int, x: Array) -> Array:
        return jnp.sum(jax.random.logistic(key, (n, 1)) > distances(theta, x), axis=1)

    return tg.Model(
        log_mass,
        params=coefficients(names, ["cutpoints"]) | {"cutpoints": tg.ordered(levels - 1)},
        sample=sample,
        support=tg.between(0, levels - 1),
        discrete=True,
    )


def ordinal_model(names: Sequence[str], levels: int) -> tg.Model:
    """For a response from 0 to ``levels - 1``; the covariates are a matrix with no intercept.

    Parameters
    ----------
    names
        Of the coefficients, one for each column of the design matrix.
    levels
        How many values the response has.

    Returns
    -------
    tangent.Model
        For `tangent.infer` or `tangent.simulate`.
    """
    return _model(tuple(names), levels)


def _mean_level(theta: Theta, eta: Array) -> Array:
    return 1 + jnp.sum(jax.nn.sigmoid(eta - theta["cutpoints"]))


def ordinal(
    formula: str,
    data: Any,
    interest: Any = None,
    *,
    missing: str = "raise",
    frequencies: Any = None,
) -> _formula.Answer:
    """Proportional-odds regression of numbers or of an ordered category.

    The cutpoints take the intercept's place. A mean is that of the level's number, from 1.

    Parameters
    ----------
    formula, data, interest, missing, frequencies
        As in `regression.linear`.

    Returns
    -------
    FormulaFit, tangent.Inference or tangent.JointTest
        As from `regression.linear`.

    References
    ----------
    McCullagh (1980), *Journal of the Royal Statistical Society B* 42.

    Examples
    --------
    >>> from tangent_models import glm
    >>> data = {"y": [1, 2, 3, 1, 2, 3], "x": [0, 0, 0, 1, 1, 1], "n": [20, 10, 10, 10, 10, 20]}
    >>> round(glm.ordinal("y ~ x", data, "x", frequencies="n").estimate, 4)  # log 3
    1.0986
    """
    design = _formula.Design(
        formula, data, missing, frequencies, coder=_formula.response.ordinal, intercept=True
    )
    y, design.is_used[0] = design.response, False
    family = _formula.Family(
        lambda names, matrix: (_model(names, int(y.max()) + 1), y, design.repeated(matrix)),
        mean=_mean_level,
        no_new_rows="the levels are not numbers",
        has_intercept=True,
    )
    return _formula.analyse(design, family, interest)
