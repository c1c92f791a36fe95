"""`infer`: from one data set to an `Inference`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.cautions import Caution, warn
from .._base.errors import ArgumentError
from .._base.methods import Method, by_name
from .._base.status import OK, Status
from .._model.admission import admitted
from .._model.estimand import Estimand, scalar_estimand
from .._model.model import Interest, Model
from .._model.problem import require_model
from .._model.snapshot import snapshot
from .._runtime.scope import in_float64
from .._stepwise.batch import Batch
from .._stepwise.maxima import Maxima
from .link import Link
from .result import Inference
from .single import fit_cautions, maximise, name_of

_FEWEST_DIGITS = 1e-7  # a standard error below this share of the estimate may be saturation
_LINKED_ERRORS = np.linspace(-40.0, 40.0, 161)


def _unsaturated(batch: Batch) -> tuple[Batch, Link | None]:
    """If the interest has rounded to its bound, the fit of its argument instead."""
    fit, problem = batch.fit, batch.problem
    # A difference such as 1 - Φ has the digits of a number near one, however small it is.
    size = abs(fit.estimate[0])
    size = max(size, 1.0) if size * 2**53 % 1 == 0 else size
    resolved = fit.standard_error[0] > _FEWEST_DIGITS * size
    if batch.estimand.is_named or resolved or fit.status[0] not in (OK, Status.FLAT_INTEREST):
        return batch, None
    for sign in (1.0, -1.0):
        link = Link(batch.estimand, problem.layout.theta(fit.x[0], np), sign)
        if (interest := link.inner) is None:
            break
        inner = Batch(batch.maxima, interest)
        grid = inner.fit.estimate[0] + inner.fit.standard_error[0] * _LINKED_ERRORS
        steps = np.diff(link.forward(grid))
        sharper = inner.fit.standard_error[0] > _FEWEST_DIGITS * abs(inner.fit.estimate[0])
        if inner.fit.status[0] == OK and sharper and (steps >= 0).all() and steps.any():
            return inner, link._replace(ends=(grid[0], grid[-1]))
    return batch, None


def lattice_of(model: Model, continuity_correction: bool | float) -> float:
    """The step between the values of the sufficient statistic; zero for no correction."""
    lattice = float(continuity_correction)
    if not 0 <= lattice < np.inf or (lattice and not model.discrete):
        raise ArgumentError(
            "`continuity_correction` needs a model with `discrete=True`, and a positive step."
        )
    return lattice


def question(
    maxima: Maxima,
    estimand: Estimand,
    methods: Sequence[Method],
    lattice: float,
    known: list[Caution],
) -> Inference:
    """Inference for one interest of a fit, about which some cautions may be ``known``."""
    batch, link = _unsaturated(Batch(maxima, estimand))
    cautions = (*fit_cautions(batch), *known)
    for caution in cautions:
        warn(caution)
    return Inference(batch, name_of(estimand), snapshot(by_name(methods)), lattice, cautions, link)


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

    Returns
    -------
    Inference
        It prints Wald, r and r* intervals, and its methods give p-values, limits and plots.

    Raises
    ------
    DataError, ModelError, ConvergenceError
        With a message that names the cause.

    References
    ----------
    Barndorff-Nielsen (1986), *Biometrika* 73.
    Fraser, Reid and Wu (1999), *Biometrika* 86.

    Examples
    --------
    >>> import tangent as tg
    >>> from tangent_models import normal
    >>> y = [0.3, -1.2, 0.8, 2.1, 0.4, 1.1, -0.2, 0.9]
    >>> fit = tg.infer(normal.model, y, "mu")
    >>> [round(limit, 2) for limit in fit.confidence_interval()]  # Student's are -0.29 and 1.34
    [-0.28, 1.33]
    """
    model, data = admitted(model, y, covariates)
    lattice = lattice_of(model, continuity_correction)
    estimand = scalar_estimand(require_model(model), interest)
    return question(maximise(model, data), estimand, methods, lattice, [])
