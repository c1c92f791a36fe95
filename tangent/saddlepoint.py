"""Densities and tails of a mean, from a cumulant generating function K(t).

``cgf`` is that of one observation, written with ``jax.numpy``; ``x`` is the value of the mean of
``n`` independent copies, a number or an array. The saddlepoint approximations are likelihood
inference in the tilted family ``exp(n (t x - K(t)))`` at t = 0, and run on the same kernel.

Examples
--------
>>> import jax.numpy as jnp
>>> from tangent import saddlepoint
>>> def gamma_two(t):
...     return -2 * jnp.log1p(-t)
>>> round(saddlepoint.sf(gamma_two, 7.0), 4)  # exactly, 0.0073
0.0073
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from numpy.polynomial.hermite_e import hermeval

from ._base.errors import ConvergenceError, ModelError
from ._base.methods import LIKELIHOOD_METHODS, unknown_method
from ._base.options import finite_values, whole_number
from ._base.recent import Recent
from ._base.results import Values, shaped
from ._base.status import Status
from ._model.data import Data, Datasets
from ._model.estimand import named
from ._model.model import Model
from ._model.problem import bind
from ._model.ranges import real
from ._model.snapshot import snapshot
from ._runtime.scope import in_float64
from ._stepwise.batch import Batch
from ._stepwise.curves import pvalues
from ._stepwise.likelihood import Likelihood
from ._stepwise.likelihood_curve import LikelihoodCurve
from ._stepwise.maxima import Maxima
from ._tracing.formula import key_of
from ._tracing.traced import explained, trace

__all__ = ["cdf", "density", "edgeworth_cdf", "edgeworth_density", "sf"]

Cumulant = Callable[[Any], Any]


_models = Recent(16)  # by what their functions traced to
_ZERO = 1e-12  # K(0), but for rounding


def _tilted(cgf: Cumulant, shape: tuple[int, ...]) -> Model:
    with explained("cgf"):
        if not abs(cgf(jnp.zeros(shape))) < _ZERO:
            raise ModelError("`cgf` must be zero at t = 0, as every cumulant function is.")
    return Model(
        lambda x, theta, n: n * (jnp.sum(theta["t"] * x) - cgf(theta["t"])),
        lambda x, theta, n: x - jax.grad(cgf)(theta["t"]),
        params={"t": real(shape=shape)},
    )


def _saddlepoints(cgf: Cumulant, x: np.ndarray, given: Any, n: int) -> Batch:
    points = x.ravel()
    if given is not None:
        fixed = finite_values(given, "given").ravel()
        points = np.column_stack([points, np.tile(fixed, (x.size, 1))])
    datasets = Datasets(Data(points, np.array(float(whole_number(n, "n")))), shared=True)
    cgf, shape = snapshot(cgf), points.shape[1:]
    traced = key_of(trace(cgf, "cgf", np.zeros(shape)))
    problem = bind(_models.under((traced, shape), partial(_tilted, cgf, shape)), datasets.one())
    batch = Batch(Maxima(Likelihood(problem, datasets)), named(problem.layout, [0]))
    for place in np.flatnonzero(batch.fit.status):
        raise ConvergenceError(
            f"There is no saddlepoint at {points[place]}: it must lie strictly inside the support."
        )
    return batch


@in_float64
def density(cgf: Cumulant, x: Any, *, n: int = 1) -> Values:
    """The saddlepoint density, √(n / 2πK″(t̂)) exp(n (K(t̂) - t̂x)), not renormalised.

    Parameters
    ----------
    cgf
        K(t), the cumulant generating function of one observation, written in JAX.
    x
        A value of the mean, or an array of them.
    n
        The number of observations in the mean.

    Returns
    -------
    float or numpy.ndarray
        In the shape of ``x``.

    References
    ----------
    Daniels (1954), *Annals of Mathematical Statistics* 25.

    Examples
    --------
    >>> from tangent import saddlepoint
    >>> round(saddlepoint.density(lambda t: t**2 / 2, 0.0), 4)  # exact for the normal
    0.3989
    """
    x = finite_values(x, "x")
    fit = _saddlepoints(cgf, x, None, n).fit
    return shaped(np.exp(-fit.loglik) * n * fit.standard_error / np.sqrt(2 * np.pi), x)


def _tail(cgf: Cumulant, x: Any, n: int, given: Any, method: str, alternative: str) -> Any:
    if method not in LIKELIHOOD_METHODS:
        raise unknown_method(method, LIKELIHOOD_METHODS)
    x = finite_values(x, "x")
    batch = _saddlepoints(cgf, x, given, n)
    tails, found = pvalues(
        LikelihoodCurve(batch, method), batch.rows, np.zeros(x.size), alternative
    )
    for place in np.flatnonzero(found.status):
        raise ConvergenceError(
            f"No tail at {x.flat[place]:g}: {Status(found.status[place]).explanation}."
        )
    return shaped(tails, x)


@in_float64
def cdf(
    cgf: Cumulant, x: Any, *, n: int = 1, given: Any = None, method: str = "lugannani-rice"
) -> Values:
    """The saddlepoint approximation to P(mean ≤ x).

    Parameters
    ----------
    cgf, x, n
        As in `density`.
    given
        For the double saddlepoint: ``cgf`` then takes a vector, and the result is for its first
        component, given these means of the others.
    method
        ``"lugannani-rice"``, ``"rstar"`` or ``"r"``.

    Returns
    -------
    float or numpy.ndarray
        In the shape of ``x``.

    References
    ----------
    Lugannani and Rice (1980), *Advances in Applied Probability* 12.
    Skovgaard (1987), *Journal of Applied Probability* 24.

    Examples
    --------
    >>> from tangent import saddlepoint
    >>> round(saddlepoint.cdf(lambda t: t**2 / 2, 0.98, n=4), 3)
    0.975
    """
    return _tail(cgf, x, n, given, method, "less")


@in_float64
def sf(
    cgf: Cumulant, x: Any, *, n: int = 1, given: Any = None, method: str = "lugannani-rice"
) -> Values:
    """P(mean > x), with full relative precision in the upper tail.

    Parameters
    ----------
    cgf, x, n, given, method
        As in `cdf`.

    Returns
    -------
    float or numpy.ndarray
        In the shape of ``x``.
    """
    return _tail(cgf, x, n, given, method, "greater")


def _edgeworth(cgf: Cumulant, x: np.ndarray, n: int) -> tuple[np.ndarray, float, np.ndarray]:
    """The standardised point, the mean's standard deviation, and Hermite coefficients."""
    cumulants, n, cgf = [], whole_number(n, "n"), snapshot(cgf)
    with explained("cgf"):
        for _ in range(4):
            cgf = jax.grad(cgf)
            cumulants.append(float(cgf(0.0)))
    mean, variance, third, fourth = cumulants
    if not (np.isfinite(cumulants).all() and variance > 0):
        raise ModelError(f"`cgf` must have four finite cumulants and a variance, not {cumulants}.")
    skewness, kurtosis = third / variance**1.5 / n**0.5, fourth / variance**2 / n
    spread = (variance / n) ** 0.5
    coefficients = np.array([1, 0, 0, skewness / 6, kurtosis / 24, 0, skewness**2 / 72])
    return (x.ravel() - mean) / spread, spread, coefficients


def _normal_density(z: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(-z * z / 2) / np.sqrt(2 * np.pi))


@in_float64
def edgeworth_density(cgf: Cumulant, x: Any, *, n: int = 1) -> Values:
    """The Edgeworth density through terms in 1/n. It can be negative in the tails.

    Parameters
    ----------
    cgf, x, n
        As in `density`.

    Returns
    -------
    float or numpy.ndarray
        In the shape of ``x``.

    References
    ----------
    Barndorff-Nielsen and Cox (1989), *Asymptotic Techniques for Use in Statistics*.
    """
    x = finite_values(x, "x")
    z, spread, coefficients = _edgeworth(cgf, x, n)
    return shaped(_normal_density(z) * hermeval(z, coefficients) / spread, x)


@in_float64
def edgeworth_cdf(cgf: Cumulant, x: Any, *, n: int = 1) -> Values:
    """The integral of `edgeworth_density`.

    Parameters
    ----------
    cgf, x, n
        As in `density`.

    Returns
    -------
    float or numpy.ndarray
        In the shape of ``x``.
    """
    x = finite_values(x, "x")
    z, _, coefficients = _edgeworth(cgf, x, n)
    return shaped(scipy.special.ndtr(z) - _normal_density(z) * hermeval(z, coefficients[1:]), x)
