"""Where an ascent will end, by regressions on a pilot's results. A good start saves passes."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.tolerances import TINY
from .._method.linalg import MOST_UNROLLED, dot
from .._model.data import ravel
from .likelihood import Replication

_FURTHEST = 4.0  # standard deviations, past which a polynomial is not to be trusted
_ROWS_PER_FEATURE = 4
_COLLINEAR, _CONSTANT = 1e-6, 1e-13  # the relative singular value, and spread, of a useless feature


class Forecast(NamedTuple):
    """The weights of three regressions, each of which corrects the one before."""

    centre: Any  # a typical estimate
    scale: Any  # the reciprocal of its spread
    typical: Any  # the `features` of a typical data set
    linear: Any  # the estimate from those features
    bend: Any  # what that leaves, from the `_products`
    path: Any  # how the constrained fit leaves the tangent at the estimate


def features(one: Replication) -> Array:
    """The scalars in the summary of the data, and their logarithms."""
    if not one.form.rewritten:
        return jnp.zeros(0)
    sums = ravel(one.form.scalars(one.summary)).astype(float)
    return jnp.concatenate([sums, jnp.log(jnp.abs(sums) + TINY)])


def _standardised(forecast: Forecast, x: Any, xp: Any) -> Any:
    """One, and then each parameter; for many parameters, the one alone."""
    scores = xp.clip((x - forecast.centre) * forecast.scale, -_FURTHEST, _FURTHEST)
    scores = scores if x.shape[-1] <= MOST_UNROLLED else scores[..., :0]
    return xp.concatenate([xp.ones((*x.shape[:-1], 1)), scores], axis=-1)


def _products(forecast: Forecast, x: Any, xp: Any) -> Any:
    scores = _standardised(forecast, x, xp)
    rows = [scores[..., k : k + 1] * scores[..., k:] for k in range(scores.shape[-1])]
    return xp.concatenate(rows, axis=-1)


def _path_terms(forecast: Forecast, x: Any, wald: Any, xp: Any) -> Any:
    wald = xp.clip(wald, -_FURTHEST, _FURTHEST)[..., None]
    return wald * wald * xp.concatenate([_standardised(forecast, x, xp), wald], axis=-1)


def blind_forecast(start: np.ndarray, feature_count: int) -> Forecast:
    """One that always gives ``start``, and follows the tangent."""
    size = start.size
    blind = Forecast(start, np.zeros(size), np.zeros(feature_count), None, None, None)
    terms = blind.typical, _products(blind, start, np), _path_terms(blind, start, np.zeros(()), np)
    return Forecast(*blind[:3], *(np.zeros((size, own.size)) for own in terms))


def estimate_from(forecast: Forecast, one: Replication) -> Array:
    """The start of the full ascent."""
    if not one.form.rewritten:
        return forecast.centre
    x = forecast.centre + dot(forecast.linear, features(one) - forecast.typical)
    return x + dot(forecast.bend, _products(forecast, x, jnp))


def detour(forecast: Forecast, x: Array, wald: Array) -> Array:
    """What to add to the start of the constrained ascent."""
    return dot(forecast.path, _path_terms(forecast, x, wald, jnp))


def _weights(terms: np.ndarray, targets: np.ndarray) -> np.ndarray:
    if len(terms) < _ROWS_PER_FEATURE * terms.shape[1] or not np.isfinite(targets).all():
        return np.zeros((targets.shape[1], terms.shape[1]))
    return np.linalg.lstsq(terms, targets, rcond=_COLLINEAR)[0].T


def with_estimates(forecast: Forecast, known: np.ndarray, estimates: np.ndarray) -> Forecast:
    """Learn the estimates from their `features`, in a row for each data set."""
    if len(known) < _ROWS_PER_FEATURE * known.shape[1] or not np.isfinite(known).all():
        return forecast
    typical, centre, deviation = known.mean(axis=0), estimates.mean(axis=0), known.std(axis=0)
    # A sum that takes either sign has no useful logarithm.
    count = known.shape[1] // 2
    one_sign = np.abs(np.sign(known[:, :count]).mean(axis=0)) == 1
    useful = (deviation > _CONSTANT * np.abs(typical)) & np.append(np.ones(count, bool), one_sign)
    units = np.where(useful, 1 / np.where(useful, deviation, 1.0), 0.0)
    linear = _weights((known - typical) * units, estimates - centre) * units
    forecast = forecast._replace(centre=centre, typical=typical, linear=linear)
    first = centre + (known - typical) @ linear.T
    return forecast._replace(bend=_weights(_products(forecast, first, np), estimates - first))


def with_path(
    forecast: Forecast, estimates: np.ndarray, wald: np.ndarray, detours: np.ndarray
) -> Forecast:
    """Learn how far the constrained fits lay from the tangent."""
    near = np.abs(wald) < _FURTHEST
    terms = _path_terms(forecast, estimates[near], wald[near], np)
    return forecast._replace(path=_weights(terms, detours[near]))
