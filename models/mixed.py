"""Mixed models in lme4's notation: ``(1 | g)``, ``(1 + x | g)``, ``(x || g)``, ``(1 | a/b)``.

The fit is by maximum likelihood; r* makes the correction for the fixed effects that REML is used
for. Means and predictions are for a typical group, whose random effects are zero.

Examples
--------
>>> from tangent_models import mixed
>>> table = {"y": [5.1, 5.6, 7.0, 7.9, 4.2, 3.6, 6.1, 6.9], "g": list("aabbccdd")}
>>> round(mixed.linear("y ~ 1 + (1 | g)", table, "Intercept").estimate, 3)
5.8
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import scipy

import tangent as tg

from . import _mixed_dense, glm
from ._formula import Design, Family, analyse
from ._formula.counts import binomial_design, count_design, totals
from ._formula.covariances import Basis, effects_covariance, inner_name, spread_of
from ._formula.groups import Effects, MixedFit, effects_of, without_random_terms
from ._formula.predictor import Names
from ._mixed_blocks import blocks_model, icc, model, rotated

__all__ = ["icc", "linear", "logistic", "model", "poisson", "rotated"]

_TYPICAL = ["Means and predictions are for a typical group, whose random effects are zero."]
_IN_A_GROUP = "it depends on its group"

_Answer = MixedFit | tg.Inference | tg.JointTest


def _merged(design: Design, values: np.ndarray) -> np.ndarray:
    """A rotation turns f repeats of a row into √f times that row, and f - 1 rows of zeros."""
    return values if design.frequencies is None else (values.T * np.sqrt(design.frequencies)).T


def _linear_effects(design: Design, terms: list[Effects], fit: MixedFit) -> list[np.ndarray]:
    """The best linear predictions, b = G Zᵀ Σ⁻¹ (y − Xβ), in sparse form."""
    theta, sparse = fit._theta, scipy.sparse
    residuals = design.response - design.offset
    residuals -= design.full[:, design.is_used] @ [theta[name] for name in design.names]
    residuals = _merged(design, residuals)
    z = sparse.hstack([term.sparse() for term in terms])
    spreads = [effects_covariance(theta, term.parameter) for term in terms]
    pairs = zip(terms, spreads, strict=True)
    g = sparse.block_diag([sparse.kron(sparse.eye(len(t.labels)), own) for t, own in pairs])
    system = g @ z.T @ z + theta["sigma"] ** 2 * sparse.eye(z.shape[1])
    effects = scipy.sparse.linalg.spsolve(sparse.csc_array(system), g @ (z.T @ residuals))
    return np.split(effects, np.cumsum([len(t.labels) * len(t.names) for t in terms])[:-1])


def _linear_problem(design: Design, terms: list[Effects], names: Names, matrix: np.ndarray) -> Any:
    y, matrix = _merged(design, design.response), _merged(design, matrix)
    if len(terms) == 1:
        (term,) = terms
        y, (matrix, leading) = rotated(y, matrix, term.matrix, term.codes)
        chosen = blocks_model(names, len(term.names), term.correlated, term.basis)
    elif len(matrix) > _mixed_dense.MOST_ROWS:
        raise tg.DataError(
            f"With several grouping factors there may be up to {_mixed_dense.MOST_ROWS:,} rows, "
            f"not {len(matrix):,}: their covariance is dense."
        )
    else:
        y, (matrix, leading) = _mixed_dense.rotated(y, matrix, [term.dense() for term in terms])
        shapes = tuple((term.parameter, len(term.names), term.basis) for term in terms)
        chosen = _mixed_dense.model(names, shapes)
    if design.frequencies is None:
        return chosen, y, (matrix, leading)
    frequencies = np.append(np.ones(len(y)), design.observations - len(y))
    covariates = np.pad(matrix, ((0, 1), (0, 0))), leading
    return chosen, np.append(y, 0.0), tg.Repeated(covariates, frequencies)


def linear(
    formula: str,
    data: Any,
    interest: Any = None,
    *,
    groups: Any = None,
    random: str = "1",
    missing: str = "raise",
    frequencies: Any = None,
) -> _Answer:
    """A linear model with normal random effects and errors.

    The variance is ``"tau2"`` for one effect, and ``"covariance"`` for several. With several
    factors the names are ``"tau2_batch"``, ``"covariance_subject"`` and so on, and there may be up
    to 1,000 rows.

    Parameters
    ----------
    formula
        With random terms in lme4's notation, such as ``"y ~ x + (1 + x | subject)"``.
    data, interest, missing, frequencies
        As in `regression.linear`. The interest may also be ``"icc"``.
    groups, random
        In place of a random term: a column's name or labels, and the effects, as in ``"1 + x"``.

    Returns
    -------
    MixedFit, tangent.Inference or tangent.JointTest
        As from `regression.linear`.

    References
    ----------
    Bates, Mächler, Bolker and Walker (2015), *Journal of Statistical Software* 67.

    Examples
    --------
    >>> from tangent_models import mixed
    >>> data = {"y": [1.0, 2.0, 5.0, 6.0, 9.0, 10.0], "g": list("aabbcc")}
    >>> round(mixed.linear("y ~ 1 + (1 | g)", data, "tau2").estimate, 4)  # 32/3 - 1/4
    10.4167
    """
    fixed, parsed, options = without_random_terms(formula, groups, random)
    design = Design(fixed, data, missing, frequencies, **options)
    terms = effects_of(design, formula, parsed)
    terms = [term._replace(matrix=_merged(design, term.matrix)) for term in terms]
    if any(len(term.labels) == design.observations for term in terms):
        raise tg.DataError("There must be two or more groups, and one with two or more rows.")
    problem = partial(_linear_problem, design, terms)
    hidden = tuple(inner_name(term.parameter) for term in terms if term.basis)
    family = Family(problem, is_pooled=True, no_new_rows=_IN_A_GROUP, notes=_TYPICAL, hidden=hidden)
    chosen = icc if interest == "icc" and "icc" not in design.names else interest
    kind = partial(MixedFit, terms=terms, effects=partial(_linear_effects, design, terms))
    return analyse(design, family, chosen, kind)


@lru_cache(maxsize=32)
def _grouped(
    base: tg.Model,
    varying: Names,
    codes: tuple[int, ...],
    correlated: bool,
    absent: Names,
    basis: Basis,
) -> tg.Model:
    held = base.fix(**dict.fromkeys(absent, 0.0)) if absent else base
    if basis is None:
        return tg.random_effects(held, varying, codes, correlated=correlated)
    # The effects' law is read from "tau2", which becomes the inner matrix of the covariance.
    spread = {"covariance": spread_of("covariance", len(varying), basis)}
    if "covariance" in held.params:
        raise tg.ModelError("Rename the column 'covariance': a parameter has that name.")
    params = dict(held.params) | spread
    return replace(tg.random_effects(held, varying, codes, correlated=False), params=params)


def _generalised(
    design: Design,
    terms: list[Effects],
    build: Callable[[Names], tg.Model],
    family: Family,
    interest: Any,
) -> Any:
    if len(terms) > 1:
        raise tg.ModelError(
            "Logistic and Poisson models take one grouping factor, not nested or crossed ones. "
            "Make the others fixed effects."
        )
    (term,), (y, extra, constant) = terms, totals(design, str(family.extra))
    varying = tuple(f"standardised {name}" for name in term.names) if term.basis else term.names
    hidden = (*varying, inner_name(term.parameter)) if term.basis else ()

    def problem(names: Names, matrix: np.ndarray) -> tuple[tg.Model, Any, Any]:
        # An effect with no fixed coefficient varies around zero.
        absent = tuple(name for name in varying if name not in names)
        columns = term.matrix[:, [name in absent for name in varying]]
        key = varying, tuple(term.codes.tolist()), term.correlated, absent, term.basis
        grouped = _grouped(build(absent + names), *key)
        return grouped, y, (np.hstack([columns, matrix]), extra)

    def effects(fit: tg.Fit) -> list[np.ndarray]:
        return [tg.Fit.group_effects(fit).sort_index().to_numpy()]

    family = family._replace(
        problem=problem, no_new_rows=_IN_A_GROUP, notes=_TYPICAL, constant=constant, hidden=hidden
    )
    return analyse(design, family, interest, partial(MixedFit, terms=terms, effects=effects))


def logistic(
    formula: str,
    data: Any,
    interest: Any = None,
    *,
    trials: Any = 1,
    link: str = "logit",
    groups: Any = None,
    random: str = "1",
    missing: str = "raise",
    frequencies: Any = None,
) -> _Answer:
    """`glm.logistic` with up to three random effects for one factor.

    Parameters
    ----------
    formula, data, interest, groups, random, missing, frequencies
        As in `linear`.
    trials, link
        As in `glm.logistic`.

    Returns
    -------
    MixedFit, tangent.Inference or tangent.JointTest
        As from `regression.linear`.

    References
    ----------
    Skovgaard (1996), *Bernoulli* 2.

    Examples
    --------
    >>> from tangent_models import mixed
    >>> data = {"y": [2, 5, 15, 18, 9, 11], "herd": list("aabbcc")}
    >>> list(mixed.logistic("y ~ 1 + (1 | herd)", data, trials=20).params)
    ['Intercept', 'tau2']
    """
    fixed, parsed, options = without_random_terms(formula, groups, random)
    design = binomial_design(fixed, data, trials, missing, frequencies, **options)
    build, family = partial(glm.logistic_model, link=link), glm._binomial(design, link)
    return _generalised(design, effects_of(design, formula, parsed), build, family, interest)


def poisson(
    formula: str,
    data: Any,
    interest: Any = None,
    *,
    exposure: Any = 1,
    groups: Any = None,
    random: str = "1",
    missing: str = "raise",
    frequencies: Any = None,
) -> _Answer:
    """`glm.poisson` with up to three random effects for one factor.

    Parameters
    ----------
    formula, data, interest, groups, random, missing, frequencies
        As in `linear`.
    exposure
        As in `glm.poisson`.

    Returns
    -------
    MixedFit, tangent.Inference or tangent.JointTest
        As from `regression.linear`.

    References
    ----------
    Skovgaard (1996), *Bernoulli* 2.

    Examples
    --------
    >>> from tangent_models import mixed
    >>> data = {"y": [2, 5, 25, 28, 9, 11], "site": list("aabbcc")}
    >>> list(mixed.poisson("y ~ 1 + (1 | site)", data).group_effects().index)
    ['a', 'b', 'c']
    """
    fixed, parsed, options = without_random_terms(formula, groups, random)
    design = count_design(fixed, data, exposure, missing, frequencies, **options)
    family = glm._counts(design, glm.poisson_model)
    return _generalised(
        design, effects_of(design, formula, parsed), glm.poisson_model, family, interest
    )
