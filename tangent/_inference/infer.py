"""`infer`: from one data set to an `Inference`."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.errors import ArgumentError, TangentWarning
from .._base.methods import Method, by_name
from .._base.status import Status
from .._fitting.batch import Batch, fit_batch, lacks_directions
from .._fitting.diagnose import failure_of
from .._kernel.search import Rival
from .._model.data import clean, index_mismatch, ravel, stack, take
from .._model.memory import interest_of
from .._model.model import Interest, Model
from .._model.problem import bind, require_model
from .._runtime.scope import in_float64
from .result import Inference

RIVALS = {
    Rival.MODE: (
        "The likelihood has several local maxima. The highest found is used, but an interval "
        "around it may leave out plausible values; plot the profile likelihood."
    ),
    Rival.HIGHER_EDGE: (
        "The likelihood has several candidate maxima: it rises above this local one toward a "
        "boundary or an infinite value. The local maximum is used."
    ),
}
_FEWEST_EVENTS = 5
_LARGEST_DISCRETE_SKEW = 0.1  # the information adjustment of a Poisson count of about 3


def _is_sparse(batch: Batch) -> bool:
    root = batch.roots(batch.rows, batch.fit.estimate)
    skew = abs(root.adjustment[0] - root.nuisance[0])
    return bool(np.abs(ravel(batch.data.y)).sum() < _FEWEST_EVENTS or skew > _LARGEST_DISCRETE_SKEW)


def _cautions(batch: Batch) -> list[str]:
    cautions = [RIVALS[Rival(batch.fit.rival[0])]] if batch.fit.rival[0] else []
    if batch.problem.model.discrete and _is_sparse(batch):
        cautions.append(
            "The counts are too sparse to trust r*. Prefer an exact method, or the "
            "conservative `continuity_correction=True`."
        )
    return cautions


def name_of(interest: Interest) -> str:
    """What to call the interest in tables and plots."""
    name = interest if isinstance(interest, str) else getattr(interest, "__name__", "")
    return "interest" if name in ("", "<lambda>") else name


@in_float64
def infer(
    model: Model,
    y: Any,
    interest: Interest,
    *,
    covariates: Any = None,
    methods: Sequence[Method] = (),
    continuity_correction: bool | float = False,
) -> Inference:
    """Fit a model to one data set, for inference on a scalar interest.

    Parameters
    ----------
    model
        The `Model`.
    y
        An array, or a pytree of arrays such as a tuple of two samples.
    interest
        A smooth function of ``theta``, or a name such as ``"mu"`` or ``"beta[1]"``.
    covariates
        Any pytree of arrays, held fixed and passed last to the model's functions.
    methods
        Further `Method` objects, to be selected by name with ``method=``.
    continuity_correction
        For a discrete model whose interest is a canonical parameter: ``True``, or the step
        between the values of its sufficient statistic if that is not 1. r* then approximates
        the conservative exact p-value, not the mid-p value.

    Raises
    ------
    DataError, ModelError, ConvergenceError
        With a message that names the cause.
    """
    lattice = float(continuity_correction)
    data = clean(y, covariates, require_model(model).size)
    mismatch = index_mismatch(y, covariates)
    if not 0 <= lattice < np.inf or (lattice and not model.discrete):
        raise ArgumentError(
            "`continuity_correction` needs a model with `discrete=True`, and a positive step."
        )
    function, position = interest_of(model, interest)
    data = data._replace(position=position)
    batch = fit_batch(bind(model, function, data), stack([data]))
    if batch.fit.status[0] != Status.OK or lacks_directions(batch.fit)[0]:
        raise failure_of(batch.problem, data, take(batch.fit, 0))
    cautions = _cautions(batch) + [mismatch] * bool(mismatch)
    for caution in cautions:
        warnings.warn(caution, TangentWarning, stacklevel=3)
    return Inference(batch, name_of(interest), by_name(methods), lattice, tuple(cautions))
