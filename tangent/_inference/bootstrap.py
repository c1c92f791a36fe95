"""The constrained parametric bootstrap of r or r*, as a curve."""

from functools import cached_property

import numpy as np
import scipy

from .._base.cautions import Caution, warn
from .._base.errors import ArgumentError
from .._base.methods import AUTO, Bootstrap
from .._base.options import probability
from .._base.status import Status
from .._method.tails import normal_statistic
from .._simulation import pilot
from .._simulation.design import Job
from .._simulation.simulate import job_at, study_of
from .._simulation.study import Study
from .._stepwise.batch import Batch
from .._stepwise.curves import Curve, Reading, reading
from .._stepwise.likelihood_curve import LikelihoodCurve
from .._stepwise.limits import find_limits
from .._stepwise.profile import deviates

_FEWEST_IN_A_TAIL = 5
_STUDIES_FOR_A_LIMIT = 4
_TOLERATED_FAILURES = 0.001


def _lost_many(study: Study) -> bool:
    return study.failures > _TOLERATED_FAILURES * study.replications


def warn_of_losses(lost: int, total: int) -> None:
    """If more than a few bootstrap samples have no result."""
    if lost > _TOLERATED_FAILURES * total:
        text = (
            f"{lost} of {total} bootstrap samples could not be fitted; the result is conditional "
            "on a successful fit."
        )
        warn(Caution(text, "bootstrap failures"))


def checked_share(study: Study, statistic: float, warns: bool = True) -> float:
    """The share of a study of one method that lies below a normal statistic."""
    warn_of_losses(study.failures * warns, study.replications)
    valid = study.replications - study.failures
    # Half an observation on each side keeps a p-value from being zero.
    return float((study.distribution(statistic).to_numpy().item() * valid + 0.5) / (valid + 1))


class BootstrapCurve(Curve):
    """At each value, the statistic is referred to its distribution under the constrained fit.

    Every value uses the same random numbers, so the curve is smooth enough to invert.
    """

    tolerance = 2e-3  # well inside the Monte Carlo error

    def __init__(self, batch: Batch, options: Bootstrap) -> None:
        self._batch, self._seed = batch, options.seed
        self._replications = options.replications
        self._statistic, self._warned = options.statistic, False
        self._kernel = "auto"
        self.estimate, self.standard_error = batch.fit.estimate, batch.fit.standard_error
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
        x = self._batch.fit.x[0]
        planned = pilot.planned(
            self._job(x, self.estimate[0]), x, self._replications, "auto", "auto"
        )
        return "global" if planned.start is None or planned.leaps is not None else "local"

    def _significance(self, x: np.ndarray, value: float, r: float) -> float:
        study = study_of(self._job(x, value), x, self._replications, self._search, self._kernel)
        warns, self._warned = not self._warned, self._warned or _lost_many(study)
        return checked_share(study, r, warns)

    def approach(
        self, rows: np.ndarray, values: np.ndarray, targets: np.ndarray
    ) -> tuple[np.ndarray, Reading]:
        job = self._job(self._batch.fit.x[0], self.estimate[0])
        total = _STUDIES_FOR_A_LIMIT * len(rows) * self._replications
        self._kernel = pilot.quicker_kernel(job, total)
        # The likelihood's own limits cost nothing beside a simulation, and lie nearer.
        near = find_limits(LikelihoodCurve(self._batch, AUTO), rows, targets)
        usable = (near.status == Status.OK) & ~near.at_edge
        return super().approach(rows, np.where(usable, near.value, values), targets)

    def read(self, rows: np.ndarray, values: np.ndarray, side: np.ndarray, rescue: bool) -> Reading:
        found = deviates(self._batch, rows, values, rescue)
        shares = [
            np.nan if np.isnan(r) else self._significance(x, value, r)
            for x, value, r in zip(
                found.x, values, normal_statistic(found, self._statistic), strict=True
            )
        ]
        return reading(scipy.special.ndtri(np.array(shares)), found.status, found.slope)
