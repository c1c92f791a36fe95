"""The maximum likelihood fits of some data sets, before any interest is chosen."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from .._base.errors import ModelError
from .._base.status import OK, Status
from .._base.tolerances import is_higher
from .._method.ascent import CONVERGED, Peak
from .._method.linalg import vecdot
from .._method.routes import (
    CENSORED,
    GROUPS,
    NONE,
    PIVOT,
    QUADRATURE,
    SKOVGAARD,
    Route,
    best_route,
    censoring,
    fallback_route,
    groups,
)
from .._method.rstar import is_on_plateau, regular_determinant
from .._method.start import is_isolated, rough_start
from .._model.data import is_constant, put, take
from .._model.model import Model
from .._model.params import Theta
from .._model.problem import bind
from .._runtime.rows import Indexed
from .ascent import Means, Top, regular_top, top_of
from .directions import directions_at
from .draws import greatest_richness, has_few_values
from .ends import Chart, Summit, chart_at, foot_of, snapped, spread_of, steps_are_steady
from .likelihood import Likelihood
from .search import Rivals, ascend, explore, in_parts, no_rivals
from .suggestions import suggest
from .surface import Surface
from .validity import has_false_pivot, has_true_sampler

# With more parameters a scan costs more than the ascents, and is made only if the first fails.
_MOST_SCANNED = 12
_FIRST_SCANNED = 16  # data sets of a pilot, which are searched just as a single one is
_LOCAL_TOLERANCE = 1e-7  # of an ascent's last step in a study, which tallies far fewer digits
_CLOSER_LOOKS = (1.0, 10.0)  # a peak on a bent ridge is quadratic only very near its top
_FEW_FALSE = 0.05  # a share of the fits
_FALSE_PIVOT = (
    "The pivot does not belong to the log-density, and r* can be had in no other way. Likely "
    "causes: the log-density is averaged instead of summed, multiplied, penalised or short of a "
    "Jacobian; or the data have a point mass or are counts. Run `tangent.check`. If the "
    "log-density is as you mean it, give a `sample`, or leave the pivot out for Wald and r."
)


def _axes(x: np.ndarray) -> np.ndarray:
    return np.tile(np.eye(x.shape[1]), (len(x), 1, 1))


def _without_pivot(model: Model) -> Model:
    return replace(model, pivot=None)


def rough_point(likelihood: Likelihood, sets: np.ndarray, cautious: bool = False) -> np.ndarray:
    """Where the search for the maximum begins."""
    layout, given, y = likelihood.layout, likelihood.starts(sets), likelihood.y[sets]
    x = rough_start(np, likelihood.values, given, layout.bounded, y, sets, cautious=cautious)
    return layout.wrapped(x, np)


def nearest_peaks(
    likelihood: Likelihood, sets: np.ndarray, starts: np.ndarray, tolerance: float = CONVERGED
) -> Peak:
    """By one ascent each."""
    peak = ascend(Surface(likelihood, sets), starts, _axes(starts), tolerance=tolerance)
    return peak._replace(x=likelihood.layout.wrapped(peak.x, np))


def _is_unusable(likelihood: Likelihood, sets: np.ndarray, failed: np.ndarray) -> np.ndarray:
    unusable = likelihood.problem.model._is_missing(likelihood.y[sets], np).any(axis=1)
    for row in np.flatnonzero(failed):
        samples = jax.tree.leaves(likelihood.datasets.data.y)
        unusable[row] |= any(is_constant(sample[sets[row]], np) for sample in samples)
    return unusable


def highest_peaks(
    likelihood: Likelihood,
    sets: np.ndarray,
    hints: np.ndarray | None = None,
    near: np.ndarray | None = None,
) -> tuple[Peak, Rivals, np.ndarray]:
    """The highest maxima that can be found, as from `explore`.
    ``hints`` take the place of the model's starts.

    A point that is known to be ``near`` them all spares most data sets the scan of magnitudes.
    """

    def search(rows: np.ndarray) -> tuple[Peak, Rivals, np.ndarray]:
        own, surface = sets[rows], Surface(likelihood, sets[rows])
        given = likelihood.starts(own) if hints is None else hints[rows]
        first = given.copy() if near is None else np.tile(near, (len(rows), 1))
        scanned = (given.shape[1] <= _MOST_SCANNED) & ((rows < _FIRST_SCANNED) | (near is None))
        if scanned.any():
            first[scanned] = rough_point(likelihood, own[scanned])
        best = ascend(surface, first, _axes(first))
        if (hard := np.flatnonzero((best.status != OK) & ~scanned)).size:
            first[hard] = rough_point(likelihood, own[hard])
            put(best, hard, ascend(surface, first[hard], _axes(first[hard]), hard))
        options = partial(suggest, surface), best
        peak, rivals, lead = explore(surface, first, given, _axes(first), *options)
        on_ridge = peak.status == OK
        for shrink in _CLOSER_LOOKS:
            if on_ridge.any():
                on_ridge &= ~is_isolated(np, surface.values, peak, surface.tasks, shrink)
        peak.status[on_ridge] = Status.NO_INTERIOR_MAXIMUM
        peak.status[_is_unusable(likelihood, own, peak.status != OK)] = Status.BAD_DATA
        return peak._replace(x=surface.canonical(peak.x)), rivals, lead

    return in_parts(search, len(sets), likelihood.layout.size, likelihood.cost)


class Maxima:
    """The fit of each data set, as NumPy arrays. Slower means run only on those that need them.

    With ``starts``, a data set whose one ascent from there succeeds gets no further search.
    ``near`` is as in `highest_peaks`.

    Attributes
    ----------
    x, loglik, status
        At an end ``x`` stops short of it, and is finite; ``loglik`` is the limit.
    basis, errors
        Columns one standard error long, and the standard error of each coordinate. At an end,
        the basis leaves out the directions that lead there, and the errors are the foot's.
    ends
        For each coordinate, -1 or 1 if its estimate is the lower or upper end of its range.
    trail, foot, foot_basis
        Three points on the way to an end, and an ordinary one with its basis. For a regular
        fit, they are all the estimate's.
    chart
        For the ends of constrained fits.
    directions, phi, phi_slopes, phi_determinant
        The tangent exponential model. The last is NaN if there is none.
    roughness
        The error that integrals over random effects leave in the log-likelihood.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        starts: np.ndarray | None = None,
        near: np.ndarray | None = None,
    ) -> None:
        self.likelihood, self.problem = likelihood, likelihood.problem
        self.sets, self.is_local = np.arange(likelihood.size), starts is not None
        self.tolerance = _LOCAL_TOLERANCE if self.is_local else CONVERGED
        count, size = likelihood.size, likelihood.layout.size
        self.trail, self.foot = np.zeros((count, 3, size)), np.zeros((count, size))
        self.foot_basis, self._spread = np.zeros((2, count, size, size))
        top = self._top(self.sets, near) if starts is None else self._local_top(starts)
        peak, self.rivals, self.ends = top.peak, top.rivals, top.ends
        self.x, self.loglik, self.status = peak.x, peak.loglik, peak.status
        self.on_boundary = (self.status == OK) & ~top.is_regular
        regular = self.x[:, None], self.x, peak.basis, peak.basis
        own = self.trail, self.foot, self.foot_basis, self._spread
        put(own, ~self.on_boundary, take(regular, ~self.on_boundary))
        self.basis, self.errors = self._spread, np.sqrt(vecdot(self.foot_basis, self.foot_basis))
        self.chart = Chart(self.foot, np.where(likelihood.layout.bounded, np.inf, self.errors))
        self._find_phi()
        self._check_integrals()
        self.roughness = np.zeros(len(self.x))

    @property
    def has_higher_edge(self) -> np.ndarray:
        """Where the likelihood rises above the maximum, toward a boundary or infinity."""
        return is_higher(self.rivals.loglik[:, 0], self.loglik) & ~self.on_boundary

    @property
    def lacks_directions(self) -> np.ndarray:
        """Which fits converged inside the ranges, but have no φ though their route should."""
        inside = (self.status == OK) & ~self.on_boundary
        return np.isnan(self.phi_determinant) & inside & (self.likelihood.route is not NONE)

    def parameters(self) -> np.ndarray:
        """The estimates, infinite at the ends of their ranges."""
        return np.where(self.ends, np.where(self.ends > 0, np.inf, -np.inf), self.x)

    def theta(self, sets: Any) -> Theta:
        """The same by name. An entry that is the difference of two infinite coordinates, as a later
        one of `ordered` may be, takes its own limit."""
        layout = self.problem.layout
        at_ends, trail = (
            layout.theta(self.parameters()[sets], np),
            layout.theta(self.trail[sets], np),
        )

        def limit(at_ends: Any, trail: Any) -> Any:
            if isinstance(at_ends, dict):
                return {name: limit(own, trail[name]) for name, own in at_ends.items()}
            runs = np.copysign(np.inf, trail[:, -1] - trail[:, -2])
            first, second = np.moveaxis(np.diff(trail, axis=1), 1, 0)
            with np.errstate(all="ignore"):
                rest = np.nan_to_num(second**2 / (first - second))  # of a geometric series
                own = np.where(steps_are_steady(trail), runs, trail[:, -1] + rest)
            return np.where(np.isnan(at_ends), own, at_ends)

        return dict(limit(at_ends, trail))

    def at_ends(self, number: int) -> dict[str, str]:
        """One data set's parameters that lie at an end, each with how, such as ``"= 0"``."""
        layout = self.problem.layout
        if not (found := layout.at_ends(self.ends[number])):
            return found
        values = layout.flat(self.theta([number]), np)
        infinite = {
            layout.entries[k]: f"= {values[k]:g}" for k in layout.estimated() if np.isinf(values[k])
        }
        found = {name: how for name, how in found.items() if "inf" not in how} | infinite
        order = {name: place for place, name in enumerate(layout.entries)}
        return dict(sorted(found.items(), key=lambda pair: order.get(pair[0], len(order))))

    def _top(
        self, sets: np.ndarray, near: np.ndarray | None = None, first: Peak | None = None
    ) -> Top:
        """By the whole ladder. A ``first`` ascent may have shown which lie at an end."""
        likelihood, surface = self.likelihood, Surface(self.likelihood, sets)

        def newton(tasks: np.ndarray, hints: np.ndarray | None) -> Top:
            peak, rivals, lead = highest_peaks(
                likelihood, sets[tasks], hints, near if hints is None else None
            )
            is_flat = is_on_plateau(np, peak.basis, surface.bounded)
            top = regular_top(peak, rivals, is_flat | (is_led := ~np.isnan(lead[:, 0])))
            return top._replace(foothold=np.where(is_led[:, None], lead, peak.x))

        def chart(tasks: np.ndarray) -> Chart:
            return chart_at(surface.part(tasks), rough_point(likelihood, sets[tasks], True))

        def describe(tasks: np.ndarray, chart: Chart, found: Summit) -> np.ndarray:
            part, own = surface.part(tasks), sets[tasks]
            self.trail[own], self._spread[own] = found.stages.trail, spread_of(chart, found.stages)
            self.foot[own], self.foot_basis[own] = foot_of(part, chart, found.first)
            return part.canonical(snapped(part, chart, found))

        starts, is_at_end = (
            np.full((len(sets), surface.bounded.size), np.nan),
            np.zeros(len(sets), bool),
        )
        if first is not None:  # every restart of Newton's method would creep to the same end
            is_at_end = is_on_plateau(np, first.basis, surface.bounded) & np.isfinite(first.loglik)
            is_at_end |= first.status == int(Status.NO_INTERIOR_MAXIMUM)
            starts[is_at_end] = first.x[is_at_end]
        means = Means(newton, chart, likelihood.prior is None, describe=describe)
        return top_of(surface, means, starts, is_at_end & means.has_ends)

    def _local_top(self, starts: np.ndarray) -> Top:
        peak = nearest_peaks(self.likelihood, self.sets, starts, self.tolerance)
        top = regular_top(
            peak, no_rivals(peak.x), Surface(self.likelihood, self.sets).is_flat(peak)
        )
        if (hard := self.sets[~top.is_regular | top.is_doubted]).size:
            put(top, hard, self._top(hard, first=take(peak, hard)))
        return top

    def _find_phi(self) -> None:
        count, size = self.x.shape
        self.phi, self.phi_slopes = np.full((count, size), np.nan), _axes(self.x)
        self.phi_determinant, self.directions = np.full(count, np.nan), np.zeros((count, 0))
        for care in range(self.likelihood.route.tries(self.problem)):
            if not (sets := np.flatnonzero(self.lacks_directions)).size:
                return
            found = directions_at(self.likelihood, sets, self.x[sets], self.basis[sets], care)
            if not care:
                self.directions = np.full((count, *found.shape[1:]), np.nan)
            self.directions[sets] = found
            self.phi[sets], self.phi_slopes[sets] = self.canonical(sets, self.x[sets])
            self.phi_determinant[sets] = regular_determinant(np, self.phi_slopes[sets])

    def _check_integrals(self) -> None:
        """A censored φ checks its own integrals. A fit with none has them checked here."""
        sets = np.flatnonzero((self.status == OK) & np.isnan(self.phi_determinant))
        if sets.size and best_route(self.problem) is CENSORED:
            sound = self.likelihood.run(
                censoring.is_normalised, sets, self.x[sets], self.basis[sets]
            )
            self.status[sets[~sound]] = Status.NOT_FINITE

    def _tangent(self, sets: np.ndarray) -> tuple[Indexed, ...]:
        return tuple(Indexed(table, sets) for table in (self.x, self.basis, self.directions))

    def canonical(self, sets: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """φ at ``x``, and a row of derivatives for each column of the basis."""
        return self.likelihood.phi(sets, self._tangent(sets), x)

    def phi_bend(self, sets: np.ndarray, x: np.ndarray) -> Any:
        """The Hessian of uᵀφ at ``x``, as a function of u."""
        return self.likelihood.phi_bend(sets, self._tangent(sets), x)

    def _pivot_fails(self) -> bool:
        """Whether it is not the log-density's. Where it fails for a few fits only, as at a kink,
        those lose their φ."""
        if not (sets := np.flatnonzero(~np.isnan(self.phi_determinant))).size:
            return False
        tangent = take((self.x, self.basis, self.directions, self.phi), sets)
        flags = has_false_pivot(self.likelihood, sets, *tangent)
        self.phi[sets[flags]] = self.phi_determinant[sets[flags]] = np.nan
        return bool(flags.mean() > _FEW_FALSE)

    def _opens(self, route: Route) -> bool:
        """Take this route, and say whether most fits have a φ by it."""
        if route is not self.likelihood.route:
            self.likelihood.route = route
            self._find_phi()
        inside = (self.status == OK) & ~self.on_boundary
        return bool(self.lacks_directions.sum() <= inside.sum() / 2)

    def with_open_route(self) -> "Maxima":
        """By another route, or with no φ, if the data show that the first is closed."""
        route, problem = self.likelihood.route, self.problem
        if route.is_derived and not self._opens(route):
            self._opens(fallback_route(problem))
        elif route is PIVOT and self._pivot_fails():
            model = problem.programs.cached(_without_pivot, problem.model)
            self.problem = self.likelihood.problem = bind(model, problem.shapes)
            # The log-density may be the one at fault, so each of these checks it in its own way.
            if QUADRATURE.suits(self.problem) and self._opens(QUADRATURE):
                return self
            first = int(np.argmax((self.status == OK) & ~self.on_boundary))
            if not (model.sample and has_true_sampler(self.likelihood, first, self.x[first])):
                raise ModelError(_FALSE_PIVOT)
            self._opens(SKOVGAARD)
        return self

    def with_enough_draws(self) -> "Maxima":
        """With its φ, for one data set of a grouped model that was fitted without."""
        own = self.likelihood
        own.route, most = GROUPS, greatest_richness(self.problem)
        if most > 1 and not has_few_values(self.problem, own.y[0]):
            self._find_phi()
            if np.isnan(self.phi_determinant[0]) or not groups.are_untypical(self.phi_slopes[0]):
                return self
        own.richness = most
        self._find_phi()
        return self
