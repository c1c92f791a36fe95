"""The curves of one fit, read with the errors and warnings that a single analysis needs."""

from typing import Any

import numpy as np

from .._base.cautions import warn
from .._base.errors import ArgumentError, ConvergenceError, ModelError
from .._base.methods import AUTO, INTEGRATED, LIKELIHOOD_METHODS, Bootstrap, Method, unknown_method
from .._base.options import finite_values
from .._base.results import ConfidenceInterval
from .._base.status import Status
from .._method.routes import NONE
from .._method.rstar import Deviates
from .._runtime.scope import Portable
from .._simulation.bootstrap import FitBootstrap
from .._simulation.default import curve_of, default_curve
from .._stepwise.batch import Batch
from .._stepwise.curves import Curve, Limits, PlugInCurve, Reading, methods_of
from .._stepwise.integral import integral_of
from .._stepwise.likelihood_curve import LikelihoodCurve
from .._stepwise.limits import find_intervals, joint_status
from .._stepwise.mistakes import cause_at
from .._stepwise.path import path_of
from .._stepwise.pieces import may_have_pieces, sets_of
from .cautions import FELL_BACK, PIECES, STRAINED, marks_of, no_rstar
from .link import Link

Choice = str | Bootstrap | None
Interval = tuple[Limits, Limits]

_CLIPPED = "The Lugannani-Rice formula reaches or leaves 0 or 1 here, and is clipped; use r*."


class Questions(Portable):
    """With a ``link``, the batch holds the interest's argument, and values are carried over."""

    _transient = ("_curves",)

    def __init__(
        self, batch: Batch, plug_ins: dict[str, Method], lattice: float, link: Link | None
    ) -> None:
        self.batch, self.plug_ins, self.lattice, self.link = batch, plug_ins, lattice, link
        self.methods = (*LIKELIHOOD_METHODS, INTEGRATED, "bootstrap", *plug_ins)
        self.default = AUTO
        self._curves: dict[Choice, Curve] = {}

    def curve(self, method: Choice) -> Curve:
        """That of a method; ``None`` is the default."""
        if not isinstance(method, Bootstrap) and method not in (*self.methods, AUTO, None):
            raise unknown_method(method, self.methods)
        method = self.default if method in (AUTO, None) else method
        if method not in self._curves:
            curve: Curve
            if isinstance(method, Bootstrap) or method == "bootstrap":
                options = method if isinstance(method, Bootstrap) else Bootstrap()
                curve = FitBootstrap(self.batch, options)
            elif method in self.plug_ins:
                curve = PlugInCurve(
                    self.plug_ins[method], self.batch.likelihood.datasets.stacked(), 1
                )
                if method == self.default:
                    curve.bounds = self.batch.bounds
            else:
                curve = curve_of(self.batch, str(method), self.lattice)
            for text in (text for text, flags in curve.cautions.items() if flags[0]):
                warn(text)
            self._curves[method] = curve
        return self._curves[method]

    def with_default(self, method: str) -> "Questions":
        """The same, with another method in the place of ``"auto"``."""
        other = Questions(self.batch, self.plug_ins, self.lattice, self.link)
        other.default = method
        return other

    def is_default(self, rstar: Interval) -> bool:
        """Whether this interval by r* is the default's too."""
        if self.default != AUTO or joint_status(*rstar)[0] or integral_of(self.batch).shares[0]:
            return False
        may_simulate = not np.isnan(default_curve(self.batch, self.lattice).vanishing).all()
        return not (marks_of(*rstar)[STRAINED][0] or may_simulate)

    def outer(self, values: Any, curve: Curve | None = None) -> Any:
        """Values on the interest's own scale."""
        linked = self.link is not None and not isinstance(curve, PlugInCurve)
        return self.link.forward(values) if linked and self.link else values

    def tested(self, value: Any, name: str, curve: Curve | None = None) -> np.ndarray:
        """Checked values, on the scale of the batch."""
        values = finite_values(value)
        low, high = self.batch.bounds[:, 0].tolist()
        if not values.size:
            raise ArgumentError("`value` is empty.")
        link = None if isinstance(curve, PlugInCurve) else self.link
        if link is not None:
            low, high = np.nextafter(link.forward(np.array(link.ends)), [np.inf, -np.inf])
        if (link or not (curve and curve.linear)) and ((values < low) | (values > high)).any():
            raise self._out_of_range(name, low, high)
        return values if link is None else link.inverse(values)

    def _out_of_range(self, name: str, low: float, high: float) -> ArgumentError:
        return ArgumentError(f"`value` must lie inside ({low:g}, {high:g}), the range of {name}.")

    def _failure(self, status: Any) -> Status:
        if status == Status.NO_DIRECTIONS and self.batch.route is NONE:
            raise ModelError(no_rstar(self.batch.problem))
        return Status(status)

    def require(self, status: np.ndarray, values: np.ndarray, name: str) -> None:
        """Raise for the first value that has no result."""
        for place in np.flatnonzero(status):
            value, failure = values.flat[place], self._failure(status[place])
            bounds = self.batch.bounds[:, 0].tolist()
            cause = failure.explanation
            if failure == Status.CONSTRAINED_FIT_FAILED:
                if value in bounds:
                    error = self._out_of_range(name, *bounds)
                    raise ArgumentError(f"{error} The likelihood has no limit at {value:g}.")
                cause = cause_at(self.batch, value) or cause
            raise ConvergenceError(f"No result at {name} = {self.outer(value):g}: {cause}.")

    def accept(self, found: Reading, values: np.ndarray, method: Choice, name: str) -> None:
        """Raise or warn, as a reading requires."""
        self.require(found.status, values, name)
        if method == "lugannani-rice" and np.isinf(found.statistic).any():
            warn(_CLIPPED)
        self.warn_of(found)

    def warn_of(self, *results: Limits | Reading) -> None:
        """Wherever r stood in, or r* is not to be trusted."""
        for caution, flags in marks_of(*results).items():
            if flags.any() and not self.has_no_rstar:
                warn(caution)

    @property
    def has_no_rstar(self) -> bool:
        """Whether r* is undefined at every value, as a caution has already said."""
        return bool(self.batch.has_no_phi[0])

    def deviates(
        self, value: Any, name: str, needed: str = "adjustment"
    ) -> tuple[Deviates, np.ndarray]:
        """The statistics at some values, and those values."""
        values = self.tested(value, name)
        found = path_of(self.batch).at(np.zeros(values.size, int), values.ravel())
        self.require(found.status * np.isnan(getattr(found, needed)), values, name)
        return found, values

    def intervals(
        self, method: Choice, level: float, alternative: str = "two-sided"
    ) -> list[Interval]:
        """The pieces of the confidence set, that around the estimate first."""
        curve = self.curve(method)
        if isinstance(curve, FitBootstrap):
            curve.require_resolution(level)
        found = [find_intervals(curve, level, alternative)]
        if alternative == "two-sided" and not curve.linear:
            found = self._with_pieces(curve, level, found[0])
        if any(marks_of(*piece)[STRAINED][0] for piece in found):
            warn(STRAINED)
        if self.link is None:
            return found
        return [
            (
                low._replace(value=self.outer(low.value, curve)),
                high._replace(value=self.outer(high.value, curve)),
            )
            for low, high in found
        ]

    def _with_pieces(self, curve: Curve, level: float, interval: Interval) -> list[Interval]:
        if isinstance(curve, PlugInCurve) or not may_have_pieces(self.batch, interval)[0]:
            return [interval]
        if isinstance(curve, LikelihoodCurve):
            return sets_of(curve, level, interval)
        # Simulating along every piece would take too long; r shows whether there are any.
        if len(self.intervals("r", level)) > 1:
            warn(PIECES.replace("gives them all", 'gives those of method="r"'))
        return [interval]

    def interval(self, method: Choice, level: float, alternative: str = "two-sided") -> Interval:
        """The piece around the estimate, with a warning if there are others."""
        first, *others = self.intervals(method, level, alternative)
        if others:
            warn(PIECES)
        return first

    def public(self, interval: Interval, method: Choice) -> ConfidenceInterval:
        """As users get it, or an error if a limit is missing."""
        low, high = interval
        if status := joint_status(low, high)[0]:
            end, by = "lower" if low.status[0] else "upper", f" by method {method!r}" * bool(method)
            raise ConvergenceError(f"No {end} limit{by}: {self._failure(status).explanation}.")
        name = self.name_of(method, interval)
        fell_back = name == "r" != method
        if fell_back and not self.has_no_rstar:
            warn(FELL_BACK)
        return ConfidenceInterval(
            low.value[0], high.value[0], low.at_edge[0], high.at_edge[0], fell_back, name
        )

    def name_of(self, method: Choice, interval: Interval) -> str:
        """Of the method that gave an interval."""
        if isinstance(method, Bootstrap):
            return "bootstrap"
        method = self.default if method is None or method == AUTO else method
        return str(methods_of(*interval)[0]) if method == AUTO else method
