"""Weighted draws from a posterior, by importance sampling from a mixture of Student laws."""

from typing import NamedTuple

import numpy as np

from .._base.status import OK
from .._method.linalg import inverse, vecdot
from .batch import Batch
from .search import ascend
from .surface import Surface

GROUPS = 16  # of independent draws, whose scatter gives the Monte Carlo error
_NEGLIGIBLE = 16.0  # a component's mass below the greatest, in log units
_WIDE, _WIDE_MASS = 3.0, 0.03  # of a second component at each mode, which looks for missed mass


class Bumps(NamedTuple):
    """Normal approximations to parts of the posterior."""

    x: np.ndarray
    basis: np.ndarray  # columns one standard deviation long
    height: np.ndarray  # of the log-posterior

    @property
    def log_masses(self) -> np.ndarray:
        """Up to a constant."""
        return self.height + np.linalg.slogdet(self.basis)[1]


class Draws(NamedTuple):
    """Values of the interest and the logarithms of their weights, with a row for each group."""

    values: np.ndarray
    log_weights: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        """They add up to one."""
        weights = np.exp(self.log_weights - self.log_weights.max())
        return weights / weights.sum()

    @property
    def efficiency(self) -> float:
        """The effective share of the draws."""
        return float(1 / np.square(self.weights).sum() / self.values.size)

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """Of all the groups together."""
        weights = self.weights
        return np.quantile(self.values, shares, weights=weights, method="inverted_cdf")

    def errors(self, shares: np.ndarray) -> np.ndarray:
        """The Monte Carlo errors of the probabilities below those quantiles."""
        below = self.values <= self.quantiles(shares)[:, None, None]
        parts = ((below - shares[:, None, None]) * self.weights).sum(axis=2)
        return parts.std(axis=1, ddof=1) * np.sqrt(len(self.values))


def modes_of(batch: Batch) -> Bumps:
    """The highest mode, and all the others that the search has met."""
    fit, rivals = batch.fit, batch.maxima.rivals
    modes = Bumps(fit.x, fit.basis, fit.loglik)
    if (starts := rivals.x[np.isfinite(rivals.loglik)]).size:
        rows = np.zeros(len(starts), int)
        peak = ascend(Surface(batch.likelihood, rows), starts, fit.basis[rows])
        found = peak.status == OK
        modes = joined(modes, Bumps(peak.x[found], peak.basis[found], peak.loglik[found]))
    return modes


def joined(*parts: Bumps) -> Bumps:
    """All their components."""
    return Bumps(*map(np.concatenate, zip(*parts, strict=True)))


def within_a_turn(batch: Batch, x: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The heights, but -inf for NaN and for angles over half a turn from the mode's."""
    layout = batch.problem.layout
    repeats = (np.abs(x - batch.fit.x[0]) > np.pi) & layout.is_angle[layout.free_entries]
    return np.where(np.isfinite(heights) & ~repeats.any(axis=-1), heights, -np.inf)


def interest_at(batch: Batch, x: np.ndarray) -> np.ndarray:
    """For each row of ``x``."""
    rows = np.zeros(len(x), int)
    return batch.nearest(rows, batch.psi(rows, x)[0])


class Proposal:
    """A Student law at each mode, and at each of some points along the profile."""

    def __init__(self, batch: Batch, modes: Bumps, profile: Bumps) -> None:
        mode, layout = batch.fit.x[0], batch.problem.layout
        lowered = modes.height + np.log(_WIDE_MASS) - mode.size * np.log(_WIDE)
        bumps = joined(modes, Bumps(modes.x, _WIDE * modes.basis, lowered), profile)
        logs = np.nan_to_num(bumps.log_masses, nan=-np.inf)
        kept = logs > logs.max() - _NEGLIGIBLE
        # The root of the mass gives the tails and the lesser modes enough draws.
        shares = np.exp((logs[kept] - logs.max()) / 2)
        self._shares, self._bases = shares / shares.sum(), bumps.basis[kept]
        self._centres = mode + layout.wrapped(bumps.x[kept] - mode, np)
        self._inverses = inverse(self._bases)
        self._log_scales = np.log(self._shares) - np.linalg.slogdet(self._bases)[1]
        # In many dimensions, heavier tails would waste most of the draws.
        self._df = 3 + mode.size

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Each component gets its share of them, to within one; their order is random."""
        places = (rng.permutation(count) + rng.random()) / count
        chosen = np.searchsorted(self._shares.cumsum()[:-1], places)
        x = rng.standard_normal((count, self._centres.shape[1]))
        x /= np.sqrt(rng.chisquare(self._df, (count, 1)) / self._df)
        for k, (centre, basis) in enumerate(zip(self._centres, self._bases, strict=True)):
            x[chosen == k] = centre + x[chosen == k] @ basis.T
        return x

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        logs = np.empty((len(self._centres), len(x)))
        for k, (centre, to_errors) in enumerate(zip(self._centres, self._inverses, strict=True)):
            distance = (x - centre) @ to_errors.T
            logs[k] = np.log1p(vecdot(distance, distance) / self._df)
        logs = self._log_scales[:, None] - (self._df + x.shape[1]) / 2 * logs
        top = logs.max(axis=0)
        return top + np.log(np.exp(logs - top).sum(axis=0))


def weighted_draws(batch: Batch, proposal: Proposal, rng: np.random.Generator, each: int) -> Draws:
    """With so many in each group."""
    values, log_weights = np.empty((2, GROUPS, each))
    for group in range(GROUPS):
        x = proposal.draw(rng, each)
        heights = within_a_turn(batch, x, batch.likelihood.values(x[None], batch.sets)[0])
        values[group], log_weights[group] = interest_at(batch, x), heights - proposal.log_density(x)
    return usable(values, log_weights)


def usable(values: np.ndarray, log_weights: np.ndarray) -> Draws:
    """With no weight where the interest has no value."""
    missing = np.isnan(values + log_weights)
    return Draws(np.where(missing, 0.0, values), np.where(missing, -np.inf, log_weights))
