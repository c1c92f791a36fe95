"""Responses: two outcomes, ordered levels or censored values, checked against a model."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

import tangent as tg

from . import syntax
from .columns import categories, is_labels, numbers
from .design import Design, numeric
from .functions import LIMITS
from .limits import require_columns


def _coded(values: Any) -> tuple[np.ndarray, list[Any]]:
    """The levels that occur: in a category's own order, and otherwise sorted."""
    if values.dtype == object and len({isinstance(own, str) for own in set(values)}) > 1:
        raise tg.DataError(f"The response {values.name!r} mixes numbers with text.")
    factor = categories(values).cat.remove_unused_categories()
    return factor.cat.codes.to_numpy(float), list(factor.cat.categories)


def binary(values: Any) -> tuple[np.ndarray, str]:
    """Counts of successes, and a note. As in R, the second of two labels is the success."""
    if values.ndim > 1:
        if values.shape[1] != 2:
            raise tg.ModelError("A response of several columns must be cbind(successes, failures).")
        return values.to_numpy(), ""
    if not is_labels(values):
        note = f"The success is {values.name} = True." * (values.dtype.kind == "b")
        return numbers(values).to_numpy(), note
    codes, levels = _coded(values)
    if len(levels) != 2:
        raise tg.DataError(
            f"The response {values.name!r} must have two labels, but has {len(levels)}: "
            f"{levels[:6]}. For ordered levels, use `glm.ordinal`."
        )
    return codes, f"The success is {values.name} = {levels[1]!r}, not {levels[0]!r}."


def ordinal(values: Any) -> tuple[np.ndarray, str]:
    """The levels numbered from 0, and a note."""
    if values.ndim > 1:
        raise tg.ModelError("An ordinal response must be one column.")
    codes, levels = _coded(values)
    if len(levels) < 2:
        raise tg.DataError(f"The response {values.name!r} must have two or more levels.")
    require_columns(len(levels) - 1, f"The response {values.name!r}, with a cutpoint a level,")
    if is_labels(values) and len(levels) > 2 and not getattr(values.dtype, "ordered", False):
        if any(isinstance(level, str) for level in levels):
            raise tg.DataError(
                f"The levels of {values.name!r} are text, which has no order. Give them one with "
                "`pandas.Categorical(values, categories=[...], ordered=True)`, or in the formula "
                f"with `ordered({values.name}, levels = c(...))`."
            )
        codes, levels = _coded(values.astype(object))
    return codes, f"The levels are {' < '.join(map(str, levels))}."


def _coded_for(model: tg.Model, values: Any) -> tuple[np.ndarray, str]:
    if list(getattr(values, "columns", ())) != LIMITS:
        is_binary = model.discrete and getattr(model, "covariate", "trials") == "trials"
        return binary(values) if is_binary else numeric(values)
    if model.discrete:
        raise tg.ModelError("`Surv` needs a model of continuous values, not of counts.")
    censored = np.count_nonzero(values["low"] != values["high"])
    return values.to_numpy(), f"{censored:,} of the {len(values):,} rows are censored."


def _require_limits(design: Design, support: tg.Range, rule: str) -> None:
    low, high, event = design.response.T
    design.require((event == 0) | (event == 1), "events must be coded 0 and 1, or else 1 and 2")
    design.require(low <= high, "the lower limit must not be above the upper")
    design.require((low < high) | np.isfinite(low), "a time must be finite")
    is_inside = (high > support.low) & (low < support.high)
    is_inside &= ((low >= support.low) | np.isinf(low)) & ((high <= support.high) | np.isinf(high))
    design.require(is_inside, f"a time must {rule}")
    open_ends = low <= support.low, high >= support.high
    design.response = np.where(open_ends, [[-np.inf], [np.inf]], [low, high]).T


def _require_counts(design: Design, support: tg.Range | None) -> None:
    if design.response.ndim == 2:
        trials = design.sources.get("trials", 1)
        if design.sources.keys() & {"covariates", "weights"} or np.any(trials != 1):
            raise tg.ArgumentError("Give either a response of two columns or `trials=`, not both.")
        design.extras["trials"], design.sources["trials"] = design.response.sum(axis=1), "trials"
        design.response = design.response[:, 0]
    y, (low, high) = design.response, (support.low, support.high) if support else (0, np.inf)
    if "trials" in design.sources:
        trials = design.numbers("trials")
        is_valid = (y % 1 == 0) & (trials % 1 == 0) & (y >= 0) & (y <= trials)
        design.require(is_valid, "successes must be whole, from 0 to `trials`")
    rule = f" from {low:g}" * (low > -np.inf) + f" to {high:g}" * (high < np.inf)
    design.require((y % 1 == 0) & (y >= low) & (y <= high), f"a count must be a whole number{rule}")


def _require_valid(design: Design, model: tg.Model) -> None:
    support = model.support if type(model.support) is tg.Range else tg.real()
    low, high, y = support.low, support.high, design.response
    rule = (
        "be positive"
        if (low, high) == (0, np.inf)
        else f"lie strictly between {low:g} and {high:g}"
    )
    for role, one in (("exposure", "an exposure"), ("variances", "a variance")):
        if role in design.sources:
            values = design.numbers(role)
            design.require((values > 0) & (values < np.inf), f"{one} must be positive and finite")
    if design.is_censored:
        _require_limits(design, support, rule)
    elif model.discrete:
        _require_counts(design, model.support)
    else:  # a density of the user's own may be finite at an end
        is_at_end = ((y == low) | (y == high)) & (type(model) is tg.Model)
        design.require(((y > low) & (y < high)) | is_at_end, f"the response must {rule}")


def design_for(
    model: tg.Model,
    formula: str,
    data: Any,
    *rows: Any,
    others: Mapping[str, str] | None = None,
    random: list[syntax.RandomTerm] | None = None,
    **options: Any,
) -> Design:
    """With a response that suits the model. Only if there is a list of ``random`` terms may the
    formulas have some too."""
    (left, right), given = syntax.sides(formula), others or {}
    sides = {"": right} | {name: syntax.right_side(own, name) for name, own in given.items()}
    shown = "; ".join([formula, *(f"{name} ~ {sides[name]}" for name in given)])
    terms = list(random or ())
    for name, own in sides.items() if random is not None else ():
        sides[name], found = syntax.random_terms(own, name)
        terms += found
    fixed, coder = f"{left} ~ {sides.pop('')}", partial(_coded_for, model)
    design = Design(fixed, data, *rows, coder=coder, random=terms, others=sides, **options)
    design.formula = shown
    _require_valid(design, model)
    return design
