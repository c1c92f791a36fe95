"""Slips in a log-density that would otherwise be blamed on the data."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from .._base.compiler import quickly
from .._base.errors import ModelError
from .._base.status import OK
from .._model.data import Data, stack
from .._model.memory import memory_of
from .._model.problem import Problem, bind
from .batch import Batch
from .programs import probe
from .roots import roots_from

_SOARING = 20.0  # for each observation: no ordinary log-density that has no maximum is this high
_CELLS, _ZOOMS = 64, 4
_WIDTHS = 2.0 ** np.arange(-64, 65, 2)


def _negated(log_density: Any, *arguments: Any) -> Any:
    return jax.tree.map(lambda terms: -terms, log_density(*arguments))


def wrong_sign(problem: Problem, data: Data, height: Any) -> ModelError | None:
    """Whether a likelihood that rises without end would have a maximum upside down."""
    if -np.inf < height < _SOARING * problem.size:
        return None
    model = problem.model
    other = replace(model, log_density=partial(_negated, memory_of(model).log_density.function))
    batch = Batch(bind(other, problem.interest, data, "none"), stack([data]))
    if batch.fit.status[0] != OK or batch.on_boundary[0]:
        return None
    return ModelError(
        "`log_density` rises without limit, but its negative has a maximum. Is its sign reversed? "
        "It must be the log-density, not the negative log-likelihood."
    )


def kink(problem: Problem, data: Data, x: Any) -> ModelError | None:
    """Whether a derivative jumps near ``x``, however finely one looks."""
    slopes = quickly(jax.vmap(jax.grad(partial(problem.log_likelihood, data=data))))
    for j, axis in enumerate(np.eye(x.size)):
        heights = problem.kept(probe)(x + np.append(0.0, _WIDTHS[1:])[:, None] * axis, data)[0]
        width = _WIDTHS[np.argmax(~(heights > heights[0] - 1))]
        low, high, jumps = -width, 1.01 * width, []
        for _ in range(_ZOOMS):
            grid = np.linspace(low, high, _CELLS + 1)
            changes = np.abs(np.diff(np.asarray(slopes(x + grid[:, None] * axis))[:, j]))
            cell = int(np.argmax(changes))
            low, high = grid[max(cell - 1, 0)], grid[min(cell + 2, _CELLS)]
            jumps.append(changes[cell])
        if jumps[-1] * width > 0.01 and 0.2 < jumps[-1] / jumps[0] < 2.1:
            at = problem.layout.natural(x + (low + high) / 2 * axis, np)[j]
            return ModelError(
                f"The log-density has a kink: its slope in {problem.layout.names[j]} jumps at "
                f"{at:.6g}, as that of `abs`, `maximum` or a threshold does. The method needs two "
                "smooth derivatives; round the corner, or use a smooth model."
            )
    return None


def cause_at(batch: Batch, value: float) -> str | None:
    """Why there is no constrained fit at one value, if there is one close by on both sides."""
    values = value + batch.fit.standard_error[0] * np.array([-0.01, 0.01])
    if np.isnan(roots_from(batch, np.zeros(2, int), values, batch.fit.x[[0, 0]]).r).any():
        return None
    return (
        "the log-density or a derivative is NaN or not finite at exactly that value, though not "
        "beside it. The usual cause is 0/0, as in a Box-Cox transformation at 0; write the limit "
        "as a series near that value, or test a value close by"
    )
