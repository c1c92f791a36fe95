"""The likelihood test that several normal series have the same Sharpe ratio."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np

import tangent as tg

from .. import multivariate_normal, normal
from .._types import Theta


def _paired_gaps(theta: Theta) -> Any:
    return jnp.diff(theta["mean"] / jnp.sqrt(jnp.diag(theta["covariance"])))


def _independent_gaps(theta: Theta) -> Any:
    return jnp.diff(jnp.stack([own["mu"] / own["sigma"] for own in theta.values()]))


@cache
def _independent(count: int) -> tg.Model:
    return tg.independent(**{f"series{k}": normal.model for k in range(count)})


def fewest_periods(count: int, paired: bool) -> int:
    """For so many series. With half as many, paired, w* rejects 7% at a level of 5%."""
    return 4 * count if paired else min(2 * count, 10)


def equal_ratios(series: Sequence[np.ndarray], paired: bool) -> tg.JointTest:
    """From excess returns."""
    n, fewest = min(map(len, series)), fewest_periods(len(series), paired)
    if n < fewest:
        raise tg.DataError(
            f"A likelihood test of {len(series)} series needs {fewest} periods to hold its level, "
            f'not {n}. Use the default, method="wright".'
        )
    if not paired:
        return tg.joint_test(_independent(len(series)), tuple(series), _independent_gaps)
    return tg.joint_test(
        multivariate_normal.model(len(series)), np.column_stack(series), _paired_gaps
    )
