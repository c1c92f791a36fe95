"""Maximum likelihood alone, for plug-in methods that fit a model of their own."""

from typing import Any, NamedTuple

import numpy as np

from .._base.status import Status
from .._method.routes import NONE
from .._model.data import Data, Datasets, as_arrays, call_with, put
from .._model.frozen import frozen
from .._model.model import Model
from .._model.params import Theta
from .._model.problem import bind, require_model
from .._runtime.scope import in_float64
from .._stepwise.likelihood import Likelihood
from .._stepwise.maxima import highest_peaks, nearest_peaks


class Maximum(NamedTuple):
    """The best point found for each data set.

    With the status ``NO_INTERIOR_MAXIMUM`` it lies as close to the boundary as makes any
    difference to the likelihood. With any other but ``OK`` it is NaN.
    """

    params: Theta
    log_likelihood: np.ndarray
    status: np.ndarray


@in_float64
def maximum_likelihood(model: Model, y: Any, *, restarts: bool = True) -> Maximum:
    """Maximise the likelihood of many data sets of one shape, with no inference.

    Parameters
    ----------
    model
        It needs no pivot.
    y
        The data sets, along a first axis.
    restarts
        If false, the result is the maximum nearest the model's ``start``, and restarts are tried
        only where that search fails.

    Returns
    -------
    Maximum
        The estimates, log-likelihoods and statuses, each along a first axis.

    Examples
    --------
    >>> import tangent as tg
    >>> from tangent_models import exponential
    >>> found = tg.maximum_likelihood(exponential.model, [[1.0, 3.0], [4.0, 6.0]])
    >>> found.params["rate"].round(6).tolist()
    [0.5, 0.2]
    """
    layout, datasets = require_model(model), Datasets(Data(as_arrays(y, "y")), shared=True)
    model = frozen(model, call_with(datasets.one()))
    likelihood = Likelihood(bind(model, datasets.one()), datasets, NONE)
    rows = np.arange(datasets.size)
    if restarts:
        peak = highest_peaks(likelihood, rows)[0]
    else:
        peak = nearest_peaks(likelihood, rows, likelihood.starts(rows))

    def failed() -> np.ndarray:
        return ~np.isin(peak.status, [Status.OK, Status.NO_INTERIOR_MAXIMUM])

    if not restarts and (hard := rows[failed()]).size:
        put(peak, hard, highest_peaks(likelihood, hard)[0])
    peak.x[failed()] = peak.loglik[failed()] = np.nan
    return Maximum(layout.theta(peak.x, np), peak.loglik, peak.status)
