"""Significance functions of many data sets, on the normal scale, behind one interface."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from .._base.errors import ModelError
from .._base.methods import BOOTSTRAP, INTEGRATED, Approximation, Method
from .._base.status import OK, Status
from .._model.data import Data, put


class Reading(NamedTuple):
    """A statistic at some values. It is NaN where the status is not ``OK``."""

    statistic: np.ndarray
    status: np.ndarray
    slope: np.ndarray  # tends to zero as a value nears the edge of the interest's range
    fell_back: np.ndarray  # r stands in for r*
    strained: np.ndarray  # r* is too far from r to trust
    integrated: np.ndarray  # the integral has a share in it
    simulated: np.ndarray  # the bootstrap has


class Limits(NamedTuple):
    """Roots. Where none lies inside the interest's range, its edge, which may be infinite."""

    value: np.ndarray
    at_edge: np.ndarray
    status: np.ndarray
    fell_back: np.ndarray
    strained: np.ndarray
    integrated: np.ndarray
    simulated: np.ndarray


def no_limits(status: np.ndarray) -> Limits:
    """Limits that are yet to be found."""
    at_edge, *marks = np.zeros((5, len(status)), bool)
    return Limits(np.full(len(status), np.nan), at_edge, np.array(status), *marks)


def reading(
    statistic: np.ndarray, cause: np.ndarray | int, slope: np.ndarray | None = None
) -> Reading:
    """A reading that has failed, for this cause, wherever the statistic is NaN."""
    status = np.where(np.isnan(statistic), cause, OK)
    slope = np.ones(len(statistic)) if slope is None else slope
    return Reading(statistic, status, slope, *np.zeros((4, len(statistic)), bool))


def are_roots(results: Sequence[Limits | Reading]) -> np.ndarray:
    """By result and row, whether a statistic was found there. At an edge none was."""
    return np.array([(own.status == OK) & ~getattr(own, "at_edge", np.False_) for own in results])


def methods_of(*results: Limits | Reading) -> np.ndarray:
    """For each row, the method behind these results of the default."""
    counts = are_roots(results) | ~are_roots(results).any(axis=0)
    marks = [
        np.any([getattr(own, mark) for own in results], axis=0, where=counts)
        for mark in ("fell_back", "simulated", "integrated")
    ]
    return np.select(marks, ["r", BOOTSTRAP, INTEGRATED], "rstar")


def _unbounded(count: int) -> np.ndarray:
    return np.repeat([[-np.inf], [np.inf]], count, axis=1)


class Curve(ABC):
    """For each data set, a statistic that falls as the tested value grows."""

    estimate: np.ndarray
    standard_error: np.ndarray
    status: np.ndarray
    cautions: Mapping[str, np.ndarray] = {}
    bounds: (
        np.ndarray
    )  # a row of lower and a row of upper ends of the interest; infinite if unknown
    # If an estimate may be an end of that range: -1, 0 or 1 for which, and an ordinary value.
    side: np.ndarray | None = None
    origin: np.ndarray
    linear = False  # the statistic is (estimate - value) / standard error
    tolerance = 1e-10  # of the statistic at a limit

    def first_trials(self, rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Where to start looking for the targets."""
        origin = self.estimate if self.side is None else self.origin
        return origin[rows] - targets * self.standard_error[rows]

    def by_parts(self, rows: np.ndarray) -> list[tuple["Curve", np.ndarray, np.ndarray]] | None:
        """If other curves do the work: each, with the places and its own numbers of its rows."""
        return None

    def limits(self, rows: np.ndarray, targets: np.ndarray) -> Limits | None:
        """If it has a way of its own to find them."""
        return None

    @abstractmethod
    def read(self, rows: np.ndarray, values: np.ndarray, side: np.ndarray) -> Reading:
        """The statistic. For counts, ``side`` is 1 to bound from below and -1 from above."""


class PlugInCurve(Curve):
    """A `Method`, on data sets of one shape."""

    def __init__(self, method: Method, data: Data, count: int) -> None:
        with np.errstate(all="ignore"):  # what has no value is NaN, and gets a status
            found = method.function(data.y, *[data.covariates] * (data.covariates is not None))
        if not isinstance(found, Approximation) or not (
            np.shape(found.estimate) == np.shape(found.standard_error) == (count,)
        ):
            raise ModelError(
                f"Method {method.name!r} must return an Approximation with one estimate and "
                "one standard error for each data set."
            )
        valid = np.isfinite(found.estimate) & (np.asarray(found.standard_error) > 0)
        self.status = np.where(valid, OK, Status.METHOD_UNDEFINED)
        self.estimate = np.where(valid, found.estimate, np.nan)
        self.standard_error = np.where(valid, found.standard_error, np.nan)
        self.cautions, self.bounds = found.cautions, _unbounded(count)
        self.linear = found.statistic is None
        self._statistic = found.statistic

    def read(self, rows: np.ndarray, values: np.ndarray, side: np.ndarray) -> Reading:
        statistic = (self.estimate[rows] - values) / self.standard_error[rows]
        valid = ~np.isnan(statistic)
        if self._statistic is not None and valid.any():
            with np.errstate(all="ignore"):
                statistic[valid] = self._statistic(values[valid], rows[valid])
        return reading(statistic, Status.METHOD_UNDEFINED)


class JoinedCurve(Curve):
    """Curves that each cover some of the data sets. Those in none have bad data."""

    def __init__(self, parts: Sequence[tuple[np.ndarray, Curve]], count: int) -> None:
        self._curves = [curve for _, curve in parts]
        self._part, self._row = np.full(count, -1), np.zeros(count, int)
        self.estimate, self.standard_error = np.full((2, count), np.nan)
        self.status, self.bounds = np.full(count, Status.BAD_DATA.value), _unbounded(count)
        cautions: dict[str, np.ndarray] = {}
        for number, (members, curve) in enumerate(parts):
            self._part[members], self._row[members] = number, np.arange(len(members))
            self.estimate[members] = curve.estimate
            self.standard_error[members] = curve.standard_error
            self.status[members] = curve.status
            self.bounds[:, members], self.linear = curve.bounds, curve.linear
            for text, flags in curve.cautions.items():
                cautions.setdefault(text, np.zeros(count, bool))[members] = flags
        self.cautions = cautions

    def _shares(self, rows: np.ndarray) -> Iterator[tuple[Curve, np.ndarray]]:
        for number, curve in enumerate(self._curves):
            if (own := np.flatnonzero(self._part[rows] == number)).size:
                yield curve, own

    def by_parts(self, rows: np.ndarray) -> list[tuple[Curve, np.ndarray, np.ndarray]]:
        return [(curve, own, self._row[rows[own]]) for curve, own in self._shares(rows)]

    def read(self, rows: np.ndarray, values: np.ndarray, side: np.ndarray) -> Reading:
        result = reading(np.full(len(rows), np.nan), Status.BAD_DATA)
        for curve, own in self._shares(rows):
            put(result, own, curve.read(self._row[rows[own]], values[own], side[own]))
        return result


def significance(curve: Curve, rows: np.ndarray, values: np.ndarray) -> Reading:
    """The reading behind the significance function."""
    side = np.where(values > curve.estimate[rows], -1, 1)
    found = curve.read(rows, values, side)
    # Data that lie unusually near an end of the range are no evidence against it.
    is_idle = (values == curve.bounds[:, rows]).any(axis=0) & (side * found.statistic < 0)
    return found._replace(statistic=np.where(is_idle & found.simulated, 0.0, found.statistic))


def pvalues(
    curve: Curve, rows: np.ndarray, values: np.ndarray, alternative: str
) -> tuple[np.ndarray, Reading]:
    """P-values, and the reading they come from."""
    if alternative == "two-sided":
        found = significance(curve, rows, values)
        return 2 * scipy.special.ndtr(-np.abs(found.statistic)), found
    side = 1 if alternative == "greater" else -1
    found = curve.read(rows, values, np.full(len(rows), side))
    return scipy.special.ndtr(-side * found.statistic), found
