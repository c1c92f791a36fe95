"""One ascent for each maximum, from a good start. Whatever is doubtful gets a failing status."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.status import OK, Status
from .._method import ladder, secant, tails, wstar
from .._method.arrays import code, select
from .._method.ascent import LEAST_PIVOT, Budget, climb
from .._method.linalg import dot
from .._method.rstar import Deviates, FullFit, blank_deviates, blank_failures, is_on_plateau
from .._model.estimand import nearest_turn
from .derivatives import jacobian
from .fit import Tangent, deviates_at, held_at, joint_deviates_at, objective_of, tangent_at
from .forecast import Forecast, detour, estimate_from
from .likelihood import Replication

MOST_STEPS = 40
_TOLERANCE = 3e-5  # of the last step; a tally has no use for more digits
# Nearer the estimate than this, in standard errors, r* - r has too few digits.
_NEAREST = 4e-3
_MISS = 1e-4  # of the statistic at a limit; the secant step that follows leaves about its square
_LONGEST_LAST_STEP = 0.01  # of that secant, in standard errors, if the miss is small


class Plan(NamedTuple):
    """What a pilot has learnt about the data sets to come."""

    forecast: Forecast
    steps: Any  # for the full and the constrained ascent
    leap: Any  # added to the start of each, to look for other maxima
    exponential: Any  # whether the model is a full exponential family
    probes: Any  # whether to make the further fits that the default may need

    def patient(self) -> "Plan":
        """The same, with all the steps that an ascent may take."""
        return self._replace(steps=np.full(2, MOST_STEPS, np.int32))


def local_fit(one: Replication, plan: Plan) -> tuple[Tangent, Array]:
    """The fit, and the passes it took."""
    problem = one.problem
    if callable(problem.model.start):
        start = problem.start(one.data)
    else:
        start = estimate_from(plan.forecast, one)
    budget = Budget(plan.steps[0], tolerance=_TOLERANCE)
    peak = climb(jnp, objective_of(one), start + plan.leap, None, budget)
    tangent = tangent_at(one, peak, plan.exponential)
    doubtful = is_on_plateau(jnp, peak.basis, problem.layout.bounded) | ~tangent.is_precise
    doubtful = (doubtful | (peak.least_pivot < LEAST_PIVOT)) & (tangent.fit.status == OK)
    status = code(jnp, doubtful, Status.NOT_CONVERGED, tangent.fit.status)
    return tangent._replace(fit=tangent.fit._replace(status=status)), peak.passes


def _budget(fit: FullFit, steps: Array | int) -> Budget:
    """A data set that has failed must not keep its neighbours waiting."""
    return Budget(jnp.where(fit.status == OK, steps, 1), tolerance=_TOLERANCE)


def _nearest(one: Replication, value: Array, fit: FullFit) -> Array:
    if not one.problem.layout.is_angle.any():
        return value
    return nearest_turn(jnp, one.is_angle, value, fit.estimate)


def _deviates(
    one: Replication, tangent: Tangent, value: Array, start: Array, steps: Array | int
) -> tuple[Deviates, Array]:
    fit = tangent.fit
    peak = climb(jnp, held_at(one, fit, value), start, fit.basis, _budget(fit, steps))
    return blank_failures(jnp, deviates_at(one, tangent, value, peak), fit), peak.passes


def _joint(one: Replication, tangent: Tangent, value: Array, plan: Plan) -> tuple[Deviates, Array]:
    fit = tangent.fit
    frame = wstar.frame_of(jnp, *jacobian(one.interest, fit.x, fit.basis, False))
    start, wald = wstar.first_guess(jnp, fit, frame, value, one.problem.layout.bounded)
    objective = objective_of(one, lambda x: dot(frame.mixing, one.interest(x) - value), value.size)
    peak = climb(jnp, objective, start + plan.leap, fit.basis, _budget(fit, plan.steps[1]))
    found = joint_deviates_at(one, tangent, wald, peak)
    status = code(jnp, (found.r < _NEAREST) | found.doubtful, Status.NOT_CONVERGED, found.status)
    return found._replace(status=status), peak.passes


def local_deviates(
    one: Replication, tangent: Tangent, value: Array, plan: Plan
) -> tuple[Deviates, Array, Array]:
    """The statistics at ``value``, the passes they took, and the `detour` that would have been
    best."""
    fit = tangent.fit
    if value.ndim:
        return *_joint(one, tangent, value, plan), jnp.zeros_like(fit.x)
    value = _nearest(one, value, fit)
    wald = (fit.estimate - value) / fit.standard_error
    nearest = _NEAREST * jnp.maximum(1.0, jnp.sqrt(fit.magnitude / 300))
    close = jnp.abs(wald) < nearest
    aside = fit.estimate - jnp.where(wald < 0, -nearest, nearest) * fit.standard_error
    tested, bounded = jnp.where(close, aside, value), one.problem.layout.bounded
    straight = secant.start_near(jnp, fit, secant.at_estimate(jnp, fit), tested, bounded)
    start = straight + plan.leap + detour(plan.forecast, fit.x, wald)
    found, passes = _deviates(one, tangent, tested, start, plan.steps[1])
    # Over so short a distance r is in proportion to Wald's statistic, and r* - r is constant.
    share = jnp.where(close, wald / found.wald, 1.0)
    # Another branch of the constraint may pass as high as the estimate, yet far from it.
    blurred = ((jnp.abs(found.r) < nearest / 2) | found.doubtful) & ~jnp.isnan(found.r)
    status = code(jnp, blurred, Status.NOT_CONVERGED, found.status)
    found = found._replace(wald=share * found.wald, r=share * found.r, status=status)
    return found, passes, found.x - straight


def local_default(
    one: Replication, tangent: Tangent, value: Array, plan: Plan
) -> tuple[Deviates, Array, Array, Array]:
    """`local_deviates`, and whether the default is r* there."""
    fit, problem, bounded = tangent.fit, one.problem, one.problem.layout.bounded
    drift: Any = 0.0
    if value.ndim or not ladder.may_drift(fit.x.size, problem.model.discrete, problem.observations):
        found, passes, detour = local_deviates(one, tangent, value, plan)
    else:
        step = ladder.step_aside(jnp, fit, bounded)

        def visit(k: Array, state: Any) -> Any:
            """Below the estimate, above it, then at the value: one loop, to compile one ascent."""
            _, older, last, most, _ = state
            at = jnp.where(k == 2, value, one.psi(fit.x + (2 * k - 1) * step))
            found, passes, detour = local_deviates(one, tangent, at, plan)
            return older, last, found, jnp.maximum(most, passes), detour

        blank = blank_deviates(jnp, fit)._replace(adjustment=jnp.full((), jnp.nan))
        below, above, found, passes, detour = lax.fori_loop(
            jnp.where(plan.probes, 0, 2), 3, visit, (blank, blank, blank, jnp.int32(0), step)
        )
        drift = ladder.drift_share(jnp, below, above)
    shares = drift + ladder.boundary_share(jnp, fit, bounded) + ladder.strain_share(jnp, found)
    return found, passes, detour, shares == 0


def local_limits(one: Replication, tangent: Tangent, methods: Array, targets: Array) -> Any:
    """Where each method's statistic meets its target, or NaN; and whether r* is unstrained there.

    Each search begins where the one before ended, if that was on the same side of the estimate.
    """
    fit = tangent.fit

    def follow(trail: secant.Trail, value: Array, _: Any) -> Deviates:
        start = secant.start_near(jnp, fit, trail, value, one.problem.layout.bounded)
        found = _deviates(one, tangent, value, start, MOST_STEPS // 3)[0]
        sound = ~found.doubtful & (found.status != Status.CONSTRAINED_BOUNDARY)
        return found._replace(r=jnp.where(sound, found.r, jnp.nan))

    def miss_of(found: Deviates, task: tuple[Array, Array]) -> Array:
        return tails.statistic_by_number(found, task[0]) - task[1]

    def search(trail: secant.Trail, task: tuple[Array, Array]) -> tuple[secant.Trail, Any]:
        onward = (fit.estimate - trail.value) * task[1] > 0
        trail = select(jnp, onward, trail, secant.at_estimate(jnp, fit))
        value = jnp.where(
            onward,
            trail.value - miss_of(trail.deviates, task) / trail.slope,
            secant.first_value(jnp, fit, task[1], one.psi),
        )
        is_there = onward & (jnp.abs(miss_of(trail.deviates, task)) <= _MISS)
        steps = jnp.where((fit.status == OK) & ~is_there, secant.MOST_STEPS, 0)
        trail = secant.secant_steps(jnp, follow, miss_of, trail, value, steps, _MISS, task)
        miss = miss_of(trail.deviates, task)
        # On a curve that has nearly levelled off, a small miss may be far from any root.
        step = miss / trail.slope
        solved = jnp.abs(step) < _LONGEST_LAST_STEP * fit.standard_error
        solved &= (jnp.abs(miss) <= _MISS) & (_nearest(one, trail.value, fit) == trail.value)
        is_calm = ladder.strain_share(jnp, trail.deviates) == 0
        return trail, (jnp.where(solved, trail.value - step, np.nan), is_calm)

    return lax.scan(search, secant.at_estimate(jnp, fit), (methods, targets))[1]
