"""The default method: that of the likelihood, and the bootstrap where no formula holds.

Like the integral, the bootstrap is kept as a map from the likelihood's statistic to a normal score.
So it shares the search for limits, and a second question costs little.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.methods import AUTO, BOOTSTRAP, INTEGRATED
from .._base.status import OK
from .._method.newton import newton_step
from .._method.rstar import Deviates
from .._model.data import put, take
from .._stepwise.batch import Batch
from .._stepwise.curves import Reading, methods_of
from .._stepwise.likelihood_curve import LikelihoodCurve
from .._stepwise.path import Branch, Node, Reader
from .._stepwise.radial import radial_scores
from .._stepwise.refits import BEYOND_DOUBT, vanishes, vanishing_values
from .resampling import Resampler, is_affordable, may_be_enumerated, score_of_deviance, term_count

_MOST_LOWERED = 3.5  # how far below r at such a value the others are left alone
_SPACING, _REACH = 0.6, 3.0  # in r, of the fits at which samples are drawn
_FEW_TERMS = 15  # for each parameter
_SLIGHT_SHIFT = 0.07  # the adjustment for nuisance parameters below which r holds its tails
_RIDGE = 1e-3  # the information that a parameter keeps at an end of its range
_FAR = 1e6


def _spaced(branch: Branch, spacing: float, reach: float) -> Reader[list[Node]]:
    """Some of its nodes, to the first whose |r| passes the reach."""
    nodes, place = branch.nodes[:1], 0
    while abs(nodes[-1].r) < reach and (node := (yield from branch.after(place))):
        nodes, place = nodes + [node] * (abs(node.r) > abs(nodes[-1].r) + spacing), place + 1
        if branch.has_levelled and node is branch.nodes[-1]:
            break
    return nodes


class DefaultCurve(LikelihoodCurve):
    """It simulates where the interest is at an end of its range and the integral does not exist,
    and toward a value at which a nuisance parameter vanishes."""

    def __init__(self, batch: Batch, lattice: float = 0.0) -> None:
        super().__init__(batch, AUTO, lattice)
        self._scores: dict[tuple[int, float], float] = {}
        self._may_simulate = is_affordable(batch, is_urgent=True)
        self._holds: dict[int, bool] = {}
        self._at_vanishing: dict[tuple[int, float], Deviates] = {}

    def _score(self, row: int, value: float, x: np.ndarray, searches: bool = False) -> float:
        if (row, value) not in self._scores:
            resampler = Resampler(self.batch, row, 1.0 if self._lattice else 0.5)
            self._scores[row, value] = resampler.score(x, searches=searches)
        return self._scores[row, value]

    def _nodes(self, row: int, reach: float) -> list[Node]:
        (branch,) = self.path.branches(np.array([row]), -self.batch.side[[row]])
        spacing = _SPACING / (10 if may_be_enumerated(self.batch.problem) else 1)
        return self.path.run([_spaced(branch, spacing, min(reach, _REACH))])[0]

    def _r_holds(self, row: int) -> bool:
        """Whether there are many data, and the nuisance parameters' information hardly changes."""
        batch = self.batch
        if term_count(batch) < _FEW_TERMS * batch.problem.layout.size:
            return False
        if row not in self._holds:
            first, *_, last = self._nodes(row, 2.0) * 2
            rows, x = np.full(2, row), np.vstack([first.found.x, last.found.x])
            surface = batch.held_at(rows, np.array([first.value, last.value]))
            near = surface.expand(x, batch.fit.basis[rows], surface.tasks)
            ridge = _RIDGE * np.eye(x.shape[1])
            firm = near._replace(information=lambda own: near.information(own) + ridge)
            logs = np.log(newton_step(np, x, None, firm).pivots).sum(axis=1)
            self._holds[row] = abs(logs[1] - logs[0]) <= 2 * _SLIGHT_SHIFT * abs(last.r - first.r)
        return self._holds[row]

    def _from_the_end(self, row: int, r: float) -> float:
        """Between the bootstrap's scores at the two nearest nodes. It is never larger than r, or
        data far below their expectation would leave an interval next to empty."""
        known = [(0.0, 0.0)]
        for node in self._nodes(row, abs(r))[-2:]:
            score = np.sign(r) * self._score(row, node.value, node.found.x[0])
            known += [(abs(node.r), np.clip(score, 0.0, abs(node.r)))]
        known += [(known[-1][0] + _FAR, known[-1][1] + _FAR)]
        return float(np.sign(r) * np.interp(abs(r), *np.transpose(known)))

    @cached_property
    def vanishing(self) -> np.ndarray:
        """`vanishing_values`."""
        return vanishing_values(self.batch)

    def _toward_vanishing(self, row: int, value: float, r: float, usual: float) -> float:
        """As r nears that at the value, the ``usual`` score bends toward the bootstrap's there."""
        if (row, value) not in self._at_vanishing:
            self._at_vanishing[row, value] = self.path.at(np.array([row]), np.array([value]))
        found = self._at_vanishing[row, value]
        if not (last := abs(found.r[0])) < min(BEYOND_DOUBT, abs(r) + _MOST_LOWERED):
            return np.nan
        true = np.sign(r) * self._score(row, value, found.x[0], True)
        bend = max(min(true, last) - 1, last - _MOST_LOWERED, 0.0)
        share = min((abs(r) - bend) / (last - bend), 1.0)
        lowered = r - share * np.sign(r) * (last - np.maximum(true, bend))
        return float(lowered + (1 - share) * (usual - r)) if share > 0 else np.nan

    def reading_of(self, deviates: Deviates, rows: np.ndarray, side: np.ndarray) -> Reading:
        found, scores = super().reading_of(deviates, rows, side), np.full(len(rows), np.nan)
        if not self._may_simulate:
            return found
        has_r = np.abs(deviates.r) > 0
        is_at_end = (self.batch.side[rows] * deviates.r > 0) & found.fell_back
        for place in np.flatnonzero(is_at_end):
            if is_affordable(self.batch) and not self._r_holds(row := int(rows[place])):
                scores[place] = self._from_the_end(row, deviates.r[place])
        values = self.vanishing[(deviates.r < 0).astype(int), rows]
        for place in np.flatnonzero(has_r & ~np.isnan(values) & ~is_at_end):
            own = int(rows[place]), values[place], deviates.r[place], found.statistic[place]
            scores[place] = self._toward_vanishing(*own)
        return _with_scores(found, scores)

    def read(self, rows: np.ndarray, values: np.ndarray, side: np.ndarray) -> Reading:
        deviates, scores = self.path.at(rows, values), np.full(len(rows), np.nan)
        found = self.reading_of(deviates, rows, side)
        size = np.abs(deviates.r)
        is_odd = (deviates.status != OK) | deviates.doubtful | found.simulated
        places = np.flatnonzero(is_odd & (size > 0) & (size < BEYOND_DOUBT))
        if self._may_simulate:
            for place in places[vanishes(self.batch, rows[places], deviates.x[places])]:
                own = int(rows[place]), values[place], deviates.x[place]
                scores[place] = self._score(*own, searches=True)
        return _with_scores(found, scores)


def _with_scores(found: Reading, scores: np.ndarray) -> Reading:
    is_known = ~np.isnan(scores)
    return found._replace(
        statistic=np.where(is_known, scores, found.statistic),
        fell_back=found.fell_back & ~is_known,
        simulated=found.simulated | is_known,
    )


def default_curve(batch: Batch, lattice: float = 0.0) -> DefaultCurve:
    """The one that is kept with a batch."""
    if lattice not in batch.defaults:
        batch.defaults[lattice] = DefaultCurve(batch, lattice)
    return batch.defaults[lattice]


def curve_of(batch: Batch, method: str, lattice: float = 0.0) -> LikelihoodCurve:
    """That of a method built on the likelihood."""
    if method == AUTO:
        return default_curve(batch, lattice)
    return LikelihoodCurve(batch, method, lattice)


class JointScores(NamedTuple):
    """Normal scores whose upper tails are p-values, or NaN; and the method behind each."""

    scores: np.ndarray
    methods: np.ndarray


def joint_scores(batch: Batch, rows: np.ndarray, found: Deviates, method: str) -> JointScores:
    """By the integral or the default, from `joint_deviates`. The default is w* where that is as
    good as the integral, and then the integral; w* if it is sound; the bootstrap; and w last."""
    result = JointScores(np.full(len(rows), np.nan), np.full(len(rows), INTEGRATED, object))
    df, fitted = batch.estimand.dimension, np.flatnonzero(~np.isnan(found.r))
    wstar, w = score_of_deviance(np.square([found.r + found.adjustment, found.r]), df)
    is_irregular = np.zeros(len(rows), bool)
    is_irregular[fitted] = vanishes(batch, rows[fitted], found.x[fitted])
    if (own := fitted[~is_irregular[fitted]]).size and df == 1:
        values = batch.psi(rows[own], found.x[own])[0]
        read = curve_of(batch, method).read(rows[own], values, np.ones(len(own)))
        squares = np.where(read.fell_back, np.nan, read.statistic**2)
        names = np.where(methods_of(read) == "rstar", "wstar", methods_of(read))
        put(result, own, (score_of_deviance(squares, 1), names))
    elif own.size and (own := own[~batch.is_at_a_bound(rows[own], found.x[own])]).size:
        scores, shares = radial_scores(batch, rows[own], take(found, own), always=method != AUTO)
        result.scores[own] = scores + np.where(shares < 1, (1 - shares) * (wstar[own] - scores), 0)
    if method != AUTO:
        return result
    is_sound = ~np.isnan(wstar + found.nuisance) & ~is_irregular
    for place in fitted[np.isnan(result.scores[fitted])]:
        scores = np.array([np.nan, wstar[place], w[place]])
        if not is_sound[place] and is_affordable(batch, is_urgent=is_irregular[place]):
            resampler = Resampler(batch, int(rows[place]))
            scores[0] = resampler.score(found.x[place], searches=is_irregular[place])
        first = np.isnan(scores).argmin()
        put(result, place, (scores[first], (BOOTSTRAP, "wstar", "w")[first]))
    return result
