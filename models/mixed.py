"""Linear mixed models with one grouping factor: y = Xβ + Z b + sigma ε, with normal b and ε.

Each group's rows are rotated so that its random effects touch only the first few, and the rest
are independent. The time then grows linearly with the number of groups. The fit is by maximum
likelihood; r* makes the correction for the fixed effects that REML is used for.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.stats import norm

import tangent as tg

from ._formula import Names, analyse, coefficients, design, evaluated, predictor, table_of
from ._types import Theta

# The rotated design matrix; then, for each k, row k of R for the groups that have such a row.
Covariates = tuple[Array, tuple[Array, ...]]


def icc(theta: Theta) -> Array:
    """The intraclass correlation; with random slopes, that where their covariates are zero."""
    variance = theta["tau2"] if "tau2" in theta else theta["covariance"][0, 0]
    return variance / (variance + theta["sigma"] ** 2)


def _factors(theta: Theta, rows: tuple[Array, ...]) -> list[list[Array]]:
    """The Cholesky factor of each group's leading covariance, entry by entry over the groups."""
    effects = jnp.reshape(theta["tau2"], (1, 1)) if "tau2" in theta else theta["covariance"]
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


@cache
def _model(names: Names, effects: int) -> tg.Model:
    def whiten(y: Array, theta: Theta, x: Covariates) -> tuple[Array, Array]:
        *leading, others = _split(y - predictor(theta, names, x[0]), x[1])
        lower, found = _factors(theta, x[1]), list[Array]()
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
            for row in _factors(theta, x[1])
        ]
        return predictor(theta, names, x[0]) + jnp.concatenate([*errors, theta["sigma"] * others])

    spread = {"tau2": tg.positive()} if effects == 1 else {"covariance": tg.covariance(effects)}
    return tg.Model(
        log_density,
        lambda y, theta, x: whiten(y, theta, x)[0],
        params=coefficients(names, ["sigma", *spread]) | spread,
        sample=sample,
    )


def model(names: Sequence[str], effects: int = 1) -> tg.Model:
    """The model of data that have been `rotated`, with these fixed effects."""
    return _model(tuple(names), effects)


def _reflected(block: np.ndarray, effects: int) -> np.ndarray:
    """Householder's reflections, which zero the first columns below their diagonal."""
    for k in range(min(effects, len(block))):
        axis = block[k:, k].copy()
        axis[0] += np.copysign(np.linalg.norm(axis), axis[0])
        if axis.any():
            block[k:] -= np.outer(2 * axis / (axis @ axis), axis @ block[k:])
    return block


def rotated(y: Any, matrix: Any, random: Any, groups: Any) -> tuple[np.ndarray, Any]:
    """The response and the covariates for `model`, from two design matrices and group labels."""
    effects, (_, codes) = np.shape(random)[1], np.unique(groups, return_inverse=True)
    table = np.column_stack([random, y, matrix]).astype(float)[np.argsort(codes, kind="stable")]
    blocks = np.split(table, np.cumsum(np.bincount(codes))[:-1])
    blocks = [_reflected(block, effects) for block in sorted(blocks, key=len, reverse=True)]
    depth = min(effects, len(blocks[0]))
    leading = [np.array([block[k] for block in blocks if len(block) > k]) for k in range(depth)]
    table = np.vstack([*leading, *(block[effects:] for block in blocks)])
    return table[:, effects], (table[:, effects + 1 :], tuple(r[:, :effects] for r in leading))


def linear(formula: str, data: Any, interest: Any, *, groups: Any, random: str = "1") -> Any:
    """Inference in a model with the ``random`` effects, such as ``"1 + x"``, for each group.

    ``groups`` is a column's name, or labels. The interest is a coefficient, ``"sigma"``,
    ``"icc"``, a function of theta, or a variance: ``"tau2"`` with one random effect, and an entry
    such as ``"covariance[1, 1]"`` with several.
    """
    import pandas as pd

    y, matrix, names = design(formula, data)
    table = table_of(data)
    if isinstance(groups, str) and groups not in table:
        raise tg.DataError(f"There is no column {groups!r} for the groups.")
    codes = pd.factorize(table[groups] if isinstance(groups, str) else pd.Series(groups))[0]
    if len(codes) != len(y) or (codes < 0).any():
        raise tg.DataError("Every row needs a group.")
    if not 1 < codes.max() + 1 < len(y):
        raise tg.DataError("There must be two or more groups, and one with two or more rows.")
    effects = evaluated(random, data)
    if hasattr(effects, "lhs") or not effects.shape[1]:
        raise tg.ModelError(
            f'`random` must list one or more effects, as in "1 + x", not {random!r}.'
        )
    y, covariates = rotated(y, matrix, effects.to_numpy(float), codes)
    chosen = icc if interest == "icc" and "icc" not in names else interest
    return analyse(model(names, effects.shape[1]), y, chosen, covariates, _no_new_rows)


def _no_new_rows(_: Any) -> Any:
    raise tg.ModelError("One more observation has no single meaning here: it depends on its group.")
