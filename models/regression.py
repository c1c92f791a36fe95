"""Linear regression, y = Xβ + sigma ε, with normal or other errors."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import stats

import tangent as tg

from . import _formula, families
from ._linked import with_matrix
from ._regress import answer


@cache
def _family(errors: str, df: Any) -> tg.Model:
    laws: dict[str, Any] = {
        "normal": (),
        "student": (
            lambda z: stats.t.logpdf(z, df),
            lambda key, shape: jax.random.t(key, df, shape),
        ),
        "logistic": (lambda z: -z - 2 * jax.nn.softplus(-z), jax.random.logistic),
        "extreme-value": (
            lambda z: z - jnp.exp(z),
            lambda key, shape: -jax.random.gumbel(key, shape),
            lambda theta: theta["mu"] - np.euler_gamma * theta["sigma"],
        ),
    }
    if errors not in laws:
        raise tg.ArgumentError(f"`errors` must be one of {list(laws)}, not {errors!r}.")
    if (errors == "student") != (df is not None) or not (df is None or df > 0):
        raise tg.ArgumentError('A positive `df` goes with errors="student", and only with them.')
    return families.location_scale(*laws[errors]) if laws[errors] else families.normal


def model(names: Sequence[str], errors: str = "normal", df: float | None = None) -> tg.Model:
    """The regression with these coefficients and ``sigma``.

    Parameters
    ----------
    names
        Of the coefficients, one for each column of the design matrix.
    errors
        ``"normal"``, ``"student"``, ``"logistic"`` or ``"extreme-value"``. The last is the law of a
        minimum, the log of a Weibull time.
    df
        The degrees of freedom, for ``"student"``.

    Returns
    -------
    tangent.Model
        Its covariates are the design matrix, or a tuple of that and the weights.
    """
    return with_matrix(_family(errors, df), names)


def linear(
    formula: str,
    data: Any,
    interest: Any = None,
    *,
    errors: str = "normal",
    df: float | None = None,
    weights: Any = None,
    missing: str = "raise",
    frequencies: Any = None,
) -> _formula.Answer:
    """Linear regression by a formula, with normal or other errors.

    Parameters
    ----------
    formula
        In R's notation, such as ``"y ~ a * b + x"``.
    data
        A pandas, polars or pyarrow table, or a dict of columns.
    interest
        A coefficient, named as its column is, or a function of ``theta``. The name of a factor, or
        a list of names, asks for the test that they are zero.
    errors, df
        As in `model`.
    weights
        As in R, a row's variance is inversely proportional to its weight, and a weight of 0 drops
        it.
    missing
        ``"raise"``, or ``"drop"`` to leave out incomplete rows.
    frequencies
        How many times each row counts. The results are those of the rows written out.

    Returns
    -------
    FormulaFit, tangent.Inference or tangent.JointTest
        With no interest, for one interest, and for several.

    References
    ----------
    Fraser, Wong and Wu (1999), *Journal of the American Statistical Association* 94.

    Examples
    --------
    >>> from tangent_models import regression
    >>> data = {"x": [1, 2, 3, 4, 5], "y": [1.1, 1.9, 3.2, 3.9, 5.2]}
    >>> round(regression.linear("y ~ x", data, "x").estimate, 3)
    1.02
    """
    law, extras = _family(errors, df), {"weights": weights}
    design = _formula.response.design_for(law, formula, data, missing, frequencies, extras=extras)
    return answer(law, design, interest)
