"""log(r/q), less a constant, along paths on which some parameters lie at their ends.

The directions that lead to no end make a face of the model, which is a regular model itself and has
its own φ and q. The smallest face that a path meets gives a weight at every node. The largest gives
the right one where the path lies inside it, and their ratio is interpolated across the rest.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._method.linalg import vecdot
from .._method.newton import newton_step
from .._method.rstar import PLATEAU, across
from .._model.data import take
from .._runtime.rows import Indexed
from .batch import Batch
from .directions import directions_at
from .ends import steps_are_steady
from .path import Node

_RUNS = 0.5  # a coordinate that moves this far after the first stage may be on its way to an end
_TYPICAL = 1.5  # the |r| of the node that stands for its face
_INSIDE = 5.0  # from the foot, on a log scale: as good as the end for V, and clear of its noise
_NEARBY = 1.0  # in r
_SLIGHT = 0.01  # a last step of φ toward its limit, as a share of its distance from a node


class _Nodes(NamedTuple):
    """Of several stretches of paths, end to end."""

    stretch: np.ndarray
    row: np.ndarray
    value: np.ndarray
    r: np.ndarray
    x: np.ndarray
    foothold: np.ndarray


def _faces(batch: Batch, nodes: _Nodes) -> tuple[np.ndarray, np.ndarray]:
    """A basis for each node, and which of its columns lead to no end."""
    chart = take(batch.maxima.chart, batch.sets[nodes.row])
    axes, size = chart.axes(nodes.foothold), nodes.x.shape[1]
    runs = np.abs(nodes.x - nodes.foothold) * chart.slopes(chart.centre)[0] > _RUNS
    is_free = np.ones(runs.shape, bool)
    if (own := np.flatnonzero(runs.any(axis=1))).size:
        steps = take(chart, own).axes(nodes.x[own])
        surface = batch.held_at(nodes.row[own], nodes.value[own])
        near, runs = surface.expand(nodes.x[own], steps, surface.tasks), runs[own]
        bend = near.information(newton_step(np, nodes.x[own], None, near).multiplier)
        bend = np.nan_to_num(bend + near.slopes.mT @ near.slopes) * runs[:, None] * runs[..., None]
        curvatures, turn = np.linalg.eigh(bend + ~runs[:, None] * np.diag(1.0 + np.arange(size)))
        axes[own], is_free[own] = steps @ turn, curvatures > PLATEAU**-2
    return axes, is_free


def _origins_of_v(batch: Batch, typical: _Nodes, basis: np.ndarray, is_free: Any) -> np.ndarray:
    """The estimate, just inside any range that the face needs. For a pinned interest V vanishes
    there, and is taken at the typical node."""
    maxima, sets = batch.maxima, batch.sets[typical.row]
    x, foot = maxima.trail[sets, -1], maxima.foot[sets]
    is_needed = batch.problem.layout.bounded & (vecdot(basis, basis * is_free[:, None]) > 0.9)
    x = np.where(is_needed, np.clip(x, foot - _INSIDE, foot + _INSIDE), x)
    return np.where(batch.is_pinned[typical.row, None], typical.x, x)


def _directions(batch: Batch, sets: np.ndarray, x: np.ndarray, basis: np.ndarray) -> np.ndarray:
    found = np.array(directions_at(batch.likelihood, sets, x, basis, 0))
    for care in range(1, batch.route.tries(batch.problem)):
        failed = np.isnan(found.reshape(len(sets), -1)).any(axis=1)
        if failed.any():
            own = sets[failed], x[failed], basis[failed]
            found[failed] = directions_at(batch.likelihood, *own, care)
    return found


def _q_at_infinity(
    normals: np.ndarray, departures: np.ndarray, stride: np.ndarray, typical: np.ndarray
) -> np.ndarray:
    """A mid-p tail is about as if φ(θ̂) lay one ``stride`` of the trail away.

    Only the distance across the typical node's constraint is cut to that, which for a canonical
    interest is all. Where the constraint turns, the rest may hold most of the evidence.
    """
    unit = vecdot(normals, stride)
    cut = vecdot(normals[typical], departures) / unit[typical]
    return unit * (1 + np.fmax(vecdot(normals, departures) / unit - cut, 0.0))


def _in_face(
    batch: Batch, nodes: _Nodes, typical: np.ndarray, basis: np.ndarray, is_free: np.ndarray
) -> np.ndarray:
    """The log-weight of each node, in the face of its stretch's ``typical`` node."""
    chosen, count = take(nodes, typical), len(typical)
    sets, origins = batch.sets[chosen.row], _origins_of_v(batch, chosen, basis, is_free)
    owners = np.append(np.arange(count).repeat(3), nodes.stretch)
    tangent = origins, basis, _directions(batch, sets, origins, basis)
    points = np.vstack([*batch.maxima.trail[sets], nodes.x])
    phi, slopes = batch.likelihood.phi(
        sets[owners], tuple(Indexed(table, owners) for table in tangent), points
    )
    trail, phi = np.split(np.where(is_free[owners], phi, 0.0), [3 * count])
    trail = trail.reshape(count, 3, -1)
    steps = np.linalg.norm(trail - trail[:, -1:], axis=2)
    distance = np.linalg.norm(trail[:, -1] - phi[typical], axis=1)
    is_infinite = steps_are_steady(steps) & (steps[:, 1] > _SLIGHT * distance)

    free, surface = is_free[nodes.stretch], batch.held_at(nodes.row, nodes.value)
    filler = ~free[:, None] * np.eye(free.shape[1])
    near = surface.expand(nodes.x, basis[nodes.stretch] * free[:, None], surface.tasks)
    filled = near._replace(information=lambda own: near.information(own) + filler)
    step = newton_step(np, nodes.x, None, filled)
    normal = near.slopes[:, 0] / np.linalg.norm(near.slopes, axis=2)
    slopes = np.where(free[:, None] & free[..., None], slopes[3 * count :], filler)
    normals = across(np, step.pivots.prod(axis=1), normal, slopes)
    departures = trail[nodes.stretch, -1] - phi
    stride = (trail[:, -1] - trail[:, -2])[nodes.stretch]
    at_infinity = _q_at_infinity(normals, departures, stride, typical[nodes.stretch])
    q = np.where(is_infinite[nodes.stretch], at_infinity, vecdot(normals, departures))
    usual_sign = np.sign(np.bincount(nodes.stretch, np.nan_to_num(np.sign(nodes.r * q))) + 0.5)
    ratios = nodes.r / q * usual_sign[nodes.stretch]
    # An interest on a boundary at which φ is finite has no integral: its weight diverges.
    is_sound = (is_infinite == batch.is_pinned[chosen.row])[nodes.stretch] & (step.least_pivot > 0)
    return np.log(np.where(is_sound & (ratios > 0), ratios, np.nan))


def log_weights(batch: Batch, rows: np.ndarray, stretches: Sequence[Sequence[Node]]) -> list[Any]:
    """For each stretch, whose nodes are in order of r: a row of the best, and one of the smallest
    face's alone. They are NaN where there is none."""
    lengths = list(map(len, stretches))
    columns = zip(
        *((n.value, n.r, n.found.x[0], n.foothold) for own in stretches for n in own), strict=True
    )
    stretch = np.arange(len(rows)).repeat(lengths)
    nodes = _Nodes(stretch, rows[stretch], *map(np.array, columns))
    places, (bases, is_free) = np.cumsum([0, *lengths[:-1]]), _faces(batch, nodes)
    ranks, oddness = is_free.sum(axis=1), np.abs(np.abs(nodes.r) - _TYPICAL)
    small, large = (np.lexsort((oddness, sign * ranks, stretch))[places] for sign in (1, -1))
    found = _in_face(batch, nodes, small, bases[small], is_free[small])
    inside = np.full(len(stretch), np.nan)
    if (own := np.flatnonzero(ranks[large] > ranks[small])).size:
        # Another face may have as many directions.
        shown = vecdot(bases, bases * is_free[:, None]) > 0.5 * vecdot(bases, bases)
        is_in = (ranks == ranks[large][stretch]) & (shown == shown[large][stretch]).all(axis=1)
        members = np.flatnonzero(is_in & np.isin(stretch, own))
        part = take(nodes, members)._replace(stretch=np.searchsorted(own, stretch[members]))
        face = take((bases, is_free), large[own])
        inside[members] = _in_face(batch, part, np.searchsorted(members, large[own]), *face)
    parts = [np.split(own, places[1:]) for own in (nodes.r, found, inside)]
    joined = map(_joined, *parts, batch.on_boundary[rows] & ~batch.is_pinned[rows])
    return list(map(np.array, zip(joined, parts[1], strict=True)))


def _joined(r: np.ndarray, everywhere: np.ndarray, inside: np.ndarray, leaves: bool) -> np.ndarray:
    """Where a path ``leaves`` the estimate's boundary, q may be near zero. So the ratio of the two
    weights is no greater there than it is a little further out."""
    if np.isnan(inside).all():
        return everywhere
    if np.isnan(everywhere).all():
        everywhere = np.zeros(len(r))
    if not (known := ~np.isnan(inside - everywhere)).any():
        return inside
    at, ratios = r[known], (inside - everywhere)[known]
    if leaves:
        onward = (at - at[:, None]) * np.sign(at)[:, None]
        capped = np.where((onward >= 0) & (onward < _NEARBY), ratios, np.inf).min(axis=1)
        # The cap fades as the boundary's stretch vanishes, where it would make a jump.
        ratios = ratios + min(np.abs(at).min() / _NEARBY, 1.0) ** 2 * (capped - ratios)
    return np.where(np.isnan(everywhere), inside, everywhere + np.interp(r, at, ratios))
