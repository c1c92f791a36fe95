"""The plug-in point for methods that are not built on the likelihood."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .errors import ArgumentError
from .limits import MOST_REPLICATIONS
from .options import probability, whole_number

LIKELIHOOD_METHODS = ("wald", "r", "rstar", "lugannani-rice")
JOINT_METHODS = ("wald", "w", "wstar")
AUTO = "auto"  # r* where it is as good as the integral; the integral; the bootstrap; and r last
INTEGRATED, BOOTSTRAP = "integrated", "bootstrap"
PATH_METHODS = (INTEGRATED, AUTO)  # those that may need more than one constrained fit
STUDIED = (*LIKELIHOOD_METHODS, AUTO)  # unless a study names its methods
MLE = "mle"  # the estimator of them all
RSTAR_OR_R = "rstar-or-r"  # what the bootstrap of r* simulates


@dataclass(frozen=True)
class Approximation:
    """What a `Method` finds, with one entry in each array for each data set.

    Parameters
    ----------
    estimate, standard_error
        NaN marks a data set for which the method has no answer; it is counted as a failure.
    statistic
        ``statistic(values, rows)``: for these data sets, the normal quantile of the significance
        at these values; it falls as a value grows. The default is
        ``(estimate - value) / standard_error``. If given, the standard error only guides the
        search for limits.
    cautions
        A sentence for the reader, and the data sets it applies to.
    """

    estimate: np.ndarray
    standard_error: np.ndarray
    statistic: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    cautions: Mapping[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class Method:
    """A named way to get intervals and p-values, for use beside the likelihood methods.

    Parameters
    ----------
    name
        To select it by, with ``method=``.
    function
        ``function(y)``, or ``function(y, covariates)``, takes NumPy data with one more, first, axis
        that runs over data sets, and returns an `Approximation`. Covariates that are `Repeated`
        come as such, with their frequencies.

    Examples
    --------
    >>> import tangent as tg
    >>> def mean_and_error(y):
    ...     return tg.Approximation(y.mean(axis=1), y.std(axis=1, ddof=1) / y.shape[1] ** 0.5)
    >>> plain = tg.Method("plain", mean_and_error)
    """

    name: str
    function: Callable[..., Approximation]

    def __post_init__(self) -> None:
        if self.name in (*LIKELIHOOD_METHODS, INTEGRATED, "bootstrap"):
            raise ArgumentError(f"The name {self.name!r} belongs to a built-in method.")

    @staticmethod
    def from_interval(
        name: str, function: Callable[..., Any], confidence_level: float = 0.95
    ) -> "Method":
        """A rival for a study, from a plain Python function that gives one data set's interval.

        It has coverage, a length and a test at its own level; at any other its rates are NaN. It
        fails on a sample if it raises an exception, whose message the study keeps, or gives NaN.

        Parameters
        ----------
        name
            Of its row.
        function
            ``function(y)``, or ``function(y, covariates)``, takes NumPy data and returns ``(low,
            high)``. A limit may be infinite.
        confidence_level
            That of its intervals.

        Returns
        -------
        Method
            For the ``methods`` of `simulate`.

        Examples
        --------
        >>> import tangent as tg
        >>> from scipy import stats
        >>> def student(y):
        ...     return stats.ttest_1samp(y, 0).confidence_interval()
        >>> rival = tg.Method.from_interval("Student", student)
        """
        if not callable(function):
            raise ArgumentError(f"`function` must be a function of the data, not {function!r}.")
        return IntervalMethod(name, function, probability(confidence_level))


@dataclass(frozen=True)
class IntervalMethod(Method):
    """Made by `Method.from_interval`."""

    confidence_level: float


@dataclass(frozen=True)
class Bootstrap:
    """The constrained parametric bootstrap. ``method="bootstrap"`` has these defaults.

    Parameters
    ----------
    replications, seed
        Of the simulation at each tested value.
    statistic
        ``"r"`` or ``"rstar"``. The second is more accurate when there are many nuisance parameters.

    References
    ----------
    Lee and Young (2005), *Statistics and Probability Letters* 71.

    Examples
    --------
    >>> import tangent as tg
    >>> from tangent_models import normal
    >>> y = [0.3, -1.2, 0.8, 2.1, 0.4, 1.1, -0.2, 0.9]
    >>> pvalue = tg.infer(normal.model, y, "mu").pvalue(0, method=tg.Bootstrap(4000))
    >>> round(pvalue, 1)  # Student's is 0.170
    0.2
    """

    replications: int = 20_000
    seed: int = 0
    statistic: str = "r"

    def __post_init__(self) -> None:
        count = whole_number(self.replications, "replications", most=MOST_REPLICATIONS)
        object.__setattr__(self, "replications", count)
        if self.statistic not in ("r", "rstar"):
            raise ArgumentError(f'`statistic` must be "r" or "rstar", not {self.statistic!r}.')


def by_name(methods: Sequence[Method]) -> dict[str, Method]:
    """Plug-in methods, keyed by their distinct names."""
    if isinstance(methods, str | Method) or not all(isinstance(m, Method) for m in methods):
        raise ArgumentError("`methods` must be a list of tangent.Method objects.")
    for method in (method for method in methods if isinstance(method, IntervalMethod)):
        raise ArgumentError(
            f"{method.name!r} gives only an interval, so it is for `simulate` and `calibrate`."
        )
    named = {method.name: method for method in methods}
    if len(named) < len(methods):
        raise ArgumentError("Two methods have the same name.")
    return named


def unknown_method(method: Any, known: Sequence[str]) -> ArgumentError:
    """The error that lists the choices."""
    return ArgumentError(f"Unknown method {method!r}; choose from {', '.join(known)}.")
