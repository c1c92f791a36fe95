"""A formula evaluated on a table: the response, the design matrix, and its terms."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np

import tangent as tg

from . import syntax
from .columns import is_labels, numbers
from .expression import Variable, variable_of
from .frame import Frame, absent_in, as_fitted, as_predictor, require_present
from .functions import LIMITS
from .limits import MOST_OBSERVATIONS
from .matrix import Matrix, matrix_of
from .predictor import Names
from .rows import require
from .table import Table
from .terms import Term, terms_of

_ALIASED = 1e-10  # the share of a column's length that the earlier columns leave
_ADVICE = ' Fill it, or pass missing="drop" to leave such rows out.'

Coder = Callable[[Any], tuple[np.ndarray, str]]


def independent_columns(matrix: np.ndarray) -> np.ndarray:
    """Which columns are no combination of earlier ones."""
    found, flags = np.empty((min(matrix.shape), len(matrix))), list[bool]()
    for values in matrix.T:
        basis = found[: sum(flags)]
        rest = values - (basis @ values) @ basis
        rest -= (basis @ rest) @ basis  # again, for what rounding has left
        flags.append(bool(np.linalg.norm(rest) > _ALIASED * np.linalg.norm(values)))
        if flags[-1]:
            found[len(basis)] = rest / np.linalg.norm(rest)
    return np.array(flags, bool)


def _finite(values: np.ndarray, names: Sequence[str], origins: np.ndarray) -> np.ndarray:
    table = values.reshape(len(origins), -1)
    for row, place in np.argwhere(~np.isfinite(table))[:1]:
        raise tg.DataError(
            f"{names[int(place)]} is {table[row, place]} in row {origins[row]} (counting from 0); "
            "it must be finite."
        )
    return values


def numeric(values: Any) -> tuple[np.ndarray, str]:
    """A response of plain numbers, and no note."""
    if values.ndim > 1 or is_labels(values):
        raise tg.ModelError("The formula needs one numeric response before `~`.")
    return numbers(values).to_numpy(), ""


def _occurring(frequencies: Any, size: int) -> tuple[np.ndarray, np.ndarray | None]:
    """The places of the rows that occurred, and how often; a missing frequency counts as one."""
    if frequencies is None:
        return np.arange(size), None
    counts = numbers(frequencies).fillna(1.0).to_numpy()
    require(
        (counts >= 0) & (counts == np.floor(counts)), "a frequency must be a whole number from 0"
    )
    if counts.sum() > MOST_OBSERVATIONS:
        raise tg.DataError(
            f"The frequencies add up to {counts.sum():,.0f}; the limit is {MOST_OBSERVATIONS:,}."
        )
    return np.flatnonzero(counts), counts[counts > 0]


class Design:
    """A formula such as ``"y ~ x + C(group) + offset(log(time))"``, evaluated.

    ``extras`` are further columns, of which ``"weights"`` drops its zeros. ``coder`` turns the
    response's values into numbers. ``random`` terms have variables that must be complete too.
    With ``intercept``, the formula cannot remove that. ``others`` are the terms of further
    parameters.

    Attributes
    ----------
    origins, frequencies, extras
        The places in the user's table of the rows that are used; how often each occurred, if any
        did more than once; and their further columns, by role.
    values
        Of each variable of the terms: numbers or categories.
    columns, full, offset
        The names and the values of all the formula's columns, and the sum of any offsets.
    terms
        For each term, the places of its columns.
    is_used
        Which columns have a coefficient. The others are aliased.
    parts
        For each further parameter, a design with the same rows. Its columns' names have a prefix.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        missing: str = "raise",
        frequencies: Any = None,
        *,
        extras: Mapping[str, Any] | None = None,
        coder: Coder = numeric,
        random: Sequence[syntax.RandomTerm] = (),
        intercept: bool = False,
        others: Mapping[str, str] | None = None,
    ) -> None:
        if missing not in ("raise", "drop"):
            raise tg.ArgumentError(f'`missing` must be "raise" or "drop", not {missing!r}.')
        (left, right), table = syntax.sides(formula), Table(data)
        self.formula, self.notes, self._names = formula, list[str](), table.names
        self.random = random
        response = variable_of(left, table.names)
        terms, named = terms_of(right, table.names, response)
        terms = [(), *terms] if intercept and () not in terms else terms
        read = {name: terms_of(own, table.names, response) for name, own in (others or {}).items()}
        named += [variable for _, own in read.values() for variable in own]
        further = [v for own in random for term in self._terms_of(own.effects) for v in term]
        further += [variable_of(name, table.names) for own in random for name in own.factors]

        sources = {"frequencies": frequencies, **(extras or {})}
        self.sources = {role: source for role, source in sources.items() if source is not None}
        self._choose_rows(table, [response, *named, *further], missing)
        self.response, note = coder(self.kept(self.frame.values[response]))
        self.is_censored = list(getattr(self.frame.values[response], "columns", ())) == LIMITS
        if not self.is_censored:
            _finite(self.response, [response.label] * 2, self.origins)
        self.notes = [text for text in (note, *self.notes) if text]

        self.parts: dict[str, Design] = {}
        self._take(terms, "")
        self.parts = {name: copy(self)._take(own, f"{name}:") for name, (own, _) in read.items()}

    def _take(self, terms: list[Term], prefix: str) -> "Design":
        if any(variable.is_offset for term in terms if len(term) > 1 for variable in term):
            raise tg.ModelError(
                f"In {self.formula!r}, an offset must be a numeric term of its own."
            )
        self._offsets = [term[0] for term in terms if term and term[0].is_offset]
        predictors = dict.fromkeys(variable for term in terms for variable in term)
        self.values = {v: as_predictor(self.kept(self.frame.values[v])) for v in predictors}
        fitted = [term for term in terms if not (term and term[0].is_offset)]
        self.full, names, self.terms = self._matrix(fitted, self.values, self.origins)
        self.prefix, self.columns = prefix, np.array([prefix + name for name in names], object)
        self.offset = self._offset(self.values, self.origins)
        self.is_used = independent_columns(self.full)
        return self

    def _choose_rows(self, table: Table, variables: list[Variable], missing: str) -> None:
        given = {role: table.beside(source, role) for role, source in self.sources.items()}
        rows, counts = _occurring(given.get("frequencies"), table.size)
        if not rows.size:
            raise tg.DataError("There are no observations.")
        self.frame = Frame(table, variables, rows, counts)
        needed = [(v.label, own, v.reads) for v, own in self.frame.values.items()]
        needed += [(f"The column {own.name!r}", own.iloc[rows], ()) for own in given.values()]
        for name, values, reads in needed if missing == "raise" else ():
            require_present(table, rows, name, values, reads, _ADVICE)
        self._is_kept = ~np.any([absent_in(values) for _, values, _ in needed], axis=0)
        if not self._is_kept.any():
            raise tg.DataError("Every row has a missing value.")
        if dropped := np.count_nonzero(~self._is_kept):
            verb = "was" if dropped == 1 else "were"
            self.notes = [
                f"{dropped:,} of {table.size:,} rows had a missing value, and {verb} dropped."
            ]
        if "weights" in given:
            weights = numbers(given["weights"]).to_numpy()[rows]
            is_valid = ~self._is_kept | ((weights >= 0) & (weights < np.inf))
            require(is_valid, "a weight must be finite, and not negative", rows)
            self._is_kept &= weights > 0
        self.origins = rows[self._is_kept]
        if not self.origins.size:
            raise tg.DataError("There are no observations.")
        self.extras = {role: self.kept(values.iloc[rows]) for role, values in given.items()}
        counts = None if counts is None else counts[self._is_kept]
        self.frequencies = None if counts is None or (counts == 1).all() else counts

    def _terms_of(self, text: str) -> list[Term]:
        if (
            not isinstance(text, str)
            or "~" in text
            or not (terms := terms_of(text, self._names)[0])
        ):
            raise tg.ModelError(
                f'`random` must list one or more effects, as in "1 + x", not {text!r}.'
            )
        return terms

    def _matrix(self, terms: Sequence[Term], values: Mapping[Variable, Any], rows: Any) -> Matrix:
        found = matrix_of(terms, values, self.frame.codings, len(rows))
        _finite(found.values, found.names, rows)
        return found

    def _offset(self, values: Mapping[Variable, Any], rows: np.ndarray) -> np.ndarray:
        parts = (_finite(numeric(values[v])[0], [v.label], rows) for v in self._offsets)
        return sum(parts, np.zeros(len(rows)))

    def kept(self, values: Any) -> Any:
        """The rows that are used, of a column of the frame."""
        return values[self._is_kept].reset_index(drop=True)

    def numbers(self, role: str) -> np.ndarray:
        """A further column, as floats."""
        return np.asarray(numbers(self.extras[role]))

    def effects(self, term: syntax.RandomTerm) -> tuple[Matrix, list[Any]]:
        """The columns of a random term's effects, and the values of its grouping factors."""
        terms, values = self._terms_of(term.effects), self.frame.values
        own = {v: as_predictor(self.kept(values[v])) for effect in terms for v in effect}
        groups = [self.kept(values[variable_of(name, self._names)]) for name in term.factors]
        return self._matrix(terms, own, self.origins), groups or [self.extras["groups"]]

    @property
    def observations(self) -> int:
        """How many there are, counting repeats."""
        return len(self.origins) if self.frequencies is None else int(self.frequencies.sum())

    def repeated(self, covariates: Any, pooled: Any = None) -> Any:
        """A model's covariates, with any frequencies; see `tangent.Repeated`."""
        if self.frequencies is None:
            return covariates
        return tg.Repeated(covariates, self.frequencies, pooled)

    @property
    def names(self) -> Names:
        """Of the coefficients."""
        return tuple(self.columns[self.is_used])

    @property
    def matrix(self) -> np.ndarray:
        """The columns that have a coefficient; with any offset as one more, last, column."""
        return self.packed(self.full, self.offset)

    def packed(self, full: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """The same for other rows."""
        return np.column_stack([full[:, self.is_used], *[offset] * bool(self._offsets)])

    def predicted(self, theta: Mapping[str, Any]) -> np.ndarray:
        """The linear predictor of each row."""
        return self.full[:, self.is_used] @ [theta[name] for name in self.names] + self.offset

    def aliasing(self) -> list[tg.Caution]:
        """The caution about any columns that were dropped."""
        columns = (own.columns[~own.is_used] for own in (self, *self.parts.values()))
        dropped = [name for own in columns for name in own if name != "Intercept"]
        text = (
            f"These columns are combinations of earlier ones, as when a cell is empty, and were "
            f"dropped: {', '.join(dropped)}."
        )
        return [tg.Caution(text, "aliased")] * bool(dropped)

    def require(self, valid: np.ndarray, rule: str) -> None:
        """Name the first row of the user's table that breaks a rule."""
        require(valid, rule, self.origins)

    def is_factor(self, variable: Variable) -> bool:
        """Whether it has levels."""
        return is_labels(self.values[variable])

    def term_named(self, name: str) -> Term | None:
        """The term with these variables, in any order. ``C(g)`` also answers to ``g``."""
        wanted = sorted(map(syntax.plain, syntax.split(name, ":")))
        for term in self.terms:
            labels = [syntax.plain(variable.label) for variable in term]
            if wanted == sorted(labels) or [syntax.plain(name)] == labels:
                return term
        for term in self.terms:
            reads = {syntax.plain(name) for variable in term for name in variable.reads}
            if wanted == sorted(reads) and any(map(self.is_factor, term)):
                return term
        return None

    def rows_for(self, values: Mapping[Variable, Any], size: int) -> tuple[np.ndarray, np.ndarray]:
        """The columns and the offset, where the variables have these values."""
        rows, own = np.arange(size), {v: as_fitted(values[v], self.values[v]) for v in self.values}
        return self._matrix(list(self.terms), own, rows).values, self._offset(own, rows)

    def encoded(self, new: Table) -> tuple[np.ndarray, np.ndarray]:
        """The same for new rows, exactly as the fitted rows were encoded."""
        if not new.size:
            raise tg.DataError("There are no new rows.")
        for name in (name for v in self.values for name in v.reads if name not in new.names):
            raise tg.DataError(f"The new covariates lack the column {name!r}.")
        values = {variable: self.frame.at(variable, new) for variable in self.values}
        for variable, own in values.items():
            require_present(new, np.arange(new.size), variable.label, own, variable.reads)
        return self.rows_for(values, new.size)

    def new_extra(self, new: Table, role: str) -> np.ndarray:
        """A further column, such as the weights, for new rows."""
        source = self.sources[role]
        named = source if isinstance(source, str) else getattr(source, "name", None)
        # A column that the formula reads, as an offset may, is not this one by its name alone.
        known = [own for own in (role, named) if own == named or own not in self.frame.columns]
        name = next((own for own in known if own in new.names), None)
        if name is None and not isinstance(source, str) and np.size(source) == 1:
            return np.full(new.size, np.ravel(source)[0], float)
        if name is None:
            raise tg.DataError(
                f"The new covariates lack the column {named or role!r}, for the new rows' {role}."
            )
        require_present(new, np.arange(new.size), name, new[name], [name])
        values = np.asarray(numbers(new[name]))
        if role != "covariates":
            require((values > 0) & (values < np.inf), f"the new {role} must be positive and finite")
        return values
