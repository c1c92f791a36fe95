"""The bootstrap at one hypothesis, at a cost that a default can bear.

A small sample space is enumerated. Otherwise samples are drawn until the tail is clear. The data
themselves are fitted with the samples, so that equal data have equal roots; those count half.
"""

from typing import Any

import jax
import numpy as np
import scipy

from .._base.errors import ModelError
from .._method.routes import NONE, cost_of
from .._model.data import Data, Datasets, Load
from .._model.frequencies import further_rows
from .._model.frozen import require_unchanged
from .._model.problem import Problem, bind
from .._model.sampler import size_argument
from .._stepwise.batch import Batch
from .._stepwise.likelihood import Likelihood
from .._stepwise.refits import roots_of
from .counts import count_table
from .replications import data_to_simulate, job_at, sampler_of

_FIRST, _MOST = 128, 2048  # samples; each round doubles their number
_WORK = 2**24  # in values for each parameter; a costly model gets fewer samples
_URGENCY = 16
_ENOUGH, _FEW = 50, 10  # samples in the tail: that end the rounds, and that tell nothing
_CLEAR = 4.0  # a normal score that more samples would not bring within their reach
_TIE = 1e-3  # in r
_MOST_COUNTS, _MOST_OUTCOMES, _LEAST_MASS = 12, 4096, 1e-8  # for enumeration
MOST_LOST = 0.01  # the share of any bootstrap's samples that may have no result


def _most_samples(problem: Problem) -> int:
    return min(_MOST, _WORK // (cost_of(problem) * problem.layout.size))


def term_count(batch: Batch) -> float:
    """Of the log-density, if rows with frequencies are written out, as a simulation needs."""
    return float(batch.problem.term_count + further_rows(batch.likelihood.datasets.one()))


def is_affordable(batch: Batch, *, is_urgent: bool = False) -> bool:
    """Whether a default may simulate these data. It is urgent if more data would not help r."""
    problem = batch.problem
    work = cost_of(problem) * problem.layout.size * term_count(batch) / problem.term_count
    return _FIRST * work <= _WORK * (_URGENCY if is_urgent else 1)


def may_be_enumerated(problem: Problem) -> bool:
    """Whether its data are a few counts."""
    return bool(problem.model.discrete and problem.size <= _MOST_COUNTS)


class Resampler:
    """For one row of a batch. The same random numbers serve every hypothesis."""

    def __init__(self, batch: Batch, row: int, ties: float = 0.5) -> None:
        self._batch, self._row, self._ties = batch, row, ties
        self._model = batch.problem.model
        require_unchanged(self._model)
        self._data = data_to_simulate(batch, row)
        self._problem = bind(self._model, self._data)
        self._n = self._problem.cached(size_argument)

    def _roots(self, x: np.ndarray, y: Any, searches: bool = False) -> tuple[float, np.ndarray]:
        """That of the data, and those of some samples."""
        y = jax.tree.map(lambda a, b: np.concatenate([a[None], b]), self._data.y, y)
        datasets = Datasets(
            Data(y, self._data.covariates), True, Load(1, _most_samples(self._problem))
        )
        drawn = Likelihood(self._problem, datasets, NONE)
        roots = roots_of(self._batch, self._row, x, drawn, searches=searches)
        return roots[0], roots[1:]

    def _outcomes(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Every sample of independent counts with its probability, if they are few."""
        if not may_be_enumerated(self._problem):
            return None
        try:
            values, table = count_table(self._model, x, self._n, self._data.covariates)
        except ModelError:
            return None
        y, masses = np.zeros((1, 0)), np.ones(1)
        for own in np.diff(table, prepend=0.0):
            earlier, last = np.nonzero(np.outer(masses, own) > _LEAST_MASS)
            if len(last) > _MOST_OUTCOMES:
                return None
            y, masses = np.column_stack([y[earlier], values[last]]), masses[earlier] * own[last]
        return y, masses

    def _score(self, root: float, roots: np.ndarray, masses: np.ndarray, least: float) -> float:
        """The normal quantile of the share below a root. A sample with no root counts as extreme.
        Where a tail holds less than ``least``, it goes on as the rest of it does."""
        masses, is_lost = masses / masses.sum(), np.isnan(roots)
        side = 1.0 if self._batch.is_joint else np.copysign(1.0, root)
        own, others = (side * self._nominal(r) for r in (root, np.where(is_lost, 0.0, roots)))
        others, is_tie = np.where(is_lost, np.inf, others), np.abs(roots - root) < _TIE
        tail = masses @ np.where(is_tie, self._ties, others > own)
        if tail >= least:
            return float(-side * scipy.special.ndtri(min(tail, 1 - least)))
        shares = np.array([0.25, least])
        near, far = np.quantile(others, 1 - shares, weights=masses, method="inverted_cdf")
        scores = -scipy.special.ndtri(shares)
        slope = np.fmin(np.diff(scores)[0] / (far - near), 1.0)
        return float(side * (scores[1] + slope * np.fmax(own - far, 0.0)))

    def _nominal(self, roots: Any) -> Any:
        """The first-order normal score."""
        if not self._batch.is_joint:
            return roots
        return score_of_deviance(np.square(roots), self._batch.estimand.dimension)

    def exact_score(self, x: np.ndarray) -> float:
        """`score` by enumeration; NaN if the sample space is too large for that."""
        if (outcomes := self._outcomes(x)) is None:
            return np.nan
        return self._score(*self._roots(x, outcomes[0]), outcomes[1], 100 * _LEAST_MASS)

    def score(self, x: np.ndarray, *, searches: bool = False) -> float:
        """The normal quantile of the significance, for the hypothesis whose fit is ``x``. It is NaN
        if nothing can be drawn; or if many fits fail, unless they are full ``searches``."""
        if not searches and not np.isnan(score := self.exact_score(x)):
            return score
        try:
            job = job_at(self._batch, x, 0.0, seed=0, row=self._row)
            sampler, roots = sampler_of(job), np.zeros(0)
        except ModelError:
            return np.nan
        while True:
            indices = np.arange(len(roots), max(2 * len(roots), _FIRST))
            root, new = self._roots(x, sampler(job.inputs, indices), searches)
            count = len(roots := np.append(roots, new))
            if np.isnan(root) or (np.isnan(roots).sum() > MOST_LOST * _MOST and not searches):
                return np.nan
            score = self._score(root, roots, np.ones(count), _FEW / count)
            outward = score * np.copysign(1.0, root)
            is_clear = outward > _CLEAR or count * scipy.special.ndtr(-outward) >= _ENOUGH
            if is_clear or 2 * count > _most_samples(self._problem) / (1 + searches):
                return score


def enumerated_share(batch: Batch, row: int, x: np.ndarray) -> float:
    """The exact share of samples at ``x`` whose r is below the data's; NaN unless they are few."""
    if not may_be_enumerated(batch.problem):
        return np.nan
    return float(scipy.special.ndtr(Resampler(batch, row).exact_score(x)))


def score_of_deviance(w: Any, df: int) -> Any:
    """The normal score that has the upper tail of chi-square."""
    tail = np.clip(scipy.special.chdtrc(df, w), 1e-300, 1 - 1e-16)
    return -scipy.special.ndtri(tail)
