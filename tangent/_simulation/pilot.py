"""A pilot run that learns, on the first replications, how quickly the rest can safely go.

The first pass is run on them from its usual start and from distant ones. Only if it fails often,
or meets a second maximum, is it compared with the full search, which is slow to compile.
"""

import numpy as np

from .._base.status import Status
from .._fitting.batch import Batch, fit_batch
from .._fitting.diagnose import failure_of
from .._kernel.first_pass import MOST_STEPS, Plan
from .._kernel.forecast import with_estimates, with_path
from .._kernel.routes import DERIVED
from .._kernel.search import jumps
from .._model.data import take
from .._runtime.devices import spread
from .design import Job
from .lengths import quick_lengths, thorough_lengths
from .replicate import thorough_outcomes
from .runner import Outcome, Runner, runner_for

_MOST, _FEWEST, _BUDGET = 2048, 128, 2**19
_MOST_INTERVALS = 64
# A share of replications with a wrong maximum that no usual study could detect.
_TOLERATED_SHARE = 0.001
_AGREEMENT = 1e-3
_MOST_UNSOLVED = 0.02
_RESTARTS, _RESTART_STEPS = 8, 16


def _disagreements(quick: Outcome, thorough: Outcome, field: str, tolerance: float) -> int:
    # Near the estimate the quick path has fewer digits, which says nothing about its maximum.
    compared = (np.abs(thorough.r) > 0.1) & (quick.status == Status.OK)
    return int(
        np.sum(np.abs(getattr(quick, field) - getattr(thorough, field))[compared] > tolerance)
    )


def _cheapest_steps(passes: np.ndarray) -> np.ndarray:
    """A chunk waits for its slowest member, so it pays to stop early and run a few again."""
    steps = np.arange(2, MOST_STEPS + 1)
    rerun = 2 * passes.sum(axis=0).mean() + np.quantile(passes.sum(axis=0), 0.99) + 10
    costs = steps + rerun * (passes[:, :, None] > steps).mean(axis=1)
    return steps[costs.argmin(axis=1)].astype(np.int32)


def _fitted(runner: Runner, job: Job, indices: np.ndarray) -> tuple[Batch, np.ndarray]:
    batch = runner.batch(job.inputs, indices)
    usable = (batch.fit.status == Status.OK) & ~batch.lacks_directions
    if not usable.any() and len(indices) >= min(20, runner.capacity):
        error = failure_of(batch.problem, take(batch.data, 0), take(batch.fit, 0))
        raise type(error)(
            f"None of the first {len(indices)} simulated data sets could be analysed. {error}"
        )
    return batch, usable


def _limits_agree(runner: Runner, job: Job, size: int) -> bool:
    indices = np.arange(min(size, _MOST_INTERVALS))
    quick = quick_lengths(runner, job, indices)
    thorough = thorough_lengths(runner.batch(job.inputs, indices, single=job.rarely_hard), job)
    return not any(
        (np.abs(quick[task] - thorough[task]) > _AGREEMENT * quick[task]).any() for task in quick
    )


def _learnt(job: Job, plan: Plan, found: Outcome) -> Plan:
    """A plan that starts each ascent near its end."""
    solved = found.status == Status.OK
    if not solved.any():
        return plan
    x, spread = found.x[:, solved].T, found.x[:, solved].std(axis=1)
    scale = 1 / np.where(spread > 0, spread, np.inf)
    forecast = plan.forecast._replace(centre=np.median(x, axis=0), scale=scale)
    if forecast.typical.size and not callable(job.design.model.start):
        forecast = with_estimates(forecast, found.features[:, solved].T, x)
    forecast = with_path(forecast, x, found.wald[solved], found.detour[:, solved].T)
    return plan._replace(forecast=forecast)


def _has_rivals(runner: Runner, job: Job, plan: Plan, found: Outcome) -> bool:
    """Whether an ascent from a distant start ever ends at another maximum."""
    solved, indices = found.status == Status.OK, np.arange(len(found.status))
    variances, axes = np.linalg.eigh(np.atleast_2d(np.corrcoef(found.x[:, solved])))
    basis = found.x[:, solved].std(axis=1)[:, None] * axes * np.sqrt(np.abs(variances))

    def differs(leap: np.ndarray) -> bool:
        steps = np.full_like(plan.steps, _RESTART_STEPS)
        other = runner.outcomes(
            job.inputs, plan._replace(leaps=np.stack([leap] * 2), steps=steps), indices
        )
        gaps = np.fmax(np.abs(other.r - found.r), np.abs(other.height - found.height))
        return bool((gaps[solved & ~np.isnan(other.r)] > _AGREEMENT).any())

    return any(list(spread(differs, jumps(basis, runner.problem.layout.bounded, np)[:_RESTARTS])))


def _tuned(runner: Runner, job: Job, plan: Plan, reference: Outcome) -> tuple[Plan, Outcome]:
    """With the cheaper V if that gives the same r*, and no more steps than pay."""
    size = len(reference.status)
    shortcut = plan._replace(exponential=np.array(True))
    quick = runner.outcomes(job.inputs, shortcut, np.arange(size))
    compared = np.sum((quick.status == Status.OK) & (reference.status == Status.OK))
    if compared >= max(20, size // 2) and not _disagreements(quick, reference, "adjustment", 2e-4):
        plan = shortcut
    if compared >= 20:
        plan = plan._replace(steps=_cheapest_steps(quick.passes[:, quick.status == Status.OK]))
    return plan, quick


def _screened(job: Job, start: np.ndarray, indices: np.ndarray, search: str) -> Job | None:
    """The job, if the first pass alone shows that it can be trusted."""
    runner = runner_for(job)
    plan = runner.plain_plan(start)
    found = runner.outcomes(job.inputs, plan, indices)
    unsolved = np.count_nonzero(found.status)
    # With no more data sets than that, the estimates' spread gives no measure of distance.
    if unsolved > _MOST_UNSOLVED * len(indices) or len(indices) < 10 * start.size:
        return None
    plan, _ = _tuned(runner, job, _learnt(job, plan, found), found)
    constant = (np.ptp(found.x[:, found.status == Status.OK], axis=1) == 0).any()
    if search == "auto" and (constant or _has_rivals(runner, job, plan, found)):
        return None
    return job._replace(plan=plan, rarely_hard=not unsolved)


def _compared(job: Job, start: np.ndarray, indices: np.ndarray, search: str) -> Job:
    """The job, as replications analysed by the full search show that it must be run."""
    runner = runner_for(job)
    if runner.problem.route in DERIVED:
        # Skovgaard's route is slow, so learn on a few whether φ can be derived.
        few = fit_batch(runner.problem, runner.data(job.inputs, indices[:20]), single=False)
        if few.problem is not runner.problem:
            job = job._replace(route=few.problem.route)
            runner, indices = runner_for(job), indices[:_FEWEST]
    batch, usable = _fitted(runner, job, indices)
    # If the sums are often too imprecise, the first pass would leave too much unsolved.
    job = job._replace(plain=bool(batch.imprecise_share > _MOST_UNSOLVED))
    if search == "global":
        return job
    runner, thorough = runner_for(job), thorough_outcomes(batch, job)
    inside = usable & ~batch.on_boundary
    plan = runner.plain_plan(np.median(batch.fit.x[inside], axis=0) if inside.any() else start)
    plan = _learnt(job, plan, runner.outcomes(job.inputs, plan, indices))
    plan, quick = _tuned(runner, job, plan, thorough)
    missed = _disagreements(quick, thorough, "r", _AGREEMENT) > _TOLERATED_SHARE * len(indices)
    return job if search == "auto" and missed else job._replace(plan=plan)


def planned(job: Job, start: np.ndarray, replications: int, search: str) -> Job:
    """The job, with its route, its start and its search fixed."""
    runner = runner_for(job)
    size = min(max(_BUDGET // runner.cost, _FEWEST), _MOST, runner.capacity, replications)
    screened = None if search == "global" else _screened(job, start, np.arange(size), search)
    job = screened or _compared(job, start, np.arange(size), search)
    if not job.levels or job.plan is None:
        return job
    return job._replace(quick_limits=search == "local" or _limits_agree(runner_for(job), job, size))
