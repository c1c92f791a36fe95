"""How many nodes the integrals over random effects need."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.errors import ConvergenceError
from .._base.status import OK, Status
from .._method.routes import NONE
from .._model.model import Model
from .._model.problem import bind
from .._runtime.use import ONCE
from .ends import chart_at
from .likelihood import Likelihood
from .maxima import Maxima
from .surface import Surface

_ACCURATE = 1e-4  # an error in the log-likelihood
SLIGHT_ERROR = 5e-3  # one that moves a limit by less than the draws behind r* do
_COSTLY = 200  # nodes in all, past which a slight error is let stand
_NEAR, _FAR = 1e-3, 2.0  # steps, in standard errors
_SLOPE_SHARE, _FAR_SHARE = 0.3, 0.1  # the weights of errors that move a limit less
_LIMITS_DEPTH, _FADING = 3.0, 1.5  # below the maximum; further down, errors count ever less
_RUNGS = np.arange(1.0, 7.0)


def rough_integrals(error: float) -> ConvergenceError:
    """For when the most nodes leave this error."""
    return ConvergenceError(
        "The integrals over the random effects are rough even with the most nodes: the "
        f"log-likelihood may be out by {error:.1g}. A variance is too large for these groups, as "
        "when most have only failures or only successes. Use fewer random effects."
    )


def _ladders(maxima: Maxima, sets: np.ndarray) -> np.ndarray:
    """Points with ever larger scales, which is where integrals are roughest. The limits of any
    interest may lie there, however poorly a standard error describes the way."""
    own, bounded = maxima.likelihood, maxima.problem.layout.bounded
    x, basis, errors = maxima.x[sets], maxima.basis[sets], maxima.errors[sets]
    if (flat := maxima.on_boundary[sets] | (errors[:, bounded] > _FAR).any(axis=1)).any():
        x[flat] = chart_at(Surface(own, sets[flat]), x[flat]).centre
    tangents = basis @ basis.mT / (errors * np.fmax(errors, 1.0))[..., None]
    steps = np.where(flat[:, None, None], np.eye(len(bounded)), tangents)[:, bounded]
    return x[:, None] + (_RUNGS[:, None, None] * steps[:, None]).reshape(len(x), -1, x.shape[1])


def _errors(maxima: Maxima, finer: Model, has_limits: bool) -> np.ndarray:
    """In each log-likelihood: at its estimate, in its slope there, and about where limits lie."""
    # A rough integral has a rough Hessian, and that can stop an ascent.
    errors = np.where(maxima.status == int(Status.NOT_CONVERGED), np.inf, 0.0)
    if not (sets := np.flatnonzero(maxima.status == OK)).size:
        return errors
    own, top = maxima.likelihood, maxima.loglik[sets, None]
    likelihood = Likelihood(bind(finer, own.datasets.one()), own.datasets, NONE, own.prior)
    steps = maxima.basis[sets].mT * ~maxima.on_boundary[sets, None, None]
    x, steps = maxima.x[sets, None], np.concatenate([steps, -steps], axis=1)
    away = x + _FAR * steps
    if has_limits:
        away = np.concatenate([away, _ladders(maxima, sets)], axis=1)
    found = likelihood.values(np.concatenate([x, x + _NEAR * steps, away], axis=1), sets, ONCE)
    centre, above, below, far = np.split(found, 1 + x.shape[2] * np.arange(3), axis=1)
    weights = _FAR_SHARE * np.exp(_FADING * np.minimum(far - top + _LIMITS_DEPTH, 0.0))
    slopes, beyond = (above - below) / (2 * _NEAR), far - own.values(away, sets)
    gaps = np.hstack([centre - top, _SLOPE_SHARE * slopes, weights * beyond])
    errors[sets] = np.fmax.reduce(np.abs(gaps), axis=1)
    return errors


def _are_accurate(errors: np.ndarray) -> bool:
    return bool(errors.max() < _ACCURATE)


def with_enough_nodes(
    model: Any,
    fit: Callable[[Model], Maxima],
    suffices: Callable[..., bool] = _are_accurate,
    has_limits: bool = True,
) -> Maxima:
    """``fit(model)``, with more nodes until twice as many would change nothing that matters."""
    if (grouping := model._grouping()) is None or grouping.refinements == 1:
        return fit(model)
    own = model
    for refinement in range(grouping.refinement + 1, grouping.refinements):
        maxima, own = fit(own), model.regrouped(refinement=refinement)
        maxima.roughness = _errors(maxima, own, has_limits)
        is_slight = np.nan_to_num(maxima.roughness, posinf=0.0).max() < SLIGHT_ERROR
        is_costly = own.grouping.nodes ** len(grouping.varying) > _COSTLY
        if suffices(maxima.roughness) or (is_slight and is_costly):
            break
    return maxima
