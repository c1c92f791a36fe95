"""De Capitani's (2010) intervals for GARCH(1,1) returns with symmetric innovations."""

from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

import tangent as tg

from .. import garch
from .._types import Theta
from ._influence import standardise

KURTOSIS = {"gaussian": 3.0, "laplace": 6.0, "student": 9.0}  # Student's has 5 degrees of freedom
EDGE = (
    "The GARCH fit lies at the edge where the fourth moment is infinite, so the ratio's variance "
    "is infinite too and this interval is unbounded."
)

# Newton's method needs a smooth |z|; this rounds its corner over 1% of a standard deviation.
_CORNER = 0.01
_LOG_DENSITY = {
    "gaussian": lambda squares: -squares / 2,
    "laplace": lambda squares: -jnp.sqrt(2 * (squares + _CORNER**2)),
    "student": lambda squares: -3 * jnp.log1p(squares / 3),
}
_MARGIN = 1e-6  # the least d, which keeps 1 - γ away from rounding
_AT_EDGE = 1e-5  # how near a fit may come to an infinite fourth moment
_NO_ARCH = 1e-4  # an α so small that the edge does not matter


def garch_variance(ratio: Any, alpha: Any, beta: Any, kurtosis: float = 3.0) -> float | np.ndarray:
    """n times the variance of the sample ratio; infinite where the fourth moment is.

    V = 1 + ψ² (h - 1)(1 + γ)(1 - β)² / (4 d (1 - γ)), where h is the innovations' kurtosis,
    γ = α + β and d = 1 - γ² - (h - 1) α².

    Parameters
    ----------
    ratio, alpha, beta, kurtosis
        ψ, α, β and h.

    Returns
    -------
    float or numpy.ndarray
        V.

    References
    ----------
    De Capitani (2010), report 199, University of Milano-Bicocca. The journal version is De Capitani
    (2012), *Statistical Methods and Applications* 21, 517–537.

    Examples
    --------
    >>> from tangent_models import sharpe
    >>> round(float(sharpe.garch_variance(1.0, 0.0, 0.0)), 6)  # 1 + ψ² / 2, for independent returns
    1.5
    """
    gamma = np.add(alpha, beta)
    d = 1 - gamma**2 - (kurtosis - 1) * np.square(alpha)
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = (
            (kurtosis - 1) * (1 + gamma) * np.square(1 - np.asarray(beta)) / (4 * d * (1 - gamma))
        )
        return np.where(d <= 0, np.inf, 1 + np.square(ratio) * excess)[()]


def _coefficients(theta: Theta, kurtosis: float) -> tuple[Any, Any, Any]:
    """ω, α and β, from parameters in which d = 1 - reach² is positive."""
    gamma = theta["reach"] / (1 + (kurtosis - 1) * theta["share"] ** 2) ** 0.5
    return theta["omega"], gamma * theta["share"], gamma * (1 - theta["share"])


@cache
def _model(innovations: str) -> tg.Model:
    """For standardised returns, so the first conditional variance, the sample's, is 1."""
    kurtosis = KURTOSIS[innovations]

    def log_density(z: Array, theta: Theta) -> Array:
        errors = z - theta["mu"]
        variances = garch.variances(errors, jnp.ones(()), _coefficients(theta, kurtosis))
        return _LOG_DENSITY[innovations](errors**2 / variances) - jnp.log(variances) / 2

    alpha, beta = 0.1, 0.8
    reach = ((alpha + beta) ** 2 + (kurtosis - 1) * alpha**2) ** 0.5
    return tg.Model(
        log_density,
        params={
            "mu": tg.real(),
            "omega": tg.positive(),
            "reach": tg.between(0, (1 - _MARGIN) ** 0.5),
            "share": tg.between(0, 1),
        },
        start={
            "mu": 0.0,
            "omega": 1 - alpha - beta,
            "reach": reach,
            "share": alpha / (alpha + beta),
        },
    )


def interval(y: np.ndarray, innovations: str, *, hybrid: bool) -> tg.Approximation:
    """The sample ratio, with a variance from the fit constrained to a finite fourth moment.

    The hybrid variance takes ψ from the sample, and the maximum likelihood one from the fit.
    """
    ratio, z = standardise(y, 1)
    theta = tg.maximum_likelihood(_model(innovations), z, restarts=False).params
    omega, alpha, beta = _coefficients(theta, KURTOSIS[innovations])
    psi = ratio if hybrid else (ratio + theta["mu"]) * np.sqrt((1 - alpha - beta) / omega)
    # With α = 0 the variance is not random, and V has a finite limit even as d vanishes.
    at_edge = (1 - theta["reach"] ** 2 < _AT_EDGE) & (alpha > _NO_ARCH)
    variance = np.where(at_edge, np.inf, garch_variance(psi, alpha, beta, KURTOSIS[innovations]))
    return tg.Approximation(ratio, np.sqrt(variance / y.shape[-1]), cautions={EDGE: at_edge})
