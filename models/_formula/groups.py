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
from .covariances import Basis
from .design import Design, independent_columns
from .predictor import Names
from .syntax import RandomTerm, random_terms

# A covariance loses the square of the ratio of a column's length to what the earlier ones leave.
_FAR_OFF = 30.0
_BAD_SCALE = 1e3


class Effects(NamedTuple):
    """A random term, evaluated."""

    factor: str
    parameter: str  # the name of its variance or covariance
    names: Names
    matrix: np.ndarray
    codes: np.ndarray
    labels: Any
    correlated: bool
    # If the user's columns are badly placed or scaled, `matrix` is those times this.
    basis: Basis = None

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
    named = (term._replace(parameter=_parameter(term, len(found) > 1)) for term in found)
    return [_standardised(term, design.frequencies) for term in named]


def _standardised(term: Effects, frequencies: np.ndarray | None) -> Effects:
    """With orthonormal columns, if it needs them. Only a full covariance allows that."""
    if not (term.correlated and len(term.names) > 1 and independent_columns(term.matrix).all()):
        return term
    weights = np.ones(len(term.codes)) if frequencies is None else frequencies
    factor = np.linalg.qr(term.matrix * np.sqrt(weights / weights.sum())[:, None], "r")
    lengths, left = np.linalg.norm(factor, axis=0), np.diag(factor)
    is_ordinary = (lengths < _FAR_OFF * np.abs(left)) & (
        np.abs(np.log(lengths)) < np.log(_BAD_SCALE)
    )
    if is_ordinary.all():
        return term
    basis = scipy.linalg.solve_triangular(factor, np.diag(np.sign(left)))
    return term._replace(matrix=term.matrix @ basis, basis=tuple(map(tuple, basis.tolist())))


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
        effects: Callable[[MixedFit], list[np.ndarray]],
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
            own = values.reshape(len(labels), -1)
            own = own if term.basis is None else own @ np.transpose(term.basis)
            tables[term.factor] = pd.DataFrame(own, labels, list(term.names))
        if factor not in (*tables, None):
            raise tg.ArgumentError(f"`factor` must be one of {list(tables)}, not {factor!r}.")
        if factor is None and len(tables) > 1:
            return pd.concat(tables, names=["factor", "group"])
        return tables[factor or next(iter(tables))]
