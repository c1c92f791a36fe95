"""A pilot run that learns, on the first replications, how quickly the rest can safely go."""

import numpy as np

from .._batch import fit_batch, lacks_directions
from .._compile import spread
from .._data import take
from .._diagnose import failure_of
from .._kernel.root import Root
from .._status import Status
from .design import Job, runner_for
from .replicate import thorough_roots

_MOST, _FEWEST, _BUDGET = 2048, 128, 2**19
# A share of replications with a wrong maximum that no usual study could detect.
_TOLERATED_SHARE = 0.001
_AGREEMENT = 1e-3


def _disagreements(quick: Root, thorough: Root, field: str, tolerance: float) -> int:
    quick = take(quick, slice(len(thorough.r)))
    # Near the estimate the quick path has fewer digits, which says nothing about its maximum.
    gaps = np.abs(getattr(quick, field) - getattr(thorough, field))[np.abs(thorough.r) > 0.1]
    return int(np.sum(gaps > tolerance))


def plan(job: Job, replications: int, search: str) -> Job:
    """Fix the route, the start and the search from replications analysed as `infer` would."""
    runner = runner_for(job)
    size = min(max(_BUDGET // runner.cost, _FEWEST), _MOST, runner.capacity, replications)
    indices = np.arange(size)
    batch = fit_batch(runner.problem, runner.data(job.inputs, indices))
    usable = (batch.fit.status == Status.OK) & ~lacks_directions(batch.fit)
    if not usable.any() and size >= min(20, runner.capacity):
        error = failure_of(batch.problem, take(batch.data, 0), take(batch.fit, 0))
        raise type(error)(
            f"None of the first {size} simulated data sets could be analysed. {error}"
        )
    start = np.median(batch.fit.x[usable], axis=0) if usable.any() else job.inputs.start
    job = job._replace(
        inputs=job.inputs._replace(start=start), simulated=batch.problem is not runner.problem
    )
    if search == "global":
        return job._replace(thorough=True)
    runner = runner_for(job)
    shortcut = job.inputs._replace(exponential=np.array(True))
    steps = (lambda: thorough_roots(batch, job), lambda: runner.local_roots(shortcut, indices))
    thorough, quick = spread(lambda step: step(), steps)  # they compile side by side
    compared = np.sum((quick.status[:size] == Status.OK) & (thorough.status == Status.OK))
    if compared >= max(20, size // 2) and not _disagreements(quick, thorough, "adjustment", 1e-5):
        job = job._replace(inputs=shortcut)
    missed = _disagreements(quick, thorough, "r", _AGREEMENT)
    return job._replace(thorough=search == "auto" and missed > _TOLERATED_SHARE * size)
