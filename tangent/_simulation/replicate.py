"""One task: a range of replications, from their indices to their tally."""

from collections import Counter
from typing import Any

import jax
import numpy as np
from scipy.special import ndtr

from .._batch import Batch
from .._compile import current_device
from .._curves import Curve, LikelihoodCurve, PlugInCurve, significance
from .._data import put
from .._kernel.root import Root
from .._kernel.tails import LIKELIHOOD_METHODS, normal_statistic
from .._limits import find_intervals
from .._precision import in_float64
from .._status import Status
from .design import Job, Runner, runner_for, tallied
from .tally import BINS, Tally, add, bin_of, count_roots, empty_tally, length_sums


def thorough_roots(batch: Batch, job: Job) -> Root:
    """The statistics as `infer` would find them."""
    return tallied(batch.roots(batch.rows, np.full(len(batch.rows), job.inputs.value)))


def _roots(runner: Runner, job: Job, indices: np.ndarray, batch: Batch | None) -> Root:
    """One quick ascent for each replication, then the full search for the few that need it."""
    if batch is not None:
        spare = (0, runner.capacity - len(indices))  # one length, so that counting compiles once
        return jax.tree.map(lambda column: np.pad(column, spare), thorough_roots(batch, job))
    roots = runner.local_roots(job.inputs, indices)
    if (hard := np.flatnonzero(roots.status[: len(indices)])).size:
        second_pass = Batch(runner.problem, runner.data(job.inputs, indices[hard]))
        put(roots, hard, thorough_roots(second_pass, job))
    return roots


def _tally(runner: Runner, job: Job, indices: np.ndarray) -> Tally:
    design, count = job.design, len(indices)
    tally = empty_tally(len(design.methods), len(job.levels))
    needs_batch = design.uses_likelihood and (job.thorough or bool(job.levels))
    plug_ins = not all(isinstance(method, str) for method in design.methods)
    data: Any = runner.data(job.inputs, indices) if needs_batch or plug_ins else None
    batch = Batch(runner.problem, data) if needs_batch else None
    if design.uses_likelihood:
        roots = _roots(runner, job, indices, batch)
        with jax.default_device(current_device()):
            counts = np.asarray(count_roots(roots, count))
    causes, cautions = np.zeros(count, int), Counter[str]()
    for row, method in enumerate(design.methods):
        curve: Curve | None
        if isinstance(method, str):
            tally.counts[row] = counts[LIKELIHOOD_METHODS.index(method)]
            statistic = normal_statistic(roots, method.replace("lugannani-rice", "rstar"))
            status = (roots.status * np.isnan(statistic))[:count]
            curve = None if batch is None else LikelihoodCurve(batch, method)
        else:
            curve = PlugInCurve(method, data, count)
            found = significance(curve, np.arange(count), np.full(count, job.inputs.value))
            bins = bin_of(ndtr(found.statistic), np)
            tally.counts[row], status = np.bincount(bins, minlength=BINS + 1)[:BINS], found.status
            cautions.update(
                {f"{method.name}: {t}": int(f.sum()) for t, f in curve.cautions.items()}
            )
        tally.failures[row] = np.bincount(status[status != Status.OK], minlength=len(Status))
        causes = np.where(causes == Status.OK, status, causes)
        for column, level in enumerate(job.levels):
            assert curve is not None
            low, high = find_intervals(curve, level)
            tally.lengths[row, column] = length_sums(high.value - low.value)
    causes = np.bincount(causes[causes != Status.OK], minlength=len(Status))
    return tally._replace(replications=count, causes=causes, cautions=cautions)


@in_float64
def replicate(job: Job, begin: int, end: int) -> Tally:
    """The tally of replications ``begin`` to ``end``. Each depends only on its index."""
    runner = runner_for(job)
    tally = _tally(runner, job, np.arange(begin, min(begin + runner.capacity, end)))
    # A remote worker's device may hold fewer than the one that cut the tasks.
    for first in range(begin + runner.capacity, end, runner.capacity):
        tally = add(tally, _tally(runner, job, np.arange(first, min(first + runner.capacity, end))))
    return tally
