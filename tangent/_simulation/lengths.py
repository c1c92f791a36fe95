"""The lengths of the likelihood methods' intervals in some replications."""

from collections.abc import Sequence

import numpy as np
import scipy

from .._base.methods import AUTO, LIKELIHOOD_METHODS, RSTAR_OR_R
from .._stepwise.batch import Batch
from .._stepwise.curves import Curve
from .._stepwise.limits import find_intervals
from .default import curve_of
from .design import Job
from .fused import fused_kernel

Lengths = dict[tuple[str, float], np.ndarray]  # by method and level


def lengths_of(curve: Curve, level: float) -> np.ndarray:
    """Of each data set's interval."""
    low, high = find_intervals(curve, level)
    return high.value - low.value


def stepwise_lengths(batch: Batch, job: Job, methods: Sequence[str]) -> Lengths:
    """As `infer` would find them."""
    return {
        (method, level): lengths_of(curve_of(batch, method, job.lattice), level)
        for level in sorted(set(job.levels))
        for method in methods
    }


def plain_method(method: str) -> str:
    """What it is in a regular fit."""
    return "rstar" if method in (AUTO, RSTAR_OR_R) else method


def quick_lengths(job: Job, indices: np.ndarray, methods: Sequence[str]) -> Lengths:
    """By the fused first pass, if the pilot allows that; NaN where it fails."""
    assert job.plan is not None
    levels = sorted(set(job.levels))
    wanted = [(method, level) for level in levels for method in methods]
    if not (wanted and job.quick_limits):
        return {task: np.full(len(indices), np.nan) for task in wanted}
    # In an order in which each limit lies near the one before.
    plain = [m for m in LIKELIHOOD_METHODS[1:] if m in map(plain_method, methods)] or ["r"]
    searched = [(method, level) for level in levels for method in plain]
    numbers = np.array([LIKELIHOOD_METHODS.index(method) for method, _ in searched] * 2, np.int32)
    quantiles = scipy.special.ndtri([(1 + level) / 2 for _, level in searched])
    error, (limits, is_calm) = fused_kernel(job).limits(
        job, job.plan.patient(), indices, numbers, np.concatenate([quantiles, -quantiles])
    )

    def length(method: str, level: float) -> np.ndarray:
        if method == "wald":
            return 2 * scipy.special.ndtri((1 + level) / 2) * error
        ends = searched.index((plain_method(method), level)) + np.array([0, len(searched)])
        found = limits[ends[1]] - limits[ends[0]]
        return np.where(is_calm[ends].all(axis=0), found, np.nan) if method == AUTO else found

    return {task: length(*task) for task in wanted}
