"""The integral of Φ′(r) r/q over r, scaled to one. r* is an approximation to it.

It is taken between nodes at which r and the log-weight log(r/q) are known. The weight may lack a
constant factor. The result is an increasing function of r, on the normal scale.
"""

from typing import NamedTuple

import numpy as np
import scipy

_GRID = np.linspace(0.0, 1.0, 257)
_NEAREST = 0.02  # in r: nodes any closer would make a slope out of noise
# A last step this much shorter than the one before: r levels off, and is no scale for the weight.
_LEVELS = 0.3
_RISE = 0.5  # in the log-density, on its way down: q is nearing zero, and no longer to be believed
# If q fails while the log-density is less than this below its top, there is no integral; nor
# if the statistic would rise faster than this in r, which only a spike can make it do.
_BULK, _STEEPEST = 4.0, 2.0
# Beyond the nodes the log-weight is the quadratic that best fits this last stretch of r.
_STRETCH, _PLACES = 2.0, np.linspace(-1.0, 0.0, 9)
_QUADRATIC = np.linalg.pinv(np.vander(_PLACES, 3, increasing=True))
_DEEPEST = 7.0  # the normal score at which the grid ends, if the nodes go further
_FAR = 1e6  # in r; the statistic is linear out there


class Table(NamedTuple):
    """The statistic at some values of r. It is linear between them."""

    r: np.ndarray
    statistic: np.ndarray


def _usable(r: np.ndarray, log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes around zero over which the density has one mode, with its top at one. There are
    none if that stretch ends too soon, at a second mode or at a weight of NaN."""
    kept = [0]
    for place in range(1, len(r)):
        kept += [place] * bool(r[place] - r[kept[-1]] > _NEAREST)
    for _ in range(2):  # at each end
        while len(kept) > 3 and (steps := np.abs(np.diff(r[kept[-3:]])))[1] < _LEVELS * steps[0]:
            kept.pop()
        kept.reverse()
    r, log_weights = r[kept], log_weights[kept]
    density, top = np.nan_to_num(log_weights - r**2 / 2, nan=np.inf), int(np.abs(r).argmin())
    heights = np.where(np.isnan(log_weights), -np.inf, density)
    for way in (-1, 1):
        while 0 <= top + way < len(r) and heights[top + way] > heights[top]:
            top += way
    if np.isnan(log_weights[top]):
        return r[:0], r[:0]
    lengths = []
    for side in (density[top::-1], density[top:]):
        rises = np.flatnonzero(side > np.minimum.accumulate(side) + _RISE)
        lengths.append(side[: rises[0]].argmin() + 1 if rises.size else len(side))
        if rises.size and side[lengths[-1] - 1] > side[0] - _BULK:
            return r[:0], r[:0]
    own = slice(top + 1 - lengths[0], top + lengths[1])
    return r[own], log_weights[own] - density[top]


def _span(r: np.ndarray, log_weights: np.ndarray) -> list[float]:
    """The range of the nodes, less any part where the density is nothing. A step may go far out."""
    depths = np.sqrt(np.abs(r**2 - 2 * log_weights))
    top = depths.argmin()
    return [np.interp(_DEEPEST, depths[own], r[own]) for own in (np.s_[top::-1], np.s_[top:])]


def _smooth(grid: np.ndarray, r: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Cubics between the nodes, exact for a quadratic; level beyond them."""
    if len(r) < 3:
        return np.interp(grid, r, values)
    slopes = np.gradient(values, r, edge_order=2)
    left = np.clip(np.searchsorted(r, grid) - 1, 0, len(r) - 2)
    width, rise = np.diff(r)[left], np.diff(values)[left]
    s = np.clip((grid - r[left]) / width, 0.0, 1.0)
    bend = (1 - s) * (slopes[left] * width - rise) - s * (slopes[left + 1] * width - rise)
    return values[left] + s * rise + s * (1 - s) * bend


def _tail(r: np.ndarray, log_weights: np.ndarray) -> tuple[float, float]:
    """The log of the mass above an increasing grid, and the statistic's slope there."""
    end, width = r[-1], min(_STRETCH, r[-1] - r[0])
    level, slope, half_bend = _QUADRATIC @ np.interp(end + width * _PLACES, r, log_weights)
    # A path that ends early says little about how heavy its tail would have been.
    precision = np.clip(1 - 2 * half_bend / width**2, 1 / max(end**2, 2.0), 4.0)
    centre = (slope / width - end) / np.sqrt(precision)
    mass = level + (centre**2 - end**2 + np.log(2 * np.pi / precision)) / 2
    return mass + scipy.special.log_ndtr(centre), np.sqrt(precision)


def _masses(r: np.ndarray, densities: np.ndarray) -> np.ndarray:
    """Of each cell of an even grid, from log-densities."""
    return (r[1] - r[0]) * np.exp(densities[:-1]) * scipy.special.exprel(np.diff(densities))


def _running(first: float, cells: np.ndarray) -> np.ndarray:
    return np.cumsum(np.append(first, cells))


def whole(r: np.ndarray, log_weights: np.ndarray) -> Table | None:
    """For increasing nodes through an estimate. None if they give no sound integral."""
    r, log_weights = _usable(r, log_weights)
    if len(r) < 3:
        return None
    grid = np.interp(_GRID, [0, 1], _span(r, log_weights))
    log_weights = _smooth(grid, r, log_weights)
    (first, low), (last, high) = _tail(-grid[::-1], log_weights[::-1]), _tail(grid, log_weights)
    cells = _masses(grid, log_weights - grid**2 / 2)
    below, above = _running(np.exp(first), cells), _running(np.exp(last), cells[::-1])[::-1]
    statistic = scipy.special.ndtri(np.fmin(below, above) / (below + above))
    statistic = np.where(below < above, statistic, -statistic)
    if (
        not (np.diff(statistic) / np.diff(grid))[np.abs(statistic[1:]) < _BULK].max(initial=0)
        < _STEEPEST
    ):
        return None
    return Table(
        np.r_[grid[0] - _FAR, grid, grid[-1] + _FAR],
        np.r_[statistic[0] - low * _FAR, statistic, statistic[-1] + high * _FAR],
    )


def _beyond(r: np.ndarray, log_weights: np.ndarray, power: int, share: float) -> Table | None:
    """For r > 0, with this share of the mass. The weight is a power of r times a smooth one."""
    r, log_weights = _usable(r, log_weights)
    if len(r) < 3:
        return None
    grid = _span(r, log_weights)[1] * np.fmax(_GRID, 1e-9)
    smooth = _smooth(grid, r, log_weights - power * np.log(r))
    last, slope = _tail(grid, smooth + power * np.log(grid))
    cells = _masses(grid, smooth - grid**2 / 2) * ((grid[1:] + grid[:-1]) / 2) ** power
    above = _running(np.exp(last), cells[::-1])[::-1]
    statistic = np.fmax(-scipy.special.ndtri(share * above / above[0]), -_DEEPEST)
    return Table(np.r_[grid, grid[-1] + _FAR], np.r_[statistic, statistic[-1] + slope * _FAR])


def half(r: np.ndarray, log_weights: np.ndarray) -> Table | None:
    """Where φ(θ̂) is infinite. The data are then the most extreme that are possible, and half the
    mass lies at the estimate, as in a mid-p value."""
    return _beyond(r, log_weights, 1, 0.5)


def radial(r: np.ndarray, log_weights: np.ndarray, dimension: int) -> Table | None:
    """For √w along one direction."""
    return _beyond(r, log_weights, dimension - 1, 1.0)
