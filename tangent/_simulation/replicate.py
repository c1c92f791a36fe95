"""One task: a range of replications, from their indices to their tally."""

from collections import Counter
from functools import reduce

import numpy as np
import scipy

from .._base.methods import AUTO, JOINT_METHODS, LIKELIHOOD_METHODS
from .._base.status import Status
from .._fitting.batch import Batch
from .._fitting.curves import PlugInCurve, significance
from .._fitting.joint import joint_roots
from .._fitting.limits import find_intervals
from .._fitting.roots import roots
from .._runtime.scope import in_float64
from .design import Job
from .lengths import likelihood_lengths
from .runner import Outcome, Runner, outcome_of, runner_for
from .tally import BINS, Tally, add, bin_of, empty_tally, length_sums


def thorough_outcomes(batch: Batch, job: Job) -> Outcome:
    """The statistics as `infer` would find them."""
    values = np.broadcast_to(job.inputs.value, (len(batch.rows), *job.inputs.value.shape))
    found = (joint_roots if batch.problem.is_joint else roots)(batch, batch.rows, values)
    return outcome_of(batch.problem, found, np, scipy.special.erfc)


def _update(outcomes: Outcome, rows: np.ndarray, better: Outcome) -> None:
    outcomes.bins[:, rows], outcomes.status[rows] = better.bins, better.status


def _outcomes(runner: Runner, job: Job, indices: np.ndarray) -> Outcome:
    """The first pass; again with more steps for the slow; then the full search for the rest."""
    assert job.plan is not None
    outcomes = runner.outcomes(job.inputs, job.plan, indices, brief=True)
    if (slow := np.flatnonzero(outcomes.status)).size:
        patient = job.plan.patient()
        _update(outcomes, slow, runner.outcomes(job.inputs, patient, indices[slow], brief=True))
    if (hard := np.flatnonzero(outcomes.status)).size:
        batch = runner.batch(job.inputs, indices[hard], single=job.rarely_hard)
        _update(outcomes, hard, thorough_outcomes(batch, job))
    return outcomes


def _bins(outcomes: Outcome, method: str) -> np.ndarray:
    if method != AUTO:
        return outcomes.bins[
            (JOINT_METHODS if method in JOINT_METHODS else LIKELIHOOD_METHODS).index(method)
        ]
    rstar = _bins(outcomes, "rstar")
    return np.where(rstar == BINS, _bins(outcomes, "r"), rstar)


def _tally(runner: Runner, job: Job, indices: np.ndarray) -> Tally:
    design, count = job.design, len(indices)
    tally = empty_tally(len(design.methods), len(job.levels))
    if design.uses_likelihood:
        batch = runner.batch(job.inputs, indices) if job.plan is None else None
        outcomes = thorough_outcomes(batch, job) if batch else _outcomes(runner, job, indices)
        lengths = likelihood_lengths(runner, job, indices, batch)
    if not all(isinstance(method, str) for method in design.methods):
        data = runner.data(job.inputs, indices)
    causes, cautions = np.zeros(count, np.int8), Counter[str]()
    for row, method in enumerate(design.methods):
        if isinstance(method, str):
            bins, status = _bins(outcomes, method), outcomes.status
            own_lengths = [lengths[method, level] for level in job.levels]
        else:
            curve = PlugInCurve(method, data, count)
            found = significance(curve, np.arange(count), np.full(count, job.inputs.value))
            bins, status = bin_of(scipy.special.ndtr(found.statistic), np), found.status
            cautions.update(
                {f"{method.name}: {t}": int(f.sum()) for t, f in curve.cautions.items()}
            )
            intervals = (find_intervals(curve, level) for level in job.levels)
            own_lengths = [high.value - low.value for low, high in intervals]
        counts = np.bincount(bins, minlength=BINS + 1)
        tally.counts[row] = counts[:BINS]
        if counts[BINS]:
            failed = np.flatnonzero(bins == BINS)
            # With no φ the first pass counts as done, and only the r* methods have failed.
            why = np.where(status[failed], status[failed], Status.NO_DIRECTIONS)
            tally.failures[row] = np.bincount(why, minlength=len(Status))
            causes[failed] = np.where(causes[failed], causes[failed], why)
        for column, found_lengths in enumerate(own_lengths):
            tally.lengths[row, column] = length_sums(found_lengths)
    by_cause = np.bincount(causes[np.flatnonzero(causes)], minlength=len(Status))
    return tally._replace(replications=count, causes=by_cause, cautions=cautions)


@in_float64
def replicate(job: Job, begin: int, end: int) -> Tally:
    """The tally of replications ``begin`` to ``end``. Each depends only on its index."""
    runner = runner_for(job)
    # A remote worker's device may hold fewer than the one that cut the tasks.
    firsts = range(begin, end, runner.capacity)
    ranges = (np.arange(first, min(first + runner.capacity, end)) for first in firsts)
    return reduce(add, (_tally(runner, job, indices) for indices in ranges))
