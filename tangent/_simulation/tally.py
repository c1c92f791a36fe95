"""Counts that summarise any number of replications in fixed memory.

The significance at the tested value falls in one of `BINS` equal bins. An interval misses the
value exactly when the significance is in a tail, so one histogram serves every level.
"""

import operator
from collections import Counter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc

from .._kernel import tails
from .._status import Status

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
    """The tally of both sets of replications."""
    return Tally._make(map(operator.add, first, second))


def bin_of(significance: Any, xp: Any) -> Any:
    """The bin, or one past the last for NaN."""
    place = xp.where(xp.isnan(significance), BINS, xp.clip(significance * BINS, 0, BINS - 1))
    return place.astype(np.int32)


@jax.jit
def count_roots(root: Any, count: Any) -> jax.Array:
    """The histograms of the likelihood methods, from the first ``count`` roots."""
    wald, r, rstar = (
        0.5 * erfc(-tails.normal_statistic(root, method) * 0.5**0.5)
        for method in tails.LIKELIHOOD_METHODS[:3]
    )
    bins = bin_of(jnp.stack([wald, r, rstar, r + tails.lugannani_rice_shift(root, jnp)]), jnp)
    bins = jnp.where(jnp.arange(bins.shape[1]) < count, bins, BINS)
    table = jnp.zeros((len(bins), BINS), np.int32)
    return table.at[np.arange(len(bins))[:, None], bins].add(1, mode="drop")


def share_below(counts: np.ndarray, significance: Any) -> np.ndarray:
    """For each method, the share of valid replications below a significance; NaN if none."""
    edges = np.arange(BINS + 1)
    place = np.round(np.asarray(significance) * BINS, 6)
    running = np.cumsum(np.pad(counts, ((0, 0), (1, 0))), axis=1)
    return np.array([np.interp(place, edges, row) / (row[-1] or np.nan) for row in running])


def length_sums(lengths: np.ndarray) -> list[float]:
    """The `LENGTH_FIELDS` of some intervals; a failed one is NaN, and in neither count."""
    finite = lengths[np.isfinite(lengths)]
    return [finite.size, np.isinf(lengths).sum(), finite.sum(), np.square(finite).sum()]
