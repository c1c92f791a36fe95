"""The designs of binomial and Poisson responses, checked."""

from typing import Any

import numpy as np

import tangent as tg

from . import response, syntax
from .design import Design, design_of, evaluated
from .rows import numbers


def binomial_design(formula: str, data: Any, trials: Any, *rows: Any, **options: Any) -> Design:
    """The response: successes out of ``trials``, two labels, or ``cbind(successes, failures)``."""
    *left, right = syntax.split(syntax.translated(formula, ()), "~")
    extras = {"trials": trials} | options.pop("extras", {})
    if pair := syntax.counts_pair("".join(left)):
        if not (np.size(trials) == 1 and np.all(trials == 1)):
            raise tg.ArgumentError("Give either a response of two columns or `trials=`, not both.")
        options["also"] = f"{options.get('also', '')} {pair[1]}"
        design = design_of(f"I({pair[0]}) ~ {right}", data, *rows, extras=extras, **options)
        failures = evaluated(f"0 + I({pair[1]})", design.table).to_numpy(float)[:, 0]
        design.formula, design.extras["trials"] = formula, design.response + failures
        design.sources["trials"] = "trials"
    else:
        design = design_of(formula, data, *rows, extras=extras, coder=response.binary, **options)
    y, trials = design.response, numbers(design.extras["trials"])
    whole = (y % 1 == 0) & (trials % 1 == 0)
    design.require(whole & (y >= 0) & (y <= trials), "successes must be whole, from 0 to `trials`")
    return design


def count_design(formula: str, data: Any, exposure: Any, *rows: Any, **options: Any) -> Design:
    """The response is counts, with means in proportion to ``exposure``."""
    extras = {"exposure": exposure} | options.pop("extras", {})
    design = design_of(formula, data, *rows, extras=extras, **options)
    y = design.response
    design.require((y % 1 == 0) & (y >= 0), "a count must be a whole number from 0")
    design.require(numbers(design.extras["exposure"]) > 0, "an exposure must be positive")
    return design
