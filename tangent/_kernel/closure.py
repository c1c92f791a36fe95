"""The maximum over the closed ranges of the parameters, with or without the constraint.

On a log or logit scale a boundary is infinitely far, and Newton's method only stalls. Here each
bounded coordinate is x = anchor + log tan² a, which folds back at both ends of its range. A
maximum on a boundary is then an ordinary stationary point, and the usual search finds it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.status import Status
from .._model.data import ravel
from .likelihood import Sample
from .linalg import dot
from .newton import Objective, code
from .search import explore, is_curved
from .start import SWEEPS, knees, rough_start

_STRETCH = 4.0  # of the angle, so that a unit step at the anchor is one in x
# How near an end is reached, relative to the anchor. Toward infinity, as for degrees of freedom,
# most log-densities cancel to noise much sooner.
_FINITE_FLOOR, _INFINITE_FLOOR = 1e-13, 1e-5
# A pull toward the anchors, which settles a parameter that a boundary leaves unidentified.
_PULL = 1e-6
_STEEPEST_REGULAR = 1e-2  # the slope in x at an end; the likelihood may have no limit beyond it


class Closure(NamedTuple):
    """A maximum that may lie on a boundary."""

    x: Array
    height: Array
    highest: Array  # of all the points that met the constraint
    ends: Array  # -1 or 1 for a parameter at the lower or upper end of its range
    is_identified: Array  # by the data, and not by the pull alone
    errors: Array  # of each coordinate, with those at an end held there
    gradient: Array  # of the interest
    estimate: Array  # the interest at x
    limit: Array  # the same with the ends reached exactly
    standard_error: Array
    swings: Array  # of the interest, as each parameter leaves its end far enough to matter
    rival: Array
    rival_x: Array
    status: Array


class _Folding(NamedTuple):
    anchor: Array
    bounded: np.ndarray
    floors: Array

    def shares(self, s: Array) -> Array:
        """The nearness of each end."""
        return jnp.stack([jnp.sin(s / _STRETCH), jnp.cos(s / _STRETCH)]) ** 2

    def unfold(self, s: Array) -> Array:
        low, high = (self.shares(s) + self.floors) / (0.5 + self.floors)
        return jnp.where(self.bounded, self.anchor + jnp.log(low / high), s)

    def fold(self, x: Array) -> Array:
        """Just inside the ends, where a saddle could hold an ascent."""
        angle = jnp.clip(jnp.arctan(jnp.exp((x - self.anchor) / 2)), 0.02, np.pi / 2 - 0.02)
        return jnp.where(self.bounded, _STRETCH * angle, x)

    def canonical(self, s: Array) -> Array:
        low, high = jnp.sqrt(self.shares(s))
        return jnp.where(self.bounded, _STRETCH * jnp.arctan2(low, high), s)

    def pull(self, s: Array) -> Array:
        return -_PULL * jnp.sum(jnp.where(self.bounded, jnp.cos(2 * s / _STRETCH) ** 2, 0.0))


def _floors(ends: np.ndarray, anchor: Array) -> Array:
    finite = np.isfinite(ends)
    width = np.where(finite.all(axis=0), ends[1] - ends[0], 1.0)
    # An end such as 1 must not be reached by rounding.
    rounding = (
        1e-15 * np.where(finite, np.abs(ends), 0.0) / width * jnp.exp(jnp.stack([-anchor, anchor]))
    )
    return jnp.where(finite, jnp.fmin(jnp.fmax(rounding, _FINITE_FLOOR), 1e-4), _INFINITE_FLOOR)


def closed_maximum(
    sample: Sample, start: Array, other: Array, scale: Array, held: Array
) -> Closure:
    """Search from two starts. ``held`` has the interest's values and units; NaN asks for a
    free fit, whose first start is found afresh. ``scale`` holds rough standard errors."""
    problem, (value, unit), size = sample.problem, held, start.size
    layout, free = problem.layout, jnp.isnan(value[0])
    bounded = layout.bounded
    start = jnp.where(free, problem.start(sample.data), start)
    y, sweeps = ravel(sample.data.y), SWEEPS * free
    start = rough_start(sample.height, start, bounded, y, sweeps, cautious=True)
    anchor = knees(sample.height, start, bounded)
    folding = _Folding(anchor, bounded, floors := _floors(layout.ends, anchor))

    def height(s: Array) -> Array:
        return sample.height(folding.unfold(s)) + folding.pull(s)

    def psi(s: Array) -> Array:
        return sample.psi(folding.unfold(s))

    def gap(u: Array) -> Array:
        interest = problem.constraints(folding.unfold(u[:size]), sample.data)
        return jnp.where(free, u[size:], (interest - jnp.nan_to_num(value)) / unit)

    # Idle coordinates take the constraint of a free fit, so that both share compiled code.
    idle = np.zeros(problem.dimension)
    objective = Objective(
        lambda u: height(u[:size]) - jnp.sum(u[size:] ** 2) / 2,
        np.append(bounded, idle > 0),
        gap,
        constraints=idle.size,
        patience=20,  # a slope that vanishes at an end makes the maximum there very flat
    )
    summit = explore(
        objective,
        (jnp.append(folding.fold(start), idle), jnp.append(folding.fold(other), idle)),
        jnp.diag(jnp.append(jnp.where(bounded, 0.3, scale), idle + 1)),
        lambda u: psi(u[:size]),
        lambda u: jnp.append(layout.wrapped(folding.canonical(u[:size])), idle),
    )
    peak = summit.peak
    s, basis = peak.x[:size], peak.basis[:size, :size]
    # A standard error may span many turns of an angle, so probe no further than a little of one.
    reach = jnp.max(jnp.where(bounded[:, None], jnp.abs(basis), 0.0), axis=0)
    is_identified = jnp.max(reach) < 300
    # Where the data settle the estimate, one Newton step undoes the pull.
    s -= jnp.where(free & is_identified, dot(basis, dot(basis.T, jax.grad(folding.pull)(s))), 0.0)
    shares, x = folding.shares(s), folding.unfold(s)
    sides = jnp.where(shares[0] < shares[1], -1, 1)
    snapped = folding.unfold(jnp.where(sides < 0, 0.0, _STRETCH * np.pi / 2))
    axes = np.eye(size, dtype=bool)
    level, slopes = jax.value_and_grad(sample.height)(x)
    nearest = lax.map(sample.height, jnp.where(axes, snapped, x))
    near_end = bounded & (jnp.min(shares, axis=0) < 1e-3)
    at_end = near_end & (nearest > level - 10 * _PULL)
    steep = jnp.any(
        bounded & jnp.any(shares < 10 * floors, axis=0) & (jnp.abs(slopes) > _STEEPEST_REGULAR)
    )
    bends = is_curved(height, s, basis, 0.01 / jnp.maximum(1.0, reach / 10))
    # At an end the curvature is only the slope there, which may be slight or mostly rounding.
    curved = jnp.all(bends | near_end)
    ridge = ~curved & ~jnp.any(reach > 30) & (peak.status == Status.OK)
    status = code(free & ridge, Status.NO_INTERIOR_MAXIMUM, peak.status)
    # That rounding can also stall an ascent that has arrived.
    arrived = curved & is_identified & jnp.any(at_end) & (peak.status == Status.NO_INTERIOR_MAXIMUM)
    status = code(free & arrived, Status.OK, status)

    inner = jnp.where(at_end, 0.0, jax.jvp(folding.unfold, (s,), (jnp.ones(size),))[1])
    spread = inner[:, None] * basis / jnp.maximum(1.0, reach / 10)
    x = jnp.where(at_end & free, snapped, x)
    estimate, gradient = jax.value_and_grad(sample.psi)(x)
    inward = jnp.where(axes & at_end, knees(sample.height, x, bounded), x)
    others = lax.map(sample.psi, jnp.vstack([inward, jnp.where(at_end, sides * jnp.inf, x)]))
    return Closure(
        x=jnp.where(free, layout.wrapped(x), x),
        height=level,
        highest=summit.highest,
        ends=jnp.where(at_end, sides, 0),
        is_identified=is_identified,
        errors=jnp.where(at_end, 1.0, jnp.sqrt(dot(spread, spread))),
        gradient=gradient,
        estimate=estimate,
        limit=others[-1],
        standard_error=jnp.linalg.norm(dot(spread.T, gradient)),
        swings=others[:-1] - estimate,
        rival=summit.rival,
        rival_x=folding.unfold(summit.rival_x[:size]),
        status=code(steep, Status.NOT_FINITE, status),
    )
