"""The maximum likelihood fits of some data sets, before any interest is chosen."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from .._base.errors import ModelError
from .._base.status import OK, Status
from .._base.tolerances import is_higher
from .._method.ascent import CONVERGED, LEAST_PIVOT, Peak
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
from .._method.start import guessed_basis, is_isolated, rough_start
from .._model.censored import Censored
from .._model.data import is_constant, put, take
from .._model.model import Model
from .._model.problem import bind
from .._runtime.rows import Indexed
from .boundary import ClosedMaximum, closed_maximum, errors_of, knees
from .directions import directions_at
from .draws import greatest_richness, has_few_values
from .likelihood import Likelihood
from .quasi_newton import approach
from .ridge import follow_ridge
from .search import Rivals, ascend, explore, in_parts, no_rivals
from .suggestions import suggest
from .surface import Surface
from .validity import has_false_pivot, has_true_sampler

_MAY_BE_ON_BOUNDARY = [Status.NOT_CONVERGED, Status.NO_INTERIOR_MAXIMUM, Status.BAD_DATA]
# With more parameters a scan costs more than the ascents, and is made only if the first fails.
_MOST_SCANNED = 12
_FIRST_SCANNED = 16  # data sets of a pilot, which are searched just as a single one is
_LOCAL_TOLERANCE = 1e-7  # of an ascent's last step in a study, which tallies far fewer digits
_CLOSER_LOOKS = (1.0, 10.0)  # a peak on a bent ridge is quadratic only very near its top
_SETTLED = 1e-3  # no ascent may have ended further above a maximum on a boundary
_OUT_OF_REACH = 0.01  # in the log-likelihood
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


def _is_sound(closed: ClosedMaximum) -> np.ndarray:
    return (closed.status == OK) & (closed.highest < closed.loglik + _SETTLED)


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
    y, censored = likelihood.y[sets], isinstance(likelihood.problem.model, Censored)
    unusable = (np.isnan(y) if censored else ~np.isfinite(y)).any(axis=1)
    for row in np.flatnonzero(failed):
        samples = jax.tree.leaves(likelihood.datasets.data.y)
        unusable[row] |= any(is_constant(sample[sets[row]], np) for sample in samples)
    return unusable


def highest_peaks(
    likelihood: Likelihood,
    sets: np.ndarray,
    hints: np.ndarray | None = None,
    near: np.ndarray | None = None,
) -> tuple[Peak, Rivals]:
    """The highest maxima that can be found. ``hints`` take the place of the model's starts.

    A point that is known to be ``near`` them all spares most data sets the scan of magnitudes.
    """

    def search(rows: np.ndarray) -> tuple[Peak, Rivals]:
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
        peak, rivals, _ = explore(surface, first, given, _axes(first), *options)
        on_ridge = peak.status == OK
        for shrink in _CLOSER_LOOKS:
            if on_ridge.any():
                on_ridge &= ~is_isolated(np, surface.values, peak, surface.tasks, shrink)
        peak.status[on_ridge] = Status.NO_INTERIOR_MAXIMUM
        peak.status[_is_unusable(likelihood, own, peak.status != OK)] = Status.BAD_DATA
        return peak._replace(x=surface.canonical(peak.x)), rivals

    return in_parts(search, len(sets), likelihood.layout.size, likelihood.cost)


class Maxima:
    """The fit of each data set, as NumPy arrays. Slower means run only on those that need them.

    With ``starts``, a data set whose one ascent from there succeeds gets no further search.
    ``near`` is as in `highest_peaks`.

    Attributes
    ----------
    x, loglik, status
        On a boundary ``x`` stops just short of the ends, and is finite.
    basis, errors
        Columns one standard error long, and the standard error of each coordinate.
    ends
        For each parameter, -1 or 1 if its estimate is the lower or upper end of its range.
    behind
        For an estimate at the end of a ridge, two points further back, as in `Ridge`; else NaN.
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
        if starts is None:
            peak, self.rivals = highest_peaks(likelihood, self.sets, near=near)
        else:
            peak = nearest_peaks(likelihood, self.sets, starts, self.tolerance)
            self.rivals = no_rivals(peak.x)
        self.x, self.loglik, self.basis, self.status = peak.x, peak.loglik, peak.basis, peak.status
        self.errors = np.sqrt(vecdot(self.basis, self.basis))
        self.ends, self.on_boundary = np.zeros(self.x.shape, int), np.zeros(len(self.x), bool)
        self.behind = np.full((len(self.x), 2, self.x.shape[1]), np.nan)
        self._escalate(self._search_further(peak) if self.is_local else self.sets)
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

    def _refit(self, sets: np.ndarray, hints: np.ndarray | None = None) -> None:
        peak, rivals = highest_peaks(self.likelihood, sets, hints)
        own = (self.x, self.loglik, self.basis, self.status, self.rivals)
        put(own, sets, (peak.x, peak.loglik, peak.basis, peak.status, rivals))
        self.errors[sets] = np.sqrt(vecdot(peak.basis, peak.basis))

    def _search_further(self, peak: Peak) -> np.ndarray:
        """Where one ascent has not sufficed. Returns the data sets that needed the full search."""
        on_plateau = is_on_plateau(np, peak.basis, self.problem.layout.bounded)
        hard = on_plateau | (peak.status != OK) | ~(peak.least_pivot > LEAST_PIVOT)
        # Every restart would creep to the same end, and the closed search has restarts of its own.
        if (sets := np.flatnonzero(on_plateau & (peak.status != int(Status.NOT_FINITE)))).size:
            self._close(sets, np.ones(len(sets), bool))
        if (sets := np.flatnonzero(hard & ~self.on_boundary)).size:
            self._refit(sets)
        return sets

    def _escalate(self, sets: np.ndarray) -> None:
        likelihood, bounded = self.likelihood, self.problem.layout.bounded
        unsound = is_on_plateau(np, self.basis, bounded) | np.isin(self.status, _MAY_BE_ON_BOUNDARY)
        hard = sets[(unsound | self.has_higher_edge)[sets]]
        if hard.size and bounded.any() and likelihood.prior is None:
            self._close(hard, unsound[hard])
        if (hard := sets[self.status[sets] == int(Status.NOT_CONVERGED)]).size:
            x = rough_point(likelihood, hard)
            scale = np.where(bounded | (x == 0), 1.0, np.abs(x))
            self._refit(hard, approach(Surface(likelihood, hard), x, scale[..., None] * _axes(x)))

    def _closed(self, sets: np.ndarray, unsound: np.ndarray) -> tuple[np.ndarray, ClosedMaximum]:
        """The start of the best search with the ends of the ranges included, and its result."""
        other = np.where(self.has_higher_edge[sets, None], self.rivals.x[sets, 0], self.x[sets])
        scale = np.where(unsound[:, None], 1.0, self.errors[sets])
        surface, start = Surface(self.likelihood, sets), rough_point(self.likelihood, sets, True)
        new = closed_maximum(surface, start, other, scale)
        # That start is safe from rounding, but what has been found may be out of its reach.
        known = np.fmax(self.loglik[sets], self.rivals.loglik[sets, 0])
        if (rows := np.flatnonzero(known > new.loglik + _OUT_OF_REACH)).size:
            part = surface.part(rows)
            again = closed_maximum(part, other[rows], other[rows], scale[rows])
            gains = _is_sound(again) & (again.loglik > new.loglik[rows] + _SETTLED)
            put((start, new), rows[gains], take((knees(part, other[rows]), again), gains))
        return start, new

    def _close(self, sets: np.ndarray, unsound: np.ndarray) -> None:
        """Search again, with the ends of the ranges included."""
        start, new = self._closed(sets, unsound)
        is_lower = is_higher(self.loglik[sets], new.loglik, converged=False)
        better = _is_sound(new) & (unsound | ~is_lower)
        if (inside := better & ~new.ends.any(axis=1)).any():
            self._refit(sets[inside], new.x[inside])
            # A maximum too flat on the log scale to give r* is treated as if on a boundary.
            better &= ~inside | ((self.status[sets] != OK) & new.is_identified)
        self._adopt(sets[better], take(new, better))
        if (rows := np.flatnonzero((better | unsound) & ~inside)).size:
            self._onto_ridges(sets[rows], start[rows], take(new, rows))

    def _onto_ridges(self, sets: np.ndarray, start: np.ndarray, closed: ClosedMaximum) -> None:
        """Where a bounded parameter reaches its end only in step with others."""
        surface = Surface(self.likelihood, sets)
        errors = guessed_basis(np, start, surface.bounded).sum(axis=2)
        ridge = follow_ridge(surface, start, errors, closed.x)
        # A level ridge has no end: its parameters are not identified.
        rises = is_higher(ridge.loglik, surface.values(ridge.behind[:, :1], surface.tasks)[:, 0])
        better = ridge.replaces(closed) & rises & ridge.ends[:, surface.bounded].any(axis=1)
        own = (self.x, self.loglik, self.ends, self.basis, self.behind, self.errors, self.rivals)
        put(own, sets[better], take((ridge, errors, no_rivals(ridge.x)), better))
        self.status[sets[better]], self.on_boundary[sets[better]] = OK, True

    def _adopt(self, sets: np.ndarray, new: ClosedMaximum) -> None:
        own = (self.x, self.loglik, self.basis, self.errors, self.ends, self.rivals)
        put(own, sets, (new.x, new.loglik, new.spread, errors_of(new), new.ends, new.rivals))
        self.status[sets], self.on_boundary[sets] = OK, True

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
