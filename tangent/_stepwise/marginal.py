"""The marginal posterior of an interest, by Laplace's approximation or from draws.

Either is a distribution of t, which a `_Scale` maps onto the interest's range.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import jax
import numpy as np
import scipy
from numpy.polynomial import legendre

from .._base.status import OK
from .._method.linalg import dot
from .._method.rstar import standard_error_of
from .._model.data import take
from .batch import Batch
from .importance import Bumps, Draws, joined
from .likelihood_curve import LikelihoodCurve
from .limits import find_limits
from .path import path_of

_STEP, _HALVINGS, _BLOCK, _FURTHEST = 0.1, 3, 16, 60.0  # of the grid
_NEGLIGIBLE = 50.0  # below the top, in log units
_EXTREME = 10.0  # the r at which the range of a function of the parameters is taken to end
_AGREEMENT = 1e-3  # of the odd and even nodes; the error of the whole rule is near its square
_MOST_BEYOND = 1e-3  # the share of the mass that may lie past the last node
_THINNING = 3  # nodes of the grid for each component of a proposal
_SCORES = np.linspace(-3.4, 3.4, 273)  # the normal scores at which draws are summarised
_NOISE = 2.0  # Monte Carlo errors by which a smooth curve may miss the draws' own
_NODES, _WEIGHTS = legendre.leggauss(8)


class _Scale(NamedTuple):
    """Values that grow geometrically from the mode, or near a finite end in the same way."""

    mode: float
    error: float
    low: float
    high: float

    @property
    def _nearness(self) -> tuple[float, float]:
        return 1 / (self.mode - self.low), 1 / (self.high - self.mode)

    def value(self, t: np.ndarray) -> np.ndarray:
        (a, b), distance = self._nearness, self.error * np.sinh(t)
        if not a + b:
            return self.mode + distance
        u = (a + b) * distance
        # Beside an end, the distance from it has more digits than that from the mode.
        above_low = (a + b) / a / (b + a * np.exp(-u)) if a else np.nan
        below_high = (a + b) / b / (a + b * np.exp(u)) if b else np.nan
        central = self.mode + np.expm1(u) / (a + b * np.exp(u))
        near_high = np.where((u > 1) & (b > 0), self.high - below_high, central)
        return np.where((u < -1) & (a > 0), self.low + above_low, near_high)

    def place(self, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """t, and the logarithm of its derivative in the value."""
        (a, b), distance, slope = self._nearness, value - self.mode, np.ones(value.shape)
        if a + b:
            below = np.where(
                a * distance > -0.5, np.log1p(a * distance), np.log(a * (value - self.low))
            )
            above = np.where(
                b * distance < 0.5, np.log1p(-b * distance), np.log(b * (self.high - value))
            )
            distance, slope = (below - above) / (a + b), np.exp(-below - above)
        t = np.arcsinh(distance / self.error)
        return t, np.log(slope / self.error / np.cosh(t))


def known_ends(batch: Batch) -> np.ndarray:
    """Of the interest's range; for an angle, half a turn either side of the mode."""
    turn = batch.fit.estimate[0] + np.array([-np.pi, np.pi])
    return turn if batch.is_angle[0] else batch.bounds[:, 0]


def _scale_of(batch: Batch) -> _Scale:
    mode, ends = batch.fit.estimate[0], known_ends(batch)
    if not batch.estimand.is_named:
        targets = np.array([_EXTREME, -_EXTREME])
        found = find_limits(LikelihoodCurve(batch, "r"), np.zeros(2, int), targets)
        ends = np.where(found.status == OK, found.value, ends)
    return _Scale(mode, batch.fit.standard_error[0], *ends)


class Marginal(ABC):
    """Each method takes a vector."""

    _scale: _Scale
    _ends: np.ndarray  # of t

    @abstractmethod
    def _tails(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...

    @abstractmethod
    def _log_density(self, t: np.ndarray) -> np.ndarray: ...

    def _place(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        t, log_slope = self._scale.place(values)
        outside = (values <= self._scale.low) | (values >= self._scale.high)
        return np.where(outside, np.copysign(np.inf, values - self._scale.mode), t), log_slope

    def tails(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The probabilities below and above."""
        return self._tails(np.clip(self._place(values)[0], *self._ends))

    def density(self, values: np.ndarray) -> np.ndarray:
        """The slope of the first of those."""
        t, log_slope = self._place(values)
        inside = (t >= self._ends[0]) & (t <= self._ends[1])
        logs = self._log_density(np.where(inside, t, 0.0)) + log_slope
        return np.where(inside, np.exp(logs), 0.0)

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """By bisection, in the nearer tail."""
        low, high = (np.full(len(shares), end) for end in self._ends)
        for _ in range(60):
            below, above = self._tails(middle := (low + high) / 2)
            short = np.where(shares < 0.5, below < shares, above > 1 - shares)
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return self._scale.value(low)


class _Tabulated(Marginal):
    """From its log-density on a grid, up to a constant."""

    def __init__(self, scale: _Scale, grid: np.ndarray, logs: np.ndarray) -> None:
        self._scale, self._grid, self._ends = scale, grid, grid[[0, -1]]
        self._spline = scipy.interpolate.make_interp_spline(grid, logs, k=5)
        masses = self._mass(grid[:-1], grid[1:])
        self._below = np.append(0.0, masses.cumsum())
        self._above = np.append(masses[::-1].cumsum()[::-1], 0.0)

    def _mass(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        points = low[:, None] + (high - low)[:, None] * (_NODES + 1) / 2
        return np.exp(self._spline(points)) @ _WEIGHTS * (high - low) / 2

    def _tails(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        k = np.clip(np.searchsorted(self._grid, t) - 1, 0, len(self._grid) - 2)
        below = self._below[k] + self._mass(self._grid[k], t)
        above = self._above[k + 1] + self._mass(t, self._grid[k + 1])
        return below / (below + above), above / (below + above)

    def _log_density(self, t: np.ndarray) -> np.ndarray:
        return self._spline(t) - np.log(self._below[-1])


class Sampled(Marginal):
    """From draws. Its normal score is a monotone cubic in t, with knots added until it follows
    theirs to within the Monte Carlo error, and a straight line beyond the outermost."""

    def __init__(self, draws: Draws, ends: np.ndarray) -> None:
        shares = scipy.special.ndtr(_SCORES)
        values = np.clip(draws.quantiles(shares), *np.nextafter(ends, ends[::-1]))
        below, middle, above = np.interp([-1, 0, 1], _SCORES, values)
        self._scale = _Scale(middle, (above - below) / 2, *ends)
        t, first = np.unique(self._scale.place(values)[0], return_index=True)
        # The errors of neighbouring scores are alike, so their differences are better known.
        count = 0.25 / draws.errors(np.array([0.5]))[0] ** 2
        scores, noise = _SCORES[first], _NOISE / np.sqrt(count * normal_density(_SCORES[first]))
        is_knot = np.isin(np.arange(len(t)), np.linspace(0, len(t) - 1, 7).round())
        while True:
            self._curve = scipy.interpolate.PchipInterpolator(t[is_knot], scores[is_knot])
            if (misses := np.abs(self._curve(t) - scores) / noise).max() < 1:
                break
            is_knot[misses.argmax()] = True
        knots, scores = t[is_knot], scores[is_knot]
        self._slopes = (np.diff(scores) / np.diff(knots))[[0, -1]]
        self._ends = knots[[0, -1]] + np.array([-40.0, 40.0]) / self._slopes

    def _score(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        within = np.clip(t, *self._curve.x[[0, -1]])
        slope = np.where(t == within, self._curve(within, 1), self._slopes[(t > within) * 1])
        return self._curve(within) + slope * (t - within), slope

    def _tails(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        score = self._score(t)[0]
        return scipy.special.ndtr(score), scipy.special.ndtr(-score)

    def _log_density(self, t: np.ndarray) -> np.ndarray:
        score, slope = self._score(t)
        return np.log(normal_density(score) * np.maximum(slope, 0.0))


def normal_density(scores: np.ndarray) -> np.ndarray:
    """The standard one."""
    return np.exp(-np.square(scores) / 2) / np.sqrt(2 * np.pi)


class _Nodes(NamedTuple):
    logs: np.ndarray  # of the density of t
    peaks: Bumps
    heading: np.ndarray  # the unit vector along a peak's basis in which the interest grows


def _one_side(batch: Batch, scale: _Scale, step: float) -> _Nodes:
    """At t = 0, step, ..., until the density is negligible or cannot be had."""
    blocks: list[_Nodes] = []
    top, rows = -np.inf, np.zeros(_BLOCK, int)
    while abs(step) * _BLOCK * len(blocks) < _FURTHEST:
        values = scale.value(step * (_BLOCK * len(blocks) + np.arange(_BLOCK)))
        peak = path_of(batch).peaks(rows, values)
        gradient = batch.psi(rows, peak.x)[1]
        slope = np.linalg.norm(dot(batch.fit.basis[rows].mT, gradient), axis=1)
        new = peak.loglik - np.log(peak.determinant) / 2 - np.log(slope) - scale.place(values)[1]
        new -= batch.fit.loglik[0]
        good = np.logical_and.accumulate((peak.status == OK) & np.isfinite(new))
        heading = standard_error_of(np, peak.basis, gradient)[1]
        blocks.append(take(_Nodes(new, Bumps(peak.x, peak.basis, peak.loglik), heading), good))
        top = new[good].max(initial=top)
        if not good.all() or new[-1] < top - _NEGLIGIBLE:
            break
    nodes = jax.tree.map(lambda *parts: np.concatenate(parts), *blocks)
    return take(nodes, slice(np.flatnonzero(nodes.logs > top - 4 * _NEGLIGIBLE).max(initial=0) + 1))


def _beyond(logs: np.ndarray, step: float) -> float:
    """The mass past the last node, if the density goes on falling at its rate there."""
    falls = -np.diff(logs[-_BLOCK:])
    # Millions of standard errors out, the last nodes may be rounding.
    rate = max(falls[-1], np.median(falls)) / step if falls.size else 0.0
    return float(np.exp(logs[-1]) / rate) if rate > 0 else np.inf


def _slabs(nodes: _Nodes) -> Bumps:
    """Each spans the nuisance parameters at a node, and reaches toward the next."""
    x, basis, height = take(nodes.peaks, slice(None, None, _THINNING))
    heading = nodes.heading[::_THINNING][: len(x) - 1]
    stretch = np.diff(x, axis=0) - dot(basis[:-1], heading)
    return Bumps(x[:-1], basis[:-1] + stretch[..., None] * heading[:, None], height[:-1])


class Laplace(NamedTuple):
    """The Laplace marginal, integrated on an even grid in t (Tierney and Kadane, 1986).

    Its density is exp(ℓ(θ̃)) / √|det K|, up to a constant, where ℓ is the log-posterior.
    """

    marginal: Marginal | None  # none if it breaks off, or jumps as the highest mode changes
    profile: Bumps
    open_at: float = 0.0  # the furthest t at which it broke off before it had fallen away


def laplace(batch: Batch) -> Laplace:
    """Of the one row of a batch."""
    scale = _scale_of(batch)
    for step in _STEP / 2.0 ** np.arange(_HALVINGS):
        below, above = sides = [_one_side(batch, scale, side * step) for side in (-1, 1)]
        logs, profile = np.append(below.logs[:0:-1], above.logs), joined(*map(_slabs, sides))
        weights = np.exp(logs) * step
        limit = _MOST_BEYOND / 2 * weights.sum()
        if open_ends := [len(s.logs) for s in sides if not _beyond(s.logs, step) < limit]:
            return Laplace(None, profile, step * max(open_ends))
        if abs(weights[::2].sum() - weights[1::2].sum()) < _AGREEMENT * weights.sum():
            grid = step * (np.arange(len(logs)) - len(below.logs) + 1)
            return Laplace(_Tabulated(scale, grid, logs), profile)
    return Laplace(None, profile)
