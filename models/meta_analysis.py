"""Random-effects meta-analysis: each study's estimate is N(mu, its known variance + tau2).

The covariates are those variances. If the studies vary no more than their variances explain,
the estimate of ``tau2`` is zero, on the boundary, and the default integrates along the profile.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.stats import norm

import tangent as tg

from ._formula.rows import require
from ._types import Theta


def _deviation(theta: Theta, variances: Array) -> Array:
    return jnp.sqrt(variances + theta["tau2"])


def _sample(key: Array, theta: Theta, n: int, variances: Array) -> Array:
    return theta["mu"] + _deviation(theta, variances) * jax.random.normal(key, (n,))


model = tg.Model(
    lambda y, theta, variances: norm.logpdf(y, theta["mu"], _deviation(theta, variances)),
    lambda y, theta, variances: (y - theta["mu"]) / _deviation(theta, variances),
    params={"mu": tg.real(), "tau2": tg.positive()},
    start=lambda y, variances: {"mu": y.mean(), "tau2": y.var()},
    sample=_sample,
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
