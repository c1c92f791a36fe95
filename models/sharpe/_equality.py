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


def equal_ratios(series: Sequence[np.ndarray], paired: bool) -> tg.JointTest:
    """From excess returns."""
    if not paired:
        return tg.joint_test(_independent(len(series)), tuple(series), _independent_gaps)
    if len(series[0]) <= len(series):
        raise tg.DataError("There must be more periods than series.")
    return tg.joint_test(
        multivariate_normal.model(len(series)), np.column_stack(series), _paired_gaps
    )
