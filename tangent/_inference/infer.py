"""`infer` and `joint_test`: one question about one data set, put to its `Fit`."""

from collections.abc import Sequence
from typing import Any

from .._base.methods import Method
from .._model.model import Interest, Model
from .._runtime.scope import in_float64
from .fit import Fit
from .joint import JointTest
from .result import Inference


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
    fit = Fit._deferred(model, y, covariates)
    return fit.infer(interest, methods=methods, continuity_correction=continuity_correction)


@in_float64
def joint_test(
    model: Model,
    y: Any,
    interest: Interest | Sequence[str],
    value: Any = 0.0,
    *,
    covariates: Any = None,
) -> JointTest:
    """Test that a vector interest has a given value.

    Parameters
    ----------
    model, y, covariates
        As in `infer`.
    interest
        A smooth function of ``theta`` that returns a vector; the name of a parameter, which may
        be an array, or of a formula's term; or a list of names.
    value
        One number for all the entries, or one for each.

    Returns
    -------
    JointTest
        It prints Wald's statistic, w, w*, and the directional and the default p-values.

    Raises
    ------
    ModelError
        If some constraints follow from the others; the message names them.

    References
    ----------
    Skovgaard (2001), *Scandinavian Journal of Statistics* 28.
    Fraser, Reid and Sartori (2016), *Biometrika* 103.

    Examples
    --------
    >>> import tangent as tg
    >>> from tangent_models import normal
    >>> test = tg.joint_test(normal.model, [0.3, -1.2, 0.8, 2.1, 0.4], ["mu", "sigma"], [0, 1])
    >>> test.df, round(test.pvalue("w"), 4)
    (2, 0.5532)
    """
    return Fit._deferred(model, y, covariates).joint_test(interest, value)
