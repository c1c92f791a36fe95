"""A formula evaluated on a table: the response, the design matrix, and its terms."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

import tangent as tg

from . import syntax
from .predictor import Names
from .rows import column, complete_rows, numbers, require, table_of, written_out

_ALIASED = 1e-10  # the share of a column's length that the earlier columns leave
_UNCHANGED = 1e-9  # relative, for the encoding of a fitted row beside new ones
_COLOUR = re.compile(r"\x1b\[[\d;]*m")

Coder = Callable[[Any], tuple[np.ndarray, str]]


def _context() -> dict[str, Any]:
    import pandas as pd

    return {"offset": np.asarray, "pd": pd}


@contextmanager
def _explained(formula: str) -> Iterator[None]:
    import formulaic

    try:
        with np.errstate(all="ignore"):
            yield
    except tg.TangentError:
        raise
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        cause = _COLOUR.sub("", str(error))
        raise tg.ModelError(f"The formula {formula!r} cannot be evaluated: {cause}") from None
    except ValueError as error:
        cause = _COLOUR.sub("", str(error))
        raise tg.DataError(f"The data do not suit the formula {formula!r}: {cause}") from None


def evaluated(formula: str, table: Any) -> Any:
    """The formula's matrices."""
    import formulaic

    with _explained(formula):
        text = syntax.translated(formula, table.columns)
        rows = table.reset_index(drop=True)
        return formulaic.model_matrix(text, rows, context=_context(), na_action="ignore")


def independent_columns(matrix: np.ndarray) -> np.ndarray:
    """Which columns are no combination of earlier ones."""
    basis, flags = matrix[:, :0], []
    for values in matrix.T:
        rest = values - basis @ (values @ basis)
        rest -= basis @ (rest @ basis)  # again, for what rounding has left
        flags.append(np.linalg.norm(rest) > _ALIASED * np.linalg.norm(values))
        if flags[-1]:
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return np.array(flags, bool)


class Design:
    """Made by `design_of`.

    Attributes
    ----------
    table, origins, extras
        The rows that are used; their places in the user's table; and further columns, by role.
    columns, full, offset
        The names and the values of all the formula's columns, and the sum of any offsets.
    terms
        For each of formulaic's terms, the places of its columns.
    is_used
        Which columns have a coefficient. The others are aliased.
    """

    def __init__(self, formula: str, table: Any, origins: np.ndarray, right: Any) -> None:
        self.formula, self.table, self.origins = formula, table, origins
        self.response = np.zeros(0)
        self.extras: dict[str, Any] = {}
        self.sources: dict[str, Any] = {}
        self.notes: list[str] = []
        self._spec = spec = right.model_spec
        self._offsets: list[Any] = []
        self.terms = {}
        for term, places in spec.term_indices.items():
            if not any(factor.expr.startswith("offset(") for factor in term.factors):
                self.terms[term] = np.array(places, int) - len(self._offsets)
            elif len(term.factors) == len(places) == 1:
                self._offsets += places
            else:
                raise tg.ModelError(f"In {formula!r}, an offset must be a numeric term of its own.")
        self.columns = np.delete(np.array(right.columns, object), self._offsets)
        self.full, self.offset = self._split(_finite(right, origins))
        self.is_used = independent_columns(self.full)

    def _split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.delete(values, self._offsets, axis=1), values[:, self._offsets].sum(axis=1)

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

    def aliasing(self) -> list[tg.Caution]:
        """The caution about any columns that were dropped."""
        dropped = [name for name in self.columns[~self.is_used] if name != "Intercept"]
        text = (
            f"These columns are combinations of earlier ones, as when a cell is empty, and were "
            f"dropped: {', '.join(dropped)}."
        )
        return [tg.Caution(text, "aliased")] * bool(dropped)

    def require(self, valid: np.ndarray, rule: str) -> None:
        """Name the first row of the user's table that breaks a rule."""
        require(valid, rule, self.origins)

    def variables(self, term: Any = None) -> dict[str, bool]:
        """The columns of the table behind a term, or all terms, and whether each is a factor."""
        found: dict[str, bool] = {}
        for factor in (f for own in ([term] if term else self._spec.terms) for f in own.factors):
            kind = self._spec.encoder_state.get(factor.expr, (None,))[0]
            for name in self.table.columns.intersection(
                [factor.expr, *syntax.mentions(factor.expr)]
            ):
                found[name] = found.get(name, False) or getattr(kind, "value", "") == "categorical"
        return found

    def term_named(self, name: str) -> Any:
        """The term with these factors, in any order. ``C(g)`` also answers to ``g``."""
        wanted = sorted(map(syntax.plain, syntax.split(name, ":")))
        for term in self.terms:
            if wanted == sorted(syntax.plain(factor.expr) for factor in term.factors):
                return term
        for term in self.terms:
            own = self.variables(term)
            if wanted == sorted(map(syntax.plain, own)) and any(own.values()):
                return term
        return None

    def encoded(self, new: Any) -> tuple[np.ndarray, np.ndarray]:
        """The columns and the offset of new rows, exactly as the fitted rows were encoded.

        Both are encoded together, which shows whether a term depends on the other rows.
        """
        import formulaic
        import pandas as pd

        names = list(self.variables())
        for name in (name for name in names if name not in new):
            raise tg.DataError(f"The new covariates lack the column {name!r}.")
        complete_rows(new, {name: new[name] for name in names}, None)
        both = pd.DataFrame(index=pd.RangeIndex(len(self.table) + len(new)))
        for name, is_factor in self.variables().items():
            old = self.table[name]
            if is_factor and old.dtype.kind not in "iuf":
                for value in new[name][~new[name].isin(old)][:1]:
                    raise tg.DataError(f"{name} has no level {value!r} in the fitted data.")
            values = pd.Series(
                [*old, *new[name]], dtype=None if old.dtype.kind in "iuf" else old.dtype
            )
            both[name] = values
        try:
            with (
                warnings.catch_warnings(
                    action="error", category=formulaic.errors.DataMismatchWarning
                ),
                _explained(self.formula),
            ):
                right = self._spec.get_model_matrix(both, context=_context())
        except (tg.TangentError, Warning) as error:
            raise tg.DataError(f"The new covariates do not suit the formula: {error}") from None
        old, (full, offset) = len(self.table), self._split(right.to_numpy(float))
        fitted = np.column_stack([self.full, self.offset])
        gaps = np.abs(np.column_stack([full, offset])[:old] - fitted).max(axis=0)
        for place in np.flatnonzero(~(gaps <= _UNCHANGED * np.abs(fitted).max(axis=0)))[:1]:
            raise tg.DataError(
                f"{[*self.columns, 'The offset'][place]} depends on the other rows, so a new row "
                "cannot be encoded as they were. Use `center(x)` or `scale(x)`, which remember "
                "the fitted data, or add the column to the table."
            )
        _finite(right.iloc[old:], np.arange(len(new)))
        return full[old:], offset[old:]

    def new_extra(self, new: Any, role: str) -> np.ndarray:
        """A further column, such as the weights, for new rows."""
        source = self.sources[role]
        named = source if isinstance(source, str) else getattr(source, "name", None)
        name = next((own for own in (role, named) if own is not None and own in new), None)
        if name is None and not isinstance(source, str) and np.size(source) == 1:
            return np.full(len(new), np.ravel(source)[0], float)
        if name is None and role == "weights" and not isinstance(source, str):
            text = f"The new covariates have no {named or role!r}, so the weight is taken as 1."
            warnings.warn(text, tg.TangentWarning, stacklevel=4)
            return np.ones(len(new))
        if name is None:
            raise tg.DataError(f"The new covariates lack the column {named or role!r}.")
        complete_rows(new, {name: new[name]}, None)
        return numbers(new[name])


def _finite(matrix: Any, origins: np.ndarray) -> np.ndarray:
    values = np.asarray(matrix.to_numpy(float, na_value=np.nan))
    for row, place in np.argwhere(~np.isfinite(values))[:1]:
        raise tg.DataError(
            f"{matrix.columns[place]} is {values[row, place]} in row {origins[row]} (counting "
            "from 0); it must be finite."
        )
    return values


def _response(formula: str, left: str, table: Any, origins: np.ndarray, coder: Coder | None) -> Any:
    name = left.strip("`")
    if coder is not None and name in table:
        return coder(table[name])
    found = evaluated(f"0 + {left}", table) if left else None
    if found is None or found.shape[1] != 1:
        advice = " For successes out of several trials, pass `trials=`." * (coder is not None)
        raise tg.ModelError(
            f"The formula {formula!r} needs one numeric response before `~`.{advice}"
        )
    return _finite(found, origins)[:, 0], ""


def design_of(
    formula: str,
    data: Any,
    missing: str = "raise",
    frequencies: Any = None,
    *,
    extras: Mapping[str, Any] | None = None,
    coder: Coder | None = None,
    also: str = "",
) -> Design:
    """Evaluate a formula such as ``"y ~ x + C(group) + offset(log(time))"``.

    ``extras`` are further columns, of which ``"weights"`` drops its zeros. ``coder`` turns a column
    of labels into the response. ``also`` mentions more columns that must be complete.
    """
    whole = table_of(data)
    *left, right = syntax.split(syntax.translated(formula, whole.columns), "~")
    if len(left) != 1:
        raise tg.ModelError(f"The formula {formula!r} needs one numeric response before `~`.")
    sources = {"frequencies": frequencies, **(extras or {})}
    sources = {role: source for role, source in sources.items() if source is not None}
    given = {role: column(whole, source, role) for role, source in sources.items()}
    mentioned = syntax.mentions(f"{formula} {also}")
    has_dot = "." in (
        piece for part in syntax.split(right, "+") for piece in syntax.split(part, "-")
    )
    used = {name: whole[name] for name in whole if has_dot or name in mentioned}
    complete = complete_rows(whole, used | {own.name: own for own in given.values()}, missing)

    origins = np.flatnonzero(complete)
    if "weights" in given:
        weights = numbers(given["weights"].iloc[origins])
        require(
            (weights >= 0) & (weights < np.inf),
            "a weight must be finite, and not negative",
            origins,
        )
        origins = origins[weights > 0]
    if frequencies is not None:
        origins = written_out(origins, numbers(given["frequencies"].iloc[origins]))
    if not origins.size:
        raise tg.DataError("There are no observations.")
    table = table_of(whole.iloc[origins])
    response, note = _response(formula, left[0], table, origins, coder)
    # A dot stands for the columns that the response does not use.
    sides = evaluated(f"{left[0]} ~ {right}" if has_dot else right, table)
    design = Design(formula, table, origins, sides.rhs if has_dot else sides)
    design.response, design.sources = response, sources
    design.extras = {role: values.iloc[origins] for role, values in given.items()}
    dropped = np.count_nonzero(~complete)
    verb = "was" if dropped == 1 else "were"
    lost = f"{dropped:,} of {len(whole):,} rows had a missing value, and {verb} dropped."
    design.notes = [text for text in (note, lost * bool(dropped)) if text]
    return design
