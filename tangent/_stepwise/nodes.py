"""How many nodes the integrals over random effects need."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.cautions import Caution
from .._base.status import OK, Status
from .._method.routes import NONE
from .._model.first_use import first_use
from .._model.model import Model
from .._model.problem import bind
from .._runtime.rows import ONCE
from .likelihood import Likelihood
from .maxima import Maxima

_ACCURATE = 1e-4  # an error in the log-likelihood
_NEAR, _FAR = 1e-3, 2.0  # steps, in standard errors
_SLOPE_SHARE, _FAR_SHARE = 0.3, 0.1  # the weights of errors that move a limit less
_DEEPEST = 6.0  # below the maximum; no usual limit lies further down


def rough_integrals(error: float) -> Caution:
    """For when the most nodes leave this error."""
    text = (
        "The integrals over the random effects are rough, even with more nodes: the log-likelihood "
        f"may be out by {error:.1g} near the estimate, and by more at the limits."
    )
    return Caution(text, "rough integral")


def regrouped(model: Model, **changes: Any) -> Model:
    """With these changes to its `Grouping`. Equal changes share their programs."""
    grouping = replace(model._grouping(), **changes)
    key = grouping.codes.tobytes(), grouping.refinement
    return first_use(model).variant(key, lambda frozen: frozen.regrouped(grouping))


def _errors(maxima: Maxima, finer: Model) -> np.ndarray:
    """In each log-likelihood: at its estimate, in its slope there, and about where limits lie."""
    # A rough integral and its derivatives disagree, and that can stop an ascent.
    errors = np.where(maxima.status == int(Status.NOT_CONVERGED), np.inf, 0.0)
    if not (sets := np.flatnonzero(maxima.status == OK)).size:
        return errors
    own, top = maxima.likelihood, maxima.loglik[sets, None]
    likelihood = Likelihood(bind(finer, own.datasets.one()), own.datasets, NONE, own.prior)
    steps = maxima.basis[sets].mT * ~maxima.on_boundary[sets, None, None]
    x, steps = maxima.x[sets, None], np.concatenate([steps, -steps], axis=1)
    centre, near, far = (
        likelihood.values(points, sets, ONCE) for points in (x, x + _NEAR * steps, x + _FAR * steps)
    )
    slopes = np.subtract(*np.split(near, 2, axis=1)) / (2 * _NEAR)
    beyond = np.where(top - far < _DEEPEST, far - own.values(x + _FAR * steps, sets), 0.0)
    gaps = np.hstack([centre - top, _SLOPE_SHARE * slopes, _FAR_SHARE * beyond])
    errors[sets] = np.fmax.reduce(np.abs(gaps), axis=1)
    return errors


def _are_accurate(errors: np.ndarray) -> bool:
    return bool(errors.max() < _ACCURATE)


def with_enough_nodes(
    model: Model, fit: Callable[[Model], Maxima], suffices: Callable[..., bool] = _are_accurate
) -> Maxima:
    """``fit(model)``, with more nodes until twice as many would change nothing that matters."""
    if (grouping := model._grouping()) is None:
        return fit(model)
    own = model
    for refinement in range(grouping.refinement + 1, grouping.refinements):
        maxima, own = fit(own), regrouped(model, refinement=refinement)
        maxima.roughness = _errors(maxima, own)
        if suffices(maxima.roughness):
            break
    return maxima
