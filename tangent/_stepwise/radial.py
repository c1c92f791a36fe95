"""The integral for a vector interest.

The hypothesis is replaced by its tangent plane at the constrained fit, in the unconstrained
parameters, so that it does not matter how it was written. The score there defines one contrast,
whose path passes through that fit with r = √w. Along the path, the density of √w given its
direction is the contrast's own density times the area of a sphere,

    |α|^(d − 1) / √det J,

where α is the multiplier and J the profile information for the other d − 1 constraints. In a
normal regression this is the F test. The hypothesis's curvature, and any uneven growth of the
variance, then shift √w as they do w*.
"""

from collections.abc import Sequence

import numpy as np

from .._method import integral, ladder
from .._method.integral import Table
from .._method.linalg import dot, solve_each, vecdot
from .._method.newton import Quadratic, normals_of
from .._method.rstar import Deviates
from .._model.data import take
from .._model.estimand import Contrasts
from .batch import Batch
from .integral import Integral, integral_of
from .path import Node, path_of

_RIDGE = 1e-6  # the information that a parameter keeps at an end of its range
_SAME_FIT = 0.02  # in r
_LARGEST_SHIFT = 0.5  # of √w, by the curvature
# The default passes from w* to the integral as log γ grows through these shares of w, unless a
# tenth of it is from uneven growth. At the second, w* is some 2% from an F test.
_DRIFT, _UNEVEN = (0.02, 0.04), 10.0


def _along(near: Quadratic, multiplier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal rows that keep the constraints, and the information along them."""
    rows = np.linalg.svd(np.nan_to_num(near.slopes))[2][:, near.slopes.shape[1] :]
    return rows, rows @ near.information(multiplier) @ rows.mT + _RIDGE * np.eye(rows.shape[1])


def _log_determinant(matrices: np.ndarray) -> np.ndarray:
    """NaN unless they are positive definite."""
    return np.log(np.linalg.eigvalsh(np.nan_to_num(matrices))).sum(axis=1)


class _Radial(Integral):
    """Its statistic is large where the p-value is small."""

    _directions = (-1,)

    def __init__(self, batch: Batch, others: np.ndarray) -> None:
        super().__init__(batch)
        self._others = others

    def _log_areas(self, row: int, nodes: Sequence[Node]) -> np.ndarray:
        batch, rows = self._batch, np.full(len(nodes), row)
        x, values = np.concatenate([n.found.x for n in nodes]), np.array([n.value for n in nodes])
        basis = take(batch.maxima.chart, batch.sets[rows]).axes(x)
        near = batch.held_at(rows, values).expand(x, basis, np.arange(len(x)))
        multiplier = -dot(near.slopes, near.score) / vecdot(near.slopes, near.slopes)
        along, information = _along(near, multiplier)
        moves = self._others[row] @ basis @ along.mT
        spread = _log_determinant(moves @ solve_each(information, moves.mT))
        return np.asarray(moves.shape[1] * np.log(np.abs(multiplier[:, 0])) + spread / 2)

    def _table(self, row: int, parts: list[tuple[np.ndarray, np.ndarray]]) -> Table | None:
        df = self._others.shape[1] + 1
        tables = (integral.radial(r, own, df) for r, weights in parts for own in weights)
        return next(filter(None, tables), None)


def radial_scores(
    batch: Batch, rows: np.ndarray, found: Deviates, *, always: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Normal scores whose upper tails are the p-values, or NaN where the integral does not hold;
    and its share in the default. That is one where w* is not sound. Unless it is ``always`` wanted,
    an integral with no share is not taken."""
    basis, (values, slopes, _) = batch.fit.basis[rows], batch.expand(rows, found.x)
    mixing = normals_of(np, slopes @ basis)[1]
    near = batch.held_at(rows, values, mixing).expand(found.x, basis, np.arange(len(rows)))
    pull = dot(near.slopes, near.score)
    curved, flat = (_log_determinant(_along(near, own)[1]) for own in (-pull, 0 * pull))
    shift = ((curved - flat) / 2 + np.nan_to_num(found.nuisance)) / np.fmax(found.r, 1.0)

    # At the estimate itself, where there is no pull, this gives some direction.
    turn = np.linalg.svd(np.nan_to_num(pull[:, None]))[2]
    turn *= np.copysign(1.0, vecdot(turn[:, 0], pull))[:, None, None]
    planes = turn @ mixing @ slopes
    contrast = Batch(batch.maxima, Contrasts(batch.problem.layout, planes[:, 0]), batch.sets[rows])
    even = np.abs(found.adjustment) * found.r - _UNEVEN * np.abs(found.nuisance)
    shares = ladder.ramp(np, even / np.fmax(found.r**2, 1.0), _DRIFT)
    shares = np.where(always, 1.0, np.fmax(shares, integral_of(contrast).shares))
    own = np.flatnonzero(~contrast.is_pinned & (np.abs(shift) < _LARGEST_SHIFT) & (shares > 0))
    r = path_of(contrast).at(own, vecdot(planes[own, 0], found.x[own])).r if own.size else 0.0
    own, scores = own[np.abs(r - found.r[own]) < _SAME_FIT], np.full(len(rows), np.nan)
    scores[own] = _Radial(contrast, planes[:, 1:]).statistic(own, (found.r - shift)[own])
    return scores, shares
