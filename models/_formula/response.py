"""Responses that are labels: two outcomes, or ordered levels."""

from typing import Any

import numpy as np

import tangent as tg


def _levels(values: Any) -> list[Any]:
    """In a category's own order, and otherwise sorted."""
    if hasattr(values, "cat"):
        return list(values.cat.categories)
    try:
        return sorted(set(values.tolist()))
    except TypeError:
        raise tg.DataError(f"The response {values.name!r} mixes numbers with text.") from None


def _codes(values: Any, levels: list[Any]) -> np.ndarray:
    return np.array(list(map({level: k for k, level in enumerate(levels)}.get, values)), float)


def binary(values: Any) -> tuple[np.ndarray, str]:
    """Counts of successes, and a note. As in R, the second of two labels is the success."""
    if values.dtype == bool:
        return values.to_numpy(float), f"The success is {values.name} = True."
    if values.dtype.kind in "iuf":
        return values.to_numpy(float), ""
    if len(levels := _levels(values)) != 2:
        raise tg.DataError(
            f"The response {values.name!r} must have two labels, but has {len(levels)}: "
            f"{levels[:6]}. For ordered levels, use `glm.ordinal`."
        )
    return _codes(
        values, levels
    ), f"The success is {values.name} = {levels[1]!r}, not {levels[0]!r}."


def ordinal(values: Any) -> tuple[np.ndarray, str]:
    """The levels numbered from 0, and a note."""
    if len(levels := _levels(values)) < 2:
        raise tg.DataError(f"The response {values.name!r} must have two or more levels.")
    if values.dtype == object and len(levels) > 2 and isinstance(levels[0], str):
        raise tg.DataError(
            f"The levels of {values.name!r} are text, which has no order. Give them one with "
            "`pandas.Categorical(values, categories=[...], ordered=True)`."
        )
    return _codes(values, levels), f"The levels are {' < '.join(map(str, levels))}."
