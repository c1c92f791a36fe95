"""The constrained parametric bootstrap of r or r*, as a curve."""

from functools import cached_property

import numpy as np
import scipy

from .._base.errors import ArgumentError, ConvergenceError
from .._base.methods import RSTAR_OR_R, Bootstrap
from .._base.options import probability
from .._base.status import Status
from .._method.tails import normal_statistic
from .._simulation import pilot
from .._simulation.design import Job
from .._simulation.resampling import MOST_LOST, enumerated_share, may_be_enumerated
from .._simulation.simulate import job_at, study_of
from .._simulation.study import Study
from .._stepwise.batch import Batch
from .._stepwise.curves import Curve, Reading, reading
from .._stepwise.likelihood_curve import LikelihoodCurve
from .._stepwise.limits import find_limits
from .._stepwise.path import path_of

_FEWEST_IN_A_TAIL = 5
_STUDIES_FOR_A_LIMIT = 4


def require_few_losses(lost: int, total: int) -> None:
    """Samples with no result count as extreme, which is safe, but useless if they are many."""
    if lost > MOST_LOST * total:
        raise ConvergenceError(
            f"{lost} of {total} bootstrap samples could not be fitted, which is too many to tell "
            "the tails. `simulate` at the fitted parameters names the causes."
        )


def share_below(study: Study, statistic: float, side: float) -> float:
    """The share of a study of one method that lies below a normal statistic. Its failures lie
    beyond, on this ``side``."""
    require_few_losses(study.failures, study.replications)
    valid = study.replications - study.failures
    count = study.distribution(statistic).to_numpy().item() * valid + study.failures * (side < 0)
    # Half an observation on each side keeps a p-value from being zero.
    return float((count + 0.5) / (study.replications + 1))


class BootstrapCurve(Curve):
    """At each value, the statistic is referred to its distribution under the constrained fit.

    Every value uses the same random numbers, so the curve is smooth enough to invert.
    """

    tolerance = 2e-3  # well inside the Monte Carlo error

    def __init__(self, batch: Batch, options: Bootstrap) -> None:
        self._batch, self._seed = batch, options.seed
        self._replications = options.replications
        # A sample with no r* has r in its place.
        self._statistic = "r" if options.statistic == "r" else RSTAR_OR_R
        self._kernel = "auto"
        self.estimate, self.standard_error = batch.estimate, batch.fit.standard_error
        self.origin, self.side = batch.origin, batch.side
        self.status, self.bounds = batch.fit.status, batch.bounds
        if options.statistic == "rstar":
            self.status = LikelihoodCurve(batch, "rstar").status

    def require_resolution(self, confidence_level: float) -> None:
        """Refuse a level whose tails the simulation cannot see."""
        tail = (1 - probability(confidence_level)) / 2
        if tail * self._replications < _FEWEST_IN_A_TAIL or confidence_level > 0.9999:
            raise ArgumentError(
                f"{self._replications} replications cannot resolve a level of {confidence_level}; "
                "lower it, or pass method=tangent.Bootstrap(replications=...)."
            )

    def _job(self, x: np.ndarray, value: float) -> Job:
        return job_at(self._batch, x, value, self._seed, [self._statistic])

    @cached_property
    def _search(self) -> str:
        """One pilot, at the estimate, settles whether any value needs the full search."""
        x = self._batch.maxima.foot[0]
        planned = pilot.planned(self._job(x, self.origin[0]), x, self._replications, "auto", "auto")
        return "global" if planned.start is None or planned.leaps is not None else "local"

    def _significance(self, x: np.ndarray, value: float, r: float) -> float:
        if self._statistic == "r" and not np.isnan(exact := enumerated_share(self._batch, 0, x)):
            return exact
        study = study_of(self._job(x, value), x, self._replications, self._search, self._kernel)
        return share_below(study, r, r)

    def first_trials(self, rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
        if not may_be_enumerated(self._batch.problem):
            job = self._job(self._batch.maxima.foot[0], self.origin[0])
            total = _STUDIES_FOR_A_LIMIT * len(rows) * self._replications
            self._kernel = pilot.quicker_kernel(job, total)
        # The likelihood's own limits cost nothing beside a simulation, and lie nearer.
        near = find_limits(LikelihoodCurve(self._batch, RSTAR_OR_R), rows, targets)
        usable = (near.status == Status.OK) & ~near.at_edge
        return np.where(usable, near.value, super().first_trials(rows, targets))

    def read(self, rows: np.ndarray, values: np.ndarray, side: np.ndarray) -> Reading:
        found = path_of(self._batch).at(rows, values)
        shares = [
            np.nan if np.isnan(r) else self._significance(x, value, r)
            for x, value, r in zip(
                found.x,
                values,
                normal_statistic(found, self._statistic.replace(RSTAR_OR_R, "rstar")),
                strict=True,
            )
        ]
        return reading(scipy.special.ndtri(np.array(shares)), found.status, found.slope)
