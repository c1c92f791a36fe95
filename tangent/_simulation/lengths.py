"""The lengths of the likelihood methods' intervals in some replications."""

import numpy as np
import scipy

from .._base.methods import AUTO, LIKELIHOOD_METHODS
from .._fitting.batch import Batch
from .._fitting.likelihood_curve import LikelihoodCurve
from .._fitting.limits import find_intervals
from .design import Job
from .runner import Runner

Lengths = dict[tuple[str, float], np.ndarray]  # by method and level


def _wanted(job: Job) -> list[tuple[str, float]]:
    """In an order in which each limit lies near the one before."""
    methods = [method for method in (*LIKELIHOOD_METHODS, AUTO) if method in job.design.methods]
    return [(method, level) for level in sorted(set(job.levels)) for method in methods]


def thorough_lengths(batch: Batch, job: Job) -> Lengths:
    """As `infer` would find them."""
    found = {}
    for method, level in _wanted(job):
        low, high = find_intervals(LikelihoodCurve(batch, method), level)
        found[method, level] = high.value - low.value
    return found


def quick_lengths(runner: Runner, job: Job, indices: np.ndarray) -> Lengths:
    """By the first pass; NaN where it fails."""
    assert job.plan is not None
    searched = [task for task in _wanted(job) if task[0] != "wald"] or [("r", job.levels[0])]
    methods = np.array(
        [LIKELIHOOD_METHODS.index(m.replace(AUTO, "rstar")) for m, _ in searched] * 2, np.int32
    )
    quantiles = scipy.special.ndtri([(1 + level) / 2 for _, level in searched])
    plan = job.plan.patient()
    targets = np.concatenate([quantiles, -quantiles])
    estimate, error, limits = runner.limits(job.inputs, plan, indices, methods, targets)
    found = dict(zip(searched, limits[len(searched) :] - limits[: len(searched)], strict=True))
    for level in job.levels:
        found["wald", level] = np.where(
            np.isnan(estimate), np.nan, 2 * scipy.special.ndtri((1 + level) / 2) * error
        )
    return {task: found[task] for task in _wanted(job)}


def likelihood_lengths(
    runner: Runner, job: Job, indices: np.ndarray, batch: Batch | None
) -> Lengths:
    """By the first pass if the pilot allows it, and by the full search wherever that fails."""
    if not job.levels:
        return {}
    if not job.quick_limits:
        return thorough_lengths(batch or runner.batch(job.inputs, indices), job)
    lengths = quick_lengths(runner, job, indices)
    if (hard := np.flatnonzero(np.isnan(list(lengths.values())).any(axis=0))).size:
        for task, found in thorough_lengths(
            runner.batch(job.inputs, indices[hard], single=job.rarely_hard), job
        ).items():
            lengths[task][hard] = found
    return lengths
