"""Normal rows with random effects, whose likelihood needs no integral."""

from functools import partial
from typing import Any

import numpy as np
import scipy

import tangent as tg

from .. import _mixed_dense
from .._mixed_blocks import blocks_model, rotated
from . import grouped
from .analysis import Family
from .covariances import effects_covariance
from .design import Design
from .groups import Effects, MixedFit
from .predictor import Names


def _precisions(design: Design) -> tuple[Any, Any]:
    weights = design.numbers("weights") if "weights" in design.sources else 1.0
    return 1.0 if design.frequencies is None else design.frequencies, weights


def _scaled(design: Design, values: np.ndarray) -> np.ndarray:
    """Rows of equal variance. A rotation turns f repeats of a row into √f times that row, and
    f - 1 rows of zeros."""
    return np.asarray((values.T * np.sqrt(np.multiply(*_precisions(design)))).T)


def _effects(design: Design, terms: list[Effects], fit: MixedFit) -> list[np.ndarray]:
    """The best linear predictions, b = G Zᵀ Σ⁻¹ (y − Xβ), in sparse form."""
    theta, sparse = fit._theta, scipy.sparse
    residuals = _scaled(design, design.response - design.predicted(theta))
    z = sparse.hstack([term.sparse() for term in terms])
    spreads = [effects_covariance(theta, term.parameter) for term in terms]
    pairs = zip(terms, spreads, strict=True)
    g = sparse.block_diag([sparse.kron(sparse.eye(len(t.labels)), own) for t, own in pairs])
    system = g @ z.T @ z + theta["sigma"] ** 2 * sparse.eye(z.shape[1])
    effects = scipy.sparse.linalg.spsolve(sparse.csc_array(system), g @ (z.T @ residuals))
    return np.split(effects, np.cumsum([len(t.labels) * len(t.names) for t in terms])[:-1])


def _problem(design: Design, terms: list[Effects], names: Names, matrix: np.ndarray) -> Any:
    y, matrix = _scaled(design, design.response), _scaled(design, matrix)
    if len(terms) == 1:
        (term,) = terms
        y, (matrix, leading) = rotated(y, matrix, term.matrix, term.codes)
        chosen = blocks_model(names, len(term.names), term.correlated, term.basis)
    else:
        y, (matrix, leading) = _mixed_dense.rotated(y, matrix, [term.dense() for term in terms])
        shapes = tuple((term.parameter, len(term.names), term.basis) for term in terms)
        chosen = _mixed_dense.model(names, shapes)
    if design.frequencies is None:
        return chosen, y, (matrix, leading)
    frequencies = np.append(np.ones(len(y)), design.observations - len(y))
    covariates = np.pad(matrix, ((0, 1), (0, 0))), leading
    return chosen, np.append(y, 0.0), tg.Repeated(covariates, frequencies)


def answer(design: Design, family: Family, terms: list[Effects], interest: Any) -> Any:
    """The whole fit, or the answer for one interest."""
    if any(len(term.labels) == design.observations for term in terms):
        raise tg.DataError("There must be two or more groups, and one with two or more rows.")
    effects = sum(len(term.labels) * len(term.names) for term in terms)
    is_large = len(design.origins) > _mixed_dense.MOST_ROWS or effects > _mixed_dense.MOST_EFFECTS
    if len(terms) > 1 and is_large:  # Laplace's approximation is exact here, and it is sparse
        return grouped.answer(design, family, terms, interest)
    terms = [term._replace(matrix=_scaled(design, term.matrix)) for term in terms]
    repeats, weights = _precisions(design)
    problem = partial(_problem, design, terms)
    family = family._replace(
        problem=problem,
        constant=float(np.sum(repeats * np.log(weights))) / 2,
        parts={name: own._replace(problem=problem) for name, own in family.parts.items()},
    )
    return grouped.answer(design, family, terms, interest, partial(_effects, design))
