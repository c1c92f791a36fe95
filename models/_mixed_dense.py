"""Linear mixed models with several grouping factors, nested or crossed.

The rows are rotated so that the random effects touch only the first few, whose covariance is
dense. The pivot takes its symmetric square root, so no answer depends on the order of the rows.
"""

from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.stats import norm

import tangent as tg

from ._formula.covariances import Basis, effects_covariance, spread_of
from ._formula.predictor import Names, coefficients, predictor
from ._types import Theta

MOST_ROWS, MOST_EFFECTS = 1000, 150  # past which the sparse way is quicker
# For each random term: its parameter's name, its number of effects, and their basis.
Terms = tuple[tuple[str, int, Basis], ...]
# The rotated design matrix; then, for each term, the leading rows by group and by effect.
Covariates = tuple[Array, tuple[Array, ...]]
_ZERO = 1e-10  # an eigenvalue, relative to the largest


@jax.custom_jvp
def _inverse_root(matrix: Array) -> Array:
    values, vectors = jnp.linalg.eigh(matrix)
    return vectors / jnp.sqrt(values) @ vectors.T


@_inverse_root.defjvp
def _its_derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """JAX's own is NaN where eigenvalues are equal, as in any balanced design."""
    values, vectors = jnp.linalg.eigh(*primals)
    roots = jnp.sqrt(values)
    change = (
        vectors.T @ tangents[0] @ vectors / (jnp.outer(roots, roots) * (roots[:, None] + roots))
    )
    return vectors / roots @ vectors.T, -vectors @ change @ vectors.T


@lru_cache(maxsize=32)
def model(names: Names, terms: Terms) -> tg.Model:
    """Of data that have been `rotated`."""

    def covariance(theta: Theta, x: Covariates) -> Array:
        total = theta["sigma"] ** 2 * np.eye(len(x[1][0]))
        for (name, _, _), z in zip(terms, x[1], strict=True):
            total += (z @ effects_covariance(theta, name)).reshape(len(z), -1) @ z.reshape(
                len(z), -1
            ).T
        return total

    def residuals(y: Array, theta: Theta, x: Covariates) -> tuple[Array, Array]:
        leading, others = jnp.split(y - predictor(theta, names, x[0]), [len(x[1][0])])
        return leading, others / theta["sigma"]

    def log_density(y: Array, theta: Theta, x: Covariates) -> Array:
        (leading, others), lower = residuals(y, theta, x), jnp.linalg.cholesky(covariance(theta, x))
        z = jnp.append(jax.scipy.linalg.solve_triangular(lower, leading, lower=True), others)
        return norm.logpdf(z) - jnp.log(
            jnp.append(jnp.diag(lower), jnp.full(len(others), theta["sigma"]))
        )

    def pivot(y: Array, theta: Theta, x: Covariates) -> Array:
        leading, others = residuals(y, theta, x)
        return jnp.append(_inverse_root(covariance(theta, x)) @ leading, others)

    def sample(key: Array, theta: Theta, n: int, x: Covariates) -> Array:
        leading, others = jnp.split(jax.random.normal(key, (n,)), [len(x[1][0])])
        errors = jnp.linalg.cholesky(covariance(theta, x)) @ leading, theta["sigma"] * others
        return predictor(theta, names, x[0]) + jnp.concatenate(errors)

    spreads = {name: spread_of(name, size, basis) for name, size, basis in terms}
    params = coefficients(names, ["sigma", *spreads]) | spreads
    return tg.Model(log_density, pivot, params=params, sample=sample)


def rotated(y: np.ndarray, matrix: np.ndarray, designs: list[np.ndarray]) -> tuple[np.ndarray, Any]:
    """The response and the covariates, from each term's design by row, group and effect."""
    whole = np.hstack([z.reshape(len(y), -1) for z in designs])
    lengths = np.linalg.norm(whole, axis=0)
    vectors, values, _ = np.linalg.svd(whole / np.where(lengths > 0, lengths, 1.0))
    leading = vectors[:, : np.count_nonzero(values > _ZERO * values[0])]
    return y @ vectors, (vectors.T @ matrix, tuple(np.tensordot(leading.T, z, 1) for z in designs))
