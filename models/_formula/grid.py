"""The reference grid: every combination of the factors' levels, at the covariates' means."""

import math
import re
from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

import tangent as tg

from . import syntax
from .columns import column_of, is_labels, numbers
from .design import Design
from .expression import Variable
from .functions import FACTOR_NAMES
from .limits import require_cells

Rows = tuple[np.ndarray, np.ndarray]  # of a design: all its columns, and the offset

_LARGEST_GRID = 10**6
_WHOLE_COLUMN = re.compile(rf"(?:(?:{'|'.join(FACTOR_NAMES)})\(\s*)*_column0_\s*(?:[,)]|$)")


def _factors(design: Design) -> dict[str, Variable]:
    """By name. One that is a column, such as ``C(g)``, has that column's."""
    found: dict[str, Variable] = {}
    for variable in filter(design.is_factor, design.values):
        name = variable.reads[0]
        is_column = _WHOLE_COLUMN.match(variable.code) and name not in found
        if is_column:  # unless labels have merged its values
            column = design.kept(design.frame.columns[name])
            is_column = column.nunique(dropna=False) == design.values[variable].nunique()
        found[name if is_column else variable.label] = variable
    columns = {name for name, variable in found.items() if variable.reads == (name,)}
    # A function of those columns alone follows them, and has no freedom of its own.
    return {name: v for name, v in found.items() if name in columns or set(v.reads) - columns}


def _chosen(design: Design, factors: dict[str, Variable], wanted: str | Sequence[str]) -> list[str]:
    names, found = {variable: name for name, variable in factors.items()}, list[Any]()
    for text in syntax.split(wanted, ":") if isinstance(wanted, str) else wanted:
        spelled = [
            name
            for name, variable in factors.items()
            if syntax.plain(text) in map(syntax.plain, (name, variable.label))
        ]
        spelled = spelled or [name for name, v in factors.items() if v.reads == (text,)]
        term = None if spelled else design.term_named(text)
        found += map(names.get, term) if term else spelled if len(spelled) == 1 else [None]
    if not found or None in found:
        raise tg.ArgumentError(
            f"{wanted!r} is no factor of the formula; choose from {list(factors)}."
        )
    return list(dict.fromkeys(found))


def _mean(design: Design, values: Any, size: int) -> Any:
    """In each row of the grid."""
    mean = np.average(numbers(values), axis=0, weights=design.frequencies)
    if values.ndim == 1:
        return pd.Series(np.full(size, mean))
    return pd.DataFrame(np.tile(mean, (size, 1)), columns=values.columns)


def _following(design: Design, variable: Variable, columns: dict[str, Any], size: int) -> Any:
    """Its values where the columns have these; or, if they do not settle it, its own mean."""
    if design.is_factor(variable):
        return design.frame.at(variable, columns)
    if all(name in columns for name in variable.reads):
        try:
            return design.frame.at(variable, columns)
        except tg.TangentError:  # it depends on the other rows
            pass
    return _mean(design, design.values[variable], size)


def marginal_rows(
    parts: Sequence[Design], wanted: str | Sequence[str], by: str | Sequence[str] | None
) -> tuple[Any, int, list[Rows]]:
    """The levels; how many of their factors, the first, are ``by``; and for each design, its
    average row and offset at each level."""
    design = copy(parts[0])
    design.values = {variable: own for part in parts for variable, own in part.values.items()}
    factors = _factors(design)
    outer = [] if by is None else _chosen(design, factors, by)
    chosen = outer + _chosen(design, factors, wanted)
    if len(set(chosen)) < len(chosen):
        raise tg.ArgumentError(f"`by` must name other factors than {wanted!r}.")
    # For each level, the first fitted row that has it.
    examples = {
        name: design.values[factors[name]].drop_duplicates().sort_values()
        for name in dict.fromkeys([*chosen, *factors])
    }
    shape = [len(own) for own in examples.values()]
    if (size := math.prod(shape)) > _LARGEST_GRID:
        raise tg.DataError(f"The factors have more than {_LARGEST_GRID:,} combinations of levels.")
    require_cells(size, sum(len(part.columns) for part in parts), "The grid of levels")
    fitted = {name: design.kept(own) for name, own in design.frame.columns.items()}
    columns = {
        name: _mean(design, own, size)
        for name, own in fitted.items()
        if not (is_labels(own) or own.dtype.kind == "b" or own.hasnans)
    }
    values = {}
    for (name, own), places in zip(examples.items(), np.indices(shape), strict=True):
        rows = own.index[places.ravel()]
        values[factors[name]] = column_of(own[rows])
        if factors[name].reads == (name,):
            columns[name] = column_of(fitted[name][rows])
    for variable in (variable for variable in design.values if variable not in values):
        values[variable] = _following(design, variable, columns, size)
    levels = pd.MultiIndex.from_product([list(examples[name]) for name in chosen], names=chosen)
    levels = levels if len(chosen) > 1 else levels.get_level_values(0)

    def average(rows: np.ndarray) -> np.ndarray:
        return rows.reshape(len(levels), size // len(levels), *rows.shape[1:]).mean(axis=1)

    encoded = (part.rows_for(values, size) for part in parts)
    return levels, len(outer), [(average(full), average(offset)) for full, offset in encoded]
