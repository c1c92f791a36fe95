"""Linear mixed models with one grouping factor: y = Xβ + Z b + sigma ε, with normal b and ε.

Each group's rows are rotated so that its random effects touch only the first few, and the rest
are independent. The time then grows linearly with the number of groups.
"""

from collections.abc import Sequence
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

# The rotated design matrix; then, for each k, row k of R for the groups that have such a row.
Covariates = tuple[Array, tuple[Array, ...]]


def icc(theta: Theta) -> Array:
    """The intraclass correlation; with random slopes, that where their covariates are zero."""
    if not theta.keys() & {"tau2", "covariance"}:
        raise tg.ModelError("With several factors, write the correlation as a function of theta.")
    is_matrix = np.ndim(theta.get("covariance", 0.0)) == 2
    variance = jnp.ravel(theta["covariance" if is_matrix else "tau2"])[0]
    return variance / (variance + theta["sigma"] ** 2)


def _factors(theta: Theta, spread: str, rows: tuple[Array, ...]) -> list[list[Array]]:
    """The Cholesky factor of each group's leading covariance, entry by entry over the groups."""
    effects = effects_covariance(theta, spread)
    lower: list[list[Array]] = []
    for k, row in enumerate(rows):
        own: list[Any] = []
        count = len(row)
        for j in range(k + 1):
            earlier = own if j == k else [entry[:count] for entry in lower[j]]
            rest = jnp.sum(row[:, :, None] * effects * rows[j][:count, None], axis=(1, 2))
            rest -= sum(a * b for a, b in zip(own, earlier, strict=False))
            own.append(jnp.sqrt(rest + theta["sigma"] ** 2) if j == k else rest / earlier[j])
        lower.append(own)
    return lower


def _split(values: Array, rows: tuple[Array, ...]) -> list[Array]:
    return jnp.split(values, np.cumsum([len(row) for row in rows]))


@lru_cache(maxsize=32)
def blocks_model(names: Names, effects: int, correlated: bool, basis: Basis) -> tg.Model:
    """`model`, whose effects need not be correlated."""
    spread = "covariance" if correlated and effects > 1 else "tau2"

    def whiten(y: Array, theta: Theta, x: Covariates) -> tuple[Array, Array]:
        *leading, others = _split(y - predictor(theta, names, x[0]), x[1])
        lower, found = _factors(theta, spread, x[1]), list[Array]()
        for row, residual in zip(lower, leading, strict=True):
            explained = sum(a * z[: len(a)] for a, z in zip(row, found, strict=False))
            found.append((residual - explained) / row[-1])
        scales = [*(row[-1] for row in lower), jnp.full(len(others), theta["sigma"])]
        return jnp.concatenate([*found, others / theta["sigma"]]), jnp.concatenate(scales)

    def log_density(y: Array, theta: Theta, x: Covariates) -> Array:
        z, scales = whiten(y, theta, x)
        return norm.logpdf(z) - jnp.log(scales)

    def sample(key: Array, theta: Theta, n: int, x: Covariates) -> Array:
        *leading, others = _split(jax.random.normal(key, (n,)), x[1])
        errors = [
            sum(a * z[: len(a)] for a, z in zip(row, leading, strict=False))
            for row in _factors(theta, spread, x[1])
        ]
        return predictor(theta, names, x[0]) + jnp.concatenate([*errors, theta["sigma"] * others])

    return tg.Model(
        log_density,
        lambda y, theta, x: whiten(y, theta, x)[0],
        params=coefficients(names, ["sigma", spread]) | {spread: spread_of(spread, effects, basis)},
        sample=sample,
    )


def model(names: Sequence[str], effects: int = 1) -> tg.Model:
    """The model of data that have been `rotated`, with these fixed effects.

    Parameters
    ----------
    names
        Of the coefficients, one for each column of the design matrix.
    effects
        How many random effects a group has.

    Returns
    -------
    tangent.Model
        For `tangent.infer` or `tangent.simulate`.
    """
    return blocks_model(tuple(names), effects, True, None)


def _reflected(block: np.ndarray, effects: int) -> np.ndarray:
    """Householder's reflections, which zero the first columns below their diagonal."""
    for k in range(min(effects, len(block))):
        axis = block[k:, k].copy()
        axis[0] += np.copysign(np.linalg.norm(axis), axis[0])
        if axis.any():
            block[k:] -= np.outer(2 * axis / (axis @ axis), axis @ block[k:])
    return block


def rotated(
    y: Any, matrix: Any, random: Any, groups: Any
) -> tuple[np.ndarray, tuple[np.ndarray, tuple[np.ndarray, ...]]]:
    """The response and the covariates for `model`.

    Parameters
    ----------
    y, groups
        The response, and a label for each row.
    matrix, random
        The design matrices of the fixed and the random effects.

    Returns
    -------
    tuple
        To pass as ``y`` and ``covariates``.
    """
    effects, (_, codes) = np.shape(random)[1], np.unique(groups, return_inverse=True)
    table = np.column_stack([random, y, matrix]).astype(float)[np.argsort(codes, kind="stable")]
    blocks = np.split(table, np.cumsum(np.bincount(codes))[:-1])
    blocks = [_reflected(block, effects) for block in sorted(blocks, key=len, reverse=True)]
    depth = min(effects, len(blocks[0]))
    leading = [np.array([block[k] for block in blocks if len(block) > k]) for k in range(depth)]
    table = np.vstack([*leading, *(block[effects:] for block in blocks)])
    return table[:, effects], (table[:, effects + 1 :], tuple(r[:, :effects] for r in leading))
