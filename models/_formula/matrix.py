"""The columns of some terms, from their variables' values. Formulaic chooses the contrasts."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser import types

import tangent as tg

from .columns import is_labels
from .expression import Variable
from .limits import MOST_COLUMNS, require_cells, require_columns
from .terms import Term, name_of


class Matrix(NamedTuple):
    """``places`` has, for each term, those of its columns."""

    values: np.ndarray
    names: list[str]
    places: dict[Term, np.ndarray]


def _width(terms: Sequence[Term], values: Mapping[Variable, Any]) -> int:
    """The number of columns, without making any: each distinct margin of a term counts once."""
    levels = {v: len(own.cat.categories) for v, own in values.items() if is_labels(own)}
    for variable in (v for term in terms for v in term if levels.get(v, 0) > MOST_COLUMNS):
        raise tg.DataError(
            f"{variable.label} has {levels[variable]:,} levels; the limit is {MOST_COLUMNS:,}. If "
            "it holds numbers, convert it; if it names groups, see `mixed`."
        )
    added = {
        v: levels[v] - 1 if v in levels else math.prod(own.shape[1:]) for v, own in values.items()
    }
    margins: dict[frozenset[Any], int] = {}
    for term in terms:
        widest = math.prod(max(levels[v], 2) if v in levels else added[v] for v in term)
        require_columns(widest, f"The term {name_of(term)}")
        for margin in product(*((v, None) if v in levels else (v,) for v in term)):
            margins[frozenset(margin) - {None}] = math.prod(added[v] for v in margin if v)
        require_columns(sum(margins.values()))
    return sum(margins.values())


def matrix_of(
    terms: Sequence[Term],
    values: Mapping[Variable, Any],
    codings: Mapping[Variable, dict[str, Any]],
    size: int,
) -> Matrix:
    """For ``size`` rows, whose values are numbers or categories."""
    require_cells(size, _width(terms, values))
    context = {
        v.label: formulaic.transforms.C(own, **codings.get(v, {})) if is_labels(own) else own
        for v, own in values.items()
    }
    one = [types.Factor("1", eval_method="literal")]
    factors = ([types.Factor(v.label, eval_method="lookup") for v in term] for term in terms)
    formula = formulaic.SimpleFormula([types.Term(own or one) for own in factors], _ordering="none")
    rows = pd.DataFrame(index=pd.RangeIndex(size))
    try:
        with np.errstate(all="ignore"):
            found = formula.get_model_matrix(rows, context, na_action="ignore", output="numpy")
    except (formulaic.errors.FormulaicError, LookupError, TypeError, ValueError) as error:
        raise tg.ModelError(f"The contrasts do not suit the factors: {error}") from None
    names = list(found.model_spec.column_names)
    for variable in (v for v in values if values[v].ndim == 1 and is_labels(values[v])):
        if not variable.code.startswith("C("):  # a logical's one column keeps its plain name
            is_logical = values[variable].cat.categories.dtype == bool
            spelled = variable.label + "[T.True]" * is_logical
            names = [name.replace(spelled, variable.label) for name in names]
    places = (np.array(own, int) for own in found.model_spec.term_indices.values())
    return Matrix(np.asarray(found, float), names, dict(zip(terms, places, strict=True)))
