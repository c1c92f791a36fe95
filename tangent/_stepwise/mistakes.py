"""Slips in a log-density that would otherwise be blamed on the data."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from .._base.errors import ModelError
from .._base.status import OK
from .._method.routes import NONE
from .._model.data import Data, alone
from .._model.problem import Problem, bind
from .batch import Batch
from .differences import false_slopes
from .likelihood import Likelihood
from .maxima import Maxima
from .path import path_of

_SOARING = 20.0  # for each observation: no ordinary log-density that has no maximum is this high
_CELLS, _ZOOMS = 64, 4
_WIDTHS = 2.0 ** np.arange(-64, 65, 2)
_LEAST_KINK = 0.01  # the jump in the slope, times the width of the peak
_BESIDE = 0.01  # in standard errors


def _negated(log_density: Any, *arguments: Any) -> Any:
    return jax.tree.map(lambda terms: -terms, log_density(*arguments))


def wrong_sign(problem: Problem, data: Data, loglik: Any) -> ModelError | None:
    """Whether a likelihood that rises without end would have a maximum upside down."""
    if -np.inf < loglik < _SOARING * problem.size:
        return None
    model = problem.model
    other = replace(model, log_density=partial(_negated, model.log_density))
    found = Maxima(Likelihood(bind(other, data), alone(data), NONE))
    if found.status[0] != OK or found.on_boundary[0]:
        return None
    return ModelError(
        "`log_density` rises without limit, but its negative has a maximum. Is its sign reversed? "
        "It must be the log-density, not the negative log-likelihood."
    )


def false_slope(likelihood: Likelihood, x: np.ndarray) -> ModelError | None:
    """Whether JAX's gradient at ``x`` is not the log-likelihood's."""
    if not likelihood.problem.may_mislead:
        return None

    def expanded(points: np.ndarray) -> tuple[np.ndarray, ...]:
        sets, axes = np.zeros(len(points), int), np.tile(np.eye(x.size), (len(points), 1, 1))
        return likelihood.derivatives(sets, points, axes, has_effects=False)

    flags = false_slopes(lambda points: expanded(points)[0], x, expanded(x[None])[1][0])
    if not flags.any():
        return None
    return ModelError(
        f"JAX's derivative of `log_density` in {likelihood.layout.listed(flags)} is not its slope. "
        "The usual causes are `stop_gradient`, and a bisection, even one with a `custom_vjp` rule. "
        "Use a root finder, such as Optimistix's, or give the function a `custom_jvp` rule."
    )


def kink(likelihood: Likelihood, x: Any) -> ModelError | None:
    """Whether a derivative jumps near ``x``, however finely one looks."""
    layout, sets = likelihood.layout, np.zeros(_CELLS + 1, int)
    axes = np.tile(np.eye(x.size), (len(sets), 1, 1))
    for j, axis in enumerate(np.eye(x.size)):
        points = x + np.append(0.0, _WIDTHS[1:])[:, None] * axis
        (logliks,) = likelihood.values(points[None], sets[:1])
        width = _WIDTHS[np.argmax(~(logliks > logliks[0] - 1))]
        low, high, jumps = -width, 1.01 * width, []
        for _ in range(_ZOOMS):
            grid = np.linspace(low, high, _CELLS + 1)
            values, slopes, _ = likelihood.derivatives(sets, x + grid[:, None] * axis, axes)
            # Outside the support a formula may still have a slope, which means nothing.
            changes = np.abs(np.diff(np.where(np.isfinite(values), slopes[:, j], np.nan)))
            cell = int(np.argmax(changes))
            low, high = grid[max(cell - 1, 0)], grid[min(cell + 2, _CELLS)]
            jumps.append(changes[cell])
        if jumps[-1] * width > _LEAST_KINK and 0.2 < jumps[-1] / jumps[0] < 2.1:
            at = layout.natural(x + (low + high) / 2 * axis, np)[j]
            return ModelError(
                f"The log-density has a kink: its slope in {layout.names[j]} jumps at "
                f"{at:.6g}, as that of `abs`, `maximum` or a threshold does. The method needs two "
                "smooth derivatives; round the corner, or use a smooth model."
            )
    return None


def cause_at(batch: Batch, value: float) -> str | None:
    """Why there is no constrained fit at one value, if there is one close by on both sides."""
    values = value + batch.fit.standard_error[0] * np.array([-_BESIDE, _BESIDE])
    if np.isnan(path_of(batch).direct(np.zeros(2, int), values).r).any():
        return None
    return (
        "the log-density or a derivative is NaN or not finite at exactly that value, though not "
        "beside it. The usual cause is 0/0, as in a Box-Cox transformation at 0; write the limit "
        "as a series near that value, or test a value close by"
    )
