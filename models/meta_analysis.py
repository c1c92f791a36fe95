"""Random-effects meta-analysis: each study's estimate is N(mu, its known variance + tau2).

The covariates are those variances. If the studies vary no more than their variances explain,
the estimate of ``tau2`` is zero, on the boundary, and the default integrates along the profile.
"""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.stats import norm

import tangent as tg

from . import _formula
from ._formula.rows import require
from ._regress import answer
from ._types import Theta
from .families import Family


def _deviation(theta: Theta, variances: Array) -> Array:
    return jnp.sqrt(variances + theta["tau2"])


def _sample(key: Array, theta: Theta, n: int, variances: Array) -> Array:
    return theta["mu"] + _deviation(theta, variances) * jax.random.normal(key, (n,))


model = Family(
    lambda y, theta, variances: norm.logpdf(y, theta["mu"], _deviation(theta, variances)),
    lambda y, theta, variances: (y - theta["mu"]) / _deviation(theta, variances),
    params={"mu": tg.real(), "tau2": tg.positive()},
    start=lambda y, variances: {"mu": y.mean(), "tau2": y.var()},
    sample=_sample,
    mean="mu",
    covariate="variances",
)


def pool(estimates: Any, variances: Any, interest: Any = "mu") -> tg.Inference:
    """A random-effects meta-analysis.

    Parameters
    ----------
    estimates, variances
        Of the studies; a variance is a squared standard error.
    interest
        ``"mu"``, ``"tau2"`` or a function of them.

    Returns
    -------
    tangent.Inference
        A variance between studies of zero is a boundary, with a caution.

    References
    ----------
    Guolo (2012), *Statistics in Medicine* 31.

    Examples
    --------
    >>> from tangent_models import meta_analysis
    >>> round(meta_analysis.pool([0.1, 0.9, -0.4, 0.6], [0.04] * 4).estimate, 6)
    0.3
    """
    values = np.asarray(variances, float)
    if values.shape != np.shape(estimates):
        raise tg.DataError("There must be one variance for each estimate.")
    require(values > 0, "a variance must be positive")
    indexed = hasattr(variances, "iloc")  # then `infer` compares the two indexes
    return tg.infer(
        model, estimates, interest, covariates=variances.astype(float) if indexed else values
    )


def regression(
    formula: str, data: Any, interest: Any = None, *, variances: Any, missing: str = "raise"
) -> _formula.Answer:
    """A meta-analysis with moderators. ``tau2`` is the variance that they leave between studies.

    Parameters
    ----------
    formula
        Such as ``"estimate ~ dose + design"``. A random term makes it multilevel.
    data, interest, missing
        As in `regression.linear`.
    variances
        Of the studies: a column's name or an array.

    Returns
    -------
    FormulaFit, tangent.Inference or tangent.JointTest
        As from `regression.linear`.

    References
    ----------
    Guolo (2012), *Statistics in Medicine* 31.

    Examples
    --------
    >>> from tangent_models import meta_analysis
    >>> studies = {"effect": [0.1, 0.9, -0.4, 1.6, 0.7, 2.0], "late": [0, 0, 0, 1, 1, 1]}
    >>> late = meta_analysis.regression("effect ~ late", studies, "late", variances=0.04)
    >>> round(late.estimate, 3)
    1.233
    """
    extras = {"variances": variances}
    design = _formula.response.design_for(model, formula, data, missing, extras=extras, random=[])
    return answer(model, design, interest)
