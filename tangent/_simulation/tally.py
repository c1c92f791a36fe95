"""Counts that summarise any number of replications in fixed memory.

The significance at the tested value falls in one of `BINS` equal bins. An interval misses the
value exactly when the significance is in a tail, so one histogram serves every level.
"""

import operator
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from .._base.methods import LIKELIHOOD_METHODS
from .._base.status import Status
from .._method import tails

BINS = 20_000  # a level with four decimals falls on an edge of the bins
LENGTH_FIELDS = ("finite", "infinite", "sum", "sum of squares")


class Tally(NamedTuple):
    """Sums over replications. The first axis of a table runs over the methods."""

    replications: int
    counts: np.ndarray  # by method and bin
    failures: np.ndarray  # by method and status
    causes: np.ndarray  # replications in which any method failed, by the first one's status
    lengths: np.ndarray  # by method, level and LENGTH_FIELDS
    cautions: Counter[str]
    kernel: str | None = None  # that made the last of them
    rewrites: tuple[str, ...] = ()


def empty_tally(methods: int, levels: int) -> Tally:
    """The tally of no replications."""
    return Tally(
        0,
        np.zeros((methods, BINS), np.int64),
        np.zeros((methods, len(Status)), np.int64),
        np.zeros(len(Status), np.int64),
        np.zeros((methods, levels, len(LENGTH_FIELDS))),
        Counter(),
    )


def add(first: Tally, second: Tally) -> Tally:
    """The tally of both sets of replications, with the first's record of what ran."""
    return Tally._make([*map(operator.add, first[:-2], second[:-2]), *first[-2:]])


def bin_of(significance: Any, xp: Any) -> Any:
    """The bin, or one past the last for NaN."""
    place = xp.where(xp.isnan(significance), BINS, xp.clip(significance * BINS, 0, BINS - 1))
    return place.astype(np.int32)


def _likelihood_bins(root: Any, xp: Any, erfc: Any) -> Any:
    """The bins of the likelihood methods, along a first axis."""
    wald, r, rstar = (
        0.5 * erfc(-tails.normal_statistic(root, method) * 0.5**0.5)
        for method in LIKELIHOOD_METHODS[:3]
    )
    significances = (wald, r, rstar, r + tails.lugannani_rice_shift(root, xp))
    return xp.stack([bin_of(significance, xp) for significance in significances])


def _chi_square_tail(root: Any, df: int, xp: Any, erfc: Any) -> Any:
    """At the square of ``root``, by the finite series that a whole ``df`` has."""
    half, odd = root * root / 2, df % 2
    tail = erfc(xp.sqrt(half)) if odd else 0.0
    term = xp.exp(-half) * (xp.sqrt(half * 4 / np.pi) if odd else 1.0)
    for k in range(1, df // 2 + 1):
        tail, term = tail + term, term * half / (k + odd / 2)
    return tail


def _joint_bins(root: Any, df: int, xp: Any, erfc: Any) -> Any:
    """The bins of Wald, w and w*, by their chi-square distribution function."""
    roots = (root.wald, root.r, root.r + root.adjustment)
    return xp.stack([bin_of(1 - _chi_square_tail(own, df, xp, erfc), xp) for own in roots])


def bins_of(deviates: Any, value: Any, xp: Any, erfc: Any) -> Any:
    """Of each likelihood method, along a first axis, for a scalar or a vector tested value."""
    if value.ndim:
        return _joint_bins(deviates, value.size, xp, erfc)
    return _likelihood_bins(deviates, xp, erfc)


def share_below(counts: np.ndarray, significance: Any) -> np.ndarray:
    """For each method, the share of valid replications below a significance; NaN if none."""
    edges = np.arange(BINS + 1)
    place = np.round(np.asarray(significance) * BINS, 6)
    running = np.cumsum(np.pad(counts, ((0, 0), (1, 0))), axis=1)
    return np.array([np.interp(place, edges, row) / (row[-1] or np.nan) for row in running])


def length_sums(lengths: np.ndarray) -> list[float]:
    """The `LENGTH_FIELDS` of some intervals; a failed one is NaN, and in neither count."""
    finite = lengths[np.isfinite(lengths)]
    return [finite.size, int(np.isinf(lengths).sum()), finite.sum(), np.square(finite).sum()]
