"""The maximum over the closed ranges of the parameters, with or without a constraint.

On a log or logit scale a boundary is infinitely far, and Newton's method only stalls. Here each
bounded coordinate is x = anchor + log tan² a, which folds back at both ends of its range. A
maximum on a boundary is then an ordinary stationary point, and the usual search finds it.
"""

from typing import Any, NamedTuple

import numpy as np

from .._base.status import OK, Status
from .._method.ascent import Peak
from .._method.linalg import dot, vecdot
from .._method.newton import Quadratic
from .._method.start import BOUNDED_MOVES, is_curved
from .._model.data import put, take
from .search import Rivals, Summit, ascend, explore, in_parts, no_rivals
from .surface import Surface

_STRETCH = 4.0  # of the angle, so that a unit step at the anchor is one in x
# How near an end is reached, relative to the anchor. Toward infinity, as for degrees of freedom,
# most log-densities cancel to noise much sooner.
_FINITE_FLOOR, _INFINITE_FLOOR, _HIGHEST_FLOOR = 1e-13, 1e-5, 1e-4
_ROUNDING = 1e-15  # relative to an end: the nearest that a value can be told from it
_PROBED = 10.0 ** -np.arange(3, 14)  # the shares at which to look for noise
_NUDGES = np.array([0.0, 1e-3, 2e-3, 3e-3, 1.0])  # in x: for a third difference, and for the trend
# The noise that matters in the log-likelihood: a share of its trend, within bounds, and of itself.
_NOISY_TREND, _NOISE_BOUNDS, _RELATIVE_NOISE = 0.01, (1e-9, 1e-6), 1e-11
_NEAR_END = 1e-3  # a share of the way from the anchor, within which a maximum may be at an end
_INSIDE = 0.02  # the angle by which a start keeps away from an end
# A pull toward the anchors, which settles a parameter that a boundary leaves unidentified.
_PULL = 1e-6
# The slope in x at an end, past which the likelihood may have no limit: in floors, and its bounds.
_STEEPEST_REGULAR, _STEEPEST_BOUNDS = 100.0, (1e-2, 0.1)
_STEEPER_INSIDE = 4.0  # the most that a unit step away from an end loses, in slopes
_LEVEL_RIDGE = 1e-4  # a slope in x
_PUSHED, _LEAST_GAIN = 0.25, 1e-11  # a share that the pull alone would not leave; on its release
_UNIDENTIFIED = 300.0  # the standard error of an angle that the pull alone settles


class ClosedMaximum(NamedTuple):
    """A maximum that may lie on a boundary."""

    x: np.ndarray
    loglik: np.ndarray
    highest: np.ndarray  # of all the points that met the constraint
    ends: np.ndarray  # -1 or 1 for a parameter at the lower or upper end of its range
    is_identified: np.ndarray  # by the data, and not by the pull alone
    spread: np.ndarray  # columns one standard error long, with parameters at an end held there
    rivals: Rivals
    status: np.ndarray


def knees(surface: Surface, x: np.ndarray) -> np.ndarray:
    """For each bounded coordinate that lies on a plateau, the nearest value that matters."""
    moved = x.copy()
    for axis in np.eye(x.shape[1])[surface.bounded]:
        logliks = surface.values(x[:, None] + BOUNDED_MOVES[:, None] * axis, surface.tasks)
        # A change further out on the plateau is more likely to be rounding.
        outward = BOUNDED_MOVES * (x @ axis)[:, None] > 0
        lengths = np.abs(BOUNDED_MOVES) * np.where(outward, 3.0, 1.0)
        matters = np.abs(logliks - logliks[:, :1]) > 0.5
        move = BOUNDED_MOVES[np.where(matters, lengths, np.inf).argmin(axis=1)]
        moved += np.where(np.abs(move) > 2, move, 0.0)[:, None] * axis
    return moved


def _is_noise(*nudged: np.ndarray) -> np.ndarray:
    plain, first, second, third, further = nudged
    noise = np.abs(third - plain - 3 * (second - first)) / 4
    allowed = np.clip(_NOISY_TREND * np.abs(further - plain), *_NOISE_BOUNDS)
    return noise > allowed + _RELATIVE_NOISE * np.abs(plain) + _NOISY_TREND * np.abs(third - plain)


def _floors(surface: Surface, anchor: np.ndarray) -> np.ndarray:
    """How near each task comes to the lower and the upper ends, as shares of the way."""
    ends = surface.likelihood.layout.ends[:, None]
    finite = np.isfinite(ends)
    width = np.where(finite.all(axis=0), ends[1] - ends[0], 1.0)
    # An end such as 1 must not be reached by rounding.
    rounding = _ROUNDING * np.where(finite, np.abs(ends), 0.0) / width * np.exp([-anchor, anchor])
    floors = np.fmin(np.fmax(rounding, _FINITE_FLOOR), _HIGHEST_FLOOR)
    floors = np.where(finite, floors, _INFINITE_FLOOR)
    # Nor may a region where the log-density's terms cancel to noise, which small nudges reveal.
    for k in np.flatnonzero(surface.bounded):
        sides, places = np.nonzero(floors[..., k].min(axis=1)[:, None] <= _PROBED)
        moves = np.where(sides, -1, 1) * np.log(_PROBED[places])
        moves = (moves + _NUDGES[:, None]).reshape(-1, 1) * (np.arange(anchor.shape[1]) == k)
        found = surface.values(anchor[:, None] + moves, surface.tasks)
        noisy = _is_noise(*np.split(found, len(_NUDGES), axis=1))
        quiet = np.where(noisy & (sides == np.arange(2)[:, None, None]), 10 * _PROBED[places], 0.0)
        floors[..., k] = np.fmax(floors[..., k], quiet.max(axis=2))
    return floors


class _Folded(Surface):
    """The same surface, in the angles s."""

    patience = 20  # a slope that vanishes at an end makes the maximum there very flat

    def __init__(self, surface: Surface, anchor: np.ndarray) -> None:
        super().__init__(surface.likelihood, surface.sets, surface.hypothesis)
        self.anchor, self.floors = anchor, _floors(surface, anchor)
        self.pulls = np.tile(_PULL * self.bounded, (len(anchor), 1))

    @staticmethod
    def shares(s: np.ndarray) -> np.ndarray:
        """The nearness of each end."""
        return np.array([np.sin(s / _STRETCH), np.cos(s / _STRETCH)]) ** 2

    def unfold(self, s: np.ndarray, tasks: Any) -> np.ndarray:
        floors = self.floors[:, tasks]
        low, high = (self.shares(s) + floors) / (0.5 + floors)
        return np.where(self.bounded, self.anchor[tasks] + np.log(low / high), s)

    def stretches(self, s: np.ndarray, tasks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first and second derivatives of `unfold`."""
        low, high = 1 / (self.shares(s) + self.floors[:, tasks])
        rate, turn = np.sin(2 * s / _STRETCH) / _STRETCH, 2 * np.cos(2 * s / _STRETCH) / _STRETCH**2
        bend = turn * (low + high) + rate**2 * (high**2 - low**2)
        return np.where(self.bounded, rate * (low + high), 1.0), np.where(self.bounded, bend, 0.0)

    def fold(self, x: np.ndarray) -> np.ndarray:
        """Just inside the ends, where a saddle could hold an ascent."""
        angle = np.clip(np.arctan(np.exp((x - self.anchor) / 2)), _INSIDE, np.pi / 2 - _INSIDE)
        return np.where(self.bounded, _STRETCH * angle, x)

    def canonical(self, x: np.ndarray) -> np.ndarray:
        angle = np.arctan2(*np.sqrt(self.shares(x)))
        return super().canonical(np.where(self.bounded, _STRETCH * angle, x))

    def pull(self, s: np.ndarray, tasks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """−cos²(2s / stretch) in each angle, scaled down; and its two derivatives."""
        rate, size = 4 / _STRETCH, self.pulls[tasks] / 2
        cos, sin = size * np.cos(rate * s), size * np.sin(rate * s)
        return -(size + cos).sum(axis=-1), rate * sin, rate**2 * cos

    def values(self, points: np.ndarray, tasks: np.ndarray) -> np.ndarray:
        own = tasks[:, None]
        return super().values(self.unfold(points, own), tasks) + self.pull(points, own)[0]

    def expand(self, x: np.ndarray, basis: np.ndarray, tasks: np.ndarray) -> Quadratic:
        stretch, bend = self.stretches(x, tasks)
        pull, pull_slope, pull_bend = self.pull(x, tasks)
        near, gradient = self._near(self.unfold(x, tasks), stretch[..., None] * basis, tasks)

        def information(multiplier: np.ndarray) -> np.ndarray:
            own = gradient(multiplier) * bend + pull_bend
            return near.information(multiplier) - basis.mT @ (own[..., None] * basis)

        score = near.score + dot(basis.mT, pull_slope)
        return near._replace(loglik=near.loglik + pull, score=score, information=information)


def _release(folded: _Folded, peak: Peak) -> None:
    """Where the slope vanishes at an end, as a Rice law's does at zero, even the pull holds a
    maximum short of it. There it is reversed, if that leads higher."""
    is_held = np.abs(peak.basis).max(axis=2) > _UNIDENTIFIED / 10
    is_held &= folded.bounded & (folded.shares(peak.x).min(axis=0) < _PUSHED)
    if not (tasks := np.flatnonzero(is_held.any(axis=1) & (peak.status == OK))).size:
        return
    before, pulls = peak.loglik[tasks] - folded.pull(peak.x[tasks], tasks)[0], folded.pulls.copy()
    folded.pulls[is_held] *= -1
    new = ascend(folded, peak.x[tasks], peak.basis[tasks], tasks)
    gains = (new.loglik - folded.pull(new.x, tasks)[0] > before + _LEAST_GAIN) & (new.status == OK)
    put(peak, tasks[gains], take(new, gains))
    folded.pulls[tasks[~gains]] = pulls[tasks[~gains]]


def _examined(plain: Surface, folded: _Folded, summit: Summit) -> ClosedMaximum:
    """Which parameters are at an end, and whether the maximum is a regular one."""
    (s, basis, status), tasks = (summit.peak.x, summit.peak.basis, summit.peak.status), plain.tasks
    bounded, free, axes = plain.bounded, plain.hypothesis is None, np.eye(s.shape[1], dtype=bool)
    # A standard error may span many turns of an angle, so probe no further than a little of one.
    reach = np.where(bounded[:, None], np.abs(basis), 0.0).max(axis=1)
    is_identified, shrink = reach.max(axis=1) < _UNIDENTIFIED, np.maximum(1.0, reach / 10)
    if free:  # where the data settle the estimate, one Newton step undoes the pull
        undone = dot(basis, dot(basis.mT, folded.pull(s, tasks)[1]))
        s = s - np.where(is_identified[:, None], undone, 0.0)
    shares, x = folded.shares(s), folded.unfold(s, tasks)
    sides = np.where(shares[0] < shares[1], -1, 1)
    snapped = folded.unfold(np.where(sides < 0, 0.0, _STRETCH * np.pi / 2), tasks)

    loglik, slopes, _ = plain.likelihood.derivatives(plain.sets, x, basis)
    nearest = plain.values(np.where(axes, snapped[:, None], x[:, None]), tasks)
    near_end = bounded & (shares.min(axis=0) < _NEAR_END)
    at_end = near_end & (nearest > loglik[:, None] - 10 * _PULL)
    on_floor = bounded & (shares < 10 * folded.floors).any(axis=0)
    if free:
        # At an end the curvature is only the slope there, which may be slight or mostly rounding.
        curved = (is_curved(np, folded.values, s, basis, tasks, shrink) | near_end).all(axis=1)
        ridge = ~curved & ~(reach > 30).any(axis=1) & (status == OK)
        # That rounding can also stall an ascent that has arrived.
        stalled = status == int(Status.NO_INTERIOR_MAXIMUM)
        arrived = curved & is_identified & at_end.any(axis=1) & stalled
        status = np.where(ridge, Status.NO_INTERIOR_MAXIMUM, np.where(arrived, OK, status))
    steepest = np.clip(_STEEPEST_REGULAR * np.where(sides < 0, *folded.floors), *_STEEPEST_BOUNDS)
    steep, stretch = np.abs(slopes) > steepest, folded.stretches(s, tasks)[0]
    if not free and at_end.any():
        slopes = plain.free_slopes(x, stretch[..., None] * basis)
    if on_floor.any():
        # If the value still matters, the others have only made up for it. That is a ridge, which
        # may go on rising or turn down. Only its height is wanted of a constrained fit.
        inward = plain.values(x[:, None] - axes * sides[:, None], tasks)
        matters = loglik[:, None] - inward > _STEEPER_INSIDE * steepest
        steep |= matters & (free | (np.abs(slopes) > _LEVEL_RIDGE))
    steep = (on_floor & steep).any(axis=1)
    # The share shrinks exponentially in x, so a slope is also what is left to gain at its end.
    beyond = np.where(at_end, np.fmax(sides * slopes, 0.0), 0.0).sum(axis=1)
    stretch = np.where(at_end, 0.0, stretch)
    return ClosedMaximum(
        x=plain.canonical(np.where(at_end, snapped, x)) if free else x,
        loglik=loglik + np.where(steep, 0.0, beyond),
        highest=summit.highest,
        ends=np.where(at_end, sides, 0),
        is_identified=is_identified,
        spread=stretch[..., None] * basis / shrink[:, None],
        rivals=summit.rivals._replace(x=folded.unfold(summit.rivals.x, tasks[:, None])),
        status=np.where(steep, Status.NOT_FINITE, status),
    )


def errors_of(maximum: ClosedMaximum) -> np.ndarray:
    """The standard error of each coordinate; one, for those at an end."""
    return np.where(maximum.ends, 1.0, np.sqrt(vecdot(maximum.spread, maximum.spread)))


def closed_maximum(
    surface: Surface,
    start: np.ndarray,
    other: np.ndarray,
    scale: np.ndarray,
    restarts: bool = True,
) -> ClosedMaximum:
    """Search from two starts. ``scale`` holds rough standard errors."""

    def search(rows: np.ndarray) -> ClosedMaximum:
        part, bounded, x = surface.part(rows), surface.bounded, start[rows]
        folded = _Folded(part, knees(part, x))
        basis = np.where(bounded, 0.3, scale[rows])[..., None] * np.eye(len(bounded))
        if restarts:
            summit = explore(folded, folded.fold(x), folded.fold(other[rows]), basis)
        else:
            peak = ascend(folded, folded.fold(x), basis, patient=False)
            summit = Summit(peak, no_rivals(peak.x), peak.loglik)
        if part.hypothesis is None:
            _release(folded, summit.peak)
        return _examined(part, folded, summit)

    return in_parts(search, len(other), other.shape[1])
