"""The random terms of a formula, and the fit that shows their effects."""

from __future__ import annotations

from collections.abc import Callable, Container
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd
import scipy

import tangent as tg

from .analysis import Family, RegressionFit
from .columns import categories
from .covariances import Basis
from .design import Design, independent_columns
from .predictor import Names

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
    part: str = ""  # as in `RandomTerm`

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


def effects_of(design: Design, taken: Container[str]) -> list[Effects]:
    """For the rows of a design. Their parameters keep clear of names that are ``taken``."""
    found = list[Effects]()
    for term in design.random:
        matrix, groups = design.effects(term)
        columns = [categories(own).astype(object) for own in groups]
        index = pd.MultiIndex.from_arrays(columns) if len(columns) > 1 else pd.Index(columns[0])
        codes, labels = index.factorize()
        if len(labels) < 2:
            raise tg.DataError("There must be two or more groups, and one with two or more rows.")
        factor = ":".join(name.strip("`") for name in term.factors) or "group"
        names = tuple(f"{term.part}:" * bool(term.part) + name for name in matrix.names)
        new = Effects(factor, "", names, matrix.values, codes, labels, term.correlated)
        new, keys = new._replace(part=term.part), [(old.part, old.factor) for old in found]
        for place in (k for k, key in enumerate(keys) if key == (term.part, factor)):
            # (1 | g) + (0 + x | g) is (1 + x || g).
            old = found.pop(place)
            if any(len(own.names) > 1 and own.correlated for own in (old, new)) or {*old.names} & {
                *names
            }:
                raise tg.ModelError(f"Write the random effects of {factor} in one term.")
            both = np.hstack([old.matrix, new.matrix])
            new = new._replace(names=old.names + names, matrix=both, correlated=False)
        found.append(new)
    several = len(found) > 1 or "tau2" in taken or "covariance" in taken
    named = (term._replace(parameter=_parameter(term, several)) for term in found)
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
    return f"{term.part}:" * bool(term.part) + (f"{stem}_{term.factor}" if several else stem)


class MixedFit(RegressionFit):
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
        typical = "Means and predictions are for a typical group, whose random effects are zero."
        hint = "`group_effects()` gives each group's predicted effects."
        super().__init__(design, family._replace(notes=[*notes, *family.notes, typical, hint]))

    def residuals(self, *, seed: int = 0) -> NoReturn:
        """There are none. Those of a normal model would belong to its rotated rows."""
        raise tg.ModelError(
            "This model has no quantile residuals: the rows of a group depend on each other, and "
            "have no order to condition on."
        )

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
        tables: dict[str, pd.DataFrame] = {}
        for term, values in zip(self._terms, self._effects(self), strict=True):
            labels = pd.Index(list(term.labels), tupleize_cols=False, name=term.factor)
            own = values.reshape(len(labels), -1)
            own = own if term.basis is None else own @ np.transpose(term.basis)
            table = pd.DataFrame(own, labels, list(term.names))
            tables[term.factor] = pd.concat([tables.get(term.factor), table], axis=1)
        if factor not in (*tables, None):
            raise tg.ArgumentError(f"`factor` must be one of {list(tables)}, not {factor!r}.")
        if factor is None and len(tables) > 1:
            return pd.concat(tables, names=["factor", "group"])
        return tables[factor or next(iter(tables))]
