"""JAX's derivatives against differences, for functions that may not have the slopes it gives them.

It differentiates the steps of a bisection, not its root. After `stop_gradient` and one Newton step
it has the root's first derivative, but not its second.
"""

from collections.abc import Callable

import numpy as np

from .._base.errors import ModelError
from .._base.status import OK
from .._method.linalg import dot, vecdot
from .batch import Batch

# In standard errors: from a step long enough for a solver's noise to one short enough for a pole.
_STEPS = (0.03, 3e-3, 3e-4, 1e-5)
# Of a derivative, in standard errors. r* moves by about half as much.
_TOLERANCE = 2e-3
_RELATIVE_STEPS = (1e-3, 1e-4)  # of a coordinate, where there are no standard errors
_SETTLED, _GROSS = 0.01, 0.02  # shares of a slope: between two differences; between them and JAX
# Data sets that are tested, and how many of several must fail: one alone may lie at a kink.
_MOST_TESTED, _FEWEST_FALSE = 16, 2
_FALSE_DERIVATIVES = (
    "JAX's derivatives of {} are not its slope and its curvature, and every method needs both. "
    "Likely causes: `stop_gradient` with only one Newton step after it (take two), a loop that "
    "stops early, a loose tolerance in a solver, or a mistake in a `custom_jvp` rule."
)

# For some tasks and a point for each: the value, the gradient, and the Hessian along their basis.
Expand = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, ...]]


def _discrepancy(expand: Expand, x: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The larger error of a function's two derivatives, along a mixture of the basis; NaN if they
    could not be tested."""
    weights = 1 + np.cos(np.arange(x.shape[1])) / 2
    move, tasks = dot(basis, weights), np.arange(len(x))
    # At a maximum, an error in the curvature may be multiplied by a slope of zero.
    x, least = x + move / np.linalg.norm(weights), np.full(len(x), np.nan)
    for step in _STEPS:
        points = x[tasks] + np.array([0.0, step, -step])[:, None, None] * move[tasks]
        found = expand(np.tile(tasks, 3), np.concatenate(points))
        values, gradients, hessians = (a.reshape(3, len(tasks), *a.shape[1:]) for a in found)
        claimed = np.column_stack([vecdot(gradients[0], move[tasks]), dot(hessians[0], weights)])
        changes = values[1] - values[2], dot(basis[tasks].mT, gradients[1] - gradients[2])
        gaps = np.abs(np.column_stack(changes) / (2 * step) - claimed) / (1 + np.abs(claimed))
        least[tasks] = np.fmin(least[tasks], gaps.max(axis=1))
        if not (tasks := tasks[~(least[tasks] < _TOLERANCE)]).size:
            break
    return least


def require_true_derivatives(batch: Batch) -> None:
    """Refuse a log-density, a prior or an interest that fails the comparison at interior fits."""
    rows = np.flatnonzero((batch.fit.status == OK) & ~batch.on_boundary)
    fewest = min(_FEWEST_FALSE, len(np.unique(batch.sets[rows])))
    rows = rows[:_MOST_TESTED] if fewest > 1 else rows
    x, basis, error = batch.fit.x[rows], batch.fit.basis[rows], batch.fit.standard_error[rows]

    def loglik(tasks: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, ...]:
        sets = batch.sets[rows[tasks]]
        return batch.likelihood.derivatives(sets, points, basis[tasks], has_effects=False)

    def interest(tasks: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, ...]:
        values, slopes, bend = batch.expand(rows[tasks], points)
        weights = np.cos(np.arange(values.shape[1])) / error[tasks, None]
        hessian = basis[tasks].mT @ bend(weights) @ basis[tasks]
        return vecdot(values, weights), dot(slopes.mT, weights), hessian

    prior = batch.likelihood.prior
    density = "the log-density" + (" or the prior" if prior else "")
    for name, expand, is_doubtful in (
        (density, loglik, batch.problem.may_mislead or (prior and prior.may_mislead)),
        ("the interest", interest, batch.estimand.may_mislead),
    ):
        if is_doubtful and fewest and (_discrepancy(expand, x, basis) > _TOLERANCE).sum() >= fewest:
            raise ModelError(_FALSE_DERIVATIVES.format(name))


def false_slopes(
    values: Callable[[np.ndarray], np.ndarray], x: np.ndarray, gradient: np.ndarray
) -> np.ndarray:
    """The coordinates in which a function's differences agree with each other, but not with its
    ``gradient`` at ``x``."""
    steps = np.multiply.outer(_RELATIVE_STEPS, np.where(x == 0, 1.0, np.abs(x)))
    moves = np.concatenate(steps[..., None] * np.eye(x.size))
    rough, fine = (values(x + moves) - values(x - moves)).reshape(steps.shape) / (2 * steps)
    size = np.abs(fine)
    return (np.abs(rough - fine) < _SETTLED * size) & (np.abs(gradient - fine) > _GROSS * size)
