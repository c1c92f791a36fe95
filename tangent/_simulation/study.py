"""The result of a simulation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from .._base.errors import ArgumentError
from .._base.options import finite_values, probability, require_alternative
from .._base.status import Status
from .._display import figures
from .._display.report import Report, Reported, frame
from .tally import BINS, Tally, share_below

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
_ONE_BIN = 1 - 1e-6  # less the rounding of a tail that was found by subtraction


class Study(Reported):
    """How each method behaved over many simulated data sets. Made by `simulate`.

    A method's rates are shares of the replications in which it gave an answer, and every table
    has a ``failures`` column for the rest. Tables are DataFrames, so ``to_csv`` and ``to_latex``
    export them.

    Attributes
    ----------
    replications
        How many data sets were drawn.
    failures
        In how many of them any method failed.
    failure_causes
        Those failures by `Status` label.
    cautions
        How often each caution of a plug-in method applied.
    methods, n, value
        The methods' names, the sample size and the tested value.
    kernel, rewrites
        What really ran: ``"fused"`` or ``"stepwise"``, and the names of the rewrites that made it
        quicker. After a resume, they describe the last run; ``kernel`` is None if a finished
        checkpoint has no record of it.
    """

    def __init__(
        self, tally: Tally, methods: Sequence[str], levels: Sequence[float], n: Any, value: Any
    ) -> None:
        self._tally, self._levels = tally, list(levels)
        self._valid = tally.counts.sum(axis=1)
        self.methods, self.n, self.value = tuple(methods), n, value
        self.kernel, self.rewrites = tally.kernel, tally.rewrites
        self.replications = int(tally.replications)
        self.failures = int(tally.causes.sum())
        self.failure_causes = {s.label: int(tally.causes[s]) for s in Status if tally.causes[s]}
        self.cautions = {text: count for text, count in tally.cautions.items() if count}

    def _tails(self, tail: float) -> tuple[np.ndarray, np.ndarray]:
        """The shares with the tested value below, and above, the interval."""
        if tail * BINS < _ONE_BIN:
            raise ArgumentError(f"A study resolves tails down to {1 / BINS:g}, not {tail:g}.")
        counts = self._tally.counts
        return share_below(counts[:, ::-1], tail), share_below(counts, tail)

    def _table(self, rates: dict[str, np.ndarray], **others: np.ndarray) -> pd.DataFrame:
        errors = {
            f"{k}_se": np.sqrt(p * (1 - p) / np.maximum(self._valid, 1)) for k, p in rates.items()
        }
        failures = {"failures": self._tally.failures.sum(axis=1)}
        return frame(rates | others | errors | failures, self.methods, "method")

    def coverage(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Coverage of the tested value and the two tail errors, with Monte Carlo errors.

        Parameters
        ----------
        confidence_level
            Counts are exact for a level with up to four decimals.

        Returns
        -------
        pandas.DataFrame
            A row for each method. ``lower_error`` is the share with the value below the interval.
            ``average_bias`` is the mean distance of the tail errors from their nominal size, and
            ``symmetry`` the larger over the smaller.
        """
        tail = (1 - probability(confidence_level)) / 2
        lower, upper = self._tails(tail)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.maximum(lower, upper) / np.minimum(lower, upper)
        return self._table(
            {"coverage": 1 - lower - upper, "lower_error": lower, "upper_error": upper},
            average_bias=(np.abs(lower - tail) + np.abs(upper - tail)) / 2,
            symmetry=np.where(lower == upper, 1.0, ratio),
        )

    def rejection_rate(self, alpha: float = 0.05, alternative: str = "two-sided") -> pd.DataFrame:
        """How often the tested value was rejected: the level if it is true, else the power.

        Parameters
        ----------
        alpha
            The nominal level of the test.
        alternative
            ``"two-sided"``, ``"less"`` or ``"greater"``, as in SciPy.

        Returns
        -------
        pandas.DataFrame
            A row for each method, with a Monte Carlo error.
        """
        require_alternative(alternative)
        alpha = probability(alpha, "alpha")
        greater, less = self._tails(alpha / 2 if alternative == "two-sided" else alpha)
        rates = {"two-sided": greater + less, "greater": greater, "less": less}
        return self._table({"rejection_rate": rates[alternative]})

    def length(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The mean length of the finite intervals, and how many were ``infinite`` or failed.

        Parameters
        ----------
        confidence_level
            One of those given to `simulate` as ``lengths``.

        Returns
        -------
        pandas.DataFrame
            A row for each method.
        """
        if confidence_level not in self._levels:
            raise ArgumentError(f"Run simulate with lengths={confidence_level} to measure lengths.")
        finite, infinite, total, squares = self._tally.lengths[
            :, self._levels.index(confidence_level)
        ].T
        count = np.where(finite > 0, finite, np.nan)
        mean = total / count
        columns = {
            "length": mean,
            "length_se": np.sqrt(np.maximum(squares / count - mean**2, 0.0) / count),
            "infinite": infinite.astype(int),
            "failures": (self.replications - finite - infinite).astype(int),
        }
        return frame(columns, self.methods, "method")

    def distribution(self, statistic: Any) -> pd.DataFrame:
        """Each method's distribution function at these values of a standard normal statistic.

        Parameters
        ----------
        statistic
            A number or an array.

        Returns
        -------
        pandas.DataFrame
            A row for each value, and a column for each method.
        """
        points = finite_values(statistic, "statistic").ravel()
        shares = share_below(self._tally.counts, scipy.special.ndtr(points))
        return frame(dict(zip(self.methods, shares, strict=True)), points.tolist(), "statistic")

    def plot(self, *, ax: Axes | None = None, **options: Any) -> Axes:
        """A normal quantile plot.

        Parameters
        ----------
        ax, **options
            As in `tangent.plots.quantiles`.

        Returns
        -------
        matplotlib.axes.Axes
            Those that were drawn on.
        """
        return quantiles(self, ax=ax, **options)

    def _report(self) -> Report:
        columns = ["coverage", "lower_error", "upper_error", "coverage_se"]
        return self._reported(f"intervals for {self.value:.6g}", columns)

    def _reported(self, subject: str, columns: list[str]) -> Report:
        table = self.coverage()[columns]
        causes = ", ".join(f"{cause}: {count:,}" for cause, count in self.failure_causes.items())
        notes = [f"Failed replications: {self.failures:,}" + (f" ({causes})." if causes else ".")]
        notes += [f"In {count:,} replications, {text}" for text, count in self.cautions.items()]
        heading = f"95% {subject}, in {self.replications:,} samples of size {self.n}"
        return Report(heading, table.map("{:.4f}".format), notes)


def quantiles(
    study: Study, methods: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Each statistic's simulated quantiles against the standard normal's, over the diagonal.

    Parameters
    ----------
    study
        From `simulate`.
    methods
        The names of those to draw; by default all.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    matplotlib.axes.Axes
        Those that were drawn on.
    """
    shares = study.distribution(np.linspace(-3.5, 3.5, 141))
    return figures.quantiles(shares, methods, study.replications, ax)
