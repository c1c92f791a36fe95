"""The kernel as one pure function, for use under the caller's own ``jit`` and ``vmap``."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from .._base.errors import TangentError
from .._base.results import Statistics
from .._kernel import tails
from .._kernel.fit import fit
from .._kernel.likelihood import likelihood_of
from .._kernel.root import root
from .._kernel.search import constrained_restarts
from .._model.data import Data, as_arrays, require_enough
from .._model.memory import interest_of
from .._model.model import Interest, Model
from .._model.problem import Problem, bind, require_model
from .._model.tracing import differentiating
from .._runtime.chunks import LAPACK
from .._runtime.scope import conventions


def _compiled(problem: Problem) -> Callable[..., Statistics]:
    restarts = constrained_restarts(problem.layout.size)
    # Traced code cannot go back to the data if the sums prove too imprecise.
    likelihood = likelihood_of(problem, plain=True)

    def compute(data: Data, values: jax.Array) -> Statistics:
        sample = likelihood.of(data)
        fitted = fit(sample)
        found = lax.map(
            lambda value: root(sample, fitted, value, jnp.array(restarts), fitted.x), values.ravel()
        )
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
    """
    if not jax.enable_x64.value:
        raise TangentError(
            "tangent.statistics needs float64. Before making any arrays, run "
            'jax.config.update("jax_enable_x64", True)'
        )
    y = as_arrays(y, "y")
    require_enough(y, require_model(model).size)
    covariates = as_arrays(covariates, "covariates", keep_integers=True)
    with conventions(), differentiating("the model twice", "Rewrite it without that function."):
        model = model._settled(covariates)
        function, position = interest_of(model, interest)
        data = Data(y, covariates, position)
        compiled = bind(model, function, data).kept(_compiled)
        return compiled(data, jnp.asarray(value, dtype=float))
