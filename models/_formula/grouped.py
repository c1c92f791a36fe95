"""A formula's random terms, as random effects on the coefficients of any model."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np

import tangent as tg

from .analysis import Family, analyse
from .covariances import inner_name, spread_of
from .design import Design
from .groups import Effects, MixedFit
from .limits import require_rows
from .predictor import Names, require_distinct


def _varying(term: Effects) -> Names:
    """The coefficients that its effects move."""
    return tuple(
        f"{name}, standardised in {term.factor}" if term.basis else name for name in term.names
    )


def with_absent(columns: Mapping[str, Any], terms: list[Effects]) -> dict[str, Any]:
    """Each parameter's names and matrix, with the columns of effects that have no coefficient."""
    found = dict(columns)
    for term in terms:
        names, matrix = found[part := term.part or next(iter(columns))]
        flags = [name not in names for name in _varying(term)]
        absent = tuple(name for name in _varying(term) if name not in names)
        found[part] = absent + names, np.hstack([term.matrix[:, flags], matrix])
    return found


@lru_cache(maxsize=32)
def _grouped(rows: tg.Model, absent: Names, terms: tuple[Any, ...]) -> tg.Model:
    model = rows.fix(**dict.fromkeys(absent, 0.0)) if absent else rows
    params = dict(model.params)
    for varying, codes, correlated, parameter, basis in terms:
        # The law of standardised effects is read from the inner matrix of their covariance.
        name = inner_name(parameter) if basis else parameter
        require_distinct([*params, *{parameter, name}])
        groups = np.frombuffer(codes, np.int64)
        model = tg.random_effects(model, varying, groups, correlated=correlated, name=name)
        params[parameter] = spread_of(parameter, len(varying), basis)
    return replace(model, params=params)


def varying(rows: tg.Model, terms: list[Effects], fixed: Names) -> tg.Model:
    """With these terms. An effect with no ``fixed`` coefficient varies around zero."""
    absent = dict.fromkeys(name for term in terms for name in _varying(term) if name not in fixed)
    keys = tuple(
        (
            _varying(own),
            own.codes.astype(np.int64).tobytes(),
            own.correlated,
            own.parameter,
            own.basis,
        )
        for own in terms
    )
    return _grouped(rows, tuple(absent), keys) if terms else rows


def written_out(design: Design, y: Any, x: Any, terms: list[Effects]) -> Any:
    """With each row as often as it occurred."""
    if design.frequencies is None:
        return y, x, terms
    require_rows(design.observations, "For this model, the frequencies must be written as")
    repeat = partial(np.repeat, repeats=design.frequencies.astype(int), axis=0)
    return *jax.tree.map(repeat, (y, x)), [own._replace(codes=repeat(own.codes)) for own in terms]


def _effects(terms: list[Effects], fit: tg.Fit) -> list[np.ndarray]:
    table, ends = tg.Fit.group_effects(fit), np.cumsum([0, *(len(own.labels) for own in terms)])
    return [
        table.iloc[ends[k] : ends[k + 1]][list(_varying(own))].to_numpy()
        for k, own in enumerate(terms)
    ]


def answer(
    design: Design, family: Family, terms: list[Effects], interest: Any, effects: Any = _effects
) -> Any:
    """The whole fit, or the answer for one interest."""
    fixed = {name for part in (design, *design.parts.values()) for name in part.names}
    hidden = [name for term in terms for name in _varying(term) if name not in fixed]
    hidden += [inner_name(term.parameter) for term in terms if term.basis]
    family = family._replace(no_new_rows="it depends on its group", hidden=tuple(hidden))
    kind = partial(MixedFit, terms=terms, effects=partial(effects, terms))
    return analyse(design, family, interest, kind)
