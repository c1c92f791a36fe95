"""Independent normal vectors, one in each row of y, with a ``mean`` and a ``covariance``."""

from functools import cache

import jax
import jax.numpy as jnp
from jax import Array

import tangent as tg

from ._types import Theta


def _regressions(covariance: Array) -> tuple[list[Array], Array]:
    """The columns of the Cholesky factor, and its diagonal. Plain arithmetic can be batched."""
    columns = []
    for k in range(len(covariance)):
        columns.append(covariance[k] / jnp.sqrt(covariance[k, k]))
        covariance = covariance - jnp.outer(columns[k], columns[k])
    return columns, jnp.stack([column[k] for k, column in enumerate(columns)])


def _pivot(y: Array, theta: Theta) -> Array:
    (columns, scales), found = _regressions(theta["covariance"]), list[Array]()
    for k, scale in enumerate(scales):
        explained = sum(column[k] * z for column, z in zip(columns, found, strict=False))
        found.append((y[:, k] - theta["mean"][k] - explained) / scale)
    return jnp.stack(found, axis=1)


def _log_density(y: Array, theta: Theta) -> Array:
    scales = _regressions(theta["covariance"])[1]
    return -jnp.sum(_pivot(y, theta) ** 2 + jnp.log(2 * jnp.pi * scales**2), axis=1) / 2


def _start(y: Array) -> Theta:
    centred = y - y.mean(axis=0)
    return {"mean": y.mean(axis=0), "covariance": centred.T @ centred / len(y)}


def _sample(key: Array, theta: Theta, n: int) -> Array:
    factor = jnp.stack(_regressions(theta["covariance"])[0])
    return theta["mean"] + jax.random.normal(key, (n, len(factor))) @ factor


@cache
def model(size: int) -> tg.Model:
    """The model for independent normal vectors.

    Parameters
    ----------
    size
        Their length.

    Returns
    -------
    tangent.Model
        For `tangent.infer` or `tangent.simulate`.
    """
    params = {"mean": tg.real(shape=size), "covariance": tg.covariance(size)}
    return tg.Model(_log_density, _pivot, params=params, start=_start, sample=_sample)
