"""Responses that are labels: two outcomes, or ordered levels."""

from typing import Any

import numpy as np

import tangent as tg

from .columns import categories, is_labels, numbers
from .limits import require_columns


def _coded(values: Any) -> tuple[np.ndarray, list[Any]]:
    """The levels that occur: in a category's own order, and otherwise sorted."""
    if values.dtype == object and len({isinstance(own, str) for own in set(values)}) > 1:
        raise tg.DataError(f"The response {values.name!r} mixes numbers with text.")
    factor = categories(values).cat.remove_unused_categories()
    return factor.cat.codes.to_numpy(float), list(factor.cat.categories)


def binary(values: Any) -> tuple[np.ndarray, str]:
    """Counts of successes, and a note. As in R, the second of two labels is the success."""
    if values.ndim > 1:
        if values.shape[1] != 2:
            raise tg.ModelError("A response of several columns must be cbind(successes, failures).")
        return values.to_numpy(), ""
    if not is_labels(values):
        note = f"The success is {values.name} = True." * (values.dtype.kind == "b")
        return numbers(values).to_numpy(), note
    codes, levels = _coded(values)
    if len(levels) != 2:
        raise tg.DataError(
            f"The response {values.name!r} must have two labels, but has {len(levels)}: "
            f"{levels[:6]}. For ordered levels, use `glm.ordinal`."
        )
    return codes, f"The success is {values.name} = {levels[1]!r}, not {levels[0]!r}."


def ordinal(values: Any) -> tuple[np.ndarray, str]:
    """The levels numbered from 0, and a note."""
    if values.ndim > 1:
        raise tg.ModelError("An ordinal response must be one column.")
    codes, levels = _coded(values)
    if len(levels) < 2:
        raise tg.DataError(f"The response {values.name!r} must have two or more levels.")
    require_columns(len(levels) - 1, f"The response {values.name!r}, with a cutpoint a level,")
    if is_labels(values) and len(levels) > 2 and not getattr(values.dtype, "ordered", False):
        if any(isinstance(level, str) for level in levels):
            raise tg.DataError(
                f"The levels of {values.name!r} are text, which has no order. Give them one with "
                "`pandas.Categorical(values, categories=[...], ordered=True)`, or in the formula "
                f"with `ordered({values.name}, levels = c(...))`."
            )
        codes, levels = _coded(values.astype(object))
    return codes, f"The levels are {' < '.join(map(str, levels))}."
