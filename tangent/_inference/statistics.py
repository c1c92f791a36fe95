"""The kernel as one pure function, for use under the caller's own ``jit`` and ``vmap``."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from .._base.errors import TangentError
from .._base.results import Statistics
from .._fused.likelihood import Replication, form_of
from .._fused.statistics import traced_deviates
from .._method import tails
from .._method.routes import best_route
from .._model.data import Data, as_arrays, call_with, require_enough
from .._model.estimand import Code, scalar_estimand
from .._model.frozen import frozen
from .._model.labels import aligned
from .._model.model import Interest, Model
from .._model.problem import Problem, bind, require_model
from .._runtime.rows import LAPACK
from .._runtime.scope import conventions
from .._tracing.traced import differentiating


def _compiled(problem: Problem, code: Code) -> Callable[..., Statistics]:
    # Traced code cannot go back to the data if the sums prove too imprecise.
    form = form_of(problem, plain=True)

    def compute(data: Data, numbers: Any, member: Any, values: jax.Array) -> Statistics:
        interest = partial(code.evaluate, problem.layout, numbers, member)
        one = Replication(
            form, best_route(problem), data, form.summarise(data), interest, is_hot=False
        )
        found = traced_deviates(one, values.ravel())
        flat = tails.as_statistics(found, jnp)
        return Statistics(*(column.reshape(values.shape) for column in flat))

    return jax.jit(
        jax.custom_batching.sequential_vmap(compute) if LAPACK & problem.operations else compute
    )


def statistics(
    model: Model, y: Any, interest: Interest, value: Any, *, covariates: Any = None
) -> Statistics:
    """Wald, r, q and r* for one data set at ``value``, as JAX arrays.

    The function is pure, so it works under ``jax.jit`` and ``jax.vmap``. It therefore reports a
    failure in ``status``, with NaN statistics, and needs float64 to be switched on already.

    Parameters
    ----------
    model, y, interest, covariates
        As in `infer`.
    value
        A value of the interest, or an array of them.

    Returns
    -------
    Statistics
        Each entry has the shape of ``value``.

    References
    ----------
    Fraser, Reid and Wu (1999), *Biometrika* 86.

    Examples
    --------
    >>> import jax
    >>> import tangent as tg
    >>> from tangent_models import exponential
    >>> with jax.enable_x64(True):
    ...     found = tg.statistics(exponential.model, [1.0, 2.0, 3.0, 2.0], "rate", 1.0)
    ...     print(round(float(found.r), 4))  # -√(8 - 8 log 2)
    -1.5668
    """
    if not jax.enable_x64.value:
        raise TangentError(
            "tangent.statistics needs float64. Before making any arrays, run "
            'jax.config.update("jax_enable_x64", True)'
        )
    y, covariates = aligned(y, covariates)
    y = as_arrays(y, "y")
    require_enough(y, require_model(model).size)
    covariates = as_arrays(covariates, "covariates", keep_integers=True)
    with conventions(), differentiating("the model twice", "Rewrite it without that function."):
        data = Data(y, covariates)
        model = frozen(model._settled(covariates), call_with(data))
        estimand = scalar_estimand(require_model(model), interest)
        compiled = bind(model, data).cached(_compiled, estimand.code)
        return compiled(data, estimand.numbers, estimand.member, jnp.asarray(value, dtype=float))
