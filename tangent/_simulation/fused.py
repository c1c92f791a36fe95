"""The compiled code of a large study: drawing, and the first pass over what was drawn."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc

from .._base.status import OK, Status
from .._fused import first_pass, forecast
from .._fused.chunks import in_turn, lane_count, over_lanes
from .._fused.first_pass import Plan
from .._fused.likelihood import Replication, form_of
from .._fused.streams import drawn_quickly
from .._method.arrays import code
from .._method.routes import EXPONENTIAL, NONE, Route, cost_of
from .._model.data import Data
from .._model.estimand import Code
from .._model.programs import programs_of
from .._runtime import host
from .._runtime.devices import current_device
from .._runtime.program import Program
from .._runtime.rows import FOR_THE_HOST
from .._tracing.jaxprs import primitives_of
from .._tracing.tidy import MAY_RAISE, tidied
from .design import Inputs, Job, Rewrites
from .replications import Sampler, route_of, sampler_of
from .tally import significances_of

_VALUES_PER_CALL = 2**19
_CALLS_PER_TASK = 18  # a task's few hard replications cost about as much as some calls
_MOST_IN_A_TASK = 2**20  # whose results are in memory together
_SLOWDOWN_WITHOUT_A_PIVOT = 8


class Outcome(NamedTuple):
    """The result for each replication, along the last axis. A tally needs the first five."""

    significances: Any  # of each likelihood method
    is_plain: Any  # whether the default is r*
    status: Any
    estimate: Any
    standard_error: Any
    r: Any = None
    adjustment: Any = None
    loglik: Any = None
    x: Any = None
    features: Any = None
    wald: Any = None
    detour: Any = None  # of the constrained fit from the tangent
    passes: Any = None  # of the full and the constrained ascent


class FusedKernel:
    """Compiled functions of the replication's index."""

    def __init__(
        self, sampler: Sampler, interest: Code, route: Route, rewrites: Rewrites, is_offloaded: bool
    ) -> None:
        self._interest, self._route, self._rewrites = interest, route, rewrites
        problem = self.problem = sampler.problem
        self.form = form_of(problem, plain=not rewrites.sums)
        cost = cost_of(problem) * (_SLOWDOWN_WITHOUT_A_PIVOT if route.is_derived else 1)
        cost *= max(1, route.cost(problem) // 10) if route.directions is None else 1
        own = primitives_of(interest.formula.closed) if interest.formula else set()
        self._operations = problem.operations | own
        # An accelerator would wait for the CPU at each callback, or draw one data set at a time.
        for_the_host = (self._operations | sampler.operations) & FOR_THE_HOST
        self.is_offloaded = is_offloaded and sampler.batchable and not for_the_host
        self._program = partial(Program, hot=True, on_host=not self.is_offloaded)
        device = current_device(on_host=not self.is_offloaded)
        self.lanes = lane_count(self.form, route, device) if sampler.batchable else 1
        self._chunks = max(1, _VALUES_PER_CALL // (max(cost, 16) * self.lanes))
        self.capacity = min(self._chunks * self.lanes * _CALLS_PER_TASK, _MOST_IN_A_TASK)
        self.drawn = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct((self._chunks, *a.shape, self.lanes), a.dtype),
            problem.shapes.y,
        )
        quick = rewrites.draws and self.lanes > 1
        made = {"lanes": rewrites.lanes and self.lanes > 1, "streams": quick}
        self.rewrites = made | {"sums": self.form.rewritten}
        sample = partial(drawn_quickly, sampler.sample) if quick else sampler.sample
        self._draws = self._program(partial(self._over_chunks, sample, quick))
        self.first_pass = self._program(partial(self._analyse_all, self._outcome))
        self._limits: dict[int, Program] = {}

    def _over_chunks(self, function: Any, lanes: bool, shared: Any, rows: Any, count: Any) -> Any:
        return in_turn(partial(over_lanes, function, lanes, shared), rows, count)

    def _analyse_all(self, analyse: Callable[..., Any], shared: Any, rows: Any, count: Any) -> Any:
        def function(shared: tuple[Any, ...], y: Any) -> Any:
            inputs, (numbers, member, is_angle), *others = shared
            data = Data(y, inputs.covariates)
            interest = partial(self._interest.evaluate, self.problem.layout, numbers, member)
            summary = self.form.summarise(data)
            one = Replication(self.form, self._route, data, summary, interest, is_angle)
            return analyse(one, inputs, *others)

        if self._operations & MAY_RAISE:
            function = partial(tidied, function, final=True)
        return self._over_chunks(function, self._rewrites.lanes, shared, rows, count)

    def _outcome(self, one: Replication, inputs: Inputs, plan: Plan) -> Outcome:
        tangent, first = first_pass.local_fit(one, plan)
        found, second, detour, is_plain = first_pass.local_default(one, tangent, inputs.value, plan)
        status = found.status
        if self._route is NONE:  # then Wald and r are all that is asked
            status = code(jnp, status == Status.NO_DIRECTIONS, OK, status)
        return Outcome(
            significances=significances_of(found, inputs.value, jnp, erfc),
            is_plain=is_plain,
            status=status,
            estimate=tangent.fit.estimate,
            standard_error=tangent.fit.standard_error,
            r=found.r,
            adjustment=found.adjustment,
            loglik=tangent.fit.loglik,
            x=tangent.fit.x,
            features=forecast.features(one),
            wald=found.wald,
            detour=detour,
            passes=jnp.stack([first, second]),
        )

    def _limits_of(self, one: Replication, inputs: Inputs, plan: Plan, *tasks: Any) -> Any:
        tangent, _ = first_pass.local_fit(one, plan)
        error = jnp.where(tangent.fit.status == OK, tangent.fit.standard_error, jnp.nan)
        return error, first_pass.local_limits(one, tangent, *tasks)

    @staticmethod
    def shared(job: Job, *others: Any) -> tuple[Any, ...]:
        """The first argument of the analysing programs."""
        estimand = job.design.estimand
        return job.inputs, (estimand.numbers, estimand.member, estimand.is_angle[0]), *others

    def prepare(self, program: Program | None, shared: tuple[Any, ...]) -> None:
        """Begin to compile the draws and a program, side by side and in the background."""
        count = np.int32(1)
        if program is not None:
            program.prepare(shared, self.drawn, count)
        self._draws.prepare(shared[0], np.zeros((self._chunks, self.lanes), np.uint32), count)

    def _run(
        self,
        program: Program | None,
        shared: tuple[Any, ...],
        indices: np.ndarray,
        keep: Callable[[Any], Any] = lambda results: results,
    ) -> Any:
        """Draw these replications, and pass them through a program. They run along a last axis."""
        parts, size = [], self._chunks * self.lanes
        self.prepare(program, shared)
        for begin in range(0, len(indices), size):
            own = indices[begin : begin + size]
            padded = np.full(size, own[0], np.uint32)
            padded[: len(own)] = own
            count = np.int32(-(-len(own) // self.lanes))
            arguments = (shared[0], padded.reshape(self._chunks, self.lanes), count)
            found = self._draws.start(*arguments)
            found = found if program is None else program.start(shared, found, count)
            parts.append(jax.tree.map(lambda a, count=count: np.asarray(a)[:count], keep(found)))

        def joined(*chunks: np.ndarray) -> np.ndarray:
            whole = np.concatenate([np.moveaxis(chunk, 0, -2) for chunk in chunks], axis=-2)
            flat = whole.reshape(*whole.shape[:-2], whole.shape[-2] * self.lanes)
            return flat[..., : len(indices)]

        return jax.tree.map(joined, *parts)

    def draws(self, job: Job, indices: np.ndarray) -> Any:
        """The y of these replications, along a first axis."""
        y = self._run(None, (job.inputs,), indices)
        return jax.tree.map(lambda a: np.ascontiguousarray(np.moveaxis(a, -1, 0)), y)

    def plain_plan(self, start: np.ndarray) -> Plan:
        """A plan that assumes nothing but a start."""
        blind = forecast.blind_forecast(start, 2 * self.form.scalar_count)
        no = np.array(False)
        return Plan(blind, None, np.zeros(start.size), no, no).patient()

    def outcomes(
        self, job: Job, plan: Plan, indices: np.ndarray, *, brief: bool = False
    ) -> Outcome:
        """Their statistics, by one ascent for each maximum."""

        def keep(found: Outcome) -> Outcome:
            return Outcome(*found[:5]) if brief else found

        return self._run(self.first_pass, self.shared(job, plan), indices, keep)

    def limits(
        self, job: Job, plan: Plan, indices: np.ndarray, methods: Any, targets: Any
    ) -> tuple[np.ndarray, Any]:
        """Their standard errors and `local_limits` by the same means; NaN where those fail."""
        program = self._program(partial(self._analyse_all, self._limits_of))
        program = self._limits.setdefault(len(targets), program)
        return self._run(program, self.shared(job, plan, methods, targets), indices)


def fused_kernel(job: Job) -> FusedKernel:
    """The compiled code for a job, shared with every job of the same design and shapes."""
    design, is_offloaded = job.design, host.is_accelerator(current_device())
    options = (design.estimand.code, route_of(job), job.rewrites, is_offloaded)
    return programs_of(design.model).cached(FusedKernel, sampler_of(job), *options)


def what_runs(job: Job) -> tuple[str, tuple[str, ...]]:
    """The kernel of a planned job, and the rewrites that it really makes."""
    if job.plan is None:
        return "stepwise", ("exponential",) * (job.route is EXPONENTIAL)
    made = fused_kernel(job).rewrites | {
        "exponential": job.plan.exponential,
        "forecast": np.any(job.plan.forecast.scale),
        "limits": job.quick_limits,
    }
    return "fused", tuple(sorted(name for name, is_made in made.items() if is_made))
