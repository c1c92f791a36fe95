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
from .._display.report import Report, Reported, frame, labels
from .design import Job
from .estimates import measures
from .tally import BINS, Tally, share_below

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
_ONE_BIN = 1 - 1e-6  # less the rounding of a tail that was found by subtraction
_LEFT_OUT = (
    "auto was left out: it often needs an integral or a bootstrap here, which is slow, so its row "
    "is from the first {:,}. Name it in `methods` to run it on all."
)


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
        How often each caution of a method applied, and how often a rival raised each exception.
    methods, n, value, true_value
        The methods' names, the sample size, the tested value and the interest's true value.
    kernel, rewrites
        What really ran: ``"fused"`` or ``"stepwise"``, and the names of the rewrites that made it
        quicker. After a resume, they describe the last run; ``kernel`` is None if a finished
        checkpoint has no record of it.
    """

    def __init__(self, tally: Tally, job: Job) -> None:
        self._tally, self._levels = tally, list(job.levels)
        self._valid, self._own_levels = tally.counts.sum(axis=1), job.design.own_levels
        self.methods, self.n, self.true_value = (
            tuple(job.design.names),
            job.design.n,
            job.true_value,
        )
        self.value: Any = job.inputs.value if job.inputs.value.ndim else float(job.inputs.value)
        self.kernel, self.rewrites = tally.kernel, tally.rewrites
        self.replications = int(tally.replications)
        self.failures = int(tally.causes.sum())
        self.failure_causes = {s.label: int(tally.causes[s]) for s in Status if tally.causes[s]}
        self.cautions = dict(tally.cautions + tally.messages)
        if tally.auto_until:
            self.cautions[_LEFT_OUT.format(tally.auto_until)] = self.replications - tally.auto_until

    def _answers_at(self, level: float) -> np.ndarray:
        """1 for each method that has this level, and NaN for the others."""
        own = np.array([self._own_levels.get(method, level) for method in self.methods])
        return np.where(np.isclose(own, level, rtol=0, atol=1e-9), 1.0, np.nan)

    def _tails(self, tail: float) -> tuple[np.ndarray, np.ndarray]:
        """The shares with the tested value below, and above, the interval."""
        if tail * BINS < _ONE_BIN:
            raise ArgumentError(f"A study resolves tails down to {1 / BINS:g}, not {tail:g}.")
        counts, known = self._tally.counts, self._answers_at(1 - 2 * tail)
        return known * share_below(counts[:, ::-1], tail), known * share_below(counts, tail)

    def _table(self, rates: dict[str, np.ndarray], **others: np.ndarray) -> pd.DataFrame:
        rates = {k: np.clip(p, 0.0, 1.0) for k, p in rates.items()}  # a sum may round past them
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
        sums = self._tally.lengths[:, self._levels.index(confidence_level)]
        finite, infinite, total, squares = sums.astype(float).T
        tried = self._valid + self._tally.failures.sum(axis=1)
        count = np.where(finite > 0, finite, np.nan)
        mean = total / count
        columns = {
            "length": mean,
            "length_se": np.sqrt(np.maximum(squares / count - mean**2, 0.0) / count),
            "infinite": infinite.astype(int),
            "failures": (tried - finite - infinite).astype(int),
        }
        return frame(columns, self.methods, "method")

    def estimates(self) -> pd.DataFrame:
        """How each estimator errs, with Monte Carlo errors in the ``_se`` columns.

        An infinite estimate is counted in ``infinite``. It takes its place in ``median_bias`` and
        ``below``, and is left out of ``bias``, ``sd`` and ``rmse``, which it would make infinite.

        Returns
        -------
        pandas.DataFrame
            A row for ``"mle"``, and one for each plug-in method. ``below`` is the share of
            estimates under the truth. ``mean_standard_error`` is the mean of those that exist.
            ``median_bias`` is rounded to within 0.05% of itself.

        References
        ----------
        Morris, White and Crowther (2019), *Statistics in Medicine* 38.
        """
        if (tallied := self._tally.estimates) is None:
            raise ArgumentError(
                "This study's estimates are absent: its checkpoint is from an earlier release, "
                "which did not tally them. Run it again without that file."
            )
        if not tallied:
            raise ArgumentError(
                "This study has no estimates. They need a scalar interest with a finite true "
                "value, and a method that gives more than an interval."
            )
        rows = [measures(own, self.replications) for own in tallied.values()]
        return frame(rows, list(tallied), "method")

    def to_frame(self) -> pd.DataFrame:
        """A row for each replication, if `simulate` was told to ``keep`` them.

        Returns
        -------
        pandas.DataFrame
            ``estimate`` and ``standard_error``; ``status``, which names the first failure of any
            method; and under each method's name its significance at the tested value. A plug-in
            method adds ``NAME_estimate`` and ``NAME_standard_error``. One from an interval adds
            ``NAME_low`` and ``NAME_high``, and its significance is 1, 0.5 or 0 as the value lies
            below, inside or above.
        """
        if self._tally.rows is None:
            raise ArgumentError("The replications are absent; run simulate with keep=True.")
        columns: dict[str, Any] = {k: np.concatenate(own) for k, own in self._tally.rows.items()}
        columns["status"] = labels(columns["status"].astype(int))
        return frame(columns, range(self.replications), "replication")

    def distribution(self, statistic: Any) -> pd.DataFrame:
        """Each method's distribution function at these values of a standard normal statistic.

        Parameters
        ----------
        statistic
            A number or an array.

        Returns
        -------
        pandas.DataFrame
            A row for each value, and a column for each method that gives more than an interval.
        """
        points = finite_values(statistic, "statistic").ravel()
        shares = share_below(self._tally.counts, scipy.special.ndtr(points))
        columns = dict(zip(self.methods, shares, strict=True))
        known = {m: own for m, own in columns.items() if m not in self._own_levels}
        return frame(known, points.tolist(), "statistic")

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
        for name in np.array(self.methods)[np.isnan(self._answers_at(0.95))]:
            table = table.drop(name)
            notes.append(f"{name} has only coverage({self._own_levels[name]:g}).")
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
