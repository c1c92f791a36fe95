"""The integral along the path of each row of a batch, and where the default uses it."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._base.status import OK
from .._method import integral, ladder
from .._method.integral import Table
from .._method.routes import NONE
from .._method.rstar import Deviates, strain_of
from .._model.data import take
from .batch import Batch
from .constrained import deviates_at
from .path import FAR, Branch, Node, Reader, path_of, start_of
from .weights import log_weights

# In r: how far the nodes go at first, and the factor by which they go further, at most so often.
_REACH, _FURTHER, _MOST_ROUNDS = 4.0, 1.4, 9
_DROP = 8.0  # in the log-density, after which the tail is extrapolated
_CENTRAL = 0.05  # an |r| at which r/q is too nearly 0/0
_PROGRESS = 0.02  # in r, from one node to the next; with less, the path has levelled off or turned
_LONG_STEP, _HALVINGS = 1.5, 3  # a long step in r, or one that changes face, is halved


def _between(branch: Branch, inner: Node, outer: Node, halvings: int) -> Reader[list[Node]]:
    is_long = abs(outer.r - inner.r) > max(_LONG_STEP, 0.6 * abs(outer.r))
    if not (halvings and (is_long or inner.found.doubtful[0] != outer.found.doubtful[0])):
        return []
    node = yield from branch.fit((inner.t + outer.t) / 2, start_of(inner, outer), restarts=False)
    if math.isnan(node.r):
        return []
    before = yield from _between(branch, inner, node, halvings - 1)
    return [*before, node, *(yield from _between(branch, node, outer, halvings - 1))]


class _Trace:
    """The nodes of one branch that the integral uses."""

    def __init__(self, branch: Branch, runs_off: bool) -> None:
        self.branch, self._runs_off, self._place = branch, runs_off, 0
        self.nodes, self.has_ended, self.reach = list[Node](), False, _REACH

    def grow(self) -> Reader[None]:
        """To the first node past the reach."""
        branch, last = self.branch, self.branch.nodes[self._place]
        while not self.has_ended and -branch.direction * last.r < self.reach:
            node = yield from branch.after(self._place)
            if node is not None and abs(node.r) < 2 * _CENTRAL:
                self.has_ended = self._runs_off or node.t > FAR / 2
            else:
                self.has_ended = node is None or branch.direction * (last.r - node.r) < _PROGRESS
            if node is not None and not self.has_ended:
                self.nodes += [*(yield from _between(branch, last, node, _HALVINGS)), node]
                self._place, last = self._place + 1, node


class Integral:
    """Get it from `integral_of`. A row's table is made when it is first needed."""

    _directions: tuple[int, ...] = (-1, 1)

    def __init__(self, batch: Batch) -> None:
        self._batch, self._tables = batch, dict[int, Table | None]()

    def _stretches(self, row: int, traces: list[_Trace]) -> list[list[Node]]:
        """One through the estimate; or if the interest is pinned, one on each side of it."""
        nodes = [traces[0].branch.nodes[0], *(node for own in traces for node in own.nodes)]
        nodes = sorted((node for node in nodes if abs(node.r) > _CENTRAL), key=lambda own: own.r)
        sides = [[n for n in nodes if n.r < 0], [n for n in nodes if n.r > 0]]
        return [own for own in (sides if self._batch.is_pinned[row] else [nodes]) if own]

    def _weighed(self, traces: dict[int, list[_Trace]]) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """For each stretch: its row, r, and rows of log-weights, the best first."""
        batch = self._batch
        stretches = [(row, own) for row in traces for own in self._stretches(row, traces[row])]
        found, strained, hard = [], [], []
        for place, (row, nodes) in enumerate(stretches):
            own = Deviates._make(map(np.concatenate, zip(*(n.found for n in nodes), strict=True)))
            found.append((row, own.r, -own.r * own.adjustment[None]))
            strained.append(strain_of(own) > 1)
            if batch.on_boundary[row] or own.doubtful.any():
                hard.append(place)
        if hard:
            rows, nodes = zip(*(stretches[place] for place in hard), strict=True)
            for place, new in zip(hard, log_weights(batch, np.array(rows), nodes), strict=True):
                found[place] = (*found[place][:2], new)
        for (_, _, weights), flags in zip(found, strained, strict=True):
            weights[0, flags] = np.nan
        return [
            (row, r, weights + self._log_areas(row, nodes))
            for (row, r, weights), (_, nodes) in zip(found, stretches, strict=True)
        ]

    def _log_areas(self, row: int, nodes: Sequence[Node]) -> np.ndarray:
        """Of the values of the interest that have each node's r."""
        return np.zeros(len(nodes))

    def _table(self, row: int, parts: list[tuple[np.ndarray, np.ndarray]]) -> Table | None:
        if not self._batch.is_pinned[row]:
            tables = (integral.whole(r, own) for r, weights in parts for own in weights)
            return next(filter(None, tables), None)
        pieces = [Table(np.zeros(1), np.zeros(1))]
        for r, weights in parts:
            sign = int(np.sign(r[0]))
            if (half := integral.half(sign * r[::sign], weights[0, ::sign])) is None:
                return None
            pieces.insert(len(pieces) * (sign > 0), Table(*(sign * own[::sign] for own in half)))
        return Table(*np.hstack(pieces)) if parts else None

    def prepare(self, rows: np.ndarray) -> None:
        """Make the tables of these rows, side by side."""
        batch, path = self._batch, path_of(self._batch)
        rows = np.array(sorted(set(rows.tolist()) - self._tables.keys()), int)
        if not rows.size:
            return
        self._tables |= dict.fromkeys(rows.tolist())
        is_usable = (batch.fit.status[rows] == OK) & ~batch.maxima.lacks_directions[
            batch.sets[rows]
        ]
        if batch.route is NONE or not (rows := rows[is_usable]).size:
            return
        traces: dict[int, list[_Trace]] = {row: [] for row in rows.tolist()}
        directions = np.tile(self._directions, len(rows))
        for branch in path.branches(rows.repeat(len(self._directions)), directions):
            traces[branch.row].append(_Trace(branch, batch.side[branch.row] == branch.direction))
        for _ in range(_MOST_ROUNDS):
            path.run([trace.grow() for own in traces.values() for trace in own])
            parts: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {row: [] for row in traces}
            for row, r, weights in self._weighed(traces):
                parts[row].append((r, weights))
            for row, own in parts.items():
                self._tables[row] = self._table(row, own)
                if not sum(_reaches_further(trace, own) for trace in traces[row]):
                    del traces[row]
            if not traces:
                break

    def statistic(self, rows: np.ndarray, r: np.ndarray) -> np.ndarray:
        """The normal quantile of the significance where the likelihood root is ``r``, or NaN."""
        self.prepare(rows)
        tables = [self._tables[row] for row in rows.tolist()]
        return np.array(
            [np.interp(at, *own) if own else np.nan for at, own in zip(r, tables, strict=True)]
        )

    @cached_property
    def shares(self) -> np.ndarray:
        """For each row, the integral's share in the default. The rest is r*'s."""
        batch, fit, layout = self._batch, self._batch.fit, self._batch.problem.layout
        shares = 1.0 * batch.on_boundary
        rows = np.flatnonzero((fit.status == OK) & ~np.isnan(fit.phi_determinant))
        shares[rows] = ladder.boundary_share(np, take(fit, rows), layout.bounded)
        sizes = _observations(batch)[rows]
        rows = rows[ladder.may_drift(layout.size, batch.problem.model.discrete, sizes)]
        if not rows.size:
            return shares
        step, both = ladder.step_aside(np, take(fit, rows), layout.bounded), np.tile(rows, 2)
        x = fit.x[both] + np.concatenate([-step, step])
        found = deviates_at(batch, both, batch.psi(both, x)[0], x, False)
        below, above = take(found, slice(len(rows))), take(found, slice(len(rows), None))
        shares[rows] = np.maximum(shares[rows], ladder.drift_share(np, below, above))
        return shares


def _observations(batch: Batch) -> np.ndarray:
    """Of each row, without any padding."""
    problem, lengths = batch.problem, batch.likelihood.datasets.data.lengths
    if lengths is None:
        return np.full(len(batch.rows), problem.observations)
    return problem.observations * problem.is_real(lengths[batch.sets], np).mean(axis=-1)


def _reaches_further(trace: _Trace, parts: list[tuple[np.ndarray, np.ndarray]]) -> bool:
    """Lengthen the reach of a trace if the density has not yet dropped at its end."""
    if trace.has_ended or not trace.nodes:
        return False
    end = -1 if trace.branch.direction < 0 else 0  # r rises as the value falls
    r, weights = parts[end]
    density = weights - r**2 / 2
    if not (density[:, end] > np.fmax.reduce(density, axis=1) - _DROP).any():
        return False
    trace.reach = _FURTHER * abs(r[end])
    return True


def integral_of(batch: Batch) -> Integral:
    """The one that is kept with a batch."""
    if batch.integral is None:
        batch.integral = Integral(batch)
    return batch.integral
