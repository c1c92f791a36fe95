"""Combinations of the coefficients: for the test of a term, and for the mean at a level."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

import tangent as tg

from . import syntax
from .design import Design, independent_columns

_ESTIMABLE = 1e-7  # the relative part of a row that may lie outside the design's row space
_LARGEST_GRID = 10**6


def is_estimable(design: Design, full: np.ndarray) -> np.ndarray:
    """Whether each row's entries for the aliased columns follow from its others."""
    used = design.is_used | (design.columns == "Intercept")
    relation = np.linalg.lstsq(design.full[:, used], design.full[:, ~used])[0]
    gaps = np.abs(full[:, used] @ relation - full[:, ~used])
    sizes = np.abs(full[:, used]) @ np.abs(relation) + np.abs(design.full[:, ~used]).max(axis=0)
    return np.asarray((gaps <= _ESTIMABLE * sizes).all(axis=1))


def type_two(design: Design, term: Any) -> tuple[np.ndarray, np.ndarray]:
    """The places of a term's columns, and of those of the terms that do not contain it."""
    own = set(term.factors)
    others = [places for other, places in design.terms.items() if not own <= set(other.factors)]
    return design.terms[term], np.concatenate([np.zeros(0, int), *others])


def restrictions(design: Design, own: np.ndarray, others: np.ndarray) -> np.ndarray:
    """L, where Lβ = 0 says that the fitted values have no part along a term's columns, once the
    others are taken out of those. With normal errors its F test is that of type II."""
    weights = np.asarray(design.extras.get("weights", 1.0), float)
    full = design.full * np.sqrt(weights).reshape(-1, 1)
    columns = full[:, np.concatenate([others, own])]
    flags = independent_columns(columns)
    basis = np.linalg.qr(columns[:, flags])[0][:, flags[: len(others)].sum() :]
    return np.asarray(basis.T @ full[:, design.is_used])


def _factors(design: Design, wanted: str | Sequence[str]) -> list[str]:
    factors = [name for name, is_factor in design.variables().items() if is_factor]
    found = []
    for name in syntax.split(wanted, ":") if isinstance(wanted, str) else wanted:
        term = None if name in factors else design.term_named(name)
        found += [name] if term is None else list(design.variables(term))
    if not found or not set(found) <= set(factors):
        raise tg.ArgumentError(f"{wanted!r} is no factor of the formula; choose from {factors}.")
    return found


def marginal_rows(
    design: Design, wanted: str | Sequence[str]
) -> tuple[Any, np.ndarray, np.ndarray]:
    """The levels, and for each the average row of the design and the average offset."""
    import pandas as pd

    chosen, table, variables = _factors(design, wanted), design.table, design.variables()
    values = {
        name: list(table[name].drop_duplicates().sort_values())
        if variables[name] or table[name].dtype.kind not in "iuf"
        else [table[name].mean()]
        for name in dict.fromkeys([*chosen, *variables])
    }
    if np.prod([float(len(own)) for own in values.values()]) > _LARGEST_GRID:
        raise tg.DataError(f"The factors have more than {_LARGEST_GRID:,} combinations of levels.")
    full, offset = design.encoded(pd.DataFrame(product(*values.values()), columns=list(values)))
    levels = pd.MultiIndex.from_product([values[name] for name in chosen], names=chosen)
    levels = levels if len(chosen) > 1 else levels.get_level_values(0)
    averages = full.reshape(len(levels), -1, full.shape[1]).mean(axis=1)
    return levels, averages, offset.reshape(len(levels), -1).mean(axis=1)


def holm(pvalues: np.ndarray) -> np.ndarray:
    """Holm's (1979) adjustment, among those that are not NaN."""
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
    adjusted = np.full(len(pvalues), np.nan)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)
