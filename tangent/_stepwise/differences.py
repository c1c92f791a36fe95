"""JAX's derivatives against differences, for functions that may not have the slopes it gives them.

It differentiates the steps of a bisection, not its root. After `stop_gradient` and one Newton step
it has the root's first derivative, but not its second.
"""

from collections.abc import Callable

import numpy as np

from .._method.linalg import dot, vecdot

# In standard errors: from a step long enough for a solver's noise to one short enough for a pole.
_STEPS = (0.03, 3e-3, 3e-4, 1e-5)
# Of a derivative, in standard errors. r* moves by about half as much.
TOLERANCE = 2e-3
_RELATIVE_STEPS = (1e-3, 1e-4)  # of a coordinate, where there are no standard errors
_SETTLED, _GROSS = 0.01, 0.02  # shares of a slope: between two differences; between them and JAX

# For some tasks and a point for each: the value, the gradient, and the Hessian along their basis.
Expand = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, ...]]


def discrepancy(expand: Expand, x: np.ndarray, basis: np.ndarray) -> np.ndarray:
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
        if not (tasks := tasks[~(least[tasks] < TOLERANCE)]).size:
            break
    return least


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
