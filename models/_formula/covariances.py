"""The parameter that holds the variance, the variances or the covariance of a random term."""

import re
from typing import Any

import numpy as np

import tangent as tg

from .._types import Theta

# The matrix that standardises a term's columns, if they need it.
Basis = tuple[tuple[float, ...], ...] | None


def inner_name(parameter: str) -> str:
    """Where ``theta`` has the covariance of the standardised columns' effects. It takes the name
    of the variances, which such a term has no other use for."""
    return re.sub(r"(^|:)covariance", r"\1tau2", parameter, count=1)


def spread_of(parameter: str, effects: int, basis: Basis) -> tg.Range:
    """Its range."""
    if inner_name(parameter) == parameter:
        return tg.positive(shape=effects if effects > 1 else ())
    return tg.covariance(effects, basis=basis, inner=inner_name(parameter) if basis else None)


def effects_covariance(theta: Theta, parameter: str) -> Any:
    """As a matrix, for the columns that the model has."""
    inner = theta.get(inner_name(parameter), 0.0)
    spread = inner if np.ndim(inner) == 2 else theta[parameter]
    return spread if np.ndim(spread) == 2 else spread * np.eye(np.size(spread))
