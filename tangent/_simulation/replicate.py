"""One task: a range of replications, from their indices to their tally."""

from collections.abc import Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._base.methods import AUTO, MLE, Bootstrap, IntervalMethod, Method
from .._base.status import Status
from .._model.data import Data, Datasets
from .._model.estimand import nearest_turn
from .._runtime.scope import in_float64
from .._stepwise.curves import Curve, PlugInCurve, significance
from .answers import answers, capacity_of_kernel, draws
from .bootstrap import StudyBootstrap
from .design import Job
from .estimates import BLOCK, estimates_of
from .lengths import lengths_of
from .replications import fitted
from .rivals import intervals_of
from .tally import BINS, Tally, add, empty_tally, histogram, length_sums

# So that a task takes a few seconds, and progress is seen and saved.
_MOST_INTEGRALS, _MOST_IN_PYTHON, _MOST_BOOTSTRAPS = 512, 1024, 64


class _Column(NamedTuple):
    """One method's results, with an entry for each replication."""

    significance: np.ndarray
    status: Any
    lengths: list[np.ndarray]  # at each level
    estimates: tuple[str, np.ndarray, np.ndarray] | None = None  # their name, and standard errors
    limits: Any = ()


def capacity(job: Job) -> int:
    """The most replications in a task."""
    most = [capacity_of_kernel(job)]
    most += [int(_MOST_INTEGRALS / job.integrals)] if job.integrals else []
    most += [_MOST_IN_PYTHON for own in job.design.methods if isinstance(own, IntervalMethod)]
    most += [_MOST_BOOTSTRAPS] * bool(job.design.bootstraps)
    return min(most) // BLOCK * BLOCK or max(1, min(most))


def _of_curve(job: Job, curve: Curve, estimates: Any = None) -> _Column:
    count = len(curve.status)
    found = significance(curve, np.arange(count), np.full(count, job.inputs.value))
    lengths = [lengths_of(curve, level) for level in job.levels]
    return _Column(scipy.special.ndtr(found.statistic), found.status, lengths, estimates)


def _of_intervals(job: Job, method: IntervalMethod, limits: np.ndarray) -> _Column:
    """All that is known of the significance is the side on which the interval misses."""
    (low, high), value = limits, job.inputs.value
    sides = np.where(np.isnan(low), np.nan, 0.5 + 0.5 * (value < low) - 0.5 * (value > high))
    lengths = [np.where(own == method.confidence_level, high - low, np.nan) for own in job.levels]
    return _Column(sides, np.full(len(low), Status.METHOD_UNDEFINED), lengths, None, limits)


def _columns(job: Job, indices: np.ndarray, tally: Tally) -> Iterator[_Column | None]:
    """Of each method, unless it is left out. Cautions and messages are added to the tally."""
    design, count = job.design, len(indices)
    names = [own for own in design.methods if isinstance(own, str)]
    y = draws(job, indices) if len(names) < len(design.methods) else None
    if design.uses_likelihood:
        found = answers(job, indices, [own for own in names if own != AUTO or job.has_auto], y)
        estimates = MLE, found.estimate, found.standard_error
    for method in design.methods:
        if isinstance(method, Bootstrap):
            batch = fitted(job, y, local=job.leaps is None)
            yield _of_curve(job, StudyBootstrap(job, method, batch, y, indices), estimates)
        elif isinstance(method, IntervalMethod):
            limits, messages = intervals_of(method, Data(y, job.inputs.covariates))
            tally.messages.update(messages)
            yield _of_intervals(job, method, limits)
        elif isinstance(method, Method):
            data = Datasets(Data(y, job.inputs.covariates), shared=True).stacked()
            curve = PlugInCurve(method, data, count)
            for text, flags in curve.cautions.items():
                tally.cautions[f"{method.name}: {text}"] += int(flags.sum())
            yield _of_curve(job, curve, (method.name, curve.estimate, curve.standard_error))
        elif method in found.significance:
            lengths = [found.lengths[method, level] for level in job.levels]
            yield _Column(found.significance[method], found.status[method], lengths, estimates)
        else:
            yield None


def _errors(job: Job, estimates: np.ndarray) -> np.ndarray:
    if job.design.estimand.is_angle[0]:
        estimates = nearest_turn(np, True, estimates, job.true_value)
    return estimates - job.true_value


def _tally(job: Job, indices: np.ndarray) -> Tally:
    names, count = job.design.names, len(indices)
    tally, causes = empty_tally(len(names), len(job.levels)), np.zeros(count, np.int8)
    estimators, kept = dict[str, Any](), {"status": causes}
    for row, (name, own) in enumerate(zip(names, _columns(job, indices, tally), strict=True)):
        if own is None:
            kept[name] = np.broadcast_to(np.nan, count)
            continue
        counts = histogram(own.significance)
        tally.counts[row] = counts[:BINS]
        if counts[BINS]:
            failed = np.flatnonzero(np.isnan(own.significance))
            # With no φ the first pass counts as done, and only the r* methods have failed.
            why = np.where(own.status[failed], own.status[failed], Status.NO_DIRECTIONS)
            tally.failures[row] = np.bincount(why, minlength=len(Status))
            causes[failed] = np.where(causes[failed], causes[failed], why)
        for column, lengths in enumerate(own.lengths):
            tally.lengths[row, column] = length_sums(lengths)
        kept[name] = own.significance
        kept.update(zip((f"{name}_low", f"{name}_high"), own.limits, strict=False))
        if own.estimates and job.true_value is not None:
            estimators[own.estimates[0]] = own.estimates[1:]
    kept = _estimate_columns(estimators) | kept
    return tally._replace(
        replications=count,
        causes=np.bincount(causes[np.flatnonzero(causes)], minlength=len(Status)),
        estimates={k: estimates_of(_errors(job, at), se) for k, (at, se) in estimators.items()},
        rows={name: [np.array(column)] for name, column in kept.items()} if job.keep else None,
    )


def _estimate_columns(estimators: dict[str, Any]) -> dict[str, Any]:
    return {
        kind if name == MLE else f"{name}_{kind}": column
        for name, columns in estimators.items()
        for kind, column in zip(("estimate", "standard_error"), columns, strict=True)
    }


@in_float64
def replicate(job: Job, begin: int, end: int) -> Tally:
    """The tally of replications ``begin`` to ``end``. Each depends only on its index."""
    # A remote worker's device may hold fewer than the one that cut the tasks.
    most = capacity(job)
    ranges = (np.arange(first, min(first + most, end)) for first in range(begin, end, most))
    return reduce(add, (_tally(job, indices) for indices in ranges))
