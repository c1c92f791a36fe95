"""Counts that summarise any number of replications in fixed memory.

The significance at the tested value falls in one of `BINS` equal bins. An interval misses the
value exactly when the significance is in a tail, so one histogram serves every level.
"""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from .._base.methods import LIKELIHOOD_METHODS
from .._base.status import Status
from .._method import tails
from .estimates import Estimates, exact_sum

BINS = 20_000  # a level with four decimals falls on an edge of the bins
LENGTH_FIELDS = ("finite", "infinite", "sum", "sum of squares")
_MOST_MESSAGES = 20


class Tally(NamedTuple):
    """Sums over replications. The first axis of a table runs over the methods."""

    replications: int
    counts: np.ndarray  # by method and bin
    failures: np.ndarray  # by method and status
    causes: np.ndarray  # replications in which any method failed, by the first one's status
    lengths: np.ndarray  # by method, level and LENGTH_FIELDS; as fractions
    cautions: Counter[str]
    messages: Counter[str]  # of the exceptions that rivals raised
    # Each of these two is None if any replication went without.
    estimates: dict[str, Estimates] | None
    rows: dict[str, list[np.ndarray]] | None  # the parts of each column that is kept
    kernel: str | None = None  # that made the last of them
    rewrites: tuple[str, ...] = ()
    auto_until: int | None = None  # the first replication that goes without "auto"


def empty_tally(methods: int, levels: int) -> Tally:
    """The tally of no replications."""
    return Tally(
        0,
        np.zeros((methods, BINS), np.int64),
        np.zeros((methods, len(Status)), np.int64),
        np.zeros(len(Status), np.int64),
        np.zeros((methods, levels, len(LENGTH_FIELDS)), object),
        Counter(),
        Counter(),
        {},
        {},
    )


def _added_by_name(first: Any, second: Any) -> Any:
    if first is None or second is None:
        return None
    return {name: first[name] + own if first else own for name, own in second.items()}


def _added_messages(first: Counter[str], second: Counter[str]) -> Counter[str]:
    """The first stands for all that differ from it only in their numbers."""
    texts, counts = dict[str, str](), Counter[str]()
    for text, count in (*first.items(), *second.items()):
        kind = re.sub(r"(?<!\w)-?\d[\d.e+-]*", "", text)
        if kind in texts or len(texts) < _MOST_MESSAGES:
            counts[texts.setdefault(kind, text)] += count
    return counts


def add(first: Tally, second: Tally) -> Tally:
    """The tally of both sets of replications, with the first's record of what ran."""
    plain = ("replications", "counts", "failures", "causes", "lengths", "cautions")
    return first._replace(
        **{name: getattr(first, name) + getattr(second, name) for name in plain},
        messages=_added_messages(first.messages, second.messages),
        estimates=_added_by_name(first.estimates, second.estimates),
        rows=_added_by_name(first.rows, second.rows),
    )


def histogram(significance: np.ndarray) -> np.ndarray:
    """The count in each bin, and then that of NaN."""
    place = significance * BINS
    np.fmin(np.clip(place, 0, BINS - 1, out=place), BINS, out=place)
    return np.bincount(place.astype(np.intp), minlength=BINS + 1)


def _chi_square_tail(root: Any, df: int, xp: Any, erfc: Any) -> Any:
    """At the square of ``root``, by the finite series that a whole ``df`` has."""
    half, odd = root * root / 2, df % 2
    tail = erfc(xp.sqrt(half)) if odd else 0.0
    term = xp.exp(-half) * (xp.sqrt(half * 4 / np.pi) if odd else 1.0)
    for k in range(1, df // 2 + 1):
        tail, term = tail + term, term * half / (k + odd / 2)
    return tail


def significances_of(root: Any, value: Any, xp: Any, erfc: Any) -> list[Any]:
    """Of each likelihood method; for a vector, the chi-square distribution function of each."""
    if value.ndim:
        roots = (root.wald, root.r, root.r + root.adjustment)
        return [1 - _chi_square_tail(own, value.size, xp, erfc) for own in roots]
    wald, r, rstar = (
        0.5 * erfc(-tails.normal_statistic(root, method) * 0.5**0.5)
        for method in LIKELIHOOD_METHODS[:3]
    )
    return [wald, r, rstar, xp.clip(r + tails.lugannani_rice_shift(root, xp), 0.0, 1.0)]


def share_below(counts: np.ndarray, significance: Any) -> np.ndarray:
    """For each method, the share of valid replications below a significance; NaN if none."""
    edges = np.arange(BINS + 1)
    place = np.round(np.asarray(significance) * BINS, 6)
    running = np.cumsum(np.pad(counts, ((0, 0), (1, 0))), axis=1)
    return np.array([np.interp(place, edges, row) / (row[-1] or np.nan) for row in running])


def length_sums(lengths: np.ndarray) -> list[Any]:
    """The `LENGTH_FIELDS` of some intervals; a failed one is NaN, and in neither count."""
    is_finite = np.isfinite(lengths)
    finite = np.where(is_finite, lengths, 0.0)
    counts = int(is_finite.sum()), int(np.isinf(lengths).sum())
    return [*counts, exact_sum(finite), exact_sum(finite * finite)]
