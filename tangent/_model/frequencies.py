"""Data whose rows are `Repeated`: their weights, and the rows written out."""

from typing import Any

import jax
import numpy as np

from .._base.errors import DataError
from .._base.limits import MOST_COUNTED, MOST_OBSERVATIONS
from .._base.repeated import Repeated
from .data import Data


def frequencies_of(data: Data) -> Any:
    """Of the rows; None if they are not repeated."""
    return data.covariates.frequencies if isinstance(data.covariates, Repeated) else None


def weighted(terms: Any, data: Data) -> Any:
    """Values with the rows on their last axis, each times its frequency."""
    if (frequencies := frequencies_of(data)) is None:
        return terms
    return jax.tree.map(lambda own: own * frequencies, terms)


def further_rows(data: Data) -> Any:
    """How many observations there are beyond the first of each row."""
    frequencies = frequencies_of(data)
    return 0 if frequencies is None else (frequencies - 1).sum(axis=-1)


def require_frequencies(data: Data) -> None:
    """Whole numbers, one for each row."""
    frequencies = frequencies_of(data)
    if np.ndim(frequencies) != 1 or {a.shape for a in jax.tree.leaves(data.y)} != {
        np.shape(frequencies)
    }:
        raise DataError("With `Repeated`, y and the frequencies must be vectors of one length.")
    if not ((frequencies >= 1) & (frequencies % 1 == 0)).all():
        raise DataError("A frequency must be a whole number from 1.")
    if (total := frequencies.sum(dtype=float)) > MOST_COUNTED:
        raise DataError(f"The frequencies add up to {total:,.0f}; the limit is {MOST_COUNTED:,}.")


def written_out(data: Data) -> Data:
    """With each row as often as it occurred."""
    if (frequencies := frequencies_of(data)) is None:
        return data
    if (total := frequencies.sum()) > MOST_OBSERVATIONS:
        raise DataError(
            f"Residuals and simulations need a row for each of the {total:,.0f} observations; the "
            f"limit is {MOST_OBSERVATIONS:,}."
        )
    rows = np.repeat(np.arange(len(frequencies)), frequencies.astype(int))
    own = Data(data.y, data.covariates.covariates)
    return jax.tree.map(lambda a: a[rows] if a.shape[:1] == frequencies.shape else a, own)


def to_simulate(data: Data) -> Data:
    """Plain data, in whose likeness to draw: the totals if they suffice, or else every row."""
    if frequencies_of(data) is None or data.covariates.pooled is None:
        return written_out(data)
    return Data(weighted(data.y, data), data.covariates.pooled)
