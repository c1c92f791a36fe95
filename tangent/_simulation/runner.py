"""The compiled code of a study: drawing, and the first pass over what was drawn."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc

from .._base.status import Status
from .._fitting.batch import Batch
from .._kernel import first_pass, forecast
from .._kernel.first_pass import Plan
from .._kernel.likelihood import Sample, likelihood_of
from .._kernel.newton import code
from .._kernel.root import Root
from .._model.data import Data, require_enough, shape_key, shapes_from
from .._model.memory import memory_of
from .._model.model import Route
from .._model.params import Layout
from .._model.problem import Problem, bind
from .._model.streams import drawn_quickly, key_from
from .._runtime.chunks import in_turn, lane_count, over_lanes
from .._runtime.devices import current_device
from .._runtime.program import Program
from .design import Design, Inputs, Job
from .drawing import draw
from .tally import joint_bins, likelihood_bins

_MOST_LANES = 512
_VALUES_PER_CALL = 2**19
_CALLS_PER_TASK = 6


class Outcome(NamedTuple):
    """The result for each replication, along the last axis. A tally needs the first two."""

    bins: Any  # of each likelihood method
    status: Any
    r: Any = None
    adjustment: Any = None
    height: Any = None
    x: Any = None
    features: Any = None
    wald: Any = None
    detour: Any = None  # of the constrained fit from the tangent
    passes: Any = None  # of the full and the constrained ascent


def outcome_of(problem: Problem, root: Root, xp: Any, erfc: Any) -> Outcome:
    """The part that follows from the roots."""
    joint = problem.is_joint
    bins = (
        joint_bins(root, problem.dimension, xp, erfc) if joint else likelihood_bins(root, xp, erfc)
    )
    return Outcome(bins, root.status, root.r, root.adjustment)


class Runner:
    """Compiled functions of the replication's index."""

    def __init__(self, design: Design, shapes: Inputs, route: Route | None, plain: bool) -> None:
        self._design = design
        self._draw = jax.jit(partial(drawn_quickly, self.sample))
        y = self._draw.eval_shape(shapes, np.uint32(0))
        require_enough(y, Layout(design.model.params).size)
        data = Data(y, shapes.covariates, shapes.position)
        self.problem = bind(design.model, design.interest, data, route)
        self.likelihood = likelihood_of(self.problem, plain=plain or not design.methods)
        extra = {
            "skovgaard": design.model.skovgaard_draws // 10,
            "quadrature": 8,
            "summation": 8,
            "censored": 64,
        }
        self.cost = self.problem.work * (extra.get(self.problem.route, 1) if design.methods else 1)
        self.lanes = lane_count(self.likelihood, _MOST_LANES, analysed=bool(design.methods))
        self._chunks = max(1, _VALUES_PER_CALL // (max(self.cost, 16) * self.lanes))
        self.capacity = self._chunks * self.lanes * _CALLS_PER_TASK
        self._drawn = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct((self._chunks, *a.shape, self.lanes), a.dtype), y
        )
        draw_one = self._draw if self.lanes > 1 else self.sample
        self._draws = Program(partial(self._over_chunks, draw_one), hot=True)
        self.first_pass = Program(partial(self._analyse_all, self._outcome), hot=True)
        self._limits: dict[int, Program] = {}

    def sample(self, inputs: Inputs, index: Any) -> Any:
        """The data of one replication."""
        key = jax.random.fold_in(key_from(inputs.key), index)
        return draw(self._design.generator, key, inputs.truth, self._design.n, inputs.covariates)

    def _over_chunks(self, function: Callable[..., Any], shared: Any, rows: Any, count: Any) -> Any:
        return in_turn(partial(over_lanes, function, shared), rows, count)

    def _analyse_all(self, analyse: Callable[..., Any], shared: Any, rows: Any, count: Any) -> Any:
        def function(shared: tuple[Any, ...], y: Any) -> Any:
            inputs = shared[0]
            return analyse(self.likelihood.of(Data(y, inputs.covariates, inputs.position)), *shared)

        return self._over_chunks(function, shared, rows, count)

    def _outcome(self, sample: Sample, inputs: Inputs, plan: Plan) -> Outcome:
        fit, first = first_pass.local_fit(sample, plan)
        root, second = first_pass.local_root(sample, fit, inputs.value, plan)
        if self.problem.route == "none":  # then Wald and r are all that is asked
            root = root._replace(
                status=code(root.status == Status.NO_DIRECTIONS, Status.OK, root.status)
            )
        passes, features = jnp.stack([first, second]), forecast.features(sample)
        outcome = outcome_of(self.problem, root, jnp, erfc)
        outcome = outcome._replace(
            wald=root.wald, detour=first_pass.off_the_tangent(sample, fit, root)
        )
        return outcome._replace(height=fit.height, x=fit.x, features=features, passes=passes)

    def _limits_of(self, sample: Sample, inputs: Inputs, plan: Plan, *tasks: Any) -> Any:
        fit, _ = first_pass.local_fit(sample, plan)
        estimate = jnp.where(fit.status == 0, fit.estimate, jnp.nan)
        return estimate, fit.standard_error, first_pass.local_limits(sample, fit, *tasks)

    def _run(
        self,
        program: Program | None,
        shared: tuple[Any, ...],
        indices: np.ndarray,
        keep: Callable[[Any], Any] = lambda results: results,
    ) -> Any:
        """Draw these replications, and pass them through a program. They run along a last axis."""
        parts, size = [], self._chunks * self.lanes
        for begin in range(0, len(indices), size):
            own = indices[begin : begin + size]
            padded = np.full(size, own[0], np.uint32)
            padded[: len(own)] = own
            count = np.int32(-(-len(own) // self.lanes))
            arguments = (shared[0], padded.reshape(self._chunks, self.lanes), count)
            if program is not None and not begin:  # the two compile side by side
                self._draws.prepare(*arguments)
                program.prepare(shared, self._drawn, count)
            found = self._draws.start(*arguments)
            found = found if program is None else program.start(shared, found, count)
            parts.append(jax.tree.map(lambda a, count=count: np.asarray(a)[:count], keep(found)))

        def joined(*chunks: np.ndarray) -> np.ndarray:
            whole = np.concatenate([np.moveaxis(chunk, 0, -2) for chunk in chunks], axis=-2)
            flat = whole.reshape(*whole.shape[:-2], whole.shape[-2] * self.lanes)
            return flat[..., : len(indices)]

        return jax.tree.map(joined, *parts)

    def data(self, inputs: Inputs, indices: np.ndarray) -> Data:
        """The data sets of these replications."""
        y = jax.tree.map(lambda a: np.moveaxis(a, -1, 0), self._run(None, (inputs,), indices))
        fixed = jax.tree.map(
            lambda a: np.broadcast_to(a, (len(indices), *a.shape)),
            (inputs.covariates, inputs.position),
        )
        return Data(jax.tree.map(np.ascontiguousarray, y), *fixed)

    def batch(self, inputs: Inputs, indices: np.ndarray, *, single: bool = False) -> Batch:
        """Their fits, by the full search."""
        return Batch(self.problem, self.data(inputs, indices), single=single)

    def plain_plan(self, start: np.ndarray) -> Plan:
        """A plan that assumes nothing but a start."""
        blind = forecast.blind_forecast(start, 2 * self.likelihood.scalar_count)
        steps = np.full(2, first_pass.MOST_STEPS, np.int32)
        return Plan(blind, steps, np.zeros((2, start.size)), np.array(False))

    def outcomes(
        self, inputs: Inputs, plan: Plan, indices: np.ndarray, *, brief: bool = False
    ) -> Outcome:
        """Their statistics, by one ascent for each maximum."""
        return self._run(
            self.first_pass,
            (inputs, plan),
            indices,
            lambda all: Outcome(*all[:2]) if brief else all,
        )

    def estimates(self, inputs: Inputs, plan: Plan, y: Any) -> np.ndarray:
        """The first pass's estimates for given data sets, in a row for each; NaN where it fails."""
        size, count, parts = self._chunks * self.lanes, len(jax.tree.leaves(y)[0]), []
        for begin in range(0, count, size):
            rows = np.minimum(begin + np.arange(size), count - 1).reshape(self._chunks, self.lanes)
            chunks = jax.tree.map(lambda a, rows=rows: np.moveaxis(a[rows], 1, -1), y)
            used = np.int32(-(-min(size, count - begin) // self.lanes))
            found = self.first_pass((inputs, plan), chunks, used)
            x = np.where(found.status[:, None] == Status.OK, found.x, np.nan)
            parts.append(np.moveaxis(x, 1, -1).reshape(size, -1))
        return np.concatenate(parts)[:count]

    def limits(
        self, inputs: Inputs, plan: Plan, indices: np.ndarray, methods: Any, targets: Any
    ) -> tuple[np.ndarray, ...]:
        """Their estimates, standard errors and limits by the same means; NaN where those fail."""
        program = Program(partial(self._analyse_all, self._limits_of), hot=True)
        program = self._limits.setdefault(len(targets), program)
        return self._run(program, (inputs, plan, methods, targets), indices)


def _runner(design: Design, key: Any, route: Route | None, plain: bool, platform: str) -> Runner:
    return Runner(design, shapes_from(key), route, plain)


def runner_for(job: Job) -> Runner:
    """The compiled code for a job, shared with every job of the same design and shapes."""
    design, route = job.design, job.route
    # A pivot costs little, so studies of any likelihood methods share its code.
    if not design.uses_phi and not (design.uses_likelihood and design.model.pivot):
        route = "none"
    design = design._replace(methods=("rstar",) if design.uses_likelihood else ())
    options = (shape_key(job.inputs), route, job.plain, current_device().platform)
    return memory_of(design.model).kept(_runner, design, *options)
