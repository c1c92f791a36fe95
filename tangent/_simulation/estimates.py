"""How an estimator errs, from sums that take fixed memory and may be added in any order."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

BLOCK = 64  # no executor cuts a task within one of these, so their sums are the same for all
_DROPPED = np.uint64(42)  # bits of an error, which leaves its sign, its exponent and three digits
_TIE = 1e-6  # standard errors within which an estimate is the truth, as a proportion's may be
_Z = 1.96  # a median's error is read from the order statistics so many errors to each side
MEASURES = ("bias", "median_bias", "below", "sd", "rmse", "mean_standard_error")


def exact_sum(values: np.ndarray) -> Fraction | float:
    """With no rounding beyond that within each `BLOCK`; a float only if it overflows."""
    blocks = np.add.reduceat(values, np.arange(0, len(values), BLOCK))
    if not np.isfinite(np.abs(blocks).sum()):
        return math.inf
    total, rest = Fraction(0), blocks.tolist()
    while part := math.fsum(rest):
        total += Fraction(part)
        rest.append(-part)
    return total


@dataclass(frozen=True)
class Estimates:
    """Of the errors, which are the estimates less the truth."""

    powers: np.ndarray  # the sums of the finite errors' powers, from 0 to 4
    standard_errors: np.ndarray  # the same from 0 to 2, of those that exist
    keys: np.ndarray  # the leading bits that occur in the errors, infinite ones included
    counts: np.ndarray  # how often each does

    def __add__(self, other: "Estimates") -> "Estimates":
        keys, counts = np.append(self.keys, other.keys), np.append(self.counts, other.counts)
        order = np.argsort(keys, kind="stable")
        firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        return Estimates(
            self.powers + other.powers,
            self.standard_errors + other.standard_errors,
            keys[order[firsts]],
            np.add.reduceat(counts[order], firsts),
        )


def _power_sums(values: np.ndarray, most: int) -> np.ndarray:
    is_finite = np.isfinite(values)
    power = values = values if is_finite.all() else np.where(is_finite, values, 0.0)
    sums: list[Any] = [int(np.count_nonzero(is_finite)), exact_sum(values)]
    sums += [exact_sum(power := power * values) for _ in range(1, most)]
    return np.array(sums, object)


def estimates_of(errors: np.ndarray, standard_errors: np.ndarray) -> Estimates:
    """From consecutive replications. Where there is no estimate, its error is NaN."""
    errors = np.where(np.abs(errors) < _TIE * standard_errors, 0.0, errors)
    bits = errors[~np.isnan(errors)].view(np.uint64)
    bits += np.uint64(1) << (_DROPPED - np.uint64(1))  # to round
    keys, counts = np.unique((bits >> _DROPPED).astype(np.int32), return_counts=True)
    return Estimates(_power_sums(errors, 4), _power_sums(standard_errors, 2), keys, counts)


def _mean(count: Any, total: Any, squares: Any) -> tuple[float, float]:
    """With its standard error."""
    if count < 2:
        return float(total) if count else math.nan, math.nan
    variance = (squares - total * total / count) / (count - 1)
    return float(total / count), math.sqrt(max(variance / count, 0))


def _root(mean: float, error: float) -> tuple[float, float]:
    """A square root, with its error by the delta method."""
    root = math.sqrt(max(mean, 0.0))
    return root, error / (2 * root) if root else error


def _spread(powers: np.ndarray) -> tuple[float, float]:
    """Its error comes from the fourth moment, since estimates in small samples are not normal."""
    count, first, second, third, fourth = powers
    if count < 2:
        return math.nan, math.nan
    mean = first / count
    square = mean * mean
    central = fourth - 4 * mean * third + 6 * square * second - 3 * count * square * square
    variance, error = _mean(count, second - count * square, central)
    return _root(variance * count / (count - 1), error)


def _by_rank(found: Estimates) -> list[tuple[float, float]]:
    """The median error and the share below zero, each with its Monte Carlo error."""
    if not (count := int(found.counts.sum())):
        return [(math.nan, math.nan)] * 2
    values = (found.keys.astype(np.uint64) << _DROPPED).view(float)
    order, reach = np.argsort(values), math.ceil(_Z * math.sqrt(count) / 2)
    ranks = np.clip(np.array([count - 1, count]) // 2 + [[0, 0], [-reach, reach]], 0, count - 1)
    places = order[np.searchsorted(np.cumsum(found.counts[order]), ranks, side="right")]
    middle, (low, high) = values[places].tolist()
    error = 0.0 if low == high else (high - low) * math.sqrt(count) / (2 * np.ptp(ranks[1]))
    below = found.counts[values < 0].sum() / count
    return [(sum(middle) / 2, error), (below, math.sqrt(below * (1 - below) / count))]


def measures(found: Estimates, replications: int) -> dict[str, Any]:
    """The performance measures of Morris, White and Crowther (2019), and two of ranks."""
    powers, count = found.powers, int(found.counts.sum())
    pairs = [_mean(*powers[:3]), *_by_rank(found), _spread(powers), _root(*_mean(*powers[::2]))]
    values, errors = zip(*pairs, _mean(*found.standard_errors), strict=True)
    return {
        **dict(zip(MEASURES, values, strict=True)),
        **{f"{name}_se": error for name, error in zip(MEASURES, errors, strict=True)},
        "infinite": count - int(powers[0]),
        "failures": replications - count,
    }
