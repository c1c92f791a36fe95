"""The kernel as one pure function, for use under the caller's own ``jit`` and ``vmap``."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ._data import Data, as_arrays, require_enough
from ._errors import TangentError
from ._kernel import tails
from ._kernel.fit import fit
from ._kernel.root import root
from ._kernel.search import constrained_restarts
from ._model import Interest, Model
from ._problem import Problem, bind, position_of, require_model
from ._results import Statistics
from ._tracing import differentiating

# These reach LAPACK, whose batched calls can deadlock XLA's CPU thread pool.
_LAPACK = {"cholesky", "eig", "eigh", "geqrf", "lu", "qr", "svd", "triangular_solve"}


def _compiled(problem: Problem) -> Callable[..., Statistics]:
    restarts = constrained_restarts(problem.layout.size)

    def compute(data: Data, values: jax.Array) -> Statistics:
        fitted = fit(problem, data)
        found = lax.map(
            lambda value: root(problem, data, fitted, value, jnp.array(restarts), fitted.x),
            values.ravel(),
        )
        flat = tails.as_statistics(found, jnp)
        return Statistics(*(column.reshape(values.shape) for column in flat))

    return jax.jit(
        jax.custom_batching.sequential_vmap(compute) if _LAPACK & problem.operations else compute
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
    data = Data(y, covariates, position_of(model, interest))
    with differentiating("the model twice", "Rewrite it without that function."):
        compiled = bind(model, interest, data).kept(_compiled)
        return compiled(data, jnp.asarray(value, dtype=float))
