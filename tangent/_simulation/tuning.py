"""Checking the fused kernel against the stepwise one, and then teaching it where to start.

A rewrite may change the time, never the answer. One that fails, or that gives other numbers, is
left out, and the study's record of what ran shows that.
"""

from contextlib import suppress
from typing import Any

import jax
import numpy as np

from .._base.methods import AUTO
from .._base.status import OK
from .._fused.first_pass import MOST_STEPS, Plan
from .._fused.forecast import with_estimates, with_path
from .._method.rstar import Deviates
from .._method.start import CONSTRAINED_RESTARTS, jumps
from .._stepwise.batch import Batch
from .._tracing.traced import first_line
from .answers import AGREEMENT
from .design import Job, Rewrites
from .fused import Outcome, fused_kernel
from .lengths import plain_method, quick_lengths, stepwise_lengths
from .replications import likelihood_of, sampler_of

_SAME_DRAWS, _SAME_LOGLIK = 1e-9, 1e-7  # relative; the kernels round differently
_SAME_ADJUSTMENT = 2e-4  # the fused ascents stop early
_FEWEST_COMPARED = 20
_LEAST_R = 0.1  # nearer the estimate, the fused pass has fewer digits


def _same_draws(job: Job, y: Any) -> bool:
    count = len(jax.tree.leaves(y)[0])
    pairs = zip(
        *map(jax.tree.leaves, (fused_kernel(job).draws(job, np.arange(count)), y)), strict=True
    )
    return all(
        np.allclose(
            a, b, _SAME_DRAWS, _SAME_DRAWS * np.nan_to_num(np.median(np.abs(b)), posinf=0), True
        )
        for a, b in pairs
    )


def _adjustments_differ(quick: Outcome, other: Any, tolerance: float) -> bool:
    """Among the first replications, where both found the same maxima."""
    r, adjustment = quick.r[: len(other.r)], quick.adjustment[: len(other.r)]
    compared = (np.abs(r - other.r) < AGREEMENT) & (np.abs(r) > _LEAST_R)
    compared &= quick.status[: len(r)] == OK
    return bool((np.abs(adjustment - other.adjustment)[compared] > tolerance).any())


def _agrees(job: Job, y: Any, quick: Outcome, thorough: Deviates) -> bool:
    """Whether the first pass maximised the user's function, and solved what it should have."""
    likelihood = likelihood_of(job, y)
    solved, count = quick.status == OK, len(thorough.r)
    plain = likelihood.values(quick.x.T[:, None], np.arange(likelihood.size))[:, 0]
    magnitude = np.abs(plain) + likelihood.problem.size
    if not (np.abs(plain - quick.loglik) <= _SAME_LOGLIK * magnitude)[solved].all():
        return False
    # Another maximum now and then is for the pilot to weigh; most of the time, it is a fault.
    easy = ~np.isnan(thorough.r) & (thorough.status == quick.status[:count]) | (
        thorough.status == OK
    )
    same = (np.abs(quick.r[:count] - thorough.r) < AGREEMENT) & solved[:count]
    if (easy & ~same).sum() > easy.sum() / 2:
        return False
    return not _adjustments_differ(quick, thorough, AGREEMENT)


def _learnt(job: Job, plan: Plan, found: Outcome) -> Plan:
    """A plan that starts each ascent near its end."""
    solved = found.status == OK
    if not solved.any():
        return plan
    x, spread = found.x[:, solved].T, found.x[:, solved].std(axis=1)
    scale = 1 / np.where(spread > 0, spread, np.inf)
    forecast = plan.forecast._replace(centre=np.median(x, axis=0), scale=scale)
    if forecast.typical.size and not callable(job.design.model.start):
        forecast = with_estimates(forecast, found.features[:, solved].T, x)
    forecast = with_path(forecast, x, found.wald[solved], found.detour[:, solved].T)
    return plan._replace(forecast=forecast)


def _cheapest_steps(passes: np.ndarray) -> np.ndarray:
    """A chunk waits for its slowest member, so it pays to stop early and run a few again."""
    steps = np.arange(2, MOST_STEPS + 1)
    rerun = 2 * passes.sum(axis=0).mean() + np.quantile(passes.sum(axis=0), 0.99) + 10
    costs = steps + rerun * (passes[:, :, None] > steps).mean(axis=1)
    return steps[costs.argmin(axis=1)].astype(np.int32)


def _tuned(job: Job, plan: Plan, found: Outcome) -> tuple[Job, Outcome]:
    """With learnt starts, the cheaper V if that gives the same r*, and no more steps than pay."""
    plan, size = _learnt(job, plan, found), len(found.status)
    shortcut = plan._replace(exponential=np.array(True))
    quick = fused_kernel(job).outcomes(job, shortcut, np.arange(size))
    compared = np.sum((quick.status == OK) & (found.status == OK))
    enough = compared >= max(_FEWEST_COMPARED, size // 2)
    if enough and not _adjustments_differ(quick, found, _SAME_ADJUSTMENT):
        plan = shortcut
    else:
        quick = fused_kernel(job).outcomes(job, plan, np.arange(size))
    if compared >= _FEWEST_COMPARED:
        plan = plan._replace(steps=_cheapest_steps(quick.passes[:, quick.status == OK]))
    return job._replace(plan=plan), quick


class Declined(Exception):
    """The fused kernel cannot run a job."""


def _attempt(job: Job, y: Any, thorough: Deviates) -> tuple[Job, Outcome]:
    assert job.start is not None
    kernel, indices = fused_kernel(job), np.arange(len(jax.tree.leaves(y)[0]))
    plan = kernel.plain_plan(job.start)._replace(probes=np.array(AUTO in job.design.methods))
    found = kernel.outcomes(job, plan, indices)
    if not _agrees(job, y, found, thorough):
        raise Declined("its statistics differ from the stepwise kernel's")
    return _tuned(job, plan, found)


def begin_compiling(job: Job, start: np.ndarray) -> None:
    """The program that is nearly always the one used, while the stepwise kernel is at work."""
    with suppress(Exception):  # `verified` meets it again
        kernel = fused_kernel(job)
        kernel.prepare(kernel.first_pass, kernel.shared(job, kernel.plain_plan(start)))


def verified(job: Job, y: Any, thorough: Deviates) -> tuple[Job, Outcome]:
    """The job with a plan and the most rewrites that change nothing, and the pilot's outcomes.

    ``y`` holds the pilot's draws; ``thorough`` is the full search of the first.
    """
    try:
        draws = _same_draws(job, y)
    except Exception:  # the plain sampler is checked in its turn
        draws = False
    for sums, lanes in ((True, True), (False, True), (False, False)):
        trial = job._replace(rewrites=Rewrites(draws, sums, lanes))
        try:
            if not (draws or _same_draws(trial, y)):
                raise Declined("its draws differ from the stepwise kernel's")
            return _attempt(trial, y, thorough)
        except Exception as error:  # a rewrite may meet anything in a user's functions
            failure = error
    if isinstance(failure, Declined):
        raise failure
    raise Declined(f"it failed with {first_line(failure)}") from failure


def distant_leaps(job: Job, found: Outcome) -> np.ndarray:
    """Offsets of restarts, in the spread of the pilot's estimates."""
    x = found.x[:, found.status == OK]
    if x.shape[1] < 2:
        return x.T[:0]
    variances, axes = np.linalg.eigh(np.nan_to_num(np.atleast_2d(np.corrcoef(x))))
    basis = x.std(axis=1)[:, None] * axes * np.sqrt(np.abs(variances))
    return jumps(np, basis, sampler_of(job).problem.layout.bounded)[:CONSTRAINED_RESTARTS]


def with_quick_limits(job: Job, batch: Batch) -> Job:
    """If the fused limits of the first replications are those of the full search."""
    methods = list({plain_method(own): 0 for own in job.design.methods if isinstance(own, str)})
    fast = job._replace(quick_limits=True)
    try:
        quick = quick_lengths(fast, batch.rows, methods)
    except Exception:  # "limits" is then missing from the study's rewrites
        return job
    thorough = stepwise_lengths(batch, job, methods)
    gaps = (np.abs(quick[task] - thorough[task]) > AGREEMENT * quick[task] for task in quick)
    return job if any(own.any() for own in gaps) else fast
