"""The Laplace marginal of an interest, integrated numerically (Tierney and Kadane, 1986).

Its density is exp(ℓ(θ̃)) / √|det K|, up to a constant, where ℓ is the log-posterior. It is tabulated
on an even grid in t, which a `_Scale` maps onto the interest's range.
"""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import legendre

from .._base.errors import ConvergenceError
from .._base.status import OK
from .._method.linalg import dot
from .batch import Batch
from .constrained import constrained_peaks
from .likelihood_curve import LikelihoodCurve
from .limits import find_limits

_STEP, _HALVINGS, _BLOCK, _FURTHEST = 0.1, 3, 8, 60.0  # of the grid
_NEGLIGIBLE = 50.0  # below the top, in log units
_EXTREME = 10.0  # the r at which the range of a function of the parameters is taken to end
_AGREEMENT = 1e-3  # of the odd and even nodes; the error of the whole rule is near its square
_MOST_BEYOND = 1e-3  # the share of the mass that may lie past the last node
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


def _scale_of(batch: Batch) -> _Scale:
    mode, ends = batch.fit.estimate[0], batch.bounds[:, 0]
    if batch.is_angle[0]:
        ends = mode + np.array([-np.pi, np.pi])
    elif not batch.estimand.is_named:
        targets = np.array([_EXTREME, -_EXTREME])
        found = find_limits(LikelihoodCurve(batch, "r"), np.zeros(2, int), targets)
        ends = np.where(found.status == OK, found.value, ends)
    return _Scale(mode, batch.fit.standard_error[0], *ends)


def _one_side(batch: Batch, scale: _Scale, step: float) -> np.ndarray:
    """The log-density of t at 0, step, ..., until it is negligible or cannot be had."""
    logs, start, rows = np.zeros(0), batch.fit.x[0], np.zeros(_BLOCK, int)
    while abs(step) * len(logs) < _FURTHEST:
        values = scale.value(step * (len(logs) + np.arange(_BLOCK)))
        starts = np.tile(start, (_BLOCK, 1))
        peak, _ = constrained_peaks(batch, rows, batch.held_at(rows, values), starts, True)
        slope = np.linalg.norm(dot(batch.fit.basis[rows].mT, batch.psi(rows, peak.x)[1]), axis=1)
        new = peak.loglik - np.log(peak.determinant) / 2 - np.log(slope) - scale.place(values)[1]
        new -= batch.fit.loglik[0]
        good = np.logical_and.accumulate((peak.status == OK) & np.isfinite(new))
        logs, start = np.append(logs, new[good]), peak.x[-1]
        if not good.all() or logs[-1] < logs.max() - _NEGLIGIBLE:
            break
    return logs[
        : np.flatnonzero(logs > logs.max(initial=-np.inf) - 4 * _NEGLIGIBLE).max(initial=0) + 1
    ]


def _beyond(logs: np.ndarray, step: float) -> float:
    """The mass past the last node, if the density goes on falling at its rate there."""
    rate = (logs[-2] - logs[-1]) / step if len(logs) > 1 else 0.0
    return float(np.exp(logs[-1]) / rate) if rate > 0 else np.inf


class Marginal:
    """Of the one row of a batch. Each method takes a vector."""

    def __init__(self, batch: Batch, name: str) -> None:
        self._scale = _scale_of(batch)
        for step in _STEP / 2.0 ** np.arange(_HALVINGS):
            below, above = (_one_side(batch, self._scale, side * step) for side in (-1, 1))
            logs = np.concatenate([below[:0:-1], above])
            weights = np.exp(logs) * step
            if not _beyond(below, step) + _beyond(above, step) < _MOST_BEYOND * weights.sum():
                raise ConvergenceError(
                    f"The posterior of {name} cannot be integrated: its density does not fall "
                    "away as far as it can be followed. It may be improper."
                )
            if abs(weights[::2].sum() - weights[1::2].sum()) < _AGREEMENT * weights.sum():
                break
        else:
            raise ConvergenceError(
                f"The posterior of {name} cannot be integrated: its density is too rough, as "
                "where the highest mode changes."
            )
        self._grid = step * (np.arange(len(logs)) - len(below) + 1)
        self._log_density = scipy.interpolate.make_interp_spline(self._grid, logs, k=5)
        masses = self._mass(self._grid[:-1], self._grid[1:])
        self._total = masses.sum()
        self._below = np.append(0.0, masses.cumsum())
        self._above = np.append(masses[::-1].cumsum()[::-1], 0.0)

    def _mass(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        points = low[:, None] + (high - low)[:, None] * (_NODES + 1) / 2
        return np.exp(self._log_density(points)) @ _WEIGHTS * (high - low) / 2

    def _tails(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        t = np.clip(t, *self._grid[[0, -1]])
        k = np.clip(np.searchsorted(self._grid, t) - 1, 0, len(self._grid) - 2)
        below = self._below[k] + self._mass(self._grid[k], t)
        above = self._above[k + 1] + self._mass(t, self._grid[k + 1])
        return below / (below + above), above / (below + above)

    def _place(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        t, log_slope = self._scale.place(values)
        outside = (values <= self._scale.low) | (values >= self._scale.high)
        return np.where(outside, np.copysign(np.inf, values - self._scale.mode), t), log_slope

    def tails(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The probabilities below and above."""
        return self._tails(self._place(values)[0])

    def density(self, values: np.ndarray) -> np.ndarray:
        """The slope of the first of those."""
        t, log_slope = self._place(values)
        inside = (t >= self._grid[0]) & (t <= self._grid[-1])
        logs = self._log_density(np.where(inside, t, 0.0)) + log_slope
        return np.where(inside, np.exp(logs) / self._total, 0.0)

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """By bisection, in the nearer tail."""
        low, high = (np.full(len(shares), end) for end in self._grid[[0, -1]])
        for _ in range(60):
            below, above = self._tails(middle := (low + high) / 2)
            short = np.where(shares < 0.5, below < shares, above > 1 - shares)
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return self._scale.value(low)
