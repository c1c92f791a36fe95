"""Linear predictors from a formula and a DataFrame."""

import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

import tangent as tg

from ._types import Theta

Names = tuple[str, ...]

_CONTEXT = {"offset": np.asarray}


class Design(NamedTuple):
    """A response, a design matrix, and the names of its columns.

    If the formula has an offset, that is one more, last, column with no name.
    """

    response: np.ndarray
    matrix: np.ndarray
    names: Names


def table_of(data: Any) -> Any:
    """A DataFrame in which text is text, and a category has only the levels that occur."""
    import pandas as pd

    def tidy(values: Any) -> Any:
        if isinstance(values.dtype, pd.CategoricalDtype):
            return values.cat.remove_unused_categories()
        is_text = values.dtype != object and pd.api.types.is_string_dtype(values.dtype)
        return values.astype(object) if is_text else values

    table = pd.DataFrame(data).copy()
    for place in range(table.shape[1]):
        table.isetitem(place, tidy(table.iloc[:, place]))
    return table


def evaluated(formula: str, data: Any) -> Any:
    """The formula's matrices. A missing value is an error."""
    import formulaic

    try:
        return formulaic.model_matrix(formula, table_of(data), context=_CONTEXT, na_action="raise")
    except formulaic.errors.FormulaicError as error:
        raise tg.ModelError(f"The formula {formula!r} cannot be evaluated: {error}") from None
    except ValueError as error:
        raise tg.DataError(f"The data do not suit the formula {formula!r}: {error}") from None


def design(formula: str, data: Any) -> Design:
    """Evaluate a formula such as ``"y ~ x + C(group) + offset(log(time))"``."""
    sides = evaluated(formula, data)
    if not hasattr(sides, "lhs") or sides.lhs.shape[1] != 1:
        raise tg.ModelError(f"The formula {formula!r} needs one numeric response before `~`.")
    return Design(sides.lhs.to_numpy(float)[:, 0], *_matrix(formula, sides.rhs))


def _matrix(formula: str, right: Any) -> tuple[np.ndarray, Names]:
    names, matrix = np.array(right.columns, str), right.to_numpy(float)
    offsets = np.array([re.search(r"(^|:)offset\(", name) is not None for name in names], bool)
    if any(not re.fullmatch(r"offset\([^:]*\)", name) for name in names[offsets]):
        raise tg.ModelError(f"In {formula!r}, an offset must be a numeric term of its own.")
    if offsets.any():
        matrix = np.column_stack([matrix[:, ~offsets], matrix[:, offsets].sum(axis=1)])
    return matrix, tuple(names[~offsets].tolist())


def new_row(formula: str, data: Any, others: dict[str, Any], given: Any) -> Any:
    """The covariates of one more observation, from its values in a dict or a table.

    ``others`` are further covariates, each a column's name or a default.
    """
    import formulaic
    import pandas as pd

    if not isinstance(given, Mapping | pd.DataFrame | pd.Series):
        return given
    row = table_of({name: np.ravel(values) for name, values in given.items()})
    try:
        with warnings.catch_warnings(action="error", category=formulaic.errors.DataMismatchWarning):
            right = evaluated(formula, data).rhs.model_spec.get_model_matrix(row, context=_CONTEXT)
    except (formulaic.errors.FormulaicError, Warning, ValueError) as error:
        raise tg.DataError(
            f"The new covariates do not suit the formula {formula!r}: {error}"
        ) from None
    matrix = _matrix(formula, right)[0]
    extra = [column(row, name if name in row else own, len(row)) for name, own in others.items()]
    return (matrix, *extra) if others else matrix


def analyse(
    model: tg.Model, y: Any, interest: Any, covariates: Any, encode: Any, **options: Any
) -> Any:
    """`tangent.infer`; or for a term such as a factor, the joint test that it has no effect."""
    columns = [name for name, within in model.params.items() if not within.shape]
    stems = {re.sub(r"\[[^]]*\]", "", name) for name in columns if "[" in name}
    stems |= {re.sub(r"C\((\w+)[^)]*\)+", r"\1", stem) for stem in stems}
    if isinstance(interest, list | tuple) or (
        isinstance(interest, str) and interest in stems - {*columns}
    ):
        return tg.joint_test(model, y, interest, 0.0, covariates=covariates)
    return tg.infer(model, y, interest, covariates=covariates, **options).annotated(encode=encode)


def column(data: Any, given: Any, count: int) -> np.ndarray:
    """A value for each row, given as a column's name, an array or one number."""
    if hasattr(given, "iloc") and hasattr(data, "iloc") and not given.index.equals(data.index):
        shown = [", ".join(map(str, part.index[:4])) for part in (given, data)]
        text = (
            f"The index of {given.name or 'a Series'} ({shown[0]}, ...) differs from the index of "
            f"the table ({shown[1]}, ...). They were matched by position."
        )
        warnings.warn(text, tg.TangentWarning, stacklevel=3)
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
    """The linear predictor, with any offset."""
    coefficients = jnp.stack([theta[name] for name in names])
    if matrix.shape[-1] == len(names) + 1:
        return matrix[..., :-1] @ coefficients + matrix[..., -1]
    return matrix @ coefficients
