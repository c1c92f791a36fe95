"""What the likelihood methods find in some replications, by either kernel."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._base.methods import AUTO, JOINT_METHODS, LIKELIHOOD_METHODS, PATH_METHODS, RSTAR_OR_R
from .._base.status import OK, Status
from .._model.data import put
from .._runtime.devices import spread
from .._stepwise.batch import Batch
from .._stepwise.curves import reading, significance
from .default import curve_of, joint_scores
from .design import Job
from .fused import Outcome, fused_kernel
from .lengths import Lengths, quick_lengths, stepwise_lengths
from .replications import capacity_of, fitted, sampler_of, tested
from .tally import significances_of

AGREEMENT = 1e-3  # of r or the log-likelihood, between two searches that found one maximum
_RESTART_STEPS = 16


class Answers(NamedTuple):
    """Each array has an entry for each replication, which is NaN where there is no answer."""

    significance: dict[str, np.ndarray]  # by method
    status: dict[str, np.ndarray]
    lengths: Lengths
    estimate: np.ndarray
    standard_error: np.ndarray


def _by_method(job: Job, significances: Sequence[Any], methods: Sequence[str]) -> dict[str, Any]:
    known = JOINT_METHODS if job.inputs.value.ndim else LIKELIHOOD_METHODS
    found = dict(zip(known, significances, strict=True))
    if RSTAR_OR_R in methods:
        found[RSTAR_OR_R] = np.where(np.isnan(found["rstar"]), found["r"], found["rstar"])
    return {method: found[method] for method in methods if method in found}


def stepwise_answers(batch: Batch, job: Job, methods: Sequence[str]) -> Answers:
    """As `infer` would find them."""
    found, value = tested(batch, job), job.inputs.value
    significances = _by_method(job, significances_of(found, value, np, scipy.special.erfc), methods)
    status: dict[str, Any] = dict.fromkeys(significances, found.status)
    for method in (method for method in methods if method in PATH_METHODS or job.lattice):
        if batch.is_joint:
            scores = joint_scores(batch, batch.rows, found, method).scores
            read = reading(scores, np.where(found.status, found.status, Status.METHOD_UNDEFINED))
        else:
            curve = curve_of(batch, method, job.lattice)
            read = significance(curve, batch.rows, np.full(len(found.r), value))
        significances[method], status[method] = scipy.special.ndtr(read.statistic), read.status
    is_fitted = batch.fit.status == OK
    return Answers(
        significances,
        status,
        stepwise_lengths(batch, job, methods),
        np.where(is_fitted, batch.estimate, np.nan),
        np.where(is_fitted & ~batch.is_pinned, batch.fit.standard_error, np.nan),
    )


def meets_rivals(job: Job, leaps: np.ndarray, indices: np.ndarray, found: Outcome) -> np.ndarray:
    """Where a fused ascent from a distant start ends at another maximum."""
    assert job.plan is not None
    plan = job.plan._replace(steps=np.full(2, _RESTART_STEPS, np.int32), probes=np.array(False))
    plans, flags = [plan._replace(leap=leap) for leap in leaps], found.status < 0
    for other in spread(partial(fused_kernel(job).outcomes, job, indices=indices), plans):
        gaps = np.fmax(np.abs(other.r - found.r), np.abs(other.loglik - found.loglik))
        flags |= (gaps > AGREEMENT) & ~np.isnan(other.r)
    return flags & (found.status == OK)


def _first_pass(job: Job, indices: np.ndarray) -> Outcome:
    """The slow are run again with more steps."""
    assert job.plan is not None
    kernel = fused_kernel(job)
    if job.leaps is not None:
        found = kernel.outcomes(job, job.plan.patient(), indices)
        found.status[meets_rivals(job, job.leaps, indices, found)] = Status.NOT_CONVERGED
        return found
    found = kernel.outcomes(job, job.plan, indices, brief=True)
    is_slow = (found.status != OK) | (job.plan.probes & ~found.is_plain)
    if (slow := np.flatnonzero(is_slow)).size:
        put(found, slow, kernel.outcomes(job, job.plan.patient(), indices[slow], brief=True))
    return found


def _fused_answers(job: Job, indices: np.ndarray, methods: Sequence[str]) -> Answers:
    """The first pass; then the stepwise kernel for what it cannot solve, or the default settle."""
    kernel, first = fused_kernel(job), _first_pass(job, indices)
    found = Answers(
        _by_method(job, first.significances, methods),
        {method: np.zeros(len(indices), np.int8) for method in methods},
        quick_lengths(job, indices, methods),
        first.estimate,
        first.standard_error,
    )
    is_hard, is_open = first.status != OK, ~(first.is_plain & job.settles) & (AUTO in methods)
    if AUTO in methods:
        found.significance[AUTO] = first.significances[LIKELIHOOD_METHODS.index("rstar")].copy()
    for (method, _), lengths in found.lengths.items():
        (is_open if method == AUTO else is_hard)[np.isnan(lengths)] = True
    if (hard := np.flatnonzero(is_hard)).size:
        batch = fitted(job, kernel.draws(job, indices[hard]))
        put(found, hard, stepwise_answers(batch, job, methods))
    if (rows := np.flatnonzero(is_open & ~is_hard)).size:
        batch = fitted(job, kernel.draws(job, indices[rows]), local=job.leaps is None)
        new = stepwise_answers(batch, job, [AUTO])
        own = (
            found.significance[AUTO],
            found.status[AUTO],
            {k: found.lengths[k] for k in new.lengths},
        )
        put(own, rows, (new.significance[AUTO], new.status[AUTO], new.lengths))
    return found


def capacity_of_kernel(job: Job) -> int:
    """How many replications the job's kernel takes at a time."""
    return capacity_of(job) if job.plan is None else fused_kernel(job).capacity


def draws(job: Job, indices: np.ndarray) -> Any:
    """The y of these replications, along a first axis."""
    if job.plan is None:
        return sampler_of(job)(job.inputs, indices)
    return fused_kernel(job).draws(job, indices)


def answers(job: Job, indices: np.ndarray, methods: Sequence[str], y: Any = None) -> Answers:
    """By the job's kernel. ``y`` has the draws, if they have been made."""
    if job.plan is not None:
        return _fused_answers(job, indices, methods)
    batch = fitted(job, draws(job, indices) if y is None else y, local=True)
    return stepwise_answers(batch, job, methods)
