"""Gamma regression: positive responses whose standard deviation is in proportion to their mean."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import tangent as tg

from . import _formula
from . import gamma as law
from ._formula.predictor import Names, coefficients, predictor
from ._types import Theta

# Each link, and its inverse, for NumPy or JAX. An inverse link's limit beyond zero is infinite.
_LINKS: dict[str, Any] = {
    "log": (lambda xp, mean: xp.log(mean), lambda xp, eta: xp.exp(eta)),
    "inverse": (lambda xp, mean: 1 / mean, lambda xp, eta: 1 / xp.maximum(eta, 0.0)),
    "identity": (lambda xp, mean: mean, lambda xp, eta: eta),
}


@cache
def _model(names: Names, link: str) -> tg.Model:
    if link not in _LINKS:
        raise tg.ArgumentError(f"`link` must be one of {list(_LINKS)}, not {link!r}.")
    forward, inverse = (partial(function, jnp) for function in _LINKS[link])

    def of_rows(theta: Theta, x: Array) -> Theta:
        return {"mean": inverse(predictor(theta, names, x)), "shape": theta["shape"]}

    def start(y: Array, x: Array) -> Theta:
        """Equal means, which every link allows."""
        return {"Intercept": forward(y.mean())} if "Intercept" in names else {}

    def sample(key: Array, theta: Theta, n: int, x: Array) -> Array:
        return (
            of_rows(theta, x)["mean"] * jax.random.gamma(key, theta["shape"], (n,)) / theta["shape"]
        )

    pivot: Any = law.model.pivot
    return tg.Model(
        lambda y, theta, x: law.model.log_density(y, of_rows(theta, x)),
        lambda y, theta, x: pivot(y, of_rows(theta, x)),
        params=coefficients(names, ["shape"]),
        start=start,
        sample=sample,
        support=tg.positive(),
    )


def gamma_model(names: Sequence[str], link: str = "log") -> tg.Model:
    """The model with these coefficients and ``shape``; its covariates are the design matrix.

    Parameters
    ----------
    names
        Of the coefficients, one for each column of the design matrix.
    link
        As in `gamma`.

    Returns
    -------
    tangent.Model
        For `tangent.infer` or `tangent.simulate`.
    """
    return _model(tuple(names), link)


def gamma(
    formula: str,
    data: Any,
    interest: Any = None,
    *,
    link: str = "log",
    missing: str = "raise",
    frequencies: Any = None,
) -> _formula.Answer:
    """Regression of positive values with a constant coefficient of variation.

    The ``shape`` is estimated by maximum likelihood; R's dispersion is its reciprocal.

    Parameters
    ----------
    formula, data, interest, missing, frequencies
        As in `regression.linear`.
    link
        ``"log"``, ``"inverse"`` or ``"identity"``.

    Returns
    -------
    FormulaFit, tangent.Inference or tangent.JointTest
        As from `regression.linear`.

    References
    ----------
    McCullagh and Nelder (1989), *Generalized Linear Models*.

    Examples
    --------
    >>> from tangent_models import glm
    >>> data = {"y": [1.0, 2.0, 3.0, 2.5, 4.0, 5.5], "x": [0, 0, 0, 1, 1, 1]}
    >>> round(glm.gamma("y ~ x", data, "x").estimate, 4)  # log 2
    0.6931
    """
    _model(("Intercept",), link)  # which checks the link
    design = _formula.Design(formula, data, missing, frequencies)
    design.require(design.response > 0, "a gamma response must be positive")
    family = _formula.Family(
        lambda names, matrix: (_model(names, link), design.response, design.repeated(matrix)),
        partial(_LINKS[link][1], np),
        is_pooled=True,
    )
    return _formula.analyse(design, family, interest)
