"""A pilot run that learns, on the first replications, how quickly the rest can safely go.

The full stepwise search, on the user's untouched functions, is the reference. One ascent for each
maximum takes its place only if the two agree.
"""

from typing import Any

import numpy as np

from .._base.methods import AUTO, INTEGRATED
from .._base.status import OK
from .._method import ladder
from .._method.routes import EXPONENTIAL, PIVOT, QUADRATURE
from .._method.routes.sparsity import is_elementwise
from .._method.rstar import Deviates
from .._model.data import Load, take
from .._model.model import Model
from .._stepwise.batch import Batch
from .._stepwise.constrained import has_constrained_rival
from .._stepwise.diagnose import failure_of
from .._stepwise.differences import require_true_derivatives
from .._stepwise.integral import integral_of
from .._stepwise.nodes import SLIGHT_ERROR, rough_integrals, with_enough_nodes
from .._stepwise.refits import vanishing_values
from .answers import AGREEMENT, meets_rivals
from .design import Job
from .replications import (
    fitted,
    maxima_of,
    route_of,
    sampler_of,
    tested,
)
from .tuning import Declined, begin_compiling, distant_leaps, verified, with_quick_limits

_MOST, _FEWEST, _BUDGET = 2048, 128, 2**19  # replications in a pilot, and values that they handle
# How many of them always get the full search, and what share of a stepwise study if that is more.
# One search costs as much as some twenty replications.
_FEWEST_SEARCHED, _MOST_SEARCHED, _SEARCHED_SHARE = 48, 256, 0.05
_FEWEST_TO_BLAME_THE_MODEL = 20
# A share of replications with a wrong maximum that no usual study could detect.
_TOLERATED_SHARE = 0.001
# In a stepwise replication, Newton's own steps cost as much as handling the first number of
# values. Past the second number in all, a study repays compiling the fused kernel.
_OVERHEAD, _LARGE_STUDY = 350, 4e7
_COST_OF_LENGTHS, _COST_OF_AN_INTEGRAL = 6, 15  # in replications
_ON_A_BOUNDARY, _WITH_GROUPS = 10, 10  # how many times as much an integral costs there
# And the bootstrap, within so many standard errors of a value at which a parameter vanishes.
_WITH_SEARCHES, _MAY_VANISH = 1500, 4.0
_PILOT_FITS = 24  # single fits, with their intervals, that cost as much as a pilot
_HANDED_OVER = 0.01  # of a fused study, to the stepwise kernel
_FEWEST_COMPARED, _SAME_RSTAR = 40, 1e-6  # replications, and the gap between two routes in them
_GLANCE = 4  # replications, which show most models to be no exponential family
_ITERATIVE = frozenset({"igamma", "igammac", "regularized_incomplete_beta", "while"})
_GROSS_ERROR = 0.1  # in one replication's log-likelihood: the most that counts
_SEARCHED = "every replication needs the full search for its highest maximum"


def quicker_kernel(job: Job, replications: int) -> str:
    """Compilation included, as far as the arguments can tell."""
    if job.design.model._grouping() is not None:  # its integrals are all the cost
        return "stepwise"
    cost = (_OVERHEAD + sampler_of(job).problem.work) * (1 + _COST_OF_LENGTHS * len(job.levels))
    return "fused" if replications * cost > _LARGE_STUDY else "stepwise"


def _with_model(job: Job, model: Model) -> Job:
    return job._replace(design=job.design._replace(model=model))


def _are_slight(errors: np.ndarray) -> bool:
    return bool(np.minimum(errors, _GROSS_ERROR).mean() < SLIGHT_ERROR)


def _reference(job: Job, y: Any, start: np.ndarray) -> tuple[Job, Batch]:
    """The full search of some data sets, by the nodes and the route that they call for."""
    maxima = with_enough_nodes(
        job.design.model,
        lambda own: maxima_of(_with_model(job, own), y, near=start),
        _are_slight,
        bool(job.levels),
    )
    if not _are_slight(errors := np.nan_to_num(maxima.roughness, posinf=0.0)):
        raise rough_integrals(errors.mean())
    batch = Batch(maxima, job.design.estimand)
    job = _with_model(job, maxima.with_open_route().problem.model)
    if maxima.likelihood.route is not batch.route:
        job = job._replace(route=maxima.likelihood.route)
        batch = fitted(job, y)
    usable = (batch.fit.status == OK) & ~batch.maxima.lacks_directions
    if not usable.any() and len(usable) >= _FEWEST_TO_BLAME_THE_MODEL:
        error = failure_of(fitted(job, take(y, slice(1))))
        raise type(error)(
            f"None of the first {len(usable)} simulated data sets could be analysed. {error}"
        )
    require_true_derivatives(batch)
    return job, batch


def _misses(quick: Any, thorough: Deviates, rows: Any = slice(None)) -> np.ndarray:
    """Where one ascent has an answer, but from another maximum."""
    # Near the estimate the fused pass has fewer digits, which says nothing about its maximum.
    r = quick.r[rows]
    return (np.fmax(np.abs(thorough.r), np.abs(r)) > 0.1) & (np.abs(r - thorough.r) > AGREEMENT)


def _stepwise(job: Job, y: Any, batch: Batch) -> Job:
    """The whole pilot is searched only for the kind of second maximum that its first part shows."""
    local = fitted(job, take(y, slice(len(batch.rows))), local=True)
    if (batch.has_rival | (batch.fit.loglik > local.fit.loglik + AGREEMENT)).any():
        quick, thorough = tested(fitted(job, y, local=True), job), tested(fitted(job, y), job)
    elif has_constrained_rival(local, job.inputs.value, tested(local, job)).any():
        whole = fitted(job, y, local=True)
        quick, whole.maxima.is_local = tested(whole, job), False
        thorough = tested(whole, job)
    else:
        return job
    return job._replace(start=None) if _misses(quick, thorough).mean() > _TOLERATED_SHARE else job


def _has_costly_directions(batch: Batch) -> bool:
    problem = batch.problem
    if batch.route is PIVOT:
        return bool(problem.operations & _ITERATIVE) or not problem.cached(is_elementwise)
    return batch.route is QUADRATURE


def _with_cheap_directions(job: Job, y: Any, batch: Batch) -> Job:
    """If the first replications show a full exponential family, which needs no pivot."""
    if not _has_costly_directions(batch):
        return job
    shortcut, inside = job._replace(route=EXPONENTIAL), np.flatnonzero(~batch.on_boundary)
    if inside.size < _FEWEST_COMPARED:
        return job
    for rows in (inside[:_GLANCE], inside):
        first = take(y, rows)
        quick, slow = (tested(fitted(own, first, local=True), job) for own in (shortcut, job))
        gaps = np.abs(quick.adjustment - slow.adjustment)[slow.status == OK]
        if not (gaps < _SAME_RSTAR).all():
            return job
    return shortcut if gaps.size >= _FEWEST_COMPARED else job


def _fused(job: Job, y: Any, quick: Any, batch: Batch, thorough: Deviates) -> Job:
    indices, count = np.arange(len(quick.r)), len(batch.rows)
    quick = quick._replace(r=np.where(quick.status == OK, quick.r, np.nan))
    leaps = distant_leaps(job, quick)
    flagged = meets_rivals(job, leaps, indices, quick)
    unseen = (_misses(quick, thorough, slice(count)) | batch.has_rival) & ~flagged[:count]
    if not (rows := indices if unseen.any() else indices[flagged]).size:
        return job
    missed = _misses(quick, tested(fitted(job, take(y, rows)), job), rows)
    if missed.sum() <= _TOLERATED_SHARE * len(indices):
        return job
    if (missed & ~flagged[rows]).sum() <= _TOLERATED_SHARE * len(indices):
        return job._replace(leaps=leaps)
    return job._replace(start=None, plan=None, declined=_SEARCHED)


def _with_integrals(job: Job, batch: Batch, quick: Any = None) -> Job:
    """With the mean cost, in the pilot, of going beyond r*."""
    methods, is_hard = job.design.methods, batch.has_no_phi
    if AUTO not in methods and INTEGRATED not in methods:
        return job
    if AUTO in methods and not batch.is_joint:
        distances = np.abs(vanishing_values(batch) - batch.estimate) / batch.fit.standard_error
        if not np.isnan(distances).all():
            cost = _ON_A_BOUNDARY + _WITH_SEARCHES * (distances < _MAY_VANISH).any(axis=0).mean()
            return job._replace(integrals=float(cost), settles=False)
    if INTEGRATED in methods or batch.is_joint:
        job, needs = job._replace(settles=False), np.ones(len(batch.rows))
    elif quick is not None:
        needs, is_hard = ~quick.is_plain, quick.status != OK
    else:
        needs = integral_of(batch).shares + ladder.strain_share(np, tested(batch, job)) > 0
    cost = np.where(is_hard, _ON_A_BOUNDARY, needs).mean()
    is_grouped = job.design.model._grouping() is not None
    return job._replace(integrals=float(cost * (_WITH_GROUPS if is_grouped else 1)))


def _piloted(job: Job, start: np.ndarray, replications: int, search: str, kernel: str) -> Job:
    sampler, route = sampler_of(job), route_of(job)
    cost = sampler.problem.work * route.cost(sampler.problem)
    size = min(max(_BUDGET // cost, _FEWEST), _MOST, replications)
    if kernel == "fused" and search != "global":
        begin_compiling(job, start)
    y = sampler(job.inputs, np.arange(size))
    share = _SEARCHED_SHARE if (kernel, search) == ("stepwise", "auto") else 0.0
    count = int(np.clip(share * replications, _FEWEST_SEARCHED, _MOST_SEARCHED))
    job, batch = _reference(job, take(y, slice(count)), start)
    if search == "global":
        return _with_integrals(job, batch)._replace(declined=_SEARCHED)
    inside = (batch.fit.status == OK) & ~batch.on_boundary
    job = job._replace(start=np.median(batch.fit.x[inside], axis=0) if inside.any() else start)
    if kernel == "fused":
        try:
            tuned, quick = verified(job, y, thorough := tested(batch, job))
        except Declined as reason:
            job = job._replace(declined=str(reason))
        else:
            job = _fused(tuned, y, quick, batch, thorough) if search == "auto" else tuned
            job = _with_integrals(job, batch, quick)
            checked = job.levels and job.plan is not None and job.leaps is None
            return with_quick_limits(job, batch) if checked else job
    job = _with_cheap_directions(_with_integrals(job, batch), y, batch)
    return _stepwise(job, y, batch) if search == "auto" else job


def planned(job: Job, start: np.ndarray, replications: int, search: str, kernel: str) -> Job:
    """The job, with its route, its kernel, its start and its search fixed."""
    fits = replications * (1 + sum(own.replications for own in job.design.bootstraps))
    searched = Load(_PILOT_FITS + fits // 2)  # a search with no interval is half a fit
    kernel = quicker_kernel(job, fits) if kernel == "auto" else kernel
    if INTEGRATED in job.design.methods or job.lattice:
        lacking = "continuity correction" if job.lattice else "integral along the profile"
        kernel, job = "stepwise", job._replace(declined=f"the fused one has no {lacking}")
    share = _HANDED_OVER if kernel == "fused" else 1.0
    load = searched if search == "global" else Load(_PILOT_FITS, int(share * fits))
    job = _piloted(job._replace(load=load), start, fits, search, kernel)
    if job.start is None:
        return job._replace(load=searched)
    stepwise = fits if job.plan is None else load.replications
    integrals = int(_COST_OF_AN_INTEGRAL * job.integrals * replications)
    return job._replace(load=Load(_PILOT_FITS, stepwise + integrals))
