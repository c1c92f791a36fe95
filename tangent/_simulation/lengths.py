"""The lengths of the likelihood methods' intervals in some replications."""

import numpy as np
import scipy

from .._base.methods import LIKELIHOOD_METHODS, PATH_METHODS, RSTAR_OR_R
from .._stepwise.batch import Batch
from .._stepwise.likelihood_curve import LikelihoodCurve
from .._stepwise.limits import find_intervals
from .design import Job
from .fused import fused_kernel
from .replications import fitted

Lengths = dict[tuple[str, float], np.ndarray]  # by method and level


def _wanted(job: Job) -> list[tuple[str, float]]:
    """In an order in which each limit lies near the one before."""
    known = (*LIKELIHOOD_METHODS, RSTAR_OR_R, *PATH_METHODS)
    methods = [method for method in known if method in job.design.methods]
    return [(method, level) for level in sorted(set(job.levels)) for method in methods]


def stepwise_lengths(batch: Batch, job: Job) -> Lengths:
    """As `infer` would find them."""
    found = {}
    for method, level in _wanted(job):
        low, high = find_intervals(LikelihoodCurve(batch, method), level)
        found[method, level] = high.value - low.value
    return found


def quick_lengths(job: Job, indices: np.ndarray) -> Lengths:
    """By the fused first pass; NaN where it fails."""
    assert job.plan is not None
    searched = [task for task in _wanted(job) if task[0] != "wald"] or [("r", job.levels[0])]
    methods = np.array(
        [LIKELIHOOD_METHODS.index(m.replace(RSTAR_OR_R, "rstar")) for m, _ in searched] * 2,
        np.int32,
    )
    quantiles = scipy.special.ndtri([(1 + level) / 2 for _, level in searched])
    targets = np.concatenate([quantiles, -quantiles])
    error, limits = fused_kernel(job).limits(job, job.plan.patient(), indices, methods, targets)
    found = dict(zip(searched, limits[len(searched) :] - limits[: len(searched)], strict=True))
    for level in job.levels:
        found["wald", level] = 2 * scipy.special.ndtri((1 + level) / 2) * error
    return {task: found[task] for task in _wanted(job)}


def fused_lengths(job: Job, indices: np.ndarray) -> Lengths:
    """By the first pass if the pilot allows it, and by the full search wherever that fails."""
    if not job.levels:
        return {}
    if job.quick_limits:
        lengths = quick_lengths(job, indices)
    else:
        lengths = {task: np.full(len(indices), np.nan) for task in _wanted(job)}
    if (hard := np.flatnonzero(np.isnan(np.array(list(lengths.values()))).any(axis=0))).size:
        batch = fitted(job, fused_kernel(job).draws(job, indices[hard]))
        for task, found in stepwise_lengths(batch, job).items():
            lengths[task][hard] = found
    return lengths
