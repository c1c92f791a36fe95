"""The random terms of a formula, and the fit that shows their effects."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

import tangent as tg

from .analysis import Family, FormulaFit
from .columns import categories
from .design import Design
from .predictor import Names
from .syntax import RandomTerm, random_terms


class Effects(NamedTuple):
    """A random term, evaluated."""

    factor: str
    parameter: str  # the name of its variance or covariance
    names: Names
    matrix: np.ndarray
    codes: np.ndarray
    labels: Any
    correlated: bool

    def sparse(self) -> Any:
        """Its design matrix, with a column for each effect of each group."""
        count, size = self.matrix.shape
        places = (
            np.arange(count).repeat(size),
            (self.codes[:, None] * size + np.arange(size)).ravel(),
        )
        return scipy.sparse.csr_array((self.matrix.ravel(), places))

    def dense(self) -> np.ndarray:
        """The same by row, group and effect."""
        return np.asarray(self.sparse().toarray().reshape(len(self.codes), len(self.labels), -1))


def without_random_terms(
    formula: str, groups: Any, random: str
) -> tuple[str, list[RandomTerm], Any]:
    """The fixed part, the random terms, and the options of `Design` that cover their columns."""
    fixed, terms = random_terms(formula)
    if bool(terms) == (groups is not None):
        raise tg.ModelError(
            "Give the groups once: as in `(1 | g)` in the formula, or as `groups=`."
        )
    terms = terms or [RandomTerm(random, ())]
    return fixed, terms, {"extras": {"groups": groups}, "random": terms}


def effects_of(design: Design, formula: str, terms: list[RandomTerm]) -> list[Effects]:
    """For the rows of a design."""
    design.formula, found = formula, list[Effects]()
    for term in terms:
        matrix, groups = design.effects(term)
        columns = [categories(own).astype(object) for own in groups]
        index = pd.MultiIndex.from_arrays(columns) if len(columns) > 1 else pd.Index(columns[0])
        codes, labels = index.factorize()
        if len(labels) < 2:
            raise tg.DataError("There must be two or more groups, and one with two or more rows.")
        factor = ":".join(name.strip("`") for name in term.factors) or "group"
        names = tuple(matrix.names)
        new = Effects(factor, "", names, matrix.values, codes, labels, term.correlated)
        for place in (k for k, old in enumerate(found) if old.factor == factor):
            # (1 | g) + (0 + x | g) is (1 + x || g).
            old = found.pop(place)
            if any(len(own.names) > 1 and own.correlated for own in (old, new)) or {*old.names} & {
                *names
            }:
                raise tg.ModelError(f"Write the random effects of {factor} in one term.")
            both = np.hstack([old.matrix, new.matrix])
            new = new._replace(names=old.names + names, matrix=both, correlated=False)
        found.append(new)
    return [term._replace(parameter=_parameter(term, len(found) > 1)) for term in found]


def _parameter(term: Effects, several: bool) -> str:
    stem = "covariance" if term.correlated and len(term.names) > 1 else "tau2"
    return f"{stem}_{term.factor}" if several else stem


class MixedFit(FormulaFit):
    """A `FormulaFit` with random effects. Its summary has their variances."""

    def __init__(
        self,
        design: Design,
        family: Family,
        terms: list[Effects],
        effects: Callable[[tg.Fit], list[np.ndarray]],
    ) -> None:
        self._terms, self._effects = terms, effects
        notes = [
            f"{term.parameter} is for {', '.join(term.names)} in {len(term.labels):,} groups"
            + f" of {term.factor}" * (term.factor != "group")
            + "."
            for term in terms
        ]
        hint = "`group_effects()` gives each group's predicted effects."
        super().__init__(design, family._replace(notes=[*notes, *family.notes, hint]))

    def group_effects(self, factor: str | None = None) -> pd.DataFrame:
        """Each group's predicted effects, their most probable values given the fit.

        Parameters
        ----------
        factor
            Which grouping factor, if there are several.

        Returns
        -------
        pandas.DataFrame
            A row for each group. With several factors and none chosen, the index has the factor and
            then the group.
        """
        tables = {}
        for term, values in zip(self._terms, self._effects(self), strict=True):
            labels = pd.Index(list(term.labels), tupleize_cols=False, name=term.factor)
            tables[term.factor] = pd.DataFrame(
                values.reshape(len(labels), -1), labels, list(term.names)
            )
        if factor not in (*tables, None):
            raise tg.ArgumentError(f"`factor` must be one of {list(tables)}, not {factor!r}.")
        if factor is None and len(tables) > 1:
            return pd.concat(tables, names=["factor", "group"])
        return tables[factor or next(iter(tables))]
