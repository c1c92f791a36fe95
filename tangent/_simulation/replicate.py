"""One task: a range of replications, from their indices to their tally."""

from collections import Counter
from functools import partial, reduce
from typing import Any

import numpy as np
import scipy

from .._base.methods import JOINT_METHODS, LIKELIHOOD_METHODS, RSTAR_OR_R
from .._base.status import OK, Status
from .._model.data import Data, Datasets
from .._runtime.devices import spread
from .._runtime.scope import in_float64
from .._stepwise.batch import Batch
from .._stepwise.curves import PlugInCurve, significance
from .._stepwise.likelihood_curve import LikelihoodCurve
from .._stepwise.limits import find_intervals
from .design import Job
from .fused import Outcome, fused_kernel
from .lengths import Lengths, fused_lengths, stepwise_lengths
from .replications import capacity_of, fitted, sampler_of, tested
from .tally import BINS, Tally, add, bin_of, bins_of, empty_tally, length_sums

AGREEMENT = 1e-3  # of r or the log-likelihood, between two searches that found one maximum
_RESTART_STEPS = 16


def capacity(job: Job) -> int:
    """The most replications in a task."""
    return capacity_of(job) if job.plan is None else fused_kernel(job).capacity


def _draws(job: Job, indices: np.ndarray) -> Any:
    if job.plan is None:
        return sampler_of(job)(job.inputs, indices)
    return fused_kernel(job).draws(job, indices)


def _stepwise(batch: Batch, job: Job) -> Outcome:
    found = tested(batch, job)
    bins, status = [bins_of(found, job.inputs.value, np, scipy.special.erfc)], found.status
    for method in job.design.path_methods:
        own = LikelihoodCurve(batch, method).reading_of(found, batch.rows, np.sign(found.r))
        bins.append(bin_of(scipy.special.ndtr(own.statistic), np))
        status = np.where(status, status, own.status)
    return Outcome(np.vstack(bins), status)


def meets_rivals(job: Job, leaps: np.ndarray, indices: np.ndarray, found: Outcome) -> np.ndarray:
    """Where a fused ascent from a distant start ends at another maximum."""
    assert job.plan is not None
    plan, flags = job.plan._replace(steps=np.full(2, _RESTART_STEPS, np.int32)), found.status < 0
    plans = [plan._replace(leap=leap) for leap in leaps]
    for other in spread(partial(fused_kernel(job).outcomes, job, indices=indices), plans):
        gaps = np.fmax(np.abs(other.r - found.r), np.abs(other.loglik - found.loglik))
        flags |= (gaps > AGREEMENT) & ~np.isnan(other.r)
    return flags & (found.status == OK)


def _fused(job: Job, indices: np.ndarray) -> Outcome:
    """The first pass; again with more steps for the slow; then the full search for the rest."""
    assert job.plan is not None
    kernel = fused_kernel(job)

    def update(rows: np.ndarray, better: Outcome) -> None:
        found.bins[:, rows], found.status[rows] = better.bins, better.status

    if job.leaps is not None:
        found = kernel.outcomes(job, job.plan.patient(), indices)
        found.status[meets_rivals(job, job.leaps, indices, found)] = Status.NOT_CONVERGED
    else:
        found = kernel.outcomes(job, job.plan, indices, brief=True)
        if (slow := np.flatnonzero(found.status)).size:
            update(slow, kernel.outcomes(job, job.plan.patient(), indices[slow], brief=True))
    if (hard := np.flatnonzero(found.status)).size:
        update(hard, _stepwise(fitted(job, kernel.draws(job, indices[hard])), job))
    return found


def _analysed(job: Job, indices: np.ndarray, y: Any) -> tuple[Outcome, Lengths]:
    if job.plan is not None:
        return _fused(job, indices), fused_lengths(job, indices)
    batch = fitted(job, y, local=True)
    return _stepwise(batch, job), stepwise_lengths(batch, job)


def _bins(outcomes: Outcome, job: Job, method: str) -> np.ndarray:
    if method != RSTAR_OR_R:
        known = JOINT_METHODS if job.inputs.value.ndim else LIKELIHOOD_METHODS
        return outcomes.bins[(*known, *job.design.path_methods).index(method)]
    rstar = _bins(outcomes, job, "rstar")
    return np.where(rstar == BINS, _bins(outcomes, job, "r"), rstar)


def _tally(job: Job, indices: np.ndarray) -> Tally:
    design, count = job.design, len(indices)
    tally = empty_tally(len(design.methods), len(job.levels))
    has_plug_ins = not all(isinstance(method, str) for method in design.methods)
    y = _draws(job, indices) if has_plug_ins or job.plan is None else None
    if design.uses_likelihood:
        outcomes, lengths = _analysed(job, indices, y)
    if has_plug_ins:
        data = Datasets(Data(y, job.inputs.covariates), shared=True).stacked()
    causes, cautions = np.zeros(count, np.int8), Counter[str]()
    for row, method in enumerate(design.methods):
        if isinstance(method, str):
            bins, status = _bins(outcomes, job, method), outcomes.status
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
    # A remote worker's device may hold fewer than the one that cut the tasks.
    most = capacity(job)
    ranges = (np.arange(first, min(first + most, end)) for first in range(begin, end, most))
    return reduce(add, (_tally(job, indices) for indices in ranges))
