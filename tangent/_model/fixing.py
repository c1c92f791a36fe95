"""Holding some parameters of a declaration at given values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.errors import ModelError
from .params import Layout, flatten, thaw
from .ranges import Range
from .structured import Angle, Held


def _held(within: Range, name: str, entry: int | None, value: Any) -> Held:
    base = within.base if isinstance(within, Held) else within
    values = list(within.values if isinstance(within, Held) else [None] * len(base._entry_ends()))
    try:
        given = np.broadcast_to(np.asarray(value, float), base.shape if entry is None else ())
    except (TypeError, ValueError):
        raise ModelError(
            f"{name} cannot be fixed at {value!r}, which has another shape or type."
        ) from None
    if type(base) not in (Range, Angle):
        if entry is not None:
            raise ModelError(f"{name} belongs to a {base!r}, which can be fixed only as a whole.")
        Layout({name: base}).checked_vector({name: given}, "`fix`", closed=True)
    low, high = np.array(base._entry_ends())[slice(None) if entry is None else entry].T
    if not (
        (low <= given.ravel())
        & (given.ravel() <= high)
        & (np.isfinite(given.ravel()) | np.isfinite(low))
    ).all():
        raise ModelError(f"`fix` puts {name} outside its range {base!r}.")
    values[slice(None) if entry is None else slice(entry, entry + 1)] = given.ravel().tolist()
    return Held(base.low, base.high, base.shape, base=base, values=tuple(values))


def fixed(params: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """The declaration, with these parameters or entries held."""
    params = thaw(params)
    known: dict[str, tuple[tuple[str, ...], int | None]] = {}
    for path, within in flatten(params):
        for entry, index in enumerate(np.ndindex(within.shape)):
            known[".".join(path) + str(list(index)).replace(" ", "")] = path, entry
        known[".".join(path).replace(" ", "")] = path, None
    for given, value in flatten(values):
        name = ".".join(given)
        if name.replace(" ", "") not in known:
            choices = [".".join(path) for path, _ in flatten(params)]
            raise ModelError(f"No parameter is named {name!r}; choose from {choices}.")
        path, place = known[name.replace(" ", "")]
        group = params
        for step in path[:-1]:
            group = group[step]
        group[path[-1]] = _held(group[path[-1]], name, place, value)
    Layout(params)  # which refuses to have nothing left
    return params
