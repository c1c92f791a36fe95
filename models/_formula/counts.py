"""The designs of binomial and Poisson responses, checked."""

from typing import Any

import numpy as np
import scipy

import tangent as tg

from . import response
from .design import Design


def binomial_design(formula: str, data: Any, trials: Any, *rows: Any, **options: Any) -> Design:
    """The response: successes out of ``trials``, two labels, or ``cbind(successes, failures)``."""
    extras = {"trials": trials} | options.pop("extras", {})
    design = Design(formula, data, *rows, extras=extras, coder=response.binary, **options)
    if design.response.ndim == 2:
        if not (np.size(trials) == 1 and np.all(trials == 1)):
            raise tg.ArgumentError("Give either a response of two columns or `trials=`, not both.")
        design.extras["trials"], design.sources["trials"] = design.response.sum(axis=1), "trials"
        design.response = design.response[:, 0]
    y, trials = design.response, design.numbers("trials")
    whole = (y % 1 == 0) & (trials % 1 == 0)
    design.require(whole & (y >= 0) & (y <= trials), "successes must be whole, from 0 to `trials`")
    return design


def count_design(formula: str, data: Any, exposure: Any, *rows: Any, **options: Any) -> Design:
    """The response is counts, with means in proportion to ``exposure``."""
    extras = {"exposure": exposure} | options.pop("extras", {})
    design = Design(formula, data, *rows, extras=extras, **options)
    y = design.response
    design.require((y % 1 == 0) & (y >= 0), "a count must be a whole number from 0")
    design.require(design.numbers("exposure") > 0, "an exposure must be positive")
    return design


def totals(design: Design, role: str) -> tuple[np.ndarray, np.ndarray, float]:
    """Each row's repeats as one count, with all their trials or exposure; and the log-probability
    of the repeats given those totals, which no parameter enters."""
    y, size, repeats = design.response, design.numbers(role), design.frequencies
    if repeats is None:
        return y, size, 0.0

    def log_ways(y: np.ndarray, size: np.ndarray) -> np.ndarray:
        gammaln = scipy.special.gammaln
        ways = y * np.log(size) if role == "exposure" else gammaln(size + 1) - gammaln(size - y + 1)
        return np.asarray(ways - gammaln(y + 1))

    constant = repeats @ log_ways(y, size) - log_ways(repeats * y, repeats * size).sum()
    return repeats * y, repeats * size, float(constant)
