"""One ascent for each maximum, from a good start. Whatever is doubtful gets a failing status."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.status import Status
from . import homing, joint, tails
from .fit import PLATEAU, Fit, complete, objective_of
from .forecast import Forecast, detour, estimate_from
from .likelihood import Sample
from .linalg import dot
from .newton import Budget, climb, code, select
from .root import Root, blank_failures, constrained_objective, root_at

MOST_STEPS = 40
_TOLERANCE = 3e-5
# Below this a fit in the raw parameters has too few digits, and needs the full search's basis.
_LEAST_PIVOT = 1e-6
# Nearer the estimate than this, in standard errors, r* - r has too few digits.
_NEAREST = 4e-3
_LIMIT_MISS = 1e-4  # the secant step that follows leaves about its square


class Plan(NamedTuple):
    """What a pilot has learnt about the data sets to come."""

    forecast: Forecast
    steps: Any  # for the full and the constrained ascent
    leaps: Any  # added to the start of each, by a pilot that is looking for other maxima
    exponential: Any  # whether the model is a full exponential family

    def patient(self) -> "Plan":
        """The same, with all the steps that an ascent may take."""
        return self._replace(steps=np.full(2, MOST_STEPS, np.int32))


def local_fit(sample: Sample, plan: Plan) -> tuple[Fit, Array]:
    """The fit, and the passes it took."""
    problem = sample.problem
    if callable(problem.model.start):
        start = problem.start(sample.data)
    else:
        start = estimate_from(plan.forecast, sample)
    budget = Budget(plan.steps[0], tolerance=_TOLERANCE)
    peak = climb(objective_of(sample, quick=True), start + plan.leaps[0], None, budget)
    fit = complete(
        sample, peak._replace(x=problem.layout.wrapped(peak.x)), exponential=plan.exponential
    )
    variances = jnp.where(problem.layout.bounded, dot(peak.basis, peak.basis), 0.0)
    doubtful = (peak.least_pivot < _LEAST_PIVOT) | (jnp.max(variances) > PLATEAU**2)
    doubtful = (doubtful | ~fit.faithful) & (fit.status == Status.OK)
    return fit._replace(status=code(doubtful, Status.NOT_CONVERGED, fit.status)), peak.passes


def _root(
    sample: Sample, fit: Fit, trail: homing.Trail, value: Array, steps: Array | int, leap: Any = 0.0
) -> tuple[Root, Array]:
    start = homing.start_near(fit, trail, value, sample.problem.layout.bounded) + leap
    objective = constrained_objective(sample, fit, value, quick=True)
    # A data set that has failed must not keep its neighbours waiting.
    budget = Budget(jnp.where(fit.status == Status.OK, steps, 1), tolerance=_TOLERANCE)
    peak = climb(objective, start, fit.basis, budget)
    found = root_at(sample, fit, value, peak, quick=True)
    return blank_failures(found, fit), peak.passes


def _joint_root(sample: Sample, fit: Fit, value: Array, plan: Plan) -> tuple[Root, Array]:
    objective, start, wald = joint.constrained(sample, fit, value, True)
    budget = Budget(jnp.where(fit.status == Status.OK, plan.steps[1], 1), tolerance=_TOLERANCE)
    peak = climb(objective, start + plan.leaps[1], fit.basis, budget)
    found = joint.joint_at(sample, fit, wald, peak, quick=True)
    blurred = (found.r < _NEAREST) | found.doubtful
    return found._replace(status=code(blurred, Status.NOT_CONVERGED, found.status)), peak.passes


def local_root(sample: Sample, fit: Fit, value: Array, plan: Plan) -> tuple[Root, Array]:
    """The statistics at ``value``, and the passes they took."""
    if sample.problem.is_joint:
        return _joint_root(sample, fit, value, plan)
    value = sample.problem.nearest(value, fit.estimate, sample.data)
    wald = (fit.estimate - value) / fit.standard_error
    nearest = _NEAREST * jnp.maximum(1.0, jnp.sqrt(fit.magnitude / 300))
    close = jnp.abs(wald) < nearest
    aside = fit.estimate - jnp.where(wald < 0, -nearest, nearest) * fit.standard_error
    trail, steps = homing.at_estimate(fit), plan.steps[1]
    leap = plan.leaps[1] + detour(plan.forecast, fit.x, wald)
    found, passes = _root(sample, fit, trail, jnp.where(close, aside, value), steps, leap)
    # Over so short a distance r is in proportion to Wald's statistic, and r* - r is constant.
    share = jnp.where(close, wald / found.wald, 1.0)
    # Another branch of the constraint may pass as high as the estimate, yet far from it.
    blurred = ((jnp.abs(found.r) < nearest / 2) | found.doubtful) & ~jnp.isnan(found.r)
    status = code(blurred, Status.NOT_CONVERGED, found.status)
    return found._replace(wald=share * found.wald, r=share * found.r, status=status), passes


def local_limits(sample: Sample, fit: Fit, methods: Array, targets: Array) -> Array:
    """Where each method's statistic meets its target, or NaN.

    Each search begins where the one before ended, if that was on the same side of the estimate.
    """

    def search(trail: homing.Trail, task: tuple[Array, Array]) -> tuple[homing.Trail, Array]:
        method, target = task

        def miss_of(root: Root) -> Array:
            return tails.statistic_by_number(root, method) - target

        def root(trail: homing.Trail, value: Array, _: Array) -> Root:
            found = _root(sample, fit, trail, value, MOST_STEPS // 3)[0]
            sound = ~found.doubtful & (found.status != Status.CONSTRAINED_BOUNDARY)
            return found._replace(r=jnp.where(sound, found.r, jnp.nan))

        onward = (fit.estimate - trail.value) * target > 0
        trail = select(onward, trail, homing.at_estimate(fit))
        value = jnp.where(
            onward,
            trail.value - miss_of(trail.root) / trail.slope,
            homing.first_value(sample, fit, target),
        )
        steps = jnp.where(fit.status == Status.OK, homing.MOST_STEPS, 0)
        trail = homing.home_in(root, miss_of, trail, value, steps, _LIMIT_MISS)
        miss = miss_of(trail.root)
        # On a curve that has nearly levelled off, a small miss may be far from any root.
        step = miss / trail.slope
        solved = (jnp.abs(miss) <= _LIMIT_MISS) & (jnp.abs(step) < 0.01 * fit.standard_error)
        solved &= sample.problem.nearest(trail.value, fit.estimate, sample.data) == trail.value
        return trail, jnp.where(solved, trail.value - step, np.nan)

    return lax.scan(search, homing.at_estimate(fit), (methods, targets))[1]


def off_the_tangent(sample: Sample, fit: Fit, root: Root) -> Array:
    """How far the constrained fit lies from where its ascent would begin with no forecast."""
    value, bounded = fit.estimate - root.wald * fit.standard_error, sample.problem.layout.bounded
    return root.x - homing.start_near(fit, homing.at_estimate(fit), value, bounded)
