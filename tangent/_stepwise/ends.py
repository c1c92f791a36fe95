"""The top of a likelihood that may lie on a boundary or at infinity, by a vanishing penalty.

ℓ − ε‖u‖²/2 has a maximum at a point, where u is the distance from an ordinary point in a `Chart`.
Each stage follows that maximum as ε falls tenfold. The heights converge geometrically and are
extrapolated, and a coordinate whose steps do not shrink is on its way to an end.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from .._base.status import OK
from .._method.arrays import iterate, select
from .._method.ascent import Budget, climb
from .._method.linalg import dot, vecdot
from .._method.newton import Quadratic, Step, newton_step, normals_of
from .._method.start import BOUNDED_MOVES, FREE_MOVES, RESTART_STEPS
from .._model.data import put, take
from .search import Rivals, rivals_among
from .surface import Surface

# Weights ε. The first hides no mode that matters, and the last is near the rounding of a gradient.
# At the foot's, the likelihood is still ordinary: r is near one half.
_FIRST, _LAST, _FOOT = 1e-3, 1e-11, 0.1
_ARRIVED = 1e-3  # the gain that a step may still promise at a stage, as a share of ε
# Changes in the extrapolated height: that end the stages, and that will do if noise ends them.
_SETTLED, _NEARLY_SETTLED = 1e-7, 1e-4
_COLLINEAR = 1e-14  # an eigenvalue of a correlation matrix that is only rounding
_STEADY = 0.7  # the least ratio of two steps that has no limit: log log ε has more, and ε^⅕ less
_REACH, _LEAST_REACH = 2.5, 0.003  # of a step in the chart: a stage's usual one, and a hopeless one
_MOST_STEPS = 20  # in one stage; a likelihood that needs more has no limit
_MATTERS = 0.5  # a change in the log-likelihood, as over one standard error
_CLIFF, _FINEST = 10.0, 1e-9  # a change that is no longer ordinary; a share of the move to it
_STEEPEST = 30.0  # standard errors of the interest, in a unit step
_SNAP = 25.0  # toward a finite end, after which the parameter no longer shows in ten digits


class Chart(NamedTuple):
    """Coordinates u that are all logarithms far from an ordinary point."""

    centre: np.ndarray
    scales: np.ndarray  # of the unbounded coordinates; infinite for those that are logarithms

    def place(self, x: np.ndarray) -> np.ndarray:
        """u."""
        away = x - self.centre
        return np.where(np.isinf(self.scales), away, np.arcsinh(away / self.scales))

    def slopes(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its first and second derivatives."""
        away, is_plain = x - self.centre, np.isinf(self.scales)
        slope = 1 / np.hypot(self.scales, away)
        return np.where(is_plain, 1.0, slope), -away * slope**3

    def axes(self, x: np.ndarray) -> np.ndarray:
        """A basis of unit steps."""
        return np.eye(x.shape[1]) / self.slopes(x)[0][..., None]


def _to_the_slope(surface: Surface, x: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """The end of each move off a plateau, drawn back if it has gone far down a cliff."""
    height = surface.values(x[:, None], surface.tasks)[:, 0]
    tasks, shares, step = np.flatnonzero(moves.any(axis=1)), np.ones(len(x)), 0.5
    while tasks.size and step > _FINEST:
        points = x[tasks] + shares[tasks, None] * moves[tasks]
        changes = np.abs(surface.values(points[:, None], tasks)[:, 0] - height[tasks])
        ways = 1.0 * (changes <= _MATTERS) - ~(changes < _CLIFF)
        shares[tasks] += step * ways
        tasks, step = tasks[ways != 0], step / 2
    return x + shares[:, None] * moves


def _least_move(surface: Surface, x: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """That matters, of one coordinate; and whether that coordinate lies on a plateau."""
    moves = BOUNDED_MOVES if surface.bounded[k] else FREE_MOVES
    logliks = surface.values(x[:, None] + moves[:, None] * np.eye(x.shape[1])[k], surface.tasks)
    matters = np.abs(logliks - logliks[:, :1]) > _MATTERS
    # A change further out on the plateau is more likely to be rounding.
    lengths = np.abs(moves) * np.where(moves * x[:, k, None] > 0, 3.0, 1.0)
    move = moves[np.where(matters, lengths, np.inf).argmin(axis=1)]
    if surface.bounded[k]:
        return move, np.abs(move) > _REACH
    return move, ~(matters & (moves * move[:, None] < 0)).any(axis=1)


def chart_at(surface: Surface, x: np.ndarray) -> Chart:
    """Around ``x``, with each coordinate that lies on a plateau moved to where it matters."""
    centre, scales = x, np.full(x.shape, np.inf)
    for k, axis in enumerate(np.eye(x.shape[1])):
        move, is_level = _least_move(surface, centre, k)
        if is_level.any():  # the way back from a plateau says nothing of scale
            centre = _to_the_slope(surface, centre, (is_level * move)[:, None] * axis)
            move = _least_move(surface, centre, k)[0]
        if not surface.bounded[k]:
            scales[:, k] = np.abs(move) / 4 + (move == 0)
    return Chart(centre, scales * _inflations(surface, Chart(centre, scales)))


def _inflations(surface: Surface, chart: Chart) -> np.ndarray:
    """How much further each unbounded coordinate can go when the others follow, as a slope does
    with the intercept if its covariate is far from zero."""
    free, found = np.flatnonzero(~surface.bounded), np.ones(chart.centre.shape)
    if free.size > 1:
        hessian = surface.likelihood.derivatives(
            surface.sets, chart.centre, chart.axes(chart.centre)
        )
        own = np.nan_to_num(-hessian[2][:, free[:, None], free], posinf=0.0, neginf=0.0)
        sizes = np.sqrt(np.abs(np.diagonal(own, axis1=1, axis2=2))) + 1e-150
        values, vectors = np.linalg.eigh(own / sizes[..., None] / sizes[:, None])
        # A direction with no curvature at all says nothing of scale.
        variances = np.where(values > _COLLINEAR, 1 / np.fmax(values, _COLLINEAR), 0.0)
        found[:, free] = np.sqrt(np.fmax(dot(vectors**2, variances), 1.0))
    return found


class _Penalised(Surface):
    """Less ε‖u‖²/2. A column of zeros in a basis holds the point in that direction."""

    patience = 20  # in standard errors, every step of a late stage is tiny

    def __init__(self, surface: Surface, chart: Chart, weight: float) -> None:
        super().__init__(surface.likelihood, surface.sets, surface.hypothesis)
        self.chart, self.weights = chart, np.full(len(surface.sets), weight)

    def expand(self, x: np.ndarray, basis: np.ndarray, tasks: np.ndarray) -> Quadratic:
        near, chart = super().expand(x, basis, tasks), take(self.chart, tasks)
        u, (slope, bend), weight = chart.place(x), chart.slopes(x), self.weights[tasks, None]
        extra = basis.mT @ ((weight * (slope**2 + u * bend))[..., None] * basis)
        extra += ~basis.any(axis=1, keepdims=True) * np.eye(x.shape[1])
        return near._replace(
            loglik=near.loglik - vecdot(weight * u, u) / 2,
            score=near.score - dot(basis.mT, weight * u * slope),
            information=lambda multiplier: near.information(multiplier) + extra,
        )

    def first_basis(self, x: np.ndarray) -> np.ndarray:
        """The chart's axes, shortened across any constraint. If a covariate is far from zero, one
        of them may move the interest by thousands of standard errors, and hide a wide gap."""
        axes = self.chart.axes(x)
        if self.hypothesis is None:
            return axes
        slopes = np.nan_to_num(self._gap(x, self.tasks)[1] @ axes, posinf=0.0, neginf=0.0)
        _, sizes, normals = np.linalg.svd(slopes, full_matrices=False)
        excess = 1 - 1 / np.fmax(sizes / _STEEPEST, 1.0)
        return axes - axes @ normals.mT @ (excess[..., None] * normals)

    def ascended(
        self, x: np.ndarray, basis: np.ndarray, tasks: np.ndarray, enough: Any = None
    ) -> Any:
        """To a maximum, as closely as a stage needs; or until a step is ``enough``."""
        budget = Budget(RESTART_STEPS, None, np.sqrt(_ARRIVED * self.weights[tasks]))
        return climb(np, self.objective(enough), x, basis, budget, tasks)


def _holding(basis: np.ndarray, leader: np.ndarray) -> np.ndarray:
    """The change of each basis that keeps it from moving one coordinate, unless that is -1."""
    rows, size = np.arange(len(basis)), basis.shape[1]
    along = basis[rows, leader]
    is_pivot = np.arange(size) == np.abs(along).argmax(axis=1, keepdims=True)
    shares = along / along[is_pivot][:, None]
    return np.eye(size) - (is_pivot & (leader >= 0)[:, None])[..., None] * shares[:, None]


def _on_the_ridge(near: Quadratic, across: np.ndarray) -> Quadratic:
    """With the multiplier that the held ascent ended at. One that shared in the slope along the
    ridge would bend it by as much as the penalty does."""
    if near.gap is None:
        return near
    normals, mixing = normals_of(np, near.slopes @ across)
    multiplier = -dot(mixing.mT, dot(normals, dot(across.mT, near.score)))
    return near._replace(information=lambda _: near.information(multiplier))


class Stages(NamedTuple):
    """Where the last three stages ended, and what they show."""

    trail: np.ndarray
    basis: np.ndarray  # of the last, whose columns are one standard error long
    weight: np.ndarray
    loglik: np.ndarray
    height: np.ndarray  # the limit of the log-likelihood
    change: np.ndarray  # in that, over the last stage

    @property
    def is_settled(self) -> np.ndarray:
        """If noise left only two stages, a hundredth of the extrapolation stands for a change."""
        change = np.where(
            np.isnan(self.change), np.abs(self.height - self.loglik) / 100, self.change
        )
        return change < _NEARLY_SETTLED


class _State(NamedTuple):
    stages: Stages
    x: np.ndarray
    basis: np.ndarray
    weight: np.ndarray
    reach: np.ndarray
    leader: np.ndarray  # the coordinate that was held last
    left: np.ndarray  # steps, for this stage


def steps_are_steady(trail: np.ndarray) -> np.ndarray:
    """Whether the later of two steps, along the second axis, goes nearly as far as the first."""
    first, second = np.moveaxis(np.diff(trail, axis=1), 1, 0)
    return second / first > _STEADY


def _recorded(old: Stages, chart: Chart, step: Step, basis: np.ndarray, weight: Any) -> Stages:
    x = step.x + step.move
    u, before = chart.place(x), chart.place(old.trail[:, -1])
    loglik = _height_of(step) + step.slope - step.curvature / 2 + weight * vecdot(u, u) / 2
    # What is left to gain is in proportion to the slope of ℓ, which balances the penalty's.
    ratio = weight * vecdot(u, u - before) / (old.weight * vecdot(before, u - before))
    ratio = np.where((ratio > 0) & (ratio < _STEADY), ratio, weight / old.weight)
    height = loglik + (loglik - old.loglik) * ratio / (1 - ratio)
    trail = np.concatenate([old.trail[:, 1:], x[:, None]], axis=1)
    return Stages(trail, basis, weight, loglik, height, np.abs(height - old.height))


def _height_of(step: Step) -> np.ndarray:
    return step.loglik if step.gap is None else step.loglik + vecdot(step.multiplier, step.gap)


def _whitening(near: Quadratic, step: Step) -> np.ndarray:
    """The step's own along a constraint. Across one that is arbitrary, so lengths stay the same."""
    if near.gap is None:
        return step.whitening
    across = step.mixing @ near.slopes @ step.whitening
    shrink = np.linalg.norm(across, axis=2, keepdims=True)
    return step.whitening + step.whitening @ across.mT @ (across * (1 / shrink - 1) / shrink**2)


def _foreseen(chart: Chart, trail: np.ndarray) -> np.ndarray:
    """The next stage's move, if each coordinate's steps are geometric; NaN after only one stage."""
    first, second = np.moveaxis(np.diff(trail, axis=1), 1, 0)
    most = np.where(np.isinf(chart.scales), 1.0, np.exp(_REACH))
    stride = np.abs(chart.place(trail[:, 2]) - chart.place(trail[:, 1]))
    guess = np.where(stride > 1, np.exp(stride), np.fmin(10 * stride, 1.0))
    return second * np.clip(np.where(np.isnan(first), guess, second / first), 0.0, most)


def _lengthened(chart: Chart, x: np.ndarray, move: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Newton's move, within reach. Where it multiplies a coordinate, it is the logarithm's."""
    sizes = move * chart.slopes(x)[0]
    move = move * np.fmin(1.0, reach / np.abs(sizes).max(axis=1))[:, None]
    share = np.where(np.isinf(chart.scales), 0.0, move / (x - chart.centre))
    in_logarithm = np.where(share > 0, np.fmin(share / np.abs(1 - share), reach[:, None]), share)
    multiplies = (np.abs(share) > 1 - _STEADY) & (np.abs(chart.place(x)) > _REACH)
    return np.where(multiplies, (x - chart.centre) * np.expm1(in_logarithm), move)


def _stepped(
    surface: _Penalised, state: _State, move: np.ndarray, value: np.ndarray, tasks: Any
) -> _State:
    """A ridge may bend, and Newton's method alone would creep along it. So the coordinate that
    moves most is held while the others find the ridge again."""
    surface.weights[tasks] = state.weight
    sizes = np.abs(move * take(surface.chart, tasks).slopes(state.x)[0])
    # In a logarithm, Newton's steps are longer.
    leader, size = (
        (sizes * (1 + surface.bounded)).argmax(axis=1),
        np.fmin(sizes.max(axis=1), state.reach),
    )
    peak = surface.ascended(state.x + move, state.basis @ _holding(state.basis, leader), tasks)
    rose = (peak.status == OK) & (peak.loglik > value - state.weight / 10)
    further = state._replace(x=peak.x, leader=leader, reach=np.fmax(2 * size, state.reach))
    # A foreseen move that fails says nothing against Newton's. One of those that fails when the
    # height is all but known has met noise.
    may_shrink = ~(state.stages.change < _NEARLY_SETTLED)
    shorter = np.where(state.left == _MOST_STEPS, state.reach, may_shrink * size / 4)
    return select(np, rose, further, state._replace(reach=shorter))


def _advance(surface: _Penalised, settled: float, last: float, state: _State, tasks: Any) -> _State:
    """One Newton step or, if that would gain nothing, the move to the next stage."""
    (old, x, basis, weight, reach, leader, left), chart = state, take(surface.chart, tasks)
    surface.weights[tasks] = weight
    near = _on_the_ridge(surface.expand(x, basis, tasks), _holding(basis, leader))
    step = newton_step(np, x, basis, near)
    basis, value = basis @ _whitening(near, step), _height_of(step)
    move = _lengthened(chart, x, step.move, reach)
    left = np.where(np.isfinite(value + step.length) & (reach > _LEAST_REACH), left - 1, 0)
    state = _State(old, x.copy(), basis, weight, reach, leader, left)
    if (arrived := (step.length**2 < _ARRIVED * weight) & (step.least_pivot > 0)).any():
        new, u = _recorded(old, chart, step, basis, weight), chart.place(x)
        is_noise = old.is_settled & (
            (new.change > old.change) | (new.change > 10 * _NEARLY_SETTLED)
        )
        left = np.where(is_noise | (new.change < settled) | (weight < 2 * last), 0, _MOST_STEPS)
        stages, reach = select(np, is_noise, old, new), np.fmax(reach, _REACH)
        onward = _State(stages, new.trail[:, -1].copy(), basis, weight / 10, reach, leader, left)
        state = select(np, arrived, onward, state)
        move = np.where(arrived[:, None], _foreseen(chart, new.trail), move)
        value = value + (weight - state.weight) * vecdot(u, u) / 2
    if (rows := np.flatnonzero((state.left > 0) & np.isfinite(move).all(axis=1))).size:
        state = jax.tree.map(np.array, state)
        put(state, rows, _stepped(surface, *take((state, move, value, tasks), rows)))
    return state


def _is_near(step: Step, _: Any) -> np.ndarray:
    """Enough for `_advance` to take over."""
    gap = 0.0 if step.gap is None else np.abs(dot(step.mixing, step.gap)).max(axis=1)
    return (step.length < 1) & (gap < _ARRIVED)


def _begun(surface: _Penalised, starts: np.ndarray) -> _State:
    peak = surface.ascended(starts, surface.first_basis(starts), surface.tasks, _is_near)
    count, (weight, loglik, height, change) = len(starts), np.full((4, len(starts)), np.nan)
    none = Stages(
        np.nan * np.stack([starts] * 3, axis=1), peak.basis, weight, loglik, height, change
    )
    left = np.where(np.isfinite(peak.loglik), _MOST_STEPS, 0)
    reach, leader = np.full(count, _REACH), np.full(count, -1)
    return _State(none, peak.x, peak.basis, surface.weights.copy(), reach, leader, left)


def _run(surface: _Penalised, state: _State, tasks: Any, settled: float, last: float) -> _State:
    def advance(state: _State, tasks: np.ndarray) -> _State:
        return _advance(surface, settled, last, state, tasks)

    return iterate(np, lambda state: state.left > 0, advance, state, tasks)


class Summit(NamedTuple):
    """What the stages found."""

    stages: Stages
    first: np.ndarray  # the point of the first stage
    loglik: np.ndarray  # -inf if the likelihood has no limit that could be found
    ends: np.ndarray  # -1 or 1 for a coordinate that runs to its lower or upper end
    rivals: Rivals


def summit(surface: Surface, chart: Chart, starts: np.ndarray, *, closely: bool = False) -> Summit:
    """From a matrix of starts for each task, in which a row of NaN is left out. If ``closely``, the
    stages go on until the point has settled, and not only its height."""
    count, each, size = starts.shape
    owners, tasks = surface.tasks.repeat(each), np.arange(count * each)
    penalised = _Penalised(surface.part(owners), take(chart, owners), _FIRST)
    state = _run(penalised, _begun(penalised, starts.reshape(-1, size)), tasks, 0.0, _FIRST)
    # Of the first stage's maxima, each that the penalty may have kept from being the highest.
    logliks = np.nan_to_num(state.stages.loglik.reshape(count, each), nan=-np.inf)
    repeats = np.tril(np.abs(logliks[..., None] - logliks[:, None]) < _NEARLY_SETTLED, -1).any(
        axis=2
    )
    goes = ~repeats & (logliks > logliks.max(axis=1, keepdims=True) - _MATTERS)
    state = state._replace(left=np.where(goes.ravel(), _MOST_STEPS, 0))
    stages = _run(penalised, state, tasks, _SETTLED / (100 if closely else 1), _LAST).stages
    heights = np.where(stages.is_settled, stages.height, -np.inf).reshape(count, each)
    best, first = take(
        (stages, state.stages.trail[:, -1]), surface.tasks * each + heights.argmax(axis=1)
    )
    x, loglik = best.trail[:, -1], heights.max(axis=1)
    moves = chart.place(x) - chart.place(best.trail[:, -2])
    runs = steps_are_steady(best.trail) & (np.abs(moves) > _ARRIVED)
    # A peak so near an end that only the later stages reach it is too flat for Newton's method.
    runs |= surface.bounded & (np.abs(x - first) > 2 * _REACH) & (np.abs(moves) > 1 - _STEADY)
    # An end is a stretch, not a point, so whatever is as high is no rival.
    others = np.where(goes, heights, np.where(repeats, -np.inf, logliks))
    others = np.where(others > loglik[:, None] - _NEARLY_SETTLED, -np.inf, others)
    points = stages.trail[:, -1].reshape(starts.shape)
    rivals = rivals_among(surface, x, loglik, 0 * x, points, others)
    return Summit(best, first, loglik, np.where(runs, np.sign(moves), 0).astype(int), rivals)


def foot_of(surface: Surface, chart: Chart, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An ordinary point on the way to an end, and a basis of standard errors there."""
    penalised = _Penalised(surface, chart, _FOOT)
    state = _run(penalised, _begun(penalised, x), surface.tasks, 0.0, _FOOT)
    return state.x, state.basis


def near_top(surface: Surface, chart: Chart, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By one ascent under the first stage's penalty: a point, and its log-likelihood or NaN."""
    penalised = _Penalised(surface, chart, _FIRST)
    peak = penalised.ascended(x, penalised.first_basis(x), surface.tasks)
    u = chart.place(peak.x)
    return peak.x, np.where(peak.status == OK, peak.loglik + _FIRST * vecdot(u, u) / 2, np.nan)


def spread_of(chart: Chart, stages: Stages) -> np.ndarray:
    """Columns one standard error long, without the directions that only the penalty settles."""
    charted = np.nan_to_num(chart.slopes(stages.trail[:, -1])[0][..., None] * stages.basis)
    _, errors, turn = np.linalg.svd(charted)
    return (stages.basis @ turn.mT) * (stages.weight[:, None] * errors**2 < _NEARLY_SETTLED)[
        :, None
    ]


def snapped(surface: Surface, chart: Chart, found: Summit) -> np.ndarray:
    """The last point, with the parameters that run to a finite end put there if that is as high.
    Where the slope vanishes at such an end, the stages leave them well short of it."""
    x, (low, high) = found.stages.trail[:, -1].copy(), surface.likelihood.layout.ends
    moved = found.ends * np.isfinite(np.where(found.ends < 0, low, high))
    if (tasks := np.flatnonzero(moved.any(axis=1))).size:
        start = (x + _SNAP * moved)[tasks]
        basis = take(chart, tasks).axes(start) * (found.ends[tasks] == 0)[:, None]
        peak = _Penalised(surface, chart, _LAST).ascended(start, basis, tasks)
        stands = (peak.status == OK) & (np.abs(peak.loglik - found.loglik[tasks]) < 10 * _SETTLED)
        put(x, tasks[stands], peak.x[stands])
    return x
