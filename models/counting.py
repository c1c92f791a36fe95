"""The on/off counting experiment: on ~ Poisson(signal + b) and off ~ Poisson(ratio b).

b is ``background``. The covariate is ``ratio``, the exposure off the source over that on it.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.stats import poisson

import tangent as tg

from ._types import Theta


def _means(theta: Theta, ratio: Array) -> Array:
    return jnp.stack([theta["signal"] + theta["background"], ratio * theta["background"]])


model = tg.Model(
    lambda y, theta, ratio: poisson.logpmf(y, _means(theta, ratio)),
    lambda y, theta, ratio: y - _means(theta, ratio),
    params={"signal": tg.positive(), "background": tg.positive()},
    sample=lambda key, theta, n, ratio: jax.random.poisson(key, _means(theta, ratio)),
    discrete=True,
)


def on_off(on: int, off: int, ratio: float = 1.0) -> tg.Inference:
    """Inference for the signal.

    ``confidence_interval(alternative="less").high`` is the upper limit, and
    ``pvalue(0, "greater")`` the p-value for a discovery.

    Parameters
    ----------
    on, off
        The counts with and without the source.
    ratio
        The exposure of the second over that of the first.

    Returns
    -------
    tangent.Inference
        For the expected number of signal counts.

    References
    ----------
    Li and Ma (1983), *Astrophysical Journal* 272.

    Examples
    --------
    >>> from tangent_models import counting
    >>> round(counting.on_off(12, 9, 3).pvalue(0, "greater", "r"), 6)
    0.000888
    """
    if not all(count >= 0 and float(count).is_integer() for count in (on, off)):
        raise tg.DataError(f"The counts must be whole numbers from 0, not {on} and {off}.")
    if not 0 < ratio < float("inf"):
        raise tg.DataError(f"`ratio` must be positive and finite, not {ratio}.")
    return tg.infer(model, [on, off], "signal", covariates=float(ratio))
