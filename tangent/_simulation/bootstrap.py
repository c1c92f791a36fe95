"""The constrained parametric bootstrap of r or r*, with the number of samples that a user asks."""

import math
from abc import abstractmethod
from functools import cached_property
from itertools import pairwise
from typing import Any

import jax
import numpy as np
import scipy

from .._base.errors import ArgumentError, ConvergenceError
from .._base.methods import RSTAR_OR_R, Bootstrap
from .._base.options import probability
from .._base.status import OK, Status
from .._model.data import take
from .._model.sampler import size_argument
from .._runtime.devices import spread, worker_devices
from .._stepwise.batch import Batch
from .._stepwise.curves import Curve, Reading, reading
from .._stepwise.likelihood_curve import LikelihoodCurve
from .._stepwise.limits import find_limits
from . import pilot
from .answers import answers, capacity_of_kernel
from .design import Inputs, Job
from .drawing import state_at
from .replications import job_at, sampler_of
from .resampling import MOST_LOST, enumerated_share, may_be_enumerated

_FEWEST_IN_A_TAIL = 5
_STUDIES_FOR_A_LIMIT = 4
_TIE = 2e-4  # between two statistics of the same counts, which other ascents found
_FURTHEST = 8.0  # a normal score, past which a significance has rounded to one
_FEWEST_SHARED = 2048  # samples that repay more than one thread


def require_few_losses(lost: int, total: int) -> None:
    """Samples with no result count as extreme, which is safe, but useless if they are many."""
    if lost > MOST_LOST * total:
        raise ConvergenceError(
            f"{lost} of {total} bootstrap samples could not be fitted, which is too many to tell "
            "the tails. `simulate` at the fitted parameters names the causes."
        )


def share_below(
    job: Job, method: str, total: int, observed: float, side: float
) -> tuple[float, int]:
    """The share of a planned job's samples below a normal score, and how many have no result.

    Those lie beyond it, on this ``side``. Ties count half, as does the observed sample, which
    keeps a p-value from being zero.
    """

    def counts(ends: tuple[int, int]) -> np.ndarray:
        drawn = scipy.special.ndtri(answers(job, np.arange(*ends), [method]).significance[method])
        gaps = np.clip(drawn, -_FURTHEST, _FURTHEST) - np.clip(observed, -_FURTHEST, _FURTHEST)
        gaps = np.where(lost := np.isnan(drawn), side, gaps)
        return np.array([np.sum(gaps < -_TIE) + np.sum(np.abs(gaps) <= _TIE) / 2, lost.sum()])

    workers = len(worker_devices()) if total > _FEWEST_SHARED else 1
    parts = workers * math.ceil(total / (workers * capacity_of_kernel(job)))
    below, lost = np.sum([*spread(counts, pairwise(np.arange(parts + 1) * total // parts))], axis=0)
    return float((below + 0.5) / (total + 1)), int(lost)


class _BootstrapCurve(Curve):
    """At each value, the statistic is referred to its distribution under the constrained fit.

    Every value uses the same random numbers, so the curve is smooth enough to invert.
    """

    tolerance = 2e-3  # well inside the Monte Carlo error
    _raises = False  # if too many samples have no result

    def __init__(self, batch: Batch, options: Bootstrap) -> None:
        self._batch, self._options = batch, options
        self._method = "r" if options.statistic == "r" else RSTAR_OR_R
        self._plain = LikelihoodCurve(batch, options.statistic)
        for name in ("estimate", "standard_error", "status", "bounds", "side", "origin"):
            setattr(self, name, getattr(self._plain, name))

    @abstractmethod
    def _job(self, row: int, x: np.ndarray, value: float) -> Job:
        """A planned one, which draws at ``x``."""

    def _significance(self, row: int, x: np.ndarray, value: float, observed: float) -> float:
        if self._method == "r" and not np.isnan(exact := enumerated_share(self._batch, row, x)):
            return exact
        job, total = self._job(row, x, value), self._options.replications
        share, lost = share_below(job, self._method, total, observed, np.copysign(1.0, observed))
        if self._raises:
            require_few_losses(lost, total)
        return np.nan if lost > MOST_LOST * total else share

    def first_trials(self, rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
        # The likelihood's own limits cost nothing beside a simulation, and lie nearer.
        near = find_limits(LikelihoodCurve(self._batch, RSTAR_OR_R), rows, targets)
        usable = (near.status == OK) & ~near.at_edge
        return np.where(usable, near.value, super().first_trials(rows, targets))

    def read(self, rows: np.ndarray, values: np.ndarray, side: np.ndarray) -> Reading:
        found = self._plain.path.at(rows, values)
        plain, shares = self._plain.reading_of(found, rows, side), np.full(len(rows), np.nan)
        for k in np.flatnonzero(plain.status == OK):
            shares[k] = self._significance(rows[k], found.x[k], values[k], plain.statistic[k])
        cause = np.where(plain.status, plain.status, Status.METHOD_UNDEFINED)
        return reading(scipy.special.ndtri(shares), cause, found.slope)


class FitBootstrap(_BootstrapCurve):
    """That of a single fit."""

    _raises, _kernel = True, "auto"

    def require_resolution(self, confidence_level: float) -> None:
        """Refuse a level whose tails the simulation cannot see."""
        tail, total = (1 - probability(confidence_level)) / 2, self._options.replications
        if tail * total < _FEWEST_IN_A_TAIL or confidence_level > 0.9999:
            raise ArgumentError(
                f"{total} replications cannot resolve a level of {confidence_level}; "
                "lower it, or pass method=tangent.Bootstrap(replications=...)."
            )

    def _unplanned(self, x: np.ndarray, value: float) -> Job:
        return job_at(self._batch, x, value, self._options.seed, [self._method])

    @cached_property
    def _search(self) -> str:
        """One pilot, at the estimate, settles whether any value needs the full search."""
        x, total = self._batch.maxima.foot[0], self._options.replications
        planned = pilot.planned(self._unplanned(x, self.origin[0]), x, total, "auto", "auto")
        return "global" if planned.start is None or planned.leaps is not None else "local"

    def _job(self, row: int, x: np.ndarray, value: float) -> Job:
        total = self._options.replications
        return pilot.planned(self._unplanned(x, value), x, total, self._search, self._kernel)

    def first_trials(self, rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
        if not may_be_enumerated(self._batch.problem):
            job = self._unplanned(self._batch.maxima.foot[0], self.origin[0])
            total = _STUDIES_FOR_A_LIMIT * len(rows) * self._options.replications
            self._kernel = pilot.quicker_kernel(job, total)
        return super().first_trials(rows, targets)


class StudyBootstrap(_BootstrapCurve):
    """That of each replication in a batch, by the study's own plan.

    Each has random numbers of its own. With the same for all, one bootstrap's luck would shift the
    whole study, and its Monte Carlo error would not show that.
    """

    def __init__(
        self, job: Job, options: Bootstrap, batch: Batch, y: Any, indices: np.ndarray
    ) -> None:
        super().__init__(batch, options)
        self._y, self._indices, design = y, indices, job.design
        if design.generator is not design.model:  # the pilot has checked other draws than these
            n = sampler_of(job).problem.cached(size_argument)
            job = job._replace(rewrites=job.rewrites._replace(draws=False))
            design = design._replace(generator=design.model, n=n)
        plan = job.plan and job.plan._replace(probes=np.array(False))
        self._study = job._replace(design=design, levels=(), lattice=0.0, plan=plan)

    def _job(self, row: int, x: np.ndarray, value: float) -> Job:
        design, outer = self._study.design, self._study.inputs
        seed = np.random.SeedSequence([*outer.key, self._indices[row], self._options.seed])
        state = state_at(design.model, x, design.n, outer.covariates, take(self._y, row))
        inputs = Inputs(seed.generate_state(2), state, outer.covariates, value)
        return self._study._replace(inputs=jax.tree.map(np.asarray, inputs))
