"""Linear predictors from a formula and a DataFrame."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

import tangent as tg

from ._types import Theta

Names = tuple[str, ...]


class Design(NamedTuple):
    """A response, a design matrix, and the names of its columns."""

    response: np.ndarray
    matrix: np.ndarray
    names: Names


def design(formula: str, data: Any) -> Design:
    """Evaluate a formula such as ``"y ~ x + C(group)"``. A missing value is an error."""
    import formulaic
    import pandas as pd

    try:
        sides = formulaic.model_matrix(formula, pd.DataFrame(data), context={}, na_action="raise")
    except formulaic.errors.FormulaicError as error:
        raise tg.ModelError(f"The formula {formula!r} cannot be evaluated: {error}") from None
    except ValueError as error:
        raise tg.DataError(f"The data do not suit the formula {formula!r}: {error}") from None
    if not hasattr(sides, "lhs") or sides.lhs.shape[1] != 1:
        raise tg.ModelError(f"The formula {formula!r} needs one numeric response before `~`.")
    return Design(sides.lhs.to_numpy(float)[:, 0], sides.rhs.to_numpy(float), tuple(sides.rhs))


def column(data: Any, given: Any, count: int) -> np.ndarray:
    """A value for each row, given as a column's name, an array or one number."""
    try:
        return np.broadcast_to(
            np.asarray(data[given] if isinstance(given, str) else given, float), count
        )
    except (KeyError, ValueError):
        raise tg.DataError(
            f"Expected a numeric column or {count} numbers, not {given!r}."
        ) from None


def require(valid: np.ndarray, rule: str) -> None:
    """Name the first row that breaks a rule."""
    if not valid.all():
        raise tg.DataError(f"Row {valid.argmin()} (counting from 0) is not valid: {rule}.")


def coefficients(names: Names, others: Iterable[str] = ()) -> dict[str, tg.Range]:
    """A real parameter for each column, and these further positive ones."""
    if clashes := set(names) & set(others):
        raise tg.ModelError(f"Rename the column {clashes.pop()!r}: a parameter has that name.")
    return {name: tg.real() for name in names} | {name: tg.positive() for name in others}


def predictor(theta: Theta, names: Names, matrix: Array) -> Array:
    """The linear predictor."""
    return matrix @ jnp.stack([theta[name] for name in names])
