"""Regression for binomial, count, ordinal and gamma responses.

Without an interest each function gives the whole fit. For counts, r* approximates the mid-p value.
As the interest, the name of a factor gives the `tangent.JointTest` that it has no effect.
``missing="drop"`` leaves out incomplete rows, and ``frequencies`` counts a row several times.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import tangent as tg

from . import _formula, families
from ._linked import with_matrix
from ._links import require_link
from ._ordinal_regression import ordinal, ordinal_model
from ._regress import answer

__all__ = [
    "gamma",
    "gamma_model",
    "logistic",
    "logistic_model",
    "negative_binomial",
    "negative_binomial_model",
    "ordinal",
    "ordinal_model",
    "poisson",
    "poisson_model",
]

BINARY_LINKS, _GAMMA_LINKS = ("logit", "probit", "cloglog"), ("log", "inverse", "identity")


def negative_binomial_model(names: Sequence[str]) -> tg.Model:
    """Overdispersed counts; the covariates are ``(design matrix, exposure)``.

    Parameters
    ----------
    names
        Of the coefficients, one for each column of the design matrix.

    Returns
    -------
    tangent.Model
        For `tangent.infer` or `tangent.simulate`.
    """
    return _derived_draws(with_matrix(families.negative_binomial, names))


@lru_cache(maxsize=32)
def _derived_draws(model: tg.Model) -> tg.Model:
    """Stored studies of this model were drawn by inverting its mass function."""
    return replace(model, sample=None)


def logistic_model(names: Sequence[str], link: str = "logit") -> tg.Model:
    """Binomial counts; the covariates are ``(design matrix, trials)``.

    Parameters
    ----------
    names
        Of the coefficients, one for each column of the design matrix.
    link
        As in `logistic`.

    Returns
    -------
    tangent.Model
        For `tangent.infer` or `tangent.simulate`.
    """
    require_link(link, BINARY_LINKS)
    return with_matrix(families.binomial, names, link)


def poisson_model(names: Sequence[str]) -> tg.Model:
    """Poisson counts; the covariates are ``(design matrix, exposure)``.

    Parameters
    ----------
    names
        Of the coefficients, one for each column of the design matrix.

    Returns
    -------
    tangent.Model
        For `tangent.infer` or `tangent.simulate`.
    """
    return with_matrix(families.poisson, names)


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
    require_link(link, _GAMMA_LINKS)
    return with_matrix(families.gamma, names, link)


def logistic(
    formula: str,
    data: Any,
    interest: Any = None,
    *,
    trials: Any = 1,
    continuity_correction: bool | float = False,
    link: str = "logit",
    missing: str = "raise",
    frequencies: Any = None,
) -> _formula.Answer:
    """Regression of successes out of a number of trials.

    The response may also be boolean, two labels of which the second is the success, or
    ``cbind(successes, failures)``.

    Parameters
    ----------
    formula, data, interest, missing, frequencies
        As in `regression.linear`.
    trials
        A column's name, an array or a number.
    continuity_correction
        As in `tangent.infer`.
    link
        ``"logit"``, ``"probit"`` or ``"cloglog"``.

    Returns
    -------
    FormulaFit, tangent.Inference or tangent.JointTest
        As from `regression.linear`.

    References
    ----------
    Davison, Fraser and Reid (2006), *Journal of the Royal Statistical Society B* 68.

    Examples
    --------
    >>> from tangent_models import glm
    >>> fit = glm.logistic("y ~ x", {"y": [10, 20], "x": [0, 1]}, "x", trials=40)
    >>> round(fit.estimate, 4)  # the logarithm of an odds ratio of 3
    1.0986
    """
    require_link(link, BINARY_LINKS)
    model, extras, links = families.binomial, {"trials": trials}, {"mean": link}
    design = _formula.response.design_for(model, formula, data, missing, frequencies, extras=extras)
    return answer(model, design, interest, links, continuity_correction=continuity_correction)


def poisson(
    formula: str,
    data: Any,
    interest: Any = None,
    *,
    exposure: Any = 1,
    continuity_correction: bool | float = False,
    missing: str = "raise",
    frequencies: Any = None,
) -> _formula.Answer:
    """Log-linear regression of counts.

    Parameters
    ----------
    formula, data, interest, missing, frequencies
        As in `regression.linear`.
    exposure
        What the means are in proportion to: a column's name, an array or a number.
    continuity_correction
        As in `tangent.infer`.

    Returns
    -------
    FormulaFit, tangent.Inference or tangent.JointTest
        As from `regression.linear`.

    References
    ----------
    Davison, Fraser and Reid (2006), *Journal of the Royal Statistical Society B* 68.

    Examples
    --------
    >>> from tangent_models import glm
    >>> round(glm.poisson("y ~ x", {"y": [12, 24], "x": [0, 1]}, "x").estimate, 4)  # log 2
    0.6931
    """
    model, extras = families.poisson, {"exposure": exposure}
    design = _formula.response.design_for(model, formula, data, missing, frequencies, extras=extras)
    return answer(model, design, interest, continuity_correction=continuity_correction)


def negative_binomial(
    formula: str,
    data: Any,
    interest: Any = None,
    *,
    exposure: Any = 1,
    missing: str = "raise",
    frequencies: Any = None,
) -> _formula.Answer:
    """Log-linear regression of counts whose variance is mean + ``dispersion`` × mean².

    A ``dispersion`` of 0, on the boundary, is the Poisson law. R's ``theta`` is its reciprocal.

    Parameters
    ----------
    formula, data, interest, missing, frequencies
        As in `regression.linear`.
    exposure
        As in `poisson`.

    Returns
    -------
    FormulaFit, tangent.Inference or tangent.JointTest
        As from `regression.linear`.

    References
    ----------
    Lawless (1987), *Canadian Journal of Statistics* 15.

    Examples
    --------
    >>> from tangent_models import glm
    >>> data = {"y": [2, 15, 7, 4, 31, 13], "x": [0, 0, 0, 1, 1, 1]}
    >>> round(glm.negative_binomial("y ~ x", data, "x").estimate, 4)  # log 2
    0.6931
    """
    model, extras = families.negative_binomial, {"exposure": exposure}
    design = _formula.response.design_for(model, formula, data, missing, frequencies, extras=extras)
    return answer(model, design, interest)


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
    require_link(link, _GAMMA_LINKS)
    design = _formula.response.design_for(families.gamma, formula, data, missing, frequencies)
    return answer(families.gamma, design, interest, {"mean": link})
