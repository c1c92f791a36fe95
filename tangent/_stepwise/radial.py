"""The integral for a vector interest.

With α the multiplier of the constrained fit, the path of the one contrast αᵀψ passes through that
fit, where its r is √w. Along that path the density of √w, given its direction, is the contrast's
own density times the area of a sphere:

    |α|^(d − 1) / √det J,

where J is the profile information for the rest of ψ. In a normal regression this is the F test.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from .._method import integral
from .._method.integral import Table
from .._method.linalg import dot, solve_each, vecdot
from .._model.data import take
from .._model.estimand import Contrasts
from .batch import Batch
from .integral import Integral
from .path import Node

_RIDGE = 1e-6  # the information that a parameter keeps at an end of its range


def contrast_through(batch: Batch, rows: np.ndarray, x: np.ndarray) -> Batch:
    """For these rows, the contrast that falls from the estimate to the constrained fit ``x``."""
    basis = batch.fit.basis[rows]
    slopes = batch.expand(rows, x)[1] @ basis
    score = dot(basis.mT, batch.likelihood.derivatives(batch.sets[rows], x, basis)[1])
    weights = solve_each(slopes @ slopes.mT, dot(slopes, score)[..., None])[..., 0]
    # At the estimate itself any direction will do.
    weights = np.where(vecdot(weights, weights)[:, None] > 0, weights, 1.0)
    weights /= np.linalg.norm(dot(slopes.mT, weights), axis=1, keepdims=True)
    return Batch(batch.maxima, Contrasts(batch.estimand, weights), batch.sets[rows])


class Radial(Integral):
    """Of a batch from `contrast_through`. Its statistic is large where the p-value is small."""

    _directions = (-1,)

    def __init__(self, batch: Batch, joint: Batch) -> None:
        super().__init__(batch)
        slopes = joint.expand(0 * batch.rows, batch.maxima.foot[batch.sets])[1]
        self._joint, self._errors = joint, np.linalg.norm(slopes @ batch.fit.basis, axis=2)
        self._weights = cast(Contrasts, batch.estimand).weights

    def _log_areas(self, row: int, nodes: Sequence[Node]) -> np.ndarray:
        batch, rows = self._batch, np.full(len(nodes), row)
        x, values = np.concatenate([n.found.x for n in nodes]), np.array([n.value for n in nodes])
        basis = take(batch.maxima.chart, batch.sets[rows]).axes(x)
        near = batch.held_at(rows, values).expand(x, basis, np.arange(len(x)))
        normal, slopes = near.slopes[:, 0], self._joint.expand(0 * rows, x)[1] @ basis
        multiplier = -vecdot(normal, near.score) / vecdot(normal, normal)
        along = np.linalg.svd(near.slopes)[2][:, 1:]
        information = along @ near.information(multiplier[:, None]) @ along.mT
        information += _RIDGE * np.eye(x.shape[1] - 1)
        # The entries of ψ that are left free, in the same units at every node.
        rest = np.linalg.svd(self._weights[row][None] * self._errors[row])[2][1:]
        moves = (rest / self._errors[row]) @ slopes @ along.mT
        sign, log_spread = np.linalg.slogdet(moves @ solve_each(information, moves.mT))
        return np.where(sign > 0, len(rest) * np.log(np.abs(multiplier)) + log_spread / 2, np.nan)

    def _table(self, row: int, parts: list[tuple[np.ndarray, np.ndarray]]) -> Table | None:
        df = self._joint.estimand.dimension
        tables = (integral.radial(r, own, df) for r, weights in parts for own in weights)
        return next(filter(None, tables), None)
