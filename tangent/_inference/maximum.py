"""Maximum likelihood alone, for plug-in methods that fit a model of their own."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from .._base.status import Status
from .._fitting.batch import row_program
from .._kernel.fit import global_peak, objective_of
from .._kernel.likelihood import Sample, likelihood_of
from .._kernel.newton import Budget, Peak, climb
from .._model.data import Data, as_arrays, put, take
from .._model.model import Model
from .._model.params import Theta
from .._model.problem import bind, require_model
from .._runtime.scope import in_float64


class Maximum(NamedTuple):
    """The best point found for each data set.

    With the status ``NO_INTERIOR_MAXIMUM`` it lies as close to the boundary as makes any
    difference to the likelihood. With any other but ``OK`` it is NaN.
    """

    params: Theta
    log_likelihood: np.ndarray
    status: np.ndarray


def _highest_peak(sample: Sample) -> Peak:
    return global_peak(sample).peak


def _nearest_peak(sample: Sample) -> Peak:
    return climb(objective_of(sample), sample.problem.start(sample.data), None, Budget())


@in_float64
def maximum_likelihood(model: Model, y: Any, *, restarts: bool = True) -> Maximum:
    """Maximise the likelihood of each data set along the first axis of ``y``.

    The model needs no pivot. With ``restarts=False`` the result is the maximum nearest the
    model's ``start``, and restarts are tried only where that search fails.
    """
    layout, y = require_model(model), as_arrays(y, "y")
    data = Data(y, position=np.zeros(len(jax.tree.leaves(y)[0]), np.int32))
    problem = bind(model, None, take(data, 0), "none")
    rows = np.arange(len(jax.tree.leaves(data.y)[0]))
    program = partial(row_program, likelihood_of(problem, plain=True), single=len(rows) == 1)
    peak = program(_highest_peak if restarts else _nearest_peak)((data,), rows)

    def failed() -> np.ndarray:
        return ~np.isin(peak.status, [Status.OK, Status.NO_INTERIOR_MAXIMUM])

    if not restarts and (hard := rows[failed()]).size:
        put(peak, hard, program(_highest_peak)((data,), hard))
    peak.x[failed()] = peak.height[failed()] = np.nan
    return Maximum(layout.theta(peak.x, np), peak.height, peak.status)
