"""The methods of a study that are not one fit of the likelihood."""

import inspect
import threading
from collections import Counter
from typing import Any

import jax
import numpy as np
import scipy

from .._base.errors import ModelError
from .._base.methods import RSTAR_OR_R, Bootstrap, IntervalMethod
from .._base.status import OK, Status
from .._model.data import Data, take
from .._model.sampler import size_argument
from .._stepwise.batch import Batch
from .._stepwise.curves import Curve, Reading, reading
from .._stepwise.likelihood_curve import LikelihoodCurve
from .._stepwise.path import path_of
from .answers import answers
from .design import Inputs, Job
from .drawing import state_at
from .replications import sampler_of
from .resampling import MOST_LOST, enumerated_share

_LONGEST_MESSAGE = 300
_TIE = 2e-4  # between two statistics of the same counts, which other ascents found
_AT_ONCE = 2048  # of a bootstrap's samples

_one_at_a_time = threading.RLock()  # plain Python gains nothing from threads, and may not be safe


def _arguments(method: IntervalMethod, covariates: Any) -> tuple[Any, ...]:
    """The covariates, if there are any and the function takes them."""
    try:
        inspect.signature(method.function).bind(None, None)
    except TypeError:
        return ()
    except ValueError:  # it has no signature
        pass
    return () if covariates is None else (covariates,)


def _pair(method: IntervalMethod, found: Any) -> np.ndarray:
    try:
        return np.asarray(found, float).reshape(2)
    except (TypeError, ValueError):
        raise ModelError(
            f"Method {method.name!r} must return two numbers, (low, high), not {found!r:.100}."
        ) from None


def intervals_of(method: IntervalMethod, data: Data) -> tuple[np.ndarray, Counter[str]]:
    """A row of lower and a row of upper limits, NaN where it fails; and what it raised."""
    count, extra = len(jax.tree.leaves(data.y)[0]), _arguments(method, data.covariates)
    limits, messages = np.full((2, count), np.nan), Counter[str]()
    with _one_at_a_time:
        for row in range(count):
            # Copies, so that a function which sorts its data spoils them for no other.
            arguments = jax.tree.map(np.array, (take(data.y, row), *extra))
            try:
                found = method.function(*arguments)
            except Exception as error:
                text = f"{type(error).__name__}: {error}"[:_LONGEST_MESSAGE]
                messages[f"{method.name} raised {text}"] += 1
            else:
                limits[:, row] = _pair(method, found)
    return np.where(limits[0] <= limits[1], limits, np.nan), messages


class Resampled(Curve):
    """The constrained bootstrap of each replication in a batch.

    Each has random numbers of its own. With the same for all, one bootstrap's luck would shift the
    whole study, and its Monte Carlo error would not show that.
    """

    tolerance = 2e-3  # well inside the Monte Carlo error

    def __init__(
        self, job: Job, options: Bootstrap, batch: Batch, y: Any, indices: np.ndarray
    ) -> None:
        self._options, self._batch, self._y, self._indices = options, batch, y, indices
        self._plain = LikelihoodCurve(batch, options.statistic)
        for name in ("estimate", "standard_error", "status", "bounds", "side", "origin"):
            setattr(self, name, getattr(self._plain, name))
        design = job.design
        if design.generator is not design.model:  # the pilot has checked other draws than these
            n = sampler_of(job).problem.cached(size_argument)
            job = job._replace(rewrites=job.rewrites._replace(draws=False))
            design = design._replace(generator=design.model, n=n)
        plan = job.plan and job.plan._replace(probes=np.array(False))
        self._job = job._replace(design=design, levels=(), plan=plan)

    def _statistics(self, row: int, x: np.ndarray, value: float) -> np.ndarray:
        design, outer, total = self._job.design, self._job.inputs, self._options.replications
        seed = np.random.SeedSequence([*outer.key, self._indices[row], self._options.seed])
        state = state_at(design.model, x, design.n, outer.covariates, take(self._y, row))
        inputs = Inputs(seed.generate_state(2), state, outer.covariates, value)
        job = self._job._replace(inputs=jax.tree.map(np.asarray, inputs))
        method = "r" if self._options.statistic == "r" else RSTAR_OR_R
        parts = np.array_split(np.arange(total), -(-total // _AT_ONCE))
        found = [answers(job, part, [method]).significance[method] for part in parts]
        return scipy.special.ndtri(np.concatenate(found))

    def _share_below(self, row: int, x: np.ndarray, value: float, observed: float) -> float:
        """Ties count half, as does the observed sample. Failures count as extreme."""
        is_of_r = self._options.statistic == "r"
        if is_of_r and not np.isnan(exact := enumerated_share(self._batch, row, x)):
            return exact
        drawn = self._statistics(row, x, value)
        if (lost := np.isnan(drawn)).mean() > MOST_LOST:
            return np.nan
        gaps = np.where(lost, observed, np.clip(drawn, -8, 8) - np.clip(observed, -8, 8))
        below = np.sum(gaps < -_TIE) + np.sum(np.abs(gaps) <= _TIE) / 2
        return float((below + 0.5) / (len(drawn) + 1))

    def read(self, rows: np.ndarray, values: np.ndarray, side: np.ndarray) -> Reading:
        found = path_of(self._batch).at(rows, values)
        plain, shares = self._plain.reading_of(found, rows, side), np.full(len(rows), np.nan)
        for k in np.flatnonzero(plain.status == OK):
            shares[k] = self._share_below(rows[k], found.x[k], values[k], plain.statistic[k])
        cause = np.where(plain.status, plain.status, Status.METHOD_UNDEFINED)
        return reading(scipy.special.ndtri(shares), cause, found.slope)
